"""Faults of devices in the field, on an asyncua that has been given them."""

import hashlib

import pytest
from fdi.opcua.v1 import communication_pb2 as api
from harness import UNKNOWN, Devices, Service, eventually, free_port, good, plain, scan, unsecured


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return tmp_path_factory.mktemp("quirky")


@pytest.fixture(scope="module")
def url(directory):
    with Devices(directory, "quirky.py", free_port()) as devices:
        yield devices.urls["quirky"]


@pytest.fixture
def device(url):
    return unsecured(url)


def test_the_dialled_url_is_kept_and_a_chain_is_cut_to_its_leaf(tmp_path, directory, url):
    with Service(tmp_path, "--trust", "first-use") as service:
        devices, problems = scan(service, urls=[url])
        found = devices["Quirky"]
        strongest = found.endpoints[0]
        assert (strongest.url, strongest.advertised_url) == (url, "opc.tcp://plc.invalid:4840")
        leaf = hashlib.sha256((directory / "Quirky.der").read_bytes()).hexdigest()
        assert (found.certificate_fingerprint, strongest.security_mode, problems) == (leaf, 3, [])
        assert plain(good(service.read(strongest.address, "N7")).value) == 7


def test_odd_names_in_namespace_12_are_reached_without_translation(service, device):
    for name, path in [('"DB"."x"[2]', '/12:"DB"&."x"[2]'), ("液位", "/12:液位")]:
        for place in [f'NODEID="ns=12;s={name}"', f"NODEID=i=85 NODEPATH={path}"]:
            assert plain(good(service.read(device, place)).value) == name


def test_a_batch_is_split_below_the_advertised_limit_and_latin_1_spoils_one_item(service, device):
    names = [*(f"N{number}" for number in range(200)), "Latin", "N1"]
    commands = [{"header": f"SERVICE_CODE=01 NODEID=ns=1;s={name}"} for name in names]
    request = api.TransferBatchRequest(device={"address": device}, commands=commands)
    results = service.rpc.TransferBatch(request, timeout=60).results
    assert [plain(result.value) for result in results] == [*range(200), None, 1]
    assert "Latin-1" in results[200].status.message


def test_each_status_is_passed_on(service, device):
    for status in ["GoodLocalOverride", "UncertainLastUsableValue", "BadSensorFailure"]:
        result = service.read(device, status)
        assert (result.status.name, result.HasField("value")) == (status, status[0] != "B")


def test_a_write_goes_alone_in_the_form_that_the_node_declares(service, device):
    good(service.write(device, "Tag", {"string_value": "7"}))
    good(service.write(device, "Bytes", {"bytes_value": b"\x01\x02"}))
    assert [plain(service.read(device, name).value) for name in ["Tag", "Bytes"]] == ["7", [1, 2]]


def test_a_device_without_subscriptions_is_polled(service, device):
    command = {"header": "SERVICE_CODE=01 NODEID=ns=1;s=N0"}
    stream = service.rpc.Subscribe(
        api.SubscribeRequest(device={"address": device}, commands=[command]), timeout=60
    )
    for number in [5, 0]:
        before = plain(next(stream).updates[0].result.value)
        assert before != number
        good(service.write(device, "N0", {"int_value": number}))
    assert plain(next(stream).updates[0].result.value) == 0
    stream.cancel()


def test_a_late_shared_method_runs_once_on_the_object_in_its_path(service, device):
    header = "SERVICE_CODE=03 NODEID=ns=1;s=B NODEPATH=/1:Slow"
    good(service.transfer(device, header))
    request = api.TransferRequest(device={"address": device}, command={"header": header})
    assert service.rpc.Transfer(request, timeout=1.5).result.delivery == UNKNOWN
    assert eventually(lambda: plain(service.read(device, "Runs").value)) == "BB"
