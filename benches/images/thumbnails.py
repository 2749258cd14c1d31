"""A thumbnail 200 pixels wide of a public JPEG in Ceph, through the gateway and from thumbor."""

import argparse
import base64
import hmac
import io
import os
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from email.utils import formatdate
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import quote

from PIL import Image

ROOT = Path(__file__).parents[2]
CEPH = ROOT / "tests" / "ceph-rgw"
ACCESS_KEY, SECRET_KEY = "MAINDUMMYACCESSKEY", "main-dummy-secret-key"
THUMBOR_KEY = "benchmark"
SIZES = ((640, 480), (1920, 1080), (4000, 3000))
CONFIG = """
listen = "127.0.0.1:{gateway}"
images = {{ thumbor = "http://127.0.0.1:{thumbor}", key = "{key}" }}
routes = [{{ from = "oss", to = "ceph" }}]
[clouds.oss]
dialect = "oss"
domains = ["oss.localhost"]
[clouds.ceph]
dialect = "s3"
endpoint = "http://127.0.0.1:{ceph}"
region = "us-east-1"
addressing = "path"
"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/images/run", description=__doc__)
    parser.add_argument("--requests", type=int, default=100, help="on each side, for each size")
    parser.add_argument("--port", type=int, default=7540, help="takes it, +1, +2, and +1000")
    arguments = parser.parse_args()
    ceph, gateway, thumbor = range(arguments.port, arguments.port + 3)

    # Stop the servers on SIGTERM too, as on Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aclbridge-")))

        def start(port: int, *command: str | Path) -> None:
            environment = os.environ | {"THUMBOR_KEY": THUMBOR_KEY}
            process = stack.enter_context(subprocess.Popen(command, env=environment))
            stack.callback(process.kill)
            while process.poll() is None and not is_listening(port):
                time.sleep(0.05)

        stack.callback(lambda: subprocess.run([CEPH, "stop", directory / "ceph"], check=True))
        command = [str(CEPH), "start", str(directory / "ceph"), str(ceph)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        config = directory / "aclbridge.toml"
        ports = {"gateway": gateway, "thumbor": thumbor, "ceph": ceph}
        config.write_text(CONFIG.format(key=THUMBOR_KEY, **ports))
        start(gateway, os.environ["ACLBRIDGE_BIN"], "serve", "--config", config)
        options = ["-i", "127.0.0.1", "-p", str(thumbor), "-l", "critical"]
        settings = ROOT / "deploy" / "thumbor" / "thumbor.conf"
        start(thumbor, Path(sys.executable).with_name("thumbor"), "-c", settings, *options)
        measure(ceph, gateway, thumbor, arguments.requests)


def measure(ceph: int, gateway: int, thumbor: int, requests: int) -> None:
    put(ceph, "/photos", b"")
    print("| Original | thumbor, ms | Gateway, ms | Ratio |\n|---|---|---|---|")
    for size in SIZES:
        photo = make_photo(size)
        put(ceph, "/photos/a.jpg", photo)
        # The operation that the gateway asks for.
        signed = f"200x{int(200 * size[1] / size[0] + 0.5)}/filters:stretch():format(jpeg)/"
        signed += quote(f"http://127.0.0.1:{ceph}/photos/a.jpg", safe="")
        digest = hmac.digest(THUMBOR_KEY.encode(), signed.encode(), "sha1")
        direct = f"/{base64.urlsafe_b64encode(digest).decode()}/{signed}"
        bridged = "/a.jpg?x-oss-process=image/resize,w_200"
        sides = [HTTPConnection("127.0.0.1", port) for port in (thumbor, gateway)]
        pairs = [(timed(sides[0], direct), timed(sides[1], bridged)) for _ in range(requests)]
        alone, through = (statistics.median(side) * 1000 for side in zip(*pairs, strict=True))
        original = f"{size[0]} × {size[1]}, {len(photo) // 1024} KiB"
        print(f"| {original} | {alone:.1f} | {through:.1f} | {through / alone:.2f} |")


def make_photo(size: tuple[int, int]) -> bytes:
    """Coarse noise, which compresses about as a photo does."""
    coarse = (size[0] // 4, size[1] // 4)
    image = Image.merge("RGB", [Image.effect_noise(coarse, 24) for _ in "RGB"]).resize(size)
    data = io.BytesIO()
    image.save(data, "JPEG", quality=85)
    return data.getvalue()


def timed(connection: HTTPConnection, target: str) -> float:
    started = time.perf_counter()
    connection.request("GET", target, headers={"Host": "photos.oss.localhost"})
    reply = connection.getresponse()
    body = reply.read()
    elapsed = time.perf_counter() - started
    if reply.status != 200 or Image.open(io.BytesIO(body)).width != 200:
        raise RuntimeError(f"{target} gave {reply.status}: {body[:500]!r}")
    return elapsed


def put(port: int, path: str, body: bytes) -> None:
    date = formatdate(usegmt=True)
    text = f"PUT\n\n\n{date}\nx-amz-acl:public-read\n{path}"
    signature = base64.b64encode(hmac.digest(SECRET_KEY.encode(), text.encode(), "sha1")).decode()
    headers = {"Date": date, "x-amz-acl": "public-read"}
    headers["Authorization"] = f"AWS {ACCESS_KEY}:{signature}"
    connection = HTTPConnection("127.0.0.1", port)
    connection.request("PUT", path, body, headers)
    if (status := connection.getresponse().status) != 200:
        raise RuntimeError(f"PUT {path} gave {status}")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


if __name__ == "__main__":
    main()
