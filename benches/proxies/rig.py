"""Takes the measurements: proxies on one core, and the origin and the clients on another."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from .clients import Client
from .loads import MIB, Traffic
from .process import Failure, Process, free_port, profiled
from .servers import PEERS, Origin, Post, Proxy


@dataclass
class Series:
    """One proxy's results, a value for each round."""

    #: "µs" for each request, or "s/GB".
    unit: str
    cpu: list[float] = field(default_factory=list)
    p99_ms: list[float] = field(default_factory=list)
    peak_mib: float = 0


def ratios(ours: list[float], *peers: list[float]) -> list[float]:
    """Round by round against the better peer, which cancels the machine's slow drifts."""
    return [mine / theirs for mine, theirs in zip(ours, min(peers, key=median), strict=True)]


@dataclass(frozen=True)
class Rig:
    origin: Origin
    core: int
    rounds: int
    seconds: int
    #: Where to leave a profile of each proxy's last round.
    profiles: Path | None

    def alternate(self, load: str, arms: Mapping[str, tuple[Proxy, Traffic]]) -> dict[str, Series]:
        """Gives each arm a turn in every round, and each round another arm to begin with."""
        with ExitStack() as stack:
            running = {name: stack.enter_context(self._start(*arm)) for name, arm in arms.items()}
            results = {}
            for name, (_, client) in running.items():
                self._check(arms[name][0], client)
                client.run(self.seconds)
                results[name] = Series("s/GB" if client.post.is_bulk else "µs")
            names = list(arms)
            for number in range(self.rounds):
                first = number % len(names)
                for name in names[first:] + names[:first]:
                    process, client = running[name]
                    output = self.profiles and self.profiles / f"{load}.{name}.perf"
                    is_profiled = number == self.rounds - 1
                    with profiled(process, output) if output and is_profiled else nullcontext():
                        self._take_turn(process, client, results[name])
            return results

    def one_call_mib(self, proxy: Proxy, traffic: Traffic) -> float:
        with self._start(proxy, traffic) as (process, client):
            client.once()
            return process.peak_mib()

    def busy_mib(self, proxy: Proxy, traffic: Traffic) -> float:
        with self._start(proxy, traffic) as (process, client):
            self._check(proxy, client)
            client.run(self.seconds * (10 if traffic.tls else 5))
            return process.peak_mib()

    def _take_turn(self, process: Process, client: Client, series: Series) -> None:
        work = client.run(self.seconds * (2 if client.post.is_bulk else 1))
        if not work.requests:
            raise Failure("no request finished within a turn; raise --seconds")
        series.cpu.append(
            work.cpu_seconds / (work.bytes / 1e9 if client.post.is_bulk else work.requests / 1e6)
        )
        series.p99_ms.append(work.p99_ms)
        series.peak_mib = process.peak_mib()
        # The next turn must not pay for closing these connections, or for flushing this log.
        os.truncate(process.log, 0)
        time.sleep(0.05)

    def _check(self, proxy: Proxy, client: Client) -> None:
        client.once()
        if proxy not in PEERS.values():
            client.check_gateway()

    @contextmanager
    def _start(self, proxy: Proxy, traffic: Traffic) -> Iterator[tuple[Process, Client]]:
        calls, origin = traffic.sign(), self.origin
        upstream = origin.tls if traffic.tls else origin.plain
        if calls[0].is_upload:
            upstream = origin.uploads
        post = Post(origin, traffic, self.core, free_port(), upstream, calls[0].size >= MIB)
        with proxy(post) as process:
            yield process, Client(post, process, calls)
