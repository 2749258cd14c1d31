"""The Kubernetes Job's own arguments and config, run without a cluster."""

import subprocess
import tomllib
from pathlib import Path

from harness import EVERYONE, wait_until
from harness.gateway import binary
from harness.kubernetes import Workload, render
from harness.migration import own_keys


def test_the_shards_at_once_copy_every_object_and_end_with_the_move(
    launch, ceph, redis, bucket, tmp_path
):
    target = bucket.removesuffix("-1250000000")
    keys = [f"photo-{number:02}" for number in range(20)]
    for key in keys:
        ceph.main.put_object(Bucket=bucket, Key=key, Body=b"x", ACL="public-read")

    workload = Workload(render("migration", tmp_path).replace("photos-1250000000", bucket))
    stores = {"tencent": launch.store("cos"), "ceph": ceph}
    urls = {"tencent": f"http://cos-store.localhost:{stores['tencent'].port}", "ceph": ceph.url}
    config = tomllib.loads(workload.config)
    workload.config = workload.config.replace(config["coordination"]["redis"], redis.url)
    for name, cloud in config["clouds"].items():
        workload.config = workload.config.replace(cloud["endpoint"], urls[name])
        old, new = config["accounts"]["media"][name]["id"], stores[name].identity("main").id
        workload.config = workload.config.replace(f'id = "{old}"', f'id = "{new}"')
    arguments = workload.mount_under(tmp_path)
    secrets = Path(f"{tmp_path}{workload.mounts['keys']}")
    for prefix, store in zip(("cos", "ceph"), stores.values(), strict=True):
        (secrets / f"{prefix}-access-key").write_text(store.identity("main").access_key)
        (secrets / f"{prefix}-secret-key").write_text(store.identity("main").secret_key)

    count = workload.spec["completions"]
    assert f"--shard=$(SHARD)/{count}" in arguments and workload.spec["parallelism"] == count
    job = [it for it in arguments[2:] if not it.startswith("--shard")]

    def run(step):
        return subprocess.run([binary(), "migrate", step, *job], capture_output=True, text=True)

    shards = [
        subprocess.Popen([binary(), *(it.replace("$(SHARD)", str(index)) for it in arguments)])
        for index in range(count)
    ]
    try:
        wait_until(lambda: "It is safe to switch" in run("status").stdout)
        assert own_keys(ceph, target) == keys
        assert all(ceph.readers(target, key) == EVERYONE for key in keys)
        for step in ("cut-over", "finish"):
            assert (done := run(step)).returncode == 0, done.stdout + done.stderr
        assert [shard.wait(60) for shard in shards] == [0] * count
    finally:
        for shard in shards:
            shard.kill()
        ceph.purge(target)
