"""What OSS does differently from S3 in calls that both have."""

import pytest
from oss2 import models

from harness import profile, refusal


@pytest.fixture(scope="module")
def gateway(module_launch):
    return module_launch.gateway(enforce_with="acl-and-policy", edit=profile("ceph"))


def test_oss_deletes_only_the_bucket_tags_that_it_names(gateway, bucket):
    oss, tagging = gateway.oss(bucket), models.Tagging()
    tagging.tag_set.tagging_rule = {"a": "1", "b c": "2", "ab": "3"}
    oss.put_bucket_tagging(tagging)
    assert oss.delete_bucket_tagging(params={"tagging": "a,b c,absent"}).status == 204
    assert oss.get_bucket_tagging().tag_set.tagging_rule == {"ab": "3"}
    for _ in range(2):
        assert oss.delete_bucket_tagging(params={"tagging": "ab"}).status == 204
    assert oss.get_bucket_tagging().tag_set.tagging_rule == {}


@pytest.mark.parametrize("others", [[], ["plain"]])
def test_a_batch_deletes_keys_that_xml_cannot_hold(gateway, ceph, bucket, others):
    keys = sorted(["a\x0c文", "b\x01", *others])
    for key in [*keys, "stays"]:
        ceph.main.put_object(Bucket=bucket, Key=key)
    assert refusal(gateway.oss(bucket, "alt").batch_delete_objects, keys).status == 403
    assert sorted(gateway.oss(bucket).batch_delete_objects(keys).deleted_keys) == keys
    assert ceph.keys(bucket) == ["stays"]


def test_an_oss_copy_onto_itself_keeps_what_it_does_not_replace(gateway, ceph, bucket):
    def stored():
        head = ceph.main.head_object(Bucket=bucket, Key="key")
        return head["ContentType"], head.get("CacheControl"), head["Metadata"]

    oss = gateway.oss(bucket)
    oss.put_object("key", b"data", {"Content-Type": "text/x-own", "x-oss-meta-a": "1"})
    oss.update_object_meta("key", None)
    oss.copy_object(bucket, "key", "key", {"x-oss-storage-class": "Standard"})
    assert stored() == ("text/x-own", None, {"a": "1"})
    oss.copy_object(bucket, "key", "key", {"Cache-Control": "no-store"})
    assert stored() == ("text/x-own", "no-store", {})


def test_oss_learns_which_etags_are_no_md5(gateway, bucket):
    oss = gateway.oss(bucket)
    oss.put_object("whole", b"data")
    oss.append_object("appended", 0, b"data")
    upload = oss.init_multipart_upload("parts").upload_id
    part = models.PartInfo(1, oss.upload_part("parts", upload, 1, b"data").etag)
    oss.complete_multipart_upload("parts", upload, [part])
    found = [oss.head_object(key).object_type for key in ("whole", "appended", "parts")]
    assert found == ["Normal", "Appendable", "Multipart"]


def test_bucket_info_has_the_default_encryption(launch, recorder, bucket):
    oss = launch.gateway(recorder).oss(bucket)
    assert oss.get_bucket_info().bucket_encryption_rule.sse_algorithm is None
    default = "ApplyServerSideEncryptionByDefault"
    rule = f"<Rule><{default}><SSEAlgorithm>aws:kms</SSEAlgorithm></{default}></Rule>"
    root = "ServerSideEncryptionConfiguration"
    reply = recorder.reply(200, f"<{root}>{rule}</{root}>".encode())
    recorder.before = lambda call: reply if "encryption" in call.query else None
    assert oss.get_bucket_info().bucket_encryption_rule.sse_algorithm == "KMS"


def test_a_copy_names_the_version_that_it_made(gateway, ceph, bucket):
    oss = gateway.oss(bucket)
    oss.put_object("source", b"data")
    assert oss.copy_object(bucket, "source", "plain").versionid is None
    oss.put_bucket_versioning(models.BucketVersioningConfig("Enabled"))
    made = [oss.copy_object(bucket, "source", "copy").versionid for _ in range(2)]
    listed = ceph.main.list_object_versions(Bucket=bucket, Prefix="copy")["Versions"]
    assert made[::-1] == [version["VersionId"] for version in listed]
