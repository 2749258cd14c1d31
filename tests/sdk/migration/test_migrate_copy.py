"""What `migrate copy` carries, what `plan` and `verify` say about it, and the way back."""

import json
import os
import pty
import random
import re
import time
from contextlib import suppress

import pytest
from boto3.s3.transfer import TransferConfig

from harness import DIALECTS, EVERYONE, OWNER_ONLY, Recorder, fetch
from harness.migration import access, once, tags_of

pytestmark = pytest.mark.slow
pytest_plugins = ["harness.migration"]

PUBLIC = {"ACL": "public-read"}
HEADERS = {
    "ContentType": "text/x-own",
    "ContentEncoding": "gzip",
    "ContentDisposition": "inline",
    "ContentLanguage": "zh",
    "CacheControl": "max-age=5",
    "StorageClass": "STANDARD_IA",
}
ODD_KEYS = ["/lead", "a//b", "a/./b", "a/../b", "dir/", " a+b%41 ", "猫\n\x01", "k" * 1024]
LARGE = (64 << 20) + 1


def large(size=LARGE):
    return (random.Random(1).randbytes(1_000_003) * 70)[:size]


def uploads(m):
    return m.new.main.list_multipart_uploads(Bucket=m.bucket).get("Uploads", [])


def test_copy_makes_the_bucket_and_carries_all_that_an_object_has(migration):
    m = migration()
    old, new, bucket = m.old.main, m.new.main, {"Bucket": m.bucket}
    new.delete_bucket(**bucket)
    rules = [{"AllowedOrigins": ["https://a.example"], "AllowedMethods": ["GET"]}]
    tags = [{"Key": "team", "Value": "media"}]
    old.put_bucket_cors(**bucket, CORSConfiguration={"CORSRules": rules})
    old.put_bucket_tagging(**bucket, Tagging={"TagSet": tags})
    old.put_bucket_acl(**bucket, **PUBLIC)
    rule = {"Status": "Enabled", "Prefix": "tmp/", "Expiration": {"Days": 1}}
    old.put_bucket_lifecycle_configuration(**bucket, LifecycleConfiguration={"Rules": [rule]})
    m.keep_versions(m.old)
    m.original("full", b"older")
    metadata = {"colour": "red", "aclbridge-v1-live": "true"}
    m.original("full", **HEADERS, **PUBLIC, Metadata=metadata, Tagging="a%20b=c%2Bd&e=")
    m.original("shared", GrantFullControl='id="main"', GrantRead='id="alt"')
    m.original("empty", b"")
    m.original("streamed", large(1 << 20))
    for key in ODD_KEYS:
        m.original(key, key.encode())

    plan = m.report("plan")
    assert plan.counts("missing") == (12,) and plan.on("missing") == []
    report = m.report("copy")
    assert report.counts("copied", "bytes") == (12, plan["counts"]["bytes"])
    assert report.says("not-carried", "lifecycle") and report.keys_on("not-carried") == ["full"]

    assert m.access() == m.old_access()
    head = new.head_object(**bucket, Key="full")
    assert {name: head[name] for name in HEADERS} == HEADERS
    assert head["Metadata"].keys() == {"colour", "aclbridge-v1-copy"}
    assert tags_of(new, m.bucket, "full") == {"a b": "c+d", "e": ""}
    assert all(m.new.read(m.bucket, key) == key.encode() for key in ODD_KEYS)
    assert new.get_bucket_cors(**bucket)["CORSRules"] == rules
    assert new.get_bucket_tagging(**bucket)["TagSet"] == tags
    assert new.get_bucket_versioning(**bucket)["Status"] == "Enabled"
    assert len(new.list_object_versions(**bucket)["Versions"]) == 12
    m.run("verify", "--deep")

    m.target_calls.reset()
    assert m.report("copy").counts("copied", "unchanged") == (0, 12)
    assert m.source_calls.writes == m.target_calls.writes == []


@pytest.mark.parametrize(
    ("source", "target"),
    [(it, None) for it in DIALECTS if it != "s3"] + [("cos", "cos"), ("oss", "oss"), ("s3", "ks3")],
)
def test_access_and_metadata_move_between_dialects(migration, source, target):
    m = migration(source=source, target=target, enforce_with=None if target else "acl-and-policy")
    m.set_acl("", "public-read")
    m.upload("plain")
    m.original("described", Metadata={"colour": "red"}, ContentType="text/x-own")
    if source != "jd":
        m.upload("private", "private")
        m.upload("public", "public-read")
    m.run("copy")
    # JD cannot show that the object which was put straight into Ceph differs from the rest.
    assert m.access() | {"described": None} == m.old_access() | {"described": None}
    head = m.new.main.head_object(Bucket=m.bucket, Key="described")
    assert (head["Metadata"]["colour"], head["ContentType"]) == ("red", "text/x-own")
    m.run("verify", "--deep")


def test_what_is_refused_is_not_copied_and_stays_readable(migration):
    m = migration(fallback="old", edit=lambda config: config["accounts"].pop("alt"))
    everyone = 'uri="http://acs.amazonaws.com/groups/global/AllUsers"'
    m.original("key", GrantFullControl='id="main"', GrantRead=f'{everyone},id="third"')
    m.original("shared", GrantFullControl='id="main"', GrantRead='id="third"')
    assert "shared" in m.report("copy", status=1).keys_on("refused")
    assert "shared" not in m.new.keys(m.bucket)
    assert m.anonymous_read("key").body == b"data"
    assert "shared" in m.report("copy", "--on-loss", "narrow").keys_on("lost")
    assert m.readers("shared") == OWNER_ONLY


def test_the_bucket_stays_closed_while_a_foreign_object_would_inherit(migration):
    m = migration(source="cos", target="cos")
    m.set_acl("", "public-read")
    m.upload("secret", "private")
    m.copy("secret")
    assert m.report("copy", status=1).says("withheld", "run apply first")
    assert m.readers("secret") == OWNER_ONLY
    m.run("apply")
    m.run("copy")
    assert m.access() == m.old_access()


def test_a_header_that_the_source_forces_is_not_stored(migration):
    m = migration(source="cos", fallback="old")
    m.upload("key")

    def force(call):
        if call.path.endswith("/key") and not call.query:
            call.reply.headers["Content-Disposition"] = "attachment"
            call.reply.headers["x-cos-force-download"] = "true"

    m.source_calls.after = force
    source = {"Bucket": m.bucket, "Key": "key", "Region": "ap-beijing"}
    m.cos_application().copy_object(Bucket=m.bucket, Key="other", CopySource=source)
    m.run("copy")
    for key in ("key", "other"):
        assert "ContentDisposition" not in m.new.main.head_object(Bucket=m.bucket, Key=key)
    m.run("verify")


@pytest.mark.parametrize("size", [4, 1 << 20])
@pytest.mark.parametrize("leg", ["source", "target"])
def test_data_that_is_damaged_on_the_way_is_sent_again(migration, leg, size):
    m = migration()
    m.original("key", large(size))

    def damage(call):
        holder = call.reply if leg == "source" else call
        holder.body = b"?" + holder.body[1:]

    def has_data(call):
        method = "GET" if leg == "source" else "PUT"
        return call.method == method and call.path.endswith("/key") and not call.query

    if leg == "source":
        m.source_calls.after = once(has_data, damage)
    else:
        m.target_calls.before = once(has_data, damage)
    m.run("copy")
    assert sum(map(has_data, getattr(m, f"{leg}_calls").calls)) == 2
    assert m.new.read(m.bucket, "key") == large(size)


@pytest.mark.parametrize("original", ["one call", "parts"])
def test_a_large_object_goes_in_parts_and_a_killed_run_leaves_none(migration, tmp_path, original):
    m = migration()
    (tmp_path / "large").write_bytes(large())
    config = TransferConfig(multipart_threshold=1 << (30 if original == "one call" else 20))
    m.old.main.upload_file(str(tmp_path / "large"), m.bucket, "large", PUBLIC, Config=config)
    tagging = {"TagSet": [{"Key": "a", "Value": "b"}]}
    m.old.main.put_object_tagging(Bucket=m.bucket, Key="large", Tagging=tagging)
    theirs = {"Bucket": m.bucket, "Key": "large"}
    theirs["UploadId"] = m.new.main.create_multipart_upload(**theirs)["UploadId"]
    m.new.main.upload_part(**theirs, PartNumber=1, Body=b"the application's")

    for moment in ("uploads", "partNumber"):
        started = []

        def is_due(call, moment=moment):
            return call.writes and call.path.endswith("/large") and moment in call.query

        m.target_calls.after = once(is_due, lambda _, started=started: started[0].kill())
        started.append(m.start("copy", "--concurrency", "1"))
        started[0].communicate()
        assert len(uploads(m)) == 2
    m.target_calls.reset()
    m.run("copy")

    assert [upload["UploadId"] for upload in uploads(m)] == [theirs["UploadId"]]
    assert m.new.main.head_object(Bucket=m.bucket, Key="large")["ETag"].endswith('-9"')
    assert m.new.read(m.bucket, "large") == large()
    assert (m.readers("large"), tags_of(m.new.main, m.bucket, "large")) == (EVERYONE, {"a": "b"})
    m.run("verify")


def test_a_storage_class_that_the_target_lacks_is_named(migration):
    m = migration()
    m.original("key")

    def tier(call):
        call.reply.headers["x-amz-storage-class"] = "INTELLIGENT_TIERING"

    m.source_calls.after = tier
    assert m.report("copy", status=1).says("failed", "--standard-class")
    assert m.report("copy", "--standard-class").says("not-carried", "storage class")


def test_the_bandwidth_is_limited_and_a_terminal_shows_bytes_and_time_left(migration):
    m = migration()
    m.original("key", large(512 << 10))
    ours, theirs = pty.openpty()
    start = time.monotonic()
    environment = os.environ | {"TERM": "xterm"}
    process = m.start("copy", "--bandwidth", "256K", stderr=theirs, env=environment)
    os.close(theirs)
    drawn = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            drawn += chunk
    assert "1 copied" in process.communicate()[0]
    assert time.monotonic() - start > 1.9
    assert re.search(r"KiB of 512.00 KiB, .*/s, \w+ left", drawn.decode())
    for bad in ("0", "fast", "1.5M", "9999999999999G"):
        assert "such as 20M" in m.run("copy", "--bandwidth", bad, status=2).stderr


def test_a_deny_on_the_source_stops_the_move_until_it_is_accepted(migration):
    m = migration()
    m.original("secret/a", **PUBLIC)
    statements = [
        {
            "Effect": effect,
            "Principal": {"AWS": [f"arn:aws:iam:::user/{user}"]},
            "Action": "s3:GetObject",
            "Resource": f"arn:aws:s3:::{m.bucket}/secret/*",
        }
        for effect, user in (("Deny", "alt"), ("Allow", "third"))
    ]
    policy = json.dumps({"Version": "2012-10-17", "Statement": statements})
    m.old.main.put_bucket_policy(Bucket=m.bucket, Policy=policy)
    for step in ("plan", "copy", "apply"):
        m.target_calls.reset()
        report = m.report(step, status=1)
        assert report.says("deny", "user/alt") and report.says("not-carried", "user/third")
        assert m.target_calls.writes == []
        m.run(step, "--accept-deny")

    m.source_calls.fail(status=403, code="AccessDenied", when=lambda call: "policy" in call.query)
    assert m.report("plan", status=1).says("deny", "AccessDenied")


def test_metadata_that_amazon_encodes_arrives_as_it_was_stored(migration):
    def encode(call):
        if "x-amz-meta-name" in call.reply.headers:
            call.reply.headers.replace_header("x-amz-meta-name", "=?UTF-8?B?w6TCuMKt?=")

    m = migration(edit=lambda config: config["clouds"]["old"].update(profile="aws"))
    m.original("key", Metadata={"name": "to be encoded"}, **PUBLIC)
    m.source_calls.after = encode
    m.run("copy")
    m.run("verify")
    stored = fetch("GET", f"{m.new.url}/{m.bucket}/key").headers["x-amz-meta-name"]
    assert stored.encode("latin-1").decode() == "中"


def test_plan_predicts_how_many_acls_the_policy_can_hold(migration):
    def add_partners(config):
        for number in range(100):
            ids = {cloud: {"id": f"partner-{number:03}"} for cloud in ("old", "new")}
            config["accounts"][f"partner-{number}"] = ids

    def share(call):
        if "acl" in call.query and (found := re.search(r"/key-(\d+)$", call.path)):
            call.reply.body = call.reply.body.replace(b">alt<", b">partner-%b<" % found[1].encode())

    m = migration(enforce_with="policy", edit=add_partners)
    for number in range(100):
        m.original(f"key-{number:03}", GrantFullControl='id="main"', GrantRead='id="alt"')
    m.source_calls.after = share
    plan = m.report("plan", status=1)
    assert plan.says("refused", "size limit")
    assert 0 < plan["counts"]["refused"] == m.report("copy", status=1)["counts"]["failed"] < 100


def test_verify_finds_each_kind_of_difference_and_writes_all_of_them_down(migration):
    m = migration()
    changes = {
        "size": {"Body": b"longer"},
        "checksum": {"Body": b"DATA"},
        "cache-control": {"CacheControl": "no-store"},
        "colour": {"Metadata": {}},
        "tags": {"Tagging": "a=c"},
    }
    same = {"Body": b"data", "Metadata": {"colour": "red"}, "Tagging": "a=b"}
    for key, change in (changes | {"same": {}}).items():
        m.old.main.put_object(Bucket=m.bucket, Key=key, **same)
        m.new.main.put_object(Bucket=m.bucket, Key=key, **(same | change))
    missing = [f"missing {number}" for number in range(7)]
    for key in missing:
        m.original(key)

    report = m.report("verify", "--differences", "all.jsonl", status=1)
    assert report.counts("other_content", "missing") == (5, 7)
    lines = list(map(json.loads, (m.directory / "all.jsonl").read_text().splitlines()))
    assert sorted(it["key"] for it in lines if it["topic"] == "missing") == missing
    found = {it["key"]: it["text"] for it in lines if it["topic"] == "content"}
    assert found.keys() == changes.keys() and all(key in text for key, text in found.items())

    def rot(call):
        if call.method == "GET" and call.reply.body == b"data":
            call.reply.body = b"rot!"

    m.target_calls.after = rot
    m.run("verify", "--prefix", "same")
    assert m.report("verify", "--prefix", "same", "--deep", status=1).says("content", "the data")


def test_many_buckets_make_one_report_and_one_exit_status(migration):
    m = migration()
    names = [f"{m.bucket}-{letter}" for letter in "ab"]
    try:
        for name in names:
            m.old.main.create_bucket(Bucket=name)
            m.old.main.put_object(Bucket=name, Key="key", Body=b"data", **PUBLIC)
        pattern = ["--bucket", f"{m.bucket}-*"]
        report = m.report("copy", *pattern, "--bucket", names[0], "--report", "all.html")
        assert [bucket["from_bucket"] for bucket in report["buckets"]] == [m.bucket, *names]
        assert report.counts("copied") == (2,)
        assert all(m.new.readers(name, "key") == EVERYONE for name in names)
        assert "All 3 buckets succeeded" in (m.directory / "all.html").read_text()

        m.old.main.put_object_acl(Bucket=names[0], Key="key", ACL="private")
        report = m.report("verify", *pattern, "--bucket", "no-such-bucket", status=1)
        assert [bucket["ok"] for bucket in report["buckets"]] == [True, False, True, False]
        assert [(it["bucket"], it["key"]) for it in report["wider"]] == [(names[0], "key")]
        assert (
            f"1 of 3 buckets did not succeed: {names[0]}"
            in m.run("verify", *pattern, status=1).stdout
        )

        assert "matches" in m.run("plan", "--bucket", "none-*", status=2).stderr
        assert "folder" in m.run("apply", *pattern, "--journal", "one", status=2).stderr
        (m.directory / "kept").mkdir()
        for step, readers in (("apply", OWNER_ONLY), ("undo", EVERYONE)):
            m.run(step, *pattern, "--journal", "kept")
            assert m.new.readers(names[0], "key") == readers
    finally:
        for name in names:
            m.old.purge(name)
            m.new.purge(name)


@pytest.mark.parametrize("is_cut_over", [False, True])
@pytest.mark.parametrize("dialect", ["s3", "cos"])
def test_rollback_brings_the_applications_writes_to_the_old_store(migration, dialect, is_cut_over):
    is_cos = dialect == "cos"
    stores = {"source": "cos", "enforce_with": "acl-and-policy"} if is_cos else {}
    m = migration(fallback="old", **stores)
    m.set_acl("", "public-read")
    m.upload("plain")
    m.upload("secret", "private")
    for key in ("kept", "rewritten", "same bytes", "closed", "deleted", "tagged"):
        m.upload(key, "public-read")
    m.run("copy")
    if is_cut_over:
        m.cut_over()

    application, bucket = m.cos_application() if is_cos else m.application(), {"Bucket": m.bucket}
    application.put_object(**bucket, Key="new", Body=b"new")
    application.put_object(**bucket, Key="rewritten", Body=b"hidden", ACL="private")
    application.put_object(**bucket, Key="same bytes", Body=b"data", ContentType="text/x-new")
    application.put_object_acl(**bucket, Key="closed", ACL="private")
    application.delete_object(**bucket, Key="deleted")
    tags = [{"Key": "a", "Value": "b"}]
    tagging = {"TagSet": {"Tag": tags} if is_cos else tags}
    application.put_object_tagging(**bucket, Key="tagged", Tagging=tagging)
    expected = m.access()
    m.target_calls.reset()

    if is_cut_over:
        assert m.report("rollback", status=1).keys_on("extra") == ["deleted"]
    m.run("rollback", "--delete")
    assert access(m.old, m.bucket) == expected
    assert all(m.old.read(m.bucket, it) == m.new.read(m.bucket, it) for it in expected if it)
    assert m.old.main.head_object(**bucket, Key="same bytes")["ContentType"] == "text/x-new"
    assert tags_of(m.old.main, m.bucket, "tagged") == {"a": "b"}

    m.source_calls.reset()
    m.run("rollback")
    assert m.source_calls.writes == m.target_calls.writes == []


def test_rollback_keeps_what_was_written_on_the_old_store_since(migration):
    m = migration(fallback="old")
    m.application().put_object(Bucket=m.bucket, Key="key", Body=b"older")
    m.original("key", b"newest")
    m.original("not moved")
    assert m.report("rollback", "--delete", status=1).keys_on("not-a-copy") == ["key"]
    assert m.old.read(m.bucket, "key") == b"newest"
    assert m.old.keys(m.bucket) == ["key", "not moved"]


def test_an_object_that_fails_does_not_stop_the_rest(migration):
    m = migration()
    for key in "abc":
        m.original(key)
    archived = Recorder.error(403, "InvalidObjectState")
    m.source_calls.before = lambda call: archived if call.target.endswith("/b") else None
    assert m.report("copy", status=1).says("failed", "InvalidObjectState")
    assert m.new.keys(m.bucket) == ["a", "c"]


def test_a_redirect_is_named_as_not_carried(migration):
    m = migration()
    m.original("page", WebsiteRedirectLocation="/other")
    assert m.report("copy").says("not-carried", "redirect")


def test_verify_takes_two_names_for_no_type_as_the_same(migration):
    m = migration()
    m.original("key", ContentType="application/octet-stream")
    for content_type, status in (("binary/octet-stream", 0), ("text/html", 1)):
        m.new.main.put_object(Bucket=m.bucket, Key="key", Body=b"data", ContentType=content_type)
        m.run("verify", status=status)
