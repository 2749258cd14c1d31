"""The Kubernetes Job's own arguments and config, run without a cluster."""

import subprocess
import tomllib
from pathlib import Path

from harness import EVERYONE
from harness.gateway import binary
from harness.kubernetes import Workload, render


def test_the_shards_at_once_make_the_bucket_and_copy_every_object(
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
    assert f"--shard=$(SHARD)/{count}" in arguments
    try:
        shards = [
            subprocess.Popen([binary(), *(it.replace("$(SHARD)", str(index)) for it in arguments)])
            for index in range(count)
        ]
        assert [shard.wait() for shard in shards] == [0] * count
        assert ceph.keys(target) == keys
        assert all(ceph.readers(target, key) == EVERYONE for key in keys)
    finally:
        ceph.purge(target)
    assert len(list(Path(f"{tmp_path}{workload.mounts['journals']}").iterdir())) == count
