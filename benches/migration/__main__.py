"""Measures the peak memory of `aclbridge migrate`, and its rate against Ceph."""

import argparse
import os
import signal
import tempfile
from pathlib import Path

from . import memory, rate


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/migrate", description=__doc__)
    parser.add_argument("part", nargs="?", choices=["memory", "rate"], help="default: both")
    parser.add_argument("--sizes", nargs="+", type=int, default=[100_000, 1_000_000], metavar="N")
    parser.add_argument("--steps", nargs="+", choices=memory.STEPS, default=memory.STEPS)
    parser.add_argument("--objects", type=int, default=2000, help="how many to put in Ceph")
    parser.add_argument("--rounds", type=int, default=3, help="how often to measure each rate")
    parser.add_argument("--port", type=int, default=7490, help="also takes PORT+1 and PORT+1000")
    arguments = parser.parse_args()
    if "undo" in arguments.steps and "apply" not in arguments.steps:
        parser.error("undo needs the journal of apply")

    # Stop the servers on SIGTERM too, as on Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")
    with tempfile.TemporaryDirectory(prefix="aclbridge-bench-") as directory:
        if arguments.part != "rate":
            memory.measure(Path(directory), arguments.port + 1, arguments.sizes, arguments.steps)
        if arguments.part != "memory":
            rate.measure(Path(directory), arguments.port, arguments.objects, arguments.rounds)
    print(f"\nload average {os.getloadavg()[0]:.1f}")


main()
