"""Replicas that race on real Ceph. Whatever two calls do at the same time must end as it would if
one had come after the other, which is found by making them in both orders."""

import itertools
import os
import random
import threading
import time
import uuid

import pytest

from harness import fetch, wait_until
from harness.cos_calls import PRIVATE, PUBLIC, CosCalls, Pause, in_background, ok, read_by, tagged

pytestmark = pytest.mark.slow

TRIES = int(os.environ.get("ACLBRIDGE_TEST_RACES", "60"))
MODES = ["acl", "acl-and-policy", "policy"]
REPLACE = {"x-cos-metadata-directive": "Replaced"}
CORS = (
    "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin>"
    "<AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>"
)


def later(method, *arguments, **options):
    return lambda cos: lambda: method(cos, *arguments, **options)


# Each takes the bucket, does what must come before the race, and returns the call that races.
# `OPEN` stands for the ACL that makes an object public: by inheritance, where the mode has it.
OPEN = {"x-cos-acl": "default"}
OBJECT_REVOCATIONS = {
    "make private": later(CosCalls.set_acl, "key", PRIVATE),
    "overwrite in private": later(CosCalls.upload, "key", PRIVATE, b"secret"),
    "copy over in private": later(CosCalls.copy, "secret", "key", PRIVATE),
    "complete in private": lambda cos: cos.multipart("key", PRIVATE, b"secret"),
    "delete": later(CosCalls.send, "DELETE", "key"),
    "delete in a batch": later(CosCalls.delete_many, "key"),
}
OBJECT_CALLS = {
    "put tags": later(CosCalls.set_tags, "key", c="d"),
    "delete tags": later(CosCalls.send, "DELETE", "key", query={"tagging": ""}),
    "make public": lambda cos: lambda: cos.set_acl("key", cos.open),
    "grant": later(CosCalls.set_acl, "key", read_by("alt")),
    "overwrite": lambda cos: lambda: cos.upload("key", cos.open, b"new"),
    "complete": lambda cos: cos.multipart("key", cos.open | tagged(c="d"), b"new"),
    "replace metadata": lambda cos: lambda: cos.copy("key", "key", cos.open | REPLACE),
    "copy away": lambda cos: lambda: cos.copy("key", "secret", cos.open),
}
BUCKET_REVOCATIONS = {"close the bucket": later(CosCalls.set_acl, "", PRIVATE)}
BUCKET_CALLS = {
    "upload with a new grant": later(CosCalls.upload, "secret", read_by("alt")),
    "set a new grant": later(CosCalls.set_acl, "secret", read_by("alt")),
    "grant on the bucket": later(
        CosCalls.set_acl, "", {"x-cos-grant-write": 'id="aclbridge:id:alt"'}
    ),
    "put bucket tags": later(CosCalls.set_tags, "", c="d"),
    "put CORS rules": later(CosCalls.document, "PUT", "", "cors", CORS),
}
# A private copy takes the source's tags on Ceph, so the source must not become public meanwhile.
COPY = {"copy in private": later(CosCalls.copy, "secret", "key", PRIVATE)}
PUBLICATIONS = {
    "publish the source": lambda cos: lambda: cos.set_acl("secret", cos.open),
    "overwrite the source": lambda cos: lambda: cos.upload("secret", cos.open, b"new"),
}
CALLS = OBJECT_REVOCATIONS | OBJECT_CALLS | BUCKET_REVOCATIONS | BUCKET_CALLS | COPY | PUBLICATIONS
PAIRS = [
    *itertools.product(OBJECT_CALLS, OBJECT_REVOCATIONS),
    *itertools.product(BUCKET_CALLS, BUCKET_REVOCATIONS),
    *itertools.product(COPY, PUBLICATIONS),
]


class Race:
    """Three replicas, of which the first reaches Ceph by way of a recorder."""

    def __init__(self, launch, ceph, mode, extra):
        self.ceph, self.mode, self.recorder = ceph, mode, launch.recorder()
        self.replicas = [
            launch.gateway(store, enforce_with=mode, callers=["cos", "ks3"], extra=extra)
            for store in (self.recorder, ceph, ceph)
        ]
        self.buckets, self._in_order, self._writes = [], {}, {}

    def set_up(self, pair, replicas):
        """Makes "key" public and "secret" private, and returns the two calls."""
        if not self.buckets or pair[1] in BUCKET_REVOCATIONS or self._is_closed:
            self.buckets.append(f"t{uuid.uuid4().hex[:12]}-1250000000")
            self.ceph.main.create_bucket(Bucket=self.buckets[-1])
            dialect, prefix = ("ks3", "kss") if self.mode == "acl" else ("cos", "cos")
            public = {"query": {"acl": ""}, "headers": {f"x-{prefix}-acl": "public-read"}}
            ok(self.replicas[1].send(dialect, "PUT", self.buckets[-1], **public))
        self._is_closed = pair[1] in BUCKET_REVOCATIONS
        views = [CosCalls(self.replicas[number], self.buckets[-1]) for number in (1, *replicas)]
        for view in views:
            view.open = PUBLIC if self.mode == "acl" else OPEN
        ok(views[0].upload("key", views[0].open | tagged(a="b"), b"old"))
        ok(views[0].upload("secret", PRIVATE, b"secret"))
        return [CALLS[name](view) for name, view in zip(pair, views[1:], strict=True)]

    def exposed(self):
        """What Ceph lets an anonymous reader have."""
        url = f"{self.ceph.url}/{self.buckets[-1]}"
        replies = [fetch("GET", f"{url}/{key}") for key in ("key", "secret")]
        return (
            fetch("GET", url).status,
            *(it.body if it.status == 200 else it.status for it in replies),
        )

    def in_order(self, pair):
        if pair not in self._in_order:
            self._in_order[pair] = set()
            for step in (1, -1):
                earlier, following = self.set_up(pair, (1, 1))[::step]
                ok(earlier())
                answered(following())
                self._in_order[pair].add(self.exposed())
        return self._in_order[pair]

    def forced(self, pair, is_blocked):
        """Makes the second call ahead of each write of the first. Yields the wrong outcomes."""
        for step in itertools.count(1):
            if self._writes.get(pair[0]) == step - 1:
                return
            replies = self.interleave(pair, step, is_blocked)
            if replies is None:
                assert step > 1, f"{pair[0]!r} wrote nothing, so no order was forced"
                self._writes[pair[0]] = step - 1
                return
            answered(*replies)
            if (outcome := self.exposed()) not in self.in_order(pair):
                yield (pair, step, outcome)

    def interleave(self, pair, step, is_blocked):
        """Holds write number `step` of the first call until the second has ended or must wait.

        Returns both replies, or None if the first call succeeds with fewer writes.
        """
        first, second = self.set_up(pair, (0, 1))
        self.recorder.reset()
        pause = Pause(self.recorder, lambda call: len(self.recorder.writes) == step)
        try:
            one = in_background(first)
            wait_until(lambda: one.done() or pause.reached.is_set())
            if not pause.reached.is_set():
                ok(one.result())
                return None
            other = in_background(second)
            wait_until(lambda: other.done() or is_blocked(self.buckets[-1]))
        finally:
            self.recorder.reset()
            pause.resume()
        return one.result(60), other.result(60)

    def at_random(self, tries):
        assert tries > 0
        generator = random.Random(self.mode)
        for _ in range(tries):
            pair = generator.choice(PAIRS)
            start = threading.Barrier(2)
            calls = self.set_up(pair, generator.choice([(1, 2), (2, 1), (1, 2), (0, 2)]))

            def run(call, delay, start=start):
                start.wait()
                time.sleep(delay)
                return call()

            delays = generator.sample([0, generator.random() ** 2 * 0.01], 2)
            running = [
                in_background(lambda it=it: run(*it)) for it in zip(calls, delays, strict=True)
            ]
            answered(*(call.result(60) for call in running))
            if (outcome := self.exposed()) not in self.in_order(pair):
                yield (pair, outcome)


def answered(*replies):
    for reply in replies:
        assert reply.status in (200, 204, 404), reply.body


@pytest.fixture(scope="module")
def races(module_launch, ceph):
    made = {}

    def race(mode, extra=""):
        if (mode, extra) not in made:
            made[mode, extra] = Race(module_launch, ceph, mode, extra)
        return made[mode, extra]

    yield race
    for bucket in itertools.chain.from_iterable(race.buckets for race in made.values()):
        ceph.purge(bucket)


@pytest.mark.parametrize("mode", MODES)
def test_no_forced_interleaving_undoes_a_revocation(races, redis, mode):
    race = races(mode, redis.config)
    assert [wrong for pair in PAIRS for wrong in race.forced(pair, redis.has_waiter)] == []


@pytest.mark.parametrize(
    ("mode", "pair"),
    [
        ("acl-and-policy", ("put tags", "make private")),
        ("acl-and-policy", ("put tags", "overwrite in private")),
        ("acl-and-policy", ("complete", "overwrite in private")),
        ("acl-and-policy", ("copy in private", "overwrite the source")),
        ("policy", ("complete", "overwrite in private")),
        ("policy", ("upload with a new grant", "close the bucket")),
    ],
)
def test_without_shared_locks_the_same_interleavings_do(races, mode, pair):
    assert next(races(mode).forced(pair, lambda bucket: False), None)


@pytest.mark.parametrize("mode", MODES)
def test_no_random_race_undoes_a_revocation(races, redis, mode):
    assert list(races(mode, redis.config).at_random(TRIES)) == []
