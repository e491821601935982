"""An engineer with grpcurl and no proto files, on the node-opcua plant and on the demo."""

import base64
import json
import re
import subprocess

import pytest
from harness import BINARY, Process, free_port, unsecured

PADIM = "nsu=http://opcfoundation.org/UA/PADIM/;"
LEVEL = f"/{PADIM}SignalSet/1:Level"
SIGNAL = f"{LEVEL}/{PADIM}AnalogSignal"


@pytest.fixture
def transfer(service, plant):
    def run(code, path, **command):
        header = f'SERVICE_CODE="{code}" NODEID="ns=1;s=LT-101" NODEPATH="{path}"'
        device = {"address": unsecured(plant["skid"])}
        request = {"device": device, "command": {"header": header, **command}}
        return service.grpcurl("Transfer", request)[0]["result"]

    yield run
    reset = run("03", f"/{PADIM}FactoryReset", arguments=[{"string_value": "Factory"}])
    assert reset["status"]["name"] == "Good", reset


def test_reads_the_level_by_its_path(transfer):
    result = transfer("01", SIGNAL)
    assert result["value"] == {"floatValue": 3.25, "dataType": "Float"}
    assert result["delivery"] == "DELIVERY_ANSWERED"


def test_writes_the_damping_and_reads_it_back(transfer):
    damping = f"{SIGNAL}/{PADIM}Damping"
    assert transfer("02", damping, value={"string_value": "2.5"})["status"]["name"] == "Good"
    assert transfer("01", damping)["value"]["floatValue"] == 2.5


def test_writes_the_unit_as_edd_bytes_with_the_path_spelt_as_in_clause_7(transfer, service, plant):
    table = service.read(unsecured(plant["skid"]), "NODEID=i=2255").value.array_value.elements
    padim = [entry.string_value for entry in table].index("http://opcfoundation.org/UA/PADIM/")
    path = f"<{padim}: SignalSet>1: Level/{padim}: AnalogSignal/EngineeringUnits "
    layout = [{"type": "EDD_DATA_TYPE_ENUMERATED", "size": 4}]
    millimetres = base64.b64encode(b"\0MMT").decode()

    written = transfer("02", path, request_data=millimetres, request_data_types=layout)
    assert written["status"]["name"] == "Good", written
    assert any("is no reference type" in warning for warning in written["warnings"])

    read = transfer("01", f"{SIGNAL}/EngineeringUnits", response_data_types=layout)
    fields = {f["name"]: f["value"] for f in read["value"]["structureValue"]["fields"]}
    assert (read["responseData"], fields["DisplayName"]["stringValue"]) == (millimetres, "mm")


def test_calls_zero_point_adjustment_and_the_level_becomes_0(transfer):
    assert transfer("03", f"{LEVEL}/{PADIM}ZeroPointAdjustment")["status"]["name"] == "Good"
    assert transfer("01", SIGNAL)["value"]["floatValue"] == 0


def test_an_unknown_node_gives_its_response_code(service, bench):
    command = {"header": "SERVICE_CODE=01 NODEID=ns=1;s=Nothing"}
    [answer] = service.grpcurl("Transfer", {"device": {"address": bench}, "command": command})
    assert answer["result"]["responseCode"] == 0x40340000


def test_connect_identifies_a_pa_dim_device(service, plant):
    request = {"address": unsecured(plant["skid"]), "start_node": "1:s=FT-201"}
    [relation] = service.grpcurl("Connect", request)
    assert relation["identification"] == {
        "protocolIdentifier": "urn:fdipsd:OPCUA",
        "manufacturer": "Müller Messtechnik",
        "deviceModel": "Magflow 5",
        "extendedDeviceRevision": "1.10.3",
        "version": "1.0.5",
    }
    assert service.grpcurl("Disconnect", {"relation_id": relation["relationId"]}) == [{}]


def test_reflection_describes_the_api_with_its_comments(service):
    assert "fdi.opcua.v1.CommunicationService" in service.run_grpcurl("list").stdout
    assert (
        "sent at most once"
        in service.run_grpcurl("describe", "fdi.opcua.v1.CommunicationService").stdout
    )
    assert "SERVING" in service.run_grpcurl("grpc.health.v1.Health/Check").stdout


@pytest.mark.parametrize("authority", ["localhost", "/run/fdi-opcua/api.sock"])
def test_a_unix_socket_takes_any_authority(tmp_path, authority):
    socket, state = f"unix:{tmp_path}/api.sock", str(tmp_path / "state")
    with Process(
        tmp_path, BINARY, "serve", "--listen", socket, FDI_OPCUA_STATE_DIR=state
    ) as service:
        service.find("(listening)")
        command = ["grpcurl", "-plaintext", "-authority", authority, socket]
        answer = subprocess.check_output([*command, "grpc.health.v1.Health/Check"], timeout=60)
    assert json.loads(answer) == {"status": "SERVING"}


def test_an_error_shows_its_code_its_remedy_and_its_error_info(service):
    request = {"address": f"opc.tcp://127.0.0.1:{free_port()}"}
    error = service.run_grpcurl("fdi.opcua.v1.CommunicationService/Connect", data=request).stderr
    for words in ["Code: Unavailable", "check the host and port", '"domain":', "UNREACHABLE"]:
        assert words in error


def test_the_lines_that_the_demo_prints_work_when_pasted(tmp_path):
    with Process(tmp_path, BINARY, "demo") as demo:
        demo.find("(Ctrl-C)")
        lines = re.findall(
            r"^grpcurl .*?CommunicationService/\w+$", demo.log.read_text(), re.M | re.S
        )
        transfers = [line for line in lines if line.endswith("Transfer")]
        assert len(transfers) == 3
        for line in lines:
            printed = subprocess.run(
                ["sh", "-c", line], capture_output=True, check=True, timeout=60
            )
            if line in transfers:
                assert json.loads(printed.stdout)["result"]["status"]["name"] == "Good"
        assert demo.stop() == 0
