"""A real Ceph, and probes that ask it directly who can do what."""

import os
import subprocess
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from botocore.exceptions import ClientError

from .clouds import ACCOUNTS, Identity
from .network import LOOPBACK, free_port
from .sdks import boto3_client

SCRIPT = Path(__file__).parents[2] / "ceph-rgw"

EVERYONE = frozenset({*ACCOUNTS, "anonymous"})
OWNER_ONLY = frozenset({"main"})


def public(*actions):
    """What `Ceph.access` finds when everyone can do these."""
    return dict.fromkeys(EVERYONE - OWNER_ONLY, set(actions))


@contextmanager
def new_ceph(*options):
    """Runs a Ceph with these further command-line options. Yields its port and its config file."""
    port, env = free_port(1000), os.environ | {"CEPH_ARGS": " ".join(options)}
    with tempfile.TemporaryDirectory(prefix="aclbridge-ceph-") as directory:
        try:
            command = [SCRIPT, "start", directory, str(port)]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=env)
            yield port, Path(directory, "ceph.conf")
        finally:
            subprocess.run([SCRIPT, "stop", directory], check=True)


class Ceph:
    """`main`, `alt`, `third` and `anonymous` are boto3 clients that bypass the gateway."""

    def __init__(self, port):
        self.port = port
        self.url = f"http://{LOOPBACK}:{port}"
        self.main, self.alt, self.third = (
            boto3_client(self.url, self.identity(account)) for account in ACCOUNTS
        )
        self.anonymous = boto3_client(self.url, None)

    @classmethod
    @contextmanager
    def running(cls, url=None):
        """The Ceph at `url`, or else a new one that is stopped afterwards."""
        if url:
            if urlsplit(url).hostname != LOOPBACK:
                raise ValueError(f"{url} is not on {LOOPBACK}")
            yield cls(urlsplit(url).port)
            return
        with new_ceph() as (port, _):
            yield cls(port)

    @staticmethod
    def identity(account):
        return Identity(account, f"{account.upper()}DUMMYACCESSKEY", f"{account}-dummy-secret-key")

    def read(self, bucket, key, **options):
        return self.main.get_object(Bucket=bucket, Key=key, **options)["Body"].read()

    def keys(self, bucket):
        pages = self.main.get_paginator("list_objects").paginate(Bucket=bucket)
        return [entry["Key"] for page in pages for entry in page.get("Contents", [])]

    def has_bucket(self, bucket):
        try:
            self.main.head_bucket(Bucket=bucket)
        except ClientError as error:
            if _status(error) == 404:
                return False
            raise
        return True

    def readers(self, bucket, key, **options):
        return self.who_can(
            lambda s3: s3.get_object(Bucket=bucket, Key=key, **options)["Body"].read()
        )

    def listers(self, bucket):
        return self.who_can(lambda s3: s3.list_objects(Bucket=bucket, MaxKeys=1))

    def writers(self, bucket):
        def write(s3):
            key = f"probe-{uuid.uuid4().hex}"
            version = s3.put_object(Bucket=bucket, Key=key, Body=b"").get("VersionId")
            exactly = {"VersionId": version} if version else {}
            self.main.delete_object(Bucket=bucket, Key=key, **exactly)

        return self.who_can(write)

    def acl_readers(self, bucket, key=None):
        return self.who_can(lambda s3: _get_acl(s3, bucket, key))

    def acl_writers(self, bucket, key=None):
        acl = _get_acl(self.main, bucket, key)
        if key is None:
            return self.who_can(
                lambda s3: s3.put_bucket_acl(Bucket=bucket, AccessControlPolicy=acl)
            )
        return self.who_can(
            lambda s3: s3.put_object_acl(Bucket=bucket, Key=key, AccessControlPolicy=acl)
        )

    def access(self, bucket, key=None):
        """What each party but `main` can do with a bucket or an object: {"alt": {"read"}}."""
        if key is None:
            able = {"list": self.listers(bucket), "write": self.writers(bucket)}
        else:
            able = {"read": self.readers(bucket, key)}
        able["read-acl"] = self.acl_readers(bucket, key)
        able["write-acl"] = self.acl_writers(bucket, key)
        assert all("main" in parties for parties in able.values()), f"main is locked out: {able}"
        found = {
            party: {action for action, parties in able.items() if party in parties}
            for party in EVERYONE - OWNER_ONLY
        }
        return {party: actions for party, actions in found.items() if actions}

    def who_can(self, action):
        """The parties for whose client `action` succeeds. Any failure but a 403 is raised."""
        allowed = set()
        for party in sorted(EVERYONE):
            try:
                action(getattr(self, party))
                allowed.add(party)
            except ClientError as error:
                if _status(error) != 403:
                    raise
        return allowed

    def purge(self, bucket):
        """Removes one of `main`'s buckets if it can, since the store is held in memory."""
        with suppress(ClientError):
            for upload in self.main.list_multipart_uploads(Bucket=bucket).get("Uploads", []):
                self.main.abort_multipart_upload(
                    Bucket=bucket, Key=upload["Key"], UploadId=upload["UploadId"]
                )
            for page in self.main.get_paginator("list_object_versions").paginate(Bucket=bucket):
                for entry in page.get("Versions", []) + page.get("DeleteMarkers", []):
                    self.main.delete_object(
                        Bucket=bucket, Key=entry["Key"], VersionId=entry["VersionId"]
                    )
            self.main.delete_bucket(Bucket=bucket)


def _get_acl(s3, bucket, key):
    if key is None:
        reply = s3.get_bucket_acl(Bucket=bucket)
    else:
        reply = s3.get_object_acl(Bucket=bucket, Key=key)
    return {"Owner": reply["Owner"], "Grants": reply["Grants"]}


def _status(error):
    return error.response["ResponseMetadata"]["HTTPStatusCode"]
