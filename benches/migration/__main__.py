"""Measures the peak memory of `aclbridge migrate`, and its rate against Ceph."""

import argparse
import os
import signal
import tempfile
from pathlib import Path

from . import beside_rclone, large, memory, mirror, rate


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/migrate", description=__doc__)
    parts = ["memory", "copy", "rate", "mirror"]
    parser.add_argument("part", nargs="?", choices=parts, help="default: all")
    parser.add_argument("--rows", nargs="+", choices=mirror.ROWS, default=mirror.ROWS)
    parser.add_argument("--seconds", type=int, default=10, help="of writes, for a mirror's row")
    parser.add_argument("--sizes", nargs="+", type=int, default=[100_000, 1_000_000], metavar="N")
    parser.add_argument("--steps", nargs="+", choices=memory.STEPS, default=memory.STEPS)
    parser.add_argument("--objects", type=int, default=2000, help="how many to put in Ceph")
    parser.add_argument("--large", type=int, default=6, help="how many of 64 MiB to put in Ceph")
    parser.add_argument("--gib", type=int, default=5, help="the size of the one large object")
    parser.add_argument("--rounds", type=int, default=3, help="how often to measure each rate")
    parser.add_argument(
        "--port", type=int, default=7490, help="also takes the next three, and PORT+1000"
    )
    arguments = parser.parse_args()
    if "undo" in arguments.steps and "apply" not in arguments.steps:
        parser.error("undo needs the journal of apply")

    # Stop the servers on SIGTERM too, as on Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")
    with tempfile.TemporaryDirectory(prefix="aclbridge-bench-") as directory:
        here, port = Path(directory), arguments.port
        if arguments.part in (None, "memory"):
            memory.measure(here, port + 1, arguments.sizes, arguments.steps)
            if "copy" in arguments.steps:
                large.measure(here, port + 1, arguments.gib)
        if arguments.part in (None, "copy"):
            counts = {4 << 10: arguments.objects, 64 << 20: arguments.large}
            beside_rclone.measure(here, port, counts, arguments.rounds)
        if arguments.part in (None, "rate"):
            rate.measure(here, port, arguments.objects, arguments.rounds)
        if arguments.part in (None, "mirror"):
            sizes = mirror.Sizes(
                arguments.objects,
                arguments.large,
                max(arguments.sizes),
                arguments.rounds,
                arguments.seconds,
            )
            mirror.measure(here, port, arguments.rows, sizes)
    print(f"\nload average {os.getloadavg()[0]:.1f}")


main()
