"""`aclbridge migrate` when it is killed, when a store fails, and when the application gets there
first."""

import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import EVERYONE, OWNER_ONLY, Recorder
from harness.migration import once

pytestmark = pytest.mark.slow
pytest_plugins = ["harness.migration"]

PUBLIC = {"ACL": "public-read"}


def is_write(call):
    return call.writes


@pytest.mark.parametrize("moment", ["before", "after"])
def test_a_run_killed_at_any_write_resumes_and_can_be_undone(migration, moment):
    # The policy makes each change take several calls, so that some are left half made.
    m = migration(source="cos", enforce_with="acl-and-policy")
    m.new.main.put_bucket_acl(Bucket=m.bucket, GrantFullControl='id="main"', GrantWrite='id="alt"')
    m.set_acl("", "public-read")
    for key, acl, copy in [("a", None, PUBLIC), ("b", "private", PUBLIC), ("c", "public-read", {})]:
        m.upload(key, acl)
        m.new.main.put_object(Bucket=m.bucket, Key=key, Body=b"data", **copy)
    before = m.access()
    m.run("apply")
    writes, after = len(m.target_calls.writes), m.access()
    assert after == {"": EVERYONE, "a": EVERYONE, "b": OWNER_ONLY, "c": EVERYONE}
    m.run("undo")

    for nth in range(1, writes + 1):
        for resumes in (False, True):
            m.journal.unlink()
            m.target_calls.reset()
            started = []

            def kill(call, nth=nth, started=started):
                if call.writes and len(m.target_calls.writes) == nth:
                    started[0].kill()
                    return Recorder.error(500, "InternalError")

            setattr(m.target_calls, moment, kill)
            started.append(m.start("apply", "--concurrency", "1"))
            started[0].communicate()
            assert started[0].returncode == -signal.SIGKILL
            m.target_calls.reset()
            with m.journal.open("a") as journal:
                journal.write('{"change":{"at":17')
            if resumes:
                m.run("apply")
                assert m.access() == after
            m.run("undo")
            assert m.access() == before
            assert m.new.writers(m.bucket) == {"main", "alt"}


def test_each_write_is_in_the_journal_before_it_is_sent(migration):
    m = migration()
    for number in range(20):
        m.put(str(number), PUBLIC)
    was_saved = []

    def look(call):
        if call.writes:
            was_saved.append(f'"key":"{call.path.rpartition("/")[2]}"' in m.journal.read_text())

    m.target_calls.before = look
    m.run("apply")
    assert was_saved == [True] * 20


def test_a_journal_that_cannot_grow_stops_the_run_with_nothing_unrecorded(migration):
    m = migration()
    for number in range(20):
        m.put(str(number), PUBLIC)
    command = ["bash", "-c", 'trap "" XFSZ; ulimit -f 2; exec "$@"', "-", *m.command("apply")]
    m.command = lambda *_: [*command, "--json", "--concurrency", "1"]
    assert "File too large" in m.report("apply", status=1)["stopped"]
    del m.command
    assert 0 < len(m.target_calls.writes) < 20

    m.run("undo")
    assert all(readers == OWNER_ONLY for readers in m.access().values())


def test_an_interrupted_run_reports_and_leaves_the_bucket_closed(migration):
    m = migration()
    m.old.main.put_bucket_acl(Bucket=m.bucket, **PUBLIC)
    for number in range(20):
        m.put(str(number), PUBLIC)
    started = []
    m.target_calls.before = once(is_write, lambda _: started[0].terminate())
    started.append(m.start("apply", "--json", "--concurrency", "1"))
    report = json.loads(started[0].communicate()[0])
    assert started[0].returncode == 1 and "interrupted" in report["stopped"]
    assert report["counts"]["changed"] == len(m.target_calls.writes) < 20
    assert m.new.listers(m.bucket) == OWNER_ONLY


def test_busy_stores_and_broken_connections_are_tried_again(migration):
    m = migration()
    m.put("key", PUBLIC)
    seen = []

    def fail_twice(call):
        seen.append(name := (call.headers["Host"], call.method, call.target))
        if seen.count(name) == 1:
            raise ConnectionResetError
        if seen.count(name) == 2:
            return Recorder.error(429 if call.writes else 503, "SlowDown")

    m.source_calls.before = m.target_calls.before = fail_twice
    m.run("apply")
    assert m.readers("key") == EVERYONE


@pytest.mark.parametrize(
    ("side", "method"), [("source", "GET"), ("target", "GET"), ("target", "PUT")]
)
def test_one_failing_object_is_reported_and_does_not_stop_the_rest(migration, side, method):
    m = migration()
    for key in "abc":
        m.put(key, PUBLIC)
    getattr(m, f"{side}_calls").fail(
        status=403,
        code="AccessDenied",
        when=lambda call: call.method == method and call.path.endswith("/b"),
    )
    done = m.run("apply", "--concurrency", "1", status=1)
    assert 'failed: "b": cannot' in done.stderr and "1 failed" in done.stdout
    assert [m.readers(key) for key in "abc"] == [EVERYONE, OWNER_ONLY, EVERYONE]


ENTRY = (
    "<Contents><Key>{}</Key><Size>0</Size>"
    "<LastModified>2020-01-01T00:00:00Z</LastModified></Contents>"
)


@pytest.mark.parametrize(
    ("listing", "complaint"),
    [
        (ENTRY.format("b") + ENTRY.format("a"), "not in order"),
        ("<IsTruncated>true</IsTruncated>", "where the next one starts"),
        ("<Contents><Key>a</Key></Contents>", "lacks"),
    ],
)
def test_a_listing_that_could_hide_objects_never_passes_for_a_whole_one(
    migration, listing, complaint
):
    m = migration()
    reply = Recorder.reply(200, f"<ListBucketResult>{listing}</ListBucketResult>".encode())
    m.target_calls.before = lambda call: reply if "max-keys" in call.query else None
    assert complaint in m.report("verify", status=1)["stopped"]


def test_what_the_application_did_through_the_gateway_stands(migration):
    m = migration(fallback="old")
    for key in ("same bytes", "same size", "closed"):
        m.put(key, PUBLIC)
    m.put("opened")
    application = m.application()
    application.put_object(Bucket=m.bucket, Key="same bytes", Body=b"data")
    application.put_object(Bucket=m.bucket, Key="same size", Body=b"pass")
    application.put_object_acl(Bucket=m.bucket, Key="closed", ACL="private")
    application.put_object_acl(Bucket=m.bucket, Key="opened", **PUBLIC)
    application.put_object(Bucket=m.bucket, Key="new", **PUBLIC)
    before = m.access()

    assert m.report("apply").counts("changed", "left_alone") == (0, 3)
    assert m.access() == before
    m.run("verify")


@pytest.mark.parametrize("moment", ["read", "write", "write of a version"])
def test_an_object_overwritten_during_the_run_ends_private(migration, moment):
    m = migration(fallback="old")
    if "version" in moment:
        m.new.main.put_bucket_versioning(
            Bucket=m.bucket, VersioningConfiguration={"Status": "Enabled"}
        )
    m.put("key", PUBLIC)

    def overwrite(_):
        m.new.main.put_object(Bucket=m.bucket, Key="key", Body=b"a secret")

    def is_due(call):
        return call.path.endswith("/key") and call.writes == (moment != "read")

    m.target_calls.before = once(is_due, overwrite)
    report = m.report("apply", status=1 if moment == "write" else 0)
    assert report.says("failed", "has been made private") == (moment == "write")
    assert m.readers("key") == OWNER_ONLY
    assert len(m.target_calls.writes) == {"read": 0, "write": 2, "write of a version": 1}[moment]


def test_an_acl_that_the_application_closes_during_the_run_ends_closed(migration):
    m = migration(fallback="old")
    m.old.main.put_bucket_acl(Bucket=m.bucket, **PUBLIC)
    m.put("key", PUBLIC)
    application = m.application()

    def close(_):
        application.put_object_acl(Bucket=m.bucket, Key="key", ACL="private")
        application.put_bucket_acl(Bucket=m.bucket, ACL="private")

    m.target_calls.before = once(is_write, close)
    assert m.report("apply", status=1).says("failed", "has changed since this run began")
    assert m.access() == {"": OWNER_ONLY, "key": OWNER_ONLY}
    m.run("verify")


@pytest.mark.parametrize("step", ["apply", "undo"])
@pytest.mark.parametrize("key", ["key", ""])
def test_with_redis_a_revocation_waits_for_the_write_of_migrate_and_comes_last(
    migration, redis, step, key
):
    m = migration(fallback="old", redis=redis)
    public = m.old if step == "apply" else m.new
    m.put("key")
    if key:
        public.main.put_object_acl(Bucket=m.bucket, Key=key, **PUBLIC)
    else:
        public.main.put_bucket_acl(Bucket=m.bucket, **PUBLIC)
    if step == "undo":
        m.run("apply")
    application, revoking = m.application(), []

    def revoke():
        if key:
            application.put_object_acl(Bucket=m.bucket, Key=key, ACL="private")
        else:
            application.put_bucket_acl(Bucket=m.bucket, ACL="private")

    with ThreadPoolExecutor(1) as pool:

        def pause(_):
            revoking.append(pool.submit(revoke))
            while redis.longest_queue(m.bucket) < 2 and not revoking[0].done():
                time.sleep(0.01)
            revoking.append(revoking[0].done())

        m.target_calls.before = once(is_write, pause)
        m.run(step)
    revoking[0].result()
    assert revoking[1] is False
    assert m.access() == {"": OWNER_ONLY, "key": OWNER_ONLY}


def test_without_redis_a_write_of_apply_between_the_gateways_two_does_not_last(migration):
    m = migration(fallback="old")
    m.put("key", PUBLIC, PUBLIC)
    # The new store has the revocation by then, and the old one not yet.
    m.source_calls.before = once(is_write, lambda _: m.run("apply") and None)
    m.application().put_object_acl(Bucket=m.bucket, Key="key", ACL="private")
    assert '"key":"key"' in m.journal.read_text()
    assert m.readers("key") == OWNER_ONLY


@pytest.mark.parametrize("live", [False, True])
def test_the_same_size_and_time_with_another_md5_is_no_copy(migration, live):
    m = migration(**({"fallback": "old"} if live else {}))
    mtime = {"Metadata": {"mtime": "1500000000"}}
    m.original("page", b"public", **mtime, **PUBLIC)
    m.new.main.put_object(Bucket=m.bucket, Key="page", Body=b"secret", **mtime)
    m.run("apply", status=0 if live else 1)
    assert m.readers("page") == OWNER_ONLY
    assert m.report("verify", status=1).says("content", "checksum")


@pytest.mark.parametrize("enforce_with", ["acl", "acl-and-policy", "policy"])
def test_a_copy_within_the_new_store_counts_as_the_applications(migration, enforce_with):
    m = migration(fallback="old", enforce_with=enforce_with)
    stored = {"Metadata": {"mtime": "1"}, "ContentType": "text/x-a", "Tagging": "a=b"}
    m.original("page", **PUBLIC)
    m.put("secret", stored, stored)
    application, page = m.application(), {"Bucket": m.bucket, "Key": "page"}
    application.copy_object(**page, CopySource=f"{m.bucket}/secret", ACL="private")

    assert m.report("apply").keys_on("left-alone") == ["page"]
    assert m.readers("page") == OWNER_ONLY
    head = application.head_object(**page)
    assert (head["Metadata"], head["ContentType"]) == ({"mtime": "1"}, "text/x-a")
    assert application.get_object_tagging(**page)["TagSet"] == [{"Key": "a", "Value": "b"}]
