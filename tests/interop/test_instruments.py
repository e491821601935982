"""examples/level.edd at work on two node-opcua transmitters."""

import json
import os
import pty
import select
import subprocess
from pathlib import Path

import pytest
from harness import BINARY, Devices, Service, good, plain, unsecured

EXAMPLE = Path(__file__).parents[2] / "examples/level.edd"
DI, PADIM = "http://opcfoundation.org/UA/DI/", "http://opcfoundation.org/UA/PADIM/"


@pytest.fixture(scope="module")
def tanks(tmp_path_factory):
    """The service with the instruments LT-1 and LT-2, and the devices' address."""
    directory = tmp_path_factory.mktemp("tanks")
    with Devices(directory, "transmitters.js") as devices:
        address, namespaces = unsecured(devices.urls["tanks"]), devices.urls["namespaces"]
        # The example has the simulator's namespace indexes.
        source = EXAMPLE.read_text().replace("/4:", "/1:").replace("/3:", "/P:")
        source = source.replace("/2:", f"/{namespaces.index(DI)}:")
        (directory / "level.edd").write_text(source.replace("/P:", f"/{namespaces.index(PADIM)}:"))
        settings = f"edd.path = ['{directory}']\n"
        for tag in ["LT-1", "LT-2"]:
            settings += f"[instruments.{tag}]\naddress = '{address}'\n"
            settings += f"start_node = 'ns=1;s={tag}'\nedd = 'level.edd'\n"
        (directory / "plant.toml").write_text(settings)
        with Service(directory, "--config", directory / "plant.toml") as service:
            service.signal_path = f"/{namespaces.index(PADIM)}:SignalSet/1:Level"
            service.signal_path += f"/{namespaces.index(PADIM)}:AnalogSignal"
            yield service, address


def command(service, *words):
    return [BINARY, "instrument", *map(str, words), "--server", service.address]


def instrument(service, *words, code=0):
    done = subprocess.run(command(service, *words), capture_output=True, text=True, timeout=120)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


def at_terminal(words, dialogue):
    """Types each reply once its cue has been shown. Gives the exit code and the screen."""
    ours, theirs = pty.openpty()
    process = subprocess.Popen(words, stdin=theirs, stdout=theirs, stderr=theirs)
    os.close(theirs)
    screen, seen = "", 0
    try:
        for cue, reply in dialogue:
            while cue not in screen[seen:]:
                assert select.select([ours], [], [], 60)[0], screen
                screen += os.read(ours, 4096).decode()
            seen = len(screen)
            os.write(ours, reply.encode())
        return process.wait(60), screen
    finally:
        process.kill()
        os.close(ours)


def raw(tanks, tag, below=""):
    service, address = tanks
    place = f'NODEID="ns=1;s={tag}" NODEPATH="{service.signal_path}{below}"'
    return plain(good(service.read(address, place)).value)


def test_a_calibration_runs_with_its_prompts_at_a_terminal(tanks):
    dialogue = [
        ("Enter goes on", "\n"),
        ("0 to 80 m [100.0] > ", "90\n"),
        ("the EDD allows 0 to 80", "8.5\n"),
        ("2) Yes", "2\n"),
        ("now reads 0.00 m", ""),
    ]
    code, screen = at_terminal(command(tanks[0], "run", "LT-1", "calibrate"), dialogue)
    assert code == 0 and "The level reads 3.25 m." in screen, screen
    assert (raw(tanks, "LT-1"), raw(tanks, "LT-1", "/EURange")) == (0, {"Low": 0, "High": 8.5})
    assert raw(tanks, "LT-2") == 3.25


def test_one_transmitter_is_restored_onto_another_and_compares_equal(tanks, tmp_path):
    service, saved = tanks[0], tmp_path / "lt-1.csv"
    instrument(service, "set", "LT-1", "range_high=850", "level_unit=cm", "damping=2.5", "tag=T 07")
    instrument(service, "save", "LT-1", saved)
    assert "0 equal, 5 different" in instrument(service, "compare", "LT-2", saved, code=1)
    restore = command(service, "restore", "LT-2", saved)
    assert at_terminal(restore, [("[y/N]", "\n"), ("nothing was written", "")])[0] == 1
    assert raw(tanks, "LT-2", "/EURange")["High"] == 100
    assert at_terminal(restore, [("[y/N]", "y\n"), ("reads back equal", "")])[0] == 0
    assert instrument(service, "compare", "LT-2", saved) == "5 equal, 0 different.\n"
    assert raw(tanks, "LT-2", "/EURange") == {"Low": 0, "High": 850}
    assert raw(tanks, "LT-2", "/EngineeringUnits")["UnitId"] == 0x434D54


def test_grpcurl_gets_what_the_command_prints_and_runs_a_method(tanks):
    service = tanks[0]
    described = service.grpcurl("DescribeInstrument", {"instrument": "LT-2"}, "InstrumentService")
    assert described == [json.loads(instrument(service, "show", "LT-2", "--json"))]
    listed = service.grpcurl("ListInstruments", {}, "InstrumentService")[0]["instruments"]
    assert [own["health"] for own in listed] == ["INSTRUMENT_HEALTH_NORMAL"] * 2
    start = {"start": {"instrument": "LT-2", "method": "GetHealthStatus"}}
    end = service.grpcurl("RunMethod", start, "InstrumentService")[-1]["end"]
    assert (end["status"]["name"], end["result"]) == ("Good", {"intValue": "0"})
