"""The systemd unit: checked by systemd, and started with its command, settings and folders."""

import shlex
import subprocess

from callers import Caller
from harness import BINARY
from sandbox import ROOT, Host, Sandbox

FOLDER = ROOT / "deploy/systemd"
UNIT = FOLDER / "fdi-opcua.service"


def test_systemd_accepts_the_unit_and_finds_it_hardened():
    installed = ["bwrap", "--dev-bind", "/", "/", "--tmpfs", "/usr/local/bin"]
    installed += ["--ro-bind", BINARY, "/usr/local/bin/fdi-opcua"]
    done = subprocess.run(
        [*installed, "systemd-analyze", "verify", UNIT], capture_output=True, text=True, check=False
    )
    # An unknown key is only a warning.
    assert (done.returncode, "fdi-opcua" in done.stderr) == (0, False), done.stderr
    rating = ["systemd-analyze", "security", "--offline=true", "--threshold=15", UNIT]
    done = subprocess.run(rating, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


def test_the_units_command_serves_with_only_its_own_folders_writable(plant, tmp_path_factory):
    directory = tmp_path_factory.mktemp("unit")
    unit = dict(line.split("=", 1) for line in UNIT.read_text().splitlines() if "=" in line)
    mounts = [(FOLDER / "config.toml", "/etc/fdi-opcua/config.toml", True)]
    for key, base in [("StateDirectory", "/var/lib"), ("RuntimeDirectory", "/run")]:
        (directory / key).mkdir()
        mounts.append((directory / key, f"{base}/{unit[key]}", False))
    with Sandbox(directory, Host(), mounts, {}).start(*shlex.split(unit["ExecStart"])) as process:
        process.find("(listening)")
        Caller(f"unix:{directory}/RuntimeDirectory/api.sock").round_trip(
            f"{plant};1;None;Anonymous"
        )
        assert process.stop() == 0
