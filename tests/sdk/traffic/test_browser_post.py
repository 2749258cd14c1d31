"""Browser uploads: a form whose signed policy limits what may be sent."""

import pytest

from harness import CLOUDS, DIALECTS, EVERYONE, OWNER_ONLY, checked, stored_name
from harness.forms import ACL_FIELDS, Form

every_dialect = pytest.mark.parametrize("dialect", DIALECTS)


@pytest.fixture(scope="module")
def gateway(module_launch):
    return module_launch.gateway(renaming=True)


@pytest.fixture
def stored(ceph, bucket):
    ceph.main.create_bucket(Bucket=stored_name(bucket))
    return stored_name(bucket)


@pytest.fixture
def form(gateway, bucket, stored, dialect):
    return Form(gateway, bucket, dialect)


@every_dialect
def test_a_form_stores_a_private_object_with_its_metadata(form, ceph, stored, dialect):
    fields = {"Content-Type": "image/png", f"{CLOUDS[dialect].prefix}meta-colour": "red"}
    data = b"\r\n--boundary\r\n" * 50_000
    assert form.post(form.signed(fields), data).status == 204
    reply = ceph.main.get_object(Bucket=stored, Key="up/a b.txt")
    assert reply["Body"].read() == data
    assert (reply["ContentType"], reply["Metadata"]) == ("image/png", {"colour": "red"})
    assert ceph.readers(stored, "up/a b.txt") == OWNER_ONLY


@pytest.mark.parametrize("dialect", ACL_FIELDS)
def test_the_acl_field_is_translated(form, ceph, stored, dialect):
    assert form.post(form.signed({ACL_FIELDS[dialect]: "public-read"})).status == 204
    assert ceph.readers(stored, "up/a b.txt") == EVERYONE


@pytest.mark.parametrize("dialect", ["obs"])
def test_a_form_signed_by_the_obs_sdk_is_accepted(form, gateway, ceph, bucket, stored):
    fields = {"x-obs-acl": "public-read"}
    signed = checked(gateway.obs().createPostSignature, bucket, "key", formParams=fields)
    fields |= {"key": "key", "policy": signed.policy, "signature": signed.signature}
    assert (
        form.post(fields | {"AccessKeyId": CLOUDS["obs"].identity("main").access_key}).status == 204
    )
    assert ceph.readers(stored, "key") == EVERYONE


@every_dialect
def test_the_reply_names_the_callers_bucket(form, bucket, stored):
    reply = form.post(form.signed({"success_action_status": "201"}))
    assert (reply.status, reply.text("Bucket"), reply.text("Key")) == (201, bucket, "up/a b.txt")
    assert stored not in f"{reply.headers}{reply.body}"


@every_dialect
def test_the_browser_is_sent_where_the_form_says(form, bucket):
    reply = form.post(form.signed({"success_action_redirect": "https://app.example/done"}))
    assert reply.status == 303
    assert reply.headers["Location"].startswith(f"https://app.example/done?bucket={bucket}")


@every_dialect
@pytest.mark.parametrize("fault", ["key", "policy", "expired", "too large", "too small", "bucket"])
def test_a_form_outside_its_policy_stores_nothing(form, ceph, stored, new_name, fault):
    sizes = {"too large": (0, 5), "too small": (7, 100)}.get(fault, (0, 100))
    seconds = -60 if fault == "expired" else 300
    fields = form.signed(conditions=[["content-length-range", *sizes]], seconds=seconds)
    if fault == "key":
        fields["key"] = "elsewhere"
    if fault == "policy":
        fields["policy"] = form.signed()["policy"]
    if fault == "bucket":
        form.bucket = new_name()
        stored = stored_name(form.bucket)
        ceph.main.create_bucket(Bucket=stored)
    assert form.post(fields).status in (400, 403)
    assert ceph.keys(stored) == []


@every_dialect
@pytest.mark.parametrize(
    "added",
    [{name: "public-read"} for name in ("acl", "x-amz-acl", "x-cos-acl", "x-obs-acl")]
    + [{"x-oss-object-acl": "public-read"}, {"x-amz-grant-read": "id=alt"}],
    ids=str,
)
def test_an_acl_field_that_the_policy_does_not_cover_grants_nothing(form, ceph, stored, added):
    ceph.main.put_object(Bucket=stored, Key="up/a b.txt", Body=b"")
    form.post(form.signed() | added)
    assert ceph.readers(stored, "up/a b.txt") == OWNER_ONLY


@every_dialect
def test_an_unsigned_form_is_an_anonymous_upload(form, ceph, stored):
    assert form.post({"key": "key"}).status == 403
    ceph.main.put_bucket_acl(Bucket=stored, ACL="public-read-write")
    assert form.post({"key": "key"}).status == 204
    assert ceph.keys(stored) == ["key"]
