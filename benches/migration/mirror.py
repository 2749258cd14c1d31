"""A mirror's cost to the application, its lag, and the speed, calls and memory of `sync`.

The last two rows use the mock of `memory`. The others use one Ceph for both stores.
"""

import http.client
import itertools
import random
import socket
import statistics
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from . import memory
from .beside_rclone import rclone
from .command import binary, ceph, client, command, run, write_config

ROWS = ["latency", "hold", "lag", "small", "large", "resume", "memory"]
SMALL = bytes(4 << 10)
SYNC = ["sync", "--once"]


@dataclass(frozen=True)
class Sizes:
    small: int
    large: int
    mock: int
    rounds: int
    seconds: int


def measure(directory: Path, port: int, rows: list[str], sizes: Sizes) -> None:
    print(f"\n{'mirror':46}{'target':>14}  measured")
    redis = ["redis-server", "--bind", "127.0.0.1", "--port", str(port + 2), "--save", ""]
    with _serving(redis, directory, port + 2):
        on_ceph = [row for row in rows if row not in ("resume", "memory")]
        with ExitStack() as stack:
            if on_ceph:
                bench = _Bench(stack.enter_context(ceph(directory, port)), directory, port, sizes)
                _configure(directory, port, port, "-*")
                gateway = [binary(), "serve", "--config=aclbridge.toml"]
                stack.enter_context(_serving(gateway, directory, port + 3))
            for row in on_ceph:
                getattr(bench, row)()
        if "resume" in rows:
            _resume(directory, port, min(sizes.mock, 100_000))
        if "memory" in rows:
            _memory(directory, port, sizes.mock)


class _Bench:
    """Each row has a pair of buckets of its own."""

    def __init__(self, s3: Any, directory: Path, port: int, sizes: Sizes) -> None:
        self.s3, self.directory, self.port, self.sizes = s3, directory, port, sizes
        self.application = client(port + 3)

    def latency(self) -> None:
        """Uploads alternate between the two routes, so both meet the load that `sync` makes."""
        self.s3.create_bucket(Bucket="plain")
        with self._following("latency") as bucket:
            upload = _Caller(self.application, "PUT")
            times: dict[str, list[float]] = {bucket: [], "plain": []}
            end = time.monotonic() + self.sizes.seconds
            for number in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count()):
                for name in random.sample(list(times), 2):
                    times[name].append(upload(name, f"key-{number}"))
        mirrored, plain = (statistics.median(it) for it in times.values())
        text = f"{mirrored / plain:.2f}x ({mirrored * 1000:.2f} and {plain * 1000:.2f} ms)"
        _print("An upload's latency, x without moving_from", "at most 1.1", text)

    def hold(self) -> None:
        with self._following("hold") as bucket, self._in_use(bucket, 20) as times:
            for step in ["cut-over", "rollback"] * self.sizes.rounds:
                switch = command([step], bucket)
                subprocess.run(switch, cwd=self.directory, stdout=subprocess.DEVNULL, check=True)
        text = (
            f"{max(times):.2f} s, the slowest of {len(times)} in {2 * self.sizes.rounds} switches"
        )
        _print("Writes held by a switch", "at most 5 s", text)

    def lag(self) -> None:
        """From an upload's reply until the follower has the object, for every tenth."""
        local, count = threading.local(), 100 * self.sizes.seconds

        def write(number: int) -> float:
            if not hasattr(local, "upload"):
                local.upload, local.head = (
                    _Caller(self.application, "PUT"),
                    _Caller(self.s3, "HEAD"),
                )
            time.sleep(max(0, start + number / 100 - time.monotonic()))
            local.upload(bucket, f"key-{number}")
            written = time.monotonic()
            while number % 10 == 0 and not local.head.finds("target-lag", f"key-{number}"):
                time.sleep(0.05)
            return time.monotonic() - written

        with self._following("lag") as bucket, ThreadPoolExecutor(64) as pool:
            start = time.monotonic()
            lags = list(pool.map(write, range(count)))[::10]
            rate = count / (time.monotonic() - start - lags[-1])
        text = f"{max(lags):.2f} s at most, median {statistics.median(lags):.2f}, at {rate:.0f}/s"
        _print("Lag at 100 small writes a second", "under 2 s", text)

    def small(self) -> None:
        self._first_copy("small", SMALL, self.sizes.small, "at least 0.9")

    def large(self) -> None:
        self._first_copy("large", random.randbytes(64 << 20), self.sizes.large, "at least 1.0")

    def _first_copy(self, name: str, body: bytes, count: int, target: str) -> None:
        """Both run while the application writes ten objects a second."""
        bucket, follower = f"source-{name}", f"target-{name}"
        for it in (bucket, follower):
            self.s3.create_bucket(Bucket=it)

        def put(number: int) -> None:
            self.s3.put_object(Bucket=bucket, Key=f"photos/{number:08}.jpg", Body=body)

        def timed(contender: Callable[[], object]) -> float:
            with self._in_use(bucket, 10):
                start = time.monotonic()
                contender()
                seconds = time.monotonic() - start
            pages = self.s3.get_paginator("list_objects").paginate(Bucket=follower)
            keys = [{"Key": key} for key in pages.search("Contents[].Key")]
            if sum(key["Key"].startswith("photos/") for key in keys) != count:
                raise SystemExit(f"{follower} lacks some of its {count} objects")
            for first in range(0, len(keys), 1000):
                self.s3.delete_objects(
                    Bucket=follower, Delete={"Objects": keys[first : first + 1000]}
                )
            _flush(self.port + 2)
            return seconds

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(put, range(count)))
        ratios = [
            timed(lambda: rclone(self.port, f"-{name}"))
            / timed(lambda: run(self.directory, SYNC, {}, bucket))
            for _ in range(self.sizes.rounds)
        ]
        text = f"{statistics.median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"
        _print(f"First copy of {count:,} x {len(body) >> 10:,} KiB, x rclone", target, text)

    @contextmanager
    def _following(self, name: str) -> Iterator[str]:
        bucket = f"source-{name}"
        self.s3.create_bucket(Bucket=bucket)
        run(self.directory, SYNC, {"objects": 0}, bucket)
        with _serving(command(["sync"], bucket), self.directory):
            yield bucket

    @contextmanager
    def _in_use(self, bucket: str, rate: int) -> Iterator[list[float]]:
        """Yields the seconds that each upload has taken."""
        times, stop = list[float](), threading.Event()

        def write() -> None:
            upload = _Caller(self.application, "PUT")
            while not stop.wait(1 / rate):
                # rclone fails on an object that changes while it is copied.
                times.append(upload(bucket, f"live/{random.randrange(1 << 32)}"))

        with ThreadPoolExecutor(1) as pool:
            writing = pool.submit(write)
            try:
                yield times
            finally:
                stop.set()
                writing.result()


class _Caller:
    """Makes one kind of call on one connection, with signing left out of its time."""

    def __init__(self, s3: Any, method: str) -> None:
        self.s3, self.method = s3, method
        self.connection = http.client.HTTPConnection(urlsplit(s3.meta.endpoint_url).netloc)

    def __call__(self, bucket: str, key: str) -> float:
        status, seconds = self._send(bucket, key)
        if status != 200:
            raise SystemExit(f"an upload got {status}")
        return seconds

    def finds(self, bucket: str, key: str) -> bool:
        return self._send(bucket, key)[0] == 200

    def _send(self, bucket: str, key: str) -> tuple[int, float]:
        operation, place = f"{self.method.lower()}_object", {"Bucket": bucket, "Key": key}
        url = urlsplit(self.s3.generate_presigned_url(operation, place))
        body, start = SMALL if self.method == "PUT" else None, time.monotonic()
        self.connection.request(self.method, f"{url.path}?{url.query}", body)
        with self.connection.getresponse() as reply:
            reply.read()
            return reply.status, time.monotonic() - start


def _resume(directory: Path, port: int, count: int) -> None:
    """The mock has one listing for both buckets, so they can grow after a short first copy."""
    log = directory / "calls"
    with memory.origin(directory, port + 1, str(log)):
        _first_copy_on_mock(directory, port, min(count, memory.PAGE))
        memory.write_listing(directory, count)
        before = len(log.read_text().splitlines())
        run(directory, SYNC, {"objects": count, "copied": 0})
        calls = len(log.read_text().splitlines()) - before
    text = f"{calls / count * 100:.2f} ({calls:,} for {count:,} objects)"
    _print("Calls to resume, for each 100 objects", "at most 1", text)


def _memory(directory: Path, port: int, count: int) -> None:
    with memory.origin(directory, port + 1):
        text = _first_copy_on_mock(directory, port, count)
    _print(f"Memory for {count:,} objects", "under 128 MiB", text)


def _first_copy_on_mock(directory: Path, port: int, count: int) -> str:
    _flush(port + 2)
    _configure(directory, port, port + 1, "")
    memory.write_listing(directory, count)
    (directory / "empty-target").write_text("<ListBucketResult/>")
    result = run(directory, SYNC, {"objects": count, "copied": count})
    (directory / "empty-target").unlink()
    return f"{result.peak_mib:.1f} MiB, at {count / result.seconds:,.0f} objects/s"


def _configure(directory: Path, port: int, store: int, suffix: str) -> None:
    top = f'listen = "127.0.0.1:{port + 3}"\nadmin_listen = "127.0.0.1:0"'
    rest = f"""
        [[routes]]
        from = "old"
        to = "new"
        bucket = "plain"
        [coordination]
        redis = "redis://127.0.0.1:{port + 2}"
    """
    write_config(directory, store, 'moving_from = "old"', top, rest, suffix)


def _flush(port: int) -> None:
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(b"FLUSHALL\r\n")
        connection.recv(16)


@contextmanager
def _serving(arguments: list[str], directory: Path, port: int | None = None) -> Iterator[None]:
    with open(directory / "servers.log", "a") as log:
        process = subprocess.Popen(arguments, cwd=directory, stdout=log, stderr=log)
    try:
        while port and not memory.is_listening(port):
            if process.poll() is not None:
                raise SystemExit((directory / "servers.log").read_text()[-2000:])
            time.sleep(0.05)
        yield
    finally:
        process.kill()
        process.wait()


def _print(row: str, target: str, measured: str) -> None:
    print(f"{row:46}{target:>14}  {measured}", flush=True)
