"""Runs each group of loads, and makes its table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from statistics import median

from . import loads
from .chart import Group
from .loads import Load, Traffic
from .page import Page, figure, spread
from .process import Process
from .rig import Rig, Series, ratios
from .servers import BARE, PEERS, Proxy, bare_hyper

OTHER = "other build"
_NAMES = ["aclbridge", BARE, *PEERS]
_BUILDS = ["Load", "CPU in", "aclbridge", OTHER, "Ratio"]


def compare(
    page: Page, rig: Rig, build: Proxy, other: Mapping[str, Proxy], chosen: Mapping[str, Load]
) -> list[Group]:
    groups, latencies, against_other = [], [], []

    def rows() -> Iterator[list[str]]:
        for name, load in chosen.items():
            bare = {} if load.traffic.tls else {BARE: bare_hyper}
            proxies = {"aclbridge": build, **bare, **PEERS}
            arms = {it: (proxy, load.traffic) for it, proxy in {**proxies, **other}.items()}
            results = rig.alternate(name, arms, timed=proxies)
            if other:
                against_other.append(_against_other(load, results))
            cpu = {it: results[it].cpu for it in proxies}
            ours = cpu["aclbridge"]
            to_peer = ratios(ours, *(cpu[peer] for peer in PEERS))
            bars = {it: median(to_peer) / median(ratios(ours, cpu[it])) for it in cpu}
            groups.append(Group(load.title, bars))
            latencies.append([load.title, *_medians({it: results[it].p99_ms for it in results})])
            to_bare = spread(ratios(ours, cpu[BARE])) if bare else ""
            yield [load.title, results["aclbridge"].unit, *_medians(cpu), spread(to_peer), to_bare]

    page.table("cpu", ["Load", "CPU in", *_NAMES, "÷ better peer", "÷ bare hyper"], rows())
    page.table("latency", ["p99, ms", *_NAMES], latencies)
    if other:
        page.table("builds", _BUILDS, against_other)
    return groups


def builds(
    page: Page, rig: Rig, build: Proxy, other: Mapping[str, Proxy], chosen: Mapping[str, Load]
) -> None:
    def row(name: str, load: Load) -> list[str]:
        arms = {it: (proxy, load.traffic) for it, proxy in {"aclbridge": build, **other}.items()}
        return _against_other(load, rig.alternate(name, arms))

    page.table("builds", _BUILDS, (row(name, load) for name, load in chosen.items()))


def workers(page: Page, rig: Rig, build: Proxy, other: Mapping[str, Proxy]) -> None:
    """What the workers share, such as the locks and the log, shows as more CPU for a request."""

    def rows() -> Iterator[list[str]]:
        for name in ["get", "acl-canned"]:
            load = loads.COMPARISONS[name]
            for title, proxy in {"aclbridge": build, **other}.items():
                arms = {str(it): (proxy, replace(load.traffic, workers=it)) for it in (1, 2)}
                one, two = (it.cpu for it in rig.alternate(f"workers-{name}", arms).values())
                yield [
                    load.title,
                    title,
                    figure(median(one)),
                    figure(median(two)),
                    spread(ratios(two, one)),
                ]

    page.table("workers", ["CPU, µs", "Build", "1 worker", "2 workers", "Ratio"], rows())


def memory(page: Page, rig: Rig, build: Proxy, other: Mapping[str, Proxy]) -> None:
    proxies = {"aclbridge": build, **other, BARE: bare_hyper, **PEERS}

    def busy(name: str, traffic: Traffic) -> str:
        return "" if name == BARE and traffic.tls else figure(rig.busy_mib(proxies[name], traffic))

    def rows() -> Iterator[list[str]]:
        idle = loads.COMPARISONS["get"].traffic
        for title, read in [
            ("Idle, after one request", Process.peak_mib),
            ("Idle, without mapped files", Process.anonymous_mib),
        ]:
            yield [title, *(figure(rig.one_call_mib(it, idle, read)) for it in proxies.values())]
        for title, traffic in loads.BUSY.items():
            yield [title, *(busy(name, traffic) for name in proxies)]

    page.table("memory", ["Peak resident MiB", *proxies], rows())
    bodies = (
        [method, *(figure(rig.one_call_mib(build, traffic)) for traffic in sizes)]
        for method, sizes in loads.BODIES.items()
    )
    page.table("bodies", ["Peak resident MiB", "64 MiB body", "5 GiB body"], bodies)


def growth(page: Page, rig: Rig, build: Proxy) -> None:
    results = _alone(rig, "growth", build, loads.GROWTH)
    rows = [
        ["CPU, µs", *(figure(median(series.cpu)) for series in results)],
        ["Peak resident MiB", *(figure(series.peak_mib) for series in results)],
    ]
    page.table("growth", ["GET 4 KiB", *loads.GROWTH], rows)


def grants(page: Page, rig: Rig, build: Proxy) -> None:
    cpu = (figure(median(series.cpu)) for series in _alone(rig, "grants", build, loads.GRANTS))
    page.table("grants", ["PUT ?acl", *loads.GRANTS], [["CPU, µs", *cpu]])


def tokens(page: Page, rig: Rig, build: Proxy) -> None:
    """A token should cost at most 1.3 times the CPU of a permanent key."""
    cpu = [series.cpu for series in _alone(rig, "tokens", build, loads.TOKENS)]
    rows = [
        ["CPU, µs", *(figure(median(rounds)) for rounds in cpu)],
        ["Ratio", "", *(spread(ratios(rounds, cpu[0])) for rounds in cpu[1:])],
    ]
    page.table("tokens", ["GET 4 KiB", *loads.TOKENS], rows)


def _against_other(load: Load, results: Mapping[str, Series]) -> list[str]:
    ours, theirs = results["aclbridge"], results[OTHER]
    medians = [figure(median(series.cpu)) for series in (ours, theirs)]
    return [load.title, ours.unit, *medians, spread(ratios(ours.cpu, theirs.cpu))]


def _alone(rig: Rig, load: str, build: Proxy, arms: Mapping[str, Traffic]) -> list[Series]:
    return list(rig.alternate(load, {name: (build, it) for name, it in arms.items()}).values())


def _medians(rounds: Mapping[str, list[float]]) -> list[str]:
    return [figure(median(rounds[name])) if name in rounds else "" for name in _NAMES]
