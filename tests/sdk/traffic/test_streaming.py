"""Bodies on the wire: aws-chunked, Expect, hang-ups, and errors inside a 200."""

import base64
import hashlib
import random
import socket
import time
import zlib

import pytest
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from clients import PYTHON, Boto3Tls
from harness import CLOUDS, DIALECTS, refusal

SIGNED = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
SIGNED_TRAILER = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"
UNSIGNED_TRAILER = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
FORMS = (SIGNED, SIGNED_TRAILER, UNSIGNED_TRAILER)

SIZE = 200_000
DATA = random.Random(0).randbytes(SIZE)
every_dialect = pytest.mark.parametrize("dialect", DIALECTS)


@pytest.fixture
def gateway(launch, recorder):
    return launch.gateway(recorder, tls=True)


@pytest.fixture
def untouched(ceph, bucket):
    """The key of an object that must be as it was after the test."""
    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"original")
    yield "key"
    assert ceph.read(bucket, "key") == b"original"


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def chunked_upload(gateway, bucket, form, *, checksum_of=DATA, length=SIZE, dialect="s3"):
    """A PUT of `DATA` to "key". No SDK here signs chunks, so botocore's signer is used by hand."""
    headers = {
        "X-Amz-Content-SHA256": form,
        "Content-Encoding": "gzip,aws-chunked",
        "x-amz-decoded-content-length": str(length),
    }
    if form != SIGNED:
        headers["x-amz-trailer"] = "x-amz-checksum-crc32"
    request = gateway.request(dialect, "PUT", bucket, "key", headers=headers)

    cloud = CLOUDS[dialect]
    signer = S3SigV4Auth(Credentials("", cloud.identity("main").secret_key), "s3", cloud.region)
    moment = AWSRequest()
    moment.context["timestamp"] = request.headers["X-Amz-Date"]
    signatures = [request.headers["Authorization"].rpartition("=")[2]]

    def sign(kind, *digests):
        lines = [f"AWS4-HMAC-SHA256-{kind}", moment.context["timestamp"]]
        lines += [signer.credential_scope(moment), signatures[-1], *digests]
        signatures.append(signer.signature("\n".join(lines), moment))
        return signatures[-1]

    for chunk in (DATA[:65536], DATA[65536:131072], DATA[131072:], b""):
        line = f"{len(chunk):x}"
        if form != UNSIGNED_TRAILER:
            line += f";chunk-signature={sign('PAYLOAD', sha256(b''), sha256(chunk))}"
        request.body += f"{line}\r\n".encode() + (chunk and chunk + b"\r\n")
    if form != SIGNED:
        trailer = b"x-amz-checksum-crc32:" + base64.b64encode(zlib.crc32(checksum_of).to_bytes(4))
        request.body += trailer + b"\r\n"
    if form == SIGNED_TRAILER:
        signature = sign("TRAILER", sha256(trailer + b"\n"))
        request.body += f"x-amz-trailer-signature:{signature}\r\n".encode()
    request.body += b"\r\n"
    return request


def test_ceph_itself_accepts_the_chunks_that_these_tests_sign(gateway, ceph, bucket, monkeypatch):
    monkeypatch.setattr(type(CLOUDS["s3"]), "identity", lambda _, account: ceph.identity(account))
    monkeypatch.setattr(type(CLOUDS["s3"]), "domain", "localhost")
    assert chunked_upload(gateway.through(ceph), bucket, SIGNED).send().status == 200
    assert ceph.read(bucket, "key") == DATA


@pytest.mark.parametrize("dialect", ["s3", "jd"])
@pytest.mark.parametrize("form", FORMS)
def test_aws_chunked_goes_on_as_a_plain_body(gateway, recorder, ceph, bucket, form, dialect):
    assert chunked_upload(gateway, bucket, form, dialect=dialect).send().status == 200
    [call] = recorder.writes
    assert (call.body == DATA, call.headers["Transfer-Encoding"]) == (True, None)
    stored = ceph.main.get_object(Bucket=bucket, Key="key")
    assert (stored["Body"].read() == DATA, stored["ContentEncoding"]) == (True, "gzip")


def test_boto3_over_https_uploads_with_a_trailing_checksum(gateway, ceph, bucket):
    client, sent = Boto3Tls(gateway, bucket), []
    client.sdk.meta.events.register("before-send.s3", lambda request, **_: sent.append(request))
    client.put("key", DATA * 12)
    assert sent[0].headers["X-Amz-Content-SHA256"] == UNSIGNED_TRAILER.encode()
    stored = ceph.main.get_object(Bucket=bucket, Key="key")
    assert (stored["Body"].read() == DATA * 12, stored.get("ContentEncoding")) == (True, None)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("position", [1000, SIZE - 16], ids=["first", "last"])
def test_an_altered_chunk_commits_nothing(gateway, bucket, untouched, form, position):
    request = chunked_upload(gateway, bucket, form)
    request.body = request.body.replace(DATA[position : position + 16], bytes(16))
    reply = request.send()
    expected = (400, "BadDigest") if form == UNSIGNED_TRAILER else (403, "SignatureDoesNotMatch")
    assert (reply.status, reply.code) == expected


@pytest.mark.parametrize("form", [SIGNED_TRAILER, UNSIGNED_TRAILER])
def test_a_wrong_trailing_checksum_commits_nothing(gateway, bucket, untouched, form):
    reply = chunked_upload(gateway, bucket, form, checksum_of=b"other").send()
    assert (reply.status, reply.code) == (400, "BadDigest")


@pytest.mark.parametrize("form", [SIGNED, SIGNED_TRAILER])
def test_a_wrong_last_signature_commits_nothing(gateway, bucket, untouched, form):
    request = chunked_upload(gateway, bucket, form)
    request.body = request.body[:-68] + b"0" * 64 + b"\r\n\r\n"
    assert request.send().status == 403


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("length", [SIZE - 1, SIZE + 1, 65536, 0])
def test_a_wrong_decoded_length_commits_nothing(gateway, bucket, untouched, form, length):
    assert chunked_upload(gateway, bucket, form, length=length).send().status == 400


@pytest.mark.parametrize("form", FORMS)
def test_a_body_without_its_last_chunk_commits_nothing(gateway, bucket, untouched, form):
    request = chunked_upload(gateway, bucket, form)
    request.body = request.body[: request.body.index(DATA[-16:]) + 18]
    assert request.send().status == 400


@every_dialect
def test_a_caller_that_hangs_up_commits_nothing(gateway, recorder, bucket, untouched, dialect):
    request = gateway.request(dialect, "PUT", bucket, untouched, body=DATA)
    with request.connect() as connection:
        connection.sendall(request.head() + DATA[:-1])
        connection.shutdown(socket.SHUT_WR)
        assert not connection.recv(1000).startswith(b"HTTP/1.1 2")
    deadline = time.monotonic() + 30
    while not recorder.writes:
        assert time.monotonic() < deadline, "the upload to the store was left open"
        time.sleep(0.01)
    assert len(recorder.writes[0].body) < SIZE


@every_dialect
def test_expect_is_answered_with_continue(gateway, ceph, bucket, dialect):
    headers = {"Expect": "100-continue"}
    request = gateway.request(dialect, "PUT", bucket, "key", headers=headers, body=DATA)
    with request.connect() as connection:
        connection.sendall(request.head())
        assert connection.recv(1000) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(DATA)
        assert request.read_reply(connection).status == 200
    assert ceph.read(bucket, "key") == DATA


@every_dialect
@pytest.mark.parametrize("fault", ["signature", "ACL"])
def test_expect_is_refused_before_the_body_is_sent(gateway, bucket, untouched, dialect, fault):
    headers = {"Expect": "100-continue"}
    if fault == "ACL":
        headers["x-oss-object-acl" if dialect == "oss" else f"{CLOUDS[dialect].prefix}acl"] = "odd"
    request = gateway.request(dialect, "PUT", bucket, untouched, headers=headers, body=DATA)
    if fault == "signature":
        request.key = "altered"
    with request.connect() as connection:
        connection.sendall(request.head())
        assert connection.recv(1000).startswith(b"HTTP/1.1 4")


@every_dialect
@pytest.mark.parametrize("operation", ["copy", "complete"])
def test_an_error_inside_a_200_stays_an_error(
    gateway, recorder, bucket, untouched, dialect, operation
):
    client = PYTHON[dialect](gateway, bucket)
    upload = client.initiate("new")
    etags = [client.upload_part("new", upload, 1, b"data")]
    error = b" \n <Error><Code>InvalidRequest</Code><Message>late</Message></Error>"
    recorder.before = lambda call: recorder.reply(200, error) if call.writes else None
    if operation == "copy":
        assert refusal(client.copy, bucket, untouched, "new").code == "InvalidRequest"
    else:
        assert refusal(client.complete, "new", upload, etags).code == "InvalidRequest"


@pytest.mark.parametrize(
    ("dialect", "header"),
    [
        ("cos", "x-cos-hash-crc64ecma"),
        ("ks3", "x-kss-checksum-crc64ecma"),
        ("oss", "x-oss-hash-crc64ecma"),
    ],
)
def test_an_upload_is_answered_with_its_crc64_and_none_is_invented(
    gateway, bucket, dialect, header
):
    crc = "11051210869376104954"
    assert gateway.send(dialect, "PUT", bucket, "key", body=b"123456789").headers[header] == crc
    assert gateway.send(dialect, "HEAD", bucket, "key").headers[header] in (None, crc)
