import pytest
from harness import Devices, Service, free_port, unsecured


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    """The URLs of the node-opcua plant."""
    with Devices(tmp_path_factory.mktemp("plant"), "plant.js") as devices:
        yield devices.urls


@pytest.fixture(scope="session")
def asyncua_url(tmp_path_factory):
    with Devices(tmp_path_factory.mktemp("asyncua"), "bench.py", free_port()) as devices:
        yield devices.urls["bench"]


@pytest.fixture(scope="session", params=["node-opcua", "asyncua"])
def stack(request):
    return request.param


@pytest.fixture(scope="session")
def bench_url(stack, request):
    if stack == "asyncua":
        return request.getfixturevalue("asyncua_url")
    return request.getfixturevalue("plant")["bench"]


@pytest.fixture(scope="session")
def bench(bench_url):
    """The address of the bench on each stack."""
    return unsecured(bench_url)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running
