"""An SDK that keeps its endpoint and is given the gateway as its proxy.

The endpoints here name a port that refuses connections, so only the proxy can have served them.
"""

import socket
from types import SimpleNamespace

import pytest

import clients
from harness import EVERYONE


@pytest.fixture(scope="module")
def gateway(module_launch):
    return module_launch.gateway(tls=True)


@pytest.fixture
def elsewhere(gateway):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        view = gateway.through(SimpleNamespace(port=closed.getsockname()[1], url=None))
        view.tls_port = view.port
        yield view


SETTINGS = {
    # These send absolute-form requests.
    "cos": lambda gateway: {"Proxies": {"http": gateway.url}},
    "ks3": lambda gateway: {"proxy_host": "127.0.0.1", "proxy_port": gateway.port},
    "oss": lambda gateway: {"proxies": {"http": gateway.url}},
    "s3": lambda gateway: {"proxies": {"http": gateway.url}},
    "jd": lambda gateway: {"proxies": {"http": gateway.url}},
    "cos_node": lambda gateway: {"Proxy": gateway.url},
    # These send CONNECT, and then plain HTTP or TLS.
    "obs": lambda gateway: {"proxy_host": "127.0.0.1", "proxy_port": gateway.port},
    "s3_https": lambda gateway: {"proxies": {"https": gateway.url}},
}


@pytest.mark.parametrize("name", SETTINGS)
def test_the_proxy_setting_alone_reaches_the_store(gateway, elsewhere, ceph, bucket, name):
    client = clients.ALL[name](elsewhere, bucket, **SETTINGS[name](gateway))
    client.put("dir/a b+文", b"data")
    assert ceph.read(bucket, "dir/a b+文") == client.get("dir/a b+文") == b"data"
    assert client.list()["keys"] == ["dir/a b+文"]
    if "set_acl" not in client.lacks:
        client.set_acl("dir/a b+文", {"canned": "public-read"})
        assert ceph.readers(bucket, "dir/a b+文") == EVERYONE
