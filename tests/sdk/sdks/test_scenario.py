"""One application's everyday traffic, run by every client with its default settings.

Each test runs for every client against Ceph, and for one SDK per dialect against each other
target, which a second gateway plays. Buckets are renamed on the way, and every outcome is checked
straight in Ceph.
"""

import functools
import hashlib
import random

import pytest

import clients
from clients.base import joined, pages
from harness import CLOUDS, EVERYONE, OWNER_ONLY, fetch, refusal, stored_name
from harness.stand_in import act_as_real_store

pytestmark = pytest.mark.slow

MIB = 1 << 20
CHAINED = ("cos", "obs", "ks3", "jd", "oss")

DOT_SEGMENTS = ["dot/./segment", "dots/../segment"]
AWKWARD_KEYS = [
    "with space",
    "a+b",
    "100%",
    "literal%20escape%2F",
    "a&b=c;d",
    "what?#",
    "<tag>'\"",
    "star*(tilde~)!,:@$",
    "目录/文件 一.txt",
    "emoji-🙂",
    "double//slash",
    *DOT_SEGMENTS,
]

# Keys that a client rewrites before it sends them, whatever the server.
UNSENDABLE = {
    "ks3": DOT_SEGMENTS,
    "oss_node": DOT_SEGMENTS,
    "rclone": [*DOT_SEGMENTS, "double//slash"],
}

needs = pytest.mark.needs
uploads_parts = pytest.mark.uploads_parts


def pytest_generate_tests(metafunc):
    """Pairs each test with the clients that have the calls it needs, and the targets that do."""
    marker = metafunc.definition.get_closest_marker("needs")
    calls = set(marker.args if marker else ())
    targets = [t for t in CHAINED if not marker or t not in marker.kwargs.get("not_on", ())]
    pairs = [(name, "ceph") for name in clients.ALL]
    pairs += [(name, target) for target in targets for name in clients.PYTHON]
    pairs = [pair for pair in pairs if not calls & set(clients.ALL[pair[0]].lacks)]
    metafunc.parametrize(("name", "target"), pairs, ids=[f"{n}-to-{t}" for n, t in pairs])


@pytest.fixture(scope="module")
def gateway_to(module_launch, ceph):
    def set_regions(config):
        for name in clients.PYTHON:
            config["clouds"][name]["region"] = CLOUDS[name].region

    @functools.cache
    def start(target, in_parts):
        if target == "ceph":
            return module_launch.gateway(renaming=True, tls=True, edit=set_regions)
        chain = module_launch.chain(target, record=in_parts, renaming=True, edit=set_regions)
        if in_parts:
            act_as_real_store(chain.recorder, ceph)
        return chain

    return start


@pytest.fixture
def newcomer(name, target, gateway_to, new_name, request):
    """A client whose bucket does not exist yet."""
    in_parts = target != "ceph" and bool(request.node.get_closest_marker("uploads_parts"))
    return clients.ALL[name](gateway_to(target, in_parts), new_name())


@pytest.fixture
def app(newcomer, store):
    store.create_bucket()
    return newcomer


@pytest.fixture
def store(ceph, newcomer):
    return Store(ceph, stored_name(newcomer.bucket))


class Store:
    """The application's bucket, straight in Ceph."""

    def __init__(self, ceph, bucket):
        self.ceph = ceph
        self.bucket = bucket

    def __getattr__(self, call):
        return functools.partial(getattr(self.ceph.main, call), Bucket=self.bucket)

    def put(self, key, data=b"data", **options):
        return self.put_object(Key=key, Body=data, **options)

    def read(self, key):
        return self.ceph.read(self.bucket, key)

    def keys(self):
        return self.ceph.keys(self.bucket)

    def uploads(self):
        return self.list_multipart_uploads().get("Uploads", [])


def noise(size):
    return random.Random(size).randbytes(size)


def md5(data):
    return hashlib.md5(data).hexdigest()


def bare(etag):
    return etag.strip('"').lower()


def sendable_keys(name):
    return sorted(set(AWKWARD_KEYS) - set(UNSENDABLE.get(name, ())))


def test_a_bucket_is_created_listed_and_deleted_under_the_callers_name(newcomer, store, ceph):
    newcomer.create_bucket()
    assert ceph.access(store.bucket) == {}
    names = newcomer.buckets()
    assert newcomer.bucket in names
    assert store.bucket not in names

    newcomer.delete_bucket()
    assert not ceph.has_bucket(store.bucket)
    assert newcomer.bucket not in newcomer.buckets()


@needs("head_bucket")
def test_head_bucket_tells_whether_it_exists(newcomer, store):
    assert refusal(newcomer.head_bucket).status == 404
    store.create_bucket()
    newcomer.head_bucket()


@needs("location")
def test_a_bucket_is_located_in_the_callers_region(app):
    assert app.location() == CLOUDS[app.cloud].region


def test_a_bucket_with_objects_is_not_deleted(app, store):
    store.put("key")
    error = refusal(app.delete_bucket)
    assert (error.status, error.code) == (409, "BucketNotEmpty")
    assert store.bucket not in (error.message or "")


def test_an_object_is_stored_with_its_type_and_metadata(app, store, ceph):
    data = noise(70_000)
    metadata = {"colour": "deep blue"}
    reply = app.put("dir/key", data, content_type="image/png", metadata=metadata)
    assert bare(reply["etag"]) == md5(data)

    stored = store.get_object(Key="dir/key")
    assert (stored["Body"].read(), stored["ContentType"]) == (data, "image/png")
    assert stored["Metadata"]["colour"] == "deep blue"
    assert ceph.readers(store.bucket, "dir/key") == OWNER_ONLY

    head = app.head("dir/key")
    assert (head["size"], bare(head["etag"])) == (len(data), md5(data))
    assert (head["content_type"], head["metadata"]) == ("image/png", metadata)
    assert app.get("dir/key") == data

    app.delete("dir/key")
    assert store.keys() == []


def test_an_empty_object_is_stored(app, store):
    app.put("empty", b"")
    assert store.read("empty") == app.get("empty") == b""


def test_a_missing_object_is_a_404(app):
    assert refusal(app.head, "missing").status == 404
    assert refusal(app.get, "missing").status == 404


def test_another_account_is_denied(app, store):
    store.put("key")
    assert refusal(type(app)(app.gateway, app.bucket, "alt").get, "key").status == 403


def test_a_storage_class_keeps_its_meaning(app, store):
    app.put("key", b"data", storage_class=app.infrequent_access)
    assert store.head_object(Key="key")["StorageClass"] == "STANDARD_IA"
    assert app.head("key")["storage_class"] == app.infrequent_access


@needs("span")
def test_a_range_is_served(app, store):
    store.put("key", b"0123456789")
    assert app.get("key", span=(2, 5)) == b"2345"


@needs("conditions")
def test_conditions_hold_for_the_etag_that_the_caller_was_given(app):
    etag = app.put("key", b"data")["etag"]
    assert app.get("key", if_match=etag) == b"data"
    assert refusal(app.get, "key", if_none_match=etag).status == 304
    assert refusal(app.get, "key", if_match=f'"{md5(b"other")}"').status == 412


@needs("served_type")
def test_a_response_header_is_overridden(app, store):
    store.put("key", ContentType="image/png")
    assert app.served_type("key", "text/csv") == "text/csv"


def test_awkward_keys_arrive_and_come_back_byte_for_byte(app, store, name):
    keys = sendable_keys(name)
    for key in keys:
        app.put(key, key.encode())
    assert store.keys() == keys
    assert [store.read(key).decode() for key in keys] == keys
    assert [app.get(key).decode() for key in keys] == keys
    assert app.list()["keys"] == keys


def test_awkward_keys_are_copied(app, store, name):
    keys = sendable_keys(name)
    for number, key in enumerate(keys):
        store.put(key, key.encode())
        app.copy(app.bucket, key, f"copy-{number}")
        assert store.read(f"copy-{number}").decode() == key


@needs("delete_many")
def test_a_batch_delete_removes_exactly_its_keys(app, store, name):
    keys = sendable_keys(name)
    for key in [*keys, "a b", "with+space"]:
        store.put(key)
    assert sorted(app.delete_many(keys)) == keys
    assert store.keys() == ["a b", "with+space"]


def test_a_copy_from_another_bucket_keeps_the_metadata(app, store, ceph, new_name):
    other = new_name()
    source = Store(ceph, stored_name(other))
    source.create_bucket()
    source.put("dir/source", b"copied", Metadata={"colour": "red"})
    app.copy(other, "dir/source", "copy")
    assert store.read("copy") == b"copied"
    assert store.head_object(Key="copy")["Metadata"] == {"colour": "red"}


@needs("replace_metadata")
def test_a_copy_replaces_the_metadata_when_asked(app, store):
    store.put("source", Metadata={"colour": "red"})
    app.copy(app.bucket, "source", "copy", metadata={"shape": "round"})
    assert store.head_object(Key="copy")["Metadata"] == {"shape": "round"}


TREE = ["a", "b/1", "b/2", "b/c/3", "d e/4", "f+g", "h/5", "i"]


@pytest.fixture
def tree(app, store):
    for key in TREE:
        store.put(key)


def test_a_listing_pages_through_prefixes_and_delimiters(app, tree):
    assert app.list() == {"keys": TREE, "prefixes": []}
    assert app.list("", "/") == {"keys": ["a", "f+g", "i"], "prefixes": ["b/", "d e/", "h/"]}
    assert app.list("b/", "/") == {"keys": ["b/1", "b/2"], "prefixes": ["b/c/"]}
    assert app.list("d e/") == {"keys": ["d e/4"], "prefixes": []}
    assert app.list("none/") == {"keys": [], "prefixes": []}


@needs("list_v2_page")
def test_a_version_2_listing_pages(app, tree):
    assert joined(pages(lambda marker: app.list_v2_page("", "", marker, 3)), "keys") == TREE
    found = pages(lambda marker: app.list_v2_page("", "/", marker, 2))
    assert joined(found, "keys") == ["a", "f+g", "i"]
    assert joined(found, "prefixes") == ["b/", "d e/", "h/"]


@needs("list_page")
def test_a_listing_names_owners_by_the_callers_ids(app, store):
    store.put("key")
    [owner] = app.list_page("", "", None, 10)["owners"]
    speller = clients.PYTHON[app.cloud](app.gateway, app.bucket)
    assert owner in (CLOUDS[app.cloud].identity("main").id, speller.id_of("main"))


@needs("set_versioning", not_on=["jd"])
def test_versioning_is_switched(app, store):
    for status in ("Enabled", "Suspended"):
        app.set_versioning(status)
        assert store.get_bucket_versioning()["Status"] == app.versioning() == status


@needs("versions_page", not_on=["jd"])
def test_versions_are_listed_read_and_deleted(app, store):
    store.put_bucket_versioning(VersioningConfiguration={"Status": "Enabled"})
    first, second, third = (app.put("a b", data)["version"] for data in (b"1", b"2", b"3"))
    other = app.put("c+d", b"4")["version"]
    app.delete("c+d")

    found = pages(lambda marker: app.versions_page(marker, 2))
    expected = [["a b", third], ["a b", second], ["a b", first], ["c+d", other]]
    assert (joined(found, "versions"), joined(found, "deleted")) == (expected, ["c+d"])
    assert app.get("a b", version=first) == b"1"
    app.delete("a b", version=third)
    assert store.read("a b") == b"2"


@needs("initiate")
@uploads_parts
def test_a_multipart_upload_is_completed(app, store, ceph, target):
    key, parts = "dir/big file+", [noise(5 * MIB), b"tail"]
    upload = app.initiate(key)
    etags = [app.upload_part(key, upload, number, part) for number, part in enumerate(parts, 1)]
    assert [bare(etag) for etag in etags] == [md5(part) for part in parts]
    assert app.parts(key, upload) == [[1, 5 * MIB], [2, 4]]

    etag = app.complete(key, upload, etags)
    # Ceph 16 leaves this ETag empty, and an S3 caller gets Ceph's own replies.
    if (app.cloud, target) != ("s3", "ceph"):
        assert bare(etag) == bare(store.head_object(Key=key)["ETag"])
    assert md5(store.read(key)) == md5(b"".join(parts))
    assert (store.keys(), store.uploads()) == ([key], [])
    assert ceph.readers(store.bucket, key) == OWNER_ONLY


@needs("copy_part")
@uploads_parts
def test_parts_are_copied_from_ranges(app, store):
    data = noise(5 * MIB + 100)
    store.put("source", data)
    upload = app.initiate("key")
    spans = [(100, len(data) - 1), (0, 99)]
    etags = [app.copy_part("key", upload, n, "source", span) for n, span in enumerate(spans, 1)]
    app.complete("key", upload, etags)
    assert md5(store.read("key")) == md5(data[100:] + data[:100])


@needs("uploads_page")
@uploads_parts
def test_uploads_are_listed_and_aborted(app, store):
    started = [[key, app.initiate(key)] for key in ("a b", "c+d", "文件")]
    assert joined(pages(lambda marker: app.uploads_page(marker, 2)), "uploads") == started
    app.upload_part(*started[-1], 1, b"part")
    for key, upload in started:
        app.abort(key, upload)
    assert (store.keys(), store.uploads()) == ([], [])
    assert refusal(app.parts, *started[0]).status == 404


@uploads_parts
def test_the_file_helpers_upload_and_download(app, store, tmp_path):
    # Above the size at which most of the helpers switch to parts.
    data = noise(21 * MIB + 1)
    (tmp_path / "up").write_bytes(data)
    app.upload_file("big", str(tmp_path / "up"))
    assert md5(store.read("big")) == md5(data)
    assert (store.keys(), store.uploads()) == (["big"], [])

    app.download_file("big", str(tmp_path / "down"))
    assert md5((tmp_path / "down").read_bytes()) == md5(data)
    for path in ("up", "down"):
        (tmp_path / path).unlink()


@needs("set_tags", not_on=["jd"])
def test_tags_are_set_read_and_deleted(app, store):
    store.put("key")
    tags = {"project": "blue sky", "sum": "1+1=2"}
    app.set_tags("key", tags)
    stored = store.get_object_tagging(Key="key")["TagSet"]
    assert {tag["Key"]: tag["Value"] for tag in stored} == app.tags("key") == tags
    app.delete_tags("key")
    assert store.get_object_tagging(Key="key")["TagSet"] == []
    assert store.read("key") == b"data"


@needs("set_cors")
def test_cors_rules_decide_preflights(app, store):
    def preflight(origin):
        headers = {"Origin": origin, "Access-Control-Request-Method": "PUT"}
        return app.gateway.send(
            app.cloud, "OPTIONS", app.bucket, "key", headers=headers, account=None
        )

    origin = "https://app.example"
    app.set_cors(origin)
    assert store.get_bucket_cors()["CORSRules"][0]["AllowedOrigins"] == app.cors() == [origin]
    allowed = preflight(origin)
    assert (allowed.status, allowed.headers["Access-Control-Allow-Origin"]) == (200, origin)
    assert preflight("https://other.example").status == 403
    app.delete_cors()
    assert preflight(origin).status == 403


def test_a_presigned_get_serves_only_its_own_key(app, store):
    store.put("dir/a b+文", b"shared")
    store.put("other/a b+文", b"secret")
    url = app.presign("GET", "dir/a b+文", 60)
    reply = fetch("GET", url, certificate=app.gateway.certificate)
    assert (reply.status, reply.body) == (200, b"shared")
    assert (
        fetch("GET", url.replace("/dir", "/other"), certificate=app.gateway.certificate).status
        == 403
    )


@needs("presign_put")
def test_a_presigned_put_stores_a_private_object(app, store, ceph):
    url = app.presign("PUT", "dir/a b+文", 60)
    assert fetch("PUT", url, b"sent", certificate=app.gateway.certificate).status == 200
    assert store.read("dir/a b+文") == b"sent"
    assert ceph.readers(store.bucket, "dir/a b+文") == OWNER_ONLY
    assert fetch("DELETE", url, certificate=app.gateway.certificate).status == 403


@needs("set_acl", not_on=["jd"])
def test_an_object_is_published_and_withdrawn(app, store, ceph):
    store.put("key")
    for canned, readers in (("public-read", EVERYONE), ("private", OWNER_ONLY)):
        app.set_acl("key", {"canned": canned})
        assert ceph.readers(store.bucket, "key") == readers
        assert app.is_public("key") == (readers == EVERYONE)
