"""Runs each group of loads, and prints its table in Markdown as the rows come in."""

from collections.abc import Mapping
from statistics import median, quantiles

from . import loads
from .chart import Group
from .loads import Race, Traffic
from .rig import Rig, Series, ratios
from .servers import PEERS, Proxy

Builds = Mapping[str, Proxy]


def races(rig: Rig, builds: Builds, chosen: Mapping[str, Race]) -> list[Group]:
    _heading("Load", "Measure", "aclbridge", *PEERS, "Ratio (middle half)", "Target")
    groups = []
    for load, race in chosen.items():
        arms = {name: (proxy, race.traffic) for name, proxy in {**builds, **PEERS}.items()}
        results = rig.alternate(load, arms)
        for build in builds:
            title = race.title if len(builds) == 1 else f"{race.title}: {build}"
            series = [results[name] for name in [build, *PEERS]]
            cpu = [each.cpu for each in series]
            _compare(title, f"CPU, {series[0].unit}", cpu, race.cpu)
            _compare("", "p99, ms", [each.p99_ms for each in series], race.p99)
            _compare("", "peak MiB", [[each.peak_mib] for each in series], None)
            ours = median(ratios(*cpu))
            bars = [ours / median(ratios(cpu[0], each)) for each in cpu]
            groups.append(Group(title, race.cpu, bars))
    return groups


def memory(rig: Rig, builds: Builds) -> None:
    _heading("Peak resident MiB", *builds, *PEERS, "Ratio", "Target")
    proxies = [*builds.values(), *PEERS.values()]

    def row(title: str, peaks: list[float], target: float) -> None:
        ratio = peaks[0] / min(peaks[len(builds) :])
        _row(title, *map(_figure, peaks), f"{ratio:.2f}", _verdict(peaks[0], target))

    idle = loads.RACES["get"].traffic
    row("Idle, after one request", [rig.one_call_mib(it, idle) for it in proxies], loads.IDLE_MIB)
    for title, traffic in loads.CROWDS.items():
        row(title, [rig.busy_mib(proxy, traffic) for proxy in proxies], loads.CROWD_MIB)

    _heading("Peak resident MiB", "64 MiB body", "5 GiB body", "Difference", "Target")
    for method, sizes in loads.BODIES.items():
        small, large = (rig.one_call_mib(proxies[0], traffic) for traffic in sizes)
        more = large - small
        _row(method, _figure(small), _figure(large), f"{more:.1f}", _verdict(more, loads.SAME_MIB))


def growth(rig: Rig, build: Proxy) -> None:
    small, large = _alone(rig, "growth", build, loads.GROWTH)
    _heading("GET 4 KiB", *loads.GROWTH, "Ratio (middle half)", "Target")
    _compare_to("CPU, µs", [small.cpu, large.cpu], ratios(large.cpu, small.cpu), loads.GROWTH_RATIO)
    _row("peak MiB", _figure(small.peak_mib), _figure(large.peak_mib), "", "")


def grants(rig: Rig, build: Proxy) -> None:
    cpu = [series.cpu for series in _alone(rig, "grants", build, loads.GRANTS)]
    bends = [(most - some) / (some - few) for few, some, most in zip(*cpu, strict=True)]
    _heading("PUT ?acl", *loads.GRANTS, "Second step ÷ first (middle half)", "Target")
    _compare_to("CPU, µs", cpu, bends, loads.LINEAR_RATIO)


def _alone(rig: Rig, load: str, build: Proxy, arms: Mapping[str, Traffic]) -> list[Series]:
    return list(rig.alternate(load, {name: (build, it) for name, it in arms.items()}).values())


def _compare(title: str, measure: str, values: list[list[float]], target: float | None) -> None:
    _compare_to(f"{title} | {measure}", values, ratios(*values), target)


def _compare_to(
    title: str, values: list[list[float]], rounds: list[float], target: float | None
) -> None:
    ratio = median(rounds)
    spread = ""
    if len(rounds) > 1:
        low, _, high = quantiles(rounds, method="inclusive")
        spread = f" ({low:.2f}–{high:.2f})"
    figures = (_figure(median(each)) for each in values)
    _row(title, *figures, f"{ratio:.2f}{spread}", _verdict(ratio, target))


def _verdict(value: float, target: float | None) -> str:
    if target is None:
        return ""
    return f"≤ {target:g}, {'met' if value <= target else '**missed**'}"


def _figure(value: float) -> str:
    return f"{value:.{2 if value < 3 else 1 if value < 100 else 0}f}"


def _heading(*cells: str) -> None:
    print()
    _row(*cells)
    print("|---" * len(cells) + "|")


def _row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
