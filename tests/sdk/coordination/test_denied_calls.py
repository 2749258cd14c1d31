"""A call that the store denies changes no shared state, keeps no memory and delays nobody."""

import random
import time
import uuid

import pytest

from harness import OWNER_ONLY, wait_until
from harness.cos_calls import PRIVATE, CosCalls, Pause, in_background, ok
from harness.uploads import MIB, Upload

POLICY_MODES = ["acl-and-policy", "policy"]


def completion(gateway, upload, account):
    parts = "".join(
        f"<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>"
        for number, etag in upload.etags.items()
    )
    body = f"<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>".encode()
    bucket, key, query = upload.names["Bucket"], upload.names["Key"], {"uploadId": upload.id}
    return gateway.send("cos", "POST", bucket, key, account=account, query=query, body=body)


@pytest.mark.parametrize("mode", POLICY_MODES)
@pytest.mark.parametrize("stranger", [None, "third"])
def test_a_denied_completion_does_not_let_a_repeat_undo_a_revocation(
    launch, ceph, bucket, mode, stranger
):
    gateway = launch.gateway(enforce_with=mode)
    upload = Upload([gateway], bucket, ACL="public-read").put_all([8])
    upload.complete()
    gateway.cos().put_object_acl(Bucket=bucket, Key="k", ACL="private")
    assert completion(gateway, upload, stranger).status in (403, 404)
    completion(gateway, upload, "main")
    assert ceph.readers(bucket, "k") == OWNER_ONLY


def test_a_repeated_completion_does_not_bring_back_deleted_tags(gateway, ceph, bucket):
    s3, names = gateway.s3(), {"Bucket": bucket, "Key": "k"}
    upload = names | {"UploadId": s3.create_multipart_upload(**names, Tagging="a=b")["UploadId"]}
    etag = s3.upload_part(**upload, PartNumber=1, Body=b"data")["ETag"]
    parts = {"Parts": [{"PartNumber": 1, "ETag": etag}]}
    s3.complete_multipart_upload(**upload, MultipartUpload=parts)
    assert s3.get_object_tagging(**names)["TagSet"] == [{"Key": "a", "Value": "b"}]
    s3.delete_object_tagging(**names)
    s3.complete_multipart_upload(**upload, MultipartUpload=parts)
    assert s3.get_object_tagging(**names)["TagSet"] == []


def denied_calls(gateway, bucket, key, account):
    """One of each kind of write."""
    upload = {"uploadId": "u" * 30_000}
    part = b"<Part><PartNumber>1</PartNumber><ETag>1</ETag></Part>"
    tags = b"<Tagging><TagSet/></Tagging>"
    calls = [
        ("PUT", key, {"body": b"data"}),
        ("PUT", key, {"headers": {"x-cos-acl": "public-read"}}),
        ("PUT", key, {"query": {"acl": ""}, "headers": {"x-cos-acl": "public-read"}}),
        ("PUT", key, {"query": {"tagging": ""}, "body": tags}),
        ("PUT", key, {"headers": {"x-cos-copy-source": f"{bucket}.cos/{key}"}}),
        ("PUT", "", {"query": {"acl": ""}, "headers": {"x-cos-acl": "public-read"}}),
        ("DELETE", key, {}),
        ("POST", key, {"query": {"append": "", "position": "0"}, "body": b"data"}),
        (
            "POST",
            key,
            {
                "query": upload,
                "body": b"<CompleteMultipartUpload>%s</CompleteMultipartUpload>" % part,
            },
        ),
    ]
    return [
        gateway.request("cos", method, bucket, name, account=account, **parts)
        for method, name, parts in calls
    ]


@pytest.mark.parametrize("mode", ["acl", *POLICY_MODES])
def test_denied_writes_leave_nothing_in_redis(launch, ceph, redis, bucket, mode):
    gateway = launch.gateway(enforce_with=mode, extra=redis.config)
    ceph.main.put_object(Bucket=bucket, Key="there", Body=b"data")
    for account in (None, "third"):
        # The store's refusal can arrive at any step of a call, so each is made many times.
        for key in ["there"] * 20 + [uuid.uuid4().hex]:
            for request in denied_calls(gateway, bucket, key, account):
                assert 400 <= request.send().status < 500, request
    wait_until(lambda: redis.command("KEYS", f"*{bucket}*") == [])
    assert (ceph.keys(bucket), ceph.readers(bucket, "there")) == (["there"], OWNER_ONLY)


@pytest.mark.parametrize("shared", [False, True])
def test_an_append_outlasts_denied_writes_to_its_key(launch, ceph, redis, bucket, shared):
    gateway = launch.gateway(extra=redis.config if shared else "")
    others = [it for who in (None, "third") for it in denied_calls(gateway, bucket, "log", who)]
    random.Random(1).shuffle(others)
    for position in (0, 4):
        query = {"append": "", "position": str(position)}
        append = gateway.request("cos", "POST", bucket, "log", query=query, body=b"data")
        with append.connect() as connection:
            connection.sendall(append.head() + b"da")
            for request in others:
                assert request.send().status >= 400
            connection.sendall(b"ta")
            assert append.read_reply(connection).status == 200
    assert ceph.read(bucket, "log") == b"datadata"


@pytest.mark.parametrize("mode", POLICY_MODES)
def test_a_readers_slow_copy_does_not_hold_up_a_revocation(
    launch, recorder, ceph, bucket, new_name, mode
):
    gateway, own = launch.gateway(recorder, enforce_with=mode), new_name()
    gateway.cos("alt").create_bucket(Bucket=own)
    gateway.cos().put_object(Bucket=bucket, Key="key", Body=b"data", ACL="public-read")
    pause = Pause(recorder, lambda call: "x-amz-copy-source" in call.headers)
    source = {"x-cos-copy-source": f"{bucket}.cos/key"}
    copy = in_background(
        lambda: gateway.send("cos", "PUT", own, "k", account="alt", headers=source)
    )
    pause.wait()
    ok(CosCalls(gateway, bucket).set_acl("key", PRIVATE))
    pause.resume()
    assert copy.result().status == 403
    assert ceph.readers(bucket, "key") == OWNER_ONLY


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("stranger", [None, "third"])
def test_a_stranger_who_waits_for_a_lock_does_not_hold_up_the_owner(
    launch, recorder, redis, bucket, shared, stranger
):
    gateway = launch.gateway(recorder, extra=redis.config if shared else "")
    pause = Pause(recorder, lambda call: call.body == b"slow")
    slow = in_background(lambda: gateway.send("cos", "PUT", bucket, "key", body=b"slow"))
    pause.wait()
    tags = {"query": {"tagging": ""}, "body": b"<Tagging><TagSet/></Tagging>"}
    waiter = in_background(
        lambda: gateway.send("cos", "PUT", bucket, "key", account=stranger, **tags)
    )
    # Nothing shows that it waits. If it comes late, the test only shows less.
    time.sleep(0.2)
    assert gateway.send("cos", "PUT", bucket, "key", body=b"quick").status == 200
    assert not slow.done() and not waiter.done()
    pause.resume()
    assert (slow.result().status, waiter.result().status) == (200, 403)


@pytest.mark.parametrize("holder", ["link", "stranger"])
def test_stalled_uploads_leave_memory_for_the_owner(launch, ceph, bucket, holder):
    gateway = launch.gateway()
    chunked = {"Transfer-Encoding": "chunked"}
    request = gateway.request("cos", "PUT", bucket, "key", account="third", headers=chunked)
    if holder == "link":
        url = gateway.cos().get_presigned_url(Bucket=bucket, Key="key", Method="PUT")
        head = f"PUT /{url.split('/', 3)[3]} HTTP/1.1\r\nHost: {request.host}\r\n"
        head = f"{head}Transfer-Encoding: chunked\r\n\r\n".encode()
    else:
        head = request.head()
    stalled = [request.connect() for _ in range(14)]
    for connection in stalled:
        try:
            connection.sendall(head + b"%x\r\n" % (5 * MIB) + bytes(5 * MIB))
        except ConnectionError:
            pass  # It was turned away.
    keys = "".join(f"<Object><Key>{number:01000}</Key></Object>" for number in range(1000))
    body = f"<Delete>{keys}</Delete>".encode()
    assert gateway.send("cos", "POST", bucket, query={"delete": ""}, body=body).status == 200
    gateway.cos().put_object(Bucket=bucket, Key="own", Body=iter([bytes(5 * MIB)]))
    assert len(ceph.read(bucket, "own")) == 5 * MIB
    for connection in stalled:
        connection.close()


@pytest.mark.parametrize("account", [None, "third"])
def test_a_refusal_does_not_tell_a_stranger_about_versioning(gateway, ceph, bucket, account):
    ceph.main.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    create = {"headers": {"If-None-Match": "*"}}
    assert gateway.send("s3", "PUT", bucket, "key", account=account, **create).status == 403
    assert gateway.send("s3", "PUT", bucket, "key", **create).code == "NotTranslatable"
