"""The vendors' SDKs for web pages, in Chromium, and COS's for WeChat."""

import hashlib
import json
import subprocess
from dataclasses import asdict
from pathlib import Path

import pytest
from urllib3 import encode_multipart_formdata

from harness import CLOUDS, EVERYONE, OWNER_ONLY, fetch
from harness.browser import run_in_browser

pytestmark = pytest.mark.slow

SUITE = Path(__file__).parents[1]
KEY = "目录/a b+c.txt"
BUNDLES = {
    "cos": "cos-js-sdk-v5/dist/cos-js-sdk-v5.min.js",
    "obs": "esdk-obs-browserjs/dist/@cloud/esdk-obs-browserjs.3.25.6.min.js",
}


@pytest.mark.parametrize("dialect", BUNDLES)
def test_a_page_uploads_reads_and_sees_errors(gateway, ceph, bucket, tmp_path, dialect):
    rule = {
        "AllowedOrigins": ["*"],
        "AllowedHeaders": ["*"],
        "ExposeHeaders": ["ETag", "x-obs-api"],
    }
    rule["AllowedMethods"] = ["GET", "HEAD", "PUT", "POST", "DELETE"]
    ceph.main.put_bucket_cors(Bucket=bucket, CORSConfiguration={"CORSRules": [rule]})
    cloud = CLOUDS[dialect]
    settings = {"host": gateway.host(dialect), "region": cloud.region, "bucket": bucket}
    scripts = [SUITE / "node/node_modules" / BUNDLES[dialect], SUITE / f"browser/{dialect}.js"]

    assert run_in_browser(scripts, settings | asdict(cloud.identity("main")), tmp_path) == {
        "etag": f'"{hashlib.md5(b"data").hexdigest()}"',
        "text": "data",
        "keys": ["large", KEY],
        "linked": 3 << 20,
        "missing": "NoSuchKey",
        "refused": 400,
    }
    assert ceph.read(bucket, "large") == b"\7" * (3 << 20)
    assert [ceph.readers(bucket, key) for key in (KEY, "large")] == [EVERYONE, OWNER_ONLY]


def wechat_upload(gateway, bucket, **parameters):
    """The `url`, `header` and `formData` that the SDK hands to `wx.uploadFile`."""
    identity = CLOUDS["cos"].identity("main")
    options = {"SecretId": identity.access_key, "SecretKey": identity.secret_key}
    options |= {"Domain": f"http://{{Bucket}}.{gateway.host('cos')}"}
    parameters |= {"Bucket": bucket, "Region": CLOUDS["cos"].region, "Key": KEY}
    command = ["node", SUITE / "node/wechat.js", json.dumps([options, parameters])]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def post(upload, data=b"picture", **added):
    fields = {name: str(value) for name, value in upload["formData"].items()} | added
    body, content_type = encode_multipart_formdata(fields | {"file": ("photo.png", data)})
    return fetch("POST", upload["url"], body, upload["header"] | {"Content-Type": content_type})


def test_wechat_posts_a_form_with_no_policy(gateway, ceph, bucket):
    upload = wechat_upload(gateway, bucket)
    assert "policy" not in upload["formData"]
    assert post(upload, acl="public-read").status == 403
    assert ceph.keys(bucket) == []
    assert post(upload).status == 200
    assert (ceph.read(bucket, KEY), ceph.readers(bucket, KEY)) == (b"picture", OWNER_ONLY)


def test_what_wechat_signed_applies_and_cannot_be_changed(gateway, ceph, bucket):
    grant = f'id="{CLOUDS["cos"].identity("alt").id}"'
    signed = {"ACL": "private", "GrantRead": grant, "ContentType": "image/webp"}
    upload = wechat_upload(gateway, bucket, ForbidOverwrite="true", **signed)
    assert post(upload, acl="public-read").code == "SignatureDoesNotMatch"
    assert post(upload).status == 200
    assert post(upload, b"other").code == "FileAlreadyExists"
    assert (ceph.read(bucket, KEY), ceph.readers(bucket, KEY)) == (b"picture", {"main", "alt"})
    assert ceph.main.head_object(Bucket=bucket, Key=KEY)["ContentType"] == "image/webp"
