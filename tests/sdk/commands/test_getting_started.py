"""Runs docs/guides/getting-started.md in an empty folder, and config/minimal.toml."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from harness import EVERYONE, OWNER_ONLY, Identity, sdks, wait_until
from harness.gateway import ROOT, binary
from harness.network import free_port, is_listening

pytestmark = pytest.mark.slow

PAGE = (ROOT / "docs" / "guides" / "getting-started.md").read_text()


def test_the_page_leads_to_a_public_bucket_with_a_private_object(tmp_path):
    # tests/run has done the first block's work: it installs the program, Ceph and the SDK.
    _, *steps = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
    (expected,) = re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL)
    ports = {"7480": free_port(1000), "8080": free_port()}
    script = re.sub("7480|8080", lambda found: str(ports[found[0]]), "".join(steps))
    path = [binary().parent, Path(sys.executable).parent, os.environ["PATH"]]
    env = os.environ | {"REPO": str(ROOT), "PATH": os.pathsep.join(map(str, path))}

    with open(tmp_path / "output", "w") as output:
        shell = subprocess.Popen(
            ["bash", "-ec", script], cwd=tmp_path, env=env, stdout=output, start_new_session=True
        )
    try:
        assert shell.wait(300) == 0, (tmp_path / "output").read_text()
    finally:
        subprocess.run([ROOT / "tests" / "ceph-rgw", "stop", tmp_path / "ceph"], check=True)
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    assert (tmp_path / "output").read_text().endswith(expected)


@pytest.mark.parametrize("dialect", ["cos", "oss"])
def test_the_minimal_config_serves_a_public_bucket(ceph, new_name, tmp_path, dialect):
    port, bucket = free_port(), new_name()
    stored = bucket.removesuffix("-1250000000")
    config = (ROOT / "config" / "minimal.toml").read_text()
    for old, new in {
        ":8080": f":{port}",
        ":7480": f":{ceph.port}",
        "replace-with-the-ceph-secret": ceph.identity("main").secret_key,
        'dialect = "cos"': f'dialect = "{dialect}"',
    }.items():
        config = config.replace(old, new)
    (tmp_path / "aclbridge.toml").write_text(config)
    keys = Identity("100000000001", "AKIDexample", "replace-with-the-cos-secret")
    host = f"cos.ap-beijing.myqcloud.com:{port}"

    with subprocess.Popen([binary(), "serve", "--config", tmp_path / "aclbridge.toml"]) as gateway:
        try:
            wait_until(lambda: is_listening(port) or gateway.poll() is not None)
            assert gateway.poll() is None
            if dialect == "cos":
                cos = sdks.cos_client(host, keys, "ap-beijing")
                cos.create_bucket(bucket, ACL="public-read")
                cos.put_object(bucket, b"data", "inherits")
                cos.put_object(bucket, b"data", "private", ACL="private")
            else:
                oss = sdks.oss_client(host, keys, "ap-beijing", bucket)
                oss.create_bucket("public-read")
                oss.put_object("inherits", b"data")
                oss.put_object("private", b"data", headers={"x-oss-object-acl": "private"})
            assert ceph.readers(stored, "inherits") == EVERYONE
            assert ceph.readers(stored, "private") == OWNER_ONLY
        finally:
            gateway.kill()
            ceph.purge(stored)
