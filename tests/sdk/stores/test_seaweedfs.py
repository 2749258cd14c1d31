"""The second real store, whose ACLs do not mean what S3's do."""

import io
import json
import uuid
from contextlib import suppress

import oss2
import pytest

from harness import OWNER_ONLY, Refusal, checked, profile, refusal
from harness.migration import Migration
from harness.seaweedfs import SeaweedFS
from harness.uploads import KIB, MIB, Upload, noise

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def seaweedfs():
    with SeaweedFS.running() as running:
        yield running


@pytest.fixture
def bucket(seaweedfs):
    name = f"t{uuid.uuid4().hex[:12]}-1250000000"
    seaweedfs.main.create_bucket(Bucket=name)
    yield name
    seaweedfs.purge(name)


def with_profile(config):
    config["clouds"]["ceph"]["profile"] = "seaweedfs"


@pytest.fixture(scope="module")
def gateway(module_launch, seaweedfs):
    return module_launch.gateway(seaweedfs, edit=with_profile)


def selftest(gateway, cloud):
    options = [f"--from={cloud}", "--to=ceph", "--account=main", "--partner=alt", "--wait=1"]
    ran = gateway.run("selftest", *options, "--json")
    return ran.returncode, json.loads(ran.stdout)


@pytest.mark.parametrize(
    ("cloud", "enforce_with", "worst"),
    [("s3", "acl", "wider"), ("cos", "acl-and-policy", "wider"), ("cos", "policy", "data")],
)
def test_selftest_fails_with_another_profile(launch, seaweedfs, cloud, enforce_with, worst):
    gateway = launch.gateway(seaweedfs, enforce_with=enforce_with, edit=profile("ceph"))
    status, report = selftest(gateway, cloud)
    assert (status, report["result"], report["error"]) == (1, "failed", None)
    assert report["differences"][0]["kind"] == worst
    assert 'set profile = "seaweedfs"' in report["fixes"][0]
    assert seaweedfs.buckets() == []


@pytest.mark.parametrize(
    ("cloud", "on_loss"),
    [("cos", "refuse"), ("cos", "narrow"), ("s3", "narrow"), ("oss", "refuse")],
)
def test_selftest_passes_with_the_profile(launch, seaweedfs, cloud, on_loss):
    status, report = selftest(launch.gateway(seaweedfs, edit=with_profile, on_loss=on_loss), cloud)
    assert (status, report["differences"], report["error"]) == (0, [], None)
    everyday = [
        step
        for step in report["steps"]
        if '.txt"' in step["name"]
        and "public" not in step["name"]
        and ("upload" in step["name"] or "copy" in step["name"])
    ]
    assert {step["outcome"] for step in everyday if "changed" not in step["name"]} == {"done"}
    assert seaweedfs.buckets() == []


def test_the_probe_asks_for_the_profile(launch, gateway, seaweedfs, bucket):
    probed = launch.gateway(seaweedfs, edit=profile("ceph")).run("check", "--probe")
    assert probed.returncode == 1
    assert 'PROBLEM  the store looks like SeaweedFS: set profile = "seaweedfs"' in probed.stdout
    assert gateway.run("check", "--probe").returncode == 0


@pytest.mark.parametrize("edit", [with_profile, None], ids=["named", "recognised"])
@pytest.mark.parametrize("on_loss", ["refuse", "narrow"])
def test_a_public_bucket_never_publishes_a_private_object(launch, seaweedfs, bucket, on_loss, edit):
    gateway = launch.gateway(seaweedfs, edit=edit, on_loss=on_loss)
    gateway.cos().put_object(Bucket=bucket, Key="secret", Body=b"x", ACL="private")
    for client in (gateway.cos(), gateway.s3()):
        with suppress(Refusal):
            checked(client.put_bucket_acl, Bucket=bucket, ACL="public-read")
        assert seaweedfs.readers(bucket, "secret") == OWNER_ONLY


def test_a_private_upload_to_a_bucket_that_was_opened_directly_is_refused(
    gateway, seaweedfs, bucket
):
    seaweedfs.main.put_bucket_acl(Bucket=bucket, ACL="public-read")
    error = refusal(gateway.cos().put_object, Bucket=bucket, Key="k", Body=b"x", ACL="private")
    assert error.code == "AclNotTranslatable"
    assert seaweedfs.keys(bucket) == []


def test_a_key_that_the_store_would_rewrite_never_reaches_another_object(
    gateway, seaweedfs, bucket
):
    s3 = gateway.s3()
    s3.put_object(Bucket=bucket, Key="a/b", Body=b"mine")
    for key in ("/a/b", "a//b", "a\\b"):
        assert refusal(s3.put_object, Bucket=bucket, Key=key, Body=b"other").status == 400
        assert refusal(s3.get_object, Bucket=bucket, Key=key).status == 400
        assert refusal(s3.delete_object, Bucket=bucket, Key=key).status == 400
        source = {"Bucket": bucket, "Key": key}
        assert refusal(s3.copy_object, Bucket=bucket, Key="copy", CopySource=source).status == 400
        with suppress(Refusal):
            checked(s3.delete_objects, Bucket=bucket, Delete={"Objects": [{"Key": key}]})
    assert (seaweedfs.keys(bucket), seaweedfs.read(bucket, "a/b")) == (["a/b"], b"mine")


def test_encryption_and_create_only_writes_hold_for_staged_parts(gateway, seaweedfs, bucket):
    upload = Upload([gateway], bucket, ServerSideEncryption="AES256").put_all([1, 1])
    seaweedfs.main.put_object(Bucket=bucket, Key="k", Body=b"first")
    create_only = {"Metadata": {"x-cos-forbid-overwrite": "true"}}
    assert refusal(upload.complete, **create_only).status == 409
    assert (seaweedfs.read(bucket, "k"), upload.listed()) == (b"first", upload.sent())

    seaweedfs.main.delete_object(Bucket=bucket, Key="k")
    assert upload.complete(**create_only)["ETag"] == upload.complete(**create_only)["ETag"]
    assert seaweedfs.main.head_object(Bucket=bucket, Key="k")["ServerSideEncryption"] == "AES256"
    assert seaweedfs.read(bucket, "k") == upload.data()
    assert seaweedfs.keys(bucket) == ["k"]


def test_everyday_traffic_works_with_each_sdk(gateway, seaweedfs, bucket, tmp_path):
    data, path = noise(2 * MIB + 5), tmp_path / "file"
    path.write_bytes(data)
    cos, obs, oss = gateway.cos(), gateway.obs(), gateway.oss(bucket)

    cos.upload_file(Bucket=bucket, Key="dir/中 文+cos", LocalFilePath=str(path))
    checked(obs.uploadFile, bucket, "obs", str(path), partSize=500 * KIB, taskNum=4)
    resumable = {"store": oss2.ResumableStore(root=str(tmp_path)), "multipart_threshold": 1}
    oss2.resumable_upload(oss, "oss", str(path), part_size=500 * KIB, **resumable)
    gateway.ks3().get_bucket(bucket).new_key("ks3").upload_file(str(path), part_size=500 * KIB)
    gateway.s3().upload_fileobj(io.BytesIO(data), bucket, "s3")
    oss.copy_object(bucket, "oss", "copy")
    Upload([gateway], bucket, "aborted").put_all([1, 1]).abort()

    keys = ["copy", "dir/中 文+cos", "ks3", "obs", "oss", "s3"]
    assert [entry["Key"] for entry in cos.list_objects(Bucket=bucket)["Contents"]] == keys
    assert seaweedfs.keys(bucket) == keys
    for key in keys:
        intact = oss.get_object(key).read() == data
        assert intact, key
        assert seaweedfs.readers(bucket, key) == OWNER_ONLY
    oss.put_object_tagging("oss", oss2.models.Tagging(oss2.models.TaggingRule()))
    assert cos.get_object_acl(Bucket=bucket, Key="oss")["Owner"]
    oss.batch_delete_objects(keys)
    cos.delete_bucket(Bucket=bucket)
    assert seaweedfs.buckets() == []


# SeaweedFS lists `img/` before `img-old/` and `img.zip`, and S3 after them.
NESTED = ["d/", "e", "e.g", "e/f", "img-old.x", "img-old/b.png", "img.zip", "img/", "img/a.png"]
NESTED += ["img/sub.x", "img/sub/c", "img/sub/d", "img0"]


@pytest.mark.parametrize("has_fallback", [False, True])
def test_listings_show_each_key_once_and_in_order(launch, ceph, seaweedfs, bucket, has_fallback):
    for key in NESTED:
        seaweedfs.main.put_object(Bucket=bucket, Key=key)
    keys, options = NESTED, {}
    if has_fallback:
        unmoved = ["img-new", "img.zip", "img/b.png"]
        keys, options = sorted({*keys, *unmoved}), {"stores": {"old": ceph}, "fallback": "old"}
        ceph.main.create_bucket(Bucket=bucket)
        for key in unmoved:
            ceph.main.put_object(Bucket=bucket, Key=key)
    s3 = launch.gateway(seaweedfs, edit=with_profile, **options).s3()

    def listed(form, **options):
        for page in s3.get_paginator(form).paginate(Bucket=bucket, **options):
            names = [entry["Key"] for entry in page.get("Contents", [])]
            yield from sorted(names + [it["Prefix"] for it in page.get("CommonPrefixes", [])])

    for form, size in [("list_objects", 1), ("list_objects_v2", 2), ("list_objects_v2", 1000)]:
        for prefix, delimiter in [("", ""), ("", "/"), ("", "-"), ("img", ""), ("img/", "/")]:
            rests = [key.removeprefix(prefix) for key in keys if key.startswith(prefix)]
            names = {prefix + "".join(it.partition(delimiter or "|")[:2]) for it in rests}
            found = listed(form, MaxKeys=size, Prefix=prefix, Delimiter=delimiter)
            assert list(found) == sorted(names), (form, size, prefix, delimiter)
    if has_fallback:
        assert "one page" in refusal(s3.list_object_versions, Bucket=bucket, MaxKeys=2).message
        ceph.purge(bucket)


def test_migrate_moves_nested_keys_there_and_back(launch, ceph, seaweedfs, bucket):
    def edit(config):
        config["clouds"]["new"]["profile"] = "seaweedfs"

    ceph.main.create_bucket(Bucket=bucket)
    m = Migration(launch, ceph, seaweedfs, bucket, edit=edit)
    keys = ["img-old/b.png", "img.zip", "img/a.png"]
    for key in keys:
        m.original(key)
    assert m.report("copy").counts("copied") == (3,)
    assert m.report("copy").counts("unchanged") == (3,)
    assert m.report("verify").counts("objects") == (3,)
    assert m.report("rollback", "--delete").counts("unchanged", "deleted") == (3, 0)

    (m.directory / f"{bucket}.rollback.journal").unlink()
    m.original("img//a.png", b"other")
    for step in ("plan", "copy"):
        assert m.report(step, status=1).keys_on("refused") == ["img//a.png"]
    assert seaweedfs.read(bucket, "img/a.png") == b"data"
    ceph.purge(bucket)
