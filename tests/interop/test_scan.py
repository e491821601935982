"""Scan and Browse on node-opcua and asyncua."""

import os
import subprocess
import sys

import pytest
from fdi.opcua.v1 import communication_pb2 as api
from harness import good, scan, unsecured


def ready(device):
    """The device as Transfer takes it, over its endpoint without security."""
    return {"address": device.endpoints[-1].address, "start_node": device.start_node}


@pytest.mark.parametrize("directory", ["gds", "older_gds"])
def test_grpcurl_lists_the_plant_and_each_device_can_be_read(service, plant, directory):
    events = service.grpcurl("Scan", {"gds_url": plant[directory]})
    devices = {event["device"]["name"]: event["device"] for event in events if "device" in event}
    models = {name: device["identification"]["deviceModel"] for name, device in devices.items()}
    assert models == {"LT-101": "Radar 80", "FT-201": "Magflow 5", "Bench": "Bench"}
    assert [e["problem"]["url"] for e in events if "problem" in e] == [plant["unplugged"]]
    assert (events[-1]["summary"]["devices"], events[-1]["summary"]["problems"]) == (3, 1)

    level = devices["LT-101"]
    assert (
        level["nameplate"].items()
        >= {"SerialNumber": "SN-LT-101", "DeviceHealth": "NORMAL"}.items()
    )
    assert level["scanResult"].startswith(f"{plant['skid']};None{{1}};")
    assert ";Basic256sha256{2}{3};" in level["scanResult"]
    assert level["scanResult"].endswith(";1:s=LT-101;,UserName;Certificate;Anonymous;")
    for name, device in devices.items():
        target = {
            "address": device["endpoints"][-1]["address"],
            "start_node": device.get("startNode"),
        }
        place = (
            "String" if name == "Bench" else "NODEPATH=/nsu=http://opcfoundation.org/UA/DI/;AssetId"
        )
        assert good(service.read(target, place)).value.string_value in (name, "TANK 4")


def test_a_gds_is_found_among_urls_and_may_be_a_whole_address(service, plant):
    for request in [{"urls": [plant["gds"]]}, {"gds_url": unsecured(plant["gds"])}]:
        assert sorted(scan(service, **request)[0]) == ["Bench", "FT-201", "LT-101"]


def test_a_server_that_is_no_gds_is_said_to_be_none_and_still_listed(service, bench_url):
    devices, problems = scan(service, gds_url=bench_url)
    [device] = devices.values()
    assert [problem.status.name for problem in problems] == ["BadNotSupported"]
    assert device.identification.manufacturer
    good(service.read(ready(device), "Int16"))


def test_every_header_of_a_browse_addresses_its_node(service, bench):
    request = api.BrowseRequest(device={"address": bench}, depth=2, namespace_uris=True)
    nodes = {node.display_name: node for node in service.rpc.Browse(request, timeout=60)}
    assert (nodes["Curve"].data_type, nodes["Curve"].writable) == ("Int16", True)
    assert (nodes["Unit"].data_type, nodes["NamespaceArray"].writable) == ("EUInformation", False)
    arguments = [{"int_value": 2}, {"int_value": 3}]
    assert good(service.transfer(bench, nodes["Scale"].header, arguments=arguments)).outputs
    for name in ["Curve", "Unit", "NamespaceArray"]:
        by_path = service.read(bench, f'NODEID=i=85 NODEPATH="{nodes[name].node_path}"')
        assert good(service.transfer(bench, nodes[name].header)).node_id == good(by_path).node_id


def test_a_whole_address_space_is_browsed_with_each_variable_once(service, bench):
    request = api.BrowseRequest(device={"address": bench}, node_id="i=84", depth=100)
    nodes = service.rpc.Browse(request, timeout=120)
    variables = [node.node_id for node in nodes if node.node_class == "Variable"]
    assert len(variables) == len(set(variables)) > 2000


def test_the_tests_that_multicast_pass_inside_a_network_namespace():
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    pytest_there = [sys.executable, "-m", "pytest", "-q", "in_namespace.py"]
    done = subprocess.run(
        ["unshare", "--net", *as_root, *pytest_there], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
