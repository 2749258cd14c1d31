"""An SDK sets an ACL through the gateway, and Ceph is asked directly who can then do what."""

import pytest

from clients import PYTHON
from harness import CLOUDS, EVERYONE, OWNER_ONLY, public, refusal

WITH_OBJECT_ACLS = ("cos", "obs", "ks3", "s3", "oss")
WITH_GRANTS = ("cos", "obs", "ks3", "s3")

ACL_ACCESS = {"read-acl", "write-acl"}


def cases(*rows):
    """One case for each dialect of each row."""
    return [
        pytest.param(dialect, acl, expected, id=f"{dialect}-{acl}")
        for dialects, acl, expected in rows
        for dialect in dialects.split()
    ]


@pytest.fixture
def client(gateway, bucket, dialect):
    return PYTHON[dialect](gateway, bucket)


@pytest.fixture
def key(ceph, bucket):
    """An object that only `third` was granted, so that every new ACL has something to replace."""
    ceph.main.put_object(Bucket=bucket, Key="dir/k y", Body=b"data")
    grants = {"GrantRead": "id=third", "GrantFullControl": "id=main"}
    ceph.main.put_object_acl(Bucket=bucket, Key="dir/k y", **grants)
    return "dir/k y"


OBJECT_ACLS = cases(
    ("cos obs ks3 s3 oss", {"canned": "private"}, {}),
    ("cos obs ks3 s3 oss", {"canned": "public-read"}, public("read")),
    ("cos oss", {"canned": "default"}, {}),
    ("obs s3", {"canned": "public-read-write"}, public("read")),
    ("cos obs s3", {"canned": "bucket-owner-full-control"}, {}),
    ("cos ks3 s3", {"headers": {"READ": "alt", "FULL_CONTROL": "main"}}, {"alt": {"read"}}),
    ("cos", {"canned": "private", "headers": {"READ": "alt"}}, {"alt": {"read"}}),
    ("cos", {"headers": {"FULL_CONTROL": "alt"}}, {"alt": {"read", *ACL_ACCESS}}),
    ("cos obs ks3 s3", {"xml": []}, {}),
    ("cos obs ks3 s3", {"xml": [("everyone", "READ")]}, public("read")),
    ("cos obs ks3 s3", {"xml": [("alt", "READ")]}, {"alt": {"read"}}),
    (
        "cos obs s3",
        {"xml": [("alt", "READ_ACP"), ("third", "WRITE_ACP")]},
        {"alt": {"read-acl"}, "third": {"write-acl"}},
    ),
    ("cos obs s3", {"xml": [("alt", "FULL_CONTROL")]}, {"alt": {"read", *ACL_ACCESS}}),
    # KS3's FULL_CONTROL gives no hold on the ACL.
    ("ks3", {"xml": [("alt", "FULL_CONTROL")]}, {"alt": {"read"}}),
    ("ks3", {"headers": {"FULL_CONTROL": "alt"}}, {"alt": {"read"}}),
)

BUCKET_ACLS = cases(
    ("cos obs ks3 jd s3 oss", {"canned": "private"}, {}),
    ("obs ks3 s3", {"canned": "public-read"}, public("list")),
    ("obs ks3 s3", {"canned": "public-read-write"}, public("list", "write")),
    ("cos ks3 jd s3", {"headers": {"WRITE": "alt", "FULL_CONTROL": "main"}}, {"alt": {"write"}}),
    ("ks3 s3", {"headers": {"READ": "alt", "FULL_CONTROL": "main"}}, {"alt": {"list"}}),
    # On KS3 grant headers win over a canned ACL.
    ("ks3", {"canned": "public-read", "headers": {"READ": "alt"}}, {"alt": {"list"}}),
    ("cos obs ks3 jd s3", {"xml": [("alt", "WRITE")]}, {"alt": {"write"}}),
    ("obs ks3 s3", {"xml": [("everyone", "READ")]}, public("list")),
    (
        "cos obs s3",
        {"xml": [("alt", "READ_ACP"), ("third", "WRITE_ACP")]},
        {"alt": {"read-acl"}, "third": {"write-acl"}},
    ),
    ("obs s3", {"xml": [("alt", "FULL_CONTROL")]}, {"alt": {"list", "write", *ACL_ACCESS}}),
    ("ks3", {"xml": [("alt", "FULL_CONTROL")]}, {"alt": {"list", "write"}}),
)

CREATION_ACLS = cases(
    ("cos obs ks3 jd s3 oss", None, {}),
    ("cos obs ks3 s3 oss", {"canned": "private"}, {}),
    ("cos obs ks3 s3 oss", {"canned": "public-read"}, public("read")),
    ("cos obs ks3 s3", {"headers": {"READ": "alt", "FULL_CONTROL": "main"}}, {"alt": {"read"}}),
    ("ks3", {"headers": {"FULL_CONTROL": "alt"}}, {"alt": {"read"}}),
)


@pytest.mark.parametrize(("dialect", "acl", "expected"), OBJECT_ACLS)
def test_an_object_acl_gives_what_it_means_and_survives_get_then_put(
    client, ceph, bucket, key, acl, expected
):
    client.set_acl(key, acl)
    assert ceph.access(bucket, key) == expected
    client.rewrite_acl(key)
    assert ceph.access(bucket, key) == expected
    assert ceph.read(bucket, key) == b"data"


@pytest.mark.parametrize(("dialect", "acl", "expected"), BUCKET_ACLS)
def test_a_bucket_acl_gives_what_it_means_and_survives_get_then_put(
    client, ceph, bucket, acl, expected
):
    ceph.main.put_bucket_acl(Bucket=bucket, GrantRead="id=third", GrantFullControl="id=main")
    client.put("key", b"data")
    client.set_acl(None, acl)
    assert ceph.access(bucket) == expected
    client.rewrite_acl(None)
    assert ceph.access(bucket) == expected
    assert ceph.access(bucket, "key") == {}


@pytest.mark.parametrize(("dialect", "acl", "expected"), CREATION_ACLS)
def test_an_acl_is_applied_on_upload_copy_and_multipart_initiation(
    client, ceph, bucket, acl, expected
):
    # Neither the object being replaced nor the source of a copy passes its ACL on.
    for key in ("uploaded", "copied", "assembled", "source"):
        ceph.main.put_object(Bucket=bucket, Key=key, Body=b"old", ACL="public-read")

    client.put("uploaded", b"data", acl=acl)
    client.copy(bucket, "source", "copied", acl=acl)
    upload = client.initiate("assembled", acl=acl)
    client.complete("assembled", upload, [client.upload_part("assembled", upload, 1, b"data")])
    for key in ("uploaded", "copied", "assembled"):
        assert ceph.access(bucket, key) == expected, key


@pytest.mark.parametrize(
    ("dialect", "acl", "expected"),
    cases(
        ("cos obs ks3 jd s3 oss", None, {}),
        ("cos obs ks3 s3 oss", {"canned": "private"}, {}),
        ("obs ks3 s3", {"canned": "public-read"}, public("list")),
        (
            "cos obs ks3 s3",
            {"headers": {"WRITE": "alt", "FULL_CONTROL": "main"}},
            {"alt": {"write"}},
        ),
    ),
)
def test_an_acl_is_applied_on_create_bucket(gateway, ceph, new_name, dialect, acl, expected):
    bucket = new_name()
    PYTHON[dialect](gateway, bucket).create_bucket(acl)
    assert ceph.access(bucket) == expected


def test_the_acl_that_oss_sends_on_completion_is_applied(gateway, ceph, bucket):
    oss = gateway.oss(bucket)
    upload = oss.init_multipart_upload("key").upload_id
    oss.upload_part("key", upload, 1, b"data")
    parts = oss.list_parts("key", upload).parts
    oss.complete_multipart_upload("key", upload, parts, {"x-oss-object-acl": "public-read"})
    assert ceph.readers(bucket, "key") == EVERYONE


def test_an_acl_on_a_call_that_takes_none_at_its_vendor_grants_nothing(launch, ceph, new_name):
    gateway, bucket = launch.gateway(enforce_with="acl-and-policy"), new_name()
    gateway.jd().create_bucket(Bucket=bucket, ACL="public-read-write")
    oss = gateway.oss(bucket)
    upload = oss.init_multipart_upload("key", {"x-oss-object-acl": "public-read"}).upload_id
    oss.upload_part("key", upload, 1, b"data")
    oss.complete_multipart_upload("key", upload, oss.list_parts("key", upload).parts)
    assert (ceph.access(bucket), ceph.access(bucket, "key")) == ({}, {})


@pytest.mark.parametrize("mode", ["acl-and-policy", "policy"])
def test_public_read_write_on_cos_does_not_open_the_acl(launch, ceph, bucket, mode):
    cos = launch.gateway(enforce_with=mode).cos()
    cos.put_object(bucket, b"data", "key")
    cos.put_bucket_acl(bucket, ACL="public-read-write")
    assert ceph.access(bucket) == public("list", "write")
    assert ceph.access(bucket, "key") == public("read")
    assert cos.get_bucket_acl(bucket)["CannedACL"] == "public-read-write"


def test_a_cos_sub_account_is_the_same_in_its_short_spelling(launch, ceph, bucket, key):
    root = CLOUDS["cos"].identity("main").id

    def edit(config):
        config["accounts"]["alt"]["cos"]["id"] = f"qcs::cam::uin/{root}:uin/100000000011"

    cos = launch.gateway(edit=edit).cos()
    grants = {"GrantRead": f'id="{root}/100000000011"', "GrantFullControl": f'id="{root}/{root}"'}
    cos.put_object_acl(bucket, key, **grants)
    assert ceph.access(bucket, key) == {"alt": {"read"}}
    other = refusal(cos.put_object_acl, bucket, key, GrantRead=f'id="{root}/100000000012"')
    assert other.code == "AclNotTranslatable"


def test_a_name_in_the_config_is_the_display_name(launch, bucket, key):
    def edit(config):
        config["accounts"]["main"]["name"] = "Photos <&> 照片"
        config["accounts"]["third"]["s3"]["name"] = "Partner"

    gateway = launch.gateway(edit=edit)
    acl = gateway.s3().get_object_acl(Bucket=bucket, Key=key)
    names = [grant["Grantee"]["DisplayName"] for grant in acl["Grants"]]
    assert names == ["Photos <&> 照片", "Partner"]
    [listed] = gateway.s3().list_objects(Bucket=bucket)["Contents"]
    assert listed["Owner"] == acl["Owner"] == gateway.s3().list_buckets()["Owner"]
    assert gateway.cos().get_bucket_acl(bucket)["Owner"]["DisplayName"] == names[0]


def test_only_s3_callers_can_name_an_account_by_email(launch, ceph, bucket, key):
    gateway = launch.gateway(edit=lambda it: it["accounts"]["alt"].update(email="Alt@example.com"))
    grant = 'emailAddress="alt@EXAMPLE.com"'
    error = refusal(gateway.cos().put_object_acl, bucket, key, GrantRead=grant)
    assert error.code == "AclNotTranslatable"
    owner = f"id={CLOUDS['s3'].identity('main').id}"
    gateway.s3().put_object_acl(Bucket=bucket, Key=key, GrantRead=grant, GrantFullControl=owner)
    assert ceph.access(bucket, key) == {"alt": {"read"}}


@pytest.mark.parametrize("dialect", WITH_OBJECT_ACLS)
def test_an_acl_call_with_a_version_id_touches_only_that_version(client, ceph, bucket):
    ceph.main.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    old, new = (client.put("key", data)["version"] for data in (b"old", b"new"))
    if client.cloud == "oss":
        # oss2 has no argument for it.
        call = {"query": {"acl": "", "versionId": old}}
        headers = {"x-oss-object-acl": "public-read"}
        assert (
            client.gateway.send("oss", "PUT", bucket, "key", headers=headers, **call).status == 200
        )
        assert client.sdk.get_object_acl("key", {"versionId": old}).acl == "public-read"
    else:
        client.set_acl("key", {"canned": "public-read"}, old)
        assert ("everyone", "READ") in client.get_acl("key", old)["grants"]
    assert not client.is_public("key")
    assert ceph.readers(bucket, "key", VersionId=old) == EVERYONE
    assert ceph.readers(bucket, "key", VersionId=new) == OWNER_ONLY


@pytest.mark.parametrize("dialect", WITH_GRANTS)
def test_an_acl_is_read_back_with_the_callers_ids(client, key):
    acl = client.get_acl(key)
    assert acl["owner"] == "main"
    assert acl["grants"] == {("main", "FULL_CONTROL"), ("third", "READ")}


@pytest.mark.parametrize("dialect", ["cos", "oss"])
@pytest.mark.parametrize("canned", ["private", "public-read"])
def test_the_sdk_recognises_a_canned_acl_that_is_read_back(client, key, canned):
    client.set_acl(key, {"canned": canned})
    assert client.get_acl(key)["canned"] == canned


@pytest.mark.parametrize("dialect", PYTHON)
def test_access_that_the_caller_cannot_spell_is_shown_and_kept(client, ceph, bucket):
    grants = {"GrantRead": "id=alt", "GrantReadACP": "id=third", "GrantFullControl": "id=main"}
    ceph.main.put_bucket_acl(Bucket=bucket, **grants)
    acl = client.get_acl(None)
    assert len(acl["grants"]) >= 3 if "grants" in acl else acl["canned"] != "private"
    client.rewrite_acl(None)
    assert ceph.access(bucket) == {"alt": {"list"}, "third": {"read-acl"}}


@pytest.mark.parametrize("dialect", WITH_GRANTS)
def test_an_upstream_grantee_with_no_account_is_shown_under_a_synthetic_id(
    launch, ceph, bucket, key, dialect
):
    gateway = launch.gateway(edit=lambda config: config["accounts"].pop("third"))
    client = PYTHON[dialect](gateway, bucket)
    [(grantee, permission)] = client.get_acl(key)["grants"] - {("main", "FULL_CONTROL")}
    assert (permission, grantee == "third") == ("READ", False)
    client.rewrite_acl(key)
    assert ceph.access(bucket, key) == {"third": {"read"}}


@pytest.mark.parametrize("dialect", ["cos", "obs", "s3"])
@pytest.mark.parametrize("acl", [{"canned": "private"}, {"xml": []}], ids=str)
def test_a_grantee_who_rewrites_the_acl_does_not_become_its_owner(
    gateway, ceph, bucket, key, dialect, acl
):
    grants = {"GrantWriteACP": "id=alt", "GrantReadACP": "id=alt", "GrantFullControl": "id=main"}
    ceph.main.put_object_acl(Bucket=bucket, Key=key, **grants)
    PYTHON[dialect](gateway, bucket, "alt").set_acl(key, acl)
    assert ceph.access(bucket, key) == {}


@pytest.mark.parametrize("dialect", WITH_OBJECT_ACLS)
def test_a_reader_may_neither_see_nor_change_the_acl(gateway, ceph, bucket, key, dialect):
    reader = PYTHON[dialect](gateway, bucket, "third")
    assert reader.get(key) == b"data"
    for error in (
        refusal(reader.get_acl, key),
        refusal(reader.set_acl, key, {"canned": "public-read"}),
    ):
        assert (error.status, error.code) == (403, "AccessDenied")
    assert ceph.access(bucket, key) == {"third": {"read"}}


@pytest.mark.parametrize("dialect", PYTHON)
def test_a_grantee_with_only_write_access_can_upload(gateway, ceph, bucket, dialect):
    ceph.main.put_bucket_acl(Bucket=bucket, GrantWrite="id=alt", GrantFullControl="id=main")
    PYTHON[dialect](gateway, bucket, "alt").put("key", b"data")
    assert ceph.keys(bucket) == ["key"]
    assert ceph.readers(bucket, "key") <= {"main", "alt"}


@pytest.mark.parametrize("dialect", WITH_OBJECT_ACLS)
def test_an_acl_call_on_a_missing_object_creates_nothing(client, ceph, bucket):
    for error in (
        refusal(client.get_acl, "missing"),
        refusal(client.set_acl, "missing", {"canned": "public-read"}),
    ):
        assert (error.status, error.code) == (404, "NoSuchKey")
    assert ceph.keys(bucket) == []


@pytest.mark.parametrize("dialect", ["jd"])
def test_jd_has_no_object_acls(client, ceph, bucket, key):
    assert 400 <= refusal(client.set_acl, key, {"canned": "public-read"}).status < 500
    assert 400 <= refusal(client.put, key, b"new", acl={"canned": "public-read"}).status < 500
    assert (ceph.read(bucket, key), ceph.access(bucket, key)) == (b"data", {"third": {"read"}})


def test_the_obs_sdk_negotiates_the_native_dialect(gateway, launch, bucket):
    recorder = launch.recorder(gateway)
    PYTHON["obs"](gateway.through(recorder), bucket).get_acl(None)
    probe, call = recorder.calls
    assert ("apiversion" in probe.query, probe.reply.status) == (True, 200)
    assert call.headers["Authorization"].startswith("OBS ")


@pytest.mark.parametrize("signature", ["v2", "v4"])
def test_the_obs_sdk_sets_acls_in_its_s3_mode_too(gateway, ceph, bucket, key, signature):
    client = PYTHON["obs"](gateway, bucket, signature=signature, is_signature_negotiation=False)
    client.set_acl(key, {"xml": [("alt", "READ")]})
    assert ceph.access(bucket, key) == {"alt": {"read"}}
    assert client.get_acl(key)["grants"] == {("main", "FULL_CONTROL"), ("alt", "READ")}
