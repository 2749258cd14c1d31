"""Locks when a replica, Redis or a caller stops halfway."""

import re
import signal
import subprocess
import time
from urllib.request import urlopen

import pytest

from harness import EVERYONE, OWNER_ONLY, profile, wait_until
from harness.cos_calls import INHERIT, PRIVATE, PUBLIC, CosCalls, Pause, in_background, ok, read_by
from harness.network import free_port
from harness.redis_server import Redis

pytestmark = pytest.mark.slow


def metric(gateway, series):
    metrics = urlopen(f"{gateway.admin_url}/metrics").read().decode()
    return float(re.search(rf"^aclbridge_{re.escape(series)} (\S+)", metrics, re.MULTILINE)[1])


def reads_tags(call):
    return call.method == "GET" and "tagging" in call.query


def start_put_tags(launch, recorder, bucket, extra):
    """Two replicas and a public object. The first has read its tags, and is about to write them."""
    first, second = (
        CosCalls(launch.gateway(store, enforce_with="acl-and-policy", extra=extra), bucket)
        for store in (recorder, None)
    )
    ok(first.set_acl("", PUBLIC))
    ok(second.upload("key", INHERIT))
    pause = Pause(recorder, reads_tags, after=True)
    tagging = in_background(lambda: first.set_tags("key", a="b"))
    pause.wait()
    return first, second, pause, tagging


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_replica_that_stops_frees_its_key_and_grants_nothing_later(
    launch, recorder, redis, ceph, bucket, stop
):
    first, second, pause, tagging = start_put_tags(launch, recorder, bucket, redis.config)
    first.gateway.process.send_signal(stop)
    pause.resume()
    ok(second.set_acl("key", PRIVATE))

    if stop == signal.SIGSTOP:
        first.gateway.process.send_signal(signal.SIGCONT)
        assert tagging.result(60).status == 503
        assert metric(first.gateway, 'lock_failures_total{reason="lost"}') == 1
    assert ceph.readers(bucket, "key") == OWNER_ONLY


def test_a_change_that_outlasts_its_lease_keeps_its_lock(launch, recorder, redis, ceph, bucket):
    _, second, pause, tagging = start_put_tags(launch, recorder, bucket, redis.config)
    revocation = in_background(lambda: second.set_acl("key", PRIVATE))
    time.sleep(7)
    assert not revocation.done()
    pause.resume()
    ok(tagging.result(60))
    ok(revocation.result(60))
    assert ceph.readers(bucket, "key") == OWNER_ONLY
    assert metric(second.gateway, "lock_wait_seconds_sum") > 1


def test_a_redis_that_restarts_empty_gives_no_lock_to_two_replicas(launch, recorder, ceph, bucket):
    with Redis() as redis:
        _, second, pause, tagging = start_put_tags(launch, recorder, bucket, redis.config)
        redis.kill()
        redis.start()
        ok(second.set_acl("key", PRIVATE))
        pause.resume()
        assert tagging.result(60).status == 503
    assert ceph.readers(bucket, "key") == OWNER_ONLY


@pytest.mark.parametrize("mode", ["acl", "policy"])
def test_without_redis_writes_get_503_and_reads_go_on(launch, ceph, bucket, mode):
    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"old")
    extra = f'[coordination]\nredis = "redis://user:hunter2@127.0.0.1:{free_port()}"'
    cos = CosCalls(launch.gateway(enforce_with=mode, extra=extra), bucket)
    complete = cos.multipart("key", PRIVATE)
    for reply in [
        cos.upload("key", PUBLIC),
        cos.upload("key", PRIVATE, b""),
        cos.upload("key", PRIVATE, bytes(5 << 20)),
        cos.copy("key", "other", PUBLIC),
        complete(),
        cos.set_acl("key", PUBLIC),
        cos.set_acl("", PRIVATE),
        cos.set_tags("key", a="b"),
        cos.set_tags("", a="b"),
        cos.send("DELETE", "key"),
        cos.delete_many("key"),
    ]:
        assert (reply.status, reply.code) == (503, "ServiceUnavailable")
        assert "Redis" in reply.message and "hunter2" not in reply.message
    assert "other" not in ceph.keys(bucket) and ceph.readers(bucket, "key") == OWNER_ONLY

    assert ok(cos.send("GET", "key")).body == b"old"
    for key, query in [("", {}), ("", {"acl": ""}), ("key", {"acl": ""}), ("key", {"tagging": ""})]:
        ok(cos.send("GET", key, query=query))
    assert metric(cos.gateway, 'lock_failures_total{reason="unavailable"}') == 11
    assert "hunter2" not in cos.gateway.log


def test_redis_holds_nothing_for_good(launch, redis, bucket):
    cos = CosCalls(launch.gateway(enforce_with="policy", extra=redis.config), bucket)
    ok(cos.upload("key", read_by("alt")))
    ok(cos.multipart("key", PUBLIC)())
    wait_until(lambda: not redis.command("KEYS", f"*:lock:{bucket}/*"))
    notes = redis.command("KEYS", f"*{bucket}*")
    assert notes and all(redis.command("TTL", name) != -1 for name in notes)


@pytest.mark.parametrize("mode", ["acl", "acl-and-policy", "policy"])
@pytest.mark.parametrize("shared", [False, True], ids=["one process", "redis"])
def test_a_stalled_upload_holds_up_no_revocation_and_is_not_lost(
    launch, redis, ceph, bucket, mode, shared
):
    gateway = launch.gateway(enforce_with=mode, extra=redis.config if shared else "")
    cos, data = CosCalls(gateway, bucket), bytes(16 << 20)
    if mode != "acl":
        ok(cos.set_acl("", PUBLIC))
    ok(cos.upload("key", PUBLIC))
    upload = gateway.request("cos", "PUT", bucket, "key", headers=read_by("alt"), body=data)
    with upload.connect() as connection:
        # This is more than the sockets hold, so Ceph has begun to read it.
        connection.sendall(upload.head() + data[:-1])
        ok(cos.set_acl("key", PRIVATE))
        assert ceph.readers(bucket, "key") == OWNER_ONLY
        connection.sendall(data[-1:])
        ok(upload.read_reply(connection))
    assert ceph.main.head_object(Bucket=bucket, Key="key")["ContentLength"] == len(data)
    assert ceph.readers(bucket, "key") == {"main", "alt"}


@pytest.mark.parametrize(
    ("position", "meanwhile"),
    [(0, "append"), (3, "append"), (3, "same acl"), (3, "revocation"), (3, "tags")],
)
def test_an_append_that_is_overtaken_is_refused_and_not_dropped(
    launch, redis, ceph, bucket, position, meanwhile
):
    gateway = launch.gateway(edit=profile("ceph"), extra=redis.config)
    cos, query = CosCalls(gateway, bucket), {"append": "", "position": str(position)}
    if position:
        ok(cos.send("POST", "key", query=query | {"position": "0"}, headers=PUBLIC, body=b"one"))
    slow = gateway.request("cos", "POST", bucket, "key", query=query, body=b"slow")
    with slow.connect() as connection:
        connection.sendall(slow.head() + slow.body[:-1])
        wait_until(lambda: redis.command("KEYS", f"*:{bucket}/token/key"))
        if meanwhile == "append":
            ok(cos.send("POST", "key", query=query, body=b"two"))
        elif meanwhile == "tags":
            ok(cos.set_tags("key", a="b"))
        else:
            ok(cos.set_acl("key", PRIVATE if meanwhile == "revocation" else PUBLIC))
        expected = (ceph.read(bucket, "key"), ceph.readers(bucket, "key"))
        connection.sendall(slow.body[-1:])
        assert slow.read_reply(connection).status == 409
    assert (ceph.read(bucket, "key"), ceph.readers(bucket, "key")) == expected


def test_a_reload_forgets_no_lock(launch, recorder, redis, ceph, bucket):
    cos, _, pause, tagging = start_put_tags(launch, recorder, bucket, "")
    with cos.gateway.config_path.open("a") as config:
        config.write(redis.config)
    cos.gateway.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "reloaded the config" in cos.gateway.log)

    revocation = in_background(lambda: cos.set_acl("key", PRIVATE))
    with pytest.raises(TimeoutError):
        revocation.result(0.5)
    pause.resume()
    ok(tagging.result(60))
    ok(revocation.result(60))
    assert ceph.readers(bucket, "key") == OWNER_ONLY


def test_redis_is_reached_over_tls_with_a_password_from_the_environment(
    launch, ceph, bucket, tmp_path
):
    request = "req -x509 -newkey ed25519 -nodes -subj /CN=redis -keyout tls.key -out tls.crt"
    request += " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    subprocess.run(["openssl", *request.split()], cwd=tmp_path, check=True, capture_output=True)
    port, certificate = free_port(), str(tmp_path / "tls.crt")
    options = ["--tls-port", str(port), "--tls-auth-clients", "no", "--requirepass", "p@ss"]
    options += ["--tls-cert-file", certificate, "--tls-key-file", str(tmp_path / "tls.key")]
    extra = '[coordination]\nredis = { env = "LOCKS" }'
    env = {"LOCKS": f"rediss://:p%40ss@127.0.0.1:{port}/3"}
    with Redis(*options):
        distrustful = CosCalls(launch.gateway(extra=extra, env=env), bucket)
        assert distrustful.upload("key", PUBLIC).status == 503
        env["SSL_CERT_FILE"] = certificate
        ok(CosCalls(launch.gateway(extra=extra, env=env), bucket).upload("key", PUBLIC))
    assert ceph.readers(bucket, "key") == EVERYONE


@pytest.mark.parametrize(
    "url", ["127.0.0.1:6379", "http://:hunter2@host", "rediss://:hunter2@host/#insecure"]
)
def test_a_bad_url_is_refused_without_being_shown(gateway, url):
    good = gateway.config_path.read_text()
    gateway.close()
    gateway.config_path.write_text(f'{good}\n[coordination]\nredis = "{url}"')
    result = gateway.run("check")
    gateway.config_path.write_text(good)
    assert result.returncode == 2
    assert "redis://host:6379" in result.stderr and "hunter2" not in result.stderr
