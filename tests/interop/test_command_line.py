"""The command line, EDD files and the examples, on node-opcua and asyncua."""

import json
import os
import pty
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path

import pytest
from harness import BINARY, Process, Service, eventually, good, plain, unsecured

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def cli(service):
    def run(*words, code=0):
        command = [BINARY, *map(str, words), "--server", service.address]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout

    return run


def objects(output):
    return [json.loads(line) for line in output.splitlines()]


def timeless(response):
    return {k: v for k, v in response["result"].items() if not k.endswith("Time")}


def test_json_is_what_grpcurl_prints(cli, service, bench):
    request = {"device": {"address": bench}}
    nodes = objects(cli("browse", bench, "--json"))
    assert nodes == service.grpcurl("Browse", request)
    headers = [node["header"] for node in nodes if node["nodeClass"] == "Variable"]
    assert len(headers) > 20
    for header, ours in zip(headers, objects(cli("read", bench, *headers, "--json")), strict=True):
        request = {"device": {"address": bench}, "command": {"header": header}}
        assert timeless(ours) == timeless(service.grpcurl("Transfer", request)[0])


def test_what_read_prints_can_be_written_back(cli, bench):
    nodes = objects(cli("browse", bench, "--json"))
    writable = [node["nodeId"] for node in nodes if node.get("writable")]
    assert len(writable) > 20
    for node in writable:
        shown = cli("read", bench, node, "--bare").removesuffix("\n")
        cli("write", bench, node, shown)
        assert cli("read", bench, node, "--bare") == shown + "\n"


@pytest.mark.parametrize("flags", [[], ["--namespace-uris"]])
def test_a_generated_edd_passes_its_check_and_runs(cli, service, bench, tmp_path, flags):
    file = tmp_path / "bench.edd"
    file.write_text(cli("edd", "generate", "--address", bench, *flags))
    assert "it is or holds an array" in file.read_text()
    assert cli("edd", "check", file, "--address", bench) == ""

    before = good(service.read(bench, "Int16")).value
    cli("edd", "run", file, "write_Int16", "Int16=-1234", "--address", bench)
    assert plain(service.read(bench, "Int16").value) == -1234
    (ran,) = objects(cli("edd", "run", file, "read_Int16", "--address", bench, "--json"))
    assert (ran["reply"][0]["value"], ran["responseText"]) == ("-1234", "Good")
    good(service.write(bench, "Int16", before))


def test_a_pa_dim_device_on_node_opcua_is_scanned_and_gets_an_edd(cli, plant, tmp_path):
    assert "--start-node 'nsu=" in cli("scan", "--gds", plant["gds"])
    device = ["--address", unsecured(plant["skid"]), "--start-node", "ns=1;s=LT-101"]
    file = tmp_path / "lt101.edd"
    file.write_text(cli("edd", "generate", *device))
    assert cli("edd", "check", file, *device) == ""
    assert "3.25" in cli("edd", "run", file, "read_SignalSet_Level_AnalogSignal", *device)


class Terminal:
    """A command in a terminal of its own."""

    def __init__(self, *words):
        self.shown = ""
        environment = {"TERM": "xterm", "XDG_STATE_HOME": "/nonexistent"}
        self.pid, self.screen = pty.fork()
        if self.pid == 0:
            os.execve(BINARY, [BINARY, *words], environment)
        os.set_blocking(self.screen, False)

    def expect(self, text):
        def is_shown():
            with suppress(OSError):
                self.shown += os.read(self.screen, 65536).decode()
            return text in self.shown

        eventually(is_shown, 30)

    def echoes(self):
        return bool(termios.tcgetattr(self.screen)[3] & termios.ECHO)

    def exit_code(self):
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """A service that trusts the simulator, and the URLs of its GDS and its devices."""
    directory = tmp_path_factory.mktemp("simulated")
    with (
        Process(directory, BINARY, "simulate", "--listen", "127.0.0.1:0") as simulator,
        Service(directory, "--trust", "first-use") as service,
    ):
        yield service, simulator.find(r"GDS +(\S+)"), simulator.find(r"Devices +(\S+)")


def test_a_terminal_asks_for_the_password_unseen_and_gets_colour(simulated):
    service, _, url = simulated
    words = ["read", url, "i=2259", "--user", "operator", "--server", service.address]
    for keys, ending, code in [(b"operatorx\x7f\r", "\x1b[32mGood", 0), (b"oper\x03", "\n", 130)]:
        terminal = Terminal(*words)
        terminal.expect("Password for operator: ")
        eventually(lambda terminal=terminal: not terminal.echoes())
        os.write(terminal.screen, keys)
        terminal.expect(ending)
        assert terminal.exit_code() == code
        assert terminal.shown.count("oper") == 1
        assert terminal.echoes()


def test_the_examples_run(simulated):
    service, gds, url = simulated

    def output(*command):
        variables = os.environ | {"PYTHONPATH": str(EXAMPLES.parent / ".tools/generated")}
        return subprocess.check_output(command, text=True, timeout=60, env=variables)

    scanned = output(EXAMPLES / "scan.sh", gds, service.address)
    assert '"name": "LT-101"' in scanned
    assert "Radar Level 80" in output(sys.executable, EXAMPLES / "host.py", service.address, url)
    damping = "NODEID=ns=4;s=LT-101 NODEPATH=/3:SignalSet/4:Level/3:AnalogSignal/3:Damping"
    assert plain(service.read(url, damping).value) == 4.5
