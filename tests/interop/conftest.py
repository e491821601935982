import re

import pytest
from harness import Devices, Service, free_port, unsecured

# The tests that need what open62541's default build leaves out.
NOT_ON_OPEN62541 = {
    r"Basic128Rsa15|Basic256\b": "open62541 is built without the deprecated policies",
    r"^test_a_whole_address_space": "its namespace 0 is small; test_open62541.py browses it",
}


def pytest_collection_modifyitems(items):
    for item in items:
        for pattern, reason in NOT_ON_OPEN62541.items():
            if "open62541" in item.name and re.search(pattern, item.name):
                item.add_marker(pytest.mark.skip(reason=reason))


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    """The URLs of the node-opcua plant."""
    with Devices(tmp_path_factory.mktemp("plant"), "plant.js") as devices:
        yield devices.urls


@pytest.fixture(scope="session")
def asyncua_url(tmp_path_factory):
    with Devices(tmp_path_factory.mktemp("asyncua"), "bench.py", free_port()) as devices:
        yield devices.urls["bench"]


@pytest.fixture(scope="session")
def open62541_url(tmp_path_factory):
    with Devices(tmp_path_factory.mktemp("open62541"), "open62541.py", free_port()) as devices:
        yield devices.urls["bench"]


@pytest.fixture(scope="session", params=["node-opcua", "asyncua", "open62541"])
def stack(request):
    return request.param


@pytest.fixture(scope="session")
def bench_url(stack, request):
    if stack == "node-opcua":
        return request.getfixturevalue("plant")["bench"]
    return request.getfixturevalue(f"{stack}_url")


@pytest.fixture(scope="session")
def bench(bench_url):
    """The address of the bench on each stack."""
    return unsecured(bench_url)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running
