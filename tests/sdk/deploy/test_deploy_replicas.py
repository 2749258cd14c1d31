"""Two gateways behind HAProxy, set up by deploy/haproxy/haproxy.cfg. No client here retries."""

import os
import re
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.request import urlopen

import pytest

from harness import CLOUDS, sdks, wait_until
from harness.gateway import ROOT
from harness.network import LOOPBACK, free_port, is_listening
from harness.uploads import KIB, MIB, Upload, assert_only, assert_stored, noise

pytestmark = pytest.mark.slow


class Fleet:
    def __init__(self, replicas):
        self.replicas = replicas
        self.port = free_port()

    def environment(self):
        variables = {"LISTEN": f"{LOOPBACK}:{self.port}"}
        for name, replica in zip(("FIRST", "SECOND"), self.replicas, strict=True):
            variables[name] = f"{LOOPBACK}:{replica.port}"
            variables[f"{name}_ADMIN_PORT"] = replica.admin_url.rpartition(":")[2]
        return variables

    def cos(self, account="main", **options):
        cloud = CLOUDS["cos"]
        host = f"{cloud.domain}:{self.port}"
        return sdks.cos_client(host, cloud.identity(account), cloud.region, **options)


@pytest.fixture
def fleet(launch, redis):
    extra = f'{redis.config}\n[limits]\ndrain_delay = "2s"'
    fleet = Fleet([launch.gateway(extra=extra) for _ in range(2)])
    haproxy = shutil.which("haproxy", path=f"{os.environ['PATH']}:/usr/sbin")
    command = [haproxy, "-db", "-f", ROOT / "deploy" / "haproxy" / "haproxy.cfg"]
    with subprocess.Popen(command, env=fleet.environment()) as process:
        try:
            wait_until(lambda: is_listening(fleet.port))
            yield fleet
        finally:
            process.kill()


def served(replica, operation):
    metrics = urlopen(f"{replica.admin_url}/metrics").read().decode()
    pattern = rf'^aclbridge_requests_total{{.*operation="{operation}".*}} (\d+)'
    return sum(map(int, re.findall(pattern, metrics, re.MULTILINE)))


def test_two_replicas_share_one_multipart_upload(fleet, ceph, bucket, tmp_path):
    data = noise(30 * MIB)
    (tmp_path / "file").write_bytes(data)
    fleet.cos(retry=0).upload_file(Bucket=bucket, Key="k", LocalFilePath=str(tmp_path / "file"))
    assert_stored(ceph, bucket, data)
    parts = [served(replica, "UploadPart") for replica in fleet.replicas]
    assert sum(parts) == 30 and min(parts) > 0


def test_headers_keep_the_letter_case_that_cos_sdk_needs(fleet, bucket):
    fleet.cos().put_object(Bucket=bucket, Key="k", Body=b"x")
    headers = fleet.cos().head_object(Bucket=bucket, Key="k")
    assert {"ETag", "Content-Length", "Content-Type", "Last-Modified"} <= set(headers)


def test_a_rolling_restart_under_load_fails_no_request(fleet, ceph, bucket):
    stop = threading.Event()

    def put_and_get(key):
        cos, data = fleet.cos(retry=0), noise(64 * KIB)
        cos.put_object(Bucket=bucket, Key=key, Body=data)
        return data, cos.get_object(Bucket=bucket, Key=key)["Body"].get_raw_stream().read()

    def upload_in_parts(key):
        upload = Upload([fleet], bucket, key).put_all([1, 0.1])
        upload.complete()
        return upload.data(), ceph.read(bucket, key)

    def repeat(work, key):
        while not stop.is_set():
            sent, stored = work(key)
            intact = sent == stored
            assert intact

    # This one is begun by the old processes and completed by the new.
    spanning = Upload([fleet], bucket, "spanning").put_all([1, 1])
    loads = {"a": put_and_get, "b": put_and_get, "c": put_and_get, "d": upload_in_parts}
    with ThreadPoolExecutor(len(loads)) as pool:
        workers = [pool.submit(repeat, work, key) for key, work in loads.items()]

        def wait_for_load(replica):
            wait_until(lambda: any(w.done() for w in workers) or served(replica, "GetObject") > 10)

        try:
            for replica in fleet.replicas:
                wait_for_load(replica)
                replica.process.terminate()
                assert replica.process.wait(60) == 0
                replica.start()
                wait_for_load(replica)
        finally:
            stop.set()
    for worker in workers:
        worker.result()

    spanning.put(3, KIB)
    spanning.complete()
    intact = ceph.read(bucket, "spanning") == spanning.data()
    assert intact
    assert_only(ceph, bucket, *loads, "spanning")
