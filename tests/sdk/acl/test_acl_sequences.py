"""Generated call sequences against real Ceph: nobody gains access, and nobody loses it.

Each round makes every kind of write once, in a shuffled order and with random ACLs. After each
call, Ceph itself is asked who can do what, and `harness.meaning` says who should. For more:

    ACLBRIDGE_SEQUENCE_ROUNDS=10 ACLBRIDGE_SEQUENCE_SEED=7 tests/run acl/test_acl_sequences.py
"""

import base64
import hmac
import http.client
import itertools
import os
import random
from dataclasses import replace
from email.utils import formatdate
from functools import partial
from urllib.parse import urlencode
from xml.etree import ElementTree

import pytest

from harness import CLOUDS, DIALECTS, Request, content_md5
from harness.forms import ACL_FIELDS, Form
from harness.meaning import CANNED, PARTIES, PERMISSIONS, Acl, Bucket, Object
from harness.network import LOOPBACK

pytestmark = pytest.mark.slow

ROUNDS = int(os.environ.get("ACLBRIDGE_SEQUENCE_ROUNDS", "1"))
SEED = os.environ.get("ACLBRIDGE_SEQUENCE_SEED", "0")

FORM_KEY = "up/a b.txt"
KEYS = ("one", "dir/two", FORM_KEY)
DIRECTIVES = (None, "copy", "replace")

# The rights that Ceph cannot be made to give, on a bucket and on an object.
CANNOT_HOLD = {
    "acl": {"bucket": {"read"}, "object": set()},
    "acl-and-policy": {"bucket": set(), "object": set()},
    "policy": dict.fromkeys(("bucket", "object"), {"read-acl", "write-acl"}),
}


class Probe:
    """Asks Ceph directly, with calls that change nothing: one that is let in is then invalid."""

    def __init__(self, ceph, bucket):
        self.ceph, self.bucket = ceph, bucket
        self.connection = http.client.HTTPConnection(LOOPBACK, ceph.port, timeout=60)

    def access(self, key):
        calls = {
            "read" if key else "list": ("GET", key, ""),
            "read-acl": ("GET", key, "?acl"),
            "write-acl": ("PUT", key, "?acl", b"<"),
        }
        if not key:
            calls["write"] = ("PUT", "probe", "", b"wrong digest", content_md5(b""))
        found = {
            party: {right for right, call in calls.items() if self.allows(party, *call)}
            for party in PARTIES
        }
        return {party: rights for party, rights in found.items() if rights}

    def allows(self, party, method, *call):
        status, body = self.send(party, method, *call)
        assert status in (403, 200 if method == "GET" else 400), (party, method, call, body)
        return status != 403

    def send(self, party, method, key, query, body=None, digest=""):
        target = f"/{self.bucket}/{key.replace(' ', '%20')}{query}"
        headers = {"Date": formatdate(usegmt=True)} | ({"Content-MD5": digest} if digest else {})
        if party != "anonymous":
            keys = self.ceph.identity(party)
            text = f"{method}\n{digest}\n\n{headers['Date']}\n{target}"
            signature = hmac.digest(keys.secret_key.encode(), text.encode(), "sha1")
            headers["Authorization"] = (
                f"AWS {keys.access_key}:{base64.b64encode(signature).decode()}"
            )
        self.connection.request(method, target, body, headers)
        reply = self.connection.getresponse()
        return reply.status, reply.read()


class Sequence:
    """The bucket's owner calls the gateway. Each step returns the key that it changed."""

    def __init__(self, gateway, bucket, spelling, mode):
        self.vendor, _, signs_as = spelling.partition("-as-")
        self.cloud = replace(CLOUDS[self.vendor], dialect=signs_as or self.vendor)
        self.gateway, self.name, self.mode = gateway, bucket, mode
        self.random = random.Random(f"{SEED} {spelling} {mode}")
        self.home = Bucket(self.vendor)
        self.transcript = []

    def steps(self):
        both = (False, True)
        steps = [partial(self.upload, tagged) for tagged in both]
        steps += [
            partial(self.multipart, *it)
            for it in itertools.product(both, ("one", "small", "copied"))
        ]
        for onto_itself, metadata, tagging, tagged in itertools.product(
            both, DIRECTIVES, DIRECTIVES, both
        ):
            # Only OSS copies an object onto itself without replacing its metadata.
            is_valid = not onto_itself or metadata == "replace" or self.cloud.dialect == "oss"
            if is_valid and (self.vendor != "jd" or not (tagging or tagged)):
                steps.append(partial(self.copy, onto_itself, metadata, tagging, tagged))
        steps += [self.set_bucket_acl] * 5 + [self.delete]
        if self.cloud.dialect == self.vendor:
            steps += [self.post_form] * 2
        if self.vendor != "jd":
            steps += [self.set_object_acl] * 5 + [partial(self.set_tags, it) for it in both]
        return self.random.sample(steps, len(steps))

    def open_bucket(self):
        """Starts with public objects where that can be, so that a lost or a stray tag shows."""
        canned = "public-read-delivered" if self.cloud.dialect == "obs" else "public-read"
        return self.set_bucket_acl(Acl(canned))

    def set_bucket_acl(self, acl=None):
        acl = acl or self.any_acl("bucket", is_optional=False)
        if self.put_acl("", acl):
            self.home.acl = acl
        return ""

    def set_object_acl(self):
        key, acl = self.any_key(), self.any_acl("object", is_optional=False)
        if self.put_acl(key, acl):
            self.home.objects[key].acl = acl
        return key

    def upload(self, tagged):
        key, new = self.random.choice(KEYS), self.new_object(tagged)
        if self.send("PUT", key, {}, self.headers(new), new.data, new.acl):
            self.home.objects[key] = new
        return key

    def post_form(self):
        new = self.new_object(tagged=False)
        new.acl = Acl(new.acl.canned)
        form = Form(self.gateway, self.name, self.vendor)
        fields = {ACL_FIELDS[self.vendor]: new.acl.canned} if new.acl.canned else {}
        self.transcript.append(f"POST form {fields}")
        assert form.post(form.signed(fields), new.data).status == 204
        self.home.objects[FORM_KEY] = new
        return FORM_KEY

    def copy(self, onto_itself, metadata, tagging, tagged):
        source = self.any_key()
        key = source if onto_itself else self.random.choice([it for it in KEYS if it != source])
        new, old = self.new_object(tagged), self.home.objects[source]
        headers = self.headers(new) | self.copy_source(source) | {"Content-Type": "text/x-new"}
        for name, directive in (("metadata", metadata), ("tagging", tagging)):
            if directive:
                headers[f"{self.cloud.prefix}{name}-directive"] = self.directive(name, directive)
        if self.send("PUT", key, {}, headers, acl=new.acl):
            tags = new.tags if tagging == "replace" else old.tags
            self.home.objects[key] = Object(new.acl, old.data, tags)
        return key

    def multipart(self, tagged, parts):
        key, new = self.random.choice(KEYS), self.new_object(tagged)
        first, last = self.headers(new), {}
        if self.cloud.dialect == "oss":
            # It takes the ACL at completion. Only `private` may count before.
            last = self.acl_headers(key, new.acl) if self.random.random() < 0.7 else {}
            new.acl = new.acl if last or new.acl.canned == "private" else Acl()
        started = self.send("POST", key, {"uploads": ""}, first, acl=new.acl)
        if not started:
            return key
        upload = {"uploadId": started.text("UploadId")}
        if parts == "copied":
            source = self.any_key()
            reply = self.send("PUT", key, {"partNumber": "1"} | upload, self.copy_source(source))
            etags, new.data = [reply.text("ETag")], self.home.objects[source].data
        else:
            # These vendors take parts that are too small for Ceph.
            is_split = parts == "small" and self.cloud.dialect in ("cos", "obs", "oss")
            bodies = [bytes(1 << 20), new.data] if is_split else [new.data]
            etags = [
                self.send("PUT", key, {"partNumber": str(number)} | upload, {}, body).headers[
                    "ETag"
                ]
                for number, body in enumerate(bodies, 1)
            ]
            new.data = b"".join(bodies)
        listed = "".join(
            f"<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>"
            for number, etag in enumerate(etags, 1)
        )
        body = f"<CompleteMultipartUpload>{listed}</CompleteMultipartUpload>".encode()
        self.send("POST", key, upload, last, body)
        self.home.objects[key] = new
        return key

    def set_tags(self, tagged):
        key, tags = self.any_key(), self.new_object(tagged).tags
        if tags:
            listed = "".join(
                f"<Tag><Key>{k}</Key><Value>{v}</Value></Tag>" for k, v in tags.items()
            )
            body = f"<Tagging><TagSet>{listed}</TagSet></Tagging>".encode()
            self.send("PUT", key, {"tagging": ""}, {"Content-MD5": content_md5(body)}, body)
        else:
            self.send("DELETE", key, {"tagging": ""})
        self.home.objects[key].tags = tags
        return key

    def delete(self):
        key = self.any_key()
        self.send("DELETE", key)
        del self.home.objects[key]
        return key

    def shown_tags(self, key):
        root = ElementTree.fromstring(self.send("GET", key, {"tagging": ""}).body)
        self.transcript.pop()
        return {it.findtext("{*}Key"): it.findtext("{*}Value") for it in root.iterfind(".//{*}Tag")}

    def put_acl(self, key, acl):
        if acl.grant and self.vendor == "obs":
            # OBS takes grants on this call only as XML.
            grants = "".join(
                f"<Grant><Grantee><ID>{self.id_of(party)}</ID></Grantee>"
                f"<Permission>{permission}</Permission></Grant>"
                for party, permission in (("main", "FULL_CONTROL"), acl.grant)
            )
            body = (
                f"<AccessControlPolicy><Owner><ID>{self.id_of('main')}</ID></Owner>"
                f"<AccessControlList>{grants}</AccessControlList></AccessControlPolicy>"
            )
            return self.send("PUT", key, {"acl": ""}, {}, body.encode(), acl)
        return self.send("PUT", key, {"acl": ""}, self.acl_headers(key, acl), acl=acl)

    def send(self, method, key, query=None, headers=None, body=b"", acl=None):
        """The reply, or None for a refusal, which is right only if Ceph cannot hold `acl`."""
        self.transcript.append(f"{method} {key!r} {query or ''} {headers or ''}")
        parts = (dict(query or {}), dict(headers or {}), body)
        request = Request(self.cloud, self.gateway.port, method, self.name, key, *parts)
        reply = request.sign(self.cloud.identity("main")).send()
        level = "object" if key else "bucket"
        asked = set().union(*(acl or Acl()).rights(self.vendor, level).values())
        if asked & CANNOT_HOLD[self.mode][level]:
            assert (reply.status, reply.code) == (400, "AclNotTranslatable")
            return None
        assert reply.status in (200, 204), reply.body
        return reply

    def any_key(self):
        while not self.home.objects:
            self.upload(tagged=True)
        return self.random.choice(sorted(self.home.objects))

    def any_acl(self, level, is_optional):
        names = ["private", *CANNED.get((self.vendor, level), ())]
        is_native = self.cloud.dialect == self.vendor
        choices = [Acl(name) for name in names if is_native or "delivered" not in name] * 2
        if is_native or self.vendor != "obs":
            choices += [Acl(grant=("alt", it)) for it in PERMISSIONS.get((self.vendor, level), ())]
        if is_optional and (self.vendor == "jd" or self.random.random() < 0.4):
            return Acl()
        return self.random.choice(choices)

    def new_object(self, tagged):
        number = len(self.transcript)
        tags = {"step": f"n{number}"} if tagged and self.vendor != "jd" else {}
        return Object(self.any_acl("object", is_optional=True), b"data %d" % number, tags)

    def headers(self, new):
        tags = {f"{self.cloud.prefix}tagging": urlencode(new.tags)} if new.tags else {}
        return self.acl_headers("key", new.acl) | tags

    def acl_headers(self, key, acl):
        prefix = self.cloud.prefix
        if acl.canned:
            name = "object-acl" if key and self.cloud.dialect == "oss" else "acl"
            return {prefix + name: acl.canned}
        headers = {}
        # On S3, grant headers leave out the owner unless they name it.
        for party, permission in [("main", "FULL_CONTROL"), acl.grant] if acl.grant else []:
            name = f"{prefix}grant-{permission.lower().replace('_', '-')}"
            quote = "" if self.vendor == "obs" else '"'
            item = f"id={quote}{self.id_of(party)}{quote}"
            headers[name] = f"{headers[name]},{item}" if name in headers else item
        return headers

    def copy_source(self, key):
        is_host = self.cloud.dialect == "cos"
        bucket = f"{self.name}.{self.cloud.vendor_domain}" if is_host else f"/{self.name}"
        return {f"{self.cloud.prefix}copy-source": f"{bucket}/{key.replace(' ', '%20')}"}

    def directive(self, name, meaning):
        if self.cloud.dialect == "cos":
            return {"copy": "Copy", "replace": "Replaced"}[meaning]
        return (
            meaning.title() if (self.cloud.dialect, name) == ("oss", "tagging") else meaning.upper()
        )

    def id_of(self, account):
        return CLOUDS[self.vendor].identity(account).id


@pytest.fixture(scope="module", params=CANNOT_HOLD)
def mode(request):
    return request.param


@pytest.fixture(scope="module")
def gateway(module_launch, mode):
    return module_launch.gateway(enforce_with=mode)


@pytest.mark.parametrize("spelling", [*DIALECTS, "cos-as-s3", "oss-as-s3"])
def test_access_and_tags_are_what_the_vendor_would_give(gateway, ceph, new_name, spelling, mode):
    name = new_name()
    sequence, probe = Sequence(gateway, name, spelling, mode), Probe(ceph, name)
    home = sequence.home
    sequence.send("PUT", "")
    try:
        for _ in range(ROUNDS):
            for step in [sequence.open_bucket, *sequence.steps()]:
                key = step()
                for changed in [key] if key else ["", *home.objects]:
                    if not changed or changed in home.objects:
                        assert probe.access(changed) == home.access(changed), changed
                if key in home.objects:
                    assert probe.send("main", "GET", key, "") == (200, home.objects[key].data)
                    if home.vendor != "jd":
                        assert sequence.shown_tags(key) == home.objects[key].tags
    except AssertionError as error:
        error.add_note("\n".join(["The last calls:", *sequence.transcript[-8:]]))
        raise
    finally:
        probe.connection.close()
