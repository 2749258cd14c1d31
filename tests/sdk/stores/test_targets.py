"""COS, OBS, KS3, JD and OSS as targets.

None has a server that runs here, so a second gateway plays it in front of Ceph. A mistake that
both gateways share would pass unseen, so what goes between them is also checked with the target
vendor's own signer and parser.
"""

import functools

import pytest

from clients import PYTHON
from harness import CLOUDS, EVERYONE, OWNER_ONLY, content_md5, public, refusal
from harness.signers import signature_by_sdk

TARGETS = ("cos", "obs", "ks3", "jd", "oss")
WITH_OBJECT_ACLS = ("cos", "obs", "ks3", "s3", "oss")

# The bucket ACL that makes objects readable in each dialect, and whether it also lets anyone list.
PUBLISH = {
    "cos": ("public-read", True),
    "obs": ("public-read-delivered", True),
    "oss": ("public-read", False),
    "jd": ("public-read", False),
}


@pytest.fixture(scope="module")
def chain_to(module_launch):
    return functools.cache(lambda target, **o: module_launch.chain(target, record=True, **o))


@pytest.fixture
def chain(chain_to, target):
    gateway = chain_to(target)
    gateway.recorder.reset()
    return gateway


@pytest.fixture
def client(chain, bucket, dialect):
    return PYTHON[dialect](chain, bucket)


def assert_refused(chain, call, *arguments, **options):
    chain.recorder.reset()
    error = refusal(call, *arguments, **options)
    assert (error.status, error.code, chain.recorder.writes) == (400, "AclNotTranslatable", [])


@pytest.mark.parametrize("target", ["cos", "obs", "ks3", "oss"])
@pytest.mark.parametrize("dialect", WITH_OBJECT_ACLS)
def test_a_canned_acl_is_applied_on_upload_copy_and_multipart(client, ceph, bucket):
    for canned, expected in (("public-read", public("read")), ("private", {})):
        acl = {"canned": canned}
        client.put("uploaded", b"data", acl=acl)
        client.copy(bucket, "uploaded", "copied", acl=acl)
        upload = client.initiate("assembled", acl=acl)
        client.complete("assembled", upload, [client.upload_part("assembled", upload, 1, b"data")])
        for key in ("uploaded", "copied", "assembled"):
            assert ceph.access(bucket, key) == expected, (canned, key)


@pytest.mark.parametrize("target", ["cos", "obs", "ks3"])
@pytest.mark.parametrize("dialect", ["cos", "obs", "ks3", "s3"])
def test_a_named_grant_is_mapped_there_and_back(client, ceph, bucket):
    client.put("key", b"data")
    client.set_acl("key", {"xml": [("alt", "READ")]})
    assert ceph.access(bucket, "key") == {"alt": {"read"}}
    assert client.get_acl("key")["grants"] == {("main", "FULL_CONTROL"), ("alt", "READ")}
    client.rewrite_acl("key")
    assert ceph.access(bucket, "key") == {"alt": {"read"}}


@pytest.mark.parametrize("target", ["cos", "obs", "ks3", "jd"])
@pytest.mark.parametrize("dialect", ["cos", "obs", "ks3", "jd", "s3"])
def test_a_named_writer_is_carried(client, ceph, bucket):
    client.set_acl(None, {"xml": [("alt", "WRITE")]})
    assert ceph.access(bucket) == {"alt": {"write"}}


@pytest.mark.parametrize(
    ("dialect", "target", "key", "acl"),
    [
        ("s3", "oss", "key", {"xml": [("alt", "READ")]}),
        ("s3", "jd", "key", {"canned": "public-read"}),
        ("s3", "ks3", "key", {"xml": [("alt", "FULL_CONTROL")]}),
        ("obs", "ks3", None, {"xml": [("alt", "READ_ACP")]}),
        ("s3", "jd", None, {"xml": [("alt", "FULL_CONTROL")]}),
    ],
    ids=str,
)
def test_a_grant_that_the_target_lacks_is_refused(client, chain, key, acl):
    client.put("key", b"data")
    assert_refused(chain, client.set_acl, key, acl)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("dialect", ["s3", "ks3", "obs"])
def test_a_listable_bucket_never_has_its_objects_published(
    client, chain, chain_to, ceph, bucket, dialect, target
):
    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"data")
    if target in ("obs", "ks3"):
        client.set_acl(None, {"canned": "public-read"})
        assert ceph.access(bucket) == public("list")
    else:
        assert_refused(chain, client.set_acl, None, {"canned": "public-read"})
        narrowing = PYTHON[dialect](chain_to(target, on_loss="narrow"), bucket)
        narrowing.set_acl(None, {"canned": "public-read"})
        assert ceph.access(bucket) == {}
    assert ceph.readers(bucket, "key") == OWNER_ONLY


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("dialect", PUBLISH)
def test_a_public_bucket_is_carried_only_where_it_means_the_same(
    client, chain, ceph, bucket, dialect, target
):
    canned, listable = PUBLISH[dialect]
    client.put("before", b"data")
    if target not in PUBLISH or PUBLISH[target][1] != listable:
        assert_refused(chain, client.set_acl, None, {"canned": canned})
        return
    client.set_acl(None, {"canned": canned})
    client.put("after", b"data")
    assert ceph.access(bucket) == (public("list") if listable else {})
    assert ceph.readers(bucket, "before") == ceph.readers(bucket, "after") == EVERYONE
    client.set_acl(None, {"canned": "private"})
    assert ceph.readers(bucket, "before") == ceph.readers(bucket, "after") == OWNER_ONLY


@pytest.mark.parametrize("target", PUBLISH)
@pytest.mark.parametrize("dialect", ["s3", "ks3"])
def test_an_upload_with_no_acl_stays_private_in_a_public_bucket(
    client, chain, ceph, bucket, target
):
    PYTHON[target](chain, bucket).set_acl(None, {"canned": PUBLISH[target][0]})
    if target in ("cos", "oss"):
        client.put("key", b"data")
        assert ceph.readers(bucket, "key") == OWNER_ONLY
    else:
        # JD cannot keep it private at all, and OBS only from a second call on.
        assert_refused(chain, client.put, "key", b"data")


@pytest.mark.parametrize("target", ["cos", "obs", "oss"])
@pytest.mark.parametrize("dialect", ["s3", "ks3"])
def test_an_upload_with_no_acl_stays_private_when_the_bucket_is_published_later(
    client, chain, ceph, bucket, target
):
    client.put("uploaded", b"data")
    client.copy(bucket, "uploaded", "copied")
    upload = client.initiate("assembled")
    client.complete("assembled", upload, [client.upload_part("assembled", upload, 1, b"data")])
    PYTHON[target](chain, bucket).set_acl(None, {"canned": PUBLISH[target][0]})
    for key in ("uploaded", "copied", "assembled"):
        assert ceph.readers(bucket, key) == OWNER_ONLY, key


@pytest.mark.parametrize("target", ["jd"])
@pytest.mark.parametrize("dialect", ["cos", "oss"])
def test_jd_takes_no_private_object_from_a_caller_who_could_publish_the_bucket(client, chain):
    assert_refused(chain, client.put, "key", b"data", acl={"canned": "private"})


@pytest.mark.parametrize("target", ["jd"])
@pytest.mark.parametrize("dialect", ["s3", "cos"])
def test_jd_is_sent_no_object_acl_no_aws_checksum_and_a_digest_with_deletes(client, chain):
    client.put("key", b"data")
    client.get_acl("key")
    client.delete_many(["key"])
    for call in chain.recorder.calls:
        assert call.path == "/" or "acl" not in call.query
        assert not [name for name in call.headers if "checksum" in name or name == "x-amz-acl"]
    delete = chain.recorder.calls[-1]
    assert delete.headers["Content-MD5"] == content_md5(delete.body)


@pytest.mark.parametrize("target", ["jd"])
@pytest.mark.parametrize("dialect", ["s3", "cos"])
def test_what_jd_lacks_is_refused_by_name(client, chain):
    for name, error in (
        ("Versioning", refusal(client.set_versioning, "Enabled")),
        ("Tagging", refusal(client.set_tags, "key", {"a": "b"})),
    ):
        assert (error.status, error.code, name in error.message) == (400, "NotTranslatable", True)
    assert chain.recorder.calls == []


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("dialect", ["s3"])
def test_the_vendors_signer_agrees_with_every_outgoing_signature(chain, new_name, target, dialect):
    client = PYTHON[dialect](chain, new_name())
    client.buckets()
    client.create_bucket()
    client.set_acl(None, {"canned": "private"})
    client.get_acl(None)
    for key in ("plain", "a b+c&d=e%41/文件~*", "double//slash"):
        client.put(key, b"data", content_type="text/plain", metadata={"note": "two  spaces"})
        client.get(key, span=(0, 1))
        client.served_type(key, "text/plain; charset=utf-8")
        client.copy(client.bucket, key, "copy")
        client.list(key, "/")
        upload = client.initiate(key)
        client.complete(key, upload, [client.upload_part(key, upload, 1, b"data")])
        client.delete(key)
    client.delete_many(["copy"])
    client.delete_bucket()

    cloud = CLOUDS[f"{target}-store"]
    for call in chain.recorder.calls:
        assert call.headers["Authorization"].endswith(signature_by_sdk(cloud, call)), call
        if target != "jd":
            assert not [name for name in call.headers if name.startswith("x-amz-")], call


@pytest.mark.parametrize(
    ("dialect", "target", "key", "grants"),
    [
        ("s3", "cos", None, [("alt", "WRITE")]),
        ("obs", "cos", None, [("everyone", "READ", "delivered"), ("alt", "WRITE")]),
        ("cos", "obs", None, [("everyone", "READ"), ("alt", "WRITE")]),
        ("s3", "obs", "key", [("everyone", "READ"), ("alt", "READ_ACP")]),
        ("s3", "ks3", None, [("everyone", "READ"), ("alt", "WRITE")]),
        ("s3", "ks3", "key", [("everyone", "READ"), ("alt", "READ")]),
        ("s3", "jd", None, [("alt", "WRITE")]),
    ],
    ids=str,
)
def test_the_vendors_parser_reads_the_outgoing_acl(client, chain, launch, target, key, grants):
    client.put("key", b"data")
    client.set_acl(key, {"xml": grants})
    sent = chain.recorder.writes[-1]
    assert sent.headers["Content-MD5"] == content_md5(sent.body)

    # The SDK is handed what the gateway sent as the answer to its own GET ?acl.
    replay = launch.recorder(chain)
    replay.before = lambda call: replay.reply(200, sent.body) if "acl" in call.query else None
    reader = PYTHON[target](chain.through(replay), client.bucket)
    reader.cloud = f"{target}-store"
    parsed = reader.get_acl(key)

    expected = {grant[:2] for grant in grants}
    if (client.cloud, target) == ("cos", "obs"):
        expected = expected - {("everyone", "READ")} | {("everyone", "READ", "delivered")}
    assert parsed["owner"] == "main"
    assert parsed["grants"] - {("main", "FULL_CONTROL")} == expected
