"""What is stored is what was meant, and what is said of it is true, when a device is fickle."""

import struct

import grpc
import pytest
from asyncua import ua
from asyncua.sync import Client
from fdi.opcua.v1 import communication_pb2 as api
from harness import NOT_SENT, UNKNOWN, Devices, eventually, free_port, good, plain, unsecured


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with Devices(tmp_path_factory.mktemp("fickle"), "fickle.py", free_port()) as devices:
        yield devices.urls["fickle"]


@pytest.fixture(scope="module")
def stored(url):
    """A variable's Variant, as another client finds it."""
    with Client(url) as client:
        yield lambda name: client.get_node(f"ns=1;s={name}").read_data_value().Value


@pytest.fixture
def device(url):
    return unsecured(url)


@pytest.fixture
def make(service, device):
    return lambda change: good(service.call(device, "Do", {"string_value": change}))


def number(value):
    return {"int_value": value}


def array(*elements):
    return {"array_value": {"elements": elements}}


def structure(**fields):
    return {"structure_value": {"fields": [{"name": k, "value": v} for k, v in fields.items()]}}


def write_all(service, device, values, **options):
    commands = [
        {"header": f"SERVICE_CODE=02 NODEID=ns=1;s={name}", "value": number(value)}
        for name, value in values
    ]
    request = api.TransferBatchRequest(device={"address": device}, commands=commands, **options)
    return [result.delivery for result in service.rpc.TransferBatch(request, timeout=30).results]


def test_a_busy_answer_is_no_sign_that_ranges_are_kept(service, device, make, stored):
    make("be_busy_once")
    for _ in range(2):
        assert service.write(device, "List INDEXRANGE=2", number(9)).delivery == NOT_SENT
    assert stored("List").Value == [1, 2, 3, 4]


def test_a_fault_after_half_a_request_is_unknown(service, device, stored):
    deliveries = write_all(service, device, [("First", 5), ("Guarded", 6)], unordered=True)
    assert (deliveries, stored("First").Value) == ([UNKNOWN, UNKNOWN], 5)


def test_no_write_overtakes_one_that_runs_late(service, device, stored):
    assert write_all(service, device, [("Late", -1), ("Late", 2)]) == [UNKNOWN, NOT_SENT]
    eventually(lambda: stored("Late").Value == -1)


def test_a_serial_number_in_doubt_makes_no_relation_and_a_swap_ends_one(service, device, make):
    connect = api.ConnectRequest(address=device, relation_id="fickle")
    service.rpc.Connect(connect, timeout=30)
    make("forget_serial")
    with pytest.raises(grpc.RpcError) as refusal:
        service.rpc.Connect(connect, timeout=30)
    assert refusal.value.code() == grpc.StatusCode.UNAVAILABLE
    make("swap_unit")
    with pytest.raises(grpc.RpcError) as refusal:
        service.write({"relation_id": "fickle"}, "First", number(1))
    assert refusal.value.code() == grpc.StatusCode.FAILED_PRECONDITION
    service.rpc.Disconnect(api.DisconnectRequest(relation_id="fickle"), timeout=30)


def test_a_redefined_structure_is_written_by_its_new_definition(service, device, make, stored):
    limits = structure(Lo=number(2), Hi=number(8))
    good(service.write(device, "Limits", limits))
    assert stored("Limits").Value.Body == struct.pack("<ii", 2, 8)
    make("redefine")
    good(service.write(device, "Limits", limits))
    assert stored("Limits").Value.Body == struct.pack("<ii", 8, 2)


def test_a_structure_of_a_type_dictionary_has_fields_both_ways(service, device, stored):
    value = good(service.read(device, "Axis")).value
    assert plain(value) == {"Speed": 1.5, "Stops": [7, 8]}
    assert value.structure_value.body == stored("Axis").Value.Body
    good(service.write(device, "Axis", value))
    value.structure_value.fields[0].value.float_value = 9
    assert service.write(device, "Axis", value).delivery == NOT_SENT
    good(service.write(device, "Axis", structure(Speed=number(2), Stops=array(number(3)))))
    assert stored("Axis").Value.Body == struct.pack("<fih", 2, 1, 3)


def test_the_present_value_tells_shape_and_type(service, device, stored):
    good(service.write(device, "Scalar", number(5)))
    good(service.write(device, "Array", array(number(3), number(4))))
    assert [stored(name).Value for name in ["Scalar", "Array"]] == [5, [3, 4]]
    good(service.write(device, "Variants", array({"string_value": "1.5"}, number(2))))
    double = ua.VariantType.Double
    assert stored("Variants").Value == [ua.Variant(1.5, double), ua.Variant(2.0, double)]


def test_a_method_whose_arguments_are_null_is_called(service, tmp_path):
    with Devices(tmp_path, "bare_methods.js") as devices:
        good(service.call(unsecured(devices.urls["heater"]), "NODEID=ns=2;s=Heat"))
