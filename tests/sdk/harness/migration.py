"""Runs `aclbridge migrate` between two Cephs that know the same parties under different names.

Tests load it as a plugin and import from it, so pytest is told PYTEST_DONT_REWRITE.
"""

import json
import os
import subprocess
from contextlib import contextmanager
from dataclasses import asdict
from urllib.parse import quote

import pytest

from .clouds import CLOUDS, Cloud
from .gateway import binary, route
from .raw import Request, fetch
from .sdks import boto3_client, cos_client

# The old store's user for each account. On the new store, users are named as the accounts are.
OLD_USER = {"main": "main", "alt": "third", "third": "alt"}


@pytest.fixture
def migration(launch, ceph, second_ceph, new_name):
    """Makes a `Migration` of a new, empty bucket. `source` and `target` may name dialects."""
    names = []

    def make(source=None, target=None, **options):
        names.append(new_name())
        for store in (second_ceph, ceph):
            store.main.create_bucket(Bucket=names[-1])
        if isinstance(source, str):
            source = launch.store(source, second_ceph)
        target = target and launch.store(target)
        return Migration(launch, second_ceph, ceph, names[-1], source, target, **options)

    yield make
    for name in names:
        second_ceph.purge(name)


@pytest.fixture
def mirror(migration, redis):
    """Makes a `Migration` whose route has `moving_from`."""
    return lambda **options: migration(**{"moving_from": "old", "redis": redis} | options)


def swap_old_users(config, cloud, holder):
    for account, user in OLD_USER.items():
        config["accounts"][account][cloud] = asdict(holder.identity(user))


def as_accounts(old_users):
    """The result of a probe on the old store, in the new store's names."""
    return {OLD_USER.get(user, user) for user in old_users}


def own_keys(ceph, bucket):
    """A bucket's keys, without the gateway's own."""
    return [key for key in ceph.keys(bucket) if not key.startswith(".aclbridge/")]


def access(ceph, bucket):
    readers = {key: ceph.readers(bucket, key) for key in own_keys(ceph, bucket)}
    return {"": ceph.listers(bucket)} | readers


def tags_of(s3, bucket, key):
    """An object's tags, without the gateway's own."""
    tags = s3.get_object_tagging(Bucket=bucket, Key=key).get("TagSet", [])
    return {tag["Key"]: tag["Value"] for tag in tags if not tag["Key"].startswith("aclbridge-")}


def once(when, action):
    """A recorder hook that runs `action` for the first call that `when` holds for."""
    pending = [action]
    return lambda call: pending.pop()(call) if pending and when(call) else None


class _CephCloud(Cloud):
    domain = "localhost"


_CEPH = _CephCloud("ceph", "s3", "us-east-1")
_OLD = Cloud("old", "s3", "us-east-1")


class Migration:
    """One bucket, from the cloud "old" to the cloud "new", each behind a recorder.

    `old` and `new` are the two Cephs. `source` and `target` are what the config points at: those
    Cephs, or gateways that play stores of other dialects in front of them. `replica()` starts
    another gateway like `gateway`.
    """

    def __init__(self, launch, old, new, bucket, source=None, target=None, edit=None, **settings):
        self.old, self.new, self.bucket = old, new, bucket
        self.source, self.target = source or old, target or new
        self.source_calls = launch.recorder(self.source)
        self.target_calls = launch.recorder(self.target)
        enforce_with = settings.pop("enforce_with", None)
        redis = settings.pop("redis", None)
        settings["bucket"] = settings.pop("bucket_names", "*") or bucket

        def finish(config):
            _drop_cloud(config, "ceph")
            swap_old_users(config, "old", self.source)
            config["clouds"]["old"]["domains"] = ["old.localhost"]
            if enforce_with:
                config["clouds"]["new"]["enforce_with"] = enforce_with
            if edit:
                edit(config)

        self.redis = redis
        self.replica = lambda: launch.gateway(
            callers=["s3"],
            stores={"old": self.source_calls, "new": self.target_calls},
            routes=[route("old", "new") | settings],
            edit=finish,
            extra=redis.config if redis else "",
        )
        self.gateway = self.replica()
        self.directory = self.gateway.directory
        self.journal = self.directory / f"{bucket}.journal"

    def command(self, step, *arguments):
        job = ["--from", "old", "--to", "new", "--account", "main", "--bucket", self.bucket]
        return [binary(), "migrate", step, "--config", self.gateway.config_path, *job, *arguments]

    def start(self, step, *arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        command = self.command(step, *arguments)
        return subprocess.Popen(command, cwd=self.directory, text=True, **(pipes | options))

    def run(self, step, *arguments, status=0):
        command = self.command(step, *arguments)
        done = subprocess.run(command, cwd=self.directory, capture_output=True, text=True)
        assert status in (None, done.returncode), f"{done.returncode}\n{done.stdout}{done.stderr}"
        return done

    def report(self, step, *arguments, status=0):
        done = self.run(step, "--json", *arguments, status=status)
        report = Report(json.loads(done.stdout))
        assert done.returncode == (0 if report["ok"] else 1)
        return report

    def put(self, key, old=None, new=None, body=b"data"):
        """The same object straight into both Cephs, each with its own arguments for boto3."""
        self.old.main.put_object(Bucket=self.bucket, Key=key, Body=body, **(old or {}))
        self.new.main.put_object(Bucket=self.bucket, Key=key, Body=body, **(new or {}))

    def upload(self, key, acl=None, body=b"data"):
        """Puts an object on the source, in its own dialect."""
        self._put(self.source, key, acl, body=body)

    def set_acl(self, key, acl):
        """Sets a canned ACL on the source. An empty key is the bucket."""
        self._put(self.source, key, acl, query={"acl": ""})

    def copy(self, key, body=b"data"):
        """Puts an object on the target with no ACL, as a copy tool may."""
        self._put(self.target, key, None, body=body)

    def application(self, gateway=None, user="main", **config):
        """A boto3 client that has the old store's keys and goes through the gateway."""
        url = f"http://old.localhost:{(gateway or self.gateway).port}"
        return boto3_client(url, self.old.identity(user), **config)

    def cos_application(self, gateway=None, **options):
        """The same with COS's SDK, where the source plays COS."""
        host, region = f"old.localhost:{(gateway or self.gateway).port}", CLOUDS["cos"].region
        return cos_client(host, self.source.identity("main"), region, **options)

    def anonymous_read(self, key, gateway=None):
        """The reply that an anonymous reader gets from the gateway."""
        host = f"old.localhost:{(gateway or self.gateway).port}"
        if self.source is not self.old:
            return fetch("GET", f"http://{self.bucket}.{host}/{quote(key)}")
        return fetch("GET", f"http://{host}/{self.bucket}/{quote(key)}")

    def request(self, method, key="", user="main", **parts):
        """A signed `Request` of the application's, yet to be sent, where the source is a Ceph."""
        request = Request(_OLD, self.gateway.port, method, self.bucket, key, **parts)
        return request.sign(self.old.identity(user))

    def status(self):
        """Where a mirror stands."""
        return self.report("status")["mirror"]

    @contextmanager
    def syncing(self, *arguments):
        """Runs `sync`, and yields its process. What it prints is in `sync_log`."""
        with open(self.directory / "sync.log", "a") as log:
            process = self.start("sync", *arguments, stdout=log, stderr=log)
        try:
            yield process
        finally:
            process.kill()
            process.wait()

    @property
    def sync_log(self):
        return (self.directory / "sync.log").read_text()

    def redis_keys(self):
        return self.redis.command("KEYS", f"aclbridge:v1:mirror:{{{self.bucket}}}:*")

    def original(self, key, body=b"data", **arguments):
        """Puts an object straight into the old Ceph alone."""
        return self.old.main.put_object(Bucket=self.bucket, Key=key, Body=body, **arguments)

    def keep_versions(self, *cephs):
        for ceph in cephs:
            setting = {"Status": "Enabled"}
            ceph.main.put_bucket_versioning(Bucket=self.bucket, VersioningConfiguration=setting)

    def cut_over(self):
        """Takes the route's fallback away."""
        path = self.gateway.config_path
        path.write_text(path.read_text().replace('fallback = "old"', ""))
        self.gateway.close()
        self.gateway.start()

    def readers(self, key):
        return self.new.readers(self.bucket, key)

    def access(self):
        """Who can list the new bucket, under the key "", and who can read each object."""
        return access(self.new, self.bucket)

    def old_access(self):
        return {key: as_accounts(users) for key, users in access(self.old, self.bucket).items()}

    def _put(self, store, key, acl, **parts):
        cloud, identity = getattr(store, "cloud", _CEPH), store.identity("main")
        name = "object-acl" if key and cloud.dialect == "oss" else "acl"
        headers = {cloud.prefix + name: acl} if acl else {}
        if "body" in parts:
            # Vendors differ in the type that they give an upload which states none.
            headers["content-type"] = "binary/octet-stream"
        request = Request(cloud, store.port, "PUT", self.bucket, key, headers=headers, **parts)
        reply = request.sign(identity).send()
        assert reply.status == 200, reply.body


class Report(dict):
    """What `--json` prints."""

    def counts(self, *names):
        return tuple(self["counts"][name] for name in names)

    def on(self, topic):
        return [group for group in self["findings"] if group["topic"] == topic]

    def keys_on(self, topic):
        return sorted({key for group in self.on(topic) for key in group["examples"]})

    def says(self, topic, words):
        return any(words in f"{group['text']} {group['cure']}" for group in self.on(topic))


def rclone_environment(**remotes):
    """Defines an rclone remote for each Ceph, with `main`'s keys and no config file."""
    environment = os.environ | {"RCLONE_CONFIG": os.devnull}
    for name, ceph in remotes.items():
        identity = ceph.identity("main")
        settings = {
            "TYPE": "s3",
            "PROVIDER": "Ceph",
            "ENDPOINT": ceph.url,
            "ACCESS_KEY_ID": identity.access_key,
            "SECRET_ACCESS_KEY": identity.secret_key,
        }
        environment |= {f"RCLONE_CONFIG_{name.upper()}_{it}": settings[it] for it in settings}
    return environment


def _drop_cloud(config, name):
    del config["clouds"][name]
    for identities in config["accounts"].values():
        del identities[name]
