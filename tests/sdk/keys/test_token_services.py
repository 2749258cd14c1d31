"""The vendors' token clients ask the gateway for keys, which then reach only what they may."""

import base64
import hmac
import json
import time
from dataclasses import replace
from functools import partial
from urllib.parse import parse_qsl, quote, urlencode

import pytest

from harness import CLOUDS, fetch, refusal, wait_until
from harness import token_clients as ask
from harness.token_clients import policy_for, user_of, with_token_services

CLIENTS = {
    "qcloud-python-sts": ("cos", ask.qcloud_python_sts),
    "tencentcloud TC3": ("cos", ask.tencentcloud),
    "tencentcloud v1": ("cos", partial(ask.tencentcloud, method="HmacSHA256")),
    "alibabacloud": ("oss", ask.alibabacloud),
    "ali-oss": ("oss", ask.ali_oss),
    "huaweicloud token": ("obs", ask.huaweicloud),
    "huaweicloud agency": ("obs", partial(ask.huaweicloud, role=ask.ROLE)),
    "ks3sdk": ("ks3", ask.ks3sdk),
    "boto3": ("s3", ask.boto3),
}
WITH_ROLES = ["tencentcloud TC3", "alibabacloud", "huaweicloud agency", "ks3sdk", "boto3"]


def main(dialect):
    return CLOUDS[dialect].identity("main")


def send(gateway, dialect, keys, method, bucket, key="", headers=None, **parts):
    token = {f"{CLOUDS[dialect].prefix}security-token": keys.token} if keys.token else {}
    headers = token | (headers or {})
    request = gateway.request(dialect, method, bucket, key, account=None, headers=headers, **parts)
    return request.sign(keys).send()


@pytest.mark.parametrize("name", CLIENTS)
def test_keys_reach_only_what_their_policy_allows(gateway, ceph, bucket, name):
    dialect, client = CLIENTS[name]
    keys = client(gateway, main(dialect), policy_for(dialect, bucket, "up/目录 a+&/"))
    put = partial(send, gateway, dialect, keys, "PUT", bucket, body=b"data")
    assert [put(key).status for key in ("up/目录 a+&/b", "up/目录 a &/b")] == [200, 403]
    assert ceph.keys(bucket) == ["up/目录 a+&/b"]
    assert keys.token not in gateway.log and keys.secret_key not in gateway.log


def test_the_node_helper_calls_tencents_name_over_tls(gateway, bucket):
    for settings in ({}, {"roleArn": ask.role_arn("cos")}):
        keys = ask.qcloud_cos_sts(gateway, main("cos"), bucket, "up/*", **settings)
        put = partial(send, gateway, "cos", keys, "PUT", bucket)
        assert [put(key).status for key in ("up/a", "a")] == [200, 403]
    wrong = replace(main("cos"), secret_key="wrong")
    error = refusal(ask.qcloud_cos_sts, gateway, wrong, bucket, "*")
    assert error.code == "AuthFailure.SignatureFailure"


def test_a_proxy_setting_alone_reaches_the_service(gateway, bucket, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(gateway.certificate))
    policy = policy_for("cos", bucket, "")
    keys = ask.qcloud_python_sts(gateway, main("cos"), policy, proxy={"https": gateway.url})
    assert send(gateway, "cos", keys, "PUT", bucket, "a").status == 200


@pytest.mark.parametrize("name", WITH_ROLES)
def test_keys_get_no_more_than_their_role_and_their_issuer(gateway, ceph, bucket, name):
    dialect, client = CLIENTS[name]
    ceph.main.put_object(Bucket=bucket, Key="a", Body=b"data")
    for issuer, statuses in [(main(dialect), [200, 200, 403]), (user_of(dialect), [200, 403, 403])]:
        keys = client(gateway, issuer, None)
        calls = [send(gateway, dialect, keys, it, bucket, "a") for it in ("GET", "PUT", "DELETE")]
        assert [reply.status for reply in calls] == statuses
    assert ceph.keys(bucket) == ["a"]


@pytest.mark.parametrize("name", WITH_ROLES)
def test_errors_have_the_vendors_codes(gateway, name):
    dialect, client = CLIENTS[name]
    call, valid = partial(client, gateway), policy_for(dialect, "b", "")
    errors = [
        refusal(call, replace(main(dialect), secret_key="wrong"), valid),
        refusal(call, replace(main(dialect), access_key="UNKNOWN"), valid),
        refusal(call, main(dialect), valid, 200_000),
        refusal(call, main(dialect), valid, role="absent"),
        refusal(call, main(dialect), policy_for(dialect, "b", "", effect="<Maybe>")),
        refusal(call, main(dialect), policy_for(dialect, "b", "a" * 17_000)),
    ]
    amazons = """SignatureDoesNotMatch InvalidClientTokenId ValidationError AccessDenied
        MalformedPolicyDocument PackedPolicyTooLarge"""
    codes = {
        "cos": """AuthFailure.SignatureFailure AuthFailure.SecretIdNotFound
            InvalidParameter.OverTimeError ResourceNotFound.RoleNotFound
            InvalidParameter.StrategyFormatError InvalidParameter.PolicyTooLong""",
        "oss": """SignatureDoesNotMatch InvalidAccessKeyId.NotFound InvalidParameter.DurationSeconds
            EntityNotExist.Role InvalidParameter.PolicyGrammar InvalidParameter.PolicySize""",
        "obs": "APIGW.0301 APIGW.0301 IAM.0011 IAM.0004 IAM.0011 IAM.0011",
    }
    assert [error.code for error in errors] == codes.get(dialect, amazons).split()


def test_what_would_give_more_than_was_meant_is_refused(gateway):
    keys = ask.tencentcloud(gateway, main("cos"), None)
    assert refusal(ask.tencentcloud, gateway, keys, None).code.endswith("TempKeyNotAllowed")
    other = CLOUDS["oss"].identity("alt")
    assert refusal(ask.alibabacloud, gateway, other, None).code == "NoPermission"
    error = refusal(ask.alibabacloud, gateway, other, None, account="alt")
    assert error.code == "EntityNotExist.Role"
    managed = [{"arn": "arn:aws:iam::aws:policy/ReadOnlyAccess"}]
    assert "PolicyArns" in refusal(ask.boto3, gateway, main("s3"), None, PolicyArns=managed).message


def test_only_a_user_gets_a_federation_token_for_over_two_hours(gateway):
    policy = policy_for("cos", "b", "")
    assert ask.qcloud_python_sts(gateway, user_of("cos"), policy, 129_600).token
    error = refusal(ask.qcloud_python_sts, gateway, main("cos"), policy, 7201)
    assert error.code == "InvalidParameter.OverTimeError"


def test_a_signed_call_cannot_lose_its_policy_or_be_sent_late(gateway):
    def call(age, change=dict):
        form = {"Action": "AssumeRole", "Nonce": "1"}
        form |= {"Policy": quote(json.dumps(policy_for("cos", "b", "")))}
        form |= {"RoleArn": ask.role_arn("cos"), "RoleSessionName": "page"}
        form |= {"SecretId": main("cos").access_key, "Timestamp": int(time.time()) - age}
        text = "POSTsts.tencentcloudapi.com/?" + "&".join(f"{k}={v}" for k, v in form.items())
        signature = hmac.digest(main("cos").secret_key.encode(), text.encode(), "sha1")
        body = urlencode(change(form) | {"Signature": base64.b64encode(signature)})
        reply = fetch("POST", f"http://{ask.host_of(gateway, 'cos')}/", body)
        return json.loads(reply.body)["Response"].get("Error", {}).get("Code")

    def fold(form):
        form["Nonce"] += f"&Policy={form.pop('Policy')}"
        return form

    codes = [call(0), call(0, fold), call(3600)]
    assert codes == [None, "AuthFailure.SignatureFailure", "AuthFailure.SignatureExpire"]


def test_alibabas_older_sdk_can_ask_for_xml(gateway):
    from aliyunsdkcore.auth.composer.rpc_signature_composer import get_signed_url

    asked = {"Action": "AssumeRole", "RoleArn": ask.role_arn("oss"), "RoleSessionName": "a@b"}
    target, _ = get_signed_url(
        asked, main("oss").access_key, main("oss").secret_key, "XML", "GET", {}
    )
    assert dict(parse_qsl(target))["SignatureMethod"] == "HMAC-SHA1"
    reply = fetch("GET", f"http://{ask.host_of(gateway, 'oss')}{target}")
    assert reply.text("AccessKeyId").startswith("STS.")
    assert reply.text("Arn") == f"{ask.role_arn('oss')}/a@b"


def test_a_token_is_bound_to_its_key_and_its_cloud(gateway, bucket):
    wide = ask.alibabacloud(gateway, main("oss"), None)
    narrow = ask.alibabacloud(gateway, main("oss"), policy_for("oss", bucket, "up/"))
    assert send(gateway, "oss", wide, "PUT", bucket, "a").status == 200
    assert send(gateway, "oss", narrow, "PUT", bucket, "up/a").status == 200
    for dialect, keys, code in [
        ("oss", replace(narrow, token=wide.token), "InvalidSecurityToken"),
        ("oss", replace(wide, token=wide.token[:-2]), "InvalidSecurityToken"),
        ("oss", replace(wide, token=None), "InvalidAccessKeyId"),
        ("oss", replace(wide, secret_key=narrow.secret_key), "SignatureDoesNotMatch"),
        ("s3", wide, "InvalidToken"),
    ]:
        assert send(gateway, dialect, keys, "PUT", bucket, "a").code == code


def test_a_token_expires(gateway, bucket):
    keys = ask.tencentcloud(gateway, main("cos"), None, 1)
    wait_until(lambda: send(gateway, "cos", keys, "GET", bucket, "a").code == "ExpiredToken")


def test_any_replica_with_the_secret_and_the_issuer_takes_a_token(gateway, launch, bucket):
    keys = ask.boto3(gateway, main("s3"), None)

    def status(secrets, **identity):
        def edit(config):
            with_token_services(config)
            config["temporary_keys"]["secret"] = secrets
            config["accounts"]["main"]["s3"] |= identity

        return send(launch.gateway(edit=edit), "s3", keys, "PUT", bucket, "a").status

    assert status(["n" * 32, ask.SECRET]) == 200
    assert status(["n" * 32]) == 400
    assert status([ask.SECRET], access_key="ANOTHER") == 400


def test_records_name_the_session_and_the_statement(gateway, bucket):
    keys = ask.boto3(gateway, main("s3"), None)
    send(gateway, "s3", keys, "PUT", bucket, "a")
    acl = {"query": {"acl": ""}, "headers": {"x-amz-acl": "private"}}
    assert send(gateway, "s3", keys, "PUT", bucket, "a", **acl).status == 200
    assert send(gateway, "s3", keys, "DELETE", bucket, "a").code == "AccessDenied"

    def records():
        return [line for line in gateway.log.splitlines() if keys.access_key in line]

    wait_until(lambda: len(records()) == 3)
    issued, changed, denied = records()
    assert all('role="upload" session="page"' in line for line in records())
    assert "temporary key issued" in issued and "ACL change" in changed
    assert r'statement="statement 2 (\"keep\")"' in denied
