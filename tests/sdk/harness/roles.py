"""Loopback stand-ins for the services that hand out a role's temporary keys.

By default each answer holds `main`'s keys with a numbered session token, and
`without_session_token` is the store's side: it notes the token and signs the call again.
`CephWithRole` issues real temporary keys, and checks them itself.
"""

import json
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from .ceph import Ceph, new_ceph
from .network import LOOPBACK
from .sdks import boto3_client

ROLE = "the-role"
METADATA_TOKEN = "metadata-token"


class CephWithRole(Ceph):
    """A Ceph with STS, whose role may use the keys under `allowed/` in any bucket, and no more."""

    @classmethod
    @contextmanager
    def running(cls):
        def policy(**statement):
            statements = [{"Effect": "Allow"} | statement]
            return json.dumps({"Version": "2012-10-17", "Statement": statements})

        trust = policy(Principal={"AWS": ["arn:aws:iam:::user/alt"]}, Action=["sts:AssumeRole"])
        rights = policy(Action=["s3:*"], Resource=["arn:aws:s3:::*/allowed/*"])
        sts = ["--rgw-enable-apis=s3,sts", "--rgw-s3-auth-use-sts=true"]
        with new_ceph(*sts, "--rgw-sts-key=dummy0sts0key016") as (port, config):
            for arguments in (
                ["role", "create", f"--assume-role-policy-doc={trust}"],
                ["role-policy", "put", "--policy-name=rights", f"--policy-doc={rights}"],
            ):
                command = ["radosgw-admin", "-c", config, *arguments, f"--role-name={ROLE}"]
                subprocess.run(command, check=True, stdout=subprocess.DEVNULL, timeout=60)
            yield cls(port)

    def assume_role(self):
        """A new access key, secret key and session token."""
        sts = boto3_client(self.url, self.identity("alt"), service="sts")
        reply = sts.assume_role(RoleArn=f"arn:aws:iam:::role/{ROLE}", RoleSessionName="tests")
        names = ("AccessKeyId", "SecretAccessKey", "SessionToken")
        return tuple(reply["Credentials"][name] for name in names)


class RoleService:
    """`calls` has each request's method, path, headers and parameters."""

    def __init__(self, identity, lifetime=3600, context=None):
        self.identity, self.lifetime = identity, lifetime
        self.calls, self.issued = [], 0
        # A function that returns the status and body of every reply, while it is set.
        self.fault = None
        # The access key, secret key and session token to hand out, in place of the identity's.
        self.keys = None
        self._server = ThreadingHTTPServer((LOOPBACK, 0), _Handler)
        self._server.service = self
        if context:
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        self.url = f"http://{LOOPBACK}:{self.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, method, path, headers, parameters):
        self.calls.append((method, path, headers, parameters))
        if self.fault:
            return self.fault(parameters)
        if (method, path) in (("PUT", "/latest/api/token"), ("PUT", "/meta-data/latest/api/token")):
            return 200, METADATA_TOKEN
        if path.endswith("/security-credentials/"):
            return 200, ROLE
        action = parameters.get("Action") or headers["X-TC-Action"] and "Tencent"
        reply = _REPLIES.get(action or path)
        if reply is None:
            return 404, ""
        self.issued += 1
        expiry = int(time.time()) + self.lifetime
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(expiry))
        keys = (self.identity.access_key, self.identity.secret_key, f"session-{self.issued}")
        body = reply(*(self.keys or keys), stamp, expiry)
        return 200, body if isinstance(body, str) else json.dumps(body)


def without_session_token(recorder):
    """Makes `recorder` check and remove each call's session token. Returns the tokens seen."""
    tokens, keys = [], recorder.identity("main")

    def signature(call, names):
        url = f"http://{call.headers['Host']}{call.target}"
        request = AWSRequest(call.method, url, {name: call.headers[name] for name in names})
        request.context["timestamp"] = call.headers["x-amz-date"]
        signer = S3SigV4Auth(Credentials(keys.access_key, keys.secret_key), "s3", "us-east-1")
        text = signer.string_to_sign(request, signer.canonical_request(request))
        return f"SignedHeaders={';'.join(names)}", f"Signature={signer.signature(text, request)}"

    def sign_again(call):
        if "x-amz-security-token" not in call.headers:
            return None
        credential, listed, signed = map(str.strip, call.headers["Authorization"].split(","))
        names = listed.removeprefix("SignedHeaders=").split(";")
        if "x-amz-security-token" not in names or signature(call, names) != (listed, signed):
            return recorder.error(403, "SignatureDoesNotMatch")
        tokens.append(call.headers["x-amz-security-token"])
        names.remove("x-amz-security-token")
        del call.headers["x-amz-security-token"]
        call.headers.replace_header(
            "Authorization", ", ".join([credential, *signature(call, names)])
        )
        return None

    recorder.before = sign_again
    return tokens


def _aws(key, secret, token, stamp, _):
    return {
        "Code": "Success",
        "AccessKeyId": key,
        "SecretAccessKey": secret,
        "Token": token,
        "Expiration": stamp,
    }


def _aws_sts(key, secret, token, stamp, _):
    return (
        '<AssumeRoleWithWebIdentityResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/">'
        f"<AssumeRoleWithWebIdentityResult><Credentials><AccessKeyId>{key}</AccessKeyId>"
        f"<SecretAccessKey>{secret}</SecretAccessKey><SessionToken>{token}</SessionToken>"
        f"<Expiration>{stamp}</Expiration></Credentials></AssumeRoleWithWebIdentityResult>"
        "</AssumeRoleWithWebIdentityResponse>"
    )


def _alibaba(key, secret, token, stamp, _):
    return {
        "Code": "Success",
        "AccessKeyId": key,
        "AccessKeySecret": secret,
        "SecurityToken": token,
        "Expiration": stamp,
    }


def _tencent(key, secret, token, stamp, expiry):
    return {
        "TmpSecretId": key,
        "TmpSecretKey": secret,
        "Token": token,
        "Expiration": stamp,
        "ExpiredTime": expiry,
    }


def _tencent_sts(*facts):
    return {"Response": {"Credentials": _tencent(*facts), "Expiration": facts[3]}}


def _huawei(key, secret, token, stamp, _):
    expiry = stamp.replace("Z", ".000000Z")
    return {
        "credential": {
            "access": key,
            "secret": secret,
            "securitytoken": token,
            "expires_at": expiry,
        }
    }


_REPLIES = {
    "AssumeRoleWithWebIdentity": _aws_sts,
    "AssumeRoleWithOIDC": lambda *facts: {"Credentials": _alibaba(*facts)},
    "Tencent": _tencent_sts,
    f"/latest/meta-data/iam/security-credentials/{ROLE}": _aws,
    f"/latest/meta-data/ram/security-credentials/{ROLE}": _alibaba,
    f"/latest/meta-data/cam/security-credentials/{ROLE}": _tencent,
    "/openstack/latest/securitykey": _huawei,
    "/aws-container": _aws,
    "/alibaba-container": _alibaba,
}


class _Handler(BaseHTTPRequestHandler):
    def reply(self):
        path, _, query = self.path.partition("?")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        parameters = json.loads(body) if body.startswith("{") else dict(parse_qsl(query + body))
        status, text = self.server.service.answer(self.command, path, self.headers, parameters)
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    do_GET = do_PUT = do_POST = reply

    def log_message(self, *arguments):
        pass
