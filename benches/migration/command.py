"""Runs `aclbridge migrate` from the bucket `source` to the bucket `target` of one store."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import boto3  # type: ignore[import-untyped]
from botocore.config import Config  # type: ignore[import-untyped]

ACCESS_KEY = "MAINDUMMYACCESSKEY"
SECRET_KEY = "main-dummy-secret-key"
CONCURRENCY = 32
CEPH = Path(__file__).parents[2] / "tests" / "ceph-rgw"


@dataclass(frozen=True)
class Result:
    seconds: float
    peak_mib: float


@contextmanager
def ceph(directory: Path, port: int) -> Iterator[Any]:
    """Runs an empty Ceph, and yields a boto3 client for it."""
    os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_CONFIG_FILE=os.devnull)
    try:
        start = [str(CEPH), "start", str(directory / "ceph"), str(port)]
        subprocess.run(start, check=True, stdout=subprocess.DEVNULL)
        yield client(port)
    finally:
        subprocess.run([CEPH, "stop", directory / "ceph"], check=True)


def client(port: int) -> Any:
    return boto3.client(
        "s3",
        endpoint_url=f"http://127.0.0.1:{port}",
        region_name="us-east-1",
        aws_access_key_id=ACCESS_KEY,
        aws_secret_access_key=SECRET_KEY,
        config=Config(signature_version="s3v4", proxies={}),
    )


def migrate(
    directory: Path, port: int, step: str, expected: dict[str, int], live: bool = False
) -> Result:
    """Fails unless the report has the `expected` counts. `live` gives the route a fallback."""
    write_config(directory, port, 'fallback = "old"' if live else "")
    return run(directory, [step], expected)


def command(step: list[str], bucket: str = "source") -> list[str]:
    return [
        *(binary(), "migrate", *step, "--config=aclbridge.toml", "--from=old", "--to=new"),
        *("--account=main", f"--bucket={bucket}", f"--concurrency={CONCURRENCY}"),
    ]


def binary() -> str:
    return str(Path(os.environ["ACLBRIDGE_BIN"]).resolve())


def run(
    directory: Path, step: list[str], expected: dict[str, int], bucket: str = "source"
) -> Result:
    """Runs a step, with its flags, on the config that is there."""
    timed = [
        # A child of this process would count this process's memory as its own.
        *("/usr/bin/time", "--quiet", "--format=%M", "--output=peak"),
        *command([*step, "--json", "--report=report.html"], bucket),
    ]
    with open(directory / "out", "w+") as out, open(directory / "log", "w") as log:
        start = time.monotonic()
        subprocess.run(timed, cwd=directory, stdout=out, stderr=log, check=False)
        seconds = time.monotonic() - start
        out.seek(0)
        report = "".join(line for line in out if not line.startswith('    {"key"'))
    counts = json.loads(report)["counts"] if report else {}
    if any(counts.get(name) != count for name, count in expected.items()):
        log_end = (directory / "log").read_text()[-2000:]
        raise SystemExit(f"{step} did not count {expected}:\n{report[:4000]}\n{log_end}")
    return Result(seconds, int((directory / "peak").read_text()) / 1024)


def write_config(
    directory: Path, port: int, route: str, top: str = "", rest: str = "", suffix: str = ""
) -> None:
    """`route` is added to the route, and `suffix` to the names of its buckets."""
    cloud = f'dialect = "s3", endpoint = "http://127.0.0.1:{port}", region = "us-east-1"'
    keys = f'id = "main", access_key = "{ACCESS_KEY}", secret_key = "{SECRET_KEY}"'
    text = f"""
        {top}
        [clouds]
        old = {{ {cloud}, addressing = "path" }}
        new = {{ {cloud}, addressing = "path" }}
        [accounts]
        main = {{ old = {{ {keys} }}, new = {{ {keys} }} }}
        partner = {{ old = {{ id = "alt" }}, new = {{ id = "alt" }} }}
        [[routes]]
        from = "old"
        to = "new"
        bucket = "source{suffix}"
        rename = "target{suffix}"
        {route}
        {rest}
    """
    (directory / "aclbridge.toml").write_text(text)
