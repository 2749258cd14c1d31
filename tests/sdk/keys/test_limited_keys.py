"""Temporary keys in the storage SDKs and in browsers, and the rules of a bucket."""

import base64
import json
import time
import tomllib
from dataclasses import asdict
from pathlib import Path

import boto3
import oss2
import pytest
from botocore.config import Config

from harness import CLOUDS, EVERYONE, Recorder, checked, fetch, refusal, sdks
from harness import token_clients as ask
from harness.browser import run_in_browser
from harness.forms import Form, sha1_mac
from harness.token_clients import policy_for, user_of, with_token_services

pytest_plugins = ["harness.migration"]

SUITE = Path(__file__).parents[1]
BUNDLES = {
    "cos": "cos-js-sdk-v5/dist/cos-js-sdk-v5.min.js",
    "oss": "ali-oss/dist/aliyun-oss-sdk.min.js",
}


def keys_for(gateway, dialect, bucket):
    """Keys for all that is under up/. Those of COS and OBS have no role, and so may delete."""
    client = {"cos": ask.qcloud_python_sts, "oss": ask.alibabacloud, "obs": ask.huaweicloud}
    identity, policy = CLOUDS[dialect].identity("main"), policy_for(dialect, bucket, "up/")
    return client.get(dialect, ask.boto3)(gateway, identity, policy)


def s3_client(gateway, keys):
    return boto3.Session(keys.access_key, keys.secret_key, keys.token, "us-east-1").client(
        "s3", endpoint_url=f"http://{gateway.host('s3')}", config=Config(signature_version="s3v4")
    )


def cos_client(gateway, keys):
    return sdks.cos_client(gateway.host("cos"), keys, "ap-beijing", Token=keys.token)


def oss_client(gateway, keys, bucket, version="v1"):
    auth = oss2.StsAuth(keys.access_key, keys.secret_key, keys.token, version)
    return oss2.Bucket(auth, f"http://{gateway.host('oss')}", bucket, region="cn-hangzhou")


@pytest.mark.parametrize("dialect", BUNDLES)
def test_a_page_uploads_with_the_keys_of_its_server(gateway, ceph, bucket, tmp_path, dialect):
    rule = {"AllowedOrigins": ["*"], "AllowedHeaders": ["*"], "ExposeHeaders": ["ETag"]}
    rule["AllowedMethods"] = ["GET", "HEAD", "PUT", "POST"]
    ceph.main.put_bucket_cors(Bucket=bucket, CORSConfiguration={"CORSRules": [rule]})
    settings = {"host": gateway.host(dialect), "region": CLOUDS[dialect].region, "bucket": bucket}
    settings |= asdict(keys_for(gateway, dialect, bucket))
    page = SUITE / f"browser/{dialect}_temporary.js"

    seen = run_in_browser(
        [SUITE / "node/node_modules" / BUNDLES[dialect], page], settings, tmp_path
    )
    assert seen == {"linked": 3 << 20, "outside": "AccessDenied"}
    assert ceph.keys(bucket) == ["up/large", "up/目录 a+b.txt"]


@pytest.mark.parametrize("signer", ["cos", "oss v1", "oss v4", "obs", "s3"])
def test_a_presigned_url_has_the_limits_of_its_keys(gateway, ceph, bucket, signer):
    dialect, _, version = signer.partition(" ")
    keys = keys_for(gateway, dialect, bucket)

    def link(key):
        if dialect == "cos":
            url = cos_client(gateway, keys).get_presigned_url(bucket, key, "GET")
            return f"{url}&x-cos-security-token={keys.token}"
        if dialect == "oss":
            return oss_client(gateway, keys, bucket, version).sign_url("GET", key, 60)
        if dialect == "obs":
            client = sdks.obs_client(gateway.host("obs"), keys, security_token=keys.token)
            return client.createSignedUrl("GET", bucket, key).signedUrl
        where = {"Bucket": bucket, "Key": key}
        return s3_client(gateway, keys).generate_presigned_url("get_object", where)

    for key, status in [("up/a", 200), ("a", 403)]:
        ceph.main.put_object(Bucket=bucket, Key=key, Body=b"data")
        assert fetch("GET", link(key)).status == status


@pytest.mark.parametrize("dialect", ["cos", "oss", "obs", "s3"])
def test_a_forms_key_is_judged(gateway, ceph, bucket, dialect):
    keys = keys_for(gateway, dialect, bucket)

    def fields(key):
        if dialect == "s3":
            return s3_client(gateway, keys).generate_presigned_post(bucket, key)["fields"]
        if dialect == "cos":
            signature = cos_client(gateway, keys).get_auth("POST", bucket, "/")
            return {"key": key, "Signature": signature, "x-cos-security-token": keys.token}
        expiration = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 600))
        document = {"expiration": expiration, "conditions": [{"bucket": bucket}, {"key": key}]}
        policy = base64.b64encode(json.dumps(document).encode()).decode()
        return {
            "key": key,
            "policy": policy,
            "Signature": base64.b64encode(sha1_mac(keys.secret_key, policy)).decode(),
            "OSSAccessKeyId" if dialect == "oss" else "AccessKeyId": keys.access_key,
            f"x-{dialect}-security-token": keys.token,
        }

    form = Form(gateway, bucket, dialect)
    assert [form.post(fields(key)).status for key in ("up/a", "a")] == [204, 403]
    assert ceph.keys(bucket) == ["up/a"]


def test_each_key_of_a_batch_is_judged(gateway, ceph, bucket):
    for key in ("up/a", "a<b"):
        ceph.main.put_object(Bucket=bucket, Key=key, Body=b"data")
    client = cos_client(gateway, keys_for(gateway, "cos", bucket))
    result = client.delete_objects(bucket, {"Object": [{"Key": "up/a"}, {"Key": "a<b"}]})
    assert [(it["Key"], it["Code"]) for it in result["Error"]] == [("a<b", "AccessDenied")]
    assert refusal(client.delete_objects, bucket, {"Object": [{"Key": "a<b"}]}).status == 403
    assert ceph.keys(bucket) == ["a<b"]


def test_an_upload_id_does_not_lead_to_another_key(gateway, ceph, bucket):
    owner = gateway.oss(bucket)
    upload = owner.init_multipart_upload("secret").upload_id
    parts = [oss2.models.PartInfo(1, owner.upload_part("secret", upload, 1, b"s" * 200_000).etag)]
    limited = oss_client(gateway, keys_for(gateway, "oss", bucket), bucket)
    assert refusal(limited.list_parts, "secret", upload).status == 403
    assert refusal(limited.list_parts, "up/a", upload).status == 404
    assert refusal(limited.complete_multipart_upload, "up/a", upload, parts).status in (400, 404)
    assert refusal(limited.abort_multipart_upload, "up/a", upload).status == 404
    owner.complete_multipart_upload("secret", upload, parts)
    assert ceph.read(bucket, "secret") == b"s" * 200_000


@pytest.mark.parametrize("mode", ["acl-and-policy", "policy"])
def test_the_gateways_own_calls_need_no_action(launch, ceph, bucket, mode):
    gateway = launch.gateway(enforce_with=mode, edit=with_token_services)
    gateway.cos().put_bucket_acl(bucket, ACL="public-read")
    policy = policy_for("cos", bucket, "up/", ["PutObject"])
    keys = ask.qcloud_python_sts(gateway, CLOUDS["cos"].identity("main"), policy)
    client = cos_client(gateway, keys)
    client.put_object(bucket, b"data", "up/a")
    assert ceph.readers(bucket, "up/a") == EVERYONE
    client.put_object(bucket, b"data", "up/b", ACL="private")
    assert client.get_object(bucket, "up/a")["Body"].get_raw_stream().read() == b"data"
    assert refusal(client.get_object, bucket, "up/b").status == 403
    assert refusal(client.put_object, bucket, b"", "up/b", ACL="public-read").status == 403
    assert refusal(client.put_object_acl, bucket, "up/b", ACL="public-read").status == 403
    assert ceph.readers(bucket, "up/b") == {"main"}


def test_a_user_has_its_own_keys_and_only_its_policy(gateway, ceph, bucket):
    ceph.main.put_object(Bucket=bucket, Key="a", Body=b"data")
    reader = sdks.obs_client(gateway.host("obs"), user_of("obs"))
    assert checked(reader.getObject, bucket, "a", loadStreamInMemory=True).body.buffer == b"data"
    assert refusal(reader.putContent, bucket, "a", "other").status == 403
    assert refusal(reader.listBuckets).status == 403


def test_a_buckets_rules_hold_on_links_and_custom_domains(launch, recorder, ceph, bucket, tmp_path):
    outside = {"NotIpAddress": {"acs:SourceIp": "192.0.2.0/24"}}
    policy = policy_for("oss", bucket, "office/", effect="Deny", Principal=["*"], Condition=outside)
    text = json.dumps(policy, indent=2).replace("\n", "\r\n")
    (tmp_path / "policy.json").write_bytes(text.encode("utf-16"))

    def edit(config):
        rules = {"policy": {"file": str(tmp_path / "policy.json")}, "referers": ["*.example.com"]}
        config["buckets"] = [{"cloud": "oss", "name": bucket} | rules]
        config["clouds"]["oss"]["custom_domains"] = {'"img.localhost"': bucket}
        config["trusted_proxies"] = ["127.0.0.1"]

    gateway = launch.gateway(recorder, edit=edit)
    for key in ("a", "office/a"):
        ceph.main.put_object(Bucket=bucket, Key=key, Body=b"data", ACL="public-read")
    site, page = f"http://img.localhost:{gateway.port}", {"Referer": "https://www.example.com/"}
    link = gateway.oss(bucket).sign_url("GET", "a", 60)
    for url, headers in [(f"{site}/a", {}), (link, {}), (f"{site}/office/a", page)]:
        assert fetch("GET", url, headers=headers).status == 403
    assert refusal(gateway.oss(bucket).copy_object, bucket, "office/a", "b").status == 403
    assert recorder.calls == []

    office = page | {"X-Forwarded-For": "192.0.2.1"}
    for url, headers in [(f"{site}/a", page), (link, page), (f"{site}/office/a", office)]:
        assert fetch("GET", url, headers=headers).body == b"data"
    assert gateway.oss(bucket).get_object("a").read() == b"data"


REFERERS = {
    "cos": """<Status>Enabled</Status><RefererType>White-List</RefererType>
        <DomainList><Domain>*.example.com</Domain></DomainList>""",
    "oss": """<AllowEmptyReferer>false</AllowEmptyReferer>
        <RefererList><Referer>https://*.example.com</Referer></RefererList>""",
}


@pytest.mark.parametrize("dialect", REFERERS)
def test_the_entry_that_plan_prints_enforces_the_sources_rules(migration, launch, dialect):
    m = migration(dialect)
    policy = policy_for(dialect, m.bucket, "it's/", effect="Deny", Principal="*")
    settings = {
        "policy": json.dumps(policy),
        "referer": f"<RefererConfiguration>{REFERERS[dialect]}</RefererConfiguration>",
    }

    def answer(call):
        found = [text for name, text in settings.items() if name in call.query]
        return Recorder.reply(200, found[0].encode()) if found else None

    m.source_calls.before = answer
    [fix] = [it["cure"] for it in m.report("plan", status=1).on("not-carried") if it["cure"]]
    [entry] = tomllib.loads(fix.partition("\n")[2])["buckets"]
    assert (entry["cloud"], entry["name"]) == ("old", m.bucket)

    gateway = launch.gateway(edit=lambda it: it.update(buckets=[entry | {"cloud": dialect}]))

    def get(key, site):
        headers = {"Referer": f"https://www.{site}/"}
        return gateway.send(dialect, "GET", m.bucket, key, account=None, headers=headers)

    assert "Referer policy" in get("a", "example.org").message
    assert "the bucket's policy" in get("it's/a", "example.com").message
    assert "policy" not in get("a", "example.com").message
