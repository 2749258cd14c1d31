"""Corners of translating traffic that an application's everyday calls do not reach."""

import hashlib
import random

import oss2
import pytest
import requests

from harness import CLOUDS, DIALECTS, EVERYONE, checked, refusal, route, stored_name

MIB = 1 << 20
ORIGIN = "http://app.localhost"


def put(ceph, bucket, *keys):
    for key in keys:
        ceph.main.put_object(Bucket=bucket, Key=key, Body=b"0123456789")


def chunks(data, size=100_003):
    for start in range(0, len(data), size):
        yield data[start : start + size]


@pytest.mark.parametrize("size", [0, 5, 8 * MIB, 17 * MIB])
def test_a_stream_of_unknown_length_is_stored_whole(gateway, ceph, bucket, size):
    data = random.Random(size).randbytes(size)
    headers = {"x-oss-object-acl": "public-read", "x-oss-meta-a": "1", "Content-Type": "a/b"}
    result = gateway.oss(bucket).put_object("k", chunks(data), headers)

    crc = oss2.utils.Crc64()
    crc.update(data)
    assert result.crc == crc.crc
    stored = ceph.main.get_object(Bucket=bucket, Key="k")
    assert (stored["Body"].read(), stored["ETag"].strip('"')) == (data, result.etag.lower())
    stored = gateway.s3().head_object(Bucket=bucket, Key="k")
    assert (stored["ContentType"], stored["Metadata"]) == ("a/b", {"a": "1"})
    assert ceph.who_can(lambda s3: s3.head_object(Bucket=bucket, Key="k")) == EVERYONE


@pytest.mark.parametrize("size", [5, 8 * MIB, 9 * MIB])
def test_a_stream_that_fails_its_digest_leaves_nothing(gateway, ceph, bucket, size):
    headers = {"Content-MD5": oss2.utils.content_md5(b"other")}
    error = refusal(gateway.oss(bucket).put_object, "k", chunks(bytes(size)), headers)
    assert error.code == "InvalidDigest"
    assert ceph.keys(bucket) == []
    assert "Uploads" not in ceph.main.list_multipart_uploads(Bucket=bucket)


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("query", [{}, {"list-type": "2"}, {"versions": ""}, {"uploads": ""}])
def test_the_gateways_own_keys_are_in_no_listing(gateway, ceph, bucket, dialect, query):
    for key in (".aclbridge/1", ".aclbridge/2", ".aclbridge/3", "visible"):
        put(ceph, bucket, key)
        ceph.main.create_multipart_upload(Bucket=bucket, Key=key)
    size = "max-uploads" if "uploads" in query else "max-keys"
    for more in ({}, {size: "1"}, {"delimiter": "/"}):
        reply = gateway.send(dialect, "GET", bucket, query=query | more)
        assert reply.text("Key") == "visible"
        assert b"aclbridge" not in reply.body


def test_a_listing_behind_an_unknown_parameter_hides_them_too(launch, ceph, new_name):
    name = new_name()
    ceph.main.create_bucket(Bucket=stored_name(name))
    put(ceph, stored_name(name), ".aclbridge/1", "visible")
    reply = launch.gateway(renaming=True).send("s3", "GET", name, query={"unknown": "1"})
    assert (reply.text("Name"), reply.text("Key")) == (name, "visible")
    assert reply.text("ID") == CLOUDS["s3"].identity("main").id
    assert b"aclbridge" not in reply.body


def test_ks3_pages_past_keys_that_look_encoded(gateway, ceph, bucket):
    keys = ["a%41", "a%42", "a+b", "aA"]
    put(ceph, bucket, *keys)
    assert [key.name for key in gateway.ks3().get_bucket(bucket).list(max_keys=1)] == keys


def test_oss_gets_the_whole_object_for_a_range_past_its_end(gateway, ceph, bucket):
    put(ceph, bucket, "k")
    oss = gateway.oss(bucket)
    assert oss.get_object("k", byte_range=(50, 60)).read() == b"0123456789"
    strict = {"x-oss-range-behavior": "standard"}
    assert refusal(oss.get_object, "k", byte_range=(50, 60), headers=strict).status == 416


def test_oss_etags_are_upper_case_and_work_as_conditions(gateway, bucket):
    oss = gateway.oss(bucket)
    etag = oss.put_object("k", b"text").etag
    assert etag == hashlib.md5(b"text").hexdigest().upper()
    assert oss.get_object("k", headers={"If-Match": f'"{etag}"'}).read() == b"text"
    assert refusal(oss.head_object, "missing").code == "NoSuchKey"


def test_oss_hears_of_a_key_that_a_batch_did_not_delete(launch, recorder, bucket):
    result = b"<DeleteResult><Error><Key>k</Key><Code>AccessDenied</Code></Error></DeleteResult>"
    recorder.before = lambda call: recorder.reply(200, result)
    error = refusal(launch.gateway(recorder).oss(bucket).batch_delete_objects, ["k"])
    assert (error.status, error.code) == (403, "AccessDenied")


def test_metadata_with_the_gateways_prefix_comes_back_as_it_was_given(gateway, ceph, bucket):
    metadata = {"aclbridge-x": "1", "aclbridge-caller-x": "2"}
    gateway.s3().put_object(Bucket=bucket, Key="k", Metadata=metadata)
    assert gateway.s3().head_object(Bucket=bucket, Key="k")["Metadata"] == metadata
    assert "aclbridge-x" not in ceph.main.head_object(Bucket=bucket, Key="k")["Metadata"]


def test_buckets_are_listed_from_every_store_under_the_names_that_reach_them(
    launch, ceph, second_ceph
):
    routes = [
        route("oss", "second", bucket="far-*", rename="listed-*"),
        route("oss", bucket="near-*", rename="listed-*"),
    ]
    service = launch.gateway(routes=routes, stores={"second": second_ceph}).oss(None)
    made = [(ceph, "listed-a"), (ceph, "listed-b"), (ceph, "unrouted"), (second_ceph, "listed-c")]
    for store, name in made:
        store.main.create_bucket(Bucket=name)
    try:
        names = [found.name for found in oss2.BucketIterator(service, max_keys=1)]
        assert names == ["far-c", "near-a", "near-b"]
        assert len(service.list_buckets(prefix="near-").buckets) == 2
    finally:
        for store, name in made:
            store.purge(name)


def test_a_browser_may_read_the_reply_to_its_form(gateway, ceph, bucket):
    rule = {"AllowedOrigins": [ORIGIN], "AllowedMethods": ["POST"]}
    ceph.main.put_bucket_cors(Bucket=bucket, CORSConfiguration={"CORSRules": [rule]})
    tags = "<Tagging><TagSet><Tag><Key>a b</Key><Value>c</Value></Tag></TagSet></Tagging>"
    fields = {"success_action_redirect": f"{ORIGIN}/done?a=1#top", "tagging": tags}
    form = gateway.s3().generate_presigned_post(
        bucket, "k", fields, [{name: value} for name, value in fields.items()]
    )
    for origin, allowed in ((ORIGIN, ORIGIN), ("http://other.localhost", None)):
        reply = requests.post(
            form["url"],
            data=form["fields"],
            files={"file": b"text"},
            headers={"Origin": origin},
            allow_redirects=False,
            timeout=60,
        )
        assert reply.headers.get("Access-Control-Allow-Origin") == allowed
    etag = hashlib.md5(b"text").hexdigest()
    location = f"{ORIGIN}/done?a=1&bucket={bucket}&key=k&etag=%22{etag}%22#top"
    assert (reply.status_code, reply.headers["Location"]) == (303, location)
    stored = ceph.main.get_object_tagging(Bucket=bucket, Key="k")["TagSet"]
    assert stored == [{"Key": "a b", "Value": "c"}]


def test_obs_in_s3_mode_is_answered_in_s3s_spelling(gateway, ceph, bucket):
    put(ceph, bucket, "k")
    obs = gateway.obs(signature="v2", is_signature_negotiation=False, path_style=True)
    assert checked(obs.getBucketLocation, bucket).body.location == "us-east-1"
    assert checked(obs.getObjectMetadata, bucket, "k").requestId
    assert [entry.key for entry in checked(obs.listObjects, bucket).body.contents] == ["k"]


def test_cos_can_read_a_not_modified_reply(gateway, bucket):
    cos = gateway.cos()
    etag = cos.put_object(Bucket=bucket, Key="k", Body=b"text")["ETag"]
    assert cos.get_object(Bucket=bucket, Key="k", IfNoneMatch=etag)["Content-Length"] == "0"


def test_a_caller_who_signs_for_the_wrong_region_is_told_the_right_one(launch, ceph, bucket):
    def edit(config):
        config["clouds"]["s3"]["region"] = "eu-west-1"

    put(ceph, bucket, "k")
    gateway = launch.gateway(edit=edit)
    assert gateway.send("s3", "GET", bucket, "k").text("Region") == "eu-west-1"
    assert gateway.s3().head_object(Bucket=bucket, Key="k")["ContentLength"] == 10
