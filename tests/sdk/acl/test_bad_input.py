"""A bad ACL gets a 4xx that names its cause and changes nothing. An unusual one is accepted."""

import time

import pytest

from clients import PYTHON
from harness import CLOUDS, content_md5

WITH_XML = ("cos", "obs", "ks3", "jd", "s3")
XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
S3_NAMESPACE = "http://s3.amazonaws.com/doc/2006-03-01/"


@pytest.fixture(scope="module")
def recorder(module_launch):
    return module_launch.recorder()


@pytest.fixture(scope="module")
def gateway(module_launch, recorder):
    return module_launch.gateway(recorder)


class Caller:
    """Writes and sends a bucket ACL that lets `alt` write, which every dialect carries exactly."""

    def __init__(self, gateway, bucket, dialect):
        self.client = PYTHON[dialect](gateway, bucket)
        self.prefix = CLOUDS[dialect].prefix
        self.owner = f"<Owner><ID>{self.client.id_of('main')}</ID></Owner>"

    def grantee(self, account="alt"):
        kind = "" if self.client.cloud == "obs" else f' {XSI} xsi:type="CanonicalUser"'
        return f"<Grantee{kind}><ID>{self.client.id_of(account)}</ID></Grantee>"

    def grant(self, permission="WRITE", grantee=None):
        return f"<Grant>{grantee or self.grantee()}<Permission>{permission}</Permission></Grant>"

    def grants(self, grants=None):
        own = self.grant("FULL_CONTROL", self.grantee("main"))
        return f"<AccessControlList>{own}{grants or self.grant()}</AccessControlList>"

    def xml(self, grants=None):
        return f"<AccessControlPolicy>{self.owner}{self.grants(grants)}</AccessControlPolicy>"

    def named(self, name):
        return self.xml().replace("</Owner>", f"<DisplayName>{name}</DisplayName></Owner>")

    def send(self, body=b"", headers=None):
        client = self.client
        body = body.encode() if isinstance(body, str) else body
        parts = {"query": {"acl": ""}, "headers": headers or {}, "body": body}
        return client.gateway.send(client.cloud, "PUT", client.bucket, **parts)


@pytest.fixture
def caller(gateway, recorder, bucket, dialect):
    recorder.reset()
    return Caller(gateway, bucket, dialect)


def assert_refused(reply, recorder, dialect, *causes):
    assert 400 <= reply.status < 500
    assert any(cause.lower() in f"{reply.code} {reply.message}".lower() for cause in causes), reply
    assert reply.text("RequestId") == reply.headers[f"{CLOUDS[dialect].prefix}request-id"]
    if dialect == "cos":
        assert reply.text("Resource")
    assert recorder.writes == []


GROUP = f'<Grantee {XSI} xsi:type="Group"><URI>http://example.com/Friends</URI></Grantee>'
ENTITY = '<!DOCTYPE AccessControlPolicy [<!ENTITY permission "WRITE">]>'

# Each body, and words of which the error must have one.
BAD_BODIES = {
    "cut short": (lambda c: c.xml()[:-25], ["malformed"]),
    "mismatched tags": (lambda c: c.xml().replace("</Owner>", "</Other>"), ["malformed"]),
    "not XML": (lambda c: '{"Grants": []}', ["malformed"]),
    "not UTF-8": (lambda c: c.named("é").encode("latin-1"), ["UTF-8", "encoding"]),
    "another root": (lambda c: "<Tagging/>", ["AccessControlPolicy"]),
    "two roots": (lambda c: c.xml() * 2, ["malformed"]),
    "unknown permission": (lambda c: c.xml(c.grant("EXECUTE")), ["EXECUTE"]),
    "no permission": (lambda c: c.xml(f"<Grant>{c.grantee()}</Grant>"), ["Permission"]),
    "unknown group": (lambda c: c.xml(c.grant(grantee=GROUP)), ["Friends", "grantee"]),
    "empty grantee": (lambda c: c.xml(c.grant(grantee="<Grantee/>")), ["grantee"]),
    "DOCTYPE": (lambda c: ENTITY + c.xml(c.grant("&permission;")), ["DOCTYPE"]),
    "over 256 KiB": (lambda c: c.xml().ljust(256 * 1024 + 1), ["256", "262144"]),
    "nested 17 deep": (lambda c: c.named("<a>" * 14 + "</a>" * 14), ["deep", "nest"]),
}

GOOD_BODIES = {
    "default namespace": lambda c: c.xml().replace(">", f' xmlns="{S3_NAMESPACE}">', 1),
    "prefixed": lambda c: (
        c.xml()
        .replace("<", "<p:")
        .replace("<p:/", "</p:")
        .replace(">", f' xmlns:p="{S3_NAMESPACE}">', 1)
    ),
    "reordered": lambda c: (
        "<AccessControlPolicy>"
        + c.grants(f"<Grant><Permission>WRITE</Permission>{c.grantee()}</Grant>")
        + f"{c.owner}</AccessControlPolicy>"
    ),
    "whitespace and CRLF": lambda c: c.xml().replace(">", ">\r\n\t ").replace("</", " </"),
    "comment and CDATA": lambda c: c.xml("<!-- alt -->" + c.grant("<![CDATA[WRITE]]>")),
    "untyped grantee": lambda c: c.xml().replace(f' {XSI} xsi:type="CanonicalUser"', ""),
    "BOM": lambda c: c.xml().encode("utf-8-sig"),
    "UTF-16": lambda c: declared("UTF-16", c.named("主人")),
    "GBK": lambda c: declared("GBK", c.named("主人")),
    "exactly 256 KiB": lambda c: c.xml().ljust(256 * 1024),
    "100 grants": lambda c: c.xml(c.grant() * 99),
}


def declared(encoding, text):
    return f'<?xml version="1.0" encoding="{encoding}"?>{text}'.encode(encoding)


@pytest.mark.parametrize("dialect", WITH_XML)
@pytest.mark.parametrize("case", BAD_BODIES)
def test_a_bad_body_is_refused(caller, recorder, dialect, case):
    body, causes = BAD_BODIES[case]
    assert_refused(caller.send(body(caller)), recorder, dialect, *causes)


@pytest.mark.parametrize("dialect", WITH_XML)
@pytest.mark.parametrize("case", GOOD_BODIES)
def test_ordinary_variety_is_accepted(caller, ceph, bucket, case):
    reply = caller.send(GOOD_BODIES[case](caller))
    assert reply.status == 200, reply
    assert ceph.writers(bucket) == {"main", "alt"}


@pytest.mark.parametrize("dialect", ["obs", "ks3", "jd", "s3", "oss"])
def test_a_call_with_no_acl_in_it_is_refused(caller, recorder, dialect):
    assert_refused(caller.send(), recorder, dialect, "ACL")


@pytest.mark.parametrize("dialect", ["cos"])
def test_on_cos_a_call_with_no_acl_in_it_means_the_default(caller, ceph, bucket):
    ceph.main.put_bucket_acl(Bucket=bucket, ACL="public-read")
    assert caller.send().status == 200
    assert ceph.access(bucket) == {}


@pytest.mark.parametrize("dialect", ["cos", "obs", "s3"])
def test_101_grants_are_refused(caller, recorder, dialect):
    assert_refused(caller.send(caller.xml(caller.grant() * 100)), recorder, dialect, "100")


@pytest.mark.parametrize("dialect", WITH_XML)
@pytest.mark.parametrize(
    ("digest", "code"), [(content_md5(b"other"), "BadDigest"), ("nonsense", "InvalidDigest")]
)
def test_a_wrong_digest_is_refused(caller, recorder, dialect, digest, code):
    assert_refused(caller.send(caller.xml(), {"Content-MD5": digest}), recorder, dialect, code)


@pytest.mark.parametrize("dialect", WITH_XML)
def test_content_md5_is_computed_anew_for_the_translated_body(caller, recorder):
    body = caller.xml().encode()
    assert caller.send(body, {"Content-MD5": content_md5(body)}).status == 200
    [call] = recorder.writes
    assert call.body != body
    assert call.headers["Content-MD5"] == content_md5(call.body)


@pytest.mark.parametrize("dialect", PYTHON)
@pytest.mark.parametrize("value", ["world-readable", "default", "<b>&amp;"])
def test_an_unknown_canned_acl_is_refused_by_name(caller, recorder, dialect, value):
    assert_refused(caller.send(headers={f"{caller.prefix}acl": value}), recorder, dialect, value)


@pytest.mark.parametrize("dialect", WITH_XML)
@pytest.mark.parametrize("value", ["everybody", 'name="alt"', 'id="'])
def test_a_bad_grant_header_is_refused(caller, recorder, dialect, value):
    reply = caller.send(headers={f"{caller.prefix}grant-write": value})
    assert_refused(reply, recorder, dialect, "grant")


@pytest.mark.parametrize("dialect", ["ks3", "jd"])
def test_a_permission_that_the_vendor_lacks_is_refused(caller, recorder, dialect):
    reply = caller.send(caller.xml(caller.grant("WRITE_ACP")))
    assert_refused(reply, recorder, dialect, "WRITE_ACP")


@pytest.mark.parametrize("dialect", ["cos", "ks3"])
def test_a_canned_header_wins_over_a_body_where_the_vendor_says_so(caller, ceph, bucket):
    assert caller.send(caller.xml(), {f"{caller.prefix}acl": "private"}).status == 200
    assert ceph.access(bucket) == {}


@pytest.mark.parametrize("dialect", ["s3", "jd"])
def test_a_canned_header_with_a_body_is_refused_elsewhere(caller, recorder, dialect):
    reply = caller.send(caller.xml(), {f"{caller.prefix}acl": "private"})
    assert_refused(reply, recorder, dialect, "body")


@pytest.mark.parametrize("dialect", ["cos", "s3"])
def test_a_huge_acl_leaves_a_small_error_and_a_small_record(gateway, bucket, dialect):
    caller, huge = Caller(gateway, bucket, dialect), "\u0085" * 100_000

    def grant(grantee):
        return caller.grant(grantee=f"<Grantee>{grantee}</Grantee>")

    for body in (
        caller.xml("".join(grant(f"<ID>{n}{'é' * 1000}</ID>") for n in range(99))),
        caller.xml(grant(f"<ID>aclbridge:{huge}x</ID>")),
        caller.xml(grant(f"<ID>aclbridge:id:{'x' * 200_000}</ID>")),
        caller.xml(grant(f"<URI>x{huge}x</URI>")),
        caller.xml(caller.grant(f"x{huge}x")),
        f"<{'a' * 100_000}></{'b' * 100_000}>",
        f"<{'a' * 200_000}/>",
    ):
        logged = len(gateway.log)
        reply = gateway.send(
            dialect, "PUT", bucket, query={"acl": ""}, body=body.encode(), account=None
        )
        assert 400 <= reply.status < 500
        assert len(reply.body) < 4096
        request_id = reply.headers[f"{caller.prefix}request-id"]
        deadline = time.monotonic() + 60
        while request_id not in gateway.log[logged:]:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        assert len(gateway.log) - logged < 16384
