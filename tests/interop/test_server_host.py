"""asyncua plays an FDI host, from Scan to Disconnect, against the node-opcua plant."""

import asyncio
import socket
import struct
from contextlib import suppress
from xml.etree import ElementTree

import pytest
from harness import eventually, free_port, unsecured
from ua_client import LOOP, Channel, invocation, run, status, typed
from ua_servers import (
    ASCII,
    FLOAT,
    INTEGER,
    PROVIDER,
    UNSIGNED,
    Host,
    Port,
    method,
    outputs,
    transfer,
)

pytest_plugins = ["server_fixtures"]
PADIM = "http://opcfoundation.org/UA/PADIM/"
# The ResetMode of FactoryReset.
APPLICATION = b"\0\1", [(12, 2)]
STATE = "SERVICE_CODE=01 NODEID=i=2259"
WAIT = "SERVICE_CODE=03 NODEID=ns=5;s=Test.Wait", struct.pack(">I", 60_000), [UNSIGNED]
WRITE = "SERVICE_CODE=02 NODEID=ns=5;s=Test.Int32"


@pytest.fixture(scope="module")
def port(plant, tmp_path_factory):
    settings = f'[scan]\ngds = "{plant["gds"]}"'
    with Port(tmp_path_factory.mktemp("port"), "--trust", "first-use", settings=settings) as it:
        yield it


@pytest.fixture
def host(port):
    with Host(port.url).log_in() as opened:
        yield opened


@pytest.fixture
def silent_url():
    """A server that accepts connections, and says nothing."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"opc.tcp://127.0.0.1:{listener.getsockname()[1]}"


def test_a_host_scans_connects_reads_writes_calls_and_disconnects(host, plant):
    assert host.invoke(method("Initialize")) == [0]
    document, error = host.invoke(method("Scan"))
    network = ElementTree.fromstring(document.Value)
    points = {point.get("Name"): point for point in network}
    assert (error, network.get("Problems"), sorted(points)) == (
        0,
        "1",
        ["Bench", "FT-201", "LT-101"],
    )
    assert (
        points["LT-101"].find("Identification").attrib.items()
        >= {
            "ProtocolIdentifier": "urn:fdipsd:OPCUA",
            "Manufacturer": "Müller Messtechnik",
            "DeviceModel": "Radar 80",
        }.items()
    )
    assert host.connect(b"\xff\0", points["LT-101"].findtext("Address")) == 0

    with Channel(plant["skid"]).log_in() as device:
        index = device.value(2255).index(PADIM)

        def place(path):
            """A HEADER's path, and the node that the device itself finds there."""
            path = path.replace("#", str(index))
            found = run(device.client.get_node("ns=1;s=LT-101").get_child(path.split("/")))
            return f'NODEPATH="/{path}"', found.nodeid

        level, damping, zero, reset = (
            place(path)
            for path in [
                "#:SignalSet/1:Level/#:AnalogSignal",
                "#:SignalSet/1:Level/#:AnalogSignal/#:Damping",
                "#:SignalSet/1:Level/#:ZeroPointAdjustment",
                "#:FactoryReset",
            ]
        )

        def command(code, at, *data, **options):
            return host.transfer(b"\xff\0", f"SERVICE_CODE={code} {at[0]}", *data, **options)

        try:
            assert command("03", reset, *APPLICATION) == (b"", 0, 0)
            assert command("01", level, expected=[FLOAT]) == (struct.pack(">f", 3.25), 0, 0)
            assert command("02", damping, struct.pack(">f", 2.5), [FLOAT]) == (b"", 0, 0)
            assert command("03", zero) == (b"", 0, 0)
            assert (device.value(damping[1]), device.value(level[1])) == (2.5, 0)
            assert command("01", level, expected=[FLOAT]) == (bytes(4), 0, 0)
            unknown = ["NODEID=ns=1;s=Nothing"]
            assert command("01", unknown, expected=[ASCII]) == (b"", 0x40340000, 0)
        finally:
            command("03", reset, *APPLICATION)
        assert host.disconnect(b"\xff\0") == 0
        assert (command("03", zero)[2], device.value(level[1])) == (-2, 3.25)


def test_a_host_can_read_the_arguments_of_transfer(host):
    arguments = host.value(f"{PROVIDER}.MethodSet.Transfer.InputArguments")
    assert [argument.ValueRank for argument in arguments] == [-1, -1, -1, 1, 1]


def test_a_method_is_called_by_either_id_on_either_object(host):
    relation = typed("ByteString", b"none")
    for holder in [PROVIDER, f"{PROVIDER}.MethodSet"]:
        for own in [f"{PROVIDER}.MethodSet.Disconnect", "ns=3;i=300"]:
            assert host.invoke(invocation(holder, own, relation)) == [-2]
    assert status(host.call(PROVIDER, "ns=3;i=75")) == "BadMethodInvalid"


def test_wrong_input_has_its_service_error_and_a_cause(host, plant, simulator):
    assert host.disconnect(b"r") == -2
    assert host.connect(b"r", f"opc.tcp://127.0.0.1:{free_port()}") == -3
    for address in ["", "http://127.0.0.1", f"1:s=Nothing;{unsecured(plant['skid'])}"]:
        assert host.connect(b"r", address) == -4
    for relation in [b"", b"x" * 257]:
        assert host.connect(relation, unsecured(simulator.url)) == -6
    for relation in [b"r", b"r", b"\xff" * 64, b"x" * 256]:
        assert host.connect(relation, unsecured(simulator.url)) == 0
    assert host.connect(b"r", unsecured(plant["bench"])) == -9
    for command in [("SERVICE_CODE=09",), (WRITE, b"\0", [INTEGER]), (WRITE, bytes(4), [(99, 4)])]:
        assert host.transfer(b"r", *command)[2] == -6
    assert host.connect(b"s", f"{plant['skid']};3;;UserName;operator:wrong") == -10
    calls = [transfer(b"r", STATE, expected=[INTEGER]), transfer(b"s", STATE)]
    quiet, told = (host.ask("Call", MethodsToCall=calls, diagnostics=n) for n in (0, 0x3E0))
    assert not quiet.DiagnosticInfos
    assert [bool(info.AdditionalInfo) for info in told.DiagnosticInfos] == [False, True]


def test_transfers_of_one_request_run_in_order(host, simulator):
    assert host.connect(b"r", unsecured(simulator.url)) == 0
    read, numbers = WRITE.replace("02", "01"), [n.to_bytes(4) for n in range(50)]
    pairs = [
        (transfer(b"r", WRITE, n, [INTEGER]), transfer(b"r", read, expected=[INTEGER]))
        for n in numbers
    ]
    results = host.ask("Call", MethodsToCall=[call for pair in pairs for call in pair]).Results
    assert [outputs(result)[0] for result in results[1::2]] == numbers


def test_a_call_that_outlasts_its_deadline_is_unknown_and_the_next_is_not_sent(
    host, simulator, session
):
    assert host.connect(b"r", unsecured(simulator.url)) == 0
    assert session.write("Int32", typed("Int32", 7)) == "Good"
    calls = [transfer(b"r", *WAIT), transfer(b"r", WRITE, bytes(4), [INTEGER])]
    results = host.ask("Call", MethodsToCall=calls, hint=1).Results
    assert ([outputs(result)[2] for result in results], session.value("Int32")) == ([-7, -6], 7)


def test_a_connect_and_a_scan_are_cancelled_or_run_out_of_time(tmp_path, silent_url):
    settings = f'[scan]\nurls = "{silent_url}"'
    with Port(tmp_path, settings=settings) as port, Host(port.url).log_in() as host:
        connect = method(
            "Connect", typed("ByteString", b"r"), typed("ByteString", silent_url.encode())
        )
        for request in [connect, method("Scan")]:
            pending = host.start("Call", MethodsToCall=[request])
            assert host.ask("Cancel", RequestHandle=pending.handle).CancelCount == 1
            assert outputs(pending.finish().Results[0])[-1] == -1
        for stop in ["ResetScan", "Reset"]:
            pending = host.start("Call", MethodsToCall=[method("Scan")])
            # The scan has begun once a later request has been answered.
            host.invoke(method("Initialize"))
            assert host.invoke(method(stop)) == [0]
            assert outputs(pending.finish().Results[0])[-1] == -1
        assert host.invoke(method("Scan"), hint=0.3)[-1] in (-12, -3)


def test_another_device_at_the_address_is_noticed(host, plant):
    behind, writers = [plant["skid"]], []

    async def pump(reader, writer):
        writers.append(writer)
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()

    async def relay(reader, writer):
        far = await asyncio.open_connection("127.0.0.1", behind[0].rpartition(":")[2])
        await asyncio.gather(pump(reader, far[1]), pump(far[0], writer))

    server = run(asyncio.start_server(relay, "127.0.0.1", 0))
    address = unsecured(f"opc.tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}")
    try:
        assert host.connect(b"r", address) == 0
        behind[0] = plant["bench"]
        for writer in list(writers):
            LOOP.call_soon_threadsafe(writer.close)
        eventually(lambda: host.transfer(b"r", STATE, expected=[INTEGER])[2] == -5, 30)
        assert host.connect(b"r", address) == 0
        assert host.transfer(b"r", STATE, expected=[INTEGER]) == (bytes(4), 0, 0)
    finally:
        LOOP.call_soon_threadsafe(server.close)


def test_relations_are_their_sessions_own_and_end_with_it(tmp_path, simulator):
    address, settings = unsecured(simulator.url), "[limits]\nrelations = 1"
    with Port(tmp_path, settings=settings) as port, Host(port.url).log_in() as other:
        assert other.connect(b"r", simulator.url) == -10
        with Host(port.url).log_in() as old, Host(port.url) as new:
            assert old.connect(b"r", address) == 0
            assert (other.transfer(b"r", STATE)[2], other.disconnect(b"r")) == (-2, -2)
            assert (other.invoke(method("Reset")), other.connect(b"r", address)) == ([0], -11)
            old.drop()
            new.adopt(old).activate()
            assert new.transfer(b"r", STATE, expected=[INTEGER]) == (bytes(4), 0, 0)
        eventually(lambda: other.connect(b"r", address) == 0, 30)
        assert (other.invoke(method("Reset")), other.disconnect(b"r")) == ([0], -2)
        with Host(port.url, session_timeout=2000).log_in() as lost:
            assert lost.connect(b"r", address) == 0
            lost.drop()
            eventually(lambda: other.connect(b"r", address) == 0, 30)
