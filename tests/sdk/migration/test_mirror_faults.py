"""A mirror while uploads span a switch, a store or Redis is lost, or a command is killed."""

import random
import subprocess
import threading

import pytest

from harness import EVERYONE, OWNER_ONLY, Recorder, refusal, wait_until
from harness.migration import own_keys, tags_of
from harness.redis_server import Redis

pytestmark = pytest.mark.slow
pytest_plugins = ["harness.migration"]

ONCE = {"retries": {"total_max_attempts": 1}}
LARGE = random.Random(1).randbytes(1 << 20)


def test_uploads_that_began_before_a_switch_finish_after_it(mirror):
    m = mirror()
    m.run("sync", "--once")
    public = {"x-amz-acl": "public-read", "x-amz-tagging": "a=1"}
    requests = {
        "small": m.request("PUT", "small", headers=dict(public), body=b"small"),
        "large": m.request("PUT", "large", headers=dict(public), body=LARGE),
        "taken": m.request("PUT", "taken", headers={"If-None-Match": "*"}, body=LARGE),
        "denied": m.request("PUT", "denied", user="alt", body=LARGE),
    }
    s3 = m.application(**ONCE)
    s3.put_bucket_acl(Bucket=m.bucket, GrantFullControl='id="main"', GrantWrite='id="alt"')
    connections = {key: request.connect() for key, request in requests.items()}
    for key, request in requests.items():
        # The gateway asks for the body once it has chosen the store.
        request.headers["Expect"] = "100-continue"
        connections[key].sendall(request.head())
        assert connections[key].recv(1024).startswith(b"HTTP/1.1 100")
        connections[key].sendall(request.body[:-1])

    m.run("cut-over")
    s3.put_object(Bucket=m.bucket, Key="taken", Body=b"first")
    s3.put_bucket_acl(Bucket=m.bucket, ACL="private")
    statuses = {}
    for key, request in requests.items():
        with connections[key] as connection:
            connection.sendall(request.body[-1:])
            statuses[key] = request.read_reply(connection).status
    assert statuses == {"small": 200, "large": 200, "taken": 412, "denied": 403}
    expected = {"large": LARGE, "small": b"small", "taken": b"first"}
    assert {key: m.new.read(m.bucket, key) for key in own_keys(m.new, m.bucket)} == expected
    for key in ("small", "large"):
        assert (m.readers(key), tags_of(m.new.main, m.bucket, key)) == (EVERYONE, {"a": "1"})

    # The late upload is no stranger on the old store.
    s3.delete_object(Bucket=m.bucket, Key="large")
    m.run("rollback")
    assert own_keys(m.old, m.bucket) == ["small", "taken"]


def test_a_multipart_upload_goes_on_where_it_began(mirror):
    m = mirror(source="cos", enforce_with="acl-and-policy")
    m.run("sync", "--once")
    cos = m.cos_application(retry=0)
    # Parts of this size are staged on Ceph.
    for key, step in (("forth", "cut-over"), ("back", "rollback")):
        upload = {"Bucket": m.bucket, "Key": key}
        upload["UploadId"] = cos.create_multipart_upload(**upload, ACL="public-read")["UploadId"]
        etags = [cos.upload_part(**upload, PartNumber=1, Body=LARGE)["ETag"]]
        m.run(step)
        cos = m.cos_application(m.replica(), retry=0)
        etags.append(cos.upload_part(**upload, PartNumber=2, Body=b"end")["ETag"])
        assert len(cos.list_parts(**upload)["Part"]) == 2
        parts = {"Part": [{"PartNumber": at + 1, "ETag": it} for at, it in enumerate(etags)]}
        cos.complete_multipart_upload(**upload, MultipartUpload=parts)
        assert m.anonymous_read(key).body == LARGE + b"end"

        # A repeat of the completion must not bring the upload back.
        cos.put_object(Bucket=m.bucket, Key=key, Body=b"newer")
        cos.complete_multipart_upload(**upload, MultipartUpload=parts)
        assert cos.get_object(Bucket=m.bucket, Key=key)["Body"].read() == b"newer"
    m.run("cut-over")


@pytest.mark.parametrize("phase", ["old", "new"])
def test_a_follower_that_hangs_fails_no_call(mirror, phase):
    # Other tests' buckets on these stores may have either one as their primary.
    m = mirror(bucket_names=None)
    m.original("key", ACL="public-read")
    m.run("sync", "--once")
    if phase == "new":
        m.run("cut-over")
    follower, calls = (m.new, m.target_calls) if phase == "old" else (m.old, m.source_calls)
    s3, key, is_back = m.application(**ONCE), {"Bucket": m.bucket, "Key": "key"}, threading.Event()
    with m.syncing():
        wait_until(lambda: m.status()["is_syncing"])
        calls.reset()
        calls.before = lambda call: None if is_back.wait(60) else Recorder.error(504, "Timeout")
        s3.put_object(**key, Body=b"newer", ACL="public-read")
        # Now `sync` is at work on this very key, and stays so until the follower is back.
        wait_until(lambda: any(call.path.endswith("/key") for call in calls.calls))
        s3.put_object_acl(**key, ACL="private")
        assert m.anonymous_read("key", m.replica()).status == 403
        assert m.bucket in [it["Name"] for it in s3.list_buckets()["Buckets"]]
        name = "new" if phase == "old" else "old"
        wait_until(lambda: f'waiting for "{name}", which has not answered' in m.sync_log)
        assert all(call.reply is None for call in calls.calls if call.path.endswith("/key"))
        is_back.set()
        wait_until(lambda: m.status()["waiting_keys"] == 0)
    assert (follower.read(m.bucket, "key"), follower.readers(m.bucket, "key")) == (
        b"newer",
        OWNER_ONLY,
    )


@pytest.mark.parametrize(("point", "phase"), [("hold", "old"), ("record", "new")])
def test_writes_resume_by_themselves_after_a_switch_is_killed(mirror, point, phase):
    m = mirror()
    m.run("sync", "--once")
    state = f"aclbridge:v1:mirror:{{{m.bucket}}}:state"

    def kill(call):
        if {"hold": '"holder"', "record": '"next"'}[point] not in m.redis.command("GET", state):
            return None
        switch.kill()
        return Recorder.error(503, "SlowDown")

    m.source_calls.before = m.target_calls.before = kill
    switch = m.start("cut-over")
    assert switch.wait(60) < 0
    m.source_calls.reset()
    m.target_calls.reset()
    m.application(**ONCE).put_object(Bucket=m.bucket, Key="key")
    assert own_keys({"old": m.old, "new": m.new}[phase], m.bucket) == ["key"]
    m.redis.command("DEL", *m.redis_keys())
    assert m.status()["phase"] == phase


def test_lost_records_and_an_old_snapshot_send_no_bucket_back(mirror, tmp_path):
    with Redis("--dir", tmp_path) as redis:
        m = mirror(redis=redis)
        for key in ("closed", "deleted"):
            m.original(key, ACL="public-read")
        m.run("sync", "--once")
        redis.command("SAVE")
        m.run("cut-over")
        s3 = m.application(**ONCE)
        s3.put_object_acl(Bucket=m.bucket, Key="closed", ACL="private")
        s3.delete_object(Bucket=m.bucket, Key="deleted")

        redis.kill()
        m.gateway.close()
        for ceph in (m.old, m.new):
            for key in set(ceph.keys(m.bucket)) - set(own_keys(ceph, m.bucket)):
                ceph.main.delete_object(Bucket=m.bucket, Key=key)
        m.gateway.start()
        assert m.anonymous_read("closed").status == 403
        assert refusal(s3.put_object, Bucket=m.bucket, Key="key").status == 503

        redis.start()
        assert m.anonymous_read("closed", m.replica()).status == 403
        assert "lost track" in m.run("rollback", status=1).stdout
        m.run("sync", "--once")
        m.run("rollback")
    assert m.old_access() == {"": OWNER_ONLY, "closed": OWNER_ONLY}


def test_progress_names_the_store_that_copy_waits_for(migration):
    m = migration()
    for number in range(4):
        m.original(f"key-{number}", LARGE)
    outage = Recorder.error(503, "ServiceUnavailable")
    m.target_calls.before = lambda call: outage if call.writes and "/key-" in call.path else None
    with m.start("copy", stdout=subprocess.DEVNULL) as copy:
        line = next(line for line in copy.stderr if "of 4 objects" in line)
        m.target_calls.reset()
    assert (
        line.startswith('waiting for "new", which has failed for') and "ServiceUnavailable" in line
    )
    assert "of 4.00 MiB," in line and "left" not in line
    assert copy.returncode == 0
