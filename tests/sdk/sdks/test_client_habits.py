"""What particular clients do beyond the common scenario, and what their replies must not show."""

import re

import oss2
import pytest
from ks3.connection import PathCallingFormat
from qcloud_cos import CosConfig, CosS3Client

from clients import PYTHON, Rclone, S3cmd
from harness import CLOUDS, EVERYONE, refusal, sdks, stored_name
from harness.uploads import noise


@pytest.mark.parametrize("dialect", ["cos", "obs", "ks3", "oss"])
def test_an_sdk_reaches_the_gateway_by_its_ip_address(gateway, ceph, bucket, dialect):
    identity, region = CLOUDS[dialect].identity("main"), CLOUDS[dialect].region
    host = f"127.0.0.1:{gateway.port}"
    client = PYTHON[dialect](gateway, bucket)
    if dialect == "cos":
        keys = {"SecretId": identity.access_key, "SecretKey": identity.secret_key}
        address = {"Scheme": "http", "IP": "127.0.0.1", "Port": gateway.port}
        client.sdk = CosS3Client(CosConfig(Region=region, **keys, **address))
    elif dialect == "obs":
        client.sdk = sdks.obs_client(host, identity)
    elif dialect == "ks3":
        style = {"calling_format": PathCallingFormat()}
        client.sdk = sdks.ks3_client("127.0.0.1", gateway.port, identity, **style).get_bucket(
            bucket
        )
    else:
        client.sdk = sdks.oss_client(host, identity, region, bucket)
    client.put("dir/a b+文", b"data", acl={"canned": "public-read"})
    assert client.list()["keys"] == ["dir/a b+文"]
    assert ceph.readers(bucket, "dir/a b+文") == EVERYONE


@pytest.mark.parametrize("dialect", PYTHON)
def test_no_reply_shows_the_stores_names_ids_host_or_headers(launch, ceph, new_name, dialect):
    gateway = launch.gateway(renaming=True)
    recorder = launch.recorder(gateway)
    client = PYTHON[dialect](gateway.through(recorder), new_name())
    refusal(client.get, "key")
    client.create_bucket()
    client.set_versioning("Enabled")
    client.put("key", b"data", metadata={"colour": "red"})
    client.copy(client.bucket, "key", "copy")
    upload = client.initiate("parts")
    etag = client.upload_part("parts", upload, 1, b"data")
    client.parts("parts", upload)
    client.uploads_page(None, 10)
    client.complete("parts", upload, [etag])
    client.head("key")
    client.delete("key")
    client.list()
    client.versions_page(None, 10)
    client.buckets()
    client.get_acl(None)
    refusal(client.get, "key")
    refusal(client.delete_bucket)

    shown = [stored_name(client.bucket), f":{ceph.port}", ">main<", "[/>]localhost"]
    # An S3 caller sees the display names that the store would show it.
    if dialect != "s3":
        shown.append("Main User")
    if CLOUDS[dialect].prefix != "x-amz-":
        shown.append("x-amz-")
    for call in recorder.calls:
        assert not re.findall("|".join(shown), f"{call.reply.headers}{call.reply.body}"), call


def test_ks3s_copy_helper_replays_the_sources_acl(gateway, ceph, bucket):
    grants = {"GrantRead": "id=alt", "GrantFullControl": "id=main"}
    ceph.main.put_object(Bucket=bucket, Key="source", Body=b"data", **grants)
    ks3 = gateway.ks3().get_bucket(bucket)
    ks3.new_key("copy").copy_file(ks3.new_key("source"))
    assert (ceph.read(bucket, "copy"), ceph.access(bucket, "copy")) == (b"data", {"alt": {"read"}})


def test_the_copy_helpers_of_cos_and_boto3_copy(gateway, ceph, bucket):
    data = noise(9 << 20)
    ceph.main.put_object(Bucket=bucket, Key="source", Body=data)
    source = {"Bucket": bucket, "Key": "source"}
    gateway.cos().copy(bucket, "by cos", source | {"Endpoint": gateway.host("cos")})
    gateway.s3().copy(source, bucket, "by boto3")
    assert [ceph.read(bucket, key) == data for key in ("by cos", "by boto3")] == [True, True]


@pytest.mark.parametrize("dialect", ["cos", "obs", "oss"])
def test_a_stream_of_unknown_length_is_stored(gateway, ceph, bucket, dialect):
    chunks = [noise(50_000) for _ in range(3)]
    request = gateway.request(
        dialect, "PUT", bucket, "key", headers={"Transfer-Encoding": "chunked"}
    )
    request.body = b"".join(b"%x\r\n%b\r\n" % (len(chunk), chunk) for chunk in [*chunks, b""])
    assert request.send().status == 200
    assert ceph.read(bucket, "key") == b"".join(chunks)


def test_oss_serves_the_whole_object_for_a_range_outside_it(gateway, ceph, bucket):
    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"data")
    oss = gateway.oss(bucket)
    assert oss.get_object("key", (50, 60)).read() == b"data"
    with pytest.raises(oss2.exceptions.ServerError, match="416"):
        oss.get_object("key", (50, 60), {"x-oss-range-behavior": "standard"})


def test_rclone_uploads_in_parts(gateway, ceph, bucket, tmp_path):
    # By default it does so only from 200 MiB.
    data = noise(11 << 20)
    (tmp_path / "file").write_bytes(data)
    Rclone(gateway, bucket).upload_file("key", tmp_path / "file", "--s3-upload-cutoff=5M")
    assert ceph.main.head_object(Bucket=bucket, Key="key")["ETag"].endswith('-3"')
    assert ceph.read(bucket, "key") == data


@pytest.mark.parametrize("tool", [Rclone, S3cmd])
def test_a_directory_is_synchronised(gateway, ceph, bucket, tmp_path, tool):
    ceph.main.put_object(Bucket=bucket, Key="stale", Body=b"")
    (tmp_path / "sub dir").mkdir()
    for name in ("a+b", "sub dir/文件"):
        (tmp_path / name).write_text(name)
    tool(gateway, bucket).sync(tmp_path)
    assert ceph.keys(bucket) == ["a+b", "sub dir/文件"]
    assert ceph.read(bucket, "sub dir/文件").decode() == "sub dir/文件"
