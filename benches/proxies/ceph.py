"""What an application feels: the same calls to Ceph, directly and through the gateway."""

import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from .calls import Call, from_cos, from_s3, upload
from .clients import exchange, repeat
from .loads import KIB, MIB, Traffic
from .page import Page, figure, spread
from .process import free_port
from .rig import Rig, ratios
from .servers import Placement, Proxy

_SCRIPT = Path(__file__).parents[2] / "tests" / "ceph-rgw"
_ROUNDS = 5
#: Short, since Ceph keeps what is overwritten in memory for hours.
_TURN, _LARGE_TURN = 0.4, 0.1


def compare(page: Page, rig: Rig, build: Proxy) -> None:
    with _running(rig.origin.folder / "ceph") as port:
        placement = Placement(rig.origin, Traffic(list), rig.core, free_port(), port, False)
        with build(placement):
            heading = ["Load", "Measure", "Ceph", "Through aclbridge", "Ratio"]
            page.table("ceph", heading, _rows(port, placement.port))


def _rows(ceph: int, gateway: int) -> Iterator[list[str]]:
    def direct(call: Call) -> Call:
        headers = {name.replace("x-cos-", "x-amz-"): it for name, it in call.headers.items()}
        return from_s3(replace(call, headers=headers), f"team0-media.localhost:{ceph}", "store")

    _run(ceph, [direct(Call("PUT", "/", headers={"Content-Length": "0"}))], 0)
    acl = {"Content-Length": "0", "x-cos-acl": "public-read"}
    for title, call, connections in [
        ("PUT 4 KiB", upload(4 * KIB), 1),
        ("GET 4 KiB", Call("GET", "", size=4 * KIB), 1),
        ("PUT ?acl, canned", Call("PUT", "", "acl", acl), 1),
        ("PUT 4 KiB", upload(4 * KIB), 16),
        ("GET 4 KiB", Call("GET", "", size=4 * KIB), 16),
        ("PUT 16 MiB", upload(16 * MIB), 2),
        ("GET 16 MiB", Call("GET", "", size=16 * MIB), 2),
    ]:
        calls = [replace(call, path=f"/object-{number}") for number in range(connections)]
        is_large = call.size >= MIB
        results: list[list[float]] = [[], []]
        for _ in range(_ROUNDS):
            for values, port, sign in zip(
                results, [ceph, gateway], [direct, from_cos], strict=True
            ):
                seconds = _LARGE_TURN if is_large and call.is_upload else _TURN
                times, rate = _run(port, [sign(it) for it in calls], seconds)
                scale = call.size / 1e6 if is_large else 1
                values.append(median(times) * 1000 if connections == 1 else rate * scale)
        rate_unit = f"{'MB' if is_large else 'requests'}/s on {connections} connections"
        measure = "median latency, ms" if connections == 1 else rate_unit
        figures = [figure(median(values)) for values in results]
        yield [title, measure, *figures, spread(ratios(results[1], results[0]))]


def _run(port: int, calls: list[Call], seconds: float) -> tuple[list[float], float]:
    """Repeats each call on a connection of its own. Returns the durations, and calls a second."""
    with ExitStack() as stack:
        steps = []
        for call in calls:
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port), 60))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            steps.append(partial(exchange, connection, call))
        start = time.monotonic()
        times = repeat(steps, seconds)
        return times, len(times) / (time.monotonic() - start)


@contextmanager
def _running(folder: Path) -> Iterator[int]:
    # The script also takes the port that is 1,000 higher.
    port = next(port for port in iter(free_port, 0) if port < 64_000)
    try:
        subprocess.run([_SCRIPT, "start", folder, str(port)], check=True, stdout=subprocess.DEVNULL)
        yield port
    finally:
        subprocess.run([_SCRIPT, "stop", folder], check=True)
