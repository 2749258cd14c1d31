"""Sends calls through a proxy, and fails unless every one of them succeeds."""

import json
import os
import signal
import socket
import ssl
import subprocess
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from http.client import HTTPMessage, HTTPResponse
from itertools import pairwise
from pathlib import Path

from .calls import Call, federation_token, from_cos
from .loads import MIB
from .process import Failure, Process
from .servers import Placement

_CONTENT = memoryview(os.urandom(MIB))
_SCRATCH = bytearray(MIB)
_TIMEOUT = 60


@dataclass(frozen=True)
class Work:
    #: In µs for each request, or in seconds for each GB if the bodies are large.
    cpu: float
    p99_ms: float


class Client:
    def __init__(self, placement: Placement, proxy: Process, calls: list[Call]) -> None:
        self.placement, self.proxy, self.call = placement, proxy, calls[0]
        self.sent = 0
        self.context = ssl.create_default_context(cafile=placement.origin.authority)
        self.script = placement.file("requests")
        self.script.write_bytes(b"\0".join(call.head() + call.document for call in calls))

    def once(self) -> HTTPMessage:
        with self._connect() as connection:
            return exchange(connection, self.call)

    def check_gateway(self) -> None:
        """Shows that aclbridge is doing the work that the load is named for."""
        if self.call.proof and self.call.proof not in self.once():
            raise Failure(f"the reply has no {self.call.proof}")
        with self._connect() as connection:
            altered = replace(self.call, path=f"{self.call.path}x")
            connection.sendall(altered.head())
            reply = HTTPResponse(connection)
            reply.begin()
            if b"SignatureDoesNotMatch" not in reply.read():
                raise Failure("a request that was changed after signing was not refused")

    def run(self, seconds: float) -> Work:
        if self.placement.traffic.reconnects:
            return self._reconnect(seconds)
        return self._upload(seconds) if self.call.is_upload else self._replay(seconds)

    def _replay(self, seconds: float) -> Work:
        placement, connections = self.placement, self.placement.traffic.connections
        before, cpu = placement.origin.requests(), self.proxy.cpu_seconds()
        command = [
            *f"wrk -t1 -c{connections} -d1h --timeout {_TIMEOUT}s".split(),
            f"--script={Path(__file__).with_name('replay.lua')}",
            f"{'https' if placement.traffic.tls else 'http'}://127.0.0.1:{placement.port}",
            str(self.script),
            str(self.sent),
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
            try:
                self._await_calls(before + connections * (1 if placement.is_bulk else 5))
                each = self._cpu_per_call(seconds)
            finally:
                wrk.send_signal(signal.SIGINT)
            output = wrk.communicate()[0]
        cpu = self.proxy.cpu_seconds() - cpu
        if wrk.returncode:
            raise Failure(f"wrk failed:\n{output}")
        requests, received, p99, errors = map(int, output.splitlines()[-1].split())
        if errors or not received or received < requests * self.call.size:
            raise Failure(f"not every request succeeded:\n{output}")
        # Each connection may have had one more under way when the time ran out.
        calls = placement.origin.requests() - before
        if not requests <= calls <= requests + 2 * connections:
            raise Failure(f"{requests} requests made {calls} calls to the origin")
        self.sent += requests
        return Work(cpu / received * 1e9 if placement.is_bulk else each * 1e6, p99 / 1000)

    def _await_calls(self, total: int) -> None:
        """Small requests are counted from when the handshakes are over."""
        deadline = time.monotonic() + _TIMEOUT
        while self.placement.origin.requests() < total:
            if time.monotonic() > deadline:
                raise Failure(f"requests do not reach the origin:\n{self.proxy.log.read_text()}")
            time.sleep(0.01)

    def _cpu_per_call(self, seconds: float) -> float:
        calls, cpu = self.placement.origin.requests(), self.proxy.cpu_seconds()
        time.sleep(seconds)
        if not self.placement.is_bulk:
            self._await_calls(calls + 1)
        calls, cpu = self.placement.origin.requests() - calls, self.proxy.cpu_seconds() - cpu
        return cpu / max(calls, 1)

    def _upload(self, seconds: float) -> Work:
        """wrk cannot say how much of an unfinished upload it has sent, so these all finish."""

        with ExitStack() as stack:
            count = self.placement.traffic.connections
            connections = [stack.enter_context(self._connect()) for _ in range(count)]
            work = self._repeat([partial(exchange, it, self.call) for it in connections], seconds)
        return replace(work, cpu=work.cpu / self.call.size * 1e3)

    def _reconnect(self, seconds: float) -> Work:
        """wrk would resume its TLS sessions."""
        return self._repeat([self.once] * self.placement.traffic.connections, seconds)

    def _repeat(self, steps: Sequence[Callable[[], object]], seconds: float) -> Work:
        cpu = self.proxy.cpu_seconds()
        times = repeat(steps, seconds)
        cpu = self.proxy.cpu_seconds() - cpu
        return Work(cpu / len(times) * 1e6, times[len(times) * 99 // 100] * 1000)

    def _connect(self) -> socket.socket:
        connection = socket.create_connection(("127.0.0.1", self.placement.port), _TIMEOUT)
        if not self.placement.traffic.tls:
            return connection
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self.context.wrap_socket(connection, server_hostname="localhost")


def with_new_token(port: int, call: Call) -> Call:
    """Signs a call with keys that the gateway issues for it."""
    asking = federation_token()
    with socket.create_connection(("127.0.0.1", port), _TIMEOUT) as connection:
        connection.sendall(asking.head() + asking.document)
        reply = HTTPResponse(connection)
        reply.begin()
        result = json.load(reply)["Response"]
    if "Error" in result:
        raise Failure(f"no keys were issued: {result['Error']}")
    return from_cos(call, temporary=result["Credentials"])


def repeat(steps: Sequence[Callable[[], object]], seconds: float) -> list[float]:
    """Repeats each step on a thread of its own, and returns every duration, shortest first."""
    deadline = time.monotonic() + seconds

    def run(step: Callable[[], object]) -> list[float]:
        times = [time.monotonic()]
        while len(times) == 1 or times[-1] < deadline:
            step()
            times.append(time.monotonic())
        return [end - start for start, end in pairwise(times)]

    with ThreadPoolExecutor(len(steps)) as pool:
        return sorted(each for times in pool.map(run, steps) for each in times)


def exchange(connection: socket.socket, call: Call) -> HTTPMessage:
    connection.sendall(call.head() + call.document)
    for sent in range(0, call.size if call.is_upload else 0, MIB):
        connection.sendall(_CONTENT[: call.size - sent])
    reply = HTTPResponse(connection)
    reply.begin()
    if reply.status != 200:
        raise Failure(f"{call.method} {call.target} got {reply.status}: {reply.read(1000)!r}")
    received = sum(iter(lambda: reply.readinto(_SCRATCH), 0))
    if received != (0 if call.is_upload else call.size):
        raise Failure(f"{call.method} {call.target} got {received} bytes")
    return reply.headers
