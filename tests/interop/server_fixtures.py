"""A plugin with the fixtures that the tests of our server share."""

import pytest
from pki import write_identity
from ua_client import CLIENT_URI, Channel
from ua_servers import Port, Simulator
from ua_space import Space


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    with Simulator(tmp_path_factory.mktemp("simulator")) as running:
        yield running


@pytest.fixture
def session(simulator):
    with Channel(simulator.url).log_in() as opened:
        yield opened


@pytest.fixture(scope="session")
def host_identity(tmp_path_factory):
    return write_identity(tmp_path_factory.mktemp("host"), "host", CLIENT_URI)


@pytest.fixture(scope="session", params=[Port, Simulator])
def space(request, tmp_path_factory):
    with request.param(tmp_path_factory.mktemp("walk")) as it, Channel(it.url).log_in() as session:
        return Space(session)
