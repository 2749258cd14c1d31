"""What the source's ACLs do not say: other ways to close an object, and what will not copy."""

import pytest

from harness import EVERYONE, OWNER_ONLY, Recorder
from harness.migration import once

pytest_plugins = ["harness.migration"]

PUBLIC = {"ACL": "public-read"}
DENIED = Recorder.error(403, "AccessDenied")


def add_headers(recorder, headers):
    def add(call):
        if call.path.endswith("/key") and not call.query:
            for name, value in headers.items():
                del call.reply.headers[name]
                call.reply.headers[name] = value

    recorder.after = add


def setting(**values):
    body = "".join(f"<{name}>{value}</{name}>" for name, value in values.items())
    return Recorder.reply(200, f"<Configuration>{body}</Configuration>".encode())


BARRIERS = {
    "kms": (None, "x-amz-server-side-encryption", "aws:kms"),
    "cos encryption": ("cos", "x-cos-server-side-encryption", "AES256"),
    "s3 block": (None, "publicAccessBlock", setting(IgnorePublicAcls="true")),
    "obs block": ("obs", "publicAccessBlock", setting(IgnorePublicAcls="true")),
    "oss block": ("oss", "publicAccessBlock", setting(BlockPublicAccess="true")),
    "oss images": ("oss", "processConfiguration", setting(SourceFileProtect="Enabled")),
    "requester pays": (None, "requestPayment", setting(Payer="Requester")),
    "unreadable": (None, "publicAccessBlock", DENIED),
    "account-wide": (None, None, DENIED),
}


@pytest.mark.parametrize("barrier", BARRIERS)
def test_what_closes_an_object_on_the_source_counts_like_a_deny(migration, barrier):
    source, name, answer = BARRIERS[barrier]
    m = migration(source=source, enforce_with="acl-and-policy")
    m.upload("key", "public-read")
    m.upload("private", "private")

    def is_due(call):
        return name in call.query if name else "Authorization" not in call.headers

    if isinstance(answer, str):
        add_headers(m.source_calls, {name: answer})
    else:
        m.source_calls.before = lambda call: answer if is_due(call) else None
    for step in ("plan", "copy"):
        assert m.report(step, status=1).keys_on("deny") == ["key"]
    assert m.new.keys(m.bucket) == ["private"]

    m.run("copy", "--accept-deny")
    assert m.readers("key") == EVERYONE
    m.run("verify", "--accept-deny")
    assert m.report("verify", status=1).keys_on("wider") == ["key"]
    m.run("apply", status=1)
    assert m.readers("key") == OWNER_ONLY


def test_a_policy_that_cannot_be_read_is_not_taken_for_none(migration):
    m = migration()
    m.put("key", PUBLIC)
    m.source_calls.before = lambda call: DENIED if "policy" in call.query else None
    for step in ("apply", "verify"):
        assert m.report(step, status=1).says("deny", "AccessDenied")
    assert m.readers("key") == OWNER_ONLY


@pytest.mark.parametrize(("cipher", "status", "by_size"), [("AES256", 1, 0), ("aws:kms", 0, 1)])
def test_verify_compares_an_md5_under_encryption_or_says_it_did_not(
    migration, cipher, status, by_size
):
    m = migration()
    m.original("key")
    add_headers(m.source_calls, {"x-amz-server-side-encryption": cipher})
    m.run("copy")
    mark = m.new.main.head_object(Bucket=m.bucket, Key="key")["Metadata"]
    m.new.main.put_object(Bucket=m.bucket, Key="key", Body=b"DATA", Metadata=mark)
    assert m.report("verify", status=status).counts("by_size") == (by_size,)
    m.run("verify", "--deep", status=1)


@pytest.mark.parametrize("target", ["aws", "ceph"])
def test_unusual_metadata_is_carried_or_reported(migration, target):
    def edit(config):
        config["clouds"]["old"]["profile"], config["clouds"]["new"]["profile"] = "aws", target

    m = migration(edit=edit)
    m.original("key")
    headers = {"x-amz-meta-empty": "", "Content-Encoding": "gzip,aws-chunked"}
    add_headers(m.source_calls, headers | {"x-amz-storage-class": "ONEZONE_IA"})
    m.target_calls.before = lambda call: Recorder.reply(200) if call.writes else None
    report = m.report("copy")
    (sent,) = [call.headers for call in m.target_calls.writes if call.path.endswith("/key")]
    assert (sent["x-amz-meta-empty"], sent["Content-Encoding"]) == ("", "gzip")
    assert sent["x-amz-storage-class"] == {"aws": "ONEZONE_IA", "ceph": "STANDARD_IA"}[target]
    assert report.says("not-carried", "aws-chunked")
    assert report.says("not-carried", "ONEZONE_IA") == (target == "ceph")


def test_an_empty_metadata_value_arrives(migration):
    m = migration()
    m.original("key", Metadata={"empty": ""})
    m.run("copy")
    assert m.new.main.head_object(Bucket=m.bucket, Key="key")["Metadata"]["empty"] == ""
    m.new.main.put_object(Bucket=m.bucket, Key="key", Body=b"data")
    assert m.report("verify", status=1).says("content", "empty")


def test_a_failed_part_or_completion_is_repeated_by_itself(migration):
    m = migration()
    m.original("key", bytes((64 << 20) + 1))

    def is_part(call):
        return call.path.endswith("/key") and "partNumber" in call.query

    def is_completion(call):
        return call.path.endswith("/key") and call.method == "POST" and "uploadId" in call.query

    slow = once(is_part, lambda _: Recorder.error(400, "UserNetworkTooSlow"))
    busy = once(is_completion, lambda _: Recorder.error(503, "SlowDown"))
    m.target_calls.before = lambda call: slow(call) or busy(call)
    assert m.report("copy").counts("copied") == (1,)
    calls = m.target_calls.calls
    assert (sum(map(is_part, calls)), sum(map(is_completion, calls))) == (9 + 1, 2)


def test_plan_names_what_will_fail(migration):
    m = migration()
    m.original("key")
    for headers, words in [
        ({"x-amz-storage-class": "GLACIER"}, "archived"),
        ({"x-amz-archive-status": "ARCHIVE_ACCESS"}, "archived"),
        ({"x-rgw-object-type": "Appendable"}, "append"),
    ]:
        add_headers(m.source_calls, headers)
        assert m.report("plan", status=1).says("will-fail", words)

    m.source_calls.reset()
    for is_denied, words in [
        (lambda call: "cors" in call.query, "CORS"),
        (lambda call: "tagging" in call.query and call.path.endswith("/key"), "tags"),
        (lambda call: call.method == "GET" and not call.query, "read the object"),
    ]:
        m.source_calls.fail(status=403, code="AccessDenied", when=is_denied)
        assert m.report("plan", status=1).says("will-fail", words)

    m.old.main.create_multipart_upload(Bucket=m.bucket, Key="open")
    assert m.report("plan", status=1).keys_on("will-fail") == ["open"]
    assert m.report("plan", "--on-loss", "narrow").keys_on("not-carried") == ["open"]


def test_a_bucket_tag_of_the_vendors_own_is_named_and_left_behind(migration):
    m = migration()
    own = {"Key": "team", "Value": "media"}
    tags = [{"Key": "aws:cloudformation:stack-name", "Value": "site"}, own]
    m.old.main.put_bucket_tagging(Bucket=m.bucket, Tagging={"TagSet": tags})
    for step in ("plan", "copy"):
        assert m.report(step).says("not-carried", "aws:cloudformation")
    assert m.new.main.get_bucket_tagging(Bucket=m.bucket)["TagSet"] == [own]


def test_a_live_copy_to_ks3_needs_no_redis(migration):
    m = migration(target="ks3", fallback="old")
    m.original("key", **PUBLIC)

    def reserved(call):
        """The gateway that plays KS3 keeps these keys to itself."""
        if not call.path.startswith("/.aclbridge/"):
            return None
        if "x-kss-forbid-overwrite" in call.headers:
            return Recorder.error(409, "ObjectAlreayExists")
        return Recorder.reply(200) if call.writes else Recorder.error(404, "NoSuchKey")

    m.target_calls.before = reserved
    m.run("copy")
    assert m.readers("key") == EVERYONE
