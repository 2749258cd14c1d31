"""How the vendors' SDKs write a key in a copy source and in a path, replayed from their source."""

import hashlib
import hmac
import time
from urllib.parse import quote, quote_plus

import pytest

from clients import PYTHON
from harness import CLOUDS, DIALECTS, fetch

# An encoder that is misread names one of the others.
KEYS = ("a b", "a+b", "a b+c", "a b c", "a+b+c", "目录/a b", "目录/a+b", "a%20b")


def escaped(key):
    return quote(key, safe="")


def unencoded(key):
    return key


def php_obs(key):
    return quote(key, safe=" ;/?:@&=+$,'*")


COS_SOURCE = "{bucket}.cos.ap-beijing.myqcloud.com/{key}"

# The dialect, how the User-Agent starts, the copy source's form, and the key's encoder.
SDKS = [
    ("cos", "cos-go-sdk-v5", COS_SOURCE, escaped),
    ("cos", "cos-java-sdk-v5", COS_SOURCE, quote),
    ("cos", "cos-php-sdk-v5", COS_SOURCE + "?versionId=", unencoded),
    ("oss", "aliyun-sdk-go", "/{bucket}/{key}", quote_plus),
    ("oss", "aliyun-sdk-java", "/{bucket}/{key}", escaped),
    ("oss", "aliyun-sdk-php", "/{bucket}/{key}", escaped),
    ("oss", "aliyun-sdk-php", "/{bucket}/{key}", unencoded),
    ("oss", "aliyun-sdk-ruby", "/{bucket}/{key}", unencoded),
    ("obs", "obs-sdk-go", "{bucket}/{key}", quote_plus),
    ("obs", "obs-sdk-java", "{bucket}/{key}", escaped),
    ("obs", "obs-sdk-php", "{bucket}/{key}", php_obs),
    ("obs", "obs-sdk-.net", "{bucket}/{key}", escaped),
    ("obs", "obs-sdk-.net", "{bucket}/{key}", unencoded),
    ("ks3", "ks3-kss-android-sdk", "/{bucket}/{key}", quote_plus),
    ("ks3", "ks3-kss-java-sdk", "/{bucket}/{key}", quote),
    ("ks3", "ks3-kss-java-sdk", "/{bucket}/{key}", unencoded),
    # AWS's SDKs for Go and PHP take the text that the application made.
    ("s3", "aws-sdk-go", "{bucket}/{key}", quote_plus),
    ("jd", "aws-sdk-php", "{bucket}%2F{key}", quote_plus),
]


@pytest.fixture
def bucket(ceph, bucket):
    for key in KEYS:
        ceph.main.put_object(Bucket=bucket, Key=key, Body=key.encode(), ACL="public-read")
    return bucket


@pytest.mark.parametrize(
    ("dialect", "agent", "form", "encode"),
    SDKS,
    ids=[f"{agent}-{encode.__name__}" for _, agent, _, encode in SDKS],
)
def test_a_copy_reads_the_object_that_its_sdk_meant(
    gateway, ceph, bucket, dialect, agent, form, encode
):
    # No store can tell a `%` that was left unencoded from an escape.
    keys = [key for key in KEYS if encode is not unencoded or "%" not in key]
    for key in keys:
        source = form.format(bucket=bucket, key=encode(key))
        headers = {f"{CLOUDS[dialect].prefix}copy-source": source, "User-Agent": f"{agent}/1.0"}
        reply = gateway.send(dialect, "PUT", bucket, "copy", headers=headers)
        assert reply.status == 200, (source, reply.body)
        assert ceph.read(bucket, "copy").decode() == key


def test_changing_metadata_with_alibabas_go_sdk_keeps_the_objects_own_data(gateway, ceph, bucket):
    headers = {
        "x-oss-copy-source": f"/{bucket}/a+b",
        "x-oss-metadata-directive": "REPLACE",
        "x-oss-meta-colour": "red",
    }
    assert gateway.send("oss", "PUT", bucket, "a b", headers=headers).status == 200
    assert [ceph.read(bucket, key) for key in ("a b", "a+b")] == [b"a b", b"a+b"]
    assert ceph.main.head_object(Bucket=bucket, Key="a b")["Metadata"]["colour"] == "red"


@pytest.mark.parametrize("store", ["cos", "obs", "ks3", "jd", "oss"])
def test_a_store_is_sent_a_source_that_has_only_one_reading(launch, ceph, bucket, store):
    gateway = launch.chain(store, record=True, callers=["oss"])
    for key in KEYS:
        gateway.oss(bucket).copy_object(bucket, key, "copy")
        assert ceph.read(bucket, "copy").decode() == key
    name = f"{CLOUDS[store].prefix}copy-source"
    sources = [call.headers[name] for call in gateway.recorder.calls if name in call.headers]
    assert len(sources) == len(KEYS)
    assert not set("".join(sources)) & {"+", " "}


@pytest.mark.parametrize("equals", ["=", ""], ids=["most", "dotnet"])
def test_a_copy_reads_the_version_that_obs_sdks_name(gateway, ceph, bucket, equals):
    ceph.main.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    old = ceph.main.put_object(Bucket=bucket, Key="a b", Body=b"old")["VersionId"]
    ceph.main.put_object(Bucket=bucket, Key="a b", Body=b"new")
    headers = {"x-obs-copy-source": f"{bucket}/a%20b?versionId{equals}{old}"}
    assert gateway.send("obs", "PUT", bucket, "copy", headers=headers).status == 200
    assert ceph.read(bucket, "copy") == b"old"


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_plus_in_a_public_link_is_read_as_its_vendor_reads_it(gateway, bucket, dialect):
    reply = fetch("GET", f"http://{bucket}.{gateway.host(dialect)}/a+b")
    assert reply.body == (b"a b" if dialect in ("s3", "oss", "obs") else b"a+b")


@pytest.mark.parametrize("dialect", ["cos", "obs", "ks3", "jd", "oss"])
@pytest.mark.parametrize(("key", "escape"), [("a b", "%20"), ("a+b", "%2B")])
def test_a_signature_says_what_a_plus_in_its_path_is(gateway, bucket, dialect, key, escape):
    url = PYTHON[dialect](gateway, bucket).presign("GET", key, 300)
    assert f"a{escape}b?" in url
    assert fetch("GET", url.replace(f"a{escape}b?", "a+b?")).body.decode() == key


def test_picgo_signs_a_port_without_escaping_its_colon(gateway, ceph, bucket):
    identity, host = CLOUDS["cos"].identity("main"), f"{bucket}.{gateway.host('cos')}"
    window = f"{int(time.time())};{int(time.time()) + 86400}"

    def mac(key, text):
        return hmac.new(key.encode(), text.encode(), "sha1").hexdigest()

    request = hashlib.sha1(f"put\n/img/a b.png\n\nhost={host}\n".encode()).hexdigest()
    signature = mac(mac(identity.secret_key, window), f"sha1\n{window}\n{request}\n")
    authorization = (
        f"q-sign-algorithm=sha1&q-ak={identity.access_key}&q-sign-time={window}"
        f"&q-key-time={window}&q-header-list=host&q-url-param-list=&q-signature={signature}"
    )
    url = f"http://{host}/img%2Fa%20b.png"
    assert fetch("PUT", url, b"picture", {"Authorization": authorization}).status == 200
    assert ceph.read(bucket, "img/a b.png") == b"picture"


@pytest.mark.parametrize("key", ["文" * 341, "a" + "文" * 341, "x" * 1024], ids=["3", "1+3", "1"])
@pytest.mark.parametrize("parts", [1, 2])
def test_an_upload_in_parts_may_have_the_longest_key(launch, ceph, bucket, key, parts):
    """Ceph cuts the Location in its reply short."""
    cos = launch.gateway(enforce_with="acl-and-policy").cos()
    target = {"Bucket": bucket, "Key": key}
    target["UploadId"] = cos.create_multipart_upload(**target, ACL="public-read")["UploadId"]
    for number in range(parts):
        cos.upload_part(**target, PartNumber=number + 1, Body=b"x" * (1 << 20))
    listed = {"Part": cos.list_parts(**target)["Part"]}
    assert cos.complete_multipart_upload(**target, MultipartUpload=listed)["Key"] == target["Key"]
    assert "anonymous" in ceph.readers(bucket, target["Key"])
