"""Types, attributes, ranges and calls on each stack, through the generated Python client."""

import asyncio
import json
import subprocess
from pathlib import Path

import pytest
from asyncua import Client
from fdi.opcua.v1 import value_pb2 as values
from harness import ANSWERED, NOT_SENT, good, plain, unsecured

# For each type: what the bench holds, a text to write, and what that then reads as.
TYPES = {
    "Boolean": (True, "false", False),
    "SByte": (7, "-128", -128),
    "Byte": (7, "255", 255),
    "Int16": (7, "-32768", -32768),
    "UInt16": (7, "65535", 65535),
    "Int32": (7, "-2147483648", -(2**31)),
    "UInt32": (7, "4294967295", 2**32 - 1),
    "Int64": (7, "-9223372036854775808", -(2**63)),
    "UInt64": (7, "18446744073709551615", 2**64 - 1),
    "Float": (7, "2.5", 2.5),
    "Double": (7, "1e-300", 1e-300),
    "String": ("TANK 4", "液位 ü", "液位 ü"),
    "DateTime": ("2024-02-29T12:30:45.500Z", "2031-01-01T01:00:00+01:00", "2031-01-01T00:00:00Z"),
    "Guid": ("09087e75-8e5e-499b-954f-f2a9603db28a", *["00112233-4455-6677-8899-aabbccddeeff"] * 2),
    "ByteString": (b"\x01\x02\x03", "0x00FF", b"\x00\xff"),
    "XmlElement": ("<a/>", "<b>ü</b>", "<b>ü</b>"),
    "NodeId": ("ns=1;s=x", "ns=1;b=AQID", "ns=1;b=AQID"),
    "ExpandedNodeId": ("ns=1;i=5", "ns=1;s=far", "ns=1;s=far"),
    "StatusCode": (0x803C0000, "BadTimeout", 0x800A0000),
    "QualifiedName": ("1:q", "0:a:b", "0:a:b"),
    "LocalizedText": ("Füllstand", "Level", "Level"),
}


def array(*elements, dimensions=()):
    return {"array_value": {"elements": elements, "dimensions": dimensions}}


def integer(number):
    return {"int_value": number}


@pytest.fixture
def restoring(service, bench):
    """Reads a node, and writes what it read back when the test ends."""
    originals = {}

    def read(name):
        return originals.setdefault(name, good(service.read(bench, name)).value)

    yield read
    for name, original in originals.items():
        good(service.write(bench, name, original))
        assert service.read(bench, name).value == original


@pytest.mark.parametrize("name", TYPES)
def test_a_scalar_and_an_array_of_each_type_go_both_ways(service, bench, restoring, name):
    held, text, written = TYPES[name]
    assert (restoring(name).data_type, plain(restoring(name))) == (name, held)
    assert (restoring(f"{name}s").data_type, plain(restoring(f"{name}s"))) == (name, [held] * 2)
    good(service.write(bench, name, {"string_value": text}))
    good(service.write(bench, f"{name}s", array(*[{"string_value": text}] * 3)))
    assert plain(service.read(bench, name).value) == written
    assert plain(service.read(bench, f"{name}s").value) == [written] * 3


# Not on node-opcua, which drops both extra fields when it stores the value.
@pytest.mark.parametrize("url", ["asyncua_url", "open62541_url"])
def test_a_node_id_on_another_server_keeps_its_uri(service, request, url):
    bench, name = unsecured(request.getfixturevalue(url)), "ExpandedNodeId"
    for text in ["svr=1;nsu=urn:far;i=9", TYPES[name][0]]:
        good(service.write(bench, name, {"string_value": text}))
        assert plain(service.read(bench, name).value) == text


def test_another_client_sees_the_matrix_that_was_written(service, bench, bench_url, restoring):
    assert list(restoring("Grid").array_value.dimensions) == [2, 3]
    good(service.write(bench, "Grid", array(*map(integer, range(10, 16)), dimensions=[2, 3])))

    async def read_directly():
        async with Client(bench_url) as client:
            return await client.get_node("ns=1;s=Grid").read_value()

    assert asyncio.run(read_directly()) == [[10, 11, 12], [13, 14, 15]]


def test_an_abstract_type_and_a_duration_keep_their_built_in_type(service, bench, restoring):
    restoring("Number"), restoring("Duration")
    good(service.write(bench, "Number", {"double_value": 9}))
    good(service.write(bench, "Duration", {"duration_value": {"seconds": 2}}))
    assert service.read(bench, "Number").value == values.Value(uint_value=9, data_type="UInt16")
    assert service.read(bench, "Duration").value.double_value == 2000


def test_standard_structures_have_named_fields(service, bench, restoring):
    assert plain(restoring("Range")) == {"Low": 0, "High": 10}
    fields = [{"name": "High", "value": integer(5)}, {"name": "Low", "value": integer(-5)}]
    good(service.write(bench, "Range", {"structure_value": {"fields": fields}}))
    assert plain(service.read(bench, "Range").value) == {"Low": -5, "High": 5}
    status = plain(good(service.read(bench, "NODEID=i=2256")).value)
    assert (status["State"], "ProductName" in status["BuildInfo"]) == (0, True)


def test_an_index_range_touches_only_its_elements(service, bench, stack, restoring):
    assert plain(restoring("Curve")) == list(range(5000))
    assert plain(good(service.read(bench, "Curve INDEXRANGE=4998:6000")).value) == [4998, 4999]
    assert plain(good(service.read(bench, "Grid INDEXRANGE=0:1,1")).value) == [1, 4]
    assert plain(good(service.read(bench, "String INDEXRANGE=0:3")).value) == "TANK"
    written = service.write(bench, "Curve INDEXRANGE=2", integer(-2))
    if stack == "asyncua":
        # It ignores the range, and would replace all 5,000 elements.
        assert (written.status.name, written.delivery) == ("BadWriteNotSupported", NOT_SENT)
        assert plain(service.read(bench, "Curve").value) == list(range(5000))
    else:
        good(written)
        assert plain(service.read(bench, "Curve").value) == [0, 1, -2, *range(3, 5000)]


def test_each_attribute_is_read_or_refused_by_the_device(service, bench):
    results = [service.read(bench, f"Int16 ATTRIBUTE={number}") for number in range(1, 28)]
    assert {result.delivery for result in results} == {ANSWERED}
    assert [plain(result.value) for result in results[:4]] == [
        "ns=1;s=Int16",
        2,
        "1:Int16",
        "Int16",
    ]
    assert [plain(result.value) for result in results[12:15]] == [7, "i=4", -1]
    assert results[7].status.name == "BadAttributeIdInvalid"


def test_a_value_that_does_not_fit_writes_nothing(service, bench):
    for value, status in [
        (integer(70000), "BadOutOfRange"),
        ({"string_value": "2,5"}, "BadTypeMismatch"),
    ]:
        result = service.write(bench, "Int16", value)
        assert (result.status.name, result.delivery) == (status, NOT_SENT)
    assert plain(service.read(bench, "Int16").value) == 7


def test_a_method_takes_arguments_by_id_and_by_path(service, bench):
    for place in ["Scale", "NODEID=i=85 NODEPATH=/1:Tools.1:Scale"]:
        result = good(service.call(bench, place, integer(3), {"string_value": "0.5"}))
        assert [plain(output) for output in result.outputs] == [1.5]


def test_a_path_without_a_last_name_reads_the_variables_there(service, bench):
    result = good(service.read(bench, "NODEID=i=2253 NODEPATH=/ServerStatus/BuildInfo."))
    assert sorted(target.node_id for target in result.targets) == [
        f"i={n}" for n in range(2261, 2267)
    ]
    inverse = good(service.read(bench, "NODEID=i=2261 NODEPATH=<!HasComponent>BuildInfo"))
    assert inverse.node_id == "i=2260"


@pytest.mark.parametrize(
    ("name", "kind", "held", "other"),
    [
        ("Boolean", "BOOLEAN", "01", "00"),
        ("Float", "FLOAT", "40e00000", "c0200000"),
        ("Double", "DOUBLE", "401c000000000000", "3ff8000000000000"),
        ("Int32", "INTEGER", "000007", "feee90"),
        ("UInt64", "UNSIGNED_INTEGER", "0000000000000007", "ffffffffffffffff"),
        ("Byte", "ENUMERATED", "07", "c8"),
        ("UInt16", "BIT_ENUMERATED", "0007", "8001"),
        ("DateTime", "DATE", "1d027c", "010164"),
        ("DateTime", "DATE_AND_TIME", "b1bc1e0c9d027c", "03e80203c10164"),
        ("DateTime", "TIME", "02af56fc394d", "000003e80001"),
        ("Duration", "DURATION", "000005dc0000", "000000010002"),
        ("String", "ASCII", "54414e4b20340000", "54fc720000000000"),
        ("String", "PASSWORD", "54414e4b2034", "707700000000"),
        ("String", "VISIBLE", "54414e4b20342020", "6120202020202020"),
        ("String", "PACKED_ASCII", "50138b834820", "0420c4820820"),
        ("ByteString", "OCTET", "010203", "ff0000"),
    ],
)
def test_edd_bytes_of_each_row_go_both_ways(service, bench, restoring, name, kind, held, other):
    restoring(name)
    layout = [{"type": f"EDD_DATA_TYPE_{kind}", "size": len(held) // 2}]
    assert service.read(bench, name, response_data_types=layout).response_data.hex() == held
    good(service.write(bench, name, request_data=bytes.fromhex(other), request_data_types=layout))
    assert service.read(bench, name, response_data_types=layout).response_data.hex() == other


def test_unit_ids_get_the_symbols_that_node_opcua_gives_them(service, bench, restoring):
    script = "console.log(JSON.stringify(Object.values(require('node-opcua').standardUnits)))"
    listed = subprocess.check_output(["node", "-e", script], cwd=Path(__file__).parent)
    symbols = {
        unit["unitId"]: unit["displayName"].get("text")
        for unit in json.loads(listed.splitlines()[0])
    }
    restoring("Unit")
    layout = [{"type": "EDD_DATA_TYPE_UNSIGNED_INTEGER", "size": 3}]
    for code in [b"MTR", b"CMT", b"MMT", b"CEL", b"KEL", b"BAR", b"KPA", b"MQH", b"AMP", b"SEC"]:
        good(service.write(bench, "Unit", request_data=code, request_data_types=layout))
        unit = plain(service.read(bench, "Unit").value)
        assert unit["DisplayName"] == symbols[unit["UnitId"]]
