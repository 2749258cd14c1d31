"""The requests that the vendors' Java SDKs make, replayed from their source.

The signatures are made by each vendor's Python SDK, which signs the same parts.
"""

import hashlib
import re
from urllib.parse import quote

import pytest

from harness import CLOUDS, EVERYONE, OWNER_ONLY, content_md5
from harness.uploads import crc64, noise

KEY = "目录/a b+c.txt"


class JavaClient:
    def __init__(self, gateway, bucket, dialect):
        self.gateway, self.bucket, self.dialect = gateway, bucket, dialect
        self.prefix = CLOUDS[dialect].prefix

    def send(self, method, key="", query=None, headers=None, body=b"", custom=None):
        """`custom` headers are added after signing, as COS's `putCustomRequestHeader` does."""
        agent = {"cos": "cos-java-sdk-v5.6.269", "oss": "aliyun-sdk-java/3.17.4"}
        agent |= {"obs": "obs-sdk-java/3.23.9", "ks3": "ks3-kss-java-sdk"}
        headers = {"User-Agent": agent[self.dialect], "Connection": "Keep-Alive"} | (headers or {})
        request = self.gateway.request(
            self.dialect, method, self.bucket, key, query=query or {}, headers=headers, body=body
        )
        request.headers |= custom or {}
        if self.dialect == "cos":
            request.headers["x-cos-sdk-log-debug"] = "off"
        if "Transfer-Encoding" in headers:
            request.body = b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)
        return request.send()

    def call(self, *arguments, **options):
        reply = self.send(*arguments, **options)
        assert reply.status < 300, reply.body
        return reply

    def source(self, key):
        header = {
            "cos": f"{self.bucket}.cos.ap-beijing.myqcloud.com/{quote(key)}",
            "oss": f"/{self.bucket}/{quote(key, safe='')}",
            "obs": f"{self.bucket}/{quote(key, safe='')}",
            "ks3": f"/{self.bucket}/{quote(key)}",
        }
        return {f"{self.prefix}copy-source": header[self.dialect]}


@pytest.fixture(scope="module")
def gateway(module_launch):
    return module_launch.gateway(enforce_with="acl-and-policy")


@pytest.fixture(params=["cos", "oss", "obs", "ks3"])
def java(request, gateway, bucket):
    return JavaClient(gateway, bucket, request.param)


def test_an_object_is_stored_checked_read_listed_and_deleted(java, ceph):
    data = noise(1000)
    stored = java.call("PUT", KEY, headers={"Content-Type": "text/plain"}, body=data)
    # The SDKs compare these with their own, and throw if they differ.
    assert stored.headers["ETag"].strip('"').lower() == hashlib.md5(data).hexdigest()
    if java.dialect in ("cos", "oss"):
        assert stored.headers[f"{java.prefix}hash-crc64ecma"] == str(crc64(data))
    assert java.call("GET", KEY, headers={"Range": "bytes=1-9"}).body == data[1:10]
    assert java.call("GET", query={"prefix": "目录/", "max-keys": "100"}).text("Key") == KEY

    document = f"<Delete><Quiet>false</Quiet><Object><Key>{KEY}</Key></Object></Delete>".encode()
    headers = {"Content-MD5": content_md5(document), "Content-Type": "application/xml"}
    deleted = java.call("POST", query={"delete": ""}, headers=headers, body=document)
    assert (deleted.text("Key"), ceph.keys(java.bucket)) == (KEY, [])


def test_conditions_name_an_etag_without_its_quotes(java):
    etag = java.call("PUT", KEY, body=b"data").headers["ETag"].strip('"')
    assert java.send("GET", KEY, headers={"If-Match": etag}).status == 200
    assert java.send("GET", KEY, headers={"If-None-Match": etag}).status == 304
    assert java.send("GET", KEY, headers={"If-Match": "0" * 32}).status == 412
    java.call(
        "PUT", "copy", headers=java.source(KEY) | {f"{java.prefix}copy-source-if-match": etag}
    )


@pytest.mark.parametrize("java", ["cos", "oss", "obs"], indirect=True)
def test_a_stream_of_unknown_length_is_sent_in_chunks(java, ceph):
    java.call("PUT", KEY, headers={"Transfer-Encoding": "chunked"}, body=b"data")
    assert ceph.read(java.bucket, KEY) == b"data"


@pytest.mark.parametrize("java", ["cos", "oss"], indirect=True)
def test_metadata_is_changed_by_sending_back_all_the_headers_of_a_head(java, ceph):
    java.call("PUT", KEY, headers={f"{java.prefix}meta-colour": "red"}, body=b"data")
    found = java.call("HEAD", KEY).headers.items()
    headers = {
        name: value for name, value in found if name.lower() not in ("content-length", "date")
    }
    headers |= {f"{java.prefix}metadata-directive": "REPLACE", "Cache-Control": "no-cache"}
    java.call("PUT", KEY, headers=headers | java.source(KEY))
    head = ceph.main.head_object(Bucket=java.bucket, Key=KEY)
    assert (head["CacheControl"], head["Metadata"]["colour"]) == ("no-cache", "red")
    assert ceph.read(java.bucket, KEY) == b"data"


def test_parts_are_uploaded_and_completed(java, ceph):
    parts = [noise(1 << 20), noise(10)]
    upload = {"uploadId": java.call("POST", KEY, {"uploads": ""}).text("UploadId")}
    document = ""
    for number, part in enumerate(parts, 1):
        reply = java.call("PUT", KEY, upload | {"partNumber": str(number)}, body=part)
        etag = reply.headers["ETag"].strip('"')
        document += f"<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>"
    document = f"<CompleteMultipartUpload>{document}</CompleteMultipartUpload>"
    reply = java.call("POST", KEY, upload, {"Content-Type": "application/xml"}, document.encode())
    assert reply.text("ETag")
    assert ceph.read(java.bucket, KEY) == b"".join(parts)


def test_a_canned_acl_opens_and_closes_an_object(java, ceph):
    name = "x-oss-object-acl" if java.dialect == "oss" else f"{java.prefix}acl"
    java.call("PUT", KEY, headers={name: "public-read"}, body=b"data")
    assert ceph.readers(java.bucket, KEY) == EVERYONE
    java.call("PUT", KEY, {"acl": ""}, {name: "private"})
    assert ceph.readers(java.bucket, KEY) == OWNER_ONLY


@pytest.mark.parametrize("java", ["cos"], indirect=True)
def test_cos_names_a_grantee_as_a_uin_in_headers_and_a_root_account_in_xml(java, ceph):
    def qcs(account):
        return "qcs::cam::uin/{0}:uin/{0}".format(CLOUDS["cos"].identity(account).id)

    grant = {"x-cos-grant-read": f'uin="{qcs("alt")}", uin="{qcs("third")}"'}
    java.call("PUT", KEY, headers=grant, body=b"data")
    assert ceph.readers(java.bucket, KEY) == {"main", "alt", "third"}

    document = (
        f"<AccessControlPolicy><Owner><ID>{qcs('main')}</ID></Owner><AccessControlList><Grant>"
        '<Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="RootAccount">'
        f"<ID>{qcs('alt')}</ID></Grantee><Permission>READ</Permission>"
        "</Grant></AccessControlList></AccessControlPolicy>"
    )
    java.call("PUT", KEY, {"acl": ""}, {"Content-Type": "application/xml"}, document.encode())
    assert ceph.readers(java.bucket, KEY) == {"main", "alt"}
    # Its parser takes an id only from a grantee of this type.
    shown = java.call("GET", KEY, {"acl": ""}).body.decode()
    assert qcs("alt") in re.findall('xsi:type="CanonicalUser"><ID>(.*?)<', shown)


@pytest.mark.parametrize("java", ["cos"], indirect=True)
def test_hadoop_makes_a_directory_only_once_with_an_unsigned_header(java, ceph):
    create_only = {"x-cos-forbid-overwrite": "true"}
    java.call("PUT", "dir/", custom=create_only)
    again = java.send("PUT", "dir/", body=b"other", custom=create_only)
    assert (again.status, again.code) == (409, "FileAlreadyExists")
    assert ceph.read(java.bucket, "dir/") == b""


@pytest.mark.parametrize("java", ["cos"], indirect=True)
def test_an_unsigned_custom_header_grants_nothing(java, ceph):
    reply = java.send("PUT", KEY, body=b"data", custom={"x-cos-acl": "public-read"})
    assert (reply.status, ceph.keys(java.bucket)) == (403, [])
