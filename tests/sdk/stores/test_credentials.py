"""Store keys that come from a role. Every source here has its `endpoint` on loopback."""

import base64
import hmac
import json
import signal
import ssl
import subprocess
import sys
import time
import uuid
from email.utils import formatdate

import pytest

from harness import CLOUDS, fetch, wait_until
from harness.gateway import binary
from harness.pictures import decoded, picture
from harness.roles import METADATA_TOKEN, CephWithRole, RoleService, without_session_token
from harness.thumbor import Thumbor, images
from harness.tls import write_certificate

pytestmark = pytest.mark.slow

TOKEN = "eyJ.first.token"
WEB = {"arn": "arn:of:role", "token_file": "token"}
REFRESHES = 'aclbridge_credential_refreshes_total{account="main",cloud="ceph",result="%s"}'
EXPIRY = 'aclbridge_credential_expiry_timestamp_seconds{account="main",cloud="ceph"}'


@pytest.fixture
def service(ceph):
    running = RoleService(ceph.identity("main"))
    yield running
    running.close()


@pytest.fixture
def tokens(recorder):
    return without_session_token(recorder)


@pytest.fixture
def token_file(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    return tmp_path / "token"


@pytest.fixture
def start(launch, recorder, tokens, service, token_file):
    """Starts a gateway whose `main` has no keys of its own on Ceph, only this role."""

    def start(source="aws-web-identity", settings=WEB, store=recorder, **options):
        role = {"source": source} | settings
        if source != "process" and "env" not in options:
            role["endpoint"] = role.get("endpoint", "{}").format(service.url)
        if role.get("token_file") == "token":
            role["token_file"] = str(token_file)

        def edit(config):
            config["accounts"]["main"]["ceph"] = {"id": "main", "role": role}

        return launch.gateway(store, **{"callers": ["cos"], "edit": edit} | options)

    return start


def upload(gateway, bucket, account="main", key="key"):
    return gateway.send("cos", "PUT", bucket, key, body=b"data", account=account)


def metric(gateway, series):
    lines = fetch("GET", f"{gateway.admin_url}/metrics").body.decode().splitlines()
    return next((float(it.rpartition(" ")[2]) for it in lines if it.startswith(series)), None)


every_source = pytest.mark.parametrize(
    ("source", "settings", "sent"),
    [
        ("aws-web-identity", WEB, {"RoleArn": "arn:of:role", "WebIdentityToken": TOKEN}),
        (
            "alibaba-web-identity",
            WEB | {"provider": "ack", "session_name": "pod"},
            {"OIDCProviderArn": "ack", "OIDCToken": TOKEN, "RoleSessionName": "pod"},
        ),
        (
            "tencent-web-identity",
            WEB | {"provider": "tke", "region": "ap-beijing"},
            {"ProviderId": "tke", "WebIdentityToken": TOKEN, "X-TC-Region": "ap-beijing"},
        ),
        ("aws-instance", {}, {"x-aws-ec2-metadata-token": METADATA_TOKEN}),
        ("alibaba-instance", {}, {"x-aliyun-ecs-metadata-token": METADATA_TOKEN}),
        ("tencent-instance", {}, {}),
        ("huawei-instance", {}, {"x-securitykey-token": METADATA_TOKEN}),
        (
            "aws-container",
            {"endpoint": "{}/aws-container", "token_file": "token"},
            {"Authorization": TOKEN},
        ),
        ("alibaba-container", {"endpoint": "{}/alibaba-container"}, {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)


@every_source
def test_each_source_gives_keys_before_any_request_needs_them(
    start, service, tokens, ceph, bucket, source, settings, sent
):
    gateway = start(source, settings)
    wait_until(lambda: metric(gateway, REFRESHES % "success") == 1)
    assert [upload(gateway, bucket).status for _ in range(3)] == [200] * 3
    assert (ceph.read(bucket, "key"), set(tokens), service.issued) == (b"data", {"session-1"}, 1)
    _, _, headers, parameters = service.calls[-1]
    assert {name: parameters.get(name, headers[name]) for name in sent} == sent
    assert time.time() < metric(gateway, EXPIRY) <= time.time() + 3600


def test_a_container_role_takes_its_address_from_the_environment(start, service, bucket):
    env = {
        "AWS_CONTAINER_CREDENTIALS_FULL_URI": f"{service.url}/aws-container",
        "AWS_CONTAINER_AUTHORIZATION_TOKEN": TOKEN,
    }
    assert upload(start("aws-container", {}, env=env), bucket).status == 200
    assert service.calls[-1][2]["Authorization"] == TOKEN


def test_the_environment_alone_chooses_no_source(launch, service, token_file, bucket):
    env = {
        "AWS_ROLE_ARN": "arn:of:role",
        "AWS_WEB_IDENTITY_TOKEN_FILE": str(token_file),
        "AWS_ENDPOINT_URL_STS": service.url,
        "AWS_EC2_METADATA_SERVICE_ENDPOINT": service.url,
        "AWS_CONTAINER_CREDENTIALS_FULL_URI": f"{service.url}/aws-container",
    }

    def edit(config):
        config["accounts"]["main"]["ceph"] = {"id": "main"}

    assert upload(launch.gateway(callers=["cos"], edit=edit, env=env), bucket).status == 403
    assert service.calls == []


def printing(directory, text, status=0):
    script = directory / "print keys.py"
    script.write_text(f"print({text!r}); raise SystemExit({status})")
    return {"command": f'{sys.executable} "{script}"'}


def test_a_process_gives_keys(start, ceph, bucket, tmp_path):
    keys = ceph.identity("main")
    output = {"Version": 1, "AccessKeyId": keys.access_key, "SecretAccessKey": keys.secret_key}
    assert upload(start("process", printing(tmp_path, json.dumps(output))), bucket).status == 200


@pytest.mark.parametrize(
    ("output", "status", "cause"),
    [
        ('"a-secret"', 0, "must print a JSON object"),
        ("a-secret", 3, "exit status: 3"),
        ({"Expiration": "tomorrow"}, 0, "RFC 3339"),
        ({"Expiration": "2001-01-01T00:00:00Z"}, 0, "have expired"),
        ({"SessionToken": "a-secret\r\nx: y"}, 0, "no usable keys"),
    ],
)
def test_a_bad_process_gives_503_with_the_cause(start, bucket, tmp_path, output, status, cause):
    if isinstance(output, dict):
        output = json.dumps(
            {"Version": 1, "AccessKeyId": "id", "SecretAccessKey": "a-secret"} | output
        )
    gateway = start("process", printing(tmp_path, output, status))
    reply = upload(gateway, bucket)
    assert (reply.status, cause in reply.message) == (503, True), reply.body
    assert "a-secret" not in reply.message + gateway.log


class TestKeysThatCephIssued:
    """Nothing signs again here: Ceph checks the gateway's own signature and the session token."""

    @pytest.fixture(scope="class")
    def issuer(self):
        with CephWithRole.running() as running:
            yield running

    @pytest.fixture
    def bucket(self, issuer):
        name = f"t{uuid.uuid4().hex[:12]}-1250000000"
        issuer.main.create_bucket(Bucket=name)
        return name

    @staticmethod
    def assert_acts_as_the_role(gateway, issuer, bucket):
        reply = upload(gateway, bucket, key="allowed/key")
        assert reply.status == 200, reply.body
        assert gateway.send("cos", "GET", bucket, "allowed/key").body == b"data"
        # The bucket's owner could write here.
        assert upload(gateway, bucket, key="other").code == "AccessDenied"
        assert issuer.keys(bucket) == ["allowed/key"]

    @every_source
    def test_from_each_source(self, start, service, issuer, bucket, source, settings, sent):
        service.keys = _, secret, token = issuer.assume_role()
        gateway = start(source, settings, issuer)
        self.assert_acts_as_the_role(gateway, issuer, bucket)
        assert secret not in gateway.log and token not in gateway.log

    def test_from_a_process(self, start, issuer, bucket, tmp_path):
        names = ("AccessKeyId", "SecretAccessKey", "SessionToken")
        output = {"Version": 1} | dict(zip(names, issuer.assume_role(), strict=True))
        gateway = start("process", printing(tmp_path, json.dumps(output)), issuer)
        self.assert_acts_as_the_role(gateway, issuer, bucket)

    def test_thumbor_reads_with_the_session_token(self, start, service, issuer, bucket, tmp_path):
        service.keys = issuer.assume_role()
        issuer.main.put_object(Bucket=bucket, Key="allowed/a", Body=picture())
        with Thumbor(tmp_path) as thumbor:
            oss = start(store=issuer, callers=["oss"], extra=images(thumbor)).oss(bucket)
            url = oss.sign_url("GET", "allowed/a", 60, params={"x-oss-process": "image/resize,w_8"})
            assert decoded(fetch("GET", url)).size == (8, 4)

    def test_a_renewal_replaces_both_keys_and_the_token(self, start, service, issuer, bucket):
        # Ceph refuses one session's keys with another's token.
        service.keys = (*issuer.assume_role()[:2], issuer.assume_role()[2])
        service.lifetime = 4
        gateway = start(store=issuer)
        assert upload(gateway, bucket, key="allowed/key").status == 403

        service.keys = issuer.assume_role()
        service.lifetime = 3600
        wait_until(lambda: (metric(gateway, EXPIRY) or 0) > time.time() + 60)
        self.assert_acts_as_the_role(gateway, issuer, bucket)


def test_keys_are_renewed_with_no_request_and_the_token_is_read_again(
    start, service, tokens, token_file, bucket
):
    service.lifetime = 4
    gateway = start()
    wait_until(lambda: service.issued)
    token_file.with_name("next").write_text("eyJ.second.token")
    token_file.with_name("next").replace(token_file)
    wait_until(lambda: service.calls[-1][3]["WebIdentityToken"] == "eyJ.second.token")
    service.lifetime = 3600
    wait_until(lambda: (metric(gateway, EXPIRY) or 0) > time.time() + 60)
    assert upload(gateway, bucket).status == 200
    assert tokens[-1] == f"session-{service.issued}"


def test_old_keys_serve_until_they_expire_and_then_503_says_why(start, service, ceph, bucket):
    service.lifetime = 8
    gateway = start()
    wait_until(lambda: metric(gateway, EXPIRY))
    error = "<Error><Code>AccessDenied</Code><Message>not {}</Message></Error>"
    error = f"<ErrorResponse>{error}</ErrorResponse>"
    service.fault = lambda sent: (403, error.format(sent["WebIdentityToken"]))
    wait_until(lambda: metric(gateway, REFRESHES % "failure"))
    expiry = metric(gateway, EXPIRY)

    while (reply := upload(gateway, bucket)).status == 200:
        assert time.time() < expiry + 60
        time.sleep(0.2)
    assert time.time() >= expiry
    assert (reply.status, reply.code) == (503, "ServiceUnavailable")
    assert all(word in reply.message for word in ("main", "ceph", "expired", "AccessDenied"))
    assert TOKEN not in reply.message + gateway.log
    # Other accounts are not affected, and the role's calls never go out unsigned.
    assert upload(gateway, bucket, "alt").code == "AccessDenied"

    service.fault, service.lifetime = None, 3600
    wait_until(lambda: upload(gateway, bucket).status == 200)
    assert ceph.identity("main").secret_key not in gateway.log


def test_a_reload_keeps_the_keys_unless_the_role_changed(start, service, tokens, bucket):
    gateway = start()
    assert upload(gateway, bucket).status == 200
    service.fault = lambda _: (500, "")
    gateway.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "reloaded the config" in gateway.log)
    assert (upload(gateway, bucket).status, len(service.calls)) == (200, 1)

    service.fault = None
    gateway.config_path.write_text(
        gateway.config_path.read_text().replace("arn:of:role", "arn:of:other")
    )
    wait_until(lambda: upload(gateway, bucket).status == 200 and tokens[-1] == "session-2")
    assert service.calls[-1][3]["RoleArn"] == "arn:of:other"


def test_an_https_endpoint_is_checked_against_ca_file(start, ceph, bucket, tmp_path):
    write_certificate(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "tls.crt", tmp_path / "tls.key")
    secure = RoleService(ceph.identity("main"), context=context)
    try:
        settings = WEB | {"endpoint": f"https://{CLOUDS['s3'].domain}:{secure.port}"}
        reply = upload(start(settings=settings), bucket)
        assert (reply.status, "certificate" in reply.message, secure.calls) == (503, True, [])
        trusting = start(settings=settings | {"ca_file": str(tmp_path / "tls.crt")})
        assert upload(trusting, bucket).status == 200
    finally:
        secure.close()


def test_a_role_signs_towards_the_store_and_verifies_no_caller(start, bucket):
    def edit(config):
        config["accounts"]["main"]["ceph"]["role"] = {"source": "process", "command": "false"}
        config["routes"].append({"from": "ceph", "to": "ceph"})

    gateway = start(edit=edit)
    date = formatdate(usegmt=True)
    signature = base64.b64encode(hmac.digest(b"", f"GET\n\n\n{date}\n/{bucket}/".encode(), "sha1"))
    headers = {"Date": date, "Authorization": f"AWS :{signature.decode()}"}
    assert fetch("GET", f"{gateway.url}/{bucket}/", headers=headers).status in (400, 403)
    # The role comes first towards the store, although the entry has keys too.
    assert upload(gateway, bucket).status == 503


def test_commands_fetch_keys_only_when_they_call_the_store(start, service, tokens, ceph, bucket):
    gateway = start(callers=["s3"])
    wait_until(lambda: service.issued)
    gateway.close()
    assert (gateway.run("check").returncode, service.issued) == (0, 1)

    probed = gateway.run("check", "--probe")
    assert (probed.returncode, set(tokens)) == (0, {"session-2"}), probed.stdout
    tested = gateway.run("selftest", "--from", "s3", "--to", "ceph", "--account", "main")
    assert (tested.returncode, tokens[-1]) == (0, "session-3"), tested.stdout + tested.stderr

    service.fault = lambda _: (500, "")
    probed = gateway.run("check", "--probe")
    assert (probed.returncode, "could not be fetched" in probed.stdout) == (1, True)


def test_migrate_signs_with_the_roles_keys(launch, recorder, tokens, service, ceph, bucket):
    def edit(config):
        role = {"source": "aws-instance", "endpoint": service.url}
        config["accounts"]["main"]["ceph"] = {"id": "main", "role": role}

    gateway = launch.gateway(recorder, stores={"old": ceph}, edit=edit)
    ceph.main.put_object(Bucket=bucket, Key="key", ACL="public-read")
    sides = ("--from", "old", "--to", "ceph", "--account", "main", "--bucket", bucket)
    result = gateway.run("migrate", "verify", *sides)
    assert (result.returncode, len(set(tokens))) == (0, 1), result.stdout + result.stderr


@pytest.mark.parametrize(
    ("role", "cause"),
    [
        ('{ source = "aws-instanse" }', "did you mean `aws-instance`"),
        ("{ }", "needs `source`"),
        ('{ source = "aws-web-identity", token_file = "t" }', "needs `arn`"),
        ('{ source = "alibaba-web-identity", arn = "a", token_file = "t" }', "needs `provider`"),
        ('{ source = "aws-web-identity", arn = "a", token_file = { file = "t" } }', "unknown key"),
        ('{ source = "process", command = "x", endpoint = "http://localhost" }', "unknown key"),
        ('{ source = "aws-instance", endpoint = "localhost:1" }', "must look like"),
        ('{ source = "aws-instance", endpoint = "http://localhost:99999" }', "must look like"),
    ],
)
def test_a_bad_role_is_a_config_error(tmp_path, role, cause):
    config = tmp_path / "aclbridge.toml"
    config.write_text(
        'clouds.store = { dialect = "s3", endpoint = "http://127.0.0.1:1", region = "r" }\n'
        f'accounts.main.store = {{ id = "main", role = {role} }}\n'
    )
    result = subprocess.run([binary(), "check", "--config", config], capture_output=True, text=True)
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
