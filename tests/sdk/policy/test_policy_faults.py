"""A change that takes several calls, with each of those calls failing in turn."""

import itertools
import re

import pytest

from harness import CLOUDS

pytestmark = pytest.mark.slow

ALT, THIRD = (f'id="{CLOUDS["cos"].identity(name).id}"' for name in ("alt", "third"))
PUBLIC, PRIVATE, DEFAULT = ({"x-cos-acl": name} for name in ("public-read", "private", "default"))


def set_acl(key, headers):
    return lambda gw, bucket: (
        lambda: gw.send("cos", "PUT", bucket, key, query={"acl": ""}, headers=headers)
    )


def upload(key, headers):
    return lambda gw, bucket: lambda: gw.send("cos", "PUT", bucket, key, headers=headers, body=b"x")


def copy(source, key, headers):
    def start(gw, bucket):
        origin = {"x-cos-copy-source": f"{bucket}.{gw.host('cos')}/{source}"}
        return lambda: gw.send("cos", "PUT", bucket, key, headers=headers | origin)

    return start


def complete(key, headers):
    def start(gw, bucket):
        begun = gw.send("cos", "POST", bucket, key, query={"uploads": ""}, headers=headers)
        query = {"uploadId": re.search(r"<UploadId>(.*)</UploadId>", begun.body.decode())[1]}
        part = gw.send("cos", "PUT", bucket, key, query=query | {"partNumber": "1"}, body=b"x")
        body = (
            "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber>"
            f"<ETag>{part.headers['ETag']}</ETag></Part></CompleteMultipartUpload>"
        )
        return lambda: gw.send("cos", "POST", bucket, key, query=query, body=body.encode())

    return start


# The bucket's ACL before, and the change. Only "open" inherits, and alt reads "shared".
CHANGES = {
    "open the bucket": (PRIVATE, set_acl("", PUBLIC)),
    "close the bucket": (PUBLIC, set_acl("", PRIVATE)),
    "swap its grantees": (
        {"x-cos-grant-read": ALT},
        set_acl("", {"x-cos-grant-read": THIRD, "x-cos-grant-write": ALT}),
    ),
    "leave the bucket's ACL": (
        {"x-cos-grant-read": THIRD},
        set_acl("open", {"x-cos-grant-read": ALT}),
    ),
    "rejoin it": ({"x-cos-grant-read": THIRD}, set_acl("shared", DEFAULT)),
    "upload with grants": (PUBLIC, upload("secret", {"x-cos-grant-read": THIRD})),
    "copy in private": (PUBLIC, copy("open", "secret", PRIVATE)),
    "copy into the open": ({"x-cos-grant-read": THIRD}, copy("shared", "secret", {})),
    "complete in private": (PUBLIC, complete("open", PRIVATE)),
    "complete in the open": (PUBLIC, complete("secret", {})),
}


def access(ceph, bucket):
    """Every (party, what) that Ceph allows, on whatever keys there are."""
    found = {(party, "list") for party in ceph.listers(bucket)}
    found |= {(party, "write") for party in ceph.writers(bucket)}
    found |= {(party, key) for key in ceph.keys(bucket) for party in ceph.readers(bucket, key)}
    return {(party, what) for party, what in found if party != "main"}


@pytest.fixture(scope="module", params=["acl-and-policy", "policy"])
def gw(request, module_launch):
    recorder = module_launch.recorder()
    gateway = module_launch.gateway(recorder, enforce_with=request.param)
    gateway.recorder = recorder
    return gateway


@pytest.mark.parametrize("name", CHANGES)
def test_a_failure_at_any_step_is_safe_reported_and_mended_by_a_retry(gw, ceph, new_name, name):
    before, change = CHANGES[name]
    recorder = gw.recorder

    def is_step(call):
        """Only a slow call reads the versioning, to choose how to keep its connection alive."""
        return "versioning" not in call.query

    def set_up():
        recorder.reset()
        bucket = new_name()
        ceph.main.create_bucket(Bucket=bucket)
        for step in [
            upload("open", {}),
            upload("secret", PRIVATE),
            upload("shared", {"x-cos-grant-read": ALT}),
            set_acl("", before),
        ]:
            assert step(gw, bucket)().status == 200
        send = change(gw, bucket)
        recorder.reset()
        return bucket, send

    bucket, send = set_up()
    old, between = access(ceph, bucket), []
    recorder.after = lambda call: call.writes and between.append(access(ceph, bucket))
    assert send().status == 200
    new, steps = access(ceph, bucket), list(filter(is_step, recorder.calls))
    assert new != old or "private" in name
    assert all(state <= old or state <= new for state in between)

    for (number, step), applied in itertools.product(enumerate(steps, 1), [False, True]):
        if applied and not step.writes:
            continue
        bucket, send = set_up()
        recorder.fail(number, applied=applied, when=is_step)
        reply = send()
        state = access(ceph, bucket)
        assert state <= old or state <= new, step
        if reply.status == 200:
            # Tidying up may fail, and the gateway itself repeats what follows a completion.
            # A finished copy is only looked at to name its version.
            names_version = name.startswith("copy") and step is steps[-1] and step.method == "HEAD"
            assert "/.aclbridge/" in step.path or name.startswith("complete") or names_version, step
            assert state == new, step
            continue

        recorder.reset()
        assert send().status == 200, step
        assert access(ceph, bucket) == new, step


@pytest.mark.parametrize("way", ["tagging", "HEAD"])
def test_an_acl_that_keeps_failing_to_follow_leaves_the_object_closed(gw, ceph, bucket, way):
    gw.recorder.reset()
    assert set_acl("", PUBLIC)(gw, bucket)().status == 200
    send = complete("key", {})(gw, bucket)
    failure = gw.recorder.error(503, "SlowDown")
    gw.recorder.before = lambda call: failure if way in (call.method, *call.query) else None
    reply = send()
    assert reply.status == 503 and "its ACL could not be set" in reply.message
    assert ceph.readers(bucket, "key") == {"main"}

    gw.recorder.reset()
    assert send().status == 200
    assert "anonymous" in ceph.readers(bucket, "key")


@pytest.mark.parametrize("step", [{}, {"policy": ""}])
def test_a_bucket_whose_acl_cannot_follow_is_not_left_behind(gw, ceph, new_name, step):
    name = new_name()
    gw.recorder.reset()
    gw.recorder.fail(when=lambda call: call.writes and call.query == step, applied=True)
    assert gw.send("cos", "PUT", name, headers=PUBLIC).status == 500
    assert not ceph.has_bucket(name)

    assert gw.send("cos", "PUT", name, headers=PUBLIC).status == 200
    assert "anonymous" in ceph.listers(name)
