"""Where vendors' stores differ from Ceph in everyday traffic. A recorder plays each difference."""

import base64
import zlib

import pytest

from harness import content_md5, refusal


@pytest.fixture
def aws(launch, recorder):
    return launch.gateway(recorder, edit=lambda it: it["clouds"]["ceph"].update(profile="aws"))


@pytest.mark.parametrize("target", ["cos", "oss"])
def test_a_download_that_the_store_forces_is_not_passed_on(launch, ceph, bucket, target):
    gateway = launch.chain(target, record=True)
    ceph.main.put_object(Bucket=bucket, Key="page", Body=b"data")

    def force(call):
        del call.reply.headers["Content-Disposition"]
        call.reply.headers["Content-Disposition"] = "attachment"
        call.reply.headers[f"x-{target}-force-download"] = "true"

    gateway.recorder.after = force
    for caller in ("s3", target):
        headers = gateway.send(caller, "GET", bucket, "page").headers
        assert "attachment" not in str(headers) and "force-download" not in str(headers)
        query = {"response-content-disposition": "inline"}
        reply = gateway.send(caller, "GET", bucket, "page", query=query)
        assert reply.headers["Content-Disposition"] == "inline"


def test_chinese_file_names_and_metadata_survive_amazon(aws, recorder, ceph, bucket):
    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"data")
    name = "报告.pdf"

    def refuse(call):
        if not call.query.get("response-content-disposition", "").isascii():
            return recorder.error(400, "InvalidArgument")

    def encode(call):
        as_read = name.encode().decode("latin-1").encode()
        call.reply.headers["x-amz-meta-name"] = f"=?UTF-8?B?{base64.b64encode(as_read).decode()}?="

    recorder.before, recorder.after = refuse, encode
    wanted = f'attachment; filename="{name}"'
    reply = aws.send("cos", "GET", bucket, "key", query={"response-content-disposition": wanted})
    assert reply.body == b"data"
    for header, value in [("Content-Disposition", wanted), ("x-cos-meta-name", name)]:
        assert reply.headers[header].encode("latin-1").decode() == value


@pytest.mark.parametrize("size", [0, 5, 6 << 20])
def test_every_upload_and_part_has_the_digest_that_object_lock_needs(aws, recorder, bucket, size):
    stored = []

    def locked_bucket(call):
        if call.method != "PUT":
            return None
        data = call.body
        if call.headers["x-amz-trailer"] == "x-amz-checksum-crc32":
            assert call.headers["x-amz-content-sha256"] == "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
            length, _, rest = data.partition(b"\r\n")
            data, end = rest[: int(length, 16)], rest[int(length, 16) :]
            checksum = base64.b64encode(zlib.crc32(data).to_bytes(4, "big"))
            assert end == b"\r\n0\r\nx-amz-checksum-crc32:%b\r\n\r\n" % checksum
            assert call.headers["x-amz-decoded-content-length"] == str(len(data))
        elif call.headers["Content-MD5"] != content_md5(data):
            return recorder.error(400, "InvalidRequest")
        stored.append(data)
        return recorder.reply(200, headers={"ETag": '"0123456789abcdef0123456789abcdef"'})

    recorder.before = locked_bucket
    data = bytes(range(256)) * (size // 256) + b"x" * (size % 256)
    assert aws.send("cos", "PUT", bucket, "key", body=data).status == 200
    assert stored == [data]
    upload = aws.send("s3", "POST", bucket, "key", query={"uploads": ""}).text("UploadId")
    part = {"uploadId": upload, "partNumber": "1"}
    assert aws.send("s3", "PUT", bucket, "key", query=part, body=data).status == 200
    assert stored == [data, data]


def test_a_cos_caller_learns_that_a_kms_etag_is_no_md5(aws, recorder, bucket):
    def encrypt(call):
        call.reply.headers["x-amz-server-side-encryption"] = "aws:kms"
        call.reply.headers["x-amz-server-side-encryption-aws-kms-key-id"] = "arn:aws:kms:key"

    recorder.after = encrypt
    headers = aws.cos().put_object(bucket, b"data", "key")
    assert headers["x-cos-server-side-encryption"] == "cos/kms"
    assert headers["x-cos-server-side-encryption-cos-kms-key-id"] == "default"


def test_an_object_without_tags_on_obs_has_an_empty_set(launch, ceph, bucket):
    gateway = launch.chain("obs", record=True)
    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"data")
    gateway.recorder.fail(status=404, code="NoSuchTagSet")
    assert gateway.s3().get_object_tagging(Bucket=bucket, Key="key")["TagSet"] == []


def test_a_multi_az_cos_bucket_is_not_sent_the_standard_class(launch, bucket):
    gateway = launch.chain("cos", record=True)
    for given, sent in [("STANDARD", None), ("STANDARD_IA", "STANDARD_IA")]:
        gateway.s3().put_object(Bucket=bucket, Key="key", Body=b"data", StorageClass=given)
        assert gateway.recorder.writes[-1].headers["x-cos-storage-class"] == sent


def test_a_storage_class_that_ceph_lacks_is_named(gateway, bucket):
    refused = refusal(lambda: gateway.cos().put_object(bucket, b"", "key", StorageClass="ARCHIVE"))
    assert refused.status == 400 and "storage class" in refused.message
    assert "ARCHIVE" in refused.message
