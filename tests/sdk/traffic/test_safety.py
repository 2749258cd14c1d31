"""Signing again lends the gateway's keys to the caller. These are the rules that make it safe."""

import base64
import socket
import time
import zlib
from dataclasses import replace
from datetime import UTC, datetime

import botocore.auth
import pytest

from clients import PYTHON
from harness import (
    ACCOUNTS,
    CLOUDS,
    DIALECTS,
    OWNER_ONLY,
    content_md5,
    fetch,
    profile,
    refusal,
    route,
    stored_name,
)

NOT_S3 = ("cos", "obs", "ks3", "oss")
every_dialect = pytest.mark.parametrize("dialect", DIALECTS)


@pytest.fixture
def gateway(launch, recorder):
    return launch.gateway(recorder)


@pytest.fixture
def key(ceph, bucket):
    """A private object, which no test here may change or expose."""
    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"original")
    yield "key"
    assert ceph.read(bucket, "key") == b"original"
    assert ceph.readers(bucket, "key") == OWNER_ONLY


def acl_header(dialect):
    return "x-oss-object-acl" if dialect == "oss" else f"{CLOUDS[dialect].prefix}acl"


def copy_source(dialect, bucket, key):
    source = f"{bucket}.{CLOUDS['cos'].vendor_domain}" if dialect == "cos" else f"/{bucket}"
    return {f"{CLOUDS[dialect].prefix}copy-source": f"{source}/{key}"}


@every_dialect
class TestOnlyAVerifiedRequestIsSignedAndAsTheSameAccount:
    @pytest.mark.parametrize(
        ("wrong", "code"),
        [("secret_key", "SignatureDoesNotMatch"), ("access_key", "InvalidAccessKeyId")],
    )
    def test_wrong_keys(self, gateway, recorder, bucket, key, dialect, wrong, code):
        identity = replace(CLOUDS[dialect].identity("main"), **{wrong: "WRONG"})
        reply = gateway.request(dialect, "DELETE", bucket, key, account=None).sign(identity).send()
        assert (reply.status, reply.code, recorder.calls) == (403, code, [])

    def test_the_stores_own_keys(self, gateway, recorder, ceph, bucket, key, dialect):
        request = gateway.request(dialect, "DELETE", bucket, key, account=None)
        assert (request.sign(ceph.identity("main")).send().status, recorder.calls) == (403, [])

    @pytest.mark.parametrize(("part", "value"), [("method", "DELETE"), ("key", "key")])
    def test_an_altered_request(self, gateway, recorder, bucket, key, dialect, part, value):
        request = gateway.request(dialect, "GET", bucket, "other")
        setattr(request, part, value)
        assert (request.send().status, recorder.calls) == (403, [])

    def test_another_account(self, gateway, recorder, ceph, bucket, key, dialect):
        assert gateway.send(dialect, "GET", bucket, key, account="alt").status == 403
        assert gateway.send(dialect, "PUT", bucket, key, account="alt", body=b"x").status == 403
        assert recorder.calls
        for call in recorder.calls:
            assert ceph.identity("alt").access_key in call.headers["Authorization"]

    def test_an_anonymous_caller(self, gateway, recorder, ceph, bucket, key, dialect):
        ceph.main.put_object(Bucket=bucket, Key="public", Body=b"open", ACL="public-read")
        assert PYTHON[dialect](gateway, bucket, None).get("public") == b"open"
        assert gateway.send(dialect, "GET", bucket, key, account=None).status == 403
        assert gateway.send(dialect, "PUT", bucket, key, account=None, body=b"x").status == 403
        assert not any("Authorization" in call.headers for call in recorder.calls)

    def test_an_account_without_keys_on_the_store(self, launch, recorder, bucket, key, dialect):
        def drop_keys(config):
            config["accounts"]["alt"]["ceph"] = {"id": "alt"}

        gateway = launch.gateway(recorder, edit=drop_keys)
        assert gateway.send(dialect, "GET", bucket, key, account="alt").status == 403
        assert recorder.calls == []


class TestTimeIsCheckedHere:
    @every_dialect
    @pytest.mark.parametrize(("minutes", "status"), [(-600, 403), (30, 403), (-5, 200)])
    def test_a_skewed_clock(
        self, gateway, recorder, bucket, key, monkeypatch, dialect, minutes, status
    ):
        then = time.time() + minutes * 60
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: then)
            moment = datetime.fromtimestamp(then, UTC)
            patch.setattr(botocore.auth, "get_current_datetime", lambda: moment)
            request = gateway.request(dialect, "GET", bucket, key)
        assert request.send().status == status
        assert bool(recorder.calls) == (status == 200)

    def test_an_expired_url(self, gateway, recorder, bucket, key):
        urls = [client(gateway, bucket).presign("GET", key, 1) for client in PYTHON.values()]
        time.sleep(2.1)
        for url in urls:
            reply = fetch("GET", url)
            assert (reply.status, "expired" in reply.message.lower()) == (403, True), url
        assert recorder.calls == []


class TestWhatGrantsAccessOrChoosesTheOperationMustBeSigned:
    @every_dialect
    @pytest.mark.parametrize("added", ["acl", "grant", "copy source"])
    def test_a_header_added_after_signing(self, gateway, recorder, bucket, key, dialect, added):
        cloud = CLOUDS[dialect]
        headers = {
            "acl": {acl_header(dialect): "public-read"},
            "grant": {f"{cloud.prefix}grant-read": f'id="{cloud.identity("alt").id}"'},
            "copy source": copy_source(dialect, bucket, key),
        }[added]
        request = gateway.request(dialect, "PUT", bucket, "new")
        request.headers |= headers
        assert request.send().status == 403
        url = PYTHON[dialect](gateway, bucket).presign("PUT", "new", 60)
        assert fetch("PUT", url, b"", headers).status == 403
        assert recorder.calls == []

    @every_dialect
    @pytest.mark.parametrize("added", ["acl", "tagging", "versionId=1", "uploadId=1&partNumber=1"])
    def test_a_parameter_added_after_signing(self, gateway, recorder, bucket, key, dialect, added):
        url = PYTHON[dialect](gateway, bucket).presign("PUT", key, 60)
        assert fetch("PUT", f"{url}&{added}", b"").status == 403
        assert recorder.calls == []

    @every_dialect
    def test_an_acl_added_to_a_presigned_url(self, gateway, ceph, bucket, dialect):
        ceph.main.put_object(Bucket=bucket, Key="new", Body=b"")
        url = PYTHON[dialect](gateway, bucket).presign("PUT", "new", 60)
        fetch("PUT", f"{url}&{acl_header(dialect)}=public-read", b"data")
        assert ceph.readers(bucket, "new") == OWNER_ONLY


@pytest.mark.parametrize("dialect", NOT_S3)
class TestTheTargetsDialectDoesNotGetThrough:
    @pytest.mark.parametrize("place", ["headers", "query"])
    @pytest.mark.parametrize(
        ("name", "value"),
        [
            ("x-amz-acl", "public-read"),
            ("X-Amz-Grant-Read", "id=alt"),
            ("x-amz-copy-source", "/elsewhere/key"),
            ("x-amz-tagging", "smuggled=yes"),
        ],
    )
    def test_on_an_upload(self, gateway, recorder, bucket, key, dialect, place, name, value):
        gateway.send(dialect, "PUT", bucket, key, body=b"original", **{place: {name: value}})
        for call in recorder.calls:
            assert value not in (call.headers[name], call.query.get(name))

    def test_on_an_acl_call(self, gateway, recorder, bucket, key, dialect):
        headers = {acl_header(dialect): "private", "x-amz-acl": "public-read"}
        reply = gateway.send(dialect, "PUT", bucket, key, query={"acl": ""}, headers=headers)
        assert (reply.status, reply.code, recorder.calls) == (400, "InvalidArgument", [])


class TestWhatCannotBeTranslatedIsRefusedByName:
    @pytest.mark.parametrize(
        ("dialect", "method", "name"),
        [
            ("cos", "POST", "append"),
            ("cos", "PUT", "symlink"),
            ("obs", "POST", "append"),
            ("obs", "PUT", "modify"),
            ("obs", "PUT", "truncate"),
            ("ks3", "PUT", "fetch"),
            ("oss", "POST", "append"),
            ("oss", "PUT", "symlink"),
            *((dialect, "PUT", "novelty") for dialect in (*NOT_S3, "jd")),
        ],
    )
    def test_a_sub_resource(self, gateway, recorder, bucket, key, dialect, method, name):
        reply = gateway.send(dialect, method, bucket, key, query={name: ""}, body=b"new")
        assert (reply.status // 100, name in reply.message, recorder.writes) == (4, True, [])

    @pytest.mark.parametrize("dialect", [*NOT_S3, "jd"])
    def test_a_bucket_policy(self, gateway, recorder, bucket, dialect):
        reply = gateway.send(dialect, "PUT", bucket, query={"policy": ""}, body=b"{}")
        assert (reply.status // 100, "policy" in reply.message, recorder.calls) == (4, True, [])

    @pytest.mark.parametrize(
        ("dialect", "name", "value"),
        [
            ("cos", "x-cos-mime-limit", "image/*"),
            ("cos", "x-cos-server-side-encryption-cos-kms-key-id", "a-key-at-tencent"),
            ("obs", "x-obs-expires", "3"),
            ("obs", "x-obs-object-lock-mode", "COMPLIANCE"),
            ("ks3", "x-kss-callbackurl", "http://app.localhost/"),
            ("oss", "x-oss-callback", "e30="),
            ("oss", "x-oss-server-side-encryption", "SM4"),
        ],
    )
    def test_a_header(self, gateway, recorder, bucket, key, dialect, name, value):
        reply = gateway.send(dialect, "PUT", bucket, key, headers={name: value}, body=b"new")
        assert (reply.status // 100, name in reply.message, recorder.writes) == (4, True, [])

    def test_within_one_dialect_both_pass_to_the_vendors_own_store(self, launch, bucket, key):
        recorder = launch.recorder()
        gateway = launch.gateway(recorder, edit=profile("aws"))

        parts = {"query": {"novelty": ""}, "headers": {"x-amz-novelty": "yes"}}
        assert gateway.send("s3", "PUT", bucket, key, body=b"original", **parts).status == 200
        [call] = recorder.calls
        assert ("novelty" in call.query, call.headers["x-amz-novelty"]) == (True, "yes")


@every_dialect
class TestACopySourceIsRoutedLikeAnyBucket:
    def test_it_is_renamed(self, launch, ceph, bucket, key, dialect):
        ceph.main.create_bucket(Bucket=stored_name(bucket))
        ceph.main.put_object(Bucket=stored_name(bucket), Key=key, Body=b"routed")
        PYTHON[dialect](launch.gateway(renaming=True), bucket).copy(bucket, key, "copy")
        assert ceph.read(stored_name(bucket), "copy") == b"routed"

    @pytest.mark.parametrize("elsewhere", [True, False], ids=["another upstream", "no route"])
    def test_it_must_land_on_the_same_upstream(
        self, launch, recorder, bucket, key, new_name, dialect, elsewhere
    ):
        destination = new_name()
        routes = [route(dialect, bucket=destination)] + [route(dialect, "other")] * elsewhere
        gateway = launch.gateway(recorder, stores={"other": recorder}, routes=routes)
        client = PYTHON[dialect](gateway, destination)
        assert 400 <= refusal(client.copy, bucket, key, "copy").status < 500
        assert recorder.calls == []


WRONG_CRC32 = base64.b64encode(zlib.crc32(b"other").to_bytes(4)).decode()


@pytest.mark.parametrize("size", [10, 3 << 20])
@pytest.mark.parametrize(
    ("dialect", "name", "value"),
    [
        *((dialect, "Content-MD5", content_md5(b"other")) for dialect in DIALECTS),
        *((dialect, "X-Amz-Content-SHA256", "0" * 64) for dialect in ("s3", "jd")),
        *((dialect, "x-amz-checksum-crc32", WRONG_CRC32) for dialect in ("s3", "jd")),
        ("s3", "x-amz-checksum-crc32c", WRONG_CRC32),
        ("s3", "x-amz-checksum-sha256", base64.b64encode(bytes(32)).decode()),
        ("obs", "x-obs-checksum-crc64ecma", "12345"),
        ("obs", "x-obs-content-sha256", "0" * 64),
    ],
)
def test_a_wrong_digest_never_commits(gateway, bucket, key, dialect, name, value, size):
    reply = gateway.send(dialect, "PUT", bucket, key, headers={name: value}, body=bytes(size))
    assert reply.status == 400
    codes = ["InvalidDigest"] if dialect == "oss" else ["BadDigest", "XAmzContentSHA256Mismatch"]
    assert reply.code in codes


class TestOnlyConfiguredEndpointsAreDialled:
    @pytest.fixture
    def bystander(self):
        """The address of a listener that nobody may connect to."""
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.setblocking(False)
            yield f"127.0.0.1:{listener.getsockname()[1]}"
            with pytest.raises(BlockingIOError):
                listener.accept()

    @pytest.mark.parametrize(
        "line", ["GET /bucket/key", "GET http://{}/bucket/key", "CONNECT {}"], ids=str
    )
    def test_a_host_that_the_caller_names(self, gateway, bystander, line):
        request = gateway.request("s3", "GET", account=None)
        with request.connect() as connection:
            head = f"{line.format(bystander)} HTTP/1.1\r\nHost: {bystander}\r\n\r\n"
            connection.sendall(head.encode())
            assert 400 <= request.read_reply(connection).status < 500

    @every_dialect
    @pytest.mark.parametrize("status", [301, 307])
    def test_a_redirect(self, gateway, recorder, bucket, bystander, dialect, status):
        recorder.before = lambda _: recorder.reply(
            status, headers={"Location": f"http://{bystander}/"}
        )
        reply = gateway.send(dialect, "GET", bucket, "key")
        assert (reply.status >= 400, reply.headers["Location"]) == (True, None)
        assert bystander.encode() not in reply.body


def test_secrets_and_signatures_stay_out_of_logs_errors_and_metrics(
    launch, recorder, ceph, bucket, key
):
    gateway = launch.gateway(recorder, env={"ACLBRIDGE_LOG": "trace", "RUST_LOG": "trace"})
    secrets = [ceph.identity(account).secret_key for account in ACCOUNTS]
    shown = []
    for dialect in DIALECTS:
        secrets += [CLOUDS[dialect].identity(account).secret_key for account in ACCOUNTS]
        for account in ("main", "alt"):
            request = gateway.request(dialect, "GET", bucket, key, account=account)
            secrets.append(request.headers["Authorization"][-24:])
            shown.append(request.send())
            request.key = "altered"
            shown.append(request.send())
        url = PYTHON[dialect](gateway, bucket).presign("GET", key, 60)
        secrets.append(url.lower().rpartition("signature=")[2].partition("&")[0])
        shown += [fetch("GET", url), fetch("DELETE", url)]
    secrets += [call.headers["Authorization"][-24:] for call in recorder.calls]
    shown.append(fetch("GET", f"{gateway.admin_url}/metrics"))

    text = "".join(f"{reply.headers}{reply.body}" for reply in shown) + gateway.log
    assert [secret for secret in secrets if secret.lower() in text.lower()] == []
