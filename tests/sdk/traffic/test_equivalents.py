"""Calls that S3 spells differently or not at all: each is carried exactly, or refused by name."""

import base64
from concurrent.futures import ThreadPoolExecutor

import oss2
import pytest
from botocore.exceptions import ClientError
from obs import AppendObjectContent, Expiration, Lifecycle, Rule, SetObjectMetadataHeader
from oss2 import models

from harness import CLOUDS, EVERYONE, OWNER_ONLY, checked, content_md5, profile, refusal

MODES = ["acl", "acl-and-policy", "policy"]
VERSIONED = {"VersioningConfiguration": {"Status": "Enabled"}}
KEY = b"k" * 32


@pytest.fixture(scope="module")
def gateway(module_launch):
    return module_launch.gateway(enforce_with="acl-and-policy", edit=profile("ceph"))


def tags(ceph, bucket, key):
    found = ceph.main.get_object_tagging(Bucket=bucket, Key=key)["TagSet"]
    return {tag["Key"]: tag["Value"] for tag in found if not tag["Key"].startswith("aclbridge")}


@pytest.mark.parametrize(
    "dialect, name, value, status, code",
    [
        ("cos", "x-cos-forbid-overwrite", "true", 409, "FileAlreadyExists"),
        ("oss", "x-oss-forbid-overwrite", "True", 409, "FileAlreadyExists"),
        ("obs", "x-obs-forbid-overwrite", "true", 409, "ObjectAlreadyExists"),
        ("cos", "If-None-Match", "*", 412, "PreconditionFailed"),
        ("s3", "If-None-Match", "*", 412, "PreconditionFailed"),
    ],
)
def test_one_of_many_create_only_writes_wins(
    gateway, ceph, bucket, dialect, name, value, status, code
):
    def put(body, key="key", query=(), **more):
        headers = {name: value} | more
        method = "POST" if query else "PUT"
        return gateway.send(
            dialect, method, bucket, key, query=dict(query), headers=headers, body=body
        )

    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(put, [b"%d" % number for number in range(6)]))
    (winner,) = [number for number, reply in enumerate(replies) if reply.status == 200]
    assert (put(b"late").status, put(b"late").code) == (status, code)

    # Ceph would overwrite the object on these.
    ceph.main.put_object(Bucket=bucket, Key="source", Body=b"source")
    source = {f"{CLOUDS[dialect].prefix}copy-source": f"{bucket}/source"}
    for reply in [put(b"", **source), put(b"", query={"uploads": ""})]:
        assert reply.code == "NotTranslatable" and name.lower() in reply.message
    assert ceph.read(bucket, "key") == b"%d" % winner


def test_forbid_overwrite_needs_no_signature_and_no_profile(launch, ceph, bucket):
    gateway = launch.gateway()
    for status in (200, 409):
        request = gateway.request("cos", "PUT", bucket, "dir/")
        request.headers["x-cos-forbid-overwrite"] = "true"
        assert request.send().status == status


def test_if_none_match_is_refused_where_versioning_turns_it_off(gateway, ceph, bucket):
    ceph.main.put_bucket_versioning(Bucket=bucket, **VERSIONED)
    reply = gateway.send("jd", "PUT", bucket, "key", headers={"If-None-Match": "*"})
    assert reply.code == "NotTranslatable" and "versioning" in reply.message
    assert ceph.keys(bucket) == []


@pytest.mark.parametrize("target", ["cos", "oss", "ks3"])
def test_create_only_is_spelled_for_a_vendors_store(launch, ceph, bucket, target):
    gateway = launch.chain(target, record=True)
    put = {"Bucket": bucket, "Key": "key", "IfNoneMatch": "*"}
    gateway.s3().put_object(Body=b"first", **put)
    assert refusal(lambda: gateway.s3().put_object(Body=b"second", **put)).status == 412
    assert gateway.recorder.writes[-1].headers[f"{CLOUDS[target].prefix}forbid-overwrite"] == "true"
    assert ceph.read(bucket, "key") == b"first"


@pytest.mark.parametrize("mode", MODES)
def test_an_appended_object_keeps_what_its_first_call_gave_it(launch, ceph, bucket, mode):
    oss = launch.gateway(enforce_with=mode, edit=profile("ceph")).oss(bucket)
    first = {"x-oss-object-acl": "public-read", "x-oss-meta-a": "1", "x-oss-tagging": "t=1"}
    position = oss.append_object("log.txt", 0, b"one", headers=first, init_crc=0).next_position
    later = {"x-oss-object-acl": "private", "x-oss-meta-a": "2", "x-oss-tagging": "t=2"}
    position = oss.append_object("log.txt", position, b"two", headers=later).next_position
    head = oss.head_object("log.txt")
    assert (position, head.object_type, head.content_type) == (6, "Appendable", "text/plain")
    assert (head.headers["x-oss-meta-a"], tags(ceph, bucket, "log.txt")) == ("1", {"t": "1"})
    assert ceph.readers(bucket, "log.txt") == EVERYONE

    oss.put_object_acl("log.txt", "private")
    oss.append_object("log.txt", position, b"three", headers=first)
    assert ceph.readers(bucket, "log.txt") == OWNER_ONLY
    for key, expected in [("log.txt", 11), ("missing", 0)]:
        with pytest.raises(oss2.exceptions.PositionNotEqualToLength) as raised:
            oss.append_object(key, 2, b"lost")
        assert raised.value.next_position == expected
    assert ceph.read(bucket, "log.txt") == b"onetwothree"


def test_an_empty_private_object_stays_private_in_a_public_bucket(gateway, ceph, bucket):
    oss = gateway.oss(bucket)
    oss.put_bucket_acl("public-read")
    oss.append_object("private", 0, b"", headers={"x-oss-object-acl": "private"})
    oss.append_object("private", 0, b"secret")
    oss.append_object("inherits", 0, b"one")
    oss.append_object("inherits", 3, b"two")
    assert ceph.readers(bucket, "private") == OWNER_ONLY
    assert ceph.readers(bucket, "inherits") == EVERYONE


def test_every_sdk_with_append_can_append(gateway, ceph, bucket):
    for position in (0, 2):
        reply = gateway.cos().append_object(bucket, "cos", position, b"ab")
        assert int(reply["x-cos-next-append-position"]) == position + 2
        assert reply["x-cos-content-sha1"] == base64.b64decode(content_md5(b"ab")).hex()
        content = AppendObjectContent(content="ab", position=position)
        reply = checked(gateway.obs().appendObject, bucket, "obs", content)
        assert reply.body.nextPosition == position + 2
        gateway.ks3().get_bucket(bucket).new_key("ks3").append_object_from_string("ab", position)
    assert {ceph.read(bucket, key) for key in ("cos", "obs", "ks3")} == {b"abab"}


def test_append_is_refused_where_the_store_may_take_it_for_an_upload(launch, recorder, bucket):
    recorder.before = lambda call: recorder.reply(200)
    refused = refusal(launch.gateway(recorder).oss(bucket).append_object, "key", 0, b"data")
    assert refused.code == "NotTranslatable" and "`profile`" in refused.message
    assert recorder.writes == []


def test_append_is_carried_between_vendors(launch, ceph, bucket):
    oss = launch.chain("cos", back={"edit": profile("ceph")}).oss(bucket)
    oss.append_object("key", 0, b"one", headers={"x-oss-object-acl": "public-read"})
    assert oss.append_object("key", 3, b"two").next_position == 6
    assert (ceph.read(bucket, "key"), ceph.readers(bucket, "key")) == (b"onetwo", EVERYONE)


@pytest.mark.parametrize("account", ["alt", None])
def test_create_only_holds_for_a_writer_who_may_not_read_the_versioning(
    gateway, ceph, bucket, account
):
    def put(body):
        headers = {"If-None-Match": "*"}
        return gateway.send("jd", "PUT", bucket, "key", headers=headers, body=body, account=account)

    ceph.main.put_bucket_acl(Bucket=bucket, ACL="public-read-write")
    assert (put(b"first").status, put(b"second").status) == (200, 412)
    ceph.main.put_bucket_versioning(Bucket=bucket, **VERSIONED)
    assert "a bucket with versioning" in put(b"third").message
    assert len(ceph.main.list_object_versions(Bucket=bucket)["Versions"]) == 1


def test_create_only_is_refused_if_nobody_may_read_the_versioning(launch, recorder, ceph, bucket):
    denied = recorder.error(403, "AccessDenied")
    recorder.before = lambda call: denied if "versioning" in call.query else None
    reply = launch.gateway(recorder).send("jd", "PUT", bucket, "k", headers={"If-None-Match": "*"})
    assert "no account in the config may read" in reply.message
    assert ceph.main.list_objects_v2(Bucket=bucket)["KeyCount"] == 0
    assert "Uploads" not in ceph.main.list_multipart_uploads(Bucket=bucket)


@pytest.mark.parametrize(
    "name", ["ObjectSizeGreaterThan", "ObjectSizeLessThan", "NewerNoncurrentVersions"]
)
def test_an_s3_rule_that_ceph_would_widen_is_refused(gateway, ceph, bucket, name):
    def put(s3, rule):
        s3.put_bucket_lifecycle_configuration(
            Bucket=bucket, LifecycleConfiguration={"Rules": [rule]}
        )
        return ceph.main.get_bucket_lifecycle_configuration(Bucket=bucket)["Rules"]

    action = "NoncurrentVersionExpiration"
    wide = {
        "ID": "r",
        "Status": "Enabled",
        "Filter": {"Prefix": "a"},
        action: {"NoncurrentDays": 1},
    }
    if "Size" in name:
        narrow = wide | {"Filter": {"And": {"Prefix": "a", name: 5}}}
    else:
        narrow = wide | {action: {"NoncurrentDays": 1, name: 5}}
    assert name in refusal(put, gateway.s3(), narrow).message
    assert refusal(ceph.main.get_bucket_lifecycle_configuration, Bucket=bucket).status == 404
    assert put(gateway.s3(), wide) == put(ceph.main, narrow)


def test_lifecycle_rules_read_the_same_in_each_dialect(gateway, ceph, bucket):
    oss = gateway.oss(bucket)
    assert refusal(oss.get_bucket_lifecycle).code == "NoSuchLifecycle"
    tagging = models.Tagging()
    tagging.tag_set.add("kind", "log")
    rule = models.LifecycleRule(
        "logs",
        "logs <1>/",
        expiration=models.LifecycleExpiration(days=90),
        storage_transitions=[models.StorageTransition(days=30, storage_class="IA")],
        tagging=tagging,
    )
    uploads = models.LifecycleRule(
        "uploads", "", abort_multipart_upload=models.AbortMultipartUpload(days=2)
    )
    oss.put_bucket_lifecycle(models.BucketLifecycle([rule, uploads]))

    logs, parts = ceph.main.get_bucket_lifecycle_configuration(Bucket=bucket)["Rules"]
    assert logs["Filter"] == {"Prefix": "logs <1>/", "Tag": {"Key": "kind", "Value": "log"}}
    assert logs["Expiration"] == {"Days": 90}
    assert logs["Transitions"] == [{"Days": 30, "StorageClass": "STANDARD_IA"}]
    assert parts["AbortIncompleteMultipartUpload"] == {"DaysAfterInitiation": 2}

    logs, parts = oss.get_bucket_lifecycle().rules
    assert (logs.prefix, logs.tagging.tag_set.tagging_rule) == ("logs <1>/", {"kind": "log"})
    assert (logs.storage_transitions[0].storage_class, logs.expiration.days) == ("IA", 90)
    assert parts.abort_multipart_upload.days == 2
    shown = gateway.cos().get_bucket_lifecycle(bucket)
    assert shown["Rule"][0]["Filter"]["And"]["Prefix"] == "logs <1>/"
    gateway.cos().put_bucket_lifecycle(bucket, shown)
    assert oss.get_bucket_lifecycle().rules[0].tagging.tag_set.tagging_rule == {"kind": "log"}

    # Shown without its tag, the rule would come back for every log.
    assert "Tag" in gateway.send("obs", "GET", bucket, query={"lifecycle": ""}).message
    rule = Rule(id="tmp", prefix="tmp/", status="Enabled", expiration=Expiration(days=1))
    checked(gateway.obs().setBucketLifecycle, bucket, Lifecycle(rule=[rule]))
    (rule,) = checked(gateway.obs().getBucketLifecycle, bucket).body.lifecycleConfig.rule
    assert (rule.prefix, rule.expiration.days) == ("tmp/", 1)
    oss.delete_bucket_lifecycle()
    assert refusal(oss.get_bucket_lifecycle).status == 404


DAYS = "<Expiration><Days>1</Days></Expiration>"
DAY = "2030-01-01T00:00:00"


@pytest.mark.parametrize(
    "dialect, rule, named",
    [
        ("oss", f"<Filter><Not><Prefix>keep/</Prefix></Not></Filter>{DAYS}", "Not"),
        ("cos", f"<Filter><And><PrefixNotEquals>a</PrefixNotEquals></And></Filter>{DAYS}", "Not"),
        ("ks3", f"<Filter><ObjectSizeLessThan>5</ObjectSizeLessThan></Filter>{DAYS}", "Size"),
        ("cos", f"<Prefix>a</Prefix><Filter><Prefix>b</Prefix></Filter>{DAYS}", "one Prefix"),
        ("cos", f"<Filter>logs/</Filter>{DAYS}", "Filter"),
        ("oss", f"<Tag><Key>aclbridge-v1-inherit</Key><Value>true</Value></Tag>{DAYS}", "reserved"),
        ("oss", f"<Expiration><CreatedBeforeDate>{DAY}Z</CreatedBeforeDate></Expiration>", "Date"),
        ("obs", f"<Expiration><Date>{DAY}Z</Date></Expiration>", "Date"),
        ("cos", f"<Expiration><Date>{DAY}+08:00</Date></Expiration>", "Date"),
        ("cos", "<Expiration><Days>1.5</Days></Expiration>", "1.5"),
        ("oss", "<Transition><IsAccessTime>true</IsAccessTime></Transition>", "IsAccessTime"),
    ],
)
def test_a_rule_that_would_change_its_meaning_is_refused(
    gateway, ceph, bucket, dialect, rule, named
):
    rule = f"<Rule><ID>r</ID><Status>Enabled</Status>{rule}</Rule>"
    body = f"<LifecycleConfiguration>{rule}</LifecycleConfiguration>".encode()
    reply = gateway.send(dialect, "PUT", bucket, query={"lifecycle": ""}, body=body)
    assert reply.status == 400 and named in reply.message
    with pytest.raises(ClientError, match="NoSuchLifecycleConfiguration"):
        ceph.main.get_bucket_lifecycle_configuration(Bucket=bucket)


def test_a_restore_reaches_the_store_in_its_words(launch, recorder, bucket):
    gateway = launch.gateway(recorder)
    oss = gateway.oss(bucket)
    oss.put_object("key", b"data")
    assert refusal(oss.restore_object, "key").code == "NotTranslatable"

    recorder.reset()
    recorder.before = lambda call: recorder.reply(202) if "restore" in call.query else None
    assert oss.restore_object("key").status == 202
    job = {"Days": 3, "CASJobParameters": {"Tier": "Standard"}}
    gateway.cos().restore_object(bucket, "key", job)
    checked(gateway.obs().restoreObject, bucket, "key", days=3, tier="Standard")
    gateway.ks3().get_bucket(bucket).restore_object("key", days=3, tier="Standard")
    plain, *others = [call.body for call in recorder.writes]
    assert plain.endswith(b"><Days>1</Days></RestoreRequest>")
    tier = b"<Days>3</Days><GlacierJobParameters><Tier>Standard</Tier></GlacierJobParameters>"
    assert [tier in body for body in others] == [True] * 3


@pytest.mark.parametrize("dialect", ["cos", "obs", "ks3"])
def test_a_customers_key_encrypts_or_the_call_is_refused(gateway, ceph, bucket, dialect):
    name = f"{CLOUDS[dialect].prefix}server-side-encryption-customer-"
    key = {
        f"{name}algorithm": "AES256",
        f"{name}key": base64.b64encode(KEY).decode(),
        f"{name}key-MD5": content_md5(KEY),
    }
    reply = gateway.send(dialect, "PUT", bucket, "key", headers=key, body=b"secret")
    assert (reply.status, reply.headers[f"{name}algorithm"]) == (200, "AES256")
    assert gateway.send(dialect, "GET", bucket, "key", headers=key).body == b"secret"
    assert gateway.send(dialect, "GET", bucket, "key").status == 400

    # Ceph would store these in the clear.
    ceph.main.put_object(Bucket=bucket, Key="plain", Body=b"secret")
    copy = key | {f"{CLOUDS[dialect].prefix}copy-source": f"{bucket}/plain"}
    append = {"append": "", "position": "0"}
    for reply in [
        gateway.send(dialect, "PUT", bucket, "copy", headers=copy),
        gateway.send(dialect, "POST", bucket, "log", query=append, headers=key, body=b"secret"),
    ]:
        assert reply.code == "NotTranslatable" and name in reply.message
    assert ceph.keys(bucket) == ["key", "plain"]


def test_the_stores_own_key_is_used_only_if_the_store_says_so(launch, recorder, ceph, bucket):
    oss = launch.gateway(recorder).oss(bucket)
    name = "x-oss-server-side-encryption"
    refused = refusal(lambda: oss.put_object("key", b"secret", headers={name: "AES256"}))
    assert "would not encrypt" in refused.message
    assert "Uploads" not in ceph.main.list_multipart_uploads(Bucket=bucket)
    named_key = {name: "KMS", f"{name}-key-id": "a-key-at-alibaba"}
    refused = refusal(lambda: oss.put_object("key", b"secret", headers=named_key))
    assert f"{name}-key-id" in refused.message
    assert ceph.keys(bucket) == []

    def confirm(call):
        if asked := call.headers["x-amz-server-side-encryption"]:
            call.reply.headers["x-amz-server-side-encryption"] = asked

    recorder.after = confirm
    assert oss.put_object("key", b"secret", headers={name: "AES256"}).headers[name] == "AES256"
    assert recorder.writes[-1].headers["x-amz-server-side-encryption"] == "AES256"


def test_bucket_info_describes_the_bucket(gateway, ceph, bucket, new_name):
    oss = gateway.oss(bucket)
    oss.put_bucket_acl("public-read")
    ceph.main.put_bucket_versioning(Bucket=bucket, **VERSIONED)
    info = oss.get_bucket_info()
    assert (info.name, info.acl.grant, info.versioning_status) == (bucket, "public-read", "Enabled")
    assert (info.owner.id, info.location) == (CLOUDS["oss"].identity("main").id, "oss-cn-hangzhou")
    assert oss2.utils.iso8601_to_unixtime(info.creation_date) > 0
    assert refusal(gateway.oss(new_name()).get_bucket_info).code == "NoSuchBucket"
    assert refusal(gateway.oss(bucket, "alt").get_bucket_info).status == 403


@pytest.mark.parametrize("mode", MODES)
def test_new_metadata_keeps_the_objects_access_and_tags(launch, ceph, bucket, mode):
    gateway = launch.gateway(enforce_with=mode)
    obs = gateway.obs()
    shared = {"x-obs-grant-read": f"id={CLOUDS['obs'].identity('alt').id}"}
    objects = {"private": {}, "public": {"x-obs-acl": "public-read"}, "shared": shared}
    for key, acl in objects.items():
        old = {"x-obs-meta-a": "1", "x-obs-tagging": "t=1", "Content-Type": "text/x-old"}
        gateway.send("obs", "PUT", bucket, key, headers=old | acl, body=b"data")
        before = ceph.readers(bucket, key)
        for replaces in (False, True):
            headers = SetObjectMetadataHeader(removeUnset=replaces, cacheControl="no-store")
            reply = checked(obs.setObjectMetadata, bucket, key, {"b": "2"}, headers)
            head = ceph.main.head_object(Bucket=bucket, Key=key)
            assert (head["Metadata"], head["ContentType"]) == ({"b": "2"}, "text/x-old")
            assert head["CacheControl"] == dict(reply.header)["cache-control"] == "no-store"
            assert (ceph.readers(bucket, key), tags(ceph, bucket, key)) == (before, {"t": "1"})
        assert ceph.read(bucket, key) == b"data"
    assert obs.setObjectMetadata(bucket, "missing", {"b": "2"}).errorCode == "NoSuchKey"

    ceph.main.put_bucket_versioning(Bucket=bucket, **VERSIONED)
    assert obs.setObjectMetadata(bucket, "public", {"b": "3"}).errorCode == "NotTranslatable"
