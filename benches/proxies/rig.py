"""Takes the measurements: proxies on one core, and the origin and the clients on another."""

import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from .clients import Client, Work, with_new_token
from .loads import MIB, Traffic
from .process import Process, free_port, profiled
from .servers import PEERS, Origin, Placement, Proxy, bare_hyper

_SHORT_TURN, _BULK_TURN = 0.08, 0.22
_WARM_UP = 0.3
_LATENCY_ROUNDS = 3
_BUSY_SECONDS = 3
_TRAINING_SECONDS = 1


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
    against = ([mine / theirs for mine, theirs in zip(ours, it, strict=True)] for it in peers)
    return max(against, key=median)


@dataclass(frozen=True)
class Rig:
    origin: Origin
    core: int
    #: For a second worker. On a machine with two cores, it is the clients'.
    second_core: int
    #: Of short turns, for CPU. A shared machine changes speed from one second to the next.
    rounds: int
    #: Of each long turn, for latency.
    seconds: float
    #: Where to leave a profile of each proxy.
    profiles: Path | None

    def alternate(
        self, load: str, arms: Mapping[str, tuple[Proxy, Traffic]], timed: Collection[str] = ()
    ) -> dict[str, Series]:
        """Measures the CPU of every arm, and the latency of those in `timed`."""
        with ExitStack() as stack:
            clients = {name: stack.enter_context(self._start(*arm)) for name, arm in arms.items()}
            results = {}
            for name, client in clients.items():
                self._check(arms[name][0], client)
                _take_turn(client, _WARM_UP)
                results[name] = Series("s/GB" if client.placement.is_bulk else "µs")
            for name in _in_turns(list(arms), self.rounds):
                seconds = _BULK_TURN if clients[name].placement.is_bulk else _SHORT_TURN
                results[name].cpu.append(_take_turn(clients[name], seconds).cpu)
            for name in _in_turns(list(timed), _LATENCY_ROUNDS if timed else 0):
                results[name].p99_ms.append(_take_turn(clients[name], self.seconds).p99_ms)
            for name, client in clients.items():
                results[name].peak_mib = client.proxy.peak_mib()
                if self.profiles:
                    with profiled(client.proxy, self.profiles / f"{load}.{name}.perf"):
                        _take_turn(client, 4 * self.seconds)
            return results

    def one_call_mib(
        self, proxy: Proxy, traffic: Traffic, read: Callable[[Process], float] = Process.peak_mib
    ) -> float:
        with self._start(proxy, traffic) as client:
            client.once()
            return read(client.proxy)

    def busy_mib(self, proxy: Proxy, traffic: Traffic) -> float:
        with self._start(proxy, traffic) as client:
            self._check(proxy, client)
            client.run(_BUSY_SECONDS)
            return client.proxy.peak_mib()

    def train(self, proxy: Proxy, traffic: Traffic) -> None:
        """A build that counts its steps writes the counts only when it ends by itself."""
        with self._start(proxy, traffic) as client:
            self._check(proxy, client)
            client.run(_TRAINING_SECONDS)
            client.proxy.stop()

    def _check(self, proxy: Proxy, client: Client) -> None:
        client.once()
        if proxy not in [*PEERS.values(), bare_hyper]:
            client.check_gateway()

    @contextmanager
    def _start(self, proxy: Proxy, traffic: Traffic) -> Iterator[Client]:
        calls, origin = traffic.sign(), self.origin
        upstream = origin.tls if traffic.tls else origin.plain
        if calls[0].is_upload:
            upstream = origin.uploads
        cores = self.core if traffic.workers == 1 else f"{self.second_core},{self.core}"
        placement = Placement(origin, traffic, cores, free_port(), upstream, calls[0].size >= MIB)
        with proxy(placement) as process:
            if traffic.sessions:
                calls = [with_new_token(placement.port, calls[0]) for _ in range(traffic.sessions)]
            yield Client(placement, process, calls)


def _in_turns(names: list[str], rounds: int) -> Iterator[str]:
    """Each name once in every round, and each round begins with another."""
    for number in range(rounds):
        first = number % len(names)
        yield from names[first:] + names[:first]


def _take_turn(client: Client, seconds: float) -> Work:
    work = client.run(seconds)
    # The next turn must not pay for closing these connections, or for flushing this log.
    os.truncate(client.proxy.log, 0)
    time.sleep(0.02)
    return work
