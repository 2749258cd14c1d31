"""What Amazon S3 and OSS do to policies and new buckets, put in front of Ceph by a recorder."""

import json
import re
from xml.etree import ElementTree

import pytest

from harness import EVERYONE, OWNER_ONLY
from harness.cos_calls import PRIVATE, PUBLIC, CosCalls, ok, read_by


def store_settings(name="ceph", **settings):
    return lambda config: config["clouds"][name].update(settings)


class LaggingPolicy:
    """After each write, the next `reads` reads still show the policy from before it."""

    def __init__(self, recorder, reads):
        self.shown, self.current = [], recorder.error(404, "NoSuchBucketPolicy")

        def after(call):
            if "policy" not in call.query:
                return
            if call.writes:
                self.shown = (self.shown or [self.current])[:1] * reads
                self.current = recorder.reply(200, call.body)
                if call.method == "DELETE":
                    self.current = recorder.error(404, "NoSuchBucketPolicy")
            elif self.shown:
                call.reply = self.shown.pop()

        recorder.after = after


@pytest.fixture(params=["one process", "redis"])
def replicas(request, launch, recorder, redis, bucket):
    def start(mode):
        count, extra = (2, redis.config) if request.param == "redis" else (1, "")
        started = [launch.gateway(recorder, enforce_with=mode, extra=extra) for _ in range(count)]
        return CosCalls(started[0], bucket), CosCalls(started[-1], bucket)

    return start


@pytest.mark.parametrize("mode", ["acl-and-policy", "policy"])
def test_a_bucket_is_closed_even_if_a_read_shows_it_closed(replicas, recorder, ceph, bucket, mode):
    first, second = replicas(mode)
    LaggingPolicy(recorder, reads=1000)
    ok(first.upload("key"))
    ok(first.set_acl("", PUBLIC))
    assert ceph.readers(bucket, "key") == EVERYONE
    ok(second.set_acl("", PRIVATE))
    assert ceph.readers(bucket, "key") == OWNER_ONLY


def test_no_policy_is_built_on_a_read_older_than_a_write(replicas, recorder, ceph, bucket):
    first, second = replicas("policy")
    lag = LaggingPolicy(recorder, reads=3)
    ok(first.upload("key"))
    ok(first.set_acl("", PUBLIC))
    lag.shown.clear()
    ok(first.set_acl("", PRIVATE))
    ok(second.upload("alt", read_by("alt")))
    assert ceph.readers(bucket, "key") == OWNER_ONLY

    ok(first.upload("third", read_by("third")))
    ok(second.set_acl("", {"x-cos-grant-write": 'id="aclbridge:id:x"'}))
    assert ceph.readers(bucket, "key") == OWNER_ONLY
    assert [ceph.readers(bucket, key) - OWNER_ONLY for key in ("alt", "third")] == [
        {"alt"},
        {"third"},
    ]


def test_a_write_whose_reply_was_lost_counts_too(replicas, recorder, ceph, bucket):
    first, second = replicas("policy")
    ok(first.upload("key"))
    ok(first.set_acl("", PUBLIC))
    stale = [recorder.reply(200, recorder.writes[-1].body)] * 2
    recorder.fail(when=lambda call: call.writes, applied=True)
    assert first.set_acl("", PRIVATE).status == 500
    recorder.before = lambda call: stale.pop() if stale and "policy" in call.query else None
    ok(second.upload("alt", read_by("alt")))
    assert ceph.readers(bucket, "key") == OWNER_ONLY


def test_an_object_is_closed_even_if_a_read_shows_it_closed(launch, recorder, ceph, bucket):
    cos = CosCalls(launch.gateway(recorder, enforce_with="acl-and-policy"), bucket)
    ok(cos.set_acl("", PUBLIC))
    ok(cos.upload("key"))
    untagged = recorder.reply(200, b"<Tagging><TagSet/></Tagging>")
    recorder.before = lambda call: untagged if "tagging" in call.query and not call.writes else None
    ok(cos.set_acl("key", PRIVATE))
    assert ceph.readers(bucket, "key") == OWNER_ONLY


class AmazonPolicy:
    """Keeps a policy as Amazon does: it takes only its own partition's ARNs, replaces a canonical
    id with its account's ARN, and writes a list of one as the bare item."""

    def __init__(self, recorder, partition):
        self.stored, self.recorder, self.partition = None, recorder, partition
        recorder.before = lambda call: self.answer(call) if "policy" in call.query else None

    def answer(self, call):
        if call.method == "GET":
            missing = self.recorder.error(404, "NoSuchBucketPolicy")
            return self.recorder.reply(200, self.stored.encode()) if self.stored else missing
        text = call.body.decode()
        if set(re.findall(r'"arn:([^:]*):', text)) - {self.partition}:
            return self.recorder.error(400, "MalformedPolicy")
        arn = f'"AWS":["arn:{self.partition}:iam::111122223333:root"]'
        text = re.sub(r'"CanonicalUser":\["\w+"\]', arn, text)
        self.stored = re.sub(r'\[("[^",]*")\]', r"\1", text)
        return self.recorder.reply(204)


@pytest.mark.parametrize(
    ("profile", "region", "partition"),
    [
        ("aws", "cn-north-1", "aws-cn"),
        ("aws", "us-gov-west-1", "aws-us-gov"),
        ("aws", "eu-west-1", "aws"),
        ("ceph", "cn-north-1", "aws"),
    ],
)
def test_arns_are_of_the_stores_partition(launch, recorder, bucket, profile, region, partition):
    edit = store_settings(profile=profile, region=region)
    cos = CosCalls(launch.gateway(recorder, enforce_with="policy", edit=edit), bucket)
    policy = AmazonPolicy(recorder, partition)
    ok(cos.set_acl("", PUBLIC))
    ok(cos.upload("key", read_by("alt")))
    assert len(json.loads(policy.stored)["Statement"]) == 3
    alt = cos.gateway.identity("alt").id
    assert alt in ok(cos.send("GET", "key", query={"acl": ""})).body.decode()


def test_a_rewritten_principal_does_not_make_uploads_rewrite_the_policy(launch, recorder, bucket):
    AmazonPolicy(recorder, "aws")
    for _ in range(2):
        cos = CosCalls(launch.gateway(recorder, enforce_with="policy"), bucket)
        ok(cos.upload("key", read_by("ab" * 32)))
    assert len([call for call in recorder.writes if "policy" in call.query]) == 1


class LockedBuckets:
    """A new bucket has every flag of Block Public Access on. On Amazon it also has ACLs off,
    unless its creation says otherwise."""

    def __init__(self, recorder, prefix, flags):
        self.recorder, self.prefix = recorder, prefix
        self.flags, self.acls_are_off = dict.fromkeys(flags, "true"), False
        recorder.before = self.answer

    def answer(self, call):
        error, is_amazon = self.recorder.error, self.prefix == "x-amz-"
        if "publicAccessBlock" in call.query:
            if call.writes:
                given = ElementTree.fromstring(call.body)
                self.flags = {flag: given.findtext(f"{{*}}{flag}") for flag in self.flags}
            flags = "".join(f"<{flag}>{on}</{flag}>" for flag, on in self.flags.items())
            root = "PublicAccessBlockConfiguration"
            return self.recorder.reply(200, f"<{root}>{flags}</{root}>".encode())

        acl = call.headers[f"{self.prefix}acl"] or call.headers[f"{self.prefix}object-acl"] or ""
        is_public = acl.startswith("public") or b'"*"' in call.body or b"AllUsers" in call.body
        creates = is_amazon and call.method == "PUT" and not call.query and call.path.count("/") < 2
        if creates:
            self.acls_are_off = call.headers["x-amz-object-ownership"] is None
        if self.acls_are_off and (acl not in ("", "private") or "acl" in call.query):
            return error(400, "AccessControlListNotSupported")
        if is_public and set(self.flags.values()) != {"false"}:
            if creates:
                return error(400, "InvalidBucketAclWithBlockPublicAccessError")
            return error(403, "AccessDenied")
        return None


S3_FLAGS = ["BlockPublicAcls", "IgnorePublicAcls", "BlockPublicPolicy", "RestrictPublicBuckets"]


@pytest.mark.parametrize("mode", ["acl", "acl-and-policy", "policy"])
@pytest.mark.parametrize("unblock", [False, True])
def test_a_new_amazon_bucket_takes_grants_and_is_public_only_on_request(
    launch, recorder, ceph, new_name, mode, unblock
):
    edit = store_settings(profile="aws", unblock_public_access=unblock)
    gateway, name = launch.gateway(recorder, enforce_with=mode, edit=edit), new_name()
    LockedBuckets(recorder, "x-amz-", S3_FLAGS)
    reply = gateway.send("ks3", "PUT", name, headers={"x-kss-acl": "public-read"})
    if unblock:
        ok(reply)
        assert ceph.listers(name) == EVERYONE
    else:
        assert 400 <= reply.status < 500 and "unblock_public_access" in reply.message
        assert not ceph.has_bucket(name)
        ok(gateway.send("ks3", "PUT", name))
    ok(CosCalls(gateway, name).upload("key", read_by("alt")))
    assert ceph.readers(name, "key") == {"main", "alt"}


def test_the_block_of_a_bucket_that_exists_is_never_lifted(launch, recorder, bucket):
    edit = store_settings(profile="aws", unblock_public_access=True)
    amazon = LockedBuckets(recorder, "x-amz-", S3_FLAGS)
    launch.gateway(recorder, edit=edit).send("ks3", "PUT", bucket)
    assert set(amazon.flags.values()) == {"true"}


def test_block_public_access_on_oss_is_named_and_can_be_lifted(launch, ceph, bucket, new_name):
    edit = store_settings("oss-store", unblock_public_access=True)
    gateway = launch.chain("oss", record=True, callers=["oss"], edit=edit)
    LockedBuckets(gateway.recorder, "x-oss-", ["BlockPublicAccess"])
    public = {"x-oss-acl": "public-read"}
    reply = gateway.send("oss", "PUT", bucket, query={"acl": ""}, headers=public)
    assert reply.status == 403 and "BlockPublicAccess on" in reply.message

    name = new_name()
    ok(gateway.send("oss", "PUT", name, headers=public))
    ok(gateway.send("oss", "PUT", name, "key", body=b"x"))
    assert ceph.readers(name, "key") == EVERYONE


def test_a_private_upload_to_obs_is_refused_if_its_bucket_opens_meanwhile(launch, ceph, bucket):
    gateway = launch.chain("obs", record=True, callers=["cos"])
    upload = gateway.request("cos", "PUT", bucket, "key", headers=PRIVATE, body=bytes(16 << 20))
    with upload.connect() as connection:
        connection.sendall(upload.head() + upload.body[:-1])
        ok(CosCalls(gateway, bucket).set_acl("", PUBLIC))
        connection.sendall(upload.body[-1:])
        assert upload.read_reply(connection).code == "AclNotTranslatable"
    assert ceph.keys(bucket) == []


def test_a_copy_on_amazon_is_one_call_that_names_its_tags(launch, recorder, bucket):
    edit = store_settings(profile="aws")
    cos = CosCalls(launch.gateway(recorder, enforce_with="acl-and-policy", edit=edit), bucket)
    ok(cos.upload("key", {"x-cos-tagging": "a=b"}))
    recorder.reset()
    ok(cos.copy("key", "copy", PRIVATE))
    (copy,) = recorder.writes
    assert (copy.headers["x-amz-tagging-directive"], copy.headers["x-amz-tagging"]) == (
        "REPLACE",
        "a=b",
    )
