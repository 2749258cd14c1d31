"""`selftest` on a real Ceph, and on a Ceph that a proxy makes late, wrong or broken."""

import json
import os
import signal
import subprocess
import threading
import time

import pytest

from harness import CLOUDS, DIALECTS, route, stored_name
from harness.gateway import binary
from harness.stand_in import sign_again

pytestmark = pytest.mark.slow

OPTIONS = ["--to=ceph", "--account=main"]


def selftest(gateway, *options, cloud="cos"):
    ran = gateway.run("selftest", f"--from={cloud}", *OPTIONS, "--json", *options)
    assert "briefly makes it and its test objects public" in ran.stderr, ran.stderr
    return ran.returncode, json.loads(ran.stdout)


def outcomes(report):
    return {step["name"]: step["outcome"] for step in report["steps"]}


def one_store(launch, store=None, cloud="cos", **options):
    return launch.gateway(store, callers=[cloud], **options)


MODES = ["acl", "acl-and-policy", "policy"]

# COS in every mode, and each other dialect in one. ACLBRIDGE_SELFTEST_ALL=1 runs every pair.
PAIRS = [
    (cloud, mode)
    for index, cloud in enumerate(DIALECTS)
    for mode in MODES
    if cloud == "cos" or mode == MODES[index % 3] or os.environ.get("ACLBRIDGE_SELFTEST_ALL")
]


@pytest.mark.parametrize(("cloud", "enforce_with"), PAIRS)
def test_it_passes_on_ceph(launch, ceph, cloud, enforce_with):
    gateway = one_store(launch, cloud=cloud, enforce_with=enforce_with)
    status, report = selftest(gateway, "--partner=alt", cloud=cloud)
    assert (report["differences"], report["error"], status) == ([], None, 0)
    found = outcomes(report)
    assert found['multipart upload of "new.txt" as private'] == "done"
    assert found['create-only upload of "plain.txt", which exists'] == "done"
    assert found['upload of "/leading-slash"'] == "done"
    if enforce_with != "acl":
        assert found["make the bucket public-read"] == "done"
    assert not ceph.has_bucket(report["bucket"])


def test_reported_losses_are_no_difference(launch):
    status, report = selftest(one_store(launch, on_loss="narrow"), "--partner=alt")
    assert (status, outcomes(report)["make the bucket public-read"]) == (0, "narrowed")


@pytest.mark.parametrize("dialect", ["cos", "obs", "oss"])
def test_it_asks_a_store_of_another_dialect_its_own_questions(launch, ceph, dialect):
    gateway = launch.chain(dialect, callers=["obs"])
    options = ["--from=obs", f"--to={dialect}-store", "--account=main", "--partner=alt", "--json"]
    report = json.loads(gateway.run("selftest", *options).stdout)
    assert (report["differences"], report["error"], report["cleanup_error"]) == ([], None, None)
    assert {"yes", "no"} & {question["answer"] for question in report["questions"]}
    assert not ceph.has_bucket(report["bucket"])


def test_it_touches_only_its_bucket_and_prints_no_secret(launch, recorder, ceph, new_name):
    name = new_name()
    routes = [route("cos", fallback="old")]
    old = launch.recorder()
    gateway = one_store(launch, recorder, routes=routes, stores={"old": old}, renaming=True)
    ran = gateway.run("selftest", "--from=cos", *OPTIONS, f"--bucket={name}")
    assert ran.returncode == 0, ran.stdout
    assert ran.stdout.startswith(f"This test creates the bucket {stored_name(name)} on ceph")
    assert "not tried  grant the partner READ on the bucket" in ran.stdout
    assert "- Does a bucket's public-read open a private object? no" in ran.stdout
    assert {call.path.split("/")[1] for call in recorder.calls} == {stored_name(name)}
    assert old.calls == []
    for holder in (ceph, CLOUDS["cos"]):
        keys = holder.identity("main")
        assert keys.secret_key not in ran.stdout and keys.access_key not in ran.stdout


def test_wrong_usage_exits_2_and_leaves_an_existing_bucket_alone(launch, ceph, bucket, new_name):
    ceph.main.put_object(Bucket=bucket, Key="k", Body=b"mine")
    others = new_name()
    ceph.alt.create_bucket(Bucket=others)
    gateway = one_store(launch)
    for options, words in [
        (["--from=cos", *OPTIONS, f"--bucket={bucket}"], "exists on ceph"),
        (["--from=cos", *OPTIONS, f"--bucket={others}"], "exists on ceph"),
        (["--from=cos", *OPTIONS, "--partner=main"], "another account"),
        (["--from=cos", *OPTIONS, "--partner=nobody"], "no account `nobody`"),
        (["--from=coz", *OPTIONS], "did you mean `cos`"),
        (["--from=ceph", "--to=cos", "--account=main"], "no `endpoint`"),
    ]:
        ran = gateway.run("selftest", *options)
        assert (ran.returncode, words in ran.stderr) == (2, True), ran.stderr
    assert ceph.read(bucket, "k") == b"mine"
    ceph.alt.delete_bucket(Bucket=others)


def is_anonymous(call):
    return "Authorization" not in call.headers


def test_it_waits_for_a_store_that_applies_changes_late(launch, recorder, ceph):
    """Anonymous reads are answered as they were before the last change of a bucket's ACL."""
    earlier, stale_until = {}, [0]

    def lag(call):
        if "acl" in call.query and call.writes and call.path.count("/") == 1:
            stale_until[0] = time.monotonic() + 0.3
        elif is_anonymous(call) and call.query.get("max-keys"):
            if time.monotonic() < stale_until[0]:
                call.reply = earlier[call.path]
            earlier[call.path] = call.reply

    recorder.after = lag
    status, report = selftest(one_store(launch, recorder, cloud="ks3"), cloud="ks3")
    assert (status, report["differences"]) == (0, [])


def test_a_store_that_ignores_a_revocation_or_a_condition_fails(launch, recorder, ceph):
    def spoil(call):
        if "acl" in call.query and call.writes and call.path.endswith("/changed.txt"):
            if b"AllUsers" not in call.body and "public" not in call.headers.get("x-amz-acl", ""):
                return recorder.reply(200)
        if "If-None-Match" in call.headers:
            call.headers.replace_header("If-None-Match", '"none"')
            sign_again(call, ceph.identity("main"))
        return None

    recorder.before = spoil
    gateway = one_store(launch, recorder)
    status, report = selftest(gateway, "--wait=0")
    assert (status, report["result"]) == (1, "failed")
    assert report["differences"][0] == {
        "step": 'make "changed.txt" private',
        "kind": "wider",
        "who": "anyone",
        "action": "read",
        "key": "changed.txt",
        "expected": "denied",
        "observed": "allowed",
    }
    assert report["differences"][-1]["observed"] == "accepted"
    assert report["fixes"] and not ceph.has_bucket(report["bucket"])


def test_a_partner_whose_key_is_rejected_does_not_count_as_denied(launch, ceph):
    def spoil(config):
        config["accounts"]["alt"]["ceph"]["secret_key"] = "not-the-secret"

    status, report = selftest(one_store(launch, edit=spoil), "--partner=alt")
    assert (status, "could not be asked as alt" in report["error"]) == (1, True)
    assert not ceph.has_bucket(report["bucket"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_test_cleans_up(launch, recorder, ceph, new_name, number):
    gateway, name = one_store(launch, recorder, enforce_with="acl-and-policy"), new_name()
    reached, signalled = threading.Event(), threading.Event()

    def stop_in_an_upload(call):
        if "/data/" in call.path and not reached.is_set():
            reached.set()
            signalled.wait(60)

    recorder.after = stop_in_an_upload
    command = [binary(), "selftest", "--config", gateway.config_path, "--from=cos", *OPTIONS]
    with subprocess.Popen([*command, f"--bucket={name}"], stdout=subprocess.PIPE) as process:
        assert reached.wait(60)
        process.send_signal(number)
        signalled.set()
        printed = process.communicate(timeout=60)[0]
    assert (process.returncode, b"Interrupted" in printed) == (1, True)
    assert not ceph.has_bucket(name)
