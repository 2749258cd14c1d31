"""The fixtures that every SDK test builds on. docs/testing.md shows how to use them."""

import os
import signal
import uuid
from collections import Counter

import pytest

from harness import Ceph, Launcher, stored_name
from harness.network import stay_on_loopback

stay_on_loopback()

# Stop the servers on SIGTERM too, as on Ctrl-C.
signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.fixture(scope="session")
def ceph():
    with Ceph.running(os.environ.get("ACLBRIDGE_TEST_CEPH")) as running:
        yield running


@pytest.fixture(scope="session")
def second_ceph():
    with Ceph.running(os.environ.get("ACLBRIDGE_TEST_SECOND_CEPH")) as running:
        yield running


@pytest.fixture(scope="session")
def redis():
    from harness.redis_server import Redis

    with Redis() as running:
        yield running


@pytest.fixture
def launch(ceph, tmp_path_factory):
    """Starts gateways and recorders that last for one test."""
    launcher = Launcher(ceph, tmp_path_factory)
    yield launcher
    launcher.close()


@pytest.fixture(scope="module")
def module_launch(ceph, tmp_path_factory):
    """Starts gateways and recorders that last for one file."""
    launcher = Launcher(ceph, tmp_path_factory)
    yield launcher
    launcher.close()


@pytest.fixture(scope="module")
def gateway(module_launch):
    """Every dialect to Ceph, with default settings and no renaming."""
    return module_launch.gateway()


@pytest.fixture
def recorder(launch):
    """A recorder in front of Ceph, for `launch.gateway(recorder)`."""
    return launch.recorder()


@pytest.fixture
def new_name(ceph):
    """Makes unused bucket names that suit every dialect, and removes those buckets afterwards."""
    names = []

    def make():
        names.append(f"t{uuid.uuid4().hex[:12]}-1250000000")
        return names[-1]

    yield make
    for name in names:
        ceph.purge(name)
        ceph.purge(stored_name(name))


@pytest.fixture
def bucket(ceph, new_name):
    """An empty private bucket of `main`'s, made straight in Ceph."""
    name = new_name()
    ceph.main.create_bucket(Bucket=name)
    return name


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Puts slow files first, and then large ones, so that the workers end together."""
    sizes = Counter(item.path for item in items)
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (item.path not in slow, -sizes[item.path], item.path))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Shows the end of each gateway's log under a failed test."""
    report = yield
    if report.failed:
        for launcher in getattr(item, "funcargs", {}).values():
            for log in launcher.logs() if isinstance(launcher, Launcher) else []:
                report.sections.append(("gateway log", "\n".join(log.splitlines()[-8:])))
    return report
