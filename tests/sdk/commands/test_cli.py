"""`demo` under the real SDKs, and `check --probe` and `translate` against real Ceph."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from harness import Identity, refusal
from harness.gateway import binary
from harness.network import free_port
from harness.sdks import boto3_client

# The snippet runs in a process of its own, which must stay on loopback too.
GUARD = "from harness.network import stay_on_loopback\nstay_on_loopback()\n"


@pytest.fixture
def demo(tmp_path):
    """All that a running demo has printed so far."""
    command = [binary(), "demo"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            shown = ""
            while "Serving until" not in shown:
                line = process.stdout.readline()
                assert line, shown
                shown += line
            yield shown
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


def test_the_printed_snippet_runs_as_pasted_and_again(demo, tmp_path):
    snippet = re.search(r"^python3 - <<'EOF'\n.*?^EOF\n", demo, re.M | re.S)[0]
    (tmp_path / "sitecustomize.py").write_text(GUARD)
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": f"{tmp_path}{os.pathsep}{Path(__file__).parents[1]}",
    }
    for _ in range(2):
        ran = subprocess.run(["sh"], input=snippet, env=env, capture_output=True, text=True)
        assert (ran.returncode, ran.stderr) == (0, "")
        assert ran.stdout == "before: HTTP Error 403: Forbidden\nafter:  b'hello'\n"


def test_the_demos_store_keeps_objects_and_enforces_their_acls(demo):
    url = re.search(r"http://127\.0\.0\.1:\d+", demo)[0]
    owner = boto3_client(url, Identity("", "KS3DEMO", "demo-secret"))
    anyone = boto3_client(url, None)
    note = {"Bucket": "notes", "Key": "a b/中+.txt"}

    owner.create_bucket(Bucket="notes")
    owner.put_object(Body=b"text", Metadata={"by": "me"}, **note)
    assert owner.head_object(**note)["Metadata"] == {"by": "me"}
    assert refusal(anyone.get_object, **note).status == 403
    owner.put_object_acl(ACL="public-read", **note)
    assert anyone.get_object(**note)["Body"].read() == b"text"
    assert refusal(anyone.delete_object, **note).status == 403
    assert refusal(anyone.list_objects, Bucket="notes").status == 403

    assert [it["Key"] for it in owner.list_objects_v2(Bucket="notes")["Contents"]] == [note["Key"]]
    assert owner.list_objects(Bucket="notes", Delimiter="/")["CommonPrefixes"] == [
        {"Prefix": "a b/"}
    ]
    assert [it["Name"] for it in owner.list_buckets()["Buckets"]] == ["notes", "photos"]
    copy = refusal(owner.copy_object, Bucket="notes", Key="copy", CopySource=note)
    assert copy.code == "NotImplemented"

    assert refusal(owner.delete_bucket, Bucket="notes").code == "BucketNotEmpty"
    owner.delete_object(**note)
    assert refusal(owner.get_object, **note).code == "NoSuchKey"
    owner.delete_bucket(Bucket="notes")


def test_the_demos_store_has_a_bounded_size(demo):
    url = re.search(r"http://127\.0\.0\.1:\d+", demo)[0]
    owner = boto3_client(url, Identity("", "KS3DEMO", "demo-secret"))

    def put(key, size):
        owner.put_object(Bucket="photos", Key=key, Body=bytes(size))

    assert refusal(put, "large", (8 << 20) + 1).code == "EntityTooLarge"
    for index in range(7):
        put(str(index), 8 << 20)
    assert refusal(put, "last", 8 << 20).code == "QuotaExceeded"


def test_a_probe_finds_working_keys_and_a_blocked_bucket(ceph, launch, bucket):
    gateway = launch.gateway(
        callers=["s3"], routes=[{"from": "s3", "to": "ceph", "bucket": bucket}]
    )
    probed = gateway.run("check", "--probe")
    assert probed.returncode == 0, probed.stdout
    assert probed.stdout.count("the key works") == 3
    assert 'hint     the store looks like Ceph: set profile = "ceph"' in probed.stdout

    block = {"BlockPublicAcls": True}
    ceph.main.put_public_access_block(Bucket=bucket, PublicAccessBlockConfiguration=block)
    probed = gateway.run("check", "--probe")
    assert probed.returncode == 1
    assert f"main, bucket {bucket}: Block Public Access has BlockPublicAcls on" in probed.stdout


@pytest.mark.parametrize(
    ("profile", "server", "status", "advice"),
    [("ceph", None, 0, None), ("aws", None, 1, "ceph"), (None, "AmazonS3", 0, "aws")],
)
def test_a_probe_compares_the_profile_with_the_store(
    launch, recorder, profile, server, status, advice
):
    def name_server(call):
        if server:
            call.reply.headers["Server"] = server

    def set_profile(config):
        config["clouds"]["ceph"] |= {"profile": profile} if profile else {}

    recorder.after = name_server
    routes = [{"from": "s3", "to": "ceph", "bucket": "absent"}]
    gateway = launch.gateway(recorder, callers=["s3"], routes=routes, edit=set_profile)
    probed = gateway.run("check", "--probe")
    assert probed.returncode == status
    assert re.findall(r'set profile = "(\w+)"', probed.stdout) == ([advice] if advice else [])


def test_a_probe_finds_block_public_access_on_oss(launch, bucket):
    gateway = launch.chain(
        "oss", record=True, callers=["cos"], edit=lambda it: it["routes"][0].update(bucket=bucket)
    )
    on = b"<PublicAccessBlockConfiguration><BlockPublicAccess>true</BlockPublicAccess>"
    blocked = gateway.recorder.reply(200, on + b"</PublicAccessBlockConfiguration>")
    gateway.recorder.before = lambda call: blocked if "publicAccessBlock" in call.query else None
    probed = gateway.run("check", "--probe")
    assert probed.returncode == 1
    assert "BlockPublicAccess on" in " ".join(probed.stdout.split())


def test_a_probe_tries_redis(launch):
    extra = f'[coordination]\nredis = "redis://:hidden@127.0.0.1:{free_port()}"'
    probed = launch.gateway(extra=extra).run("check", "--probe")
    assert (probed.returncode, "Probing Redis\n  PROBLEM" in probed.stdout) == (1, True)
    assert "hidden" not in probed.stdout and "no [coordination]" not in probed.stdout


def test_a_probe_finds_a_wrong_secret_a_wrong_id_and_a_store_that_is_down(launch):
    def spoil(config):
        config["accounts"]["main"]["ceph"]["secret_key"] = "not-the-secret"
        config["accounts"]["alt"]["ceph"]["id"] = "someone"

    probed = launch.gateway(edit=spoil).run("check", "--probe")
    assert probed.returncode == 1
    assert "main: SignatureDoesNotMatch" in probed.stdout
    assert 'alt: the key belongs to the id "alt"' in probed.stdout
    assert "not-the-secret" not in probed.stdout + probed.stderr

    def move(config):
        config["clouds"]["ceph"]["endpoint"] = f"http://127.0.0.1:{free_port()}"

    probed = launch.gateway(edit=move).run("check", "--probe")
    assert probed.returncode == 1
    assert "The probe found 1 problem." in probed.stdout


@pytest.mark.parametrize("enforce_with", ["acl", "acl-and-policy", "policy"])
def test_translate_shows_the_calls_that_the_gateway_makes(launch, recorder, bucket, enforce_with):
    gateway = launch.gateway(recorder, enforce_with=enforce_with, on_loss="narrow")
    main, alt = gateway.identity("main"), gateway.identity("alt")
    request = (
        f'PUT /{bucket}?acl\nx-cos-acl: public-read\nx-cos-grant-write: id="{alt.id}"\n'
        f"Authorization: q-ak={main.access_key}\n"
    )
    shown = gateway.run("translate", "--from=cos", "--to=ceph", "--json", input=request)
    expected = [
        (call["method"], call["target"], call["body"])
        for call in json.loads(shown.stdout)["requests"]
    ]

    # The first reply tells the gateway which store this is.
    gateway.cos().head_bucket(Bucket=bucket)
    recorder.reset()
    gateway.cos().put_bucket_acl(Bucket=bucket, ACL="public-read", GrantWrite=f'id="{alt.id}"')
    made = [(call.method, call.target, call.body.decode()) for call in recorder.calls]
    assert made == expected
