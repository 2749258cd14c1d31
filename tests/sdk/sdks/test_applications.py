"""Applications and further SDKs, given an endpoint and keys and otherwise at their defaults."""

import json
import re
import subprocess
import sys
from pathlib import Path

import alibabacloud_oss_v2 as oss
import opendal
import pytest

from harness import CLOUDS, EVERYONE, OWNER_ONLY, fetch, sdks
from harness.network import only_through
from harness.uploads import MIB, noise

pytestmark = pytest.mark.slow

SUITE = Path(__file__).parents[1]
PROGRAMS = Path(sys.executable).parent
KEY = "目录/a b+c.txt"

# Shaped like the vendors' own, since JuiceFS takes the region from them.
DOMAINS = {
    "cos": "cos.ap-beijing.localhost",
    "obs": "obs.cn-north-4.localhost",
    "oss": "oss-cn-hangzhou.localhost",
    "ks3": "ks3-cn-beijing.localhost",
}


@pytest.fixture(scope="module")
def gateway(module_launch):
    def edit(config):
        config["clouds"]["ceph"]["profile"] = "ceph"
        for name, domain in DOMAINS.items():
            config["clouds"][name]["domains"].append(domain)
        for name in ("cos", "oss"):
            config["clouds"][name]["region"] = CLOUDS[name].region

    return module_launch.gateway(enforce_with="acl-and-policy", edit=edit)


@pytest.fixture
def run(gateway, tmp_path):
    def run(*command, **env):
        env = only_through(gateway.port) | {"HOME": str(tmp_path)} | env
        result = subprocess.run(
            command, env=env, cwd=tmp_path, capture_output=True, text=True, timeout=120
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    return run


def keys_of(dialect):
    identity = CLOUDS[dialect].identity("main")
    return identity.access_key, identity.secret_key


def juicefs_options(gateway, dialect, bucket):
    access_key, secret_key = keys_of(dialect)
    options = ["--storage", dialect, "--access-key", access_key, "--secret-key", secret_key]
    return options, f"http://{bucket}.{DOMAINS[dialect]}:{gateway.port}"


@pytest.mark.parametrize("dialect", DOMAINS)
def test_juicefs_passes_its_own_tests_of_a_store(gateway, run, ceph, new_name, dialect):
    bucket = new_name()
    options, url = juicefs_options(gateway, dialect, bucket)
    sizes = ["--big-object-size=8M", "--small-objects=4"]
    report = run(PROGRAMS / "juicefs", "--no-agent", "objbench", *options, *sizes, url)
    results = dict(
        re.findall(r"^\|\s+(?:basic|sync)\s+\|\s+(.+?)\s+\|\s+(.+?)\s+\|$", report, re.M)
    )
    for name in ("create a bucket", "put an object", "list objects", "multipart upload"):
        assert results[name] == "pass", report
    # Its last step asks for a range past the end, and warns about the 416 that is due.
    assert "offset out of r" in results.pop("get partial object"), report
    assert set(results.values()) <= {"pass", "not support"}, report
    assert "failed" not in report.partition("Performance")[2]
    assert ceph.access(bucket) == {}


@pytest.mark.parametrize("dialect", ["cos", "obs", "oss"])
def test_opendal_reads_and_writes(gateway, ceph, bucket, monkeypatch, dialect):
    files = opendal_operator(gateway, bucket, monkeypatch, dialect)
    data = noise(3 * MIB)
    files.write(KEY, b"small", content_type="text/plain")
    with files.open("parts", "wb", chunk=MIB) as file:
        for start in range(0, len(data), MIB):
            file.write(data[start : start + MIB])
    files.copy(KEY, "copy")
    assert (files.read("copy"), files.stat(KEY).content_type) == (b"small", "text/plain")
    assert files.read("parts", offset=MIB, size=5) == data[MIB : MIB + 5]
    assert {entry.path for entry in files.scan("/")} - {"/"} == {KEY, "copy", "parts"}
    files.delete("copy")
    assert not files.exists("copy")
    assert ceph.read(bucket, "parts") == data


@pytest.mark.parametrize("dialect", ["cos", "oss"])
def test_opendal_creates_a_file_only_once(gateway, ceph, bucket, monkeypatch, dialect):
    files = opendal_operator(gateway, bucket, monkeypatch, dialect)
    files.write("lock", b"first", if_not_exists=True)
    with pytest.raises(opendal.exceptions.ConditionNotMatch):
        files.write("lock", b"second", if_not_exists=True)
    assert ceph.read(bucket, "lock") == b"first"


def opendal_operator(gateway, bucket, monkeypatch, dialect):
    # Its HTTP client is native code, which looks names up by itself unless it has a proxy.
    for name, value in only_through(gateway.port).items():
        monkeypatch.setenv(name, value)
    names = {
        "cos": ("secret_id", "secret_key"),
        "obs": ("access_key_id", "secret_access_key"),
        "oss": ("access_key_id", "access_key_secret"),
    }
    host = gateway.host(dialect) if dialect == "oss" else f"{bucket}.{gateway.host(dialect)}"
    keys = dict(zip(names[dialect], keys_of(dialect), strict=True))
    return opendal.Operator(dialect, endpoint=f"http://{host}", bucket=bucket, **keys)


def test_alibabas_second_python_sdk_and_its_transfer_helpers(gateway, ceph, new_name, tmp_path):
    config = oss.config.load_default()
    config.credentials_provider = oss.credentials.StaticCredentialsProvider(*keys_of("oss"))
    config.region, config.endpoint = CLOUDS["oss"].region, f"http://{gateway.host('oss')}"
    client, bucket, data = oss.Client(config), new_name(), noise(13 * MIB)
    standard = oss.CreateBucketConfiguration(storage_class="Standard")
    client.put_bucket(
        oss.PutBucketRequest(bucket, "public-read", create_bucket_configuration=standard)
    )
    assert client.is_bucket_exist(bucket)
    assert client.get_bucket_info(oss.GetBucketInfoRequest(bucket)).bucket_info.acl == "public-read"

    (tmp_path / "up").write_bytes(data)
    client.uploader().upload_file(oss.PutObjectRequest(bucket, KEY), str(tmp_path / "up"))
    client.downloader().download_file(oss.GetObjectRequest(bucket, KEY), str(tmp_path / "down"))
    assert (tmp_path / "down").read_bytes() == data
    client.copier().copy(oss.CopyObjectRequest(bucket, "copy", source_key=KEY, acl="private"))
    assert [ceph.readers(bucket, key) for key in (KEY, "copy")] == [EVERYONE, OWNER_ONLY]
    assert fetch("GET", client.presign(oss.GetObjectRequest(bucket, "copy")).url).body == data

    for text in (b"one ", b"two"):
        with client.append_file(bucket, "log") as file:
            file.write(text)
    assert ceph.read(bucket, "log") == b"one two"

    pages = client.list_objects_v2_paginator().iter_page(oss.ListObjectsV2Request(bucket), limit=2)
    keys = [entry.key for page in pages for entry in page.contents]
    assert keys == ["copy", "log", KEY]
    doomed = [oss.DeleteObject(key) for key in keys]
    client.delete_multiple_objects(oss.DeleteMultipleObjectsRequest(bucket, objects=doomed))
    assert not client.is_object_exist(bucket, KEY)
    assert ceph.keys(bucket) == []


def test_coscmd(gateway, run, ceph, new_name, tmp_path):
    bucket, (access_key, secret_key) = new_name(), keys_of("cos")

    def coscmd(*arguments):
        return run(PROGRAMS / "coscmd", *arguments)

    endpoint = ["-e", gateway.host("cos"), "--do-not-use-ssl"]
    coscmd("config", "-a", access_key, "-s", secret_key, "-b", bucket, *endpoint)
    coscmd("createbucket")
    files = {"a b+文.txt": b"small", "large": noise(23 * MIB)}
    (tmp_path / "up").mkdir()
    for name, data in files.items():
        (tmp_path / "up" / name).write_bytes(data)
    coscmd("upload", "-r", "up", "dir")
    coscmd("download", "-r", "dir", "down")
    assert {path.name: path.read_bytes() for path in (tmp_path / "down").iterdir()} == files

    coscmd("move", f"{bucket}.{gateway.host('cos')}/dir/a b+文.txt", "moved")
    coscmd("putobjectacl", "--grant-read", "anyone", "moved")
    assert (ceph.read(bucket, "moved"), ceph.readers(bucket, "moved")) == (b"small", EVERYONE)
    coscmd("delete", "-r", "-f", "dir")
    assert ceph.keys(bucket) == ["moved"]


def test_ossfs_rewrites_and_appends_to_a_file(gateway, run, ceph, bucket):
    python = Path(f"{PROGRAMS.parent}-ossfs") / "bin" / "python"
    endpoint = f"http://{gateway.host('oss')}"
    seen = run(
        python, "-I", SUITE / "clients" / "ossfs_session.py", endpoint, *keys_of("oss"), bucket
    )
    expected = {"names": ["a b+c.txt", "copy"], "text": "second and more", "missing": False}
    assert json.loads(seen) == expected
    assert ceph.read(bucket, "dir/a b+c.txt") == b"second and more"


@pytest.mark.parametrize(("dialect", "provider"), [("cos", "TencentCOS"), ("oss", "Alibaba")])
def test_rclones_presets_keep_their_vendors_meaning(
    gateway, run, ceph, new_name, tmp_path, dialect, provider
):
    bucket, (access_key, secret_key) = new_name(), keys_of(dialect)
    settings = {"type": "s3", "provider": provider, "endpoint": f"http://{gateway.host(dialect)}"}
    settings |= {"access_key_id": access_key, "secret_access_key": secret_key}
    env = {f"RCLONE_CONFIG_CLOUD_{name.upper()}": value for name, value in settings.items()}

    def rclone(*arguments):
        return run("rclone", *arguments, **env)

    (tmp_path / "up" / "目录").mkdir(parents=True)
    (tmp_path / "up" / KEY).write_bytes(b"data")
    rclone("mkdir", "--s3-bucket-acl=public-read", f"cloud:{bucket}")
    rclone("sync", "--s3-acl=default", "up", f"cloud:{bucket}")
    rclone("check", "up", f"cloud:{bucket}")
    rclone("copyto", "--s3-acl=private", f"cloud:{bucket}/{KEY}", f"cloud:{bucket}/private")
    assert [ceph.readers(bucket, key) for key in (KEY, "private")] == [EVERYONE, OWNER_ONLY]
    assert ceph.listers(bucket) == (EVERYONE if dialect == "cos" else OWNER_ONLY)
    assert fetch("GET", rclone("link", f"cloud:{bucket}/private").strip()).body == b"data"
    rclone("purge", f"cloud:{bucket}")
    assert not ceph.has_bucket(bucket)


@pytest.mark.parametrize("dialect", ["cos", "oss"])
@pytest.mark.parametrize("signature", ["s3", "s3v4"])
def test_boto3_with_a_cos_or_oss_key(gateway, ceph, bucket, dialect, signature):
    identity = CLOUDS[dialect].identity("main")
    s3 = sdks.boto3_client(gateway.url, identity, signature_version=signature)
    s3.put_object(Bucket=bucket, Key=KEY, Body=b"data")
    assert ceph.readers(bucket, KEY) == OWNER_ONLY
    s3.put_bucket_acl(Bucket=bucket, ACL="public-read")
    assert ceph.readers(bucket, KEY) == EVERYONE
    s3.put_object_acl(Bucket=bucket, Key=KEY, ACL="private")
    assert ceph.readers(bucket, KEY) == OWNER_ONLY
    assert [entry["Key"] for entry in s3.list_objects(Bucket=bucket)["Contents"]] == [KEY]
    assert s3.get_object(Bucket=bucket, Key=KEY)["Body"].read() == b"data"
