"""Conditional calls, many of which Ceph accepts and then ignores."""

import pytest

from harness import CLOUDS, profile, refusal

PAST, FUTURE = "Wed, 28 Oct 2015 20:30:00 GMT", "Wed, 28 Oct 2043 20:30:00 GMT"
DATA = b"x" * (5 << 20)


@pytest.fixture(scope="module")
def gateway(module_launch):
    return module_launch.gateway(edit=profile("ceph"))


def source(dialect, bucket):
    cloud = CLOUDS[dialect]
    start = f"{bucket}.{cloud.vendor_domain}" if dialect == "cos" else f"/{bucket}"
    return {f"{cloud.prefix}copy-source": f"{start}/source"}


@pytest.mark.parametrize("is_part", [False, True])
@pytest.mark.parametrize("dialect", ["cos", "obs", "ks3", "oss", "s3"])
def test_a_copy_is_made_only_if_its_condition_holds(gateway, ceph, bucket, dialect, is_part):
    ceph.main.put_object(Bucket=bucket, Key="source", Body=DATA)
    etag = gateway.send(dialect, "HEAD", bucket, "source").headers["ETag"]
    query = {}
    if is_part:
        upload = ceph.main.create_multipart_upload(Bucket=bucket, Key="copy")["UploadId"]
        query = {"uploadId": upload, "partNumber": "1"}

    def copy(name, value):
        headers = source(dialect, bucket) | {f"{CLOUDS[dialect].prefix}copy-source-{name}": value}
        return gateway.send(dialect, "PUT", bucket, "copy", query=query, headers=headers)

    conditions = [
        ("if-match", '"other"', etag),
        ("if-none-match", etag, '"other"'),
        ("if-modified-since", FUTURE, PAST),
        ("if-unmodified-since", PAST, FUTURE),
    ]
    for name, false, _ in conditions:
        assert copy(name, false).code == "PreconditionFailed", name
    assert ceph.keys(bucket) == ["source"]
    for name, _, true in conditions:
        assert copy(name, true).status == 200, name


@pytest.mark.parametrize("is_part", [False, True])
def test_a_source_that_changes_after_the_check_fails_the_copy(
    launch, recorder, ceph, bucket, is_part
):
    def replace_source(call):
        if "x-amz-copy-source" in call.headers:
            ceph.main.put_object(Bucket=bucket, Key="source", Body=b"y" + DATA)

    s3 = launch.gateway(recorder, edit=profile("ceph")).s3()
    etag = ceph.main.put_object(Bucket=bucket, Key="source", Body=DATA)["ETag"]
    copy, call = s3.copy_object, {"Bucket": bucket, "Key": "copy"}
    if is_part:
        copy = s3.upload_part_copy
        call |= {"UploadId": s3.create_multipart_upload(**call)["UploadId"], "PartNumber": 1}
    recorder.before = replace_source
    error = refusal(copy, **call, CopySource=f"{bucket}/source", CopySourceIfMatch=etag)
    assert error.status == 412 and ceph.keys(bucket) == ["source"]


@pytest.mark.parametrize("dialect", ["jd", "s3"])
def test_if_match_never_loses_an_object_that_has_changed(gateway, ceph, bucket, dialect):
    def send(method, **headers):
        return gateway.send(dialect, method, bucket, "key", headers=headers | {"If-Match": '"old"'})

    for key in ("key", "source"):
        ceph.main.put_object(Bucket=bucket, Key=key, Body=key.encode())
    assert send("PUT").status == 412
    for reply in (send("DELETE"), send("PUT", **source(dialect, bucket))):
        assert reply.code == "NotTranslatable" and "if-match" in reply.message
    assert ceph.read(bucket, "key") == b"key"


@pytest.mark.parametrize("dialect", ["jd", "s3", "oss"])
def test_an_upload_replaces_only_the_object_that_it_names(gateway, ceph, bucket, dialect):
    def put(body, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return gateway.send(dialect, "PUT", bucket, "key", headers=headers, body=body)

    etag = put(b"first").headers["ETag"]
    assert put(b"lost", If_None_Match=etag).status == 412
    assert [put(body, If_Match=etag).status for body in (b"second", b"lost")] == [200, 412]
    assert ceph.read(bucket, "key") == b"second"


@pytest.mark.parametrize("dialect", ["cos", "obs", "oss"])
@pytest.mark.parametrize("validator", ["ETag", "Last-Modified"])
def test_a_download_resumes_only_if_the_object_is_the_same(
    gateway, ceph, bucket, dialect, validator
):
    def resume(known):
        headers = {"Range": "bytes=2-", "If-Range": known}
        reply = gateway.send(dialect, "GET", bucket, "key", headers=headers)
        return reply.status, reply.body

    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"data")
    assert resume(gateway.send(dialect, "HEAD", bucket, "key").headers[validator]) == (206, b"ta")
    assert resume('"other"' if validator == "ETag" else PAST) == (200, b"data")


def test_a_date_that_only_gets_past_a_cache_is_ignored(gateway, ceph, bucket):
    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"data")
    for date, status in (("0", 200), (FUTURE, 304)):
        reply = gateway.send("oss", "GET", bucket, "key", headers={"If-Modified-Since": date})
        assert reply.status == status
