"""ACLs that Ceph's own ACLs cannot hold: refused by default, and cut down under `narrow`."""

import pytest

from clients import PYTHON
from harness import CLOUDS, OWNER_ONLY, public, refusal

DROPPED = "x-aclbridge-dropped"
ALL_OF_A_BUCKET = ("list", "write", "read-acl", "write-acl")

# Bucket ACLs that make objects readable, and what is left of them without that.
INHERITABLE = [
    ("cos", {"canned": "public-read"}, public("list")),
    ("cos", {"canned": "public-read-write"}, public("list", "write")),
    ("cos", {"headers": {"READ": "alt"}}, {"alt": {"list"}}),
    ("cos", {"xml": [("alt", "FULL_CONTROL")]}, {"alt": set(ALL_OF_A_BUCKET)}),
    ("obs", {"canned": "public-read-delivered"}, public("list")),
    ("obs", {"canned": "public-read-write-delivered"}, public("list", "write")),
    ("obs", {"xml": [("alt", "READ", "delivered")]}, {"alt": {"list"}}),
    ("oss", {"canned": "public-read"}, {}),
    ("oss", {"canned": "public-read-write"}, public("write")),
    ("jd", {"canned": "public-read"}, {}),
    ("jd", {"canned": "public-read-write"}, public("write")),
    ("jd", {"xml": [("alt", "FULL_CONTROL")]}, {"alt": {"write"}}),
]

OBJECT_LOSSES = [
    ("oss", {"canned": "public-read-write"}, public("read")),
    ("cos", {"canned": "authenticated-read"}, {}),
    ("s3", {"canned": "authenticated-read"}, {}),
    ("s3", {"xml": [("signed-in", "READ"), ("alt", "READ")]}, {"alt": {"read"}}),
    ("cos", {"xml": [("stranger", "READ"), ("alt", "READ")]}, {"alt": {"read"}}),
    ("obs", {"xml": [("stranger", "READ"), ("alt", "READ")]}, {"alt": {"read"}}),
    ("ks3", {"xml": [("stranger", "READ"), ("alt", "READ")]}, {"alt": {"read"}}),
    ("s3", {"xml": [("stranger", "READ"), ("alt", "READ")]}, {"alt": {"read"}}),
]


@pytest.fixture
def refusing(launch, recorder):
    return launch.gateway(recorder)


@pytest.fixture
def narrowing(launch):
    """A narrowing gateway, whose `dropped()` is what the last write was told it lost."""
    gateway = launch.gateway(on_loss="narrow")
    recorder = launch.recorder(gateway)
    view = gateway.through(recorder)
    view.dropped = lambda: recorder.writes[-1].reply.headers[DROPPED]
    return view


@pytest.fixture
def key(ceph, bucket):
    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"data")
    return "key"


def untranslatable(call, *arguments, code="AclNotTranslatable", **options):
    error = refusal(call, *arguments, **options)
    assert (error.status, error.code) == (400, code)
    return error.message


@pytest.mark.parametrize(("dialect", "acl", "left"), INHERITABLE, ids=str)
def test_a_bucket_that_opens_its_objects_is_refused_with_the_fix(
    refusing, recorder, bucket, dialect, acl, left
):
    message = untranslatable(PYTHON[dialect](refusing, bucket).set_acl, None, acl)
    assert "enforce_with" in message
    assert recorder.writes == []


@pytest.mark.parametrize(("dialect", "acl", "left"), INHERITABLE, ids=str)
def test_narrow_applies_the_rest_of_a_bucket_acl(narrowing, ceph, bucket, dialect, acl, left):
    client = PYTHON[dialect](narrowing, bucket)
    client.put("key", b"data")
    client.set_acl(None, acl)
    assert "read" in narrowing.dropped()
    assert ceph.access(bucket) == left
    assert ceph.readers(bucket, "key") == OWNER_ONLY


@pytest.mark.parametrize(("dialect", "acl", "left"), OBJECT_LOSSES, ids=str)
def test_an_object_acl_with_a_loss_is_refused(refusing, recorder, bucket, key, dialect, acl, left):
    client = PYTHON[dialect](refusing, bucket)
    # S3 has a code of its own for an unknown id.
    is_unknown_to_s3 = dialect == "s3" and "stranger" in str(acl)
    code = "InvalidArgument" if is_unknown_to_s3 else "AclNotTranslatable"
    assert "on_loss" in untranslatable(client.set_acl, key, acl, code=code)
    if "canned" in acl:
        untranslatable(client.put, key, b"new", acl=acl)
        untranslatable(client.copy, bucket, key, "copy", acl=acl)
        if dialect != "oss":
            untranslatable(client.initiate, key, acl=acl)
    assert recorder.writes == []


@pytest.mark.parametrize(("dialect", "acl", "left"), OBJECT_LOSSES, ids=str)
def test_narrow_applies_the_rest_of_an_object_acl(narrowing, ceph, bucket, key, dialect, acl, left):
    client = PYTHON[dialect](narrowing, bucket)
    client.set_acl(key, acl)
    assert narrowing.dropped()
    assert ceph.access(bucket, key) == left
    if "canned" in acl:
        client.put("uploaded", b"data", acl=acl)
        assert narrowing.dropped()
        assert ceph.access(bucket, "uploaded") == left


@pytest.mark.parametrize("dialect", ["cos", "oss"])
def test_a_refused_acl_creates_no_bucket(refusing, recorder, new_name, dialect):
    untranslatable(PYTHON[dialect](refusing, new_name()).create_bucket, {"canned": "public-read"})
    assert recorder.writes == []


@pytest.mark.parametrize("dialect", PYTHON)
def test_an_exact_translation_reports_nothing_dropped(narrowing, bucket, dialect):
    client = PYTHON[dialect](narrowing, bucket)
    client.set_acl(None, {"canned": "private"})
    assert narrowing.dropped() is None
    client.put("key", b"data")
    assert narrowing.dropped() is None


def test_a_refusal_names_the_grantee_without_an_account(refusing, bucket, key):
    client = PYTHON["cos"](refusing, bucket)
    message = untranslatable(client.set_acl, key, {"headers": {"READ": "stranger"}})
    assert CLOUDS["cos"].identity("stranger").id in message


@pytest.mark.parametrize("dialect", ["cos", "obs", "ks3", "s3"])
def test_an_id_is_never_passed_through_because_the_store_knows_it(
    narrowing, ceph, bucket, key, dialect
):
    value = "id=alt" if dialect == "obs" else 'id="alt"'
    headers = {f"{CLOUDS[dialect].prefix}grant-read": value}
    narrowing.send(dialect, "PUT", bucket, key, query={"acl": ""}, headers=headers)
    assert ceph.readers(bucket, key) <= OWNER_ONLY


@pytest.mark.parametrize("dialect", ["cos", "s3"])
def test_signed_in_users_are_the_targets_once_the_route_says_so(
    refusing, launch, ceph, bucket, key, dialect
):
    acl = {"canned": "authenticated-read"}
    message = untranslatable(PYTHON[dialect](refusing, bucket).set_acl, key, acl)
    assert "map_signed_in_users" in message
    PYTHON[dialect](launch.gateway(map_signed_in_users=True), bucket).set_acl(key, acl)
    assert ceph.access(bucket, key) == {"alt": {"read"}, "third": {"read"}}
