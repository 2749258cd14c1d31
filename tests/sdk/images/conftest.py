import pytest

from harness.thumbor import Thumbor


@pytest.fixture(scope="session")
def thumbor(tmp_path_factory):
    with Thumbor(tmp_path_factory.mktemp("thumbor")) as running:
        yield running


@pytest.fixture
def put(ceph, bucket):
    """Stores an object, public unless `ACL` says otherwise."""

    def store(key, body, **options):
        options.setdefault("ACL", "public-read")
        return ceph.main.put_object(Bucket=bucket, Key=key, Body=body, **options)

    return store
