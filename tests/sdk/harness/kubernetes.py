"""Builds the manifests in deploy/, and lays out what a cluster would mount."""

import os
import socket
import subprocess
from pathlib import Path

import yaml

from .gateway import ROOT
from .network import LOOPBACK

DEPLOY = ROOT / "deploy"
KUSTOMIZATIONS = ("gateway", "sidecar", "migration")
KEYS = ("cos-access-key", "cos-secret-key", "ceph-access-key", "ceph-secret-key")


def render(name, home):
    """What a kustomization builds, as text. `home` is a folder for kubectl's own files."""
    # Some builds of kubectl ask the current cluster for its version: give them a closed port.
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        server = f"http://{LOOPBACK}:{closed.getsockname()[1]}"
        kubeconfig = {
            "clusters": [{"name": "none", "cluster": {"server": server}}],
            "contexts": [{"name": "none", "context": {"cluster": "none"}}],
            "current-context": "none",
        }
        (home / "config").write_text(yaml.safe_dump(kubeconfig))
        env = {"PATH": os.environ["PATH"], "HOME": home, "KUBECONFIG": home / "config"}
        command = ["kubectl", "kustomize", DEPLOY / "kubernetes" / name]
        return subprocess.check_output(command, text=True, env=env)


class Workload:
    """The aclbridge container of a built kustomization, and the config that it mounts."""

    def __init__(self, text):
        objects = {entry["kind"]: entry for entry in yaml.safe_load_all(text)}
        self.spec = (objects.get("Job") or objects["Deployment"])["spec"]
        self.pod = self.spec["template"]["spec"]
        containers = self.pod.get("initContainers", []) + self.pod["containers"]
        (self.container,) = (entry for entry in containers if entry["name"] == "aclbridge")
        self.mounts = {
            mount["name"]: mount["mountPath"] for mount in self.container["volumeMounts"]
        }
        volumes = {volume["name"]: volume for volume in self.pod["volumes"]}
        assert volumes["config"]["configMap"]["name"] == objects["ConfigMap"]["metadata"]["name"]
        self.config = objects["ConfigMap"]["data"]["aclbridge.toml"]

    def mount_under(self, root):
        """Lays the volumes out under `root`, and returns the container's arguments to match."""

        def moved(text):
            for path in self.mounts.values():
                text = text.replace(path, f"{root}{path}")
            return text

        for path in self.mounts.values():
            Path(moved(path)).mkdir(parents=True)
        Path(moved(self.mounts["config"]), "aclbridge.toml").write_text(moved(self.config))
        write_keys(Path(moved(self.mounts["keys"])))
        return [moved(argument) for argument in self.container["args"]]


def write_keys(directory):
    for key in KEYS:
        (directory / key).write_text(f"dummy-{key}\n")
