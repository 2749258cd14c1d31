"""Reads the command line, divides the cores and runs the chosen loads."""

import argparse
import os
import resource
import signal
import sys
import tempfile
from pathlib import Path

from . import chart, report
from .loads import RACES
from .process import Failure
from .rig import Rig
from .servers import aclbridge, start_origin

TARGET = Path(__file__).resolve().parents[2] / "target"
LOADS = [*RACES, "memory", "growth", "grants"]


def main() -> None:
    arguments = parse_arguments()
    chosen = arguments.loads or LOADS
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise Failure("it takes two cores: one for the proxy, and one for its clients and origin")
    os.sched_setaffinity(0, cores[:1])
    _, files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    # Leaving by an exception is what stops the servers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    build = aclbridge(TARGET / "release/aclbridge")
    builds = {"aclbridge": build} | {it.name: aclbridge(it.resolve()) for it in arguments.beside}
    output = TARGET / "bench"
    output.mkdir(exist_ok=True)
    print(f"Load average {os.getloadavg()[0]:.1f}; {arguments.rounds} rounds.")
    with (
        tempfile.TemporaryDirectory(prefix="aclbridge-bench-") as folder,
        start_origin(Path(folder), cores[0]) as origin,
    ):
        profiles = output if arguments.profile else None
        rig = Rig(origin, cores[-1], arguments.rounds, arguments.seconds, profiles)
        if races := {name: RACES[name] for name in chosen if name in RACES}:
            (output / "performance.svg").write_text(chart.draw(report.races(rig, builds, races)))
            print(f"\nThe chart is {output / 'performance.svg'}")
        if "memory" in chosen:
            report.memory(rig, builds)
        if "growth" in chosen:
            report.growth(rig, build)
        if "grants" in chosen:
            report.grants(rig, build)


def parse_arguments() -> argparse.Namespace:
    def positive(text: str) -> int:
        if int(text) < 1:
            raise ValueError
        return int(text)

    parser = argparse.ArgumentParser(
        "benches/run", description="Compares aclbridge with nginx and HAProxy."
    )
    add = parser.add_argument
    add("loads", nargs="*", metavar="LOAD", help=f"any of {', '.join(LOADS)}; by default all")
    add(
        "--rounds", type=positive, default=45, help="turns to measure CPU in (default: %(default)s)"
    )
    add("--seconds", type=positive, default=1, help="of each turn that measures latency")
    add("--beside", type=Path, action="append", default=[], metavar="FILE", help="another build")
    add("--profile", action="store_true", help="leave perf's samples in target/bench")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.loads if name not in LOADS]:
        parser.error(f"no load is named {unknown[0]}; there are {', '.join(LOADS)}")
    return arguments


try:
    main()
except (Failure, OSError) as failure:
    sys.exit(f"benches/run: {failure}")
except KeyboardInterrupt:
    sys.exit(130)
