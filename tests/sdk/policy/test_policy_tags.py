"""Access and the caller's tags after each kind of write, in every mode, as Ceph shows them."""

import itertools

import pytest
from oss2.models import PartInfo

from harness import CLOUDS, EVERYONE, OWNER_ONLY, fetch
from harness.cos_calls import INHERIT, PRIVATE, PUBLIC, CosCalls, ok, read_by, tagged

CUSTOMER_KEY = {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": "k" * 32}


@pytest.fixture(scope="module", params=["acl", "acl-and-policy", "policy"])
def gw(request, module_launch):
    recorder = module_launch.recorder()
    gateway = module_launch.gateway(recorder, enforce_with=request.param)
    gateway.recorder, gateway.inherits = recorder, request.param != "acl"
    return gateway


@pytest.fixture
def cos(gw, bucket):
    """A bucket that is public where the mode can say so."""
    gw.recorder.reset()
    calls = CosCalls(gw, bucket)
    if gw.inherits:
        ok(calls.set_acl("", PUBLIC))
    return calls


def is_public(ceph, bucket, key):
    status = fetch("GET", f"{ceph.url}/{bucket}/{key}").status
    assert status in (200, 403)
    return status == 200


@pytest.mark.parametrize("target", ["source", "other"])
def test_a_copy_has_the_access_it_states_and_the_tags_its_directive_says(gw, cos, ceph, target):
    acls = [{}, PRIVATE, PUBLIC]
    for before, after, own, new_metadata, given in itertools.product(
        acls[:2], acls, [{}, {"a": "b c"}], [False, True], [None, {}, {"new": "1"}]
    ):
        if target == "source" and not new_metadata:
            continue
        case = (before, after, own, new_metadata, given)
        ok(cos.upload("source", before | tagged(**own) | {"Content-Type": "text/old"}))
        headers = dict(after)
        if new_metadata:
            headers |= {"x-cos-metadata-directive": "Replaced", "Content-Type": "text/new"}
            headers["x-cos-meta-colour"] = "red"
        if given is not None:
            headers |= {"x-cos-tagging-directive": "Replaced"} | tagged(**given)
        ok(cos.copy("source", target, headers))

        should_be_public = after == PUBLIC or (after == {} and gw.inherits)
        assert is_public(ceph, cos.bucket, target) == should_be_public, case
        assert cos.tags(target) == (own if given is None else given), case
        stored = ok(cos.send("GET", target))
        assert stored.body == b"data"
        shown = (stored.headers["Content-Type"], stored.headers["x-cos-meta-colour"])
        assert shown == (("text/new", "red") if new_metadata else ("text/old", None)), case
    assert set(ceph.keys(cos.bucket)) == {"source", target}


def test_a_public_object_stays_readable_while_its_metadata_is_replaced(gw, cos, ceph):
    ok(cos.upload("key", PUBLIC | tagged(a="b")))
    seen = []
    gw.recorder.after = lambda call: seen.append(is_public(ceph, cos.bucket, "key"))
    ok(cos.copy("key", "key", PUBLIC | {"x-cos-metadata-directive": "Replaced"}))
    assert set(seen) == {True}


def test_each_step_of_an_acl_change_lets_in_whom_both_acls_do_and_nobody_else(gw, cos, ceph):
    acls, seen = [INHERIT, PUBLIC, read_by("alt")], []
    for bucket_acl in [PUBLIC, read_by("alt"), read_by("third")] if gw.inherits else [PRIVATE]:
        ok(cos.set_acl("", bucket_acl))
        for before, after in itertools.permutations(acls, 2):
            ok(cos.upload("key", before))
            old = ceph.readers(cos.bucket, "key")
            seen.clear()
            gw.recorder.after = lambda it: (
                it.writes and seen.append(ceph.readers(cos.bucket, "key"))
            )
            ok(cos.set_acl("key", after))
            gw.recorder.reset()
            new = seen[-1]
            assert all(old & new <= now and (now <= old or now <= new) for now in seen), after


@pytest.mark.parametrize("acl", [{}, PRIVATE, PUBLIC], ids=["inherit", "private", "public"])
def test_a_multipart_upload_keeps_its_tags_and_access(gw, cos, ceph, acl):
    ok(cos.multipart("key", acl | tagged(a="b c", 名="值"))())
    should_be_public = acl == PUBLIC or (acl == {} and gw.inherits)
    assert ceph.readers(cos.bucket, "key") == (EVERYONE if should_be_public else OWNER_ONLY)
    assert cos.tags("key") == {"a": "b c", "名": "值"}
    assert not [name for name in ok(cos.send("HEAD", "key")).headers if "aclbridge" in name]


def test_tags_from_the_initiation_join_an_acl_from_the_completion(gw, cos, ceph):
    oss = gw.oss(cos.bucket)
    upload = oss.init_multipart_upload("key", headers={"x-oss-tagging": "a=b"}).upload_id
    parts = [PartInfo(1, oss.upload_part("key", upload, 1, b"data").etag)]
    oss.complete_multipart_upload("key", upload, parts, headers={"x-oss-object-acl": "public-read"})
    assert ceph.readers(cos.bucket, "key") == EVERYONE
    assert oss.get_object_tagging("key").tag_set.tagging_rule == {"a": "b"}


def test_tags_that_no_object_could_hold_are_refused_before_any_part_is_sent(gw, cos):
    for tags in [{f"k{n}": "v" for n in range(11)}, {"k" * 129: "v"}, {"k": "v" * 257}]:
        reply = cos.send("POST", "key", query={"uploads": ""}, headers=tagged(**tags))
        assert (reply.status, reply.code) == (400, "InvalidTag")


def s3_multipart(s3, bucket, key=None, **options):
    where, key = {"Bucket": bucket, "Key": "key"}, key or {}
    where["UploadId"] = s3.create_multipart_upload(**where, **options, **key)["UploadId"]
    etag = s3.upload_part(**where, PartNumber=1, Body=b"data", **key)["ETag"]
    return where, {"Parts": [{"PartNumber": 1, "ETag": etag}]}


def test_an_object_whose_tags_ceph_has_lost_can_still_be_used(cos, ceph):
    where, parts = s3_multipart(ceph.main, cos.bucket, Tagging="a=b")
    ceph.main.complete_multipart_upload(**where, MultipartUpload=parts)

    assert cos.tags("key") == {}
    ok(cos.send("GET", "key", query={"acl": ""}))
    ok(cos.copy("key", "copy", PUBLIC))
    ok(cos.set_acl("key", PUBLIC))
    ok(cos.set_tags("key", c="d"))
    assert ceph.readers(cos.bucket, "key") == ceph.readers(cos.bucket, "copy") == EVERYONE


def test_an_upload_with_a_customers_key_keeps_its_tags_and_access(gw, cos, ceph):
    s3, options = gw.s3(), {"ACL": "public-read", "Tagging": "a=b"}
    s3.abort_multipart_upload(**s3_multipart(s3, cos.bucket, CUSTOMER_KEY, **options)[0])
    where, parts = s3_multipart(s3, cos.bucket, CUSTOMER_KEY, **options)
    s3.complete_multipart_upload(**where, MultipartUpload=parts)

    assert ceph.readers(cos.bucket, "key", **CUSTOMER_KEY) == EVERYONE
    assert cos.tags("key") == {"a": "b"}
    assert ceph.keys(cos.bucket) == ["key"]


def test_an_owner_that_granted_itself_nothing_keeps_its_tags_and_its_say(gw, cos, ceph):
    s3, alt = gw.s3(), f'id="{CLOUDS["s3"].identity("alt").id}"'
    where, parts = s3_multipart(s3, cos.bucket, GrantRead=alt, Tagging="a=b")
    s3.complete_multipart_upload(**where, MultipartUpload=parts)
    assert ceph.readers(cos.bucket, "key") - OWNER_ONLY == {"alt"}

    s3.put_object_acl(Bucket=cos.bucket, Key="key", ACL="private")
    assert ceph.readers(cos.bucket, "key") == OWNER_ONLY
    assert cos.tags("key") == {"a": "b"}


REVOCATIONS = {
    "acl": lambda cos: cos.set_acl("key", PRIVATE),
    "upload": lambda cos: cos.upload("key", PRIVATE),
    "copy": lambda cos: cos.copy("key", "key", PRIVATE | {"x-cos-metadata-directive": "Replaced"}),
}


@pytest.mark.parametrize("revocation", REVOCATIONS)
@pytest.mark.parametrize("first_fails", [False, True])
def test_a_repeated_completion_does_not_undo_a_revocation(gw, cos, ceph, revocation, first_fails):
    complete = cos.multipart("key", {} if gw.inherits else PUBLIC)
    if first_fails:
        gw.recorder.fail(when=lambda call: call.method == "POST", applied=True)
    assert complete().status == (500 if first_fails else 200)

    ok(REVOCATIONS[revocation](cos))
    complete()
    assert ceph.readers(cos.bucket, "key") == OWNER_ONLY


def test_a_repeated_completion_leaves_later_tags_alone(cos):
    complete = cos.multipart("key", tagged(a="b"))
    ok(complete())
    ok(cos.set_tags("key", c="d"))
    ok(complete())
    assert cos.tags("key") == {"c": "d"}


def test_a_store_that_answers_no_such_tag_set_has_no_tags(gw, cos, ceph):
    def as_obs_does(call):
        if call.method == "GET" and "tagging" in call.query and b"<Tag>" not in call.reply.body:
            call.reply = gw.recorder.error(404, "NoSuchTagSet")

    gw.recorder.after = as_obs_does
    ok(cos.upload("key", PRIVATE))
    ok(cos.copy("key", "copy", PUBLIC | {"x-cos-metadata-directive": "Replaced"}))
    ok(cos.set_acl("key", PUBLIC))
    assert ceph.readers(cos.bucket, "key") == ceph.readers(cos.bucket, "copy") == EVERYONE
