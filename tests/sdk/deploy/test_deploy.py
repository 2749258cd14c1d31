"""The files in deploy/, checked by each one's own tools. No container or cluster is run."""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from urllib.request import urlopen

import pytest
import yaml
from qcloud_cos import CosConfig, CosS3Client

from harness import refusal, route, wait_until
from harness.gateway import ROOT, binary
from harness.kubernetes import DEPLOY, KUSTOMIZATIONS, Workload, render, write_keys
from harness.redis_server import Redis

TOOLS = Path(sys.executable).parent


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.fixture(scope="module")
def rendered(tmp_path_factory):
    """What each kustomization builds, as text."""
    return {name: render(name, tmp_path_factory.mktemp("kubectl")) for name in KUSTOMIZATIONS}


@pytest.mark.parametrize("name", ["Dockerfile", "thumbor/Dockerfile"])
def test_the_dockerfiles_pass_hadolint(name):
    assert run(TOOLS / "hadolint", DEPLOY / name) == ""


def test_thumbors_manifests_match_the_kubernetes_schemas(tmp_path):
    path = tmp_path / "manifests.yaml"
    path.write_text(render("thumbor", tmp_path))
    assert run(TOOLS / "kubernetes-validate", "--strict", path).count(" passed for ") == 2


def test_the_image_is_built_with_the_crates_rust_from_all_that_the_crate_reads():
    package = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]
    assert f"FROM rust:{package['rust-version']}-" in (DEPLOY / "Dockerfile").read_text()
    rules = (DEPLOY / "Dockerfile.dockerignore").read_text().splitlines()
    copied = [ROOT / rule[1:] for rule in rules if rule.startswith("!")]
    # The compiler lists every file that it read beside the binary.
    inputs = binary().with_suffix(".d").read_text().partition(": ")[2].split()
    assert inputs
    for name in inputs:
        assert any(Path(name).resolve().is_relative_to(path) for path in copied), name


@pytest.mark.parametrize("name", KUSTOMIZATIONS)
def test_the_manifests_match_the_kubernetes_schemas(rendered, tmp_path, name):
    path = tmp_path / "manifests.yaml"
    path.write_text(rendered[name])
    report = run(TOOLS / "kubernetes-validate", "--strict", path)
    assert report.count(" passed for ") == len(list(yaml.safe_load_all(rendered[name]))), report


@pytest.mark.parametrize("name", KUSTOMIZATIONS)
def test_the_config_that_a_pod_mounts_loads(rendered, tmp_path, name):
    workload = Workload(rendered[name])
    arguments = workload.mount_under(tmp_path)
    config = f"{tmp_path}{workload.mounts['config']}/aclbridge.toml"
    assert config in " ".join(arguments)
    assert "tencent" in run(binary(), "check", "--config", config)


@pytest.mark.parametrize("name", ["gateway", "sidecar"])
def test_probes_and_the_grace_period_agree_with_the_config(rendered, gateway, name):
    workload = Workload(rendered[name])
    config = tomllib.loads(workload.config)
    ports = {port["name"]: port["containerPort"] for port in workload.container["ports"]}
    probes = [probe["httpGet"] for key, probe in workload.container.items() if "Probe" in key]
    assert len(probes) == 2
    for probe in probes:
        assert config["admin_listen"] == f"0.0.0.0:{ports[probe['port']]}"
        assert urlopen(gateway.admin_url + probe["path"]).status == 200
    drain = (config["limits"][key] for key in ("drain_delay", "drain_timeout"))
    seconds = sum(int(text[:-1]) * {"s": 1, "m": 60}[text[-1]] for text in drain)
    assert seconds < workload.pod["terminationGracePeriodSeconds"]


def test_an_application_reaches_its_sidecar_with_only_a_proxy_setting(gateway, ceph, bucket):
    identity = gateway.identity("main")
    keys = {"SecretId": identity.access_key, "SecretKey": identity.secret_key}
    config = CosConfig(Region="ap-beijing", Scheme="http", Proxies={"http": gateway.url}, **keys)
    CosS3Client(config, retry=0).put_object(Bucket=bucket, Key="k", Body=b"x")
    assert ceph.read(bucket, "k") == b"x"


@pytest.mark.parametrize("name", KUSTOMIZATIONS)
def test_every_pod_names_the_redis_and_may_reach_it(rendered, name):
    objects = list(yaml.safe_load_all(rendered["sidecar"]))
    redis = {
        it["kind"]: it["spec"] for it in objects if it["metadata"]["name"] == "aclbridge-redis"
    }
    workload = Workload(rendered[name])
    url = tomllib.loads(workload.config)["coordination"]["redis"]
    assert url == f"redis://aclbridge-redis:{redis['Service']['ports'][0]['port']}"
    allowed = redis["NetworkPolicy"]["ingress"][0]["from"][0]["podSelector"]["matchLabels"]
    assert allowed.items() <= workload.spec["template"]["metadata"]["labels"].items()


def test_redis_takes_the_manifests_options(rendered):
    (spec,) = (it for it in yaml.safe_load_all(rendered["gateway"]) if it["kind"] == "StatefulSet")
    with Redis(*spec["spec"]["template"]["spec"]["containers"][0]["args"]) as redis:
        assert redis.command("CONFIG", "GET", "maxmemory-policy")[1] == "noeviction"


def test_the_systemd_unit_verifies_and_is_hardened(tmp_path):
    unit = tmp_path / "aclbridge.service"
    text = (DEPLOY / "systemd" / unit.name).read_text()
    unit.write_text(text.replace("/usr/local/bin/aclbridge", str(binary())))
    # An unknown setting is only a warning.
    assert unit.name not in run("systemd-analyze", "verify", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)


def test_the_config_for_systemd_loads(tmp_path):
    config = shutil.copy(DEPLOY / "systemd" / "aclbridge.toml", tmp_path)
    (tmp_path / "secrets").mkdir()
    write_keys(tmp_path / "secrets")
    assert "tencent" in run(binary(), "check", "--config", config)


def test_every_alert_fires_on_its_fault_and_none_on_a_healthy_gateway():
    directory = DEPLOY / "prometheus"
    run("promtool", "check", "rules", "alerts.yaml", cwd=directory)
    run("promtool", "test", "rules", "alerts.test.yaml", cwd=directory)
    for name in re.findall(r"alert: (\w+)", (directory / "alerts.yaml").read_text()):
        assert f'alertname="{name}"' in (directory / "alerts.test.yaml").read_text()


def test_the_alerts_name_only_series_that_a_gateway_exports(launch, ceph, redis, recorder, bucket):
    routes = [route("cos", "new", moving_from="ceph")]
    options = {"callers": ["cos"], "stores": {"new": ceph}, "extra": redis.config}
    gateway = launch.gateway(recorder, routes=routes, **options)
    cos = gateway.cos(retry=0)
    cos.put_object(Bucket=bucket, Key="k", Body=b"x", ACL="public-read")
    cos.head_object(Bucket=bucket, Key="k")
    recorder.fail(when=lambda call: call.path.endswith("/k"))
    refusal(cos.get_object, Bucket=bucket, Key="k")

    def scrape():
        text = urlopen(f"{gateway.admin_url}/metrics").read().decode()
        return "aclbridge_mirror_blocked_keys{" in text and text

    metrics = wait_until(scrape)

    rules = (DEPLOY / "prometheus" / "alerts.yaml").read_text()
    selectors = re.findall(r"(aclbridge_\w+)(?:\{(.*?)\})?", rules)
    assert selectors
    for name, matchers in selectors:
        series = "\n".join(re.findall(rf"^{name}[{{ ].*", metrics, re.MULTILINE))
        assert series, name
        for label, values in re.findall(r'(\w+)[=!~]+"(.*?)"', matchers):
            assert f"{label}=" in series, name
            for value in values.split("|"):
                assert f'{label}="{value}"' in metrics, name
