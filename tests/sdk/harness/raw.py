"""Requests that no SDK call would make, signed by the vendors' own signers."""

import base64
import hashlib
import http.client
import socket
import ssl
from dataclasses import dataclass, field
from email.message import Message
from email.utils import formatdate
from types import SimpleNamespace
from urllib.parse import quote
from xml.etree import ElementTree

import ks3.auth
import obs.auth
import obs.convertor
import oss2
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from qcloud_cos import CosConfig
from qcloud_cos.cos_auth import CosS3Auth

from .clouds import Cloud
from .network import LOOPBACK


@dataclass
class Reply:
    status: int
    headers: Message
    body: bytes

    @property
    def code(self):
        return self.text("Code")

    @property
    def message(self):
        return self.text("Message")

    def text(self, name):
        """The text of the first element of this name, in any namespace."""
        return ElementTree.fromstring(self.body).findtext(f".//{{*}}{name}") if self.body else None


@dataclass
class Request:
    """A virtual-host request. What is changed after `sign` goes out unsigned."""

    cloud: Cloud
    port: int
    method: str
    bucket: str = ""
    key: str = ""
    query: dict = field(default_factory=dict)
    headers: dict = field(default_factory=dict)
    body: bytes = b""

    @property
    def host(self):
        return f"{self.bucket}.{self.cloud.domain}:{self.port}".lstrip(".")

    @property
    def target(self):
        query = "&".join(
            f"{name}={quote(value, safe='')}" if value else name
            for name, value in self.query.items()
        )
        return f"/{quote(self.key)}" + (f"?{query}" if query else "")

    def sign(self, identity):
        self.headers["Host"] = self.host
        _SIGNERS[self.cloud.dialect](self, identity)
        return self

    def head(self):
        """The bytes before the body."""
        headers = {"Host": self.host} | self.headers
        if "Transfer-Encoding" not in headers and (self.body or self.method in ("PUT", "POST")):
            headers.setdefault("Content-Length", str(len(self.body)))
        lines = [f"{self.method} {self.target} HTTP/1.1"]
        lines += [f"{name}: {value}" for name, value in headers.items()]
        return "\r\n".join([*lines, "", ""]).encode()

    def connect(self):
        return socket.create_connection((LOOPBACK, self.port), timeout=60)

    def send(self):
        with self.connect() as connection:
            try:
                connection.sendall(self.head() + self.body)
            except (BrokenPipeError, ConnectionResetError):
                pass  # A refusal may come before the body is read.
            return self.read_reply(connection)

    def read_reply(self, connection):
        with http.client.HTTPResponse(connection, method=self.method) as response:
            response.begin()
            return Reply(response.status, response.headers, response.read())


def fetch(method, url, body=None, headers=None, certificate=None):
    """Sends a request to a URL exactly as it is spelled."""
    scheme, _, host, target = url.split("/", 3)
    if scheme == "https:":
        context = ssl.create_default_context(cafile=certificate)
        connection = http.client.HTTPSConnection(host, timeout=60, context=context)
    else:
        connection = http.client.HTTPConnection(host, timeout=60)
    try:
        connection.request(method, f"/{target}", body, headers or {})
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())
    finally:
        connection.close()


def content_md5(body):
    return base64.b64encode(hashlib.md5(body).digest()).decode()


def _sign_cos(request, identity):
    config = CosConfig(
        Region=request.cloud.region, SecretId=identity.access_key, SecretKey=identity.secret_key
    )
    signer = CosS3Auth(config, f"/{request.key}", request.query)
    signer(SimpleNamespace(method=request.method, headers=request.headers))


def _sign_obs(request, identity):
    request.headers.setdefault("Date", formatdate(usegmt=True))
    signer = obs.auth.Authentication(
        identity.access_key, identity.secret_key, False, obs.convertor.Adapter("obs"), "", False
    )
    query = {name: value or None for name, value in request.query.items()}
    signed = signer.doAuth(request.method, request.bucket, request.key, query, request.headers)
    request.headers["Authorization"] = signed["Authorization"]


def _sign_ks3(request, identity):
    ks3.auth.add_auth_header(
        identity.access_key,
        identity.secret_key,
        request.headers,
        request.method,
        request.bucket,
        request.key,
        request.query,
    )


def _sign_oss(request, identity):
    signed = oss2.http.Request(request.method, "", params=request.query, headers=request.headers)
    signer = oss2.Auth(identity.access_key, identity.secret_key)
    signer._sign_request(signed, request.bucket, request.key)
    request.headers["Date"] = signed.headers["date"]
    request.headers["Authorization"] = signed.headers["authorization"]


def _sign_s3(request, identity):
    url = f"http://{request.host}{request.target}"
    signed = AWSRequest(request.method, url, request.headers, request.body)
    signer = S3SigV4Auth(
        Credentials(identity.access_key, identity.secret_key), "s3", request.cloud.region
    )
    if claimed := request.headers.get("X-Amz-Content-SHA256"):
        signer.payload = lambda _: claimed
    signer.add_auth(signed)
    request.headers.update(signed.headers.items())


_SIGNERS = {
    "cos": _sign_cos,
    "obs": _sign_obs,
    "ks3": _sign_ks3,
    "jd": _sign_s3,
    "s3": _sign_s3,
    "oss": _sign_oss,
}
