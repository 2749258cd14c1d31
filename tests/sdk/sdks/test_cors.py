"""CORS rules are judged as the caller's vendor judges them, in Chromium."""

from pathlib import Path

import oss2
import pytest

from harness import CLOUDS
from harness.browser import run_in_browser

SUITE = Path(__file__).parents[1]
OSS_HEADERS = ["authorization", "content-type", "x-oss-*"]


def test_a_page_gets_the_first_rule_that_matches_all_of_its_request(
    gateway, ceph, bucket, tmp_path
):
    oss, rule = gateway.oss(bucket), oss2.models.CorsRule
    rules = [
        rule(allowed_origins=["*"], allowed_methods=["GET"]),
        rule(["http://app.localhost:*"], ["PUT"], OSS_HEADERS, expose_headers=["ETag"]),
    ]
    oss.put_bucket_cors(oss2.models.BucketCors(rules, response_vary=True))
    ceph.main.put_bucket_acl(Bucket=bucket, ACL="public-read-write")
    ceph.main.put_object(Bucket=bucket, Key="key", ACL="public-read", CacheControl="max-age=600")
    ceph.main.put_object(Bucket=bucket, Key="other", ACL="public-read")
    identity = CLOUDS["oss"].identity("main")
    client = {"accessKeyId": identity.access_key, "accessKeySecret": identity.secret_key}
    client |= {"bucket": bucket, "endpoint": f"http://{gateway.host('oss')}", "secure": False}
    settings = {"url": f"http://{bucket}.{gateway.host('oss')}/key", "oss": client}
    scripts = [
        SUITE / "node/node_modules/ali-oss/dist/aliyun-oss-sdk.min.js",
        SUITE / "browser/cors.js",
    ]

    assert run_in_browser(scripts, settings, tmp_path) == {
        "cached": 200,
        "put": 200,
        "otherHeader": None,
        "deleted": None,
        "anyWithCredentials": None,
        "slowClock": 200,
    }
    assert ceph.read(bucket, "late") == b"data"


@pytest.mark.parametrize("varies", [True, False])
def test_response_vary_reads_back(gateway, bucket, varies):
    oss, rules = gateway.oss(bucket), [oss2.models.CorsRule(["*"], ["GET"])]
    oss.put_bucket_cors(oss2.models.BucketCors(rules, response_vary=varies))
    assert bool(oss.get_bucket_cors().response_vary) == varies
    assert "ID" not in gateway.s3().get_bucket_cors(Bucket=bucket)["CORSRules"][0]
