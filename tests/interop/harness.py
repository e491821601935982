"""Starts devices and the service, and calls it through grpcurl and a generated client."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import grpc
from fdi.opcua.v1 import communication_pb2 as api
from fdi.opcua.v1.communication_pb2_grpc import CommunicationServiceStub

BINARY = os.environ["FDI_OPCUA_BINARY"]
DEVICES = Path(__file__).parent / "devices"
ANSWERED, NOT_SENT, UNKNOWN = 1, 2, 3


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(attempt, seconds=90):
    """The first true result. The limit only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := attempt()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def unsecured(url):
    return f"{url};1;None;Anonymous"


class Process:
    """A child process that logs to a file, and is stopped on leaving a `with`."""

    def __init__(self, directory, *command, **variables):
        self.log = Path(directory) / f"{time.monotonic_ns()}.log"
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("FDI_OPCUA_")}
        with self.log.open("w") as log:
            self.child = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=inherited | variables,
            )

    def find(self, pattern):
        def search():
            has_ended = self.child.poll() is not None
            found = re.search(pattern, self.log.read_text())
            assert found or not has_ended, self.log.read_text()
            return found

        return eventually(search)[1]

    def stop(self):
        self.child.terminate()
        try:
            return self.child.wait(30)
        finally:
            self.child.kill()
            self.child.stdin.close()

    def __enter__(self):
        return self

    def __exit__(self, *_error):
        self.stop()


class Devices(Process):
    """One of the scripts in devices/."""

    def __init__(self, directory, script, *arguments, **variables):
        interpreter = "node" if script.endswith(".js") else sys.executable
        command = [interpreter, DEVICES / script, directory, *arguments]
        super().__init__(directory, *command, PYTHONPATH=str(DEVICES.parent), **variables)

    @property
    def urls(self):
        return json.loads(self.find(r"ready (\{.*\})\n"))


class Service(Process):
    def __init__(self, directory, *arguments, **variables):
        command = [BINARY, "serve", "--listen", "127.0.0.1:0", *arguments]
        variables.setdefault("FDI_OPCUA_STATE_DIR", str(Path(directory) / "state"))
        super().__init__(directory, *command, **variables)
        self.address = self.find(r"listening address=(\S+)\n")
        options = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]
        self.channel = grpc.insecure_channel(self.address, options)
        self.rpc = CommunicationServiceStub(self.channel)

    def stop(self):
        self.channel.close()
        return super().stop()

    def transfer(self, device, header, **command):
        device = {"address": device} if isinstance(device, str) else device
        request = api.TransferRequest(device=device, command={"header": header, **command})
        return self.rpc.Transfer(request, timeout=30).result

    def read(self, device, place, **command):
        return self.transfer(device, f"SERVICE_CODE=01 {node(place)}", **command)

    def write(self, device, place, value=None, **command):
        return self.transfer(device, f"SERVICE_CODE=02 {node(place)}", value=value, **command)

    def call(self, device, place, *arguments, **command):
        header = f"SERVICE_CODE=03 {node(place)}"
        return self.transfer(device, header, arguments=arguments, **command)

    def run_grpcurl(self, *words, data=None):
        request = ["-d", json.dumps(data)] if data is not None else []
        command = ["grpcurl", "-plaintext", *request, self.address, *words]
        return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)

    def grpcurl(self, method, data, service="CommunicationService"):
        """The messages that grpcurl prints."""
        done = self.run_grpcurl(f"fdi.opcua.v1.{service}/{method}", data=data)
        assert done.returncode == 0, done.stderr
        return json.loads("[" + done.stdout.replace("\n}\n{", "\n},{") + "]")


def node(place):
    """The rest of a header, or a name that stands for its node in namespace 1."""
    return place if place.startswith("NODE") else f"NODEID=ns=1;s={place}"


def good(result):
    assert (result.status.name, result.delivery) == ("Good", ANSWERED), result
    return result


def plain(value):
    """A Value as Python data."""
    kind = value.WhichOneof("kind")
    if kind == "array_value":
        return [plain(element) for element in value.array_value.elements]
    if kind == "structure_value":
        return {field.name: plain(field.value) for field in value.structure_value.fields}
    if kind == "time_value":
        return value.time_value.ToJsonString()
    return kind and getattr(value, kind)


def scan(service, **request):
    """The devices by name, and the problems."""
    events = list(service.rpc.Scan(api.ScanRequest(**request), timeout=120))
    devices = [event.device for event in events if event.HasField("device")]
    assert len({device.name for device in devices}) == len(devices)
    problems = [event.problem for event in events if event.HasField("problem")]
    return {device.name: device for device in devices}, problems
