"""Staged parts across upgrades and changes of keys, and on stores that differ from Ceph."""

import base64
import hashlib
import io
import json
import re
import zlib
from dataclasses import asdict
from pathlib import Path
from urllib.parse import quote

import oss2
import pytest

from harness import CLOUDS, content_md5, refusal
from harness.stand_in import act_as_real_store, sign_again
from harness.uploads import KIB, MIB, Upload, assert_only, assert_stored, noise


def hide_staged_objects(call):
    """A listing that lags for ever, where COS's may for a moment."""
    if call.query.get("prefix", "").startswith(".aclbridge/"):
        entries = rb"<(Contents|Version|DeleteMarker)>.*?</\1>"
        call.reply.body = re.sub(entries, b"", call.reply.body, flags=re.S)


@pytest.fixture
def lagging(launch, recorder):
    recorder.after = hide_staged_objects
    return launch.gateway(recorder)


@pytest.mark.parametrize("versioned", [False, True])
@pytest.mark.parametrize("end", ["complete", "abort"])
def test_parts_are_found_and_removed_without_a_listing(lagging, ceph, bucket, end, versioned):
    if versioned:
        ceph.main.put_bucket_versioning(
            Bucket=bucket, VersioningConfiguration={"Status": "Enabled"}
        )
    upload = Upload([lagging], bucket)
    for number in (10000, 1, 31, 32, 1024, 5000):
        upload.put(number, MIB)
    assert upload.listed() == upload.sent()
    if end == "abort":
        upload.abort()
        assert_only(ceph, bucket)
    else:
        upload.complete()
        assert ceph.read(bucket, "k") == upload.data()
        # The record of a merged part is written twice, and only a listing shows its old version.
        assert ceph.keys(bucket) == ["k"] or versioned


def test_ks3_completes_from_a_whole_list_of_parts_while_listings_lag(lagging, ceph, bucket):
    upload = lagging.ks3().get_bucket(bucket).initiate_multipart_upload("k")
    parts = [noise(200 * KIB) for _ in range(4)]
    for number, data in enumerate(parts, 1):
        upload.upload_part_from_file(io.BytesIO(data), number)
    upload.complete_upload()
    assert_stored(ceph, bucket, b"".join(parts))


def test_a_missing_key_may_be_answered_with_403(launch, recorder, ceph, bucket):
    """S3 does so where the right to list is limited to a prefix."""

    def deny(call):
        if "/.aclbridge/" in call.path and call.reply.status == 404:
            call.reply = recorder.error(403, "AccessDenied")

    recorder.after = deny
    upload = Upload([launch.gateway(recorder)], bucket).put_all([1, 1])
    assert upload.listed() == upload.sent()
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


def test_parts_survive_a_change_of_the_stores_keys(launch, gateway, recorder, ceph, bucket):
    def rotate(config):
        config["accounts"]["main"]["ceph"].update(secret_key="another-secret")

    recorder.before = lambda call: sign_again(call, ceph.identity("main"))
    upload = Upload([gateway], bucket).put_all([1, 1])
    upload.move_to([launch.gateway(recorder, edit=rotate)])
    upload.put(3, MIB)
    assert upload.listed() == upload.sent()
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


def test_parts_survive_a_rotation_of_the_callers_keys(launch, gateway, ceph, bucket):
    def rotate(config):
        old = asdict(CLOUDS["cos"].identity("main"))
        new = {"id": old.pop("id"), "access_key": "NEWKEY", "secret_key": "new-secret"}
        config["accounts"]["main"]["cos"] = new | {"extra_keys": [old]}

    upload = Upload([gateway], bucket).put_all([1, 1])
    upload.move_to([launch.gateway(edit=rotate)])
    upload.put(3, MIB)
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


@pytest.mark.parametrize("end", ["complete", "abort"])
def test_a_part_staged_in_format_1_is_still_part_of_its_upload(launch, recorder, ceph, bucket, end):
    stored = json.loads(Path(__file__).with_name("staged-format-1.json").read_text())
    for key, content in stored["objects"].items():
        ceph.main.put_object(Bucket=bucket, Key=key, Body=base64.b64decode(content))
    upload = Upload([launch.gateway(recorder)], bucket, stored["key"])

    # The stored bytes belong to an upload id, and Ceph chooses its ids itself.
    def use_real_id(call):
        call.target = call.target.replace(quote(stored["upload_id"]), quote(upload.id))
        sign_again(call, ceph.identity("main"))

    recorder.before = use_real_id
    upload.names["UploadId"] = stored["upload_id"]
    upload.etags[2], upload.parts[2] = stored["etag"], stored["text"].encode()
    assert upload.listed() == upload.sent()
    upload.put(1, 6 * MIB)
    assert upload.listed() == upload.sent()
    if end == "abort":
        upload.abort()
        assert_only(ceph, bucket)
    else:
        upload.complete()
        assert_stored(ceph, bucket, upload.data())


@pytest.fixture
def to_cos(launch, ceph):
    """Makes a gateway in front of a COS that refuses gaps in part numbers, as its manual says."""

    def start(**options):
        gateway = launch.chain("cos", record=True, back={"stage_all_parts": True}, **options)
        recorder = gateway.recorder
        act_as_real_store(recorder, ceph)
        usual = recorder.before

        def refuse_gaps(call):
            if call.method == "POST" and "uploadId" in call.query:
                numbers = [int(n) for n in re.findall(rb"<PartNumber>(\d+)", call.body)]
                if numbers != list(range(1, len(numbers) + 1)):
                    return recorder.error(400, "InvalidPart")
            return usual(call)

        recorder.before = refuse_gaps
        return gateway

    return start


def upload_with_oss(oss, sizes, **options):
    """Uploads parts in the order of `sizes`, a dict by number."""
    upload_id = oss.init_multipart_upload("k", **options).upload_id
    data = {number: noise(size) for number, size in sizes.items()}
    parts = [
        oss2.models.PartInfo(n, oss.upload_part("k", upload_id, n, data[n], **options).etag)
        for n in data
    ]
    whole = b"".join(data[number] for number in sorted(data))
    return whole, upload_id, parts


@pytest.mark.parametrize(
    "sizes",
    [{1: 512 * KIB, 2: 512 * KIB, 3: 512 * KIB, 4: 8 * MIB}, {2: 200 * KIB, 7: 2 * MIB, 9: 5}],
    ids=["small then large", "gaps"],
)
def test_a_cos_store_gets_part_numbers_without_gaps(to_cos, ceph, bucket, sizes):
    oss = to_cos().oss(bucket, enable_crc=False)
    data, upload_id, parts = upload_with_oss(oss, sizes)
    oss.complete_multipart_upload("k", upload_id, parts)
    assert_stored(ceph, bucket, data)


def test_gaps_between_large_parts_name_the_option_that_closes_them(to_cos, ceph, bucket):
    sizes = {1: 2 * MIB, 5: 2 * MIB}
    oss = to_cos().oss(bucket, enable_crc=False)
    _, upload_id, parts = upload_with_oss(oss, sizes)
    error = refusal(oss.complete_multipart_upload, "k", upload_id, parts)
    assert (error.code, "stage_all_parts = true" in error.message) == ("InvalidPart", True)
    oss.abort_multipart_upload("k", upload_id)

    oss = to_cos(stage_all_parts=True).oss(bucket, enable_crc=False)
    data, upload_id, parts = upload_with_oss(oss, sizes)
    oss.complete_multipart_upload("k", upload_id, parts)
    assert_stored(ceph, bucket, data)


@pytest.mark.parametrize(
    "sizes",
    [{3: 100 * KIB, 1: 100 * KIB, 40: 0}, {1: 8 * MIB, 2: 8 * MIB}, {1: 8 * MIB, 2: 5}],
    ids=str,
)
def test_oss_can_complete_with_every_part(gateway, ceph, bucket, sizes):
    oss = gateway.oss(bucket)
    data, upload_id, parts = upload_with_oss(oss, sizes)
    for listed, value in [(parts, "yes"), (None, "no")]:
        headers = {"x-oss-complete-all": value}
        error = refusal(oss.complete_multipart_upload, "k", upload_id, listed, headers=headers)
        assert error.code == "InvalidArgument"
    oss.complete_multipart_upload("k", upload_id, None, headers={"x-oss-complete-all": "yes"})
    assert_stored(ceph, bucket, data)


def customer_key(key):
    return {
        "SSECustomerAlgorithm": "AES256",
        "SSECustomerKey": base64.b64encode(key).decode(),
        "SSECustomerKeyMD5": base64.b64encode(hashlib.md5(key).digest()).decode(),
    }


def test_small_parts_take_a_customers_key_which_never_rests_in_the_store(
    launch, gateway, recorder, ceph, bucket
):
    key = noise(32)
    options = customer_key(key)
    first = launch.gateway(recorder)
    upload = Upload([first], bucket, **options)
    for number in (1, 2, 3):
        reply = upload.put(number, MIB, **options)
    assert reply["x-cos-server-side-encryption-customer-key-md5"] == options["SSECustomerKeyMD5"]
    staging = [call for call in recorder.calls if "/.aclbridge/parts/" in call.path]
    assert not any(options["SSECustomerKey"] in str(call.headers) for call in staging)

    upload.move_to([gateway])
    assert "send one small part again" in refusal(upload.complete).message
    upload.put(3, MIB, **options)
    upload.complete()
    with_key = {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": key}
    assert ceph.read(bucket, "k", **with_key) == upload.data()
    assert refusal(ceph.read, bucket, "k").status == 400
    assert_only(ceph, bucket, "k")


def test_a_part_with_another_customer_key_never_reaches_the_object(gateway, ceph, bucket):
    options = customer_key(noise(32))
    upload = Upload([gateway], bucket, **options)
    upload.put(1, MIB, **customer_key(noise(32)))
    upload.put(2, MIB, **options)
    assert refusal(upload.complete).code == "InvalidPart"
    assert "k" not in ceph.keys(bucket)


def replace_body(call, ceph, body, dropped=()):
    """Changes what Ceph gets, and the headers that describe it."""
    signed = call.headers["Authorization"]
    for name in dropped:
        del call.headers[name]
        signed = signed.replace(f";{name}", "").replace(f"={name};", "=")
    changed = {"Authorization": signed, "Content-Length": str(len(body))}
    changed |= {"Content-MD5": content_md5(body), "x-amz-content-sha256": "UNSIGNED-PAYLOAD"}
    for name, value in changed.items():
        if name in call.headers:
            call.headers.replace_header(name, value)
    call.body = body
    sign_again(call, ceph.identity("main"))


def test_staged_and_merged_parts_have_the_digest_that_object_lock_needs(
    launch, recorder, ceph, bucket
):
    def locked_bucket(call):
        if call.method == "PUT" and call.headers["x-amz-trailer"]:
            length, _, rest = call.body.partition(b"\r\n")
            data, end = rest[: int(length, 16)], rest[int(length, 16) :]
            if base64.b64encode(zlib.crc32(data).to_bytes(4, "big")) not in end:
                return recorder.error(400, "BadDigest")
            framing = ["x-amz-trailer", "x-amz-decoded-content-length", "content-encoding"]
            replace_body(call, ceph, data, framing)
        elif call.method == "PUT" and call.headers["Content-MD5"] != content_md5(call.body):
            return recorder.error(400, "InvalidRequest")
        return None

    recorder.before = locked_bucket
    aws = launch.gateway(recorder, edit=lambda it: it["clouds"]["ceph"].update(profile="aws"))
    upload = Upload([aws], bucket).put_all([8, 1, 1, 0.01])
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


def test_parts_work_where_etags_are_not_digests(launch, recorder, ceph, bucket):
    """With SSE-KMS. Here each ETag of a part is the MD5 with its digits reversed."""

    def reverse(text):
        return re.sub(rb"\b[0-9a-f]{32}\b", lambda found: found[0][::-1], text)

    def before(call):
        if call.method == "POST" and "uploadId" in call.query:
            replace_body(call, ceph, reverse(call.body))

    def after(call):
        if "partNumber" in call.query:
            headers = call.reply.headers
            headers.replace_header("ETag", reverse(headers["ETag"].encode()).decode())
            headers["x-amz-server-side-encryption"] = "aws:kms"
            headers["x-amz-server-side-encryption-aws-kms-key-id"] = "arn:aws:kms:key"
        elif call.method == "GET" and "uploadId" in call.query:
            call.reply.body = reverse(call.reply.body)

    recorder.before, recorder.after = before, after
    upload = Upload([launch.gateway(recorder)], bucket)
    # COS's Java SDK compares an ETag with its own MD5, unless the reply names a KMS key.
    for number, size in [(1, 8 * MIB), (2, MIB), (3, 5)]:
        reply = upload.put(number, size)
        is_md5 = hashlib.md5(upload.parts[number]).hexdigest() in reply["ETag"]
        assert is_md5 != ("x-cos-server-side-encryption-cos-kms-key-id" in reply)
    assert upload.listed() == upload.sent()
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


def test_a_key_that_expires_during_list_parts_does_not_hide_staged_parts(launch, recorder, bucket):
    upload = Upload([launch.gateway(recorder)], bucket).put_all([1, 1])
    expired = recorder.error(400, "ExpiredToken")
    recorder.before = lambda call: None if "uploadId" in call.query else expired
    assert refusal(upload.listed).status >= 400


def test_an_account_that_cannot_read_back_stages_nothing(launch, recorder, ceph, bucket):
    """A WRITE grantee, on a store where the bucket's owner owns every object."""
    denied = recorder.error(403, "AccessDenied")
    recorder.before = lambda call: denied if call.method == "GET" and "/.acl" in call.path else None
    upload = Upload([launch.gateway(recorder)], bucket).put_all([0.5])
    assert len(ceph.main.list_parts(**upload.names)["Parts"]) == 1
    upload.complete()
    assert_stored(ceph, bucket, upload.data())
