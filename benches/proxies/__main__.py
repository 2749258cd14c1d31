"""Reads the command line, divides the cores and runs the chosen loads."""

import argparse
import os
import resource
import signal
import sys
import tempfile
from pathlib import Path

from . import ceph, chart, report
from .loads import COMPARISONS, TRAINING
from .page import Page
from .process import Failure
from .rig import Rig
from .servers import aclbridge, start_origin

ROOT = Path(__file__).resolve().parents[2]
LOADS = [*COMPARISONS, "workers", "memory", "growth", "grants", "tokens", "ceph"]
SMALL_LOADS = ["get", "acl-canned", "acl-xml"]


def main() -> None:
    arguments = parse_arguments()
    chosen = arguments.loads or (SMALL_LOADS if arguments.quick else LOADS)
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise Failure("it takes two cores: one for the proxy, and one for its clients and origin")
    os.sched_setaffinity(0, cores[:1])
    _, files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    # Leaving by an exception is what stops the servers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    build = aclbridge(Path(os.environ["ACLBRIDGE_BIN"]).resolve())
    other = {report.OTHER: aclbridge(arguments.peer.resolve())} if arguments.peer else {}
    output = ROOT / "target/bench"
    output.mkdir(parents=True, exist_ok=True)
    page = Page(ROOT / "docs/performance.md" if arguments.write else None)
    print(f"Load average {os.getloadavg()[0]:.1f}; {arguments.rounds} rounds.")
    with (
        tempfile.TemporaryDirectory(prefix="aclbridge-bench-") as folder,
        start_origin(Path(folder), cores[0]) as origin,
    ):
        profiles = output if arguments.profile else None
        rig = Rig(origin, cores[-1], cores[-2], arguments.rounds, arguments.seconds, profiles)
        if arguments.train:
            for traffic in TRAINING:
                rig.train(build, traffic)
            return
        loads = {name: COMPARISONS[name] for name in chosen if name in COMPARISONS}
        if loads and arguments.quick:
            report.builds(page, rig, build, other, loads)
        elif loads:
            picture = (ROOT / "docs" if arguments.write else output) / "performance.svg"
            picture.write_text(chart.draw(report.compare(page, rig, build, other, loads)))
            print(f"\nThe chart is {picture}")
        if "workers" in chosen:
            report.workers(page, rig, build, other)
        if "memory" in chosen:
            report.memory(page, rig, build, other)
        if "growth" in chosen:
            report.growth(page, rig, build)
        if "grants" in chosen:
            report.grants(page, rig, build)
        if "tokens" in chosen:
            report.tokens(page, rig, build)
        if "ceph" in chosen:
            ceph.compare(page, rig, build)


def parse_arguments() -> argparse.Namespace:
    def positive(text: str) -> int:
        if int(text) < 1:
            raise ValueError
        return int(text)

    parser = argparse.ArgumentParser(
        "benches/run", description="Compares aclbridge with other proxies, and with Ceph alone."
    )
    add = parser.add_argument
    add("loads", nargs="*", metavar="LOAD", help=f"any of {', '.join(LOADS)}; by default all")
    add(
        "--rounds", type=positive, default=11, help="turns to measure CPU in (default: %(default)s)"
    )
    add("--seconds", type=float, default=0.5, help="of each turn that measures latency")
    add("--peer", type=Path, metavar="BIN", help="another build of aclbridge to compare with")
    add("--quick", action="store_true", help="compare only with --peer; by default on small loads")
    add("--write", action="store_true", help="put the tables and the chart in docs/")
    add("--profile", action="store_true", help="leave perf's samples in target/bench")
    add("--train", action="store_true", help="measure nothing; send traffic for benches/optimize")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.loads if name not in LOADS]:
        parser.error(f"no load is named {unknown[0]}; there are {', '.join(LOADS)}")
    if arguments.train and (arguments.loads or arguments.peer or arguments.write):
        parser.error("--train cannot go with loads, --peer or --write")
    if arguments.quick and (arguments.write or not arguments.peer):
        parser.error("--quick needs --peer, and cannot go with --write")
    if arguments.write and 0 < len(set(arguments.loads) & set(COMPARISONS)) < len(COMPARISONS):
        parser.error("--write would drop the other rows of the CPU table; name all or none of them")
    return arguments


try:
    main()
except (Failure, OSError) as failure:
    sys.exit(f"benches/run: {failure}")
except KeyboardInterrupt:
    sys.exit(130)
