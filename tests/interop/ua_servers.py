"""Starts our two OPC UA servers, and calls the communication server as an FDI host does."""

import json
import struct
import subprocess
from pathlib import Path

from asyncua import ua
from harness import BINARY, Process, Service
from ua_client import Channel, invocation, status, typed

SERVER = "ns=1;s=CommunicationServer"
DEVICE = f"{SERVER}.SubDevices.OPCUA"
PROVIDER = f"{DEVICE}.ServiceProvider"
HOLDERS = {"Initialize": SERVER, "Reset": SERVER, "Scan": DEVICE, "ResetScan": DEVICE}
FLOAT, INTEGER, UNSIGNED, ASCII = (3, 4), (4, 4), (5, 4), (13, 16)


class Simulator(Process):
    def __init__(self, directory):
        super().__init__(directory, BINARY, "simulate", "--test-nodes", "--listen", "127.0.0.1:0")
        self.url = self.find(r"Devices +(\S+)\n")


class Port(Service):
    """The service with its OPC UA port. `settings` is TOML that starts with a table."""

    def __init__(self, directory, *arguments, settings="", host="127.0.0.1"):
        self.state, self.trail = Path(directory) / "state", Path(directory) / "audit.jsonl"
        config = Path(directory) / "settings.toml"
        config.write_text(f'audit.file = "{self.trail}"\n{settings}')
        super().__init__(directory, "--config", config, "--opcua-listen", f"{host}:0", *arguments)
        self.url = "opc.tcp://" + self.find(r"serving OPC UA opcua=(\S+)")

    def trust(self, *words):
        command = [BINARY, "trust", *words, "--state-dir", self.state]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def records(self, **wanted):
        lines = self.trail.read_text().split("\n")[:-1]
        return [record for record in map(json.loads, lines) if record.items() >= wanted.items()]


def method(name, *arguments):
    holder = HOLDERS.get(name, PROVIDER) + ".MethodSet"
    return invocation(holder, f"{holder}.{name}", *arguments)


def transfer(relation, header, data=b"", sent=(), expected=()):
    def types(items):
        bodies = [struct.pack("<iI", *item) for item in items]
        objects = [ua.ExtensionObject(ua.NodeId(2213, 3), Body=body) for body in bodies]
        return typed("ExtensionObject", objects)

    texts = typed("ByteString", relation), typed("String", header), typed("ByteString", data)
    return method("Transfer", *texts, types(sent), types(expected))


def outputs(result):
    assert status(result) == "Good"
    assert result.OutputArguments[-1].VariantType == ua.VariantType.Int32
    return [output.Value for output in result.OutputArguments]


class Host(Channel):
    def invoke(self, request, **options):
        return outputs(self.ask("Call", MethodsToCall=[request], **options).Results[0])

    def connect(self, relation, address):
        arguments = typed("ByteString", relation), typed("ByteString", address.encode())
        return self.invoke(method("Connect", *arguments))[0]

    def disconnect(self, relation):
        return self.invoke(method("Disconnect", typed("ByteString", relation)))[0]

    def transfer(self, *command, **options):
        """The data, the response code and the ServiceError."""
        data, code, error = self.invoke(transfer(*command, **options))
        assert len(code) == 4
        assert error == 0 or code[0] & 0x40, "a failure must have a Bad response code"
        return data or b"", int.from_bytes(code), error
