"""Who may read a processed image, what its reply says, and what happens when thumbor fails."""

import json
import struct
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from urllib.parse import parse_qs, unquote, urlsplit

import obs
import pytest

from harness import fetch, route, wait_until
from harness.cos_calls import Pause
from harness.network import LOOPBACK, free_port
from harness.pictures import decoded, get, link, picture
from harness.thumbor import Thumbor, images

pytest_plugins = ["harness.migration"]

SMALL = "image/resize,w_100"
ODD_KEYS = ["a b+c.jpg", "图 片/猫.jpg", "50%25?x#y&z=1.jpg", "http://127.0.0.1:1/a.jpg"]


@pytest.fixture
def spy(launch, thumbor):
    """A recorder in front of thumbor."""
    return launch.recorder(thumbor)


@pytest.fixture
def gateway(launch, spy):
    return launch.gateway(extra=images(spy))


def source_of(call):
    return unquote(call.target.rsplit("/", 1)[1])


def presigned(gateway, bucket, key):
    oss, cos = {"x-oss-process": SMALL}, "imageMogr2/thumbnail/100x"
    for v4 in (False, True):
        yield gateway.oss(bucket, v4=v4).sign_url("GET", key, 60, params=dict(oss))
    process = {"x-image-process": SMALL}
    yield gateway.obs().createSignedUrl("GET", bucket, key, queryParams=process).signedUrl
    yield gateway.cos().get_presigned_url(bucket, key, "GET", Params={cos: ""})
    yield f"{gateway.cos().get_presigned_url(bucket, key, 'GET')}&{cos}"


@pytest.mark.parametrize("key", ODD_KEYS)
def test_the_sdks_presigned_links(gateway, put, bucket, key):
    put(key, picture(), ACL="private")
    for url in presigned(gateway, bucket, key):
        assert decoded(fetch("GET", url)).size == (100, 50), url
    assert get(gateway, "oss", bucket, key, SMALL).code == "AccessDenied"


def test_the_sdks_own_downloads(gateway, put, bucket):
    put("a", picture(), ACL="private")
    expected = fetch("GET", next(presigned(gateway, bucket, "a"))).body
    assert gateway.oss(bucket).get_object("a", process=SMALL).read() == expected
    asked = obs.GetObjectRequest(imageProcess=SMALL)
    got = gateway.obs().getObject(bucket, "a", getObjectRequest=asked, loadStreamInMemory=True)
    assert got.body.buffer == expected


def test_a_link_for_a_thumbnail_gives_nothing_else(gateway, put, bucket):
    put("a", picture(), ACL="private")
    for url in list(presigned(gateway, bucket, "a"))[:-1]:
        start, query = url.split("?")
        others = [
            it for it in query.split("&") if not it.startswith(("image", "x-image", "x-oss-p"))
        ]
        assert fetch("GET", f"{start}?{'&'.join(others)}").status == 403
        larger = query.replace("w_100", "w_200").replace("100x", "200x")
        assert fetch("GET", f"{start}?{larger}").status == 403
    assert fetch("GET", f"{url}&imageMogr2/thumbnail/200x").code == "NotTranslatable"


@pytest.mark.parametrize("dialect", ["cos", "obs", "ks3", "oss"])
def test_thumbor_can_read_from_a_store_of_each_dialect(launch, thumbor, bucket, dialect):
    gateway = launch.chain(dialect, extra=images(thumbor))
    caller = "obs" if dialect == "oss" else "oss"
    gateway.send(caller, "PUT", bucket, "图 a.jpg", body=picture())
    url = list(presigned(gateway, bucket, "图 a.jpg"))[2 if caller == "obs" else 0]
    assert decoded(fetch("GET", url)).size == (100, 50)


def test_the_next_request_sees_a_revocation_and_an_overwrite(gateway, spy, ceph, put, bucket):
    put("a", picture())
    first = get(gateway, "oss", bucket, "a", SMALL)
    known = {"If-None-Match": first.headers["ETag"]}
    put("a", picture((200, 200)))
    assert decoded(get(gateway, "oss", bucket, "a", SMALL, headers=known)).size == (100, 100)

    spy.reset()
    ceph.main.put_object_acl(Bucket=bucket, Key="a", ACL="private")
    for method in ("GET", "HEAD"):
        assert get(gateway, "oss", bucket, "a", SMALL, method=method, headers=known).status == 403
    by_other = gateway.oss(bucket, "alt").sign_url("GET", "a", 60, params={"x-oss-process": SMALL})
    assert fetch("GET", by_other).code == "AccessDenied"
    assert fetch("GET", next(presigned(gateway, bucket, "missing"))).code == "NoSuchKey"
    assert spy.calls == []


@pytest.mark.parametrize("change", ["overwrite", "revoke"])
def test_a_change_just_before_thumbor_reads(gateway, spy, put, bucket, change):
    put("a", picture())
    pause = Pause(spy, lambda call: True)
    with ThreadPoolExecutor() as pool:
        during = pool.submit(get, gateway, "oss", bucket, "a", SMALL)
        pause.wait()
        put("a", picture((200, 200)), ACL="private" if change == "revoke" else "public-read")
        pause.resume()
    during, after = during.result(), get(gateway, "oss", bucket, "a", SMALL)
    assert during.status == after.status == (403 if change == "revoke" else 200)
    assert during.headers["ETag"] == after.headers["ETag"]
    assert change == "revoke" or during.body == after.body


def test_thumbor_gets_a_short_link_to_one_object_that_nobody_is_shown(gateway, spy, put, bucket):
    put("a", picture(), ACL="private")
    put("b", picture(), ACL="private")
    url = next(presigned(gateway, bucket, "a"))
    replies = [fetch("GET", url)]
    source = source_of(spy.calls[0])
    query = parse_qs(urlsplit(source).query)
    assert query["X-Amz-Expires"] == ["60"]
    assert fetch("GET", source.replace("/a?", "/b?")).status == 403
    assert fetch("DELETE", source).status == 403

    for status in (200, 302, 400, 404, 500):
        spy.before = lambda call, status=status: spy.reply(
            status, source.encode(), {"Location": source}
        )
        replies.append(fetch("GET", url))
        assert (replies[-1].status, "thumbor" in replies[-1].message) == (502, True)
    shown = gateway.log + "".join(f"{reply.headers}{reply.body}" for reply in replies)
    assert "X-Amz-" not in shown and query["X-Amz-Signature"][0] not in shown


def test_the_reply_has_the_originals_caching(gateway, spy, put, bucket):
    put("a", picture(), CacheControl="private, max-age=5")
    put("plain", picture())
    original = get(gateway, "oss", bucket, "a")
    reply = get(gateway, "oss", bucket, "a", SMALL, headers={"Range": "bytes=0-9"})
    assert decoded(reply).width == 100
    for name in ("Cache-Control", "Last-Modified"):
        assert reply.headers[name] == original.headers[name]
    plain = get(gateway, "oss", bucket, "plain", SMALL).headers
    assert (plain["Cache-Control"], plain["Expires"]) == (None, None)
    other = get(gateway, "oss", bucket, "a", "image/resize,w_99")
    assert len({it.headers["ETag"] for it in (original, reply, other)}) == 3

    head = get(gateway, "oss", bucket, "a", SMALL, method="HEAD")
    for name in ("ETag", "Content-Length", "Content-Type", "Cache-Control"):
        assert head.headers[name] == reply.headers[name]

    spy.reset()
    etag, date = reply.headers["ETag"], reply.headers["Last-Modified"]
    for name, value, status in [
        ("If-None-Match", f'"x", W/{etag}', 304),
        ("If-Modified-Since", date, 304),
        ("If-Match", original.headers["ETag"], 412),
    ]:
        assert get(gateway, "oss", bucket, "a", SMALL, headers={name: value}).status == status
    assert spy.calls == []
    stale = {"If-None-Match": original.headers["ETag"], "If-Modified-Since": date}
    assert get(gateway, "oss", bucket, "a", SMALL, headers=stale).status == 200


def test_an_old_version(gateway, ceph, put, bucket):
    ceph.main.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    version = put("a", picture())["VersionId"]
    put("a", picture((200, 200)))
    query = {"x-oss-process": SMALL, "versionId": version}
    url = gateway.oss(bucket).sign_url("GET", "a", 60, params=query)
    assert decoded(fetch("GET", url)).size == (100, 50)


def test_an_object_that_has_not_moved_yet(launch, thumbor, second_ceph, bucket):
    second_ceph.main.create_bucket(Bucket=bucket)
    second_ceph.main.put_object(Bucket=bucket, Key="a", Body=picture())
    routes, stores = [route("oss", fallback="old")], {"old": second_ceph}
    gateway = launch.gateway(routes=routes, stores=stores, extra=images(thumbor))
    assert decoded(fetch("GET", next(presigned(gateway, bucket, "a")))).size == (100, 50)
    second_ceph.purge(bucket)


def png_that_claims(width, height):
    data = picture(kind="PNG")
    header = b"IHDR" + struct.pack(">II", width, height) + data[24:29]
    return data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]


def test_the_vendors_limits_hold_before_thumbor_is_called(gateway, spy, put, bucket):
    for body, code in [
        (b"plain text", "BadRequest"),
        (b"", "BadRequest"),
        (b'<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>', "BadRequest"),
        (picture()[:100], "BadRequest"),
        (picture() + bytes(20 << 20), "ImageTooLarge"),
        (png_that_claims(30_001, 10), "ImageTooLarge"),
        (png_that_claims(20_000, 20_000), "ImageTooLarge"),
    ]:
        put("a", body)
        reply = get(gateway, "oss", bucket, "a", SMALL)
        assert (reply.status, reply.code) == (400, code)
    put("a", b"")
    assert get(gateway, "cos", bucket, "a", "imageView2/2/w/9").code == "InvalidImageFormat"
    assert spy.calls == []
    put("a", picture(kind="PNG")[:29] + b"not the rest of it")
    assert get(gateway, "oss", bucket, "a", SMALL).code == "BadRequest"


def test_named_styles(launch, thumbor, ceph, put, bucket):
    styles = f"""
        [[buckets]]
        cloud = "oss"
        name = "{bucket}"
        styles = {{ small = "{SMALL}/format,webp", marked = "image/watermark,text_SGk" }}
        style_separator = "!"
        [[buckets]]
        cloud = "cos"
        name = "{bucket}"
        styles = {{ small = "imageView2/2/w/50" }}
        style_separator = ["!", "/"]
    """
    gateway = launch.gateway(extra=images(thumbor) + styles)
    put("a", picture())
    put("private", picture(), ACL="private")
    put("a!other", b"an object")
    for url in (
        link(gateway, "oss", bucket, "a", "style/small"),
        link(gateway, "oss", bucket, "a!small"),
        gateway.oss(bucket).sign_url("GET", "private!small", 60),
    ):
        image = decoded(fetch("GET", url))
        assert (image.format, image.width) == ("WEBP", 100)
    assert decoded(get(gateway, "cos", bucket, "a/small")).width == 50
    assert get(gateway, "oss", bucket, "private!small").status == 403
    assert get(gateway, "oss", bucket, "a!other").body == b"an object"
    assert "watermark" in get(gateway, "oss", bucket, "a!marked").message
    missing = get(gateway, "oss", bucket, "a", "style/none")
    assert (missing.status, missing.code) == (404, "NoSuchStyle")
    gateway.oss(bucket).delete_object("a!small")
    assert ceph.read(bucket, "a") == picture()
    assert "marked" in gateway.run("check").stdout

    gateway.config_path.write_text(gateway.config_path.read_text().replace("w_100", "w_wide"))
    assert 'the style "small"' in gateway.run("check").stderr


def test_the_styles_that_plan_prints_are_served(migration, launch, thumbor, ceph):
    m = migration("oss")
    styles = {"small": SMALL, "it's marked": "image/watermark,text_SGk", "odd": "image/resize"}
    listed = "".join(
        f"<Style><Name>{name}</Name><Content>{text}</Content></Style>"
        for name, text in styles.items()
    )
    answer = m.source_calls.reply(200, f"<StyleList>{listed}</StyleList>".encode())
    m.source_calls.before = lambda call: answer if "style" in call.query else None
    lines = [line.strip() for line in m.run("plan").stdout.splitlines()]
    assert "watermark" in " ".join(lines) and '"odd"' in " ".join(lines)
    entry = "\n".join(lines[lines.index("[[buckets]]") :][:4]).replace('"old"', '"oss"')

    ceph.main.put_object(Bucket=m.bucket, Key="a", Body=picture(), ACL="public-read")
    gateway = launch.gateway(extra=images(thumbor) + entry)
    assert decoded(get(gateway, "oss", m.bucket, "a", "style/small")).width == 100


def test_a_buckets_deny_holds_for_its_styles(launch, spy, put, bucket):
    statement = {"Effect": "Deny", "Principal": ["*"], "Action": ["oss:GetObject"]}
    statement["Resource"] = [f"acs:oss:*:*:{bucket}/*.jpg"]
    entry = {"cloud": "oss", "name": bucket, "styles": {"small": SMALL}, "style_separator": "!"}
    entry["policy"] = json.dumps({"Version": "1", "Statement": [statement]})
    gateway = launch.gateway(extra=images(spy), edit=lambda it: it.update(buckets=[entry]))
    put("a.jpg", picture())
    assert get(gateway, "oss", bucket, "a.jpg!small").status == 403
    assert get(gateway, "oss", bucket, "a.jpg", SMALL).status == 403
    assert spy.calls == []


def test_nothing_changes_without_thumbor_or_within_one_dialect(launch, spy, put, bucket):
    put("a", picture())
    assert get(launch.gateway(), "oss", bucket, "a", SMALL).code == "NotTranslatable"
    native = launch.chain("oss", record=True, extra=images(spy))
    get(native, "oss", bucket, "a", SMALL)
    assert [call.query for call in native.recorder.calls] == [{"x-oss-process": SMALL}]
    assert spy.calls == []


def test_a_mirrors_old_store_processes_its_own_images(launch, spy, redis, second_ceph, bucket):
    old = launch.recorder(launch.store("oss", second_ceph))
    routes, marked = [route("oss", moving_from="old")], "image/watermark,text_SGk"
    gateway = launch.gateway(routes=routes, stores={"old": old}, extra=images(spy) + redis.config)
    old.before = lambda call: old.reply(200, b"marked") if "x-oss-process" in call.query else None
    second_ceph.main.create_bucket(Bucket=bucket)
    assert get(gateway, "oss", bucket, "a", marked).body == b"marked"
    assert {"x-oss-process": marked} in [call.query for call in old.calls] and spy.calls == []
    second_ceph.purge(bucket)


def test_only_these_requests_fail_when_thumbor_is_down(launch, put, bucket):
    gateway = launch.gateway(extra=images(SimpleNamespace(url=f"http://{LOOPBACK}:{free_port()}")))
    put("a", picture())
    reply = get(gateway, "oss", bucket, "a", SMALL)
    assert (reply.status, "cannot connect to thumbor" in reply.message) == (502, True)
    assert get(gateway, "oss", bucket, "a").body == picture()
    probed = gateway.run("check", "--probe")
    assert (probed.returncode, "cannot connect to thumbor" in probed.stdout) == (1, True)


def test_calls_in_flight_are_capped_and_a_slow_thumbor_is_named(launch, spy, put, bucket):
    put("a", picture())
    release = threading.Event()
    spy.before = lambda call: release.wait(60) and None
    capped = launch.gateway(extra=images(spy, more='concurrency = 2\ntimeout = "60s"'))
    with ThreadPoolExecutor(6) as pool:
        replies = [pool.submit(get, capped, "oss", bucket, "a", SMALL) for _ in range(6)]
        wait_until(lambda: len(spy.calls) == 2)
        assert get(capped, "oss", bucket, "a").status == 200

        hasty = launch.gateway(extra=images(spy, more='timeout = "1s"'))
        late = get(hasty, "oss", bucket, "a", SMALL)
        assert (late.status, "thumbor" in late.message, len(spy.calls)) == (504, True, 3)
        release.set()
    assert [reply.result().status for reply in replies] == [200] * 6


def test_a_thumbor_with_other_settings_is_found_out(launch, thumbor, tmp_path, put, bucket):
    put("a", picture())
    put("gif", picture(kind="GIF"))
    assert launch.gateway(extra=images(thumbor)).run("check", "--probe").returncode == 0
    wrong_key = launch.gateway(extra=images(thumbor, key="another"))
    assert "SECURITY_KEY" in wrong_key.run("check", "--probe").stdout
    reply = get(wrong_key, "oss", bucket, "a", SMALL)
    assert (reply.status, "SECURITY_KEY" in reply.message) == (502, True)

    settings = {"ALLOW_UNSAFE_URL": True, "RESPECT_ORIENTATION": True, "MAX_WIDTH": 50}
    with Thumbor(tmp_path, USE_GIFSICLE_ENGINE=False, **settings) as other:
        gateway = launch.gateway(extra=images(other))
        probed = gateway.run("check", "--probe").stdout
        assert "ALLOW_UNSAFE_URL" in probed and "RESPECT_ORIENTATION" in probed
        assert get(gateway, "oss", bucket, "a", SMALL).status == 502
        as_webp = get(gateway, "oss", bucket, "gif", "image/resize,w_20/format,webp")
        assert "USE_GIFSICLE_ENGINE" in as_webp.message
