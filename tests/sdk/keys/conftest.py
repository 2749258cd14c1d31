import pytest

from harness.token_clients import with_token_services


@pytest.fixture(scope="module")
def gateway(module_launch):
    return module_launch.gateway(tls=True, edit=with_token_services)
