"""The Compose file's two services, started with its commands, variables and volumes."""

import subprocess

import yaml
from callers import Caller
from harness import BINARY
from sandbox import ROOT, Host, Sandbox


def test_the_service_finds_the_plant_by_its_name_and_writes_to_it(tmp_path):
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    hosts = {name: Host() for name in services}
    names = {name: host.address for name, host in hosts.items()}

    def sandbox(name):
        service, mounts = services[name], []
        for number, volume in enumerate(service.get("volumes", []) + service.get("tmpfs", [])):
            (folder := tmp_path / f"{name}{number}").mkdir()
            mounts.append((folder, volume.split(":")[-1], False))
        # The first is the image's.
        variables = {"STATE_DIRECTORY": "/var/lib/fdi-opcua"} | service.get("environment", {})
        return Sandbox(tmp_path, hosts[name], mounts, variables, names)

    plant, gateway = sandbox("plant"), sandbox("fdi-opcua")
    with (
        plant.start("fdi-opcua", *services["plant"]["command"]) as simulator,
        gateway.start("fdi-opcua", "serve") as service,
    ):
        simulator.find("(Devices)")
        gateway.await_page(service, 9464, "/readyz")
        assert gateway.run("fdi-opcua", "health").returncode == 0
        target = f"{hosts['fdi-opcua'].address}:50051"
        scanned = subprocess.check_output(
            [BINARY, "scan", "--server", target], text=True, timeout=60
        )
        assert "opc.tcp://plant:4840;3;" in scanned and "LT-101" in scanned
        Caller(target).round_trip("opc.tcp://plant:4840")
