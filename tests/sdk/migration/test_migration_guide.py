"""Runs the commands in the two guides to a move, while an application reads and writes."""

import itertools
import os
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest

from harness import CLOUDS, EVERYONE, OWNER_ONLY, fetch, refusal, route, sdks, wait_until
from harness.gateway import ROOT, binary
from harness.migration import access, as_accounts, rclone_environment, swap_old_users

pytestmark = pytest.mark.slow

GUIDE = (ROOT / "docs" / "guides" / "migrate-by-copy.md").read_text()
STEPS = re.findall(r"```sh\n(.*?)```", GUIDE, re.DOTALL)
JOB, PLAN, CREATE, COPY, VERIFY, ROLLBACK, OTHER_TOOL, UNDO = STEPS[:8]
OLD, NEW = "photos-1250000000", "photos"


class Application:
    """Uses its SDK as it always has, and remembers what each object should hold."""

    def __init__(self, client):
        self.client, self.bodies, self.rounds = client, {}, 0

    def put(self, key, body, **acl):
        self.client.put_object(Bucket=OLD, Key=key, Body=body, **acl)
        self.bodies[key] = body

    def read(self, key):
        body = self.client.get_object(Bucket=OLD, Key=key)["Body"]
        return (body.get_raw_stream() if hasattr(body, "get_raw_stream") else body).read()

    def check(self):
        listed = self.client.list_objects(Bucket=OLD)["Contents"]
        assert [entry["Key"] for entry in listed] == sorted(self.bodies)
        assert {key: self.read(key) for key in self.bodies} == self.bodies

    @contextmanager
    def running(self, probe):
        """Works in the background, and yields a function that waits for one more whole round."""
        stop = threading.Event()

        def work():
            for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
                self.put(f"live/{number % 3}", b"round %d" % number, ACL="private")
                self.put("busy", b"round %d" % number, ACL="private")
                self.check()
                probe()
                self.rounds += 1

        def wait():
            goal = self.rounds + 2
            while self.rounds < goal and not working.done():
                time.sleep(0.01)

        with ThreadPoolExecutor(1) as pool:
            working = pool.submit(work)
            try:
                yield wait
            finally:
                stop.set()
                working.result()


@pytest.fixture
def buckets(ceph, second_ceph):
    second_ceph.main.create_bucket(Bucket=OLD)
    yield
    second_ceph.purge(OLD)
    ceph.purge(NEW)


def setting(launch, ceph, second_ceph, dialect, redis=None):
    """The application on the old store, the gateway, and a function that runs a step."""
    is_cos = dialect == "cos"
    store = launch.store("cos", second_ceph) if is_cos else second_ceph

    def connect(host):
        if is_cos:
            return sdks.cos_client(host, store.identity("main"), CLOUDS["cos"].region)
        return sdks.boto3_client(f"http://{host}", store.identity("main"))

    application = Application(
        connect(store.host("cos-store") if is_cos else f"127.0.0.1:{store.port}")
    )
    application.client.put_bucket_acl(Bucket=OLD, ACL="public-read")
    application.put("plain", b"plain")
    application.put("secret", b"secret", ACL="private")
    grants = {"GrantFullControl": "main", "GrantRead": "alt"}
    application.put(
        "shared",
        b"shared",
        **{name: f'id="{store.identity(user).id}"' for name, user in grants.items()},
    )
    for key in ("public", "busy", "rewritten", "uploaded again", "closed", "deleted"):
        application.put(key, b"public", ACL="public-read")
    expected = {key: as_accounts(users) for key, users in access(second_ceph, OLD).items()}
    assert (expected["shared"], expected["public"]) == ({"main", "third"}, EVERYONE)

    def edit(config):
        swap_old_users(config, "tencent", store)
        config["clouds"]["tencent"]["domains"] = ["tencent.localhost"]
        config["accounts"]["media"] = config["accounts"].pop("main")

    way = {"moving_from" if redis else "fallback": "tencent"}
    gateway = launch.gateway(
        stores={"tencent": store},
        enforce_with="acl-and-policy" if is_cos else "acl",
        routes=[route("tencent", bucket="*-1250000000", rename="*") | way],
        edit=edit,
        extra=redis.config if redis else "",
    )
    environment = rclone_environment(old=second_ceph, new=ceph)
    environment["PATH"] = f"{binary().parent}{os.pathsep}{environment['PATH']}"

    def run(step):
        command = ["bash", "-ec", JOB + step]
        done = subprocess.run(
            command, cwd=gateway.directory, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return application, connect, gateway, run, expected


@pytest.mark.parametrize("dialect", ["cos", "s3"])
def test_the_guide_moves_a_bucket_under_a_running_application_and_back(
    launch, ceph, second_ceph, buckets, dialect
):
    application, connect, gateway, run, expected = setting(launch, ceph, second_ceph, dialect)
    straight = application.client

    def probe():
        assert fetch("GET", f"http://tencent.localhost:{gateway.port}/{OLD}/public").status == 200
        for key in ("secret", "busy", "rewritten", "live/0"):
            assert refusal(ceph.anonymous.get_object, Bucket=NEW, Key=key).status in (403, 404)

    run(PLAN)
    run(CREATE)
    application.client = connect(f"tencent.localhost:{gateway.port}")
    application.put("rewritten", b"hidden", ACL="private")
    application.client.delete_object(Bucket=OLD, Key="deleted")
    del application.bodies["deleted"], expected["deleted"]

    with application.running(probe) as let_it_work:
        let_it_work()
        run(COPY)
        other = connect(f"tencent.localhost:{gateway.port}")
        other.put_object(Bucket=OLD, Key="uploaded again", Body=b"public", ACL="private")
        other.put_object_acl(Bucket=OLD, Key="closed", ACL="private")
        run(VERIFY)
        let_it_work()

        config = gateway.config_path.read_text()
        gateway.directory.joinpath("next").write_text(config.replace('fallback = "tencent"', ""))
        gateway.directory.joinpath("next").rename(gateway.config_path)
        deadline = time.monotonic() + 60
        while "reloaded" not in gateway.log:
            assert time.monotonic() < deadline
            let_it_work()
        let_it_work()

    private = ["busy", "rewritten", "uploaded again", "closed", "live/0", "live/1", "live/2"]
    expected |= dict.fromkeys(private, OWNER_ONLY)
    assert access(ceph, NEW) == expected
    assert "the same access" in (gateway.directory / "verify.html").read_text()

    run(ROLLBACK)
    assert {key: as_accounts(users) for key, users in access(second_ceph, OLD).items()} == expected
    application.client = straight
    application.check()


def test_the_guide_gives_acls_to_what_another_tool_has_copied(launch, ceph, second_ceph, buckets):
    *_, run, expected = setting(launch, ceph, second_ceph, "cos")
    run(OTHER_TOOL)
    assert access(ceph, NEW) == expected
    run(UNDO)
    assert access(ceph, NEW) == dict.fromkeys(expected, OWNER_ONLY)


def test_the_guide_moves_a_bucket_with_a_mirror(launch, ceph, second_ceph, redis, buckets):
    guide = (ROOT / "docs" / "guides" / "migration.md").read_text()
    job, plan, sync, status, *switches = re.findall(r"^(?:job=|aclbridge )[^#\n]*", guide, re.M)
    assert job == JOB.strip() and sync.rstrip().endswith("&") and len(switches) == 4
    application, connect, gateway, run, expected = setting(launch, ceph, second_ceph, "cos", redis)
    application.client = connect(f"tencent.localhost:{gateway.port}")

    def probe():
        url = f"http://tencent.localhost:{gateway.port}/{OLD}"
        assert [fetch("GET", f"{url}/{key}").status for key in ("public", "busy")] == [200, 403]

    run(plan)
    with application.running(probe) as let_it_work:
        process = int(run(f"exec 3>&1 >sync.log 2>&1; {{ {sync} }} 3>&-; echo $! >&3"))
        try:
            wait_until(lambda: "It is safe to switch" in run(status))
            for step in switches:
                run(step)
                let_it_work()
            wait_until(
                lambda: "The move is finished" in (gateway.directory / "sync.log").read_text()
            )
        except BaseException:
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
            raise
    expected |= dict.fromkeys(["busy", "live/0", "live/1", "live/2"], OWNER_ONLY)
    assert access(ceph, NEW) == expected
