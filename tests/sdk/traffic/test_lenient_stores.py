"""Ceph skips what it does not know. The caller gets its own vendor's behaviour all the same."""

import re
import socket

import pytest

from harness import ACCOUNTS, OWNER_ONLY, content_md5, refusal
from harness.cos_calls import Pause
from harness.uploads import KIB, MIB, Upload, assert_only

EXPIRE = "<Status>Enabled</Status><Expiration><Days>1</Days></Expiration>"
TAG = "<Tag><Key>a</Key><Value>1</Value></Tag>"


def put_xml(gateway, dialect, bucket, name, text, key="", method="PUT", **options):
    body = text.encode()
    parts = {"query": {name: ""}, "headers": {"Content-MD5": content_md5(body)}, "body": body}
    return gateway.send(dialect, method, bucket, key, **parts, **options)


@pytest.mark.parametrize(
    "selection",
    [
        "<Prefix>tmp/</Prefix><Filter/>",
        "<prefix>tmp/</prefix>",
        "<Filter><prefix>tmp/</prefix></Filter>",
        "<Filter>tmp/</Filter>",
        "",
        f"<Filter><Prefix>tmp/</Prefix><And>{TAG}</And></Filter>",
        "<Filter><And><Prefix>a/</Prefix><Prefix>b/</Prefix></And></Filter>",
        "<Filter><ObjectSizeGreaterThan>9</ObjectSizeGreaterThan></Filter>",
        "<Filter/><Filter><Prefix>tmp/</Prefix></Filter>",
    ],
)
def test_a_lifecycle_rule_that_is_not_understood_in_full_is_refused(
    launch, ceph, bucket, selection
):
    rules = f"<LifecycleConfiguration><Rule>{selection}{EXPIRE}</Rule></LifecycleConfiguration>"
    assert put_xml(launch.gateway(), "s3", bucket, "lifecycle", rules).status == 400
    stored = refusal(lambda: ceph.main.get_bucket_lifecycle_configuration(Bucket=bucket))
    assert stored.code == "NoSuchLifecycleConfiguration"


def test_a_lifecycle_rule_reads_back_as_written(gateway, bucket):
    tags = [{"Key": "a", "Value": "1"}, {"Key": "b", "Value": "2"}]
    rule = {"ID": "r", "Status": "Enabled", "Expiration": {"Days": 1}}
    rules = [rule | {"Filter": {"And": {"Prefix": "tmp/", "Tags": tags}}}]
    for _ in range(2):
        s3 = gateway.s3()
        s3.put_bucket_lifecycle_configuration(
            Bucket=bucket, LifecycleConfiguration={"Rules": rules}
        )
        assert s3.get_bucket_lifecycle_configuration(Bucket=bucket)["Rules"] == rules


@pytest.mark.parametrize("lost", ["parts/v2/", "00002", "begun"])
def test_staged_parts_that_have_expired_are_noticed(gateway, ceph, bucket, lost):
    oss = gateway.oss(bucket)
    upload = oss.init_multipart_upload("k").upload_id
    for number in (1, 2):
        oss.upload_part("k", upload, number, bytes(200 * KIB))
    expired = [key for key in ceph.keys(bucket) if lost in key]
    assert expired
    for key in expired:
        ceph.main.delete_object(Bucket=bucket, Key=key)

    parts = oss.list_parts("k", upload).parts
    assert [part.part_number for part in parts] == [1, 2]
    for asked in [(parts, {}), (None, {"x-oss-complete-all": "yes"})]:
        failure = refusal(oss.complete_multipart_upload, "k", upload, *asked)
        assert failure.code == "InvalidPart"
    for number in (1, 2):
        oss.upload_part("k", upload, number, bytes(200 * KIB))
    oss.complete_multipart_upload("k", upload, None, {"x-oss-complete-all": "yes"})
    assert len(ceph.read(bucket, "k")) == 400 * KIB
    assert_only(ceph, bucket, "k")


@pytest.mark.parametrize("is_known", [True, False])
def test_an_acl_whose_tags_the_owner_cannot_read_is_true_or_refused(launch, ceph, bucket, is_known):
    def forget(config):
        for name in ("alt", "third") if not is_known else ():
            for secret in ("access_key", "secret_key"):
                del config["accounts"][name]["ceph"][secret]

    gateway = launch.gateway(enforce_with="acl-and-policy", edit=forget)
    gateway.cos().put_bucket_acl(Bucket=bucket, ACL="public-read")
    s3, names = gateway.s3(), {"Bucket": bucket, "Key": "key"}
    ceph.main.put_object(**names, GrantRead="id=alt")
    if not is_known:
        assert refusal(lambda: s3.get_object_acl(**names)).status == 403
        return
    acl = s3.get_object_acl(**names)
    s3.put_object_acl(**names, AccessControlPolicy={it: acl[it] for it in ("Owner", "Grants")})
    assert ceph.readers(bucket, "key") == {"alt"}


@pytest.mark.parametrize("dialect", ["cos", "s3", "oss"])
@pytest.mark.parametrize("account", [None, "alt"])
def test_only_the_owner_deletes_a_bucket(gateway, ceph, bucket, dialect, account):
    ceph.main.put_bucket_acl(Bucket=bucket, ACL="public-read-write")
    assert gateway.send(dialect, "DELETE", bucket, account=account).status == 403
    assert ceph.has_bucket(bucket)
    assert gateway.send(dialect, "DELETE", bucket).status == 204


def test_one_who_may_write_the_acl_sets_no_lifecycle_rule(gateway, ceph, bucket):
    ceph.main.put_bucket_acl(Bucket=bucket, GrantFullControl="id=main", GrantWriteACP="id=alt")
    rules = f"<LifecycleConfiguration><Rule><Filter/>{EXPIRE}</Rule></LifecycleConfiguration>"
    for account, status in [("alt", 403), ("main", 200)]:
        assert put_xml(gateway, "s3", bucket, "lifecycle", rules, account=account).status == status


def test_a_grantee_cannot_tag_an_object_as_inheriting(launch, ceph, bucket):
    gateway = launch.gateway(enforce_with="acl-and-policy")
    gateway.cos().put_bucket_acl(Bucket=bucket, ACL="public-read")
    s3, names = gateway.s3(), {"Bucket": bucket, "Key": "key"}
    s3.put_object(**names)
    main, alt = (f"id={gateway.config['accounts'][name]['s3']['id']}" for name in ACCOUNTS[:2])
    s3.put_object_acl(**names, GrantFullControl=main, GrantRead=alt, GrantWrite=alt)
    tags = {"TagSet": [{"Key": "aclbridge-v1-inherit", "Value": "true"}]}
    assert refusal(lambda: ceph.alt.put_object_tagging(**names, Tagging=tags)).status == 403
    assert ceph.readers(bucket, "key") == OWNER_ONLY | {"alt"}


@pytest.mark.parametrize(
    ("method", "key", "query", "headers"),
    [
        ("PUT", "key", {}, {"x-amz-server-side-encryption": "AES256"}),
        ("PUT", "key", {}, {"x-amz-expected-bucket-owner": "111122223333"}),
        ("PUT", "key", {}, {"x-amz-write-offset-bytes": "4"}),
        ("PUT", "key", {}, {"x-amz-copy-source": "", "x-amz-tagging-directive": "MERGE"}),
        (
            "PUT",
            "key",
            {},
            {"x-amz-copy-source": "", "x-amz-server-side-encryption-customer-algorithm": "AES256"},
        ),
        ("PUT", "key", {"renameObject": ""}, {}),
        ("PUT", "key", {"encryption": ""}, {}),
        ("DELETE", "key", {"annotation": ""}, {}),
        ("DELETE", "key", {}, {"x-amz-if-match-size": "9"}),
        ("DELETE", "key", {}, {"If-Match": '"other"'}),
    ],
)
def test_what_amazon_acts_on_and_ceph_skips_is_refused(
    launch, ceph, bucket, method, key, query, headers
):
    for name in ("key", "source"):
        ceph.main.put_object(Bucket=bucket, Key=name, Body=name.encode())
    headers = {name: value or f"{bucket}/source" for name, value in headers.items()}
    assert (
        launch.gateway().send("s3", method, bucket, key, query=query, headers=headers).status == 400
    )
    assert ceph.read(bucket, "key") == b"key"


def test_a_conditional_batch_delete_is_refused(gateway, ceph, bucket):
    ceph.main.put_object(Bucket=bucket, Key="key")
    batch = "<Delete><Object><Key>key</Key><ETag>other</ETag></Object></Delete>"
    assert "ETag" in put_xml(gateway, "s3", bucket, "delete", batch, method="POST").message
    assert ceph.keys(bucket) == ["key"]


@pytest.mark.parametrize("setting", ["encryption", "ownershipControls", "notification", "metrics"])
def test_deleting_a_setting_that_ceph_lacks_does_not_delete_the_bucket(
    gateway, ceph, bucket, setting
):
    assert gateway.send("s3", "DELETE", bucket, query={setting: ""}).code == "NotTranslatable"
    assert ceph.has_bucket(bucket)


def test_the_first_request_may_be_an_append(launch, ceph, bucket):
    launch.gateway().oss(bucket).append_object("log", 0, b"one", init_crc=0)
    assert ceph.read(bucket, "log") == b"one"


@pytest.mark.parametrize("enforces", [True, False])
def test_an_unknown_store_is_tested_once_for_create_only_writes(
    launch, recorder, ceph, bucket, enforces
):
    def ignore_condition(call):
        if not enforces:
            del call.headers["If-None-Match"]
            if "if-none-match" in call.headers.get("Authorization", ""):
                return recorder.reply(200)
        return None

    recorder.before = ignore_condition
    recorder.after = lambda call: call.reply.headers.__delitem__("x-amz-request-id")
    gateway = launch.gateway(recorder)
    create = {"headers": {"If-None-Match": "*"}, "body": b"data"}
    statuses = [gateway.send("s3", "PUT", bucket, "key", **create).status for _ in range(2)]
    assert statuses == ([200, 412] if enforces else [400, 400])
    probes = [call for call in recorder.writes if call.method == "PUT" and "probe" in call.path]
    assert len(probes) == 2
    assert ceph.keys(bucket) == (["key"] if enforces else [])


def test_the_scheme_comes_from_a_trusted_proxy_alone(launch, bucket):
    for trusted, scheme in [("127.0.0.0/8", "https"), ("10.0.0.0/8", "http")]:
        gateway = launch.gateway(edit=lambda it, net=trusted: it.update(trusted_proxies=[net]))
        upload = Upload([gateway], bucket).put_all([1 / MIB])
        part = f"<Part><PartNumber>1</PartNumber><ETag>{upload.etags[1]}</ETag></Part>"
        body = f"<CompleteMultipartUpload>{part}</CompleteMultipartUpload>".encode()
        headers = {"X-Forwarded-Proto": "https", "X-Forwarded-For": "198.51.100.7"}
        query = {"uploadId": upload.id}
        reply = gateway.send("cos", "POST", bucket, "k", query=query, headers=headers, body=body)
        assert reply.text("Location").startswith(f"{scheme}://")
        assert ("198.51.100.7" in gateway.log) == (scheme == "https")


def test_a_caller_is_kept_waiting_while_the_store_completes(launch, recorder, bucket):
    gateway = launch.gateway(recorder)
    upload = Upload([gateway], bucket).put_all([8])
    pause = Pause(recorder, lambda call: call.method == "POST" and "uploadId" in call.query)
    part = f"<Part><PartNumber>1</PartNumber><ETag>{upload.etags[1]}</ETag></Part>"
    body = f"<CompleteMultipartUpload>{part}</CompleteMultipartUpload>".encode()
    request = gateway.request("cos", "POST", bucket, "k", query={"uploadId": upload.id}, body=body)
    with request.connect() as connection:
        connection.sendall(request.head() + body)
        assert connection.recv(12, socket.MSG_PEEK) == b"HTTP/1.1 200"
        pause.resume()
        assert request.read_reply(connection).text("ETag")


def test_bucket_info_names_the_bare_domain(gateway, bucket):
    assert gateway.oss(bucket).get_bucket_info().extranet_endpoint == gateway.host("oss")


@pytest.mark.parametrize(
    ("target", "asked", "stored_class", "sent"),
    [
        ("cos", "", "ARCHIVE", ["Standard"]),
        ("oss", "Bulk", "Archive", []),
        ("oss", "Bulk", "ColdArchive", ["Bulk"]),
    ],
)
def test_a_restore_has_a_tier_where_the_store_wants_one(
    launch, bucket, target, asked, stored_class, sent
):
    gateway = launch.chain(target, record=True)
    recorder = gateway.recorder
    recorder.before = lambda _: recorder.reply(
        200, b"", {f"x-{target}-storage-class": stored_class}
    )
    tier = {"GlacierJobParameters": {"Tier": asked}} if asked else {}
    gateway.s3().restore_object(Bucket=bucket, Key="key", RestoreRequest={"Days": 1} | tier)
    assert re.findall("<Tier>(.*)</Tier>", recorder.writes[-1].body.decode()) == sent


@pytest.mark.parametrize("query", [{"response-content-disposition": "a\tb"}, {"\uffff": ""}])
def test_odd_characters_get_an_error_that_parses(gateway, ceph, bucket, query):
    ceph.main.put_object(Bucket=bucket, Key="key")
    if "\uffff" in query:
        reply = gateway.send("cos", "PUT", bucket, "key", account=None, query={"x%EF%BF%BF": ""})
    else:
        reply = gateway.send("cos", "GET", bucket, "key", query=query)
    assert reply.status == 400 and reply.code


@pytest.mark.parametrize(
    "condition", [{"CopySourceIfMatch": '"other"'}, {"CopySourceIfUnmodifiedSince": "2001-01-01"}]
)
def test_a_copy_whose_condition_fails_changes_nothing(gateway, ceph, bucket, condition):
    for key in ("source", "key"):
        ceph.main.put_object(Bucket=bucket, Key=key, Body=key)
    names = {"Bucket": bucket, "Key": "key", "CopySource": f"{bucket}/source"}
    assert refusal(gateway.s3().copy_object, **names, **condition).status == 412
    assert ceph.read(bucket, "key") == b"key"
