"""s3cmd and rclone. Their endpoint is an IP address, so their access key tells their cloud."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

from harness import CLOUDS, Refusal

from .base import Client

# Neither has a command for a single step of a listing or an upload.
_STEPS = ("list_page", "list_v2_page", "versions_page", "uploads_page", "initiate", "copy_part")
_LACKS = (*_STEPS, "head_bucket", "served_type", "conditions", "set_tags", "presign_put")


class _Tool(Client):
    cloud = "s3"

    def _run(self, *command, stdin=None):
        result = subprocess.run(command, input=stdin, capture_output=True, timeout=120)
        complaint = result.stderr.decode()
        if result.returncode == 0:
            return result.stdout
        if refusal := self._refusal(result.returncode, complaint):
            raise refusal
        raise AssertionError(f"{command} ended with {result.returncode}: {complaint}")

    def _write_config(self, name, section, settings):
        path = self.gateway.directory / f"{name}-{self.account}.ini"
        lines = [f"{option} = {value}" for option, value in settings.items()]
        path.write_text("\n".join([f"[{section}]", *lines, ""]))
        return path

    def _put(self, key, data, flags):
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(data)
            self.upload_file(key, file.name, *flags)
        return {"etag": self.head(key)["etag"]}


class S3cmd(_Tool):
    lacks = (*_LACKS, "set_versioning", "span")

    def connect(self):
        identity = CLOUDS["s3"].identity(self.account)
        host = f"127.0.0.1:{self.gateway.port}"
        settings = {"access_key": identity.access_key, "secret_key": identity.secret_key}
        settings |= {"host_base": host, "host_bucket": host, "use_https": False}
        return ["s3cmd", "--config", self._write_config("s3cmd", "default", settings)]

    def buckets(self):
        return re.findall(r"s3://(.*)", self._s3cmd("ls"))

    def create_bucket(self):
        self._s3cmd("mb", self._uri())

    def location(self):
        return self._info("")["Location"]

    def delete_bucket(self):
        self._s3cmd("rb", self._uri())

    def put(self, key, data, content_type=None, metadata=None, storage_class=None):
        flags = _flags("--mime-type", content_type) + _flags("--storage-class", storage_class)
        return self._put(key, data, flags + _s3cmd_metadata(metadata))

    def get(self, key):
        return self._run(*self.sdk, "get", "--quiet", self._uri(key), "-")

    def head(self, key):
        info = self._info(key)
        return {
            "size": int(info["File size"]),
            "etag": info["MD5 sum"],
            "content_type": info["MIME type"],
            "metadata": {
                name.removeprefix("x-amz-meta-"): value
                for name, value in info.items()
                if name.startswith("x-amz-meta-") and "s3cmd" not in name
            },
            "storage_class": info["Storage"],
        }

    def delete(self, key):
        self._s3cmd("del", self._uri(key))

    def delete_many(self, keys):
        only = [flag for key in keys for flag in ("--rinclude", re.escape(key) + "$")]
        report = self._s3cmd("del", "--recursive", "--force", "--exclude=*", *only, self._uri())
        return re.findall(r"delete: 's3://[^/]*/(.*)'", report)

    def copy(self, source_bucket, source, key, metadata=None):
        self._s3cmd("cp", f"s3://{source_bucket}/{source}", self._uri(key))
        if metadata:
            flags = ["--remove-header=x-amz-meta-colour", *_s3cmd_metadata(metadata)]
            self._s3cmd("modify", *flags, self._uri(key))

    def list(self, prefix="", delimiter=""):
        report = self._s3cmd("ls", *([] if delimiter else ["--recursive"]), self._uri(prefix))
        rows = re.findall(r"(\S+) +s3://[^/]*/(.*)", report)
        return {
            "keys": [name for size, name in rows if size != "DIR"],
            "prefixes": [name for size, name in rows if size == "DIR"],
        }

    def set_cors(self, origin):
        methods = "<AllowedMethod>GET</AllowedMethod><AllowedMethod>PUT</AllowedMethod>"
        rule = f"<CORSRule><AllowedOrigin>{origin}</AllowedOrigin>{methods}</CORSRule>"
        path = self.gateway.directory / "cors.xml"
        path.write_text(f"<CORSConfiguration>{rule}</CORSConfiguration>")
        self._s3cmd("setcors", path, self._uri())

    def cors(self):
        return re.findall("<AllowedOrigin>(.*?)<", self._info("")["CORS"])

    def delete_cors(self):
        self._s3cmd("delcors", self._uri())

    def presign(self, method, key, seconds):
        return self._s3cmd("signurl", self._uri(key), f"+{seconds}").strip()

    def upload_file(self, key, path, *flags):
        self._s3cmd("put", *flags, path, self._uri(key))

    def download_file(self, key, path):
        self._s3cmd("get", self._uri(key), path)

    def sync(self, directory):
        self._s3cmd("sync", "--delete-removed", f"{directory}/", self._uri())

    def set_acl(self, key, acl):
        flag = {"public-read": "--acl-public", "private": "--acl-private"}[acl["canned"]]
        self._s3cmd("setacl", flag, self._uri(key))

    def is_public(self, key):
        return "*anon*: READ" in self._s3cmd("info", self._uri(key))

    def _info(self, key):
        return dict(re.findall(r"^ +([^:]+): +(.*)$", self._s3cmd("info", self._uri(key)), re.M))

    def _uri(self, key=""):
        return f"s3://{self.bucket}/{key}"

    def _s3cmd(self, *arguments):
        return self._run(*self.sdk, *arguments).decode()

    def _refusal(self, exit_status, complaint):
        if found := re.search(r"S3 error: (\d+) \((.*?)\)", complaint):
            return Refusal(int(found[1]), found[2], complaint)
        return Refusal(404, None, complaint) if "does not exist" in complaint else None


class Rclone(_Tool):
    lacks = (*_LACKS, "location", "set_cors", "delete_many", "set_acl", "replace_metadata")

    def connect(self):
        identity = CLOUDS["s3"].identity(self.account)
        settings = {"type": "s3", "provider": "Other", "endpoint": self.gateway.url}
        settings |= {"access_key_id": identity.access_key, "secret_access_key": identity.secret_key}
        return ["rclone", "--config", self._write_config("rclone", "gateway", settings)]

    def buckets(self):
        return [entry["Name"] for entry in json.loads(self._rclone("lsjson", "gateway:"))]

    def create_bucket(self):
        self._rclone("mkdir", self._path())

    def delete_bucket(self):
        self._rclone("rmdir", self._path())

    def put(self, key, data, content_type=None, metadata=None, storage_class=None):
        flags = _flags("--header-upload", content_type and f"Content-Type: {content_type}")
        for name, value in (metadata or {}).items():
            flags += ["--header-upload", f"X-Amz-Meta-{name}: {value}"]
        return self._put(key, data, flags + _flags("--s3-storage-class", storage_class))

    def get(self, key, span=None):
        flags = [f"--offset={span[0]}", f"--count={span[1] - span[0] + 1}"] if span else []
        self.head(key)
        return self._rclone("cat", *flags, self._path(key))

    def head(self, key):
        entry = json.loads(self._rclone("lsjson", "--stat", "--hash", "-M", self._path(key)))
        # To rclone a missing key is an empty directory.
        if entry["IsDir"]:
            raise Refusal(404, None, None)
        own = ("btime", "content-type", "mtime", "tier")
        return {
            "size": entry["Size"],
            "etag": entry["Hashes"]["md5"],
            "content_type": entry["MimeType"],
            "metadata": {k: v for k, v in entry["Metadata"].items() if k not in own},
            "storage_class": entry["Tier"],
        }

    def delete(self, key):
        self._rclone("deletefile", self._path(key))

    def copy(self, source_bucket, source, key):
        self._rclone("copyto", f"gateway:{source_bucket}/{source}", self._path(key))

    def list(self, prefix="", delimiter=""):
        flags = [] if delimiter else ["--recursive", "--files-only"]
        entries = json.loads(
            self._rclone("lsjson", "--s3-list-chunk=2", *flags, self._path(prefix))
        )
        return {
            "keys": sorted(prefix + entry["Path"] for entry in entries if not entry["IsDir"]),
            "prefixes": [f"{prefix}{entry['Path']}/" for entry in entries if entry["IsDir"]],
        }

    def set_versioning(self, status):
        self._rclone("backend", "versioning", self._path(), status)

    def versioning(self):
        return self._rclone("backend", "versioning", self._path()).decode().strip()

    def presign(self, method, key, seconds):
        return self._rclone("link", f"--expire={seconds}s", self._path(key)).decode().strip()

    def upload_file(self, key, path, *flags):
        self._rclone("copyto", *flags, path, self._path(key))

    def download_file(self, key, path):
        self._rclone("copyto", self._path(key), path)

    def sync(self, directory):
        self._rclone("sync", directory, self._path())

    def _path(self, key=""):
        return f"gateway:{self.bucket}/{key}"

    def _rclone(self, *arguments):
        return self._run(*self.sdk, *arguments)

    def _refusal(self, exit_status, complaint):
        if found := re.search(r": (\w+): .*?status code: (\d+)", complaint, re.S):
            return Refusal(int(found[2]), found[1], complaint)
        # The statuses for a missing directory and a missing file.
        return Refusal(404, None, complaint) if exit_status in (3, 4) else None


def _flags(name, value):
    return [name, value] if value else []


def _s3cmd_metadata(metadata):
    return [f"--add-header=x-amz-meta-{name}:{value}" for name, value in (metadata or {}).items()]
