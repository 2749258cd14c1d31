"""`migrate copy` beside the application, with each order of their calls forced."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import EVERYONE, OWNER_ONLY, Recorder
from harness.migration import once, tags_of

pytestmark = pytest.mark.slow
pytest_plugins = ["harness.migration"]

PUBLIC = {"ACL": "public-read"}
TAGS = {"TagSet": [{"Key": "a", "Value": "new"}]}
LARGE = b"x" * ((64 << 20) + 1)

# What the application does, and the object afterwards: its data, whether it is public, its tag.
CHANGES = {
    "overwrite": (lambda s3, key: s3.put_object(**key, Body=b"new"), (b"new", False, None)),
    "delete": (lambda s3, key: s3.delete_object(**key), None),
    "batch delete": (
        lambda s3, key: s3.delete_objects(
            Bucket=key["Bucket"], Delete={"Objects": [{"Key": key["Key"]}]}
        ),
        None,
    ),
    "overwrite and delete": (
        lambda s3, key: (s3.put_object(**key, Body=b"new"), s3.delete_object(**key)),
        None,
    ),
    "revoke": (lambda s3, key: s3.put_object_acl(**key, ACL="private"), (b"data", False, "old")),
    "tag": (lambda s3, key: s3.put_object_tagging(**key, Tagging=TAGS), (b"data", True, "new")),
}


def state(m, key="key"):
    """The object as the new Ceph itself has it."""
    if key not in m.new.keys(m.bucket):
        return None
    tag = tags_of(m.new.main, m.bucket, key).get("a")
    return m.new.read(m.bucket, key), "anonymous" in m.readers(key), tag


def is_the_copy(call):
    return call.path.endswith("/key") and "x-amz-meta-aclbridge-v1-copy" in call.headers


def change(m, name):
    CHANGES[name][0](m.application(), {"Bucket": m.bucket, "Key": "key"})


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("locks", ["none", "redis and versions"])
def test_a_change_is_answered_only_when_the_copy_has_it_too(migration, request, locks, name):
    redis = request.getfixturevalue("redis") if "redis" in locks else None
    m = migration(fallback="old", redis=redis)
    if "versions" in locks:
        m.keep_versions(m.old)
    m.original("key", **PUBLIC, Tagging="a=old")
    changing = []

    def is_waiting():
        if redis:
            return redis.longest_queue(m.bucket) > 1
        return sum("copying" in call.query.get("prefix", "") for call in m.target_calls.calls) > 1

    with ThreadPoolExecutor(1) as pool:

        def pause(_):
            changing.append(pool.submit(lambda: (change(m, name), state(m))[1]))
            while not is_waiting() and not changing[0].done():
                time.sleep(0.01)

        m.target_calls.before = once(is_the_copy, pause)
        m.run("copy")
    assert changing[0].result() == state(m) == CHANGES[name][1]
    assert set(m.new.keys(m.bucket)) <= {"key"}
    m.run("verify")


@pytest.mark.parametrize(
    ("name", "is_killed"), [("delete", False), ("revoke", False), ("delete", True), ("tag", True)]
)
def test_a_copy_that_arrives_after_the_gateway_gave_up_waiting_is_put_right(
    migration, name, is_killed
):
    m = migration(fallback="old")
    m.original("key", **PUBLIC, Tagging="a=old")
    started = []
    m.target_calls.before = once(is_the_copy, lambda _: change(m, name))
    if is_killed:
        m.target_calls.after = once(is_the_copy, lambda _: started[0].kill())
    started.append(m.start("copy"))
    started[0].communicate()
    if is_killed:
        m.run("verify", status=1)
        m.run("copy")
    assert state(m) == CHANGES[name][1]
    assert set(m.new.keys(m.bucket)) <= {"key"}


def test_a_copy_is_never_deleted_because_the_source_was_emptied(migration):
    m = migration(fallback="old")
    m.original("key")
    m.run("copy")
    m.old.main.delete_object(Bucket=m.bucket, Key="key")
    m.run("copy")
    assert m.new.keys(m.bucket) == ["key"]


@pytest.mark.parametrize("has_journal", [True, False])
def test_copy_refuses_to_run_after_the_cut_over(migration, has_journal):
    m = migration(fallback="old")
    m.original("key")
    m.original("other")
    m.run("copy")
    m.cut_over()
    if not has_journal:
        m.journal.unlink()
    change(m, "delete")
    assert "had a fallback" in m.report("copy", status=1)["stopped"]
    assert state(m) is None


def test_apply_does_not_undo_a_revocation_made_after_the_cut_over(migration):
    m = migration(fallback="old")
    m.original("key", **PUBLIC)
    m.run("copy")
    m.cut_over()
    m.application().put_object_acl(Bucket=m.bucket, Key="key", ACL="private")
    assert "had a fallback" in m.report("apply", status=1)["stopped"]
    assert m.anonymous_read("key").status == 403


def test_a_write_whose_reply_is_lost_is_not_made_twice(migration):
    m = migration(fallback="old")
    m.original("key", **PUBLIC)
    m.target_calls.fail(when=is_the_copy, applied=True)
    m.run("copy")
    assert state(m) == (b"data", True, None)


@pytest.mark.parametrize("cause", ["versions", "a store that ignores the header"])
def test_without_locks_or_create_only_writes_a_bucket_in_use_is_refused(migration, cause):
    m = migration(fallback="old")
    if cause == "versions":
        m.keep_versions(m.old)
        assert m.report("plan").says("note", "[coordination]")
    else:
        accept = Recorder.reply(200)
        m.target_calls.before = lambda call: accept if "If-None-Match" in call.headers else None
    m.original("key")
    for arguments in ([], ["--bucket-only"]):
        assert "[coordination]" in m.report("copy", *arguments, status=1)["stopped"]
    assert "key" not in m.new.keys(m.bucket)
    m.target_calls.reset()
    m.run("copy", "--writes-stopped")
    assert "key" in m.new.keys(m.bucket)


def test_without_locks_a_large_object_goes_in_one_call_since_completion_would_overwrite(migration):
    m = migration(fallback="old")
    m.original("key", LARGE, **PUBLIC)
    m.target_calls.before = once(is_the_copy, lambda _: change(m, "overwrite"))
    assert m.report("copy").counts("copied", "left_alone") == (0, 1)
    assert state(m) == CHANGES["overwrite"][1]
    assert not m.new.main.list_multipart_uploads(Bucket=m.bucket).get("Uploads")


@pytest.mark.parametrize("name", ["overwrite", "delete", "revoke"])
def test_with_locks_a_change_during_the_parts_need_not_wait_and_stands(migration, redis, name):
    m = migration(fallback="old", redis=redis)
    m.original("key", LARGE, **PUBLIC)

    def is_part(call):
        return call.path.endswith("/key") and "partNumber" in call.query

    m.target_calls.before = once(is_part, lambda _: change(m, name))
    m.run("copy")
    assert state(m) == ((LARGE, False, None) if name == "revoke" else CHANGES[name][1])
    assert not m.new.main.list_multipart_uploads(Bucket=m.bucket).get("Uploads")


def test_readers_keep_a_large_object_whose_acl_follows_it_even_after_a_kill(migration, redis):
    m = migration(source="cos", enforce_with="acl-and-policy", fallback="old", redis=redis)
    m.set_acl("", "public-read")
    m.upload("key", body=LARGE)
    started = []

    def is_completion(call):
        return call.method == "POST" and call.path.endswith("/key") and "uploadId" in call.query

    m.target_calls.after = once(is_completion, lambda _: started[0].kill())
    started.append(m.start("copy"))
    started[0].communicate()
    assert m.readers("key") == OWNER_ONLY
    assert m.anonymous_read("key").body == LARGE
    assert m.report("copy").counts("changed") == (1,)
    assert m.readers("key") == EVERYONE


def test_a_reader_is_served_when_the_copy_arrives_in_the_middle_of_its_read(migration):
    m = migration(fallback="old")
    m.original("key", **PUBLIC)
    copied = threading.Event()

    def copy(_):
        m.run("copy")
        copied.set()

    m.target_calls.before = once(lambda call: call.query.get("prefix") == "key", copy)
    assert m.anonymous_read("key").body == b"data"
    assert copied.is_set()


def test_readers_are_served_before_the_new_bucket_exists(migration):
    m = migration(fallback="old")
    m.new.main.delete_bucket(Bucket=m.bucket)
    m.original("key", **PUBLIC)
    assert m.anonymous_read("key").body == b"data"


def test_a_setting_that_the_application_changed_or_deleted_stays_so(migration):
    m = migration(fallback="old")
    rules = {"CORSRules": [{"AllowedOrigins": ["*"], "AllowedMethods": ["GET"]}]}
    m.old.main.put_bucket_cors(Bucket=m.bucket, CORSConfiguration=rules)
    m.old.main.put_bucket_tagging(Bucket=m.bucket, Tagging={"TagSet": [{"Key": "a", "Value": "b"}]})
    m.run("copy", "--bucket-only")
    m.application().delete_bucket_cors(Bucket=m.bucket)
    m.application().put_bucket_tagging(Bucket=m.bucket, Tagging=TAGS)
    m.target_calls.reset()
    m.run("copy")
    assert m.target_calls.writes == []
