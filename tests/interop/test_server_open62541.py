"""open62541 as a client of our server. The scenarios are in open62541/src/bin/client."""

import asyncio
import struct
from pathlib import Path

import pytest
from asyncua import Client, ua
from servers import LOGINS, Report, identity, running, scenario_names

CLIENT = Path(__file__).parents[2] / ".tools/open62541/release/client"
SOURCES = (Path(__file__).parent / "open62541/src/bin/client").glob("*.rs")


async def leave_layout(url):
    """An EddDataTypeInfo for one DOUBLE, which the client's Rust binding cannot make."""
    info = ua.ExtensionObject(ua.NodeId(2213, 3), Body=struct.pack("<iI", 2, 8))
    async with Client(url, timeout=60) as client:
        layout = ua.DataValue(ua.Variant(info, ua.VariantType.ExtensionObject))
        await client.get_node("ns=5;s=Test.BaseDataType").write_value(layout)


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return tmp_path_factory.mktemp("c-client")


@pytest.fixture(scope="module")
def servers(directory):
    with running(directory, has_own_user_key=False) as started:
        yield started


@pytest.fixture(scope="module")
def services(directory, servers):
    asyncio.run(leave_layout(servers.simulator))
    urls = servers.simulator, servers.server
    return Report(CLIENT, "services", *urls, *identity(directory, "2048"))


def as_expected(login):
    """Under None, open62541 1.5 signs the nonce without the server's certificate.

    OPC UA Part 4, 5.7.3 asks for both, so that user must be refused.
    """
    is_unbound = (login.policy, login.user) == ("None", "certificate")
    return login._replace(status="BadUserSignatureInvalid") if is_unbound else login


@pytest.fixture(scope="module")
def logins(directory, servers):
    lines = ["\t".join([name, *as_expected(login)]) for name, login in servers.logins.items()]
    (directory / "logins").write_text("\n".join(lines))
    return Report(CLIENT, "logins", directory / "logins")


@pytest.mark.parametrize(
    "name", scenario_names(SOURCES, r'\("(\w+ [^"]+)", (?:\w+\)[,\]]|\|bench)')
)
def test_service(services, name):
    services.check(name)


@pytest.mark.parametrize("name", LOGINS)
def test_login(logins, name):
    logins.check(name)
