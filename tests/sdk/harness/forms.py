"""The signed forms that a browser posts, in each dialect."""

import base64
import hashlib
import hmac
import json
import time

import urllib3

from .clouds import CLOUDS
from .raw import fetch

ACL_FIELDS = {
    "cos": "acl",
    "obs": "x-obs-acl",
    "ks3": "acl",
    "s3": "acl",
    "oss": "x-oss-object-acl",
}
KEY_FIELDS = {"obs": "AccessKeyId", "ks3": "KSSAccessKeyId", "oss": "OSSAccessKeyId"}


class Form:
    """Only boto3 and the OBS SDK sign forms. The rest follow their vendors' documentation."""

    def __init__(self, gateway, bucket, dialect):
        self.gateway = gateway
        self.bucket = bucket
        self.dialect = dialect

    def signed(self, fields=None, conditions=(), seconds=300):
        """The fields of an upload to any key under up/."""
        fields = fields or {}
        conditions = [*conditions, *({name: value} for name, value in fields.items())]
        if self.dialect in ("s3", "jd"):
            client = getattr(self.gateway, self.dialect)()
            signed = client.generate_presigned_post(
                self.bucket, "up/${filename}", fields, conditions, seconds
            )
            return signed["fields"]
        conditions += [{"bucket": self.bucket}, ["starts-with", "$key", "up/"]]
        return {"key": "up/${filename}"} | fields | self._signature(conditions, seconds)

    def post(self, fields, data=b"posted"):
        parts = [*fields.items(), ("file", ("a b.txt", data, "text/plain"))]
        body, content_type = urllib3.encode_multipart_formdata(parts)
        url = f"http://{self.bucket}.{self.gateway.host(self.dialect)}/"
        return fetch("POST", url, body, {"Content-Type": content_type})

    def _signature(self, conditions, seconds):
        identity, now = CLOUDS[self.dialect].identity("main"), int(time.time())
        period = f"{now - 600};{now + seconds}"
        pinned = {"q-sign-algorithm": "sha1", "q-ak": identity.access_key, "q-sign-time": period}
        if self.dialect == "cos":
            conditions += [{name: value} for name, value in pinned.items()]
        expiration = time.strftime("%Y-%m-%dT%H:%M:%S.000Z", time.gmtime(now + seconds))
        policy = json.dumps({"expiration": expiration, "conditions": conditions})
        fields = {"policy": base64.b64encode(policy.encode()).decode()}
        if self.dialect == "cos":
            key = sha1_mac(identity.secret_key, period).hex()
            signature = sha1_mac(key, hashlib.sha1(policy.encode()).hexdigest()).hex()
            pinned["q-key-time"] = pinned.pop("q-sign-time")
            return fields | pinned | {"q-signature": signature}
        signature = base64.b64encode(sha1_mac(identity.secret_key, fields["policy"])).decode()
        return fields | {KEY_FIELDS[self.dialect]: identity.access_key, "Signature": signature}


def sha1_mac(key, text):
    return hmac.digest(key.encode(), text.encode(), "sha1")
