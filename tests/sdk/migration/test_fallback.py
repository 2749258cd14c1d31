"""A route whose objects are partly still on an old store."""

from dataclasses import dataclass

import pytest

from harness import (
    CLOUDS,
    EVERYONE,
    OWNER_ONLY,
    Ceph,
    Gateway,
    Recorder,
    profile,
    refusal,
    route,
    stored_name,
)

CALLERS = ("s3", "cos", "oss")


@dataclass
class Store:
    """One side of the move: its Ceph, and the calls that the gateway made to it."""

    ceph: Ceph
    calls: Recorder
    bucket: str

    def put(self, key, body=b"text", **options):
        return self.ceph.main.put_object(Bucket=self.bucket, Key=key, Body=body, **options)

    def keys(self):
        return self.ceph.keys(self.bucket)

    def grant(self, canned):
        self.ceph.main.put_bucket_acl(Bucket=self.bucket, ACL=canned)

    def keep_versions(self):
        setting = {"Status": "Enabled"}
        self.ceph.main.put_bucket_versioning(Bucket=self.bucket, VersioningConfiguration=setting)


@dataclass
class Move:
    gateway: Gateway
    bucket: str
    new: Store
    old: Store

    def __post_init__(self):
        self.s3 = self.gateway.s3(retries={"total_max_attempts": 1})

    def get(self, key, account="main"):
        return self.gateway.send("s3", "GET", self.bucket, key, account=account)

    def delete(self, *keys, client=None, **options):
        batch = {"Objects": [{"Key": key} for key in keys], **options}
        return (client or self.s3).delete_objects(Bucket=self.bucket, Delete=batch)


def start(launch, new_calls, old_calls, old_name="old"):
    routes = [route(caller, fallback=old_name) for caller in CALLERS]
    return launch.gateway(new_calls, routes=routes, stores={old_name: old_calls}, renaming=True)


@pytest.fixture(scope="module")
def stand(module_launch, second_ceph):
    recorders = module_launch.recorder(), module_launch.recorder(second_ceph)
    return start(module_launch, *recorders), *recorders


@pytest.fixture
def move_on(ceph, second_ceph, new_name):
    name = new_name()

    def make(gateway, new_calls, old_calls):
        new = Store(ceph, new_calls, stored_name(name))
        old = Store(second_ceph, old_calls, stored_name(name))
        for store in (new, old):
            store.ceph.main.create_bucket(Bucket=store.bucket)
            store.calls.reset()
        return Move(gateway, name, new, old)

    yield make
    second_ceph.purge(stored_name(name))


@pytest.fixture
def move(move_on, stand):
    return move_on(*stand)


def test_reads_prefer_the_new_store_and_writes_go_there(move):
    move.old.put("k", b"old", Metadata={"colour": "red"})
    cos = move.gateway.cos()
    reply = cos.get_object(Bucket=move.bucket, Key="k", Range="bytes=1-2")
    assert (reply["Body"].get_raw_stream().read(), reply["x-cos-meta-colour"]) == (b"ld", "red")
    assert cos.head_object(Bucket=move.bucket, Key="k")["Content-Length"] == "3"

    move.old.calls.reset()
    move.s3.put_object(Bucket=move.bucket, Key="k", Body=b"new")
    assert move.get("k").body == b"new"
    assert move.old.calls.calls == []
    assert move.get("missing").code == "NoSuchKey"


def test_callers_who_may_not_list_read_what_the_old_store_lets_them(move):
    move.old.put("public", ACL="public-read")
    move.old.put("private")
    for account in (None, "alt"):
        assert move.get("public", account).body == b"text"
        assert move.get("private", account).status == 403
        assert move.get("missing", account).status == 403
    signers = [call.headers.get("Authorization", "") for call in move.old.calls.calls]
    assert not any("MAIN" in signer for signer in signers)


def test_a_denial_on_the_new_store_is_not_retried_on_the_old(move):
    move.old.put("k", ACL="public-read-write")
    move.new.put("k")
    for account in (None, "alt"):
        for method, query in (("GET", {}), ("HEAD", {}), ("GET", {"acl": ""})):
            reply = move.gateway.send("s3", method, move.bucket, "k", query=query, account=account)
            assert reply.status == 403
    assert move.old.calls.calls == []


@pytest.mark.parametrize("failing", ["read", "listing"])
def test_a_failure_of_the_new_store_is_not_taken_for_absence(move, failing):
    move.old.put("k", ACL="public-read")
    is_failing = {"read": lambda call: not call.query, "listing": lambda call: call.query}[failing]
    move.new.calls.before = lambda call: Recorder.error(503, "Busy") if is_failing(call) else None
    assert move.get("k", None).status == 503
    assert move.old.calls.calls == []


def test_acls_and_tags_belong_to_the_copy_that_readers_get(move):
    move.old.put("unmoved")
    move.old.put("moved", b"else")
    move.new.put("moved")
    cos, tags = move.gateway.cos(), [{"Key": "a", "Value": "b"}]
    for key in ("unmoved", "moved"):
        cos.put_object_acl(Bucket=move.bucket, Key=key, ACL="public-read")
        acl = cos.get_object_acl(Bucket=move.bucket, Key=key)
        assert acl["CannedACL"] == "public-read"
        assert CLOUDS["cos"].identity("main").id in acl["Owner"]["ID"]
        move.s3.put_object_tagging(Bucket=move.bucket, Key=key, Tagging={"TagSet": tags})
        assert move.s3.get_object_tagging(Bucket=move.bucket, Key=key)["TagSet"] == tags
    assert move.old.ceph.readers(move.old.bucket, "unmoved") == EVERYONE
    assert move.old.ceph.readers(move.old.bucket, "moved") == OWNER_ONLY
    assert move.new.ceph.readers(move.new.bucket, "moved") == EVERYONE


def test_a_copied_objects_new_acl_reaches_its_original_but_a_rewritten_ones_does_not(move):
    for key in ("copied", "rewritten"):
        move.old.put(key)
    move.new.put("copied")
    move.s3.put_object(Bucket=move.bucket, Key="rewritten", Body=b"text")
    for key, readers in (("copied", EVERYONE), ("rewritten", OWNER_ONLY)):
        move.s3.put_object_acl(Bucket=move.bucket, Key=key, ACL="public-read")
        assert move.new.ceph.readers(move.new.bucket, key) == EVERYONE
        assert move.old.ceph.readers(move.old.bucket, key) == readers

    stored = move.new.ceph.main.head_object(Bucket=move.new.bucket, Key="rewritten")
    assert stored["Metadata"] == {"aclbridge-v1-live": "true"}
    assert move.s3.head_object(Bucket=move.bucket, Key="rewritten")["Metadata"] == {}


def test_closing_a_bucket_closes_it_on_both_stores(move):
    for canned, listers in (("public-read", EVERYONE), ("private", OWNER_ONLY)):
        move.s3.put_bucket_acl(Bucket=move.bucket, ACL=canned)
        for store in (move.new, move.old):
            assert store.ceph.listers(store.bucket) == listers

    move.old.calls.fail(when=lambda call: call.writes)
    error = refusal(move.s3.put_bucket_acl, Bucket=move.bucket, ACL="private")
    assert "not on the fallback" in error.message


def test_a_copy_streams_its_source_from_the_old_store(move):
    options = {"ContentType": "text/x-old", "Metadata": {"a": "1"}, "Tagging": "t=u"}
    etag = move.old.put("a b+", ACL="public-read", **options)["ETag"]
    source, direct = {"Bucket": move.bucket, "Key": "a b+"}, move.new.ceph.main

    reply = move.s3.copy_object(Bucket=move.bucket, Key="kept", CopySource=source)
    assert reply["CopyObjectResult"]["ETag"] == etag
    kept = move.s3.head_object(Bucket=move.bucket, Key="kept")
    assert (kept["ContentType"], kept["Metadata"]) == ("text/x-old", {"a": "1"})
    tags = direct.get_object_tagging(Bucket=move.new.bucket, Key="kept")["TagSet"]
    assert tags == [{"Key": "t", "Value": "u"}]
    assert move.new.ceph.readers(move.new.bucket, "kept") == OWNER_ONLY

    headers = {"x-oss-metadata-directive": "REPLACE", "x-oss-meta-b": "2"}
    move.gateway.oss(move.bucket).copy_object(move.bucket, "a b+", "replaced", headers)
    assert move.s3.head_object(Bucket=move.bucket, Key="replaced")["Metadata"] == {"b": "2"}

    copy = {"Bucket": move.bucket, "Key": "never", "CopySource": source}
    assert refusal(move.s3.copy_object, **copy, CopySourceIfNoneMatch=etag).status == 412
    assert refusal(move.s3.copy_object, **copy, CopySourceIfMatch='"0"').status == 412
    assert move.new.keys() == ["kept", "replaced"]


def test_a_part_copies_a_range_from_the_old_store(move):
    move.old.put("source", b"0123456789")
    upload = {"Bucket": move.bucket, "Key": "k"}
    upload["UploadId"] = move.s3.create_multipart_upload(**upload)["UploadId"]
    part = move.s3.upload_part_copy(
        **upload, PartNumber=1, CopySource=f"{move.bucket}/source", CopySourceRange="bytes=2-4"
    )
    parts = [{"PartNumber": 1, "ETag": part["CopyPartResult"]["ETag"]}]
    move.s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
    assert move.new.ceph.read(move.new.bucket, "k") == b"234"


def test_an_object_that_has_not_moved_is_not_overwritten_by_a_write_that_forbids_it(move):
    move.old.put("taken")
    put = {"Bucket": move.bucket, "Body": b"new", "IfNoneMatch": "*"}
    assert refusal(move.s3.put_object, Key="taken", **put).status == 412
    move.s3.put_object(Key="free", **put)
    assert move.new.keys() == ["free"]


@pytest.mark.parametrize("form", ["list_objects", "list_objects_v2"])
@pytest.mark.parametrize("size", [1, 2, 3, 1000])
def test_listings_merge_in_order_with_paging_and_delimiters(move, form, size):
    old, new = ["a", "both", "d/1", "d/3", "o/1", "z+ %41"], ["b", "both", "d/2", "n/1", "中"]
    for key in old:
        move.old.put(key, b"o")
    for key in (*new, ".aclbridge/own"):
        move.new.put(key, b"new")

    def listed(**options):
        paginator = move.s3.get_paginator(form)
        for page in paginator.paginate(Bucket=move.bucket, MaxKeys=size, **options):
            names = [(entry["Key"], entry["Size"]) for entry in page.get("Contents", [])]
            names += [(entry["Prefix"], None) for entry in page.get("CommonPrefixes", [])]
            assert 0 < len(names) <= size
            yield from sorted(names)

    everything = [(key, 3 if key in new else 1) for key in sorted({*old, *new})]
    assert list(listed()) == everything
    assert [key for key, _ in listed(Prefix="d/")] == ["d/1", "d/2", "d/3"]
    folded = [key for key, _ in listed(Delimiter="/")]
    assert folded == ["a", "b", "both", "d/", "n/", "o/", "z+ %41", "中"]


def test_a_listing_that_one_store_refuses_is_not_shown_in_part(move):
    move.new.grant("public-read")
    assert move.get("", None).status == 403
    move.old.ceph.purge(move.old.bucket)
    assert move.get("", None).status == 200


@pytest.mark.parametrize("size", [1, 2, 1000])
def test_versions_of_both_stores_are_one_history(move, size):
    move.old.put("plain")
    move.new.put("plain")
    move.old.keep_versions()
    move.new.keep_versions()
    writes = [(move.old, "k"), (move.old, "k"), (move.new, "k"), (move.new, "k"), (move.old, "o")]
    ids = [store.put(key, b"%d" % n)["VersionId"] for n, (store, key) in enumerate(writes)]

    pages = move.s3.get_paginator("list_object_versions").paginate(Bucket=move.bucket, MaxKeys=size)
    listed = [
        (entry["VersionId"], entry["IsLatest"]) for entry in pages.search("Versions") if entry
    ]
    history = [(ids[3], True), (ids[2], False), (ids[1], False), (ids[0], False)]
    assert listed == [*history, (ids[4], True), ("null", True)]

    oldest = {"Bucket": move.bucket, "Key": "k", "VersionId": ids[0]}
    assert move.s3.get_object(**oldest)["Body"].read() == b"0"
    move.s3.delete_object(**oldest)
    assert refusal(move.s3.get_object, **oldest).status == 404
    assert move.get("k").body == b"3"


@pytest.mark.parametrize("batch", [False, True])
def test_a_delete_removes_both_copies(move, batch):
    for store, keys in ((move.old, ["both", "old", "stays"]), (move.new, ["both", "new"])):
        for key in keys:
            store.put(key)
    keys = ["both", "missing", "new", "old"]
    if batch:
        assert sorted(entry["Key"] for entry in move.delete(*keys)["Deleted"]) == keys
    else:
        for key in keys:
            move.s3.delete_object(Bucket=move.bucket, Key=key)
    assert (move.old.keys(), move.new.keys()) == (["stays"], [])


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("failing", ["old", "new"])
def test_a_failed_delete_brings_no_stale_copy_back(move, batch, failing):
    move.old.put("k", b"stale")
    move.new.put("k", b"fresh")
    getattr(move, failing).calls.fail(when=lambda call: call.writes)

    def delete():
        return move.delete("k") if batch else move.s3.delete_object(Bucket=move.bucket, Key="k")

    assert refusal(delete).status == 500
    assert move.get("k").body == b"fresh"
    delete()
    assert move.get("k").status == 404


def test_a_key_that_the_old_store_keeps_in_a_batch_stays_on_the_new(move):
    for store in (move.old, move.new):
        store.put("k")
    result = b"<DeleteResult><Error><Key>k</Key><Code>AccessDenied</Code></Error></DeleteResult>"
    move.old.calls.before = lambda call: Recorder.reply(200, result)
    reply = move.delete("k")
    assert [error["Key"] for error in reply["Errors"]] == ["k"]
    assert "Deleted" not in reply
    assert move.new.keys() == ["k"]


def test_a_caller_whom_the_new_store_refuses_cannot_delete_the_only_copy(move):
    move.old.put("k")
    move.old.grant("public-read-write")
    alt = move.gateway.s3("alt")
    assert refusal(alt.delete_object, Bucket=move.bucket, Key="k").status == 403
    assert (
        move.gateway.send(
            "s3",
            "POST",
            move.bucket,
            query={"delete": ""},
            body=b"<Delete><Object><Key>k</Key></Object></Delete>",
            account="alt",
        ).code
        == "AccessDenied"
    )
    assert move.old.keys() == ["k"]


def test_only_an_object_on_the_new_store_is_changed_in_place(launch, second_ceph, move_on):
    recorders = launch.recorder(), launch.recorder(second_ceph)
    gateway = launch.gateway(
        recorders[0],
        routes=[route(caller, fallback="old") for caller in ("s3", "oss", "obs")],
        stores={"old": recorders[1]},
        renaming=True,
        edit=profile("ceph"),
    )
    move = move_on(gateway, *recorders)
    move.old.put("unmoved")
    for store in (move.old, move.new):
        store.put("copied")

    def append(key, position):
        query = {"append": "", "position": str(position)}
        return gateway.send("oss", "POST", move.bucket, key, query=query, body=b"+")

    def describe(key):
        parts = {"query": {"metadata": ""}, "headers": {"x-obs-meta-a": "b"}}
        return gateway.send("obs", "PUT", move.bucket, key, **parts)

    for reply in (append("unmoved", 0), append("unmoved", 4), describe("unmoved")):
        assert "still on the route's fallback" in reply.message
    assert [it.status for it in (append("log", 0), append("log", 1), describe("copied"))] == [
        200
    ] * 3
    assert (move.get("log").body, move.get("unmoved").body) == (b"++", b"text")
    for key in ("log", "copied"):
        stored = move.new.ceph.main.head_object(Bucket=move.new.bucket, Key=key)
        assert "aclbridge-v1-live" in stored["Metadata"]


def test_a_bucket_is_not_empty_while_the_old_store_has_objects(move):
    move.old.put("k")
    assert refusal(move.s3.delete_bucket, Bucket=move.bucket).code == "BucketNotEmpty"
    move.delete("k", Quiet=True)
    move.s3.delete_bucket(Bucket=move.bucket)
    assert refusal(move.s3.list_objects, Bucket=move.bucket).code == "NoSuchBucket"


@pytest.mark.parametrize("dialect", ["cos", "obs", "ks3", "jd", "s3", "oss"])
def test_the_old_store_may_speak_any_dialect(launch, second_ceph, move_on, dialect):
    behind = launch.store(dialect, second_ceph)
    recorders = launch.recorder(), launch.recorder(behind)
    move = move_on(start(launch, *recorders, behind.cloud.name), *recorders)
    etag = move.old.put("dir/a b+", b"old", Metadata={"colour": "red"})["ETag"]
    move.new.put("dir/b")

    reply = move.s3.get_object(Bucket=move.bucket, Key="dir/a b+")
    assert (reply["Body"].read(), reply["ETag"]) == (b"old", etag)
    assert reply["Metadata"] == {"colour": "red"}
    listed = move.s3.list_objects(Bucket=move.bucket)["Contents"]
    assert [entry["Key"] for entry in listed] == ["dir/a b+", "dir/b"]
    owner = CLOUDS["s3"].identity("main").id
    assert {entry["Owner"]["ID"] for entry in listed} == {owner}
    assert move.s3.get_object_acl(Bucket=move.bucket, Key="dir/a b+")["Owner"]["ID"] == owner

    move.s3.copy_object(Bucket=move.bucket, Key="copy", CopySource=f"{move.bucket}/dir/a b+")
    assert move.new.ceph.read(move.new.bucket, "copy") == b"old"
    move.delete("dir/a b+", "dir/b")
    assert (move.old.keys(), move.new.keys()) == ([], ["copy"])


def test_the_callers_own_cloud_keeps_the_callers_name(launch, ceph, second_ceph, new_name):
    name, behind = new_name(), launch.store("cos", second_ceph)
    routes = [route(behind.cloud.name, fallback=behind.cloud.name)]

    def edit(config):
        config["clouds"][behind.cloud.name]["domains"] = [behind.cloud.domain]

    gateway = launch.gateway(
        stores={behind.cloud.name: behind}, routes=routes, renaming=True, edit=edit
    )
    ceph.main.create_bucket(Bucket=stored_name(name))
    second_ceph.main.create_bucket(Bucket=name)
    second_ceph.main.put_object(Bucket=name, Key="k", Body=b"old")
    assert gateway.send(behind.cloud.name, "GET", name, "k").body == b"old"
    second_ceph.purge(name)
