"""Tests that multicast or need port 4840. test_scan.py runs them in a network namespace."""

import socket
import subprocess

import pytest
from harness import Devices, Service, free_port, scan
from zeroconf import ServiceInfo, Zeroconf

OWN = "192.0.2.1"
KIND = "_opcua-tcp._tcp.local."


@pytest.fixture(scope="module", autouse=True)
def network():
    addresses = subprocess.check_output(["ip", "-o", "address"], text=True)
    assert not addresses, "this must run in a new network namespace"
    for command in [
        "link set lo up",
        "link add own type veth peer name peer",
        f"address add {OWN}/24 dev own",
        "link set own up",
        "link set peer up",
        "route add default dev own",
    ]:
        subprocess.run(["ip", *command.split()], check=True)


def test_mdns_finds_a_device_only_when_asked_for(tmp_path):
    port = free_port()
    info = ServiceInfo(
        KIND,
        f"Announced.{KIND}",
        port=port,
        addresses=[socket.inet_aton(OWN)],
        properties={"path": "/ua", "caps": "DA"},
        server="announced.local.",
    )
    with (
        Devices(tmp_path, "bench.py", port, OWN) as device,
        Service(tmp_path) as service,
        Zeroconf(interfaces=[OWN]) as responder,
    ):
        assert device.urls
        responder.register_service(info)
        assert not scan(service)[0]
        devices, problems = scan(service, mdns=True)
        assert (list(devices), problems) == (["PyBench"], [])
        found = devices["PyBench"]
        assert (found.found_by, found.endpoints[0].url) == ("mdns", f"opc.tcp://{OWN}:{port}/ua")


def test_node_opcuas_lds_lists_the_server_that_registered(tmp_path):
    with Devices(tmp_path, "registered.js") as servers, Service(tmp_path) as service:
        devices, _ = scan(service, urls=[servers.urls["lds"]])
        assert list(devices) == ["Registered"]
        assert devices["Registered"].found_by == servers.urls["lds"]
        assert devices["Registered"].identification.device_model == "Registered"


def test_with_no_source_the_local_port_4840_is_asked(tmp_path):
    with Devices(tmp_path, "bench.py", 4840) as device, Service(tmp_path) as service:
        assert device.urls
        assert scan(service)[0]["PyBench"].found_by == "opc.tcp://localhost:4840"
