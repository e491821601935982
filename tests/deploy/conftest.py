import os
import re
import subprocess
from types import SimpleNamespace

import pytest
from harness import BINARY, Process
from sandbox import HERE, make_network


@pytest.fixture(scope="session", autouse=True)
def network():
    assert os.environ.pop("FDI_OPCUA_TEST_NAMESPACE", None), "start these tests with ./run"
    make_network()


@pytest.fixture(scope="session")
def plant(network, tmp_path_factory):
    """The simulator, which every sandbox can reach."""
    directory = tmp_path_factory.mktemp("plant")
    with Process(directory, BINARY, "simulate", "--listen", f"{HERE}:14840") as simulator:
        yield simulator.find(r"Devices +(\S+)")


@pytest.fixture
def identity(tmp_path):
    """A state directory from which the manual makes the replicas' identity and trust list."""
    root = tmp_path / "identity"

    def cli(*words):
        variables = {"FDI_OPCUA_APPLICATION_URI": "urn:plant.example:fdi-opcua"}
        command = [BINARY, *words, "--state-dir", root]
        return subprocess.check_output(command, env=variables, text=True, timeout=120)

    def trust(url):
        cli("trust", "add", re.search(r"\b[0-9a-f]{64}\b", cli("scan", url))[0])
        return {file.name: file.read_bytes() for file in (root / "trusted/certs").iterdir()}

    cli("trust", "own")
    return SimpleNamespace(
        trust=trust,
        files={file.name: file.read_bytes() for file in root.glob("own/*/*")},
    )
