"""Redis as people run it: managed, restricted, behind a firewall, with a private CA."""

import socket
import threading
import time

import pytest

from harness import wait_until
from harness.network import LOOPBACK, free_port
from harness.redis_server import Redis
from harness.tls import write_certificate

pytestmark = pytest.mark.slow


def cluster(directory):
    return Redis(
        "--cluster-enabled", "yes", "--cluster-port", str(free_port(1)), "--dir", directory
    )


@pytest.mark.parametrize("fault", ["replica", "no scripts", "other nodes"])
def test_the_probe_fails_where_writes_would(launch, redis, tmp_path, fault):
    server = {
        "replica": lambda: Redis("--replicaof", LOOPBACK, str(redis.port), "--dir", tmp_path),
        "no scripts": lambda: Redis("--user", "default", "on", "nopass", "~*", "+@all", "-evalsha"),
        "other nodes": lambda: cluster(tmp_path),
    }[fault]()
    with server:
        probed = launch.gateway(extra=server.config, callers=["s3"]).run("check", "--probe")
    assert probed.returncode == 1
    assert "Redis, which cannot be used" in " ".join(probed.stdout.split())


def test_a_cluster_behind_one_address_locks_many_keys(launch, ceph, bucket, tmp_path):
    with cluster(tmp_path) as server:
        server.command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: "cluster_state:ok" in server.command("CLUSTER", "INFO"))
        gateway = launch.gateway(extra=server.config, callers=["s3"])
        assert "takes locks" in gateway.run("check", "--probe").stdout
        s3, keys = gateway.s3(), [{"Key": str(number)} for number in range(20)]
        for key in keys:
            s3.put_object(Bucket=bucket, **key)
        s3.delete_objects(Bucket=bucket, Delete={"Objects": keys})
    assert ceph.keys(bucket) == []


class Firewall:
    """Relays to a port. After `forget`, the connections so far stay open and carry nothing."""

    def __init__(self, port):
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port, self._target, self._live = self._listener.getsockname()[1], port, set()
        threading.Thread(target=self._accept, daemon=True).start()

    def forget(self):
        self._live.clear()

    def _accept(self):
        while True:
            near = self._listener.accept()[0]
            far = socket.create_connection((LOOPBACK, self._target))
            self._live |= {near, far}
            for pair in ((near, far), (far, near)):
                threading.Thread(target=self._relay, args=pair, daemon=True).start()

    def _relay(self, source, sink):
        while data := source.recv(65536):
            if source in self._live:
                sink.sendall(data)


def test_a_write_succeeds_after_an_idle_connection_was_dropped_silently(launch, redis, bucket):
    firewall = Firewall(redis.port)
    gateway = launch.gateway(extra=redis.config.replace(str(redis.port), str(firewall.port)))
    assert gateway.send("cos", "PUT", bucket, "key").status == 200
    time.sleep(1.5)
    firewall.forget()
    assert gateway.send("cos", "PUT", bucket, "key").status == 200


def test_redis_has_a_ca_file_of_its_own(launch, tmp_path):
    write_certificate(tmp_path, LOOPBACK)
    port, chain = free_port(1), tmp_path / "tls.crt"
    tls = ["--tls-port", str(port), "--tls-auth-clients", "no", "--tls-cert-file", chain]
    with Redis(*tls, "--tls-key-file", tmp_path / "tls.key"):
        for ca_file, status in [(f'ca_file = "{chain}"', 0), ("", 1)]:
            extra = f'[coordination]\nredis = "rediss://{LOOPBACK}:{port}"\n{ca_file}'
            probed = launch.gateway(extra=extra, callers=["s3"]).run("check", "--probe")
            assert probed.returncode == status, probed.stdout
