"""Each SDK in its mode for a custom domain, where each signs something else for the bucket."""

import pytest
from qcloud_cos import CosConfig, CosS3Client

from clients import PYTHON
from harness import CLOUDS, EVERYONE, OWNER_ONLY, fetch, sdks

DOMAIN = "img.example.localhost"
KEY = "目录/a b+c.png"


def sdk_on_domain(dialect, port, bucket, options):
    cloud, host = CLOUDS[dialect], f"{DOMAIN}:{port}"
    identity = cloud.identity("main")
    if dialect == "cos":
        keys = {"SecretId": identity.access_key, "SecretKey": identity.secret_key}
        return CosS3Client(CosConfig(Region=cloud.region, Scheme="http", Domain=host, **keys))
    if dialect == "obs":
        return sdks.obs_client(host, identity, is_cname=True, **options)
    if dialect == "ks3":
        return sdks.ks3_client(DOMAIN, port, identity, domain_mode=True).get_bucket(bucket)
    return sdks.oss_client(host, identity, cloud.region, bucket, is_cname=True, **options)


@pytest.mark.parametrize(
    ("dialect", "options"),
    [("cos", {}), ("obs", {}), ("ks3", {}), ("oss", {}), ("oss", {"v4": True})],
)
def test_an_sdk_works_on_a_custom_domain(launch, ceph, bucket, dialect, options):
    extra = f'[clouds.{dialect}.custom_domains]\n"{DOMAIN}" = "{bucket}"'
    gateway = launch.gateway(extra=extra)
    client = PYTHON[dialect](gateway, bucket)
    client.sdk = sdk_on_domain(dialect, gateway.port, bucket, options)

    client.put(KEY, b"data")
    assert (client.get(KEY), client.list()["keys"]) == (b"data", [KEY])
    assert ceph.readers(bucket, KEY) == OWNER_ONLY
    link = client.presign("GET", KEY, 300)
    if dialect == "ks3":
        # Its links have the bucket before the domain, whatever the mode.
        link = link.replace(f"//{bucket}.", "//")
    assert link.startswith(f"http://{DOMAIN}:")
    assert fetch("GET", link).body == b"data"

    client.set_acl(KEY, {"canned": "public-read"})
    assert ceph.readers(bucket, KEY) == EVERYONE
    assert fetch("GET", link.partition("?")[0]).body == b"data"
