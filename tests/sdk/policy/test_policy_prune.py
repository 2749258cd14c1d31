"""`aclbridge policy prune`, and uploads that find their statement already in the policy."""

import json

import pytest

from harness import OWNER_ONLY
from harness.cos_calls import PRIVATE, PUBLIC, CosCalls, Pause, in_background, ok, read_by

WITH_ALT = OWNER_ONLY | {"alt"}


@pytest.fixture
def cos(launch, redis, bucket):
    return CosCalls(launch.gateway(enforce_with="policy", extra=redis.config), bucket)


@pytest.fixture
def recorded(launch, recorder, redis, bucket):
    return CosCalls(launch.gateway(recorder, enforce_with="policy", extra=redis.config), bucket)


def run_prune(cos, *flags):
    return cos.gateway.run("policy", "prune", "--account", "main", "--bucket", cos.bucket, *flags)


def prune(cos, *flags):
    result = run_prune(cos, "--json", *flags)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def policy(ceph, bucket):
    return json.loads(ceph.main.get_bucket_policy(Bucket=bucket)["Policy"])


def test_an_upload_whose_grant_is_in_the_policy_neither_reads_it_nor_waits(
    cos, recorded, recorder, ceph
):
    ok(cos.upload("first", read_by("alt")))
    # A replica that reaches the store by another endpoint looks for itself, once.
    ok(recorded.upload("second", read_by("alt")))
    pause = Pause(recorder, lambda call: "policy" in call.query)
    holder = in_background(lambda: recorded.set_acl("", PRIVATE))
    pause.wait()

    recorder.calls.clear()
    ok(recorded.upload("third", read_by("alt")))
    assert [(call.method, call.query) for call in recorder.calls] == [("PUT", {})]
    pause.resume()
    ok(holder.result(60))
    assert ceph.readers(cos.bucket, "third") == WITH_ALT


def test_a_bucket_that_is_made_anew_gets_its_statements_again(cos, ceph):
    ok(cos.upload("key", read_by("alt")))
    ok(cos.send("DELETE", "key"))
    ok(cos.send("DELETE", ""))
    ok(cos.send("PUT", ""))
    ok(cos.upload("key", read_by("alt")))
    assert ceph.readers(cos.bucket, "key") == WITH_ALT


def test_a_full_policy_gets_room_and_loses_nothing_in_use(cos, ceph):
    theirs = {"Sid": "Audit", "Effect": "Allow", "Action": "s3:ListBucket"}
    theirs |= {"Principal": {"AWS": ["arn:aws:iam:::user/x"]}, "Resource": "arn:aws:s3:::*"}
    document = {"Version": "2012-10-17", "Statement": [theirs]}
    ceph.main.put_bucket_policy(Bucket=cos.bucket, Policy=json.dumps(document))
    ok(cos.set_acl("", PUBLIC))
    ok(cos.upload("inherits"))
    ok(cos.upload(" 名 +%41 ", read_by("alt")))
    count = 0
    while (refusal := cos.upload("key", read_by(f"user{count}"))).status == 200:
        count += 1
    assert count > 40 and "policy prune" in refusal.message

    full = policy(ceph, cos.bucket)
    assert f"Would remove {count - 1} unused" in run_prune(cos, "--dry-run").stdout
    assert policy(ceph, cos.bucket) == full
    report = prune(cos)
    assert (len(report["unused"]), report["in_use"]) == (count - 1, 2)
    assert report["bytes_after"] < 2000 < 20000 < report["bytes_before"]
    assert prune(cos)["unused"] == []

    assert theirs in policy(ceph, cos.bucket)["Statement"]
    assert ceph.readers(cos.bucket, " 名 +%41 ") == WITH_ALT
    assert "anonymous" in ceph.readers(cos.bucket, "inherits")
    ok(cos.upload("key", read_by("third")))
    assert ceph.readers(cos.bucket, "key") == {"main", "third"}


def test_an_old_version_on_a_later_page_keeps_its_statement(recorded, recorder, ceph):
    cos, enabled = recorded, {"Status": "Enabled"}
    ceph.main.put_bucket_versioning(Bucket=cos.bucket, VersioningConfiguration=enabled)
    version = ok(cos.upload("key", read_by("alt"))).headers["x-cos-version-id"]
    ok(cos.upload("key", PRIVATE))
    ok(cos.send("DELETE", "key"))

    def first_page(call):
        if "versions" in call.query and "key-marker" not in call.query:
            page = "<IsTruncated>true</IsTruncated><NextKeyMarker>a</NextKeyMarker>"
            return recorder.reply(200, f"<ListVersionsResult>{page}</ListVersionsResult>".encode())
        return None

    recorder.before = first_page
    assert prune(cos)["unused"] == []
    assert ceph.readers(cos.bucket, "key", VersionId=version) == WITH_ALT


def lists(call):
    return "versions" in call.query


WRITES = {
    "upload": lambda cos: cos.upload("new", read_by("alt")),
    "acl": lambda cos: cos.set_acl("new", read_by("alt")),
    "copy": lambda cos: cos.copy("key", "new", read_by("alt")),
    "multipart": lambda cos: cos.multipart("new", read_by("alt"))(),
}


@pytest.mark.parametrize("write", WRITES)
def test_a_write_behind_the_scan_keeps_its_statement(recorded, recorder, ceph, write):
    for key, acl in [("key", read_by("alt")), ("key", PRIVATE), ("new", PRIVATE)]:
        ok(recorded.upload(key, acl))
    pause = Pause(recorder, lambda call: call.path.endswith("/new"), after=True)
    pruning = in_background(lambda: prune(recorded))
    pause.wait()
    ok(WRITES[write](recorded))
    pause.resume()
    assert pruning.result(60)["unused"] == []
    assert ceph.readers(recorded.bucket, "new") == WITH_ALT


def test_an_upload_that_spans_a_whole_prune_gets_its_statement_back(recorded, recorder, ceph):
    ok(recorded.upload("key", read_by("alt")))
    ok(recorded.send("DELETE", "key"))
    pause = Pause(recorder, lambda call: call.path.endswith("/new"))
    upload = in_background(lambda: recorded.upload("new", read_by("alt")))
    pause.wait()
    assert len(prune(recorded)["unused"]) == 1
    pause.resume()
    ok(upload.result(60))
    assert ceph.readers(recorded.bucket, "new") == WITH_ALT


def test_a_revocation_during_a_prune_stays(cos, recorded, recorder, ceph):
    ok(cos.set_acl("", PUBLIC))
    ok(cos.upload("key", read_by("alt")))
    ok(cos.upload("key"))
    pause = Pause(recorder, lists)
    pruning = in_background(lambda: prune(recorded))
    pause.wait()
    ok(cos.set_acl("", PRIVATE))
    pause.resume()
    assert len(pruning.result(60)["unused"]) == 1
    assert ceph.readers(cos.bucket, "key") == OWNER_ONLY


def test_an_object_that_cannot_be_read_stops_the_prune(recorded, recorder, ceph):
    ok(recorded.upload("key", read_by("alt")))
    recorder.fail(status=403, code="AccessDenied", when=lambda call: "tagging" in call.query)
    result = run_prune(recorded)
    assert result.returncode == 1 and '"key"' in result.stderr
    assert ceph.readers(recorded.bucket, "key") == WITH_ALT


def test_without_redis_the_gateway_must_be_stopped(launch, bucket):
    cos = CosCalls(launch.gateway(enforce_with="policy"), bucket)
    ok(cos.upload("key", read_by("alt")))
    ok(cos.send("DELETE", "key"))
    refused = run_prune(cos)
    assert refused.returncode == 2 and "--gateway-stopped" in refused.stderr
    assert len(prune(cos, "--dry-run")["unused"]) == 1
    cos.gateway.close()
    assert prune(cos, "--gateway-stopped")["bytes_after"] == 0
