"""What staged parts look like in Ceph, who can read them, and what failures leave behind."""

import base64
import hashlib
import hmac
import json
import struct

import pytest
from Crypto.Cipher import AES
from qcloud_cos import CosClientError, CosServiceError

from harness import EVERYONE, OWNER_ONLY, refusal
from harness.uploads import KIB, MIB, Upload, assert_only, assert_stored, crc64, noise

pytestmark = pytest.mark.slow


def allow(ceph, bucket, principal, actions, keys="*"):
    resources = [f"arn:aws:s3:::{bucket}", f"arn:aws:s3:::{bucket}/{keys}"]
    statement = {"Effect": "Allow", "Principal": principal, "Action": actions}
    policy = {"Version": "2012-10-17", "Statement": [statement | {"Resource": resources}]}
    ceph.main.put_bucket_policy(Bucket=bucket, Policy=json.dumps(policy))


def data_keys(ceph, bucket):
    return [key for key in ceph.keys(bucket) if "/data/" in key]


def is_completion(call):
    return call.method == "POST" and "uploadId" in call.query


def is_clean_up(call):
    return "delete" in call.query


def test_a_bucket_that_anyone_can_read_gives_nothing_away_early(gateway, ceph, bucket):
    allow(ceph, bucket, "*", ["s3:GetObject", "s3:ListBucket"])
    upload = Upload([gateway], bucket).put_all([1, 1])
    keys = ceph.keys(bucket)
    seen = b"".join(ceph.anonymous.get_object(Bucket=bucket, Key=k)["Body"].read() for k in keys)
    assert len(seen) > 2 * MIB
    data = upload.data()
    assert not any(data[at : at + 16] in seen for at in range(0, len(data), 16 * KIB))
    for secret in (upload.id, *(etag.strip('"') for etag in upload.etags.values())):
        assert secret not in "".join(keys)

    assert "Contents" not in gateway.cos().list_objects(Bucket=bucket)
    for key in ("k", data_keys(ceph, bucket)[0]):
        assert refusal(gateway.cos().get_object, Bucket=bucket, Key=key).status in (400, 403, 404)


@pytest.mark.parametrize("enforce_with", ["acl", "acl-and-policy", "policy"])
@pytest.mark.parametrize(("acl", "readers"), [("public-read", EVERYONE), ("private", OWNER_ONLY)])
def test_the_acl_given_at_initiation_holds_for_the_object_alone(
    launch, recorder, ceph, bucket, enforce_with, acl, readers
):
    gateway = launch.gateway(recorder, enforce_with=enforce_with)
    upload = Upload([gateway], bucket, ACL=acl).put_all([1, 1])
    assert ceph.readers(bucket, data_keys(ceph, bucket)[0]) == OWNER_ONLY
    upload.complete()
    assert ceph.readers(bucket, "k") == readers
    assert_stored(ceph, bucket, upload.data())
    staging = [call for call in recorder.calls if "/.aclbridge/parts/" in call.path]
    sent = {name.lower() for call in staging for name in call.headers}
    assert {name for name in sent if name.startswith("x-amz-")} == {
        "x-amz-date",
        "x-amz-content-sha256",
    }


def test_the_stored_format_is_the_documented_one(gateway, ceph, bucket):
    upload = Upload([gateway], bucket)
    upload.put(1100, 100 * KIB)
    data = upload.parts[1100]

    def mac(key, message):
        return hmac.digest(key, message, "sha256")

    def decrypt(key, nonce, encrypted):
        return AES.new(key, AES.MODE_GCM, nonce).decrypt_and_verify(
            encrypted[:-16], encrypted[-16:]
        )

    name = hashlib.sha256(struct.pack(">Q", 1) + b"k" + upload.id.encode()).hexdigest()[:32]
    folder = f".aclbridge/parts/v2/{name}/"
    account_key = mac(gateway.identity("main").secret_key.encode(), b"aclbridge parts v2")
    secret = mac(account_key, name.encode())
    names = ["begun", "data/part-01100", "ranges/01024-02047", "ranges/01088-01119"]
    assert ceph.keys(bucket) == [folder + name for name in names]

    stored = ceph.read(bucket, folder + names[1])
    encrypted, trailer, step = stored[:-103], stored[-103:], 64 * KIB + 16
    record = decrypt(mac(secret, b"receipt"), trailer[:12], trailer[12:])
    kind, number, size, crc, _, part_id, etag = struct.unpack(">BHQQQ16s32s", record)
    assert (kind, number, size, crc) == (1, 1100, len(data), crc64(data))
    assert etag.decode() == hashlib.md5(data).hexdigest()

    segments = [
        decrypt(mac(secret, b"data" + part_id), index.to_bytes(12), encrypted[at : at + step])
        for index, at in enumerate(range(0, len(encrypted), step))
    ]
    assert b"".join(segments) == data


@pytest.mark.parametrize("versioning", [None, "Enabled", "Suspended"])
@pytest.mark.parametrize("end", ["complete", "abort"])
def test_nothing_is_left_after_the_end(gateway, ceph, bucket, versioning, end):
    if versioning:
        ceph.main.put_bucket_versioning(
            Bucket=bucket, VersioningConfiguration={"Status": versioning}
        )
    upload = Upload([gateway], bucket).put_all([1, 1])
    upload.put(1, MIB)
    getattr(upload, end)()
    expected = ["k"] if end == "complete" else []
    assert_only(ceph, bucket, *expected)
    other_list = lambda: upload.complete([1])  # noqa: E731
    for late in (lambda: upload.put(3, 5), upload.listed, other_list, upload.abort):
        assert refusal(late).code == "NoSuchUpload"
    assert_only(ceph, bucket, *expected)


def test_two_uploads_of_one_key_do_not_meet(gateway, ceph, bucket):
    kept, dropped = (Upload([gateway], bucket).put_all([1, 1]) for _ in range(2))
    assert refusal(kept.complete, etags=dropped.etags).code == "InvalidPart"
    dropped.abort()
    kept.complete()
    assert_stored(ceph, bucket, kept.data())


def test_a_part_in_flight_during_an_abort_removes_itself(launch, gateway, recorder, ceph, bucket):
    upload = Upload([launch.gateway(recorder)], bucket).put_all([1])

    def abort_meanwhile(call):
        if len(call.body) > MIB:
            gateway.cos().abort_multipart_upload(**upload.names)

    recorder.before = abort_meanwhile
    assert refusal(upload.put, 2, MIB).code == "NoSuchUpload"
    assert_only(ceph, bucket)


def test_a_part_with_a_wrong_digest_does_not_replace_the_good_one(gateway, ceph, bucket):
    upload = Upload([gateway], bucket).put_all([1, 1])
    wrong = base64.b64encode(hashlib.md5(b"other").digest()).decode()
    for size in (MIB, 0):
        assert refusal(upload.put, 1, size, ContentMD5=wrong).code == "BadDigest"
    upload.put(2, MIB, EnableMD5=True)
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


def test_a_part_cut_short_does_not_replace_the_good_one(gateway, ceph, bucket):
    upload = Upload([gateway], bucket).put_all([1, 1])
    query = {"partNumber": "1", "uploadId": upload.id}
    request = gateway.request("cos", "PUT", bucket, "k", query=query, body=noise(MIB))
    with request.connect() as connection:
        connection.sendall(request.head() + request.body[:-1])
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


@pytest.mark.parametrize("damage", ["data", "record", "delete"])
def test_damaged_staged_data_never_reaches_the_object(gateway, ceph, bucket, damage):
    upload = Upload([gateway], bucket).put_all([1, 1])
    key = data_keys(ceph, bucket)[1]
    if damage != "delete":
        stored = bytearray(ceph.read(bucket, key))
        stored[0 if damage == "data" else -1] ^= 1
        ceph.main.put_object(Bucket=bucket, Key=key, Body=stored)
    else:
        ceph.main.delete_object(Bucket=bucket, Key=key)
    error = refusal(upload.complete)
    assert (error.code, error.message[:6]) == ("InvalidPart", "part 2")
    assert "k" not in ceph.keys(bucket)
    upload.put(2, MIB)
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


@pytest.mark.parametrize("applied", [False, True])
def test_a_completion_that_fails_at_any_call_loses_nothing(
    launch, gateway, recorder, ceph, new_name, applied
):
    faulty = launch.gateway(recorder)

    def prepared():
        bucket = new_name()
        ceph.main.create_bucket(Bucket=bucket)
        recorder.reset()
        upload = Upload([faulty], bucket).put_all([1, 1])
        recorder.reset()
        return bucket, upload

    prepared()[1].complete()
    steps = len(recorder.calls)
    assert steps >= 10
    for step in range(1, steps + 1):
        bucket, upload = prepared()
        recorder.fail(step, status=503, code="SlowDown", applied=applied)
        try:
            upload.complete()
        except CosServiceError as error:
            assert error.get_error_code() in ("SlowDown", "ServiceUnavailable")
            if "k" not in ceph.keys(bucket):
                assert upload.listed() == upload.sent()
                upload.complete()
        assert_stored(ceph, bucket, upload.data())


def test_an_error_inside_a_200_keeps_the_parts_and_the_retry_skips_merged_parts(
    launch, recorder, ceph, bucket
):
    upload = Upload([launch.gateway(recorder)], bucket).put_all([4] * 9)
    recorder.fail(when=is_completion, status=200)
    assert refusal(upload.complete).code == "InternalError"
    assert upload.listed() == upload.sent()
    recorder.reset()
    upload.complete()
    assert [call for call in recorder.calls if call.method == "PUT"] == []
    assert_stored(ceph, bucket, upload.data())


def test_a_retry_may_name_other_parts(launch, recorder, ceph, bucket):
    upload = Upload([launch.gateway(recorder)], bucket).put_all([1, 1, 1])
    recorder.fail(when=is_completion)
    assert refusal(upload.complete).code == "InternalError"
    upload.put(3, MIB)
    upload.complete([2, 3])
    assert_stored(ceph, bucket, upload.data([2, 3]))


@pytest.mark.parametrize(
    "moment", [lambda call: "partNumber" in call.query, is_completion], ids=["merge", "completion"]
)
def test_another_replica_finishes_for_one_that_was_killed(
    launch, gateway, recorder, ceph, bucket, moment
):
    doomed = launch.gateway(recorder)
    upload = Upload([doomed], bucket).put_all([1, 1])
    recorder.after = lambda call: moment(call) and doomed.close()
    with pytest.raises(CosClientError):
        upload.complete()
    upload.move_to([gateway])
    if moment is is_completion:
        assert refusal(upload.complete).code == "NoSuchUpload"
    else:
        assert upload.listed() == upload.sent()
        upload.complete()
    assert_stored(ceph, bucket, upload.data())


def test_an_abort_that_cannot_clean_up_fails_and_can_be_repeated(launch, recorder, ceph, bucket):
    upload = Upload([launch.gateway(recorder)], bucket).put_all([1])
    recorder.fail(when=is_clean_up)
    assert refusal(upload.abort).status == 500
    assert refusal(upload.abort).code == "NoSuchUpload"
    assert_only(ceph, bucket)


def test_a_store_without_batch_delete_is_cleaned_up_one_by_one(launch, recorder, ceph, bucket):
    upload = Upload([launch.gateway(recorder)], bucket).put_all([1, 1])
    recorder.fail(when=is_clean_up, status=501, code="NotImplemented")
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


def test_parts_staged_by_another_account_are_never_silently_left_out(gateway, ceph, bucket):
    ceph.main.put_bucket_acl(Bucket=bucket, GrantFullControl="id=main,id=alt")
    allow(ceph, bucket, {"AWS": ["arn:aws:iam:::user/alt"]}, ["s3:*"])
    upload = Upload([gateway], bucket).put_all([1])
    upload.move_to([gateway], "alt")
    upload.put(2, MIB)
    unknown = f'"{"0" * 32}"'
    assert upload.listed() == [(1, unknown, MIB), (2, upload.etags[2], MIB)]
    for etag in (unknown, upload.etags[1]):
        assert refusal(upload.complete, etags={1: etag}).code == "InvalidPart"
    upload.put(1, MIB)
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


def test_a_folder_whose_listing_never_ends_is_refused(launch, recorder, bucket):
    upload = Upload([launch.gateway(recorder)], bucket).put_all([1])

    def endless(call):
        token = f"<NextMarker>{len(recorder.calls)}</NextMarker>"
        page = f"<ListBucketResult><IsTruncated>true</IsTruncated>{token}</ListBucketResult>"
        lists_objects = "prefix" in call.query and "uploads" not in call.query
        return recorder.reply(200, page.encode()) if lists_objects else None

    recorder.before = endless
    assert refusal(upload.complete).code == "InvalidRequest"


def test_a_stranger_can_neither_add_to_an_upload_nor_end_it(gateway, ceph, bucket):
    upload = Upload([gateway], bucket).put_all([1, 1])
    before = ceph.keys(bucket)
    upload.move_to([gateway], "third")
    for attempt in (lambda: upload.put(1, MIB), upload.listed, upload.complete, upload.abort):
        assert refusal(attempt).status == 403
    assert ceph.keys(bucket) == before


@pytest.mark.parametrize("rights", ["no listing", "one key only"])
def test_an_account_that_may_not_stage_still_uploads_large_parts(gateway, ceph, bucket, rights):
    if rights == "no listing":
        ceph.main.put_bucket_acl(Bucket=bucket, GrantFullControl="id=main", GrantWrite="id=alt")
    else:
        allow(ceph, bucket, {"AWS": ["arn:aws:iam:::user/alt"]}, ["s3:*"], keys="k")
    upload = Upload([gateway], bucket, account="alt").put_all([6, 1])
    upload.complete()
    intact = ceph.alt.get_object(Bucket=bucket, Key="k")["Body"].read() == upload.data()
    assert intact
    assert_only(ceph, bucket, "k")
