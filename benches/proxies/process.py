"""A server pinned to its cores, and what the kernel says that it has used."""

import os
import signal
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path


class Failure(Exception):
    """Something that makes the figures worthless."""


@dataclass(frozen=True)
class Process:
    pid: int
    port: int
    log: Path

    def cpu_seconds(self) -> float:
        """User and system time, over all threads, to the nanosecond."""
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def peak_mib(self) -> float:
        return self._mib("VmHWM")

    def anonymous_mib(self) -> float:
        """What it holds now, without the pages of its program and libraries."""
        return self._mib("RssAnon")

    def stop(self) -> None:
        """Interrupts it, and waits until it has ended. It is left for `serve` to reap."""
        os.kill(self.pid, signal.SIGINT)
        os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOWAIT)

    def _mib(self, field: str) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) / 1024


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextmanager
def serve(
    command: Sequence[str | Path], core: int | str, port: int, log: Path
) -> Iterator[Process]:
    with log.open("ab") as output:
        child = subprocess.Popen(
            ["taskset", "--cpu-list", str(core), *command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        deadline = time.monotonic() + 30
        while not _is_listening(port):
            if child.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"{command[0]} did not start:\n{log.read_text()}")
            time.sleep(0.02)
        yield Process(child.pid, port, log)
    finally:
        child.kill()
        child.wait()


@contextmanager
def profiled(process: Process, output: Path) -> Iterator[None]:
    sampling = ["--event", "cpu-clock", "--freq", "5000", "--pid", str(process.pid)]
    perf = subprocess.Popen(["perf", "record", "--quiet", *sampling, "--output", output])
    try:
        yield
    finally:
        os.kill(perf.pid, signal.SIGINT)
        perf.wait()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
