"""A bucket on a route with `moving_from`: its commands, and what each store ends up with."""

import json
import re
from urllib.request import urlopen

import pytest

from harness import EVERYONE, OWNER_ONLY, Recorder, fetch, refusal, wait_until
from harness.migration import own_keys, tags_of
from harness.network import free_port
from harness.redis_server import Redis

pytestmark = pytest.mark.slow
pytest_plugins = ["harness.migration"]

CORS = {"CORSRules": [{"AllowedOrigins": ["http://page"], "AllowedMethods": ["GET"]}]}


def contents(ceph, bucket):
    return {
        key: (ceph.read(bucket, key), tags_of(ceph.main, bucket, key))
        for key in own_keys(ceph, bucket)
    }


def assert_equal_stores(m):
    assert contents(m.old, m.bucket) == contents(m.new, m.bucket)
    assert m.old_access() == m.access()


def test_a_bucket_moves_there_and_back_and_there_again(mirror):
    m = mirror()
    m.new.main.delete_bucket(Bucket=m.bucket)
    s3, bucket = m.application(), {"Bucket": m.bucket}
    for key in ("kept", "closed", "replaced", "deleted"):
        s3.put_object(**bucket, Key=key, Body=b"old", ACL="public-read", Tagging="a=1")
    assert not m.target_calls.writes
    assert (m.status()["can_switch"], m.status()["next"]) == (False, "sync")
    assert "not been over every key" in m.run("cut-over", status=1).stdout

    m.source_calls.reset()
    assert "It is safe to switch" in m.run("sync", "--once").stdout
    assert not m.source_calls.writes
    s3.put_object(**bucket, Key="waiting", Body=b"old")
    assert m.report("verify").keys_on("left-alone") == ["waiting"]
    assert m.report("cut-over")["mirror"]["phase"] == "new"
    assert_equal_stores(m)

    m.source_calls.reset()
    s3.put_object_acl(**bucket, Key="closed", ACL="private")
    s3.put_object(**bucket, Key="replaced", Body=b"new")
    s3.delete_objects(**bucket, Delete={"Objects": [{"Key": "deleted"}]})
    assert s3.get_object(**bucket, Key="replaced")["Body"].read() == b"new"
    assert not m.source_calls.calls
    m.run("sync", "--once")
    assert m.old.readers(m.bucket, "closed") == OWNER_ONLY
    # Its new ACL has made the original look younger than the switch.
    s3.put_object(**bucket, Key="closed", Body=b"new")
    assert m.report("rollback")["mirror"]["phase"] == "old"
    assert_equal_stores(m)
    assert own_keys(m.old, m.bucket) == ["closed", "kept", "replaced", "waiting"]
    assert refusal(s3.get_bucket_tagging, **bucket).status == 404
    assert "run cut-over first" in m.run("finish", status=1).stdout

    with m.syncing() as sync:
        m.run("cut-over")
        m.run("cut-over")
        m.run("finish")
        assert sync.wait(60) == 0, m.sync_log
    assert "finished" in m.run("rollback", status=1).stdout
    m.source_calls.reset()
    s3.delete_objects(
        **bucket, Delete={"Objects": [{"Key": it} for it in contents(m.new, m.bucket)]}
    )
    s3.delete_bucket(**bucket)
    assert not m.new.has_bucket(m.bucket) and not m.source_calls.writes


def test_commands_refuse_the_other_kind_of_route(mirror, migration):
    m, plain = mirror(), migration()
    for step in ("copy", "apply", "undo"):
        assert "use sync" in m.run(step, status=2).stderr
    for step in ("sync", "status", "cut-over", "finish"):
        assert "moving_from" in plain.run(step, status=2).stderr
    assert "whole bucket" in m.run("cut-over", "--shard", "0/2", status=2).stderr

    config = m.gateway.config_path.read_text()
    for wrong, words in [
        (config.replace(m.redis.config, ""), "[coordination]"),
        (
            config.replace('moving_from = "old"', 'moving_from = "old"\nfallback = "old"'),
            "fallback",
        ),
    ]:
        m.gateway.config_path.write_text(wrong)
        assert words in m.run("status", status=2).stderr


def test_the_bucket_itself_follows_and_is_served_by_the_primary(mirror, new_name):
    m = mirror()
    s3, bucket = m.application(), {"Bucket": m.bucket}
    s3.put_bucket_tagging(**bucket, Tagging={"TagSet": [{"Key": "team", "Value": "a"}]})
    s3.put_object(**bucket, Key="source", Body=b"data", ACL="public-read")
    other = new_name()
    s3.create_bucket(Bucket=other)
    m.run("sync", "--once")
    s3.put_bucket_acl(**bucket, ACL="public-read")
    m.run("cut-over")
    assert m.new.listers(m.bucket) == EVERYONE
    assert s3.get_bucket_tagging(**bucket)["TagSet"] == [{"Key": "team", "Value": "a"}]

    s3.put_bucket_cors(**bucket, CORSConfiguration=CORS)
    s3.put_bucket_acl(**bucket, ACL="private")
    s3.delete_bucket_tagging(**bucket)
    url = f"http://old.localhost:{m.gateway.port}/{m.bucket}/missing"
    denied = fetch("GET", url, headers={"Origin": "http://page"})
    assert (denied.status, denied.headers["Access-Control-Allow-Origin"]) == (403, "http://page")

    # One bucket is on each store now.
    assert {m.bucket, other} <= {it["Name"] for it in s3.list_buckets()["Buckets"]}
    s3.copy_object(Bucket=other, Key="copy", CopySource=f"{m.bucket}/source")
    s3.copy_object(**bucket, Key="back", CopySource=f"{other}/copy")
    assert (m.old.read(other, "copy"), m.new.read(m.bucket, "back")) == (b"data", b"data")
    m.old.purge(other)

    m.run("rollback")
    assert m.old.listers(m.bucket) == OWNER_ONLY
    assert s3.get_bucket_cors(**bucket)["CORSRules"] == CORS["CORSRules"]
    assert refusal(s3.get_bucket_tagging, **bucket).status == 404


def test_a_grant_that_objects_inherit_waits_for_their_revocations(mirror):
    m = mirror(source="cos", enforce_with="acl-and-policy")
    cos = m.cos_application()
    for key in ("closed", "open"):
        cos.put_object(Bucket=m.bucket, Key=key, Body=b"data")
    m.run("sync", "--once")
    cos.put_object(Bucket=m.bucket, Key="closed", Body=b"data", ACL="private")
    cos.put_bucket_acl(Bucket=m.bucket, ACL="public-read")

    answers = []
    url = f"{m.new.url}/{m.bucket}/closed"
    m.target_calls.after = lambda call: call.writes and answers.append(fetch("GET", url).status)
    m.run("sync", "--once")
    assert set(answers) == {403} and m.readers("open") == EVERYONE


def test_a_write_past_the_gateway_blocks_a_switch_and_is_not_destroyed(mirror):
    m = mirror()
    for key in ("revoked", "contested"):
        m.original(key, ACL="public-read")
    m.run("sync", "--once")
    m.original("straight")
    m.old.main.put_object_acl(Bucket=m.bucket, Key="revoked", ACL="private")
    m.new.main.put_object(Bucket=m.bucket, Key="contested", Body=b"theirs")
    m.new.main.put_object(Bucket=m.bucket, Key="stray", Body=b"theirs")
    report = m.report("cut-over", status=1)
    assert report.keys_on("past-gateway") == ["contested", "revoked", "straight", "stray"]
    assert report["mirror"]["phase"] == "old"

    m.application().put_object(Bucket=m.bucket, Key="contested", Body=b"ours")
    report = m.report("sync", "--once", status=1)
    assert report.keys_on("settled") == ["revoked", "straight"]
    assert report.keys_on("past-gateway") == ["contested", "stray"]
    assert m.new.read(m.bucket, "contested") == b"theirs" and m.readers("revoked") == OWNER_ONLY
    m.new.main.delete_object(Bucket=m.bucket, Key="contested")
    m.run("sync", "--once", "--source-wins")
    m.run("cut-over")
    assert_equal_stores(m)

    # A client that never moved writes on the old store, and something deletes on the new one.
    m.original("contested", b"unmoved")
    m.new.main.delete_object(Bucket=m.bucket, Key="straight")
    m.application().delete_object(Bucket=m.bucket, Key="contested")
    m.run("sync", "--once", status=1)
    for step in ("rollback", "finish"):
        assert m.report(step, status=1).keys_on("past-gateway") == ["contested", "straight"]
    assert m.old.read(m.bucket, "contested") == b"unmoved" and m.old.read(m.bucket, "straight")
    m.run("finish", "--force")


@pytest.mark.parametrize("on_loss", ["refuse", "narrow"])
def test_access_that_the_follower_cannot_hold(mirror, on_loss):
    m = mirror(on_loss=on_loss, edit=lambda config: config["accounts"]["third"].pop("new"))
    s3, bucket = m.application(), {"Bucket": m.bucket}
    for key in ("changed", "replaced"):
        s3.put_object(**bucket, Key=key, Body=b"public", ACL="public-read")
    m.run("sync", "--once")
    grants = {"GrantFullControl": 'id="main"', "GrantRead": 'id="alt"'}
    s3.put_object_acl(**bucket, Key="changed", **grants)
    s3.put_object(**bucket, Key="replaced", Body=b"shared", **grants)
    blocks = on_loss == "refuse"
    report = m.report("sync", "--once", status=int(blocks))
    assert report.keys_on("refused" if blocks else "lost") == ["changed", "replaced"]
    assert m.readers("changed") == m.readers("replaced") == OWNER_ONLY
    m.run("cut-over", status=int(blocks))
    if not blocks:
        m.run("rollback")
        assert m.old.readers(m.bucket, "changed") == {"main", "alt"}


def test_nothing_is_copied_open_under_a_deny_that_does_not_move(mirror):
    m = mirror()
    s3 = m.application()
    m.run("sync", "--once")
    deny = {"Effect": "Deny", "Principal": {"AWS": "arn:aws:iam:::user/alt"}}
    deny |= {"Action": "s3:GetObject", "Resource": f"arn:aws:s3:::{m.bucket}/*"}
    policy = json.dumps({"Version": "2012-10-17", "Statement": [deny]})
    with m.syncing():
        wait_until(lambda: m.status()["is_syncing"])
        s3.put_bucket_policy(Bucket=m.bucket, Policy=policy)
        wait_until(lambda: m.status()["blocked_keys"] == 1)
        s3.put_object(Bucket=m.bucket, Key="key", ACL="public-read")
        wait_until(lambda: m.status()["blocked_keys"] == 2)
    assert m.report("cut-over", status=1).keys_on("deny") == ["key"]
    assert own_keys(m.new, m.bucket) == []
    m.run("cut-over", "--accept-deny")
    assert m.readers("key") == EVERYONE


def test_calls_that_the_new_store_would_refuse_are_counted_first(mirror):
    m = mirror(edit=lambda config: config["accounts"]["third"].pop("new"))
    s3, key = m.application(), {"Bucket": m.bucket, "Key": "key"}
    m.run("sync", "--once")
    for _ in range(2):
        s3.put_object(**key, GrantFullControl='id="main"', GrantRead='id="alt"')
    s3.put_object_acl(**key, ACL="public-read")
    m.application(user="alt").head_object(**key)
    assert refusal(m.application(user="alt").delete_object, **key).status == 403

    def counted():
        return {it["operation"]: it["calls"] for it in m.status()["refusals"]}

    wait_until(lambda: counted() == {"PutObject": 2, "HeadObject": 1})
    assert m.status()["next"] == "cut-over --accept-refusals"
    assert "would refuse 3" in m.run("cut-over", status=1).stdout
    m.run("cut-over", "--accept-refusals")
    assert refusal(m.application(user="alt").head_object, **key).status == 403


def test_a_denied_call_leaves_nothing(mirror):
    m = mirror()
    stranger, batch = m.application(user="alt"), {"Objects": [{"Key": "a"}, {"Key": "b"}]}

    def knock():
        assert refusal(stranger.put_object, Bucket=m.bucket, Key="a").status == 403
        assert refusal(stranger.get_object, Bucket=m.bucket, Key="a").status == 403
        assert refusal(stranger.put_bucket_acl, Bucket=m.bucket, ACL="public-read").status == 403

    knock()
    wait_until(lambda: not m.redis_keys())
    assert m.bucket not in urlopen(f"{m.gateway.admin_url}/metrics").read().decode()

    m.run("sync", "--once")
    knock()
    # Amazon answers a batch with 200, and denies each key.
    errors = "".join(f"<Error><Key>{key}</Key><Code>AccessDenied</Code></Error>" for key in "ab")
    result = Recorder.reply(200, f"<DeleteResult>{errors}</DeleteResult>".encode())
    m.source_calls.before = lambda call: result if "delete" in call.query else None
    assert len(stranger.delete_objects(Bucket=m.bucket, Delete=batch)["Errors"]) == 2
    wait_until(lambda: not any(key.endswith(":writers") for key in m.redis_keys()))
    assert m.status()["waiting_keys"] == 0


def test_an_appendable_object_stays_so(mirror):
    m = mirror()

    def append(position, body):
        query = {"append": "", "position": str(position)}
        reply = m.request("PUT", "log", query=query, body=body).send()
        assert reply.status == 200, reply.body

    append(0, b"one")
    m.run("sync", "--once")
    append(3, b"two")
    m.run("cut-over")
    append(6, b"three")
    m.run("rollback")
    append(11, b"four")
    assert m.old.read(m.bucket, "log") == b"onetwothreefour"


def test_the_follower_keeps_no_old_version_open(mirror):
    m = mirror()
    m.keep_versions(m.old)
    s3, key = m.application(), {"Bucket": m.bucket, "Key": "key"}
    s3.put_object(**key, Body=b"first", ACL="public-read")
    m.run("sync", "--once")
    first = m.new.main.head_object(**key)["VersionId"]
    s3.put_object_acl(**key, ACL="private")
    s3.put_object(**key, Body=b"second", ACL="public-read")
    m.run("sync", "--once")
    assert m.new.readers(m.bucket, "key", VersionId=first) == OWNER_ONLY
    assert m.readers("key") == EVERYONE
    assert m.report("status").says("not-carried", "old versions")


def test_sync_goes_on_where_it_was_killed_and_then_only_lists(mirror):
    m = mirror()
    keys = [f"key-{number:02}" for number in range(30)]
    for key in keys:
        m.original(key)

    def calls_on_objects():
        calls = m.source_calls.calls + m.target_calls.calls
        return {call.path.rpartition("/")[2] for call in calls} & set(keys)

    with m.syncing("--rate", "8", "--concurrency", "1"):
        wait_until(lambda: (m.status()["pass"] or {}).get("objects", 0) > 2)
    m.source_calls.reset()
    m.target_calls.reset()
    m.run("sync", "--once")
    assert not calls_on_objects() & set(keys[:2]) and own_keys(m.new, m.bucket) == keys

    m.source_calls.reset()
    m.target_calls.reset()
    m.run("sync", "--once")
    assert not calls_on_objects()


def test_status_and_metrics_show_phase_and_lag(mirror):
    m = mirror()
    m.run("sync", "--once")
    m.application().put_object(Bucket=m.bucket, Key="key")

    def metric(name, labels=""):
        text = urlopen(f"{m.gateway.admin_url}/metrics").read().decode()
        found = re.search(rf'aclbridge_mirror_{name}{{.*"{m.bucket}"{labels}}} (\d+)', text)
        return found and int(found[1])

    wait_until(lambda: metric("lag_seconds"))
    status = m.status()
    assert status["waiting_keys"] == 1 and status["lag_seconds"] >= 1
    assert metric("phase", ',phase="old"') == 1
    m.run("cut-over")
    wait_until(lambda: (metric("phase", ',phase="new"'), metric("lag_seconds")) == (1, 0))
    shown = m.run("status", "--report", "status.html").stdout
    for text in (shown, (m.directory / "status.html").read_text()):
        assert "new is the primary" in text and "aclbridge migrate finish" in text


def test_redis_may_be_a_cluster_behind_one_address(mirror, tmp_path):
    options = ("--cluster-enabled", "yes", "--cluster-port", str(free_port(1)), "--dir", tmp_path)
    with Redis(*options) as cluster:
        cluster.command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: "cluster_state:ok" in cluster.command("CLUSTER", "INFO"))
        m = mirror(redis=cluster)
        for key in "abc":
            m.original(key)
        m.run("sync", "--once")
        batch = {"Objects": [{"Key": "a"}, {"Key": "b"}]}
        m.application().delete_objects(Bucket=m.bucket, Delete=batch)
        m.run("cut-over")
    assert own_keys(m.new, m.bucket) == ["c"]
