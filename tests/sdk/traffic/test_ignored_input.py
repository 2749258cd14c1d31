"""What a vendor would ignore is dropped and never forwarded. What it acts on is not dropped."""

import oss2
import pytest

from harness import CLOUDS, DIALECTS, EVERYONE, OWNER_ONLY, fetch, refusal

DATA = b"data"


@pytest.fixture(scope="module")
def seen(module_launch):
    return module_launch.recorder()


@pytest.fixture(scope="module")
def gateway(module_launch, seen):
    return module_launch.gateway(seen, enforce_with="acl-and-policy")


@pytest.fixture
def logo(ceph, bucket, seen):
    ceph.main.put_object(Bucket=bucket, Key="logo.png", Body=DATA, ACL="public-read")
    seen.reset()
    return bucket


def url(gateway, dialect, bucket, target):
    return f"http://{bucket}.{gateway.host(dialect)}/{target}"


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_public_link_works_with_whatever_an_app_adds(gateway, seen, logo, dialect):
    added = ["1734567890123", "utm_source=x&utm_source=y", "from=%D6%D0", "q=100%", "id=7&prefix=a"]
    for query in [*added, "location=beijing&versions", "x-cos-unheard-of=1", "=", "download"]:
        reply = fetch("GET", url(gateway, dialect, logo, f"logo.png?{query}"))
        assert (reply.status, reply.body) == (200, DATA), query
    assert {call.target for call in seen.calls} == {f"/{logo}/logo.png"}


def test_a_presigned_link_works_with_an_added_parameter(gateway, ceph, bucket):
    links = {
        "cos": lambda method: gateway.cos().get_presigned_url(bucket, "cos", method),
        "oss": lambda method: gateway.oss(bucket).sign_url(method, "oss", 60),
        "obs": lambda method: gateway.obs().createSignedUrl(method, bucket, "obs")["signedUrl"],
    }
    for key, link in links.items():
        assert fetch("PUT", link("PUT") + "&timestamp=1&1734567890123", DATA).status == 200, key
        assert fetch("GET", link("GET") + "&timestamp=1").body == DATA, key
        assert fetch("GET", link("GET") + "&acl").status == 403, key
        assert ceph.readers(bucket, key) == OWNER_ONLY


@pytest.mark.parametrize(
    "dialect, query",
    [
        ("cos", "imageMogr2/blur/8x5"),
        ("cos", "watermark/2/text/YQ==&utm_source=x"),
        ("oss", "x-oss-process=image/blur,r_3,s_2"),
        ("oss", "X-OSS-PROCESS=style/small"),
        ("obs", "x-image-process=image/watermark,text_YQ"),
        ("ks3", "x-kss-process=image/blur"),
        ("jd", "x-oss-process=img/s/200/300"),
        ("cos", "x-oss-process=image/blur"),
    ],
)
def test_the_original_is_never_served_for_a_processed_picture(gateway, seen, logo, dialect, query):
    reply = fetch("GET", url(gateway, dialect, logo, f"logo.png?{query}"))
    assert (reply.status, reply.code) == (400, "NotTranslatable")
    assert seen.calls == []


def test_nor_is_it_when_the_host_does_not_tell_the_vendor(gateway, logo):
    for query in ["imageMogr2/blur/8x5", "x-image-process=image/blur", "thumbnail"]:
        assert fetch("GET", f"{gateway.url}/{logo}/logo.png?{query}").code == "NotTranslatable"


@pytest.mark.parametrize("dialect", DIALECTS)
def test_an_unsigned_debug_header_is_dropped(gateway, seen, ceph, bucket, dialect):
    for method, body in [("PUT", DATA), ("GET", b""), ("DELETE", b"")]:
        request = gateway.request(dialect, method, bucket, "key", body=body)
        # The other schemes sign every vendor header that is present.
        if dialect in ("cos", "s3", "jd"):
            request.headers[f"{CLOUDS[dialect].prefix}sdk-log-debug"] = "off"
        request.headers["X-Request-Trace"] = "debug"
        assert request.send().status in (200, 204)
    assert "debug" not in str([call.headers.items() for call in seen.calls])


@pytest.mark.parametrize("dialect", ["cos", "obs", "ks3", "jd", "oss"])
def test_an_unknown_vendor_header_is_dropped_from_a_read_and_refuses_a_write(
    gateway, seen, logo, dialect
):
    name = f"{CLOUDS[dialect].prefix}unheard-of"
    assert gateway.send(dialect, "GET", logo, "logo.png", headers={name: "1"}).body == DATA
    assert "unheard-of" not in str(seen.calls[0].headers)
    for parts, named in [({"headers": {name: "1"}}, name), ({"query": {"unheard": ""}}, "unheard")]:
        reply = gateway.send(dialect, "PUT", logo, "logo.png", body=b"new", **parts)
        assert reply.status in (400, 403) and named in reply.message
    assert seen.writes == []


@pytest.mark.parametrize("dialect", DIALECTS)
def test_an_acl_header_means_nothing_on_a_call_that_cannot_set_one(
    gateway, seen, ceph, bucket, dialect
):
    name = "x-oss-object-acl" if dialect == "oss" else f"{CLOUDS[dialect].prefix}acl"

    def send(method, body=b"", acl=True, **query):
        headers = {name: "public-read"} if acl else {}
        reply = gateway.send(dialect, method, bucket, "k", query=query, headers=headers, body=body)
        assert reply.status in (200, 204), (method, query, reply.body)
        return reply

    seen.reset()
    upload = send("POST", acl=False, uploads="").text("UploadId")
    etag = send("PUT", DATA, uploadId=upload, partNumber="1").headers["ETag"]
    send("GET", uploadId=upload)
    part = f"<Part><PartNumber>1</PartNumber><ETag>{etag}</ETag></Part>"
    parts = f"<CompleteMultipartUpload>{part}</CompleteMultipartUpload>".encode()
    # OSS alone takes an ACL on the completion.
    send("POST", parts, acl=dialect != "oss", uploadId=upload)
    send("GET")
    send("PUT", b"<Tagging><TagSet/></Tagging>", tagging="")
    assert ceph.readers(bucket, "k") == OWNER_ONLY
    send("DELETE")
    assert "public-read" not in str([call.headers.items() for call in seen.calls])


def test_a_resumable_upload_repeats_its_acl_on_every_call(gateway, ceph, bucket, tmp_path):
    source = tmp_path / "source"
    source.write_bytes(bytes(11 << 20))
    oss2.resumable_upload(
        gateway.oss(bucket),
        "big",
        str(source),
        store=oss2.ResumableStore(root=str(tmp_path)),
        headers={"x-oss-object-acl": "public-read"},
        part_size=6 << 20,
    )
    assert ceph.readers(bucket, "big") == EVERYONE


@pytest.mark.parametrize("dialect", DIALECTS)
def test_text_that_breaks_a_store_is_the_callers_error(gateway, seen, logo, dialect):
    source = {f"{CLOUDS[dialect].prefix}copy-source": f"/{logo}/a%00b"}
    for method, key, parts, account in [
        ("PUT", "a\0b", {}, "main"),
        ("GET", "a\0b", {}, None),
        ("PUT", "copy", {"headers": source}, "main"),
        ("GET", "", {"query": {"prefix": "\0"}}, "main"),
        ("GET", "logo.png", {"query": {"response-content-type": "a\x01b"}}, "main"),
        ("GET", "logo.png", {"query": {"response-expires": "a\r\nb: c"}}, "main"),
        ("GET", "logo.png", {"query": {"response-content-disposition": "inline"}}, None),
    ]:
        reply = gateway.send(dialect, method, logo, key, account=account, **parts)
        assert reply.status == 400, (key, parts, reply.body)
    assert seen.calls == []


def test_oss_tells_a_missing_bucket_from_a_missing_key(gateway, bucket, new_name):
    assert gateway.oss(bucket).object_exists("key") is False
    assert refusal(gateway.oss(new_name()).object_exists, "key").code == "NoSuchBucket"


def test_an_oss_copy_onto_itself_takes_its_new_headers(gateway, ceph, bucket):
    oss = gateway.oss(bucket)
    oss.put_object("key", DATA, headers={"Cache-Control": "old"})
    for extra in [{}, {"x-oss-metadata-directive": "COPY"}, {"x-oss-object-acl": "public-read"}]:
        wanted = f"max-age={len(str(extra))}"
        oss.copy_object(bucket, "key", "key", headers={"Cache-Control": wanted} | extra)
        assert ceph.main.head_object(Bucket=bucket, Key="key")["CacheControl"] == wanted
    oss.copy_object(bucket, "key", "other", headers={"Cache-Control": "ignored"})
    assert ceph.main.head_object(Bucket=bucket, Key="other")["CacheControl"] == wanted
    assert ceph.read(bucket, "key") == DATA


def test_a_copy_may_repeat_its_sources_version_but_not_contradict_it(gateway, ceph, bucket):
    ceph.main.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    oss = gateway.oss(bucket)
    first = oss.put_object("key", DATA).versionid
    oss.put_object("key", b"newer")
    upload = oss.init_multipart_upload("parts").upload_id
    version = {"versionId": first}
    part = oss.upload_part_copy(bucket, "key", None, "parts", upload, 1, params=version)
    oss.complete_multipart_upload("parts", upload, [oss2.models.PartInfo(1, part.etag)])
    assert ceph.read(bucket, "parts") == DATA

    source = {"x-oss-copy-source": f"/{bucket}/key"}
    reply = gateway.send("oss", "PUT", bucket, "copy", query=version, headers=source)
    assert (reply.status, reply.code) == (400, "InvalidArgument")


@pytest.mark.parametrize(
    "dialect, key, served",
    [
        ("cos", "logo.png", "image/png"),
        ("cos", "no-extension", "application/octet-stream"),
        ("oss", "a/page.HTML", "text/html"),
        ("s3", "logo.png", "binary/octet-stream"),
    ],
)
def test_an_upload_without_a_type_gets_its_vendors(gateway, ceph, bucket, dialect, key, served):
    assert gateway.send(dialect, "PUT", bucket, key, body=DATA).status == 200
    assert ceph.main.head_object(Bucket=bucket, Key=key)["ContentType"] == served


def test_a_bucket_is_created_whatever_zones_it_asks_for(gateway, ceph, new_name):
    def body(inner):
        return f"<CreateBucketConfiguration>{inner}</CreateBucketConfiguration>".encode()

    for dialect, parts in [
        ("obs", {"headers": {"x-obs-az-redundancy": "3az", "x-obs-epid": "0"}}),
        ("oss", {"body": body("<StorageClass>Standard</StorageClass><DataRedundancyType/>")}),
        ("oss", {"headers": {"x-oss-storage-class": "Standard"}}),
        ("cos", {"body": body("<BucketAZConfig>MAZ</BucketAZConfig>")}),
    ]:
        name = new_name()
        assert gateway.send(dialect, "PUT", name, **parts).status == 200, parts
        assert ceph.has_bucket(name)


def test_obs_creates_its_own_bucket_again_without_changing_its_acl(gateway, ceph, new_name):
    name = new_name()
    for method, query, acl, listers in [
        ("PUT", {}, "public-read", EVERYONE),
        ("PUT", {"acl": ""}, "private", OWNER_ONLY),
        ("PUT", {}, "public-read", OWNER_ONLY),
        ("PUT", {}, "public-read-delivered", OWNER_ONLY),
    ]:
        reply = gateway.send("obs", method, name, query=query, headers={"x-obs-acl": acl})
        assert (reply.status, ceph.listers(name)) == (200, listers)
    assert gateway.send("obs", "PUT", name, account="alt").status == 409


def test_an_oss_form_takes_its_type_from_its_own_field(gateway, ceph, bucket):
    ceph.main.put_bucket_acl(Bucket=bucket, ACL="public-read-write")
    fields = {"key": "k", "Content-Type": "text/plain", "x-oss-content-type": "image/png"}
    fields |= {"x-oss-object-acl": "public-read", "file": "data"}
    part = '--b\r\nContent-Disposition: form-data; name="{}"\r\n\r\n{}\r\n'
    body = "".join(part.format(*field) for field in fields.items()) + "--b--\r\n"
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    reply = fetch("POST", url(gateway, "oss", bucket, "?utm_source=x"), body.encode(), headers)
    assert reply.status == 204, reply.body
    assert ceph.anonymous.head_object(Bucket=bucket, Key="k")["ContentType"] == "image/png"


def test_the_gateways_own_replies_follow_the_buckets_cors_rules(gateway, ceph, bucket):
    origin = "https://app.example"
    rule = {"AllowedOrigins": [origin], "AllowedMethods": ["GET", "HEAD", "PUT"]}
    ceph.main.put_bucket_cors(Bucket=bucket, CORSConfiguration={"CORSRules": [rule]})
    for sender, allowed in [(origin, origin), ("https://other.example", None)]:
        headers = {"Origin": sender}
        probe = fetch("HEAD", url(gateway, "obs", bucket, "?apiversion"), headers=headers)
        assert "x-obs-api" in probe.headers["Access-Control-Expose-Headers"]
        forged = gateway.request("cos", "GET", bucket, "key", headers=headers)
        forged.key = "other"
        refused = gateway.send("cos", "PUT", bucket, "k", headers=headers | {"x-cos-acl": "odd"})
        missing = gateway.send("oss", "GET", bucket, "key", headers=headers)
        for reply, status in [(probe, 200), (forged.send(), 403), (refused, 400), (missing, 404)]:
            assert (reply.status, reply.headers["Access-Control-Allow-Origin"]) == (status, allowed)


def test_an_empty_continuation_token_is_repeated(gateway, bucket):
    listing = gateway.s3().list_objects_v2(Bucket=bucket, ContinuationToken="")
    assert listing["ContinuationToken"] == ""
