"""Versions on a route with a fallback, where each store has ids of its own."""

import pytest

from harness import EVERYONE, OWNER_ONLY, refusal

pytest_plugins = ["harness.migration"]

PUBLIC = {"ACL": "public-read"}
# The stores that keep versions, and the store whose id the caller uses.
NAMINGS = [
    (versioned, named) for versioned in ("old", "new", "old new") for named in ("old", "new")
]


def moving(migration, versioned):
    m = migration(fallback="old")
    m.keep_versions(*(getattr(m, name) for name in versioned.split()))
    return m


def copied(m, key):
    """A public object on both stores, and its id on each."""
    put = {"Bucket": m.bucket, "Key": key, "Body": b"data", **PUBLIC}
    return {
        name: getattr(m, name).main.put_object(**put).get("VersionId", "null")
        for name in ("old", "new")
    }


def delete(m, batch, **entry):
    if not batch:
        return m.application().delete_object(Bucket=m.bucket, **entry)
    return m.application().delete_objects(Bucket=m.bucket, Delete={"Objects": [entry]})


@pytest.mark.parametrize(("versioned", "named"), NAMINGS)
def test_a_version_named_by_either_id_changes_on_both_stores(migration, versioned, named):
    m = moving(migration, versioned)
    closed = {"Bucket": m.bucket, "Key": "closed", "VersionId": copied(m, "closed")[named]}
    m.application().put_object_acl(**closed, ACL="private")
    assert m.readers("closed") == m.old.readers(m.bucket, "closed") == OWNER_ONLY

    for batch in (False, True):
        key = f"deleted {batch}"
        reply = delete(m, batch, Key=key, VersionId=copied(m, key)[named])
        assert not batch or [entry["Key"] for entry in reply["Deleted"]] == [key]
        assert m.anonymous_read(key).status in (403, 404)
    assert m.old.keys(m.bucket) == m.new.keys(m.bucket) == ["closed"]


def test_an_older_version_with_the_same_data_is_not_the_one_that_was_copied(migration):
    m = moving(migration, "old new")
    older = {"Bucket": m.bucket, "Key": "key", "VersionId": m.original("key")["VersionId"]}
    copied(m, "key")
    m.application().put_object_acl(**older, ACL="private")
    m.application().delete_object(**older)
    assert m.readers("key") == EVERYONE


def test_a_deleted_version_does_not_stay_behind_a_newer_one(migration):
    m = moving(migration, "old new")
    ids, key = copied(m, "key"), {"Bucket": m.bucket, "Key": "key"}
    newer = m.application().put_object(**key, Body=b"newer")["VersionId"]
    m.application().delete_object(**key, VersionId=ids["old"])
    assert m.new.read(m.bucket, "key") == b"newer"
    m.application().delete_object(**key, VersionId=newer)
    assert refusal(m.application().get_object, **key).status == 404


@pytest.mark.parametrize(
    ("versioned", "has_moved"),
    [("old", False), ("old new", False), ("old new", True), ("new", True)],
)
def test_removing_the_delete_marker_restores_the_object(migration, versioned, has_moved):
    m = moving(migration, versioned)
    copied(m, "key") if has_moved else m.original("key", **PUBLIC)
    marker = delete(m, False, Key="key")["VersionId"]
    assert m.anonymous_read("key").status in (403, 404)
    delete(m, False, Key="key", VersionId=marker)
    assert m.anonymous_read("key").body == b"data"


def test_a_delete_that_could_not_be_undone_is_refused(migration):
    m = moving(migration, "new")
    m.original("key", **PUBLIC)
    assert "could not be undone" in refusal(delete, m, False, Key="key").message
    (error,) = delete(m, True, Key="key")["Errors"]
    assert (error["Key"], error["Code"]) == ("key", "NotTranslatable")
    assert m.anonymous_read("key").body == b"data"

    delete(m, False, Key="never there")
    delete(m, False, Key="key", VersionId="null")
    assert m.old.keys(m.bucket) == []


@pytest.mark.parametrize("batch", [False, True])
def test_deleting_an_overwritten_object_keeps_its_only_original(migration, batch):
    m = moving(migration, "new")
    m.original("not copied")
    copied(m, "copied")
    for key in ("not copied", "copied", "new"):
        m.application().put_object(Bucket=m.bucket, Key=key, Body=b"newer")

    if batch:
        assert delete(m, True, Key="not copied")["Errors"][0]["Code"] == "NotTranslatable"
    else:
        assert "could not be undone" in refusal(delete, m, False, Key="not copied").message
    for key in ("copied", "new"):
        assert "Errors" not in delete(m, batch, Key=key)
    assert m.old.keys(m.bucket) == m.new.keys(m.bucket) == ["not copied"]


def test_lifecycle_rules_are_refused_within_one_dialect_too(migration):
    m = moving(migration, "")
    rule = {"Status": "Enabled", "Filter": {"Prefix": ""}, "Expiration": {"Days": 1}}
    put = m.application().put_bucket_lifecycle_configuration
    error = refusal(put, Bucket=m.bucket, LifecycleConfiguration={"Rules": [rule]})
    assert "fallback" in error.message and m.target_calls.writes == []
