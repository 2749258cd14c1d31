"""Completions that take long, fail late, or are sent again."""

import io
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import IncompleteRead
from xml.etree import ElementTree

import oss2
import pytest
from obs import CompleteMultipartUploadRequest, CompletePart

from harness import EVERYONE, OWNER_ONLY, checked, refusal
from harness.uploads import MIB, Upload, assert_stored, crc64, noise

pytestmark = pytest.mark.slow

# A caller gives up after this many seconds of silence, and a merge takes longer.
TIMEOUT, MERGE = 6, 8


def is_completion(call):
    return call.method == "POST" and "uploadId" in call.query


def with_cos(gateway, bucket, parts):
    cos = gateway.cos(retry=0, Timeout=TIMEOUT)
    names = {"Bucket": bucket, "Key": "k"}
    names["UploadId"] = cos.create_multipart_upload(**names)["UploadId"]
    listed = [
        {"PartNumber": n, "ETag": cos.upload_part(Body=data, PartNumber=n, **names)["ETag"]}
        for n, data in parts
    ]
    return lambda: cos.complete_multipart_upload(MultipartUpload={"Part": listed}, **names)["ETag"]


def with_obs(gateway, bucket, parts):
    obs = gateway.obs(timeout=TIMEOUT, max_retry_count=0)
    upload_id = checked(obs.initiateMultipartUpload, bucket, "k").body.uploadId
    listed = CompleteMultipartUploadRequest(
        [
            CompletePart(n, checked(obs.uploadPart, bucket, "k", n, upload_id, data).body.etag)
            for n, data in parts
        ]
    )
    # Only the status is looked at, as in the SDK's own `uploadFile`.
    return lambda: checked(obs.completeMultipartUpload, bucket, "k", upload_id, listed)


def with_oss(gateway, bucket, parts):
    oss = gateway.oss(bucket, connect_timeout=TIMEOUT)
    upload_id = oss.init_multipart_upload("k").upload_id
    listed = []
    for number, data in parts:
        part = oss.upload_part("k", upload_id, number, data)
        listed.append(oss2.models.PartInfo(number, part.etag, size=len(data), part_crc=part.crc))
    return lambda: oss.complete_multipart_upload("k", upload_id, listed).etag


def with_ks3(gateway, bucket, parts):
    upload = gateway.ks3(timeout=TIMEOUT).get_bucket(bucket).initiate_multipart_upload("k")
    for number, data in parts:
        upload.upload_part_from_file(io.BytesIO(data), number)
    return lambda: upload.complete_upload().etag


def assert_failure_is_seen(sdk, complete):
    if sdk is with_obs:
        # It would take an error inside a 200 for success, so the gateway breaks the connection.
        with pytest.raises(IncompleteRead):
            complete()
    else:
        # oss2 is kept waiting by `100 Continue`, and the others by an early 200.
        error = refusal(complete)
        assert (error.status, error.code) == (403 if sdk is with_oss else 200, "AccessDenied")


@pytest.mark.parametrize("fails", [False, True])
def test_every_sdk_waits_for_a_slow_completion_and_learns_how_it_ended(
    launch, recorder, ceph, new_name, fails
):
    gateway = launch.gateway(recorder)

    def slow(call):
        if "partNumber" in call.query:
            time.sleep(MERGE)
        return recorder.error(403, "AccessDenied") if fails and is_completion(call) else None

    def finish(prepared):
        prepare, bucket, parts, complete = prepared
        if fails:
            assert_failure_is_seen(prepare, complete)
            assert "k" not in ceph.keys(bucket)
        else:
            assert complete()
            assert_stored(ceph, bucket, b"".join(data for _, data in parts))

    uploads = []
    for prepare in (with_cos, with_obs, with_oss, with_ks3):
        bucket, parts = new_name(), [(1, noise(MIB)), (2, noise(5))]
        ceph.main.create_bucket(Bucket=bucket)
        uploads.append((prepare, bucket, parts, prepare(gateway, bucket, parts)))
    recorder.before = slow
    with ThreadPoolExecutor() as pool:
        list(pool.map(finish, uploads))
    statuses = [call.reply.status for call in recorder.calls if is_completion(call)]
    assert statuses == [403 if fails else 200] * len(uploads)


def test_an_early_reply_is_one_xml_document_with_the_crc_and_cors_headers(
    launch, recorder, ceph, bucket
):
    rule = {"AllowedOrigins": ["*"], "AllowedMethods": ["POST"]}
    ceph.main.put_bucket_cors(Bucket=bucket, CORSConfiguration={"CORSRules": [rule]})
    gateway = launch.gateway(recorder)
    upload = Upload([gateway], bucket).put_all([1])
    recorder.before = lambda call: time.sleep(4) if "partNumber" in call.query else None
    part = f"<Part><PartNumber>1</PartNumber><ETag>{upload.etags[1]}</ETag></Part>"
    reply = gateway.send(
        *("cos", "POST", bucket, "k"),
        query={"uploadId": upload.id},
        headers={"Origin": "https://app.example"},
        body=f"<CompleteMultipartUpload>{part}</CompleteMultipartUpload>".encode(),
    )
    assert (reply.status, reply.headers["Transfer-Encoding"]) == (200, "chunked")
    assert reply.headers["x-cos-hash-crc64ecma"] == str(crc64(upload.data()))
    assert reply.headers["Access-Control-Allow-Origin"] and reply.headers["x-cos-request-id"]
    assert ElementTree.fromstring(reply.body).tag.endswith("CompleteMultipartUploadResult")
    assert_stored(ceph, bucket, upload.data())


@pytest.mark.parametrize("enforce_with", ["acl", "policy"])
def test_a_repeated_completion_succeeds_and_changes_nothing(launch, ceph, bucket, enforce_with):
    ceph.main.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    gateway = launch.gateway(enforce_with=enforce_with)
    upload = Upload([gateway], bucket, ACL="public-read").put_all([1, 1, 0.3])
    first = upload.complete()
    assert ceph.readers(bucket, "k") == EVERYONE
    gateway.cos().put_object_acl(Bucket=bucket, Key="k", ACL="private")

    again = upload.complete()
    for name in ("ETag", "Key", "x-cos-version-id", "x-cos-hash-crc64ecma"):
        assert again[name] == first[name]
    assert ceph.readers(bucket, "k") == OWNER_ONLY
    assert_stored(ceph, bucket, upload.data())
    assert refusal(upload.complete, [1, 2]).code == "NoSuchUpload"


def test_completions_that_overlap_both_succeed(gateway, ceph, bucket):
    upload = Upload([gateway] * 3, bucket).put_all([1, 1, 1])
    with ThreadPoolExecutor() as pool:
        etags = set(pool.map(lambda _: upload.complete()["ETag"], range(3)))
    assert etags == {ceph.main.head_object(Bucket=bucket, Key="k")["ETag"]}
    assert_stored(ceph, bucket, upload.data())


def test_an_aborted_upload_is_not_completed_by_an_object_with_the_same_data(gateway, bucket):
    done = Upload([gateway], bucket).put_all([1, 1])
    done.complete()
    aborted = Upload([gateway], bucket)
    for number, data in done.parts.items():
        aborted.cos.upload_part(Body=data, PartNumber=number, **aborted.names)
    aborted.abort()
    assert refusal(aborted.complete, etags=done.etags).code == "NoSuchUpload"
