"""Commands that are run in the wrong phase of a move, and writes that go past the gateway."""

import pytest

from harness import OWNER_ONLY
from harness.migration import once, tags_of

pytest_plugins = ["harness.migration"]

PUBLIC = {"ACL": "public-read"}


def cut_over_but_for_migrate(m):
    config = m.gateway.config_path.read_text()
    m.cut_over()
    m.gateway.config_path = m.directory / "stale.toml"
    m.gateway.config_path.write_text(config)


def test_a_second_move_after_a_rollback_is_refused_until_the_target_is_empty(migration):
    m = migration(fallback="old")
    for key in ("closed", "deleted", "rewritten"):
        m.application().put_object(Bucket=m.bucket, Key=key, Body=b"data", **PUBLIC)
    m.run("rollback")
    m.original("rewritten", b"newer")
    m.old.main.delete_object(Bucket=m.bucket, Key="deleted")
    m.old.main.put_object_acl(Bucket=m.bucket, Key="closed", ACL="private")
    for step in ("plan", "copy", "apply"):
        assert "rollback" in m.report(step, status=1)["stopped"]

    for journal in m.directory.glob("*.journal"):
        journal.unlink()
    assert "earlier move" in m.report("copy", "--bucket-only", status=1)["stopped"]
    for step in ("plan", "copy", "verify"):
        assert m.report(step, status=1).keys_on("not-a-copy") == ["closed", "rewritten"]

    for key in m.new.keys(m.bucket):
        m.new.main.delete_object(Bucket=m.bucket, Key=key)
    m.run("copy")
    m.run("verify")
    assert m.access() == m.old_access()


def test_rollback_deletes_only_what_was_copied_and_then_deleted(migration):
    m = migration()
    for key in ("deleted", "rewritten"):
        m.original(key)
    assert m.report("rollback", "--delete", status=1).keys_on("extra") == ["deleted", "rewritten"]
    (m.directory / f"{m.bucket}.rollback.journal").unlink()

    m.run("copy", "--journal", "kept")
    for key in ("deleted", "rewritten"):
        m.application().delete_object(Bucket=m.bucket, Key=key)
    m.original("rewritten", b"newer")
    m.original("never copied")
    m.run("rollback", "--delete", "--copy-journal", "kept", status=1)
    assert m.old.keys(m.bucket) == ["never copied", "rewritten"]


def test_rollback_does_not_take_a_new_bucket_of_the_same_name_for_the_emptied_one(migration):
    m = migration()
    m.original("key")
    m.run("copy")
    m.new.purge(m.bucket)
    m.new.main.create_bucket(Bucket=m.bucket)
    m.run("rollback", "--delete", status=1)
    assert m.old.keys(m.bucket) == ["key"]


def test_a_later_write_straight_to_the_old_store_is_named(migration):
    m = migration(fallback="old")
    m.original("key", b"v1")
    m.application().put_object(Bucket=m.bucket, Key="key", Body=b"v2")
    m.run("verify")
    m.original("key", b"v3")
    for step in ("copy", "verify"):
        assert m.report(step, status=1).keys_on("not-a-copy") == ["key"]
    m.application().put_object(Bucket=m.bucket, Key="key", Body=b"v3")
    m.run("verify")


@pytest.mark.parametrize("marks", ["current", "of an older release"])
def test_a_copy_of_a_moved_object_over_another_key_goes_back(migration, marks):
    m = migration(fallback="old")
    etag = m.original("a", b"first")["ETag"].strip('"')
    m.original("b", b"second")
    m.run("copy")
    if marks != "current":
        mark = {"aclbridge-v1-copy": f"{etag};fallback"}
        m.new.main.put_object(Bucket=m.bucket, Key="a", Body=b"first", Metadata=mark)
    m.cut_over()
    m.application().copy_object(Bucket=m.bucket, Key="b", CopySource=f"{m.bucket}/a")
    assert m.report("rollback").counts("copied") == (1,)
    assert m.old.read(m.bucket, "b") == b"first"


def test_a_config_that_missed_the_cut_over_undoes_nothing(migration, redis):
    m = migration(fallback="old", redis=redis)
    m.set_acl("", "public-read")
    keys = ["closed", "deleted", "tagged", "uploaded again"]
    for key in keys:
        m.original(key, **PUBLIC)
    m.run("copy")
    cut_over_but_for_migrate(m)
    application, bucket = m.application(), {"Bucket": m.bucket}
    application.put_object_acl(**bucket, Key="closed", ACL="private")
    application.delete_object(**bucket, Key="deleted")
    tagging = {"TagSet": [{"Key": "a", "Value": "b"}]}
    application.put_object_tagging(**bucket, Key="tagged", Tagging=tagging)
    application.put_object(**bucket, Key="uploaded again", Body=b"data")
    expected = m.access()

    assert m.report("copy", status=1).keys_on("would-undo") == keys
    assert m.report("apply", status=1).keys_on("would-undo") == ["closed", "uploaded again"]
    assert m.report("rollback", "--delete", status=1).keys_on("would-undo") == keys
    assert (m.access(), tags_of(m.new.main, m.bucket, "tagged")) == (expected, {"a": "b"})
    (m.directory / f"{m.bucket}.rollback.journal").unlink()

    application.put_bucket_acl(**bucket, ACL="private")
    for step in ("copy", "apply"):
        assert "one store only" in m.report(step, status=1)["stopped"]
    assert m.new.listers(m.bucket) == OWNER_ONLY
    m.run("copy", "--source-wins")
    assert m.access() == m.old_access()


def test_a_copy_that_is_running_at_the_cut_over_does_not_succeed(migration):
    m = migration(fallback="old")
    m.original("key")
    m.source_calls.before = once(lambda call: call.path.endswith("/key"), lambda _: m.cut_over())
    assert "lost its fallback" in m.report("copy", status=1)["stopped"]
