"""The Node SDKs, driven through node/main.js."""

import atexit
import base64
import functools
import json
import subprocess
from dataclasses import asdict
from pathlib import Path

from harness import CLOUDS, Refusal

from .base import Client


class _Node(Client):
    def connect(self, **options):
        cloud = CLOUDS[self.cloud]
        return asdict(cloud.identity(self.account)) | {
            "host": self.gateway.host(self.cloud),
            "region": cloud.region,
            "bucket": self.bucket,
            "options": options,
        }

    def is_public(self, key):
        return self.__getattr__("is_public")(key)

    def __getattr__(self, method):
        def call(*arguments, **options):
            request = [self.cloud, self.sdk, method, [*arguments, options]]
            process = _process()
            print(json.dumps(request, default=_encode), file=process.stdin, flush=True)
            reply = json.loads(process.stdout.readline(), object_hook=_decode)
            if "refusal" in reply:
                raise Refusal(**reply["refusal"])
            assert "crash" not in reply, reply["crash"]
            return reply.get("result")

        return call


class CosNode(_Node):
    cloud = "cos"
    lacks = ("list_v2_page",)


class ObsNode(_Node):
    cloud = "obs"
    lacks = ("list_v2_page",)
    infrequent_access = "WARM"


class OssNode(_Node):
    cloud = "oss"
    lacks = ("head_bucket",)
    infrequent_access = "IA"


@functools.cache
def _process():
    """One process for all tests, since loading the SDKs takes seconds. It ends with its input."""
    script = Path(__file__).parents[1] / "node" / "main.js"
    process = subprocess.Popen(
        ["node", "--no-deprecation", script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="utf-8",
    )
    atexit.register(process.communicate)
    return process


def _encode(data):
    return {"base64": base64.b64encode(data).decode()}


def _decode(value):
    return base64.b64decode(value["base64"]) if value.keys() == {"base64"} else value
