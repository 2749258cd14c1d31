"""A modelled application works on three replicas while its bucket is switched back and forth, and
one part after another is killed.

ACLBRIDGE_MIRROR_CALLS and ACLBRIDGE_MIRROR_SWITCHES set the size.
"""

import itertools
import os
import random
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import pytest

import harness.gateway
from harness import fetch, wait_until
from harness.migration import own_keys, tags_of
from harness.network import LOOPBACK, free_port, is_listening
from harness.redis_server import Redis

pytestmark = pytest.mark.slow
pytest_plugins = ["harness.migration"]

CALLS = int(os.environ.get("ACLBRIDGE_MIRROR_CALLS", "200"))
SWITCHES = int(os.environ.get("ACLBRIDGE_MIRROR_SWITCHES", "2"))
WORKERS, KEYS = 4, 5
# Spreads the calls over the time that the switches and faults take.
PAUSE = min(0.15, WORKERS * SWITCHES * 2.5 / CALLS)


@dataclass(frozen=True)
class Object:
    body: bytes
    is_public: bool
    tag: str | None = None

    def __repr__(self):
        return f"<{self.body[:16]}, public: {self.is_public}, tag: {self.tag}>"


class Wrong(AssertionError):
    """An answer or a store differs from the model."""


class Excused(Exception):
    """A call has failed under a fault that allows it. It may have been carried out."""


class Front:
    """HAProxy in front of a store, so that the store can be taken down for this test alone."""

    def __init__(self, store, directory):
        self.port = free_port(1)
        self.config = directory / f"haproxy-{self.port}.cfg"
        self.config.write_text(
            "global\n nbthread 1\n maxconn 500\n"
            "defaults\n mode tcp\n timeout connect 10s\n timeout client 2m\n timeout server 2m\n"
            f"listen store\n bind {LOOPBACK}:{self.port}\n server store {LOOPBACK}:{store.port}\n"
        )
        self.start()

    def start(self):
        path = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
        self.process = subprocess.Popen(["haproxy", "-db", "-f", self.config], env={"PATH": path})
        wait_until(lambda: is_listening(self.port))

    def stop(self):
        self.process.kill()
        self.process.wait()


class Faults:
    """When which calls may fail. A switch, a killed command or a lost follower excuses none, but
    for the uploads whose parts are on that follower."""

    def __init__(self):
        self._times = []

    @contextmanager
    def excusing(self, what):
        self._times.append(entry := [what, None])
        yield
        entry[1] = time.monotonic()

    def excuse(self, began, *traits):
        return any(what in traits and (end is None or end > began) for what, end in self._times)


class Worker:
    """Owns its keys, and so knows exactly what each must hold. Each call goes to any replica."""

    def __init__(self, world, number):
        self.world, self.m, self.is_cos = world, world.m, world.is_cos
        self.prefix, self.rng = f"w{number}/", random.Random(number)
        self.keys = [f"{self.prefix}{key}" for key in range(KEYS)]
        self.objects, self.uploads, self.calls = {}, [], 0
        self.clients = [
            self.m.cos_application(gateway, retry=0)
            if self.is_cos
            else self.m.application(gateway, retries={"total_max_attempts": 1})
            for gateway in world.replicas
        ]
        # On COS an object with no ACL follows its bucket, which is public.
        self.acls = {"private": False, "public-read": True, None: self.is_cos}

    def run(self):
        while not self.world.has_ended.is_set():
            key = self.rng.choice(self.keys)
            changes = [self.put, self.put, self.copy, self.begin, self.complete, self.delete_many]
            if key in self.objects:
                changes += [self.set_acl, self.set_acl, self.set_tag, self.delete]
            key = self.rng.choice(changes)(key) or key
            self.check(key)

    def once(self, call, *traits):
        time.sleep(PAUSE * self.rng.random() * 2)
        replica, began = self.rng.randrange(len(self.clients)), time.monotonic()
        try:
            result = call(replica)
        except Wrong:
            raise
        except Exception as error:
            if self.world.faults.excuse(began, replica, "redis", *traits):
                raise Excused from error
            raise
        self.calls += 1
        return result

    def repeated(self, call):
        while True:
            try:
                return self.once(call)
            except Excused:
                time.sleep(0.1)

    def call(self, name, **arguments):
        return lambda at: getattr(self.clients[at], name)(Bucket=self.m.bucket, **arguments)

    def new(self, size=16):
        acl = self.rng.choice(list(self.acls))
        return Object(self.rng.randbytes(size), self.acls[acl]), {"ACL": acl} if acl else {}

    def put(self, key):
        # The gateway cannot send a large body a second time.
        new, acl = self.new(self.rng.choice([16] * 7 + [300 << 10]))
        self.repeated(self.call("put_object", Key=key, Body=new.body, **acl))
        self.objects[key] = new

    def copy(self, key):
        if not (sources := sorted(self.objects.keys() - {key})):
            return
        name, (new, acl) = self.rng.choice(sources), self.new()
        source = {"Bucket": self.m.bucket, "Key": name}
        source |= {"Region": "ap-beijing"} if self.is_cos else {}
        self.repeated(self.call("copy_object", Key=key, CopySource=source, **acl))
        self.objects[key] = replace(self.objects[name], is_public=new.is_public)

    def begin(self, key):
        new, acl = self.new()
        begun = self.repeated(self.call("create_multipart_upload", Key=key, **acl))
        self.uploads.append(({"Key": key, "UploadId": begun["UploadId"]}, new))

    def complete(self, _):
        """Some uploads stay open, so that each switch finds a few."""
        if len(self.uploads) < 2:
            return None
        upload, new = self.uploads.pop(0)
        try:
            send = self.call("upload_part", **upload, PartNumber=1, Body=new.body)
            parts = [{"PartNumber": 1, "ETag": self.once(send, "follower")["ETag"]}]
            parts = {"Part" if self.is_cos else "Parts": parts}
            complete = self.call("complete_multipart_upload", **upload, MultipartUpload=parts)
            self.once(complete, "follower")
            self.objects[upload["Key"]] = new
        except Excused:
            self.put(upload["Key"])
        return upload["Key"]

    def set_acl(self, key):
        acl = "private" if self.objects[key].is_public else "public-read"
        self.repeated(self.call("put_object_acl", Key=key, ACL=acl))
        self.objects[key] = replace(self.objects[key], is_public=self.acls[acl])

    def set_tag(self, key):
        tags = [{"Key": "a", "Value": self.rng.randbytes(4).hex()}]
        tagging = {"TagSet": {"Tag": tags} if self.is_cos else tags}
        self.repeated(self.call("put_object_tagging", Key=key, Tagging=tagging))
        self.objects[key] = replace(self.objects[key], tag=tags[0]["Value"])

    def delete(self, key):
        self.repeated(self.call("delete_object", Key=key))
        del self.objects[key]

    def delete_many(self, key):
        keys = {key, self.rng.choice(self.keys)}
        batch = {"Object" if self.is_cos else "Objects": [{"Key": it} for it in keys]}
        self.repeated(self.call("delete_objects", Delete=batch))
        self.objects = {name: it for name, it in self.objects.items() if name not in keys}

    def check(self, key):
        expected = self.objects.get(key)

        def read(at):
            reply = self.m.anonymous_read(key, self.world.replicas[at])
            assert reply.status in (200, 403, 404), reply.body
            return reply.body if reply.status == 200 else None

        public = expected.body if expected and expected.is_public else None
        same(self.repeated(read), public, f"what anyone reads of {key}")
        match self.rng.choice(["list", "data", "tags"] if expected else ["list"]):
            case "list":
                listed = self.repeated(self.call("list_objects", Prefix=self.prefix))
                found = {it["Key"]: int(it["Size"]) for it in listed.get("Contents", [])}
                same(found, {name: len(it.body) for name, it in self.objects.items()}, "a listing")
            case "data":
                get = self.call("get_object", Key=key)
                body = self.repeated(lambda at: read_all(found_by(get, at)["Body"]))
                same(body, expected.body, f"the data of {key}")
            case "tags":
                get = self.call("get_object_tagging", Key=key)
                tags = self.repeated(lambda at: found_by(get, at)).get("TagSet") or []
                tags = tags["Tag"] if isinstance(tags, dict) else tags
                same(tags[0]["Value"] if tags else None, expected.tag, f"the tag of {key}")


def same(found, expected, what):
    if found != expected:
        raise Wrong(f"{what}: {str(found)[:300]} is not {str(expected)[:300]}")


def found_by(call, replica):
    try:
        return call(replica)
    except Exception as error:
        if "NoSuchKey" in str(error):
            raise Wrong("an acknowledged object is missing") from error
        raise


def read_all(body):
    return (body.get_raw_stream() if hasattr(body, "get_raw_stream") else body).read()


class World:
    """The stores, the replicas, `sync`, and the application on them."""

    def __init__(self, stack, launch, mirror, stores, directory, redis, is_cos, has_versions):
        old, new = stores
        source = launch.store("cos", old) if is_cos else old
        self.fronts = {"old": Front(source, directory), "new": Front(new, directory)}
        for front in self.fronts.values():
            stack.callback(front.stop)

        def through_fronts(config):
            for name, front in self.fronts.items():
                cloud = config["clouds"][name]
                cloud["endpoint"] = f"{cloud['endpoint'].rpartition(':')[0]}:{front.port}"

        policy = {"enforce_with": "acl-and-policy"} if is_cos else {}
        self.m = m = mirror(source=source, redis=redis, edit=through_fronts, **policy)
        if is_cos:
            m.set_acl("", "public-read")
        if has_versions:
            m.keep_versions(m.old)
        self.is_cos, self.redis, self.stack, self.phase = is_cos, redis, stack, "old"
        self.replicas = [m.gateway, m.replica(), m.replica()]
        self.faults, self.has_ended, self.switches, self.held = Faults(), threading.Event(), 0, 0
        self.workers = [Worker(self, number) for number in range(WORKERS)]
        pool = stack.enter_context(ThreadPoolExecutor(WORKERS))
        stack.callback(self.has_ended.set)
        self.running = [pool.submit(worker.run) for worker in self.workers]
        self.work(2)
        self.sync = stack.enter_context(m.syncing())

    @property
    def calls(self):
        return sum(worker.calls for worker in self.workers)

    def check_workers(self):
        for worker in self.running:
            if worker.done():
                worker.result()

    def work(self, calls=4):
        """Waits until each worker has made this many more calls."""
        goals = [(worker, worker.calls + calls) for worker in self.workers]
        wait_until(lambda: self.check_workers() or all(it.calls >= goal for it, goal in goals))

    def wait_until_safe(self):
        def is_safe():
            self.check_workers()
            return self.m.status()["can_switch"] or time.sleep(0.5)

        wait_until(is_safe)

    def next_step(self):
        return {"old": "cut-over", "new": "rollback"}[self.phase]

    def switch(self):
        self.wait_until_safe()
        report = self.m.report(self.next_step())
        assert report["mirror"]["phase"] != self.phase
        self.phase, self.switches = report["mirror"]["phase"], self.switches + 1
        self.held = max(self.held, report["held_seconds"])
        self.work()

    def kill_sync(self):
        self.sync.kill()
        self.work()
        self.sync = self.stack.enter_context(self.m.syncing())

    def kill_replica(self):
        with self.faults.excusing(2):
            self.replicas[2].close()
            self.work()
            self.replicas[2].start()

    def kill_switch(self):
        """While it holds the writes, or once it has decided."""
        self.wait_until_safe()
        sign = ['"holder"', '"next"'][self.switches // 4 % 2]
        state = f"aclbridge:v1:mirror:{{{self.m.bucket}}}:state"
        with self.m.start(self.next_step(), stdout=subprocess.DEVNULL) as switch:
            wait_until(
                lambda: sign in self.redis.command("GET", state) or switch.poll() is not None
            )
            switch.kill()
        self.work(8)
        self.phase = self.m.status()["phase"]

    def restart_redis(self):
        with self.faults.excusing("redis"):
            self.redis.kill()
            self.redis.start()
            self.work(8)

    def lose_follower(self):
        front = self.fronts["new" if self.phase == "old" else "old"]
        with self.faults.excusing("follower"):
            front.stop()
            self.work(8)
            self.m.run(self.next_step(), status=1)
            front.start()

    def end(self):
        self.has_ended.set()
        for worker in self.running:
            worker.result()
        self.m.run("sync", "--once")
        m, model = (
            self.m,
            {key: it for worker in self.workers for key, it in worker.objects.items()},
        )
        for ceph in (m.old, m.new):
            found = {
                key: Object(
                    ceph.read(m.bucket, key),
                    fetch("GET", f"{ceph.url}/{m.bucket}/{key}").status == 200,
                    tags_of(ceph.main, m.bucket, key).get("a"),
                )
                for key in own_keys(ceph, m.bucket)
            }
            same(found, model, "a store")


@pytest.fixture
def world(launch, mirror, ceph, second_ceph, tmp_path):
    with ExitStack() as stack:
        yield lambda redis, *kind: World(
            stack, launch, mirror, (second_ceph, ceph), tmp_path, redis, *kind
        )


@pytest.fixture
def own_redis():
    with Redis() as redis:
        yield redis


@pytest.mark.parametrize("versioning", ["off", "on"])
@pytest.mark.parametrize("dialect", ["s3", "cos"])
def test_no_write_is_lost_no_revocation_undone_and_no_read_wrong(
    own_redis, world, dialect, versioning
):
    it = world(own_redis, dialect == "cos", versioning == "on")
    rounds = [
        [it.kill_switch],
        [it.kill_sync, it.kill_replica],
        [it.lose_follower],
        [it.restart_redis],
    ]
    # After each turn through the faults comes a switch without any, so each meets both phases.
    # The cases start at different faults, so together the smallest size has all of them.
    first = 2 * ((dialect == "cos") != (versioning == "on"))
    for faults in itertools.cycle([*rounds[first:], *rounds[:first], []]):
        if it.switches >= SWITCHES and it.calls >= CALLS:
            break
        for fault in faults:
            fault()
        it.switch()
    it.end()
    print(f"{it.calls} calls, {it.switches} switches, writes held for at most {it.held:.1f} s")


def test_the_proof_fails_without_the_hold_on_writes(redis, world, tmp_path, monkeypatch):
    """The replicas run a copy of the program in whose script for Redis the hold is struck out."""
    hold, without = b"  if is_held() then\n", b"  if false     then\n"
    program = harness.gateway.binary().read_bytes()
    assert hold in program
    weakened = tmp_path / "aclbridge"
    weakened.write_bytes(program.replace(hold, without))
    weakened.chmod(0o700)
    monkeypatch.setattr(harness.gateway, "binary", lambda: weakened)

    it = world(redis, False, False)
    with pytest.raises(Wrong):
        for _ in range(100):
            it.m.run(it.next_step(), status=None)
            it.phase = it.m.status()["phase"]
            it.work()
        it.end()
