"""Which bucket a Host stands for: custom domains, unknown hosts, and the region in a domain."""

import oss2
import pytest
from obs import ObsClient
from qcloud_cos import CosConfig, CosS3Client

from harness import CLOUDS, OWNER_ONLY, checked, fetch


def test_sdks_and_links_reach_a_bucket_by_its_own_domain(launch, ceph, bucket):
    def edit(config):
        config["unknown_hosts"] = "refuse"
        for name in ("cos", "obs", "oss"):
            config["clouds"][name]["custom_domains"] = {f'"Img.{name}.example"': bucket}

    gateway = launch.gateway(edit=edit)
    host = {name: f"img.{name}.example:{gateway.port}" for name in ("cos", "obs", "oss")}
    keys = {name: CLOUDS[name].identity("main") for name in host}
    keys = {name: (it.access_key, it.secret_key) for name, it in keys.items()}

    for key, auth in [("v1", oss2.Auth), ("v4", oss2.AuthV4)]:
        oss = oss2.Bucket(
            auth(*keys["oss"]), f"http://{host['oss']}", bucket, is_cname=True, region="cn-hangzhou"
        )
        oss.put_object(f"oss/{key}", b"oss")
        assert fetch("GET", oss.sign_url("GET", f"oss/{key}", 60)).body == b"oss"

    obs = ObsClient(*keys["obs"], server=f"http://{host['obs']}", is_cname=True, max_retry_count=0)
    checked(obs.putContent, bucket, "obs/a", "obs")
    assert fetch("GET", obs.createSignedUrl("GET", bucket, "obs/a")["signedUrl"]).body == b"obs"

    secret_id, secret_key = keys["cos"]
    config = CosConfig(SecretId=secret_id, SecretKey=secret_key, Scheme="http", Domain=host["cos"])
    CosS3Client(config, retry=0).put_object(bucket, b"cos", "cos/a", ACL="public-read")
    assert fetch("GET", f"http://{host['cos']}/cos/a").body == b"cos"
    source = {"x-cos-copy-source": "img.cos.example/cos/a"}
    assert gateway.send("cos", "PUT", bucket, "cos/b", headers=source).status == 200

    assert ceph.keys(bucket) == ["cos/a", "cos/b", "obs/a", "oss/v1", "oss/v4"]
    assert fetch("GET", f"http://{host['oss']}/oss/v1").status == 403
    assert ceph.readers(bucket, "oss/v1") == OWNER_ONLY
    assert fetch("GET", f"http://www.{host['cos']}/cos/a").code == "InvalidHost"


@pytest.mark.parametrize("mode", [None, "path-style", "refuse"])
def test_a_host_that_is_no_clouds(launch, ceph, bucket, mode):
    ceph.main.put_bucket_acl(Bucket=bucket, ACL="public-read-write")
    settings = {"unknown_hosts": mode} if mode else {}
    gateway = launch.gateway(callers=["s3"], edit=lambda config: config.update(settings))

    def put(host, target):
        return fetch("PUT", f"{gateway.url}/{target}", b"data", {"Host": host})

    for host in ["127.0.0.1:80", "[::1]:8080", "[::ffff:127.0.0.1]", "gateway", "localhost.:1"]:
        assert put(host, f"{bucket}/plain").status == 200, host
        assert "domains" not in put(host, "missing/a.txt").message

    unknown = "first.gw.example.test"
    reply = put(unknown, f"{bucket}/a.txt")
    assert reply.status == (400 if mode == "refuse" else 200)
    assert ceph.keys(bucket) == (["plain"] if mode == "refuse" else ["a.txt", "plain"])
    message = put(unknown, "missing/a.txt").message
    assert unknown in message and "`domains`" in message


@pytest.mark.parametrize(
    "dialect, domain, location",
    [
        ("oss", "oss-cn-shanghai-internal.aliyuncs.com", "oss-cn-shanghai"),
        ("cos", "cos.ap-chengdu.myqcloud.com", "ap-chengdu"),
        ("obs", "obs.cn-east-3.myhuaweicloud.com", "cn-east-3"),
        ("jd", "s3.cn-south-1.jdcloud-oss.com", "cn-south-1"),
    ],
)
def test_without_a_region_the_location_is_the_one_in_the_domain(
    launch, bucket, dialect, domain, location
):
    def edit(config):
        config["clouds"][dialect]["domains"] = [CLOUDS[dialect].domain, domain]

    gateway = launch.gateway(callers=[dialect], edit=edit)
    reply = gateway.send(dialect, "GET", bucket, query={"location": ""})
    assert f">{location}<".encode() in reply.body
