"""An SDK client changes the very keys that `migrate copy` is copying, an anonymous reader polls
them, and `copy` is killed on the way. ACLBRIDGE_COPY_OPERATIONS sets the size of each case."""

import os
import queue
import random
import subprocess
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import pytest

from harness import fetch
from harness.migration import tags_of

pytestmark = pytest.mark.slow
pytest_plugins = ["harness.migration"]

OPERATIONS = int(os.environ.get("ACLBRIDGE_COPY_OPERATIONS", "200"))
PER_KEY, WORKERS, KILLS = 4, 6, 3


@dataclass(frozen=True)
class State:
    body: bytes | None
    is_public: bool = False
    tag: str | None = None


class History:
    """The states of one key. Those after `acknowledged` may or may not be in force yet."""

    def __init__(self, state):
        self.states, self.acknowledged = [state], 0

    def change(self, state, call):
        self.states.append(state)
        call()
        self.acknowledged += 1


class Application:
    def __init__(self, m, is_cos):
        self.m, self.is_cos, self.histories = m, is_cos, {}
        # On COS an object with no ACL follows its bucket, which is public.
        self.acls = {"private": False, "public-read": True, None: is_cos}

    def seed(self, key, rng):
        acl = rng.choice(["public-read", *self.acls])
        self.m.upload(key, acl, key.encode())
        self.histories[key] = History(State(key.encode(), self.acls[acl]))

    def operate(self, client, key, rng):
        history, target = self.histories[key], {"Bucket": self.m.bucket, "Key": key}
        now, acl = history.states[-1], rng.choice(list(self.acls))
        stated = {"ACL": acl} if acl else {}
        kinds = ["overwrite", "copy"]
        if now.body is not None:
            kinds += ["delete", "revoke", "revoke", "grant", "tag", "tag"]
        match rng.choice(kinds):
            case "overwrite":
                body = rng.randbytes(8).hex().encode()
                state = State(body, self.acls[acl])
                history.change(state, lambda: client.put_object(**target, Body=body, **stated))
            case "copy":
                name = rng.choice(["first", "last"])
                source = {"Bucket": self.m.bucket, "Key": name}
                source |= {"Region": "ap-beijing"} if self.is_cos else {}
                history.change(
                    State(name.encode(), self.acls[acl]),
                    lambda: client.copy_object(**target, CopySource=source, **stated),
                )
            case "delete":
                history.change(State(None), lambda: client.delete_object(**target))
            case "tag":
                tags = [{"Key": "a", "Value": rng.randbytes(4).hex()}]
                tagging = {"TagSet": {"Tag": tags} if self.is_cos else tags}
                history.change(
                    replace(now, tag=tags[0]["Value"]),
                    lambda: client.put_object_tagging(**target, Tagging=tagging),
                )
            case kind:
                acl = "private" if kind == "revoke" else "public-read"
                history.change(
                    replace(now, is_public=self.acls[acl]),
                    lambda: client.put_object_acl(**target, ACL=acl),
                )

    def read(self, key):
        """Asks the gateway and the new Ceph. Each answer must fit a state of that moment."""
        history, m = self.histories[key], self.m
        first = history.acknowledged
        served, direct = m.anonymous_read(key), fetch("GET", f"{m.new.url}/{m.bucket}/{key}")
        states = history.states[first:]
        public = [state.body for state in states if state.is_public]
        for name, reply in (("the gateway", served), ("the new store", direct)):
            assert reply.status in (200, 403, 404), (key, reply.body)
            assert reply.status != 200 or reply.body in public, (name, key, reply.body, states)
        assert served.status == 200 or len(public) < len(states), ("a failed read", key, states)


@pytest.mark.parametrize(("dialect", "locks"), [("s3", "none"), ("cos", "redis")])
def test_nothing_is_lost_or_opened_and_no_read_fails(migration, request, dialect, locks):
    is_cos, redis = dialect == "cos", request.getfixturevalue("redis") if locks == "redis" else None
    stores = {"source": "cos", "enforce_with": "acl-and-policy"} if is_cos else {}
    m = migration(fallback="old", redis=redis, **stores)
    if is_cos:
        m.set_acl("", "public-read")
    application, rng = Application(m, is_cos), random.Random(14)
    keys = [f"key-{number:06}" for number in range(-(-OPERATIONS // PER_KEY))]
    for key in ["first", *keys, "last"]:
        application.seed(key, rng)

    # Only `copy` goes through the source's recorder, which shows the key that it has just read.
    config = m.gateway.config_path.read_text()
    config = config.replace(f':{m.target_calls.port}"', f':{m.target.port}"')
    m.gateway.config_path.write_text(
        config.replace(f':{m.source_calls.port}"', f':{m.source.port}"')
    )
    m.gateway.close()
    m.gateway.start()
    m.gateway.config_path = m.directory / "copy.toml"
    m.gateway.config_path.write_text(config)
    m.run("copy", "--bucket-only")

    due, recent, waiting = queue.Queue(), deque(["first"], maxlen=8), set(keys)
    has_ended = threading.Event()

    def on_read(call):
        m.source_calls.calls.clear()
        key = call.path.rpartition("/")[2]
        is_download = call.method == "GET" and "Authorization" in call.headers and not call.query
        if is_download and key in waiting:
            waiting.discard(key)
            recent.append(key)
            due.put((key, begun := threading.Event()))
            begun.wait(60)
            time.sleep(rng.random() / 50)

    def work():
        client = m.cos_application() if is_cos else m.application()
        while task := due.get():
            key, begun = task
            begun.set()
            own = random.Random(key)
            for _ in range(PER_KEY):
                application.operate(client, key, own)
                application.read(key)

    def poll():
        reads = 0
        while not has_ended.wait(0.01):
            application.read(rng.choice([*recent.copy(), rng.choice(keys)]))
            reads += 1
        return reads

    m.source_calls.after = on_read
    with ThreadPoolExecutor(WORKERS + 1) as pool:
        workers, reader = [pool.submit(work) for _ in range(WORKERS)], pool.submit(poll)
        try:
            for kill in range(KILLS, 0, -1):
                copy = m.start("copy", "--concurrency", "4", stderr=subprocess.DEVNULL)
                while len(waiting) > len(keys) * kill // (KILLS + 1):
                    assert copy.poll() is None, copy.communicate()[0]
                    for task in (reader, *workers):
                        if task.done():
                            copy.kill()
                            task.result()
                    time.sleep(0.005)
                copy.kill()
                copy.communicate()
            m.run("copy", "--concurrency", "4")
        finally:
            for _ in workers:
                due.put(None)
            errors = [worker.exception() for worker in workers]
            has_ended.set()
    assert errors == [None] * WORKERS
    acknowledged = sum(history.acknowledged for history in application.histories.values())
    print(f"{acknowledged} operations, {reader.result()} polls")
    assert acknowledged >= OPERATIONS and reader.result() > 0

    expected = {key: it.states[-1] for key, it in application.histories.items()}
    expected = {key: state for key, state in expected.items() if state.body is not None}
    assert m.new.keys(m.bucket) == sorted(expected)
    for key, state in expected.items():
        is_public = fetch("GET", f"{m.new.url}/{m.bucket}/{key}").status == 200
        tag = tags_of(m.new.main, m.bucket, key).get("a")
        assert State(m.new.read(m.bucket, key), is_public, tag) == state, key
    m.run("verify")
