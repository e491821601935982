"""node-opcua as a client of our server. The scenarios are in clients/, and share one process."""

import json
from pathlib import Path

import pytest
from servers import LOGINS, Report, identity, running, scenario_names

CLIENTS = Path(__file__).parent / "clients"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    directory = tmp_path_factory.mktemp("node-client")

    def files(name):
        return dict(zip(["certificate", "key"], identity(directory, name), strict=True))

    with running(directory, has_own_user_key=True) as servers:
        logins = {name: login._asdict() for name, login in servers.logins.items()}
        bench = vars(servers) | files("2048") | {"other": files("4096"), "logins": logins}
        (directory / "bench.json").write_text(json.dumps(bench))
        return Report("node", CLIENTS / "run.js", directory / "bench.json")


@pytest.mark.parametrize("name", scenario_names(CLIENTS.glob("*.js"), r'\bscenario\("([^"]+)"'))
def test_service(report, name):
    report.check(name)


@pytest.mark.parametrize("name", LOGINS)
def test_login(report, name):
    report.check(name)
