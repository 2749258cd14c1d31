"""`copy` and rclone between two buckets of one Ceph, at one concurrency, in alternating rounds."""

import os
import random
import statistics
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from .command import ACCESS_KEY, CONCURRENCY, SECRET_KEY, ceph, migrate


def measure(directory: Path, port: int, counts: dict[int, int], rounds: int) -> None:
    """`counts` is how many objects to copy of each size."""
    print(f"\n{'':34}{'objects/s':>10}{'MiB/s':>8}{'x rclone':>10}{'range':>14}")
    with ceph(directory, port) as s3:
        for bucket in ("source", "target"):
            s3.create_bucket(Bucket=bucket)
        for size, count in counts.items():
            seconds = _compare(s3, directory, port, size, count, rounds)
            for name, times in seconds.items():
                rate = count / statistics.median(times)
                ratios = [them / us for them, us in zip(seconds["rclone"], times, strict=True)]
                print(
                    f"{f'{size >> 10:,} KiB, {name}':34}{rate:10,.1f}{rate * size / 2**20:8,.1f}"
                    f"{statistics.median(ratios):10.2f}{min(ratios):6.2f} to {max(ratios):.2f}",
                    flush=True,
                )


def _compare(
    s3: Any, directory: Path, port: int, size: int, count: int, rounds: int
) -> dict[str, list[float]]:
    body, keys = random.randbytes(size), [f"photos/{number:08}.jpg" for number in range(count)]

    def put(key: str) -> None:
        s3.put_object(Bucket="source", Key=key, Body=body, ACL="public-read")

    def empty(bucket: str) -> None:
        pages = s3.get_paginator("list_objects").paginate(Bucket=bucket)
        found = [{"Key": key} for key in pages.search("Contents[].Key")]
        if len(found) != count:
            raise SystemExit(f"{bucket} has {len(found)} objects, not {count}")
        for start in range(0, count, 1000):
            s3.delete_objects(Bucket=bucket, Delete={"Objects": found[start : start + 1000]})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(put, keys))
    copied = {"copied": count, "failed": 0}
    contenders: dict[str, Callable[[], object]] = {
        "rclone": lambda: rclone(port),
        "copy": lambda: migrate(directory, port, "copy", copied),
        "copy, bucket in use": lambda: migrate(directory, port, "copy", copied, live=True),
    }
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            start = time.monotonic()
            contender()
            seconds[name].append(time.monotonic() - start)
            empty("target")
            (directory / "source.journal").unlink(missing_ok=True)
    empty("source")
    return seconds


def rclone(port: int, suffix: str = "") -> None:
    """Two remotes, so that the data passes through rclone as it does between two stores."""
    settings = {
        "TYPE": "s3",
        "PROVIDER": "Ceph",
        "ENDPOINT": f"http://127.0.0.1:{port}",
        "ACCESS_KEY_ID": ACCESS_KEY,
        "SECRET_ACCESS_KEY": SECRET_KEY,
    }
    environment = {name: it for name, it in os.environ.items() if not name.startswith("AWS_")}
    environment |= {"RCLONE_CONFIG": os.devnull, "AWS_EC2_METADATA_DISABLED": "true"}
    for remote in ("OLD", "NEW"):
        environment |= {f"RCLONE_CONFIG_{remote}_{name}": it for name, it in settings.items()}
    options = [f"--transfers={CONCURRENCY}", f"--checkers={CONCURRENCY}", "--quiet"]
    command = ["rclone", "copy", f"old:source{suffix}", f"new:target{suffix}", *options]
    subprocess.run(command, env=environment, check=True)
