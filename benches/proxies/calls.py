"""Signed requests, with the headers that the vendors' Python SDKs send."""

import base64
import hashlib
import hmac
import json
import time
from dataclasses import dataclass, field, replace
from urllib.parse import quote, urlencode

COS_DOMAIN = "cos.localhost"
S3_DOMAIN = "s3.localhost"
STS_DOMAIN = "sts.localhost"
REGION = "us-east-1"


@dataclass(frozen=True)
class Account:
    number: int

    @property
    def id(self) -> str:
        return str(100_000_000_000 + self.number)

    def canonical_id(self, cloud: str) -> str:
        return hashlib.sha256(f"{cloud}/{self.number}".encode()).hexdigest()

    def access_key(self, cloud: str) -> str:
        if (cloud, self.number) == ("store", 0):
            return "MAINDUMMYACCESSKEY"  # An account of tests/ceph-rgw.
        return f"{cloud.upper()}{self.number:016}"

    def secret_key(self, cloud: str) -> str:
        if (cloud, self.number) == ("store", 0):
            return "main-dummy-secret-key"
        return f"dummy-{cloud}-{self.number:026}"


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    subresource: str = ""
    headers: dict[str, str] = field(default_factory=dict)
    document: bytes = b""
    #: The length of an object that is sent or received.
    size: int = 0
    #: A header without which aclbridge's reply shows that it skipped the work being measured.
    proof: str = ""

    @property
    def target(self) -> str:
        return f"{self.path}?{self.subresource}" if self.subresource else self.path

    @property
    def is_upload(self) -> bool:
        return self.method == "PUT" and self.size > 0

    def head(self) -> bytes:
        lines = "".join(f"{name}: {value}\r\n" for name, value in self.headers.items())
        return f"{self.method} {self.target} HTTP/1.1\r\n{lines}\r\n".encode()


def download(size: int, key: str = "photo.jpg") -> Call:
    return Call("GET", f"/{size}/2024/05/{key}", size=size)


def upload(size: int, proof: str = "") -> Call:
    headers = {"Content-Length": str(size), "Content-Type": "application/octet-stream"}
    return Call("PUT", "/backups/2024/05/archive.tar", headers=headers, size=size, proof=proof)


def canned_acl() -> Call:
    headers = {"Content-Length": "0", "x-cos-acl": "public-read"}
    return Call("PUT", "/photos/2024/05/photo.jpg", "acl", headers)


def xml_acl(grants: int) -> Call:
    """Full control for the first account, which owns the object, and reading for the next ones."""

    def cos_id(number: int) -> str:
        return "<ID>qcs::cam::uin/{0}:uin/{0}</ID>".format(Account(number).id)

    entries = "".join(
        '<Grant><Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
        f'xsi:type="CanonicalUser">{cos_id(number)}</Grantee>'
        f"<Permission>{'READ' if number else 'FULL_CONTROL'}</Permission></Grant>"
        for number in range(grants)
    )
    document = (
        f"<AccessControlPolicy><Owner>{cos_id(0)}</Owner>"
        f"<AccessControlList>{entries}</AccessControlList></AccessControlPolicy>"
    ).encode()
    headers = {
        "Content-Length": str(len(document)),
        "Content-Type": "application/xml",
        "Content-MD5": base64.b64encode(hashlib.md5(document).digest()).decode(),
    }
    return Call("PUT", "/photos/2024/05/photo.jpg", "acl", headers, document)


def federation_token() -> Call:
    """Asks Tencent's token service for keys that may upload and read under one prefix."""
    actions = ["GetObject", "HeadObject", "PutObject", "PostObject", "UploadPart", "ListParts"]
    statement = {
        "effect": "allow",
        "action": [f"name/cos:{action}" for action in actions],
        "resource": ["qcs::cos:ap-beijing:uid/1250000000:team0-media-1250000000/*/2024/*"],
    }
    form = {
        "Action": "GetFederationToken",
        "Name": "bench",
        "Policy": quote(json.dumps({"version": "2.0", "statement": [statement]})),
        "SecretId": Account(0).access_key("cos"),
        "Timestamp": str(int(time.time())),
    }
    text = f"POST{STS_DOMAIN}/?" + "&".join(f"{name}={value}" for name, value in form.items())
    signature = hmac.digest(Account(0).secret_key("cos").encode(), text.encode(), "sha1")
    body = urlencode(form | {"Signature": base64.b64encode(signature).decode()}).encode()
    headers = {"Host": STS_DOMAIN, "Content-Length": str(len(body))}
    return Call("POST", "/", headers=headers, document=body)


def from_cos(
    call: Call, account: int = 0, route: int = 0, temporary: dict[str, str] | None = None
) -> Call:
    """`temporary` is the `Credentials` of a reply from the token service."""
    headers = {"Host": f"team{route}-media-1250000000.{COS_DOMAIN}", **call.headers}
    access_key, secret_key = Account(account).access_key("cos"), Account(account).secret_key("cos")
    if temporary:
        access_key, secret_key = temporary["TmpSecretId"], temporary["TmpSecretKey"]
        headers["x-cos-security-token"] = temporary["Token"]
    signed = sorted((name.lower(), quote(value, safe="")) for name, value in headers.items())
    now = int(time.time())
    window = f"{now - 60};{now + 10_000}"
    canonical = _lines(
        call.method.lower(),
        call.path,
        f"{call.subresource}=" if call.subresource else "",
        "&".join(f"{name}={value}" for name, value in signed),
        "",
    )
    key = hmac.digest(secret_key.encode(), window.encode(), "sha1").hex()
    text = _lines("sha1", window, hashlib.sha1(canonical).hexdigest(), "")
    headers |= {
        "User-Agent": "cos-python-sdk-v5.1.9.44",
        "Accept-Encoding": "gzip, deflate",
        "Accept": "*/*",
        "Connection": "keep-alive",
        "Authorization": f"q-sign-algorithm=sha1&q-ak={access_key}"
        f"&q-sign-time={window}&q-key-time={window}"
        f"&q-header-list={';'.join(name for name, _ in signed)}"
        f"&q-url-param-list={call.subresource}"
        f"&q-signature={hmac.digest(key.encode(), text, 'sha1').hex()}",
    }
    return replace(call, headers=headers)


def from_s3(call: Call, host: str = f"media.{S3_DOMAIN}", cloud: str = "s3") -> Call:
    now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    headers = {
        "Host": host,
        "X-Amz-Date": now,
        "X-Amz-Content-SHA256": "UNSIGNED-PAYLOAD",
        **call.headers,
    }
    signed = sorted((name.lower(), value) for name, value in headers.items())
    names = ";".join(name for name, _ in signed)
    canonical = _lines(
        call.method,
        call.path,
        f"{call.subresource}=" if call.subresource else "",
        "".join(f"{name}:{value}\n" for name, value in signed),
        names,
        "UNSIGNED-PAYLOAD",
    )
    scope = f"{now[:8]}/{REGION}/s3/aws4_request"
    key = f"AWS4{Account(0).secret_key(cloud)}".encode()
    for step in scope.split("/"):
        key = hmac.digest(key, step.encode(), "sha256")
    text = _lines("AWS4-HMAC-SHA256", now, scope, hashlib.sha256(canonical).hexdigest())
    headers |= {
        "User-Agent": "Boto3/1.45.3 Python/3.11.7 Botocore/1.45.3",
        "Accept-Encoding": "identity",
        "Authorization": f"AWS4-HMAC-SHA256 Credential={Account(0).access_key(cloud)}/{scope}, "
        f"SignedHeaders={names}, Signature={hmac.digest(key, text, 'sha256').hex()}",
    }
    return replace(call, headers=headers)


def _lines(*lines: str) -> bytes:
    return "\n".join(lines).encode()
