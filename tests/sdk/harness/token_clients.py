"""The vendors' clients for their token services, and the config and policies that go with them.

Each client is `ask(gateway, identity, policy, seconds)`. It returns `Keys`, or raises a `Refusal`.
"""

import json
import os
import re
import subprocess
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

from . import sdks
from .clouds import CLOUDS, TOKEN_HOSTS
from .raw import fetch
from .sdks import Refusal, checked

SECRET = "a-dummy-secret-for-sealing-tokens"
ROLE = "upload"


@dataclass(frozen=True)
class Keys:
    access_key: str
    secret_key: str
    token: str | None = None


def policy_for(dialect, bucket, prefix, actions=("*",), effect="Allow", **more):
    """One statement on the keys under `prefix`, in the vendor's own language."""
    version, action, resource = {
        "cos": ("2.0", "name/cos:", "qcs::cos:ap-beijing:uid/1250000000:"),
        "oss": ("1", "oss:", "acs:oss:*:*:"),
        "obs": ("1.1", "obs:object:", "obs:*:*:object:"),
        "ks3": ("2015-11-01", "ks3:", "krn:ksc:ks3:::"),
        "s3": ("2012-10-17", "s3:", "arn:aws:s3:::"),
    }[dialect]
    statement = {
        "Effect": effect,
        "Action": [action + name for name in actions],
        "Resource": [f"{resource}{bucket}/{prefix}*"],
    }
    return {"Version": version, "Statement": [statement | more]}


def user_of(dialect):
    """A user of `main` who may only read."""
    return Keys(f"{dialect.upper()}READERDUMMYKEY", f"{dialect}-reader-dummy-secret")


def with_token_services(config):
    """An `edit` that gives each cloud a token service, a user, and a role that cannot delete."""
    config |= {"temporary_keys": {"secret": SECRET}, "users": [], "roles": []}
    for dialect, host in TOKEN_HOSTS.items():
        config["clouds"][dialect]["sts_domains"] = [host, f"sts.{CLOUDS[dialect].domain}"]
        anything = policy_for(dialect, "*", "")["Statement"][0] | {"Resource": "*"}
        reading = policy_for(dialect, "*", "", ["GetObject"])["Statement"][0] | {"Resource": "*"}
        deleting = policy_for(dialect, "*", "", ["DeleteObject"], "Deny", Sid="keep")["Statement"]
        user, member = user_of(dialect), {"account": "main", "cloud": dialect}
        keys = {"access_key": user.access_key, "secret_key": user.secret_key}
        policy = json.dumps({"Statement": [reading]})
        config["users"].append(member | keys | {"name": "reader", "policy": policy})
        policy = json.dumps({"Statement": [anything, *deleting]})
        config["roles"].append(member | {"name": ROLE, "policy": policy})


def role_arn(dialect, name=ROLE, account="main"):
    number = CLOUDS[dialect].identity(account).id
    return {
        "cos": f"qcs::cam::uin/{number}:roleName/{name}",
        "oss": f"acs:ram::{number}:role/{name}",
        "ks3": f"krn:ksc:iam::{number}:role/{name}",
        "s3": f"arn:aws:iam::111122223333:role/{name}",
    }[dialect]


def host_of(gateway, dialect):
    """The vendor's own name, which the tests resolve to the gateway."""
    return f"{TOKEN_HOSTS[dialect]}:{gateway.port}"


def qcloud_python_sts(gateway, identity, policy, seconds=900, **settings):
    from sts.sts import Sts

    settings = settings or {"url": f"http://sts.cos.localhost:{gateway.port}/"}
    settings |= {"secret_id": identity.access_key, "secret_key": identity.secret_key}
    settings |= {"region": "ap-beijing", "policy": policy, "duration_seconds": seconds}
    try:
        keys = Sts(settings).get_credential()["credentials"]
    except Exception as error:
        # It raises a plain Exception with the reply in its text.
        if found := re.search(r"'Code': '(.*?)'", error.args[0]):
            raise Refusal(200, found[1], error.args[0]) from error
        raise
    return Keys(keys["tmpSecretId"], keys["tmpSecretKey"], keys["sessionToken"])


def tencentcloud(gateway, identity, policy, seconds=900, role=ROLE, method="TC3-HMAC-SHA256"):
    from tencentcloud.common.credential import Credential
    from tencentcloud.common.exception import TencentCloudSDKException
    from tencentcloud.common.profile.client_profile import ClientProfile
    from tencentcloud.common.profile.http_profile import HttpProfile
    from tencentcloud.sts.v20180813 import models, sts_client

    http = HttpProfile(protocol="http", endpoint=host_of(gateway, "cos"))
    keys = Credential(identity.access_key, identity.secret_key, getattr(identity, "token", None))
    client = sts_client.StsClient(keys, "ap-beijing", ClientProfile(method, http))
    request = models.AssumeRoleRequest()
    request.RoleArn, request.RoleSessionName = role_arn("cos", role), "page"
    request.DurationSeconds, request.Policy = seconds, policy and quote(json.dumps(policy))
    try:
        keys = client.AssumeRole(request).Credentials
    except TencentCloudSDKException as error:
        raise Refusal(200, error.code, error.message) from error
    return Keys(keys.TmpSecretId, keys.TmpSecretKey, keys.Token)


def alibabacloud(gateway, identity, policy, seconds=900, role=ROLE, account="main"):
    from alibabacloud_sts20150401 import client, models
    from alibabacloud_tea_openapi.exceptions import AlibabaCloudException
    from alibabacloud_tea_openapi.models import Config

    config = Config(
        access_key_id=identity.access_key,
        access_key_secret=identity.secret_key,
        security_token=getattr(identity, "token", None),
        endpoint=host_of(gateway, "oss"),
        protocol="http",
    )
    request = models.AssumeRoleRequest(
        role_arn=role_arn("oss", role, account),
        role_session_name="page",
        duration_seconds=seconds,
        policy=policy and json.dumps(policy),
    )
    try:
        keys = client.Client(config).assume_role(request).body.credentials
    except AlibabaCloudException as error:
        raise Refusal(error.status_code, error.code, error.message) from error
    return Keys(keys.access_key_id, keys.access_key_secret, keys.security_token)


def huaweicloud(gateway, identity, policy, seconds=900, role=None):
    from huaweicloudsdkcore.auth.credentials import GlobalCredentials
    from huaweicloudsdkcore.exceptions.exceptions import ServiceResponseException
    from huaweicloudsdkiam import v3 as iam

    domain = CLOUDS["obs"].identity("main").id
    keys = GlobalCredentials(identity.access_key, identity.secret_key, domain)
    builder = iam.IamClient.new_builder().with_credentials(keys)
    client = builder.with_endpoints([f"http://{host_of(gateway, 'obs')}"]).build()
    try:
        if role:
            agency = iam.IdentityAssumerole(role, domain, duration_seconds=seconds)
            auth = iam.AgencyAuth(iam.AgencyAuthIdentity(["assume_role"], agency, policy))
            body = iam.CreateTemporaryAccessKeyByAgencyRequestBody(auth)
            request = iam.CreateTemporaryAccessKeyByAgencyRequest(body=body)
            keys = client.create_temporary_access_key_by_agency(request).credential
        else:
            token = iam.IdentityToken(duration_seconds=seconds)
            auth = iam.TokenAuth(iam.TokenAuthIdentity(["token"], token, policy))
            body = iam.CreateTemporaryAccessKeyByTokenRequestBody(auth)
            request = iam.CreateTemporaryAccessKeyByTokenRequest(body=body)
            keys = client.create_temporary_access_key_by_token(request).credential
    except ServiceResponseException as error:
        raise Refusal(error.status_code, error.error_code, error.error_msg) from error
    return Keys(keys.access, keys.secret, keys.securitytoken)


def boto3(gateway, identity, policy, seconds=900, role=ROLE, **more):
    client = sdks.boto3_client(f"http://{host_of(gateway, 's3')}", identity, service="sts")
    more |= {"RoleArn": role_arn("s3", role), "RoleSessionName": "page", "DurationSeconds": seconds}
    more |= {"Policy": json.dumps(policy)} if policy else {}
    keys = checked(client.assume_role, **more)["Credentials"]
    assert abs((keys["Expiration"] - datetime.now(UTC)).total_seconds() - seconds) < 300
    return Keys(keys["AccessKeyId"], keys["SecretAccessKey"], keys["SessionToken"])


def ks3sdk(gateway, identity, policy, seconds=900, role=ROLE):
    """The SDK's own call has a fixed host and port. This is its GET with a body, and its signer."""
    from ks3.authV4 import add_auth_header

    host, query = host_of(gateway, "ks3"), "Action=AssumeRole&Version=2015-11-01"
    body = {"RoleKrn": role_arn("ks3", role), "RoleSessionName": "page", "DurationSeconds": seconds}
    body = json.dumps(body | ({"Policy": json.dumps(policy)} if policy else {}))
    signed = (identity.access_key, identity.secret_key, "cn-beijing-6", "sts", host, "GET", query)
    headers = add_auth_header(*signed, body, tm=datetime.now(UTC))
    reply = fetch("GET", f"http://{host}/?{query}", body, headers)
    document = json.loads(reply.body)
    if error := document.get("Error"):
        raise Refusal(reply.status, error["Code"], error["Message"])
    keys = document["AssumeRoleResult"]["Credentials"]
    return Keys(keys["AccessKeyId"], keys["SecretAccessKey"], keys["SecurityToken"])


def ali_oss(gateway, identity, policy):
    settings = {"host": host_of(gateway, "oss"), "roleArn": role_arn("oss"), "policy": policy}
    return _node("ali-oss", gateway, identity, settings)


def qcloud_cos_sts(gateway, identity, bucket, prefix, **settings):
    """It speaks only TLS, and writes its own policy."""
    scope = {"action": "name/cos:*", "bucket": bucket, "region": "ap-beijing", "prefix": prefix}
    settings |= {"host": f"{TOKEN_HOSTS['cos']}:{gateway.tls_port}", "scope": [scope]}
    return _node("qcloud-cos-sts", gateway, identity, settings)


def _node(client, gateway, identity, settings):
    script = Path(__file__).parents[1] / "node" / "sts.js"
    command = ["node", "--no-deprecation", script, client, json.dumps(settings | asdict(identity))]
    env = os.environ | {"NODE_EXTRA_CA_CERTS": str(gateway.certificate)}
    result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=env).stdout)
    if isinstance(result, dict):
        raise Refusal(None, result["code"], result["message"])
    return Keys(*result)
