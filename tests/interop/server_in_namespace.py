"""Our server beyond loopback. test_server_network.py runs these in a network namespace."""

import pytest
from harness import BINARY, Devices, Process, eventually, unsecured
from in_namespace import OWN, network  # noqa: F401
from ua_client import POLICIES, Channel, fault
from ua_servers import Host, Port

pytest_plugins = ["server_fixtures"]
TOKEN, MODES = "the-secret-of-the-host", '[opcua]\nmodes = ["None", "Sign", "SignAndEncrypt"]\n'


@pytest.fixture
def callers(tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    return f'[callers.host]\nrole = "write"\ntoken_file = "{tmp_path / "token"}"\n'


def test_it_does_not_start_without_callers_or_with_a_weak_mode(tmp_path, callers):
    for settings in ["", MODES + callers, '[opcua]\nmodes = ["Sign"]\n' + callers]:
        (tmp_path / "settings.toml").write_text(settings)
        words = (
            "--listen",
            "127.0.0.1:0",
            "--opcua-listen",
            f"{OWN}:0",
            "--state-dir",
            tmp_path / "state",
        )
        with Process(
            tmp_path, BINARY, "serve", "--config", tmp_path / "settings.toml", *words
        ) as it:
            assert it.child.wait(30) != 0
            assert "--insecure" in it.log.read_text()


def test_only_encryption_is_offered_and_taken(tmp_path, callers, host_identity):
    with Port(tmp_path, settings=callers, host=OWN) as port, Channel(port.url) as plain:
        port.trust("add", host_identity[0], "--clients")
        endpoints = plain.ask("GetEndpoints").Endpoints
        assert [endpoint.SecurityMode.name for endpoint in endpoints] == ["SignAndEncrypt"] * 3
        assert fault(plain.create) in (
            "BadSecurityPolicyRejected",
            "BadSecurityModeRejected",
            "BadSecurityModeInsufficient",
        )
        with Channel(port.url, POLICIES[0], identity=host_identity).log_in("host", TOKEN):
            pass
        signed = port.url, POLICIES[0], "Sign", host_identity, endpoints[0].ServerCertificate
        assert fault(Channel, *signed) == "BadSecurityModeRejected"


def test_a_password_in_an_address_needs_encryption(tmp_path, callers, host_identity, simulator):
    with Port(tmp_path, "--insecure", settings=MODES + callers, host=OWN) as port:
        port.trust("add", host_identity[0], "--clients")
        address = f"{simulator.url};3;;UserName;operator:the-secret-of-the-device"
        for policy, mode in [
            (None, "None_"),
            (POLICIES[0], "Sign"),
            (POLICIES[0], "SignAndEncrypt"),
        ]:
            with Host(port.url, policy, mode, host_identity).log_in("host", TOKEN) as host:
                for text in [address, f"4:s=LT-101;{address}"]:
                    # Under encryption it gets as far as the device, which is not trusted.
                    assert host.connect(b"r", text) == (-10 if mode == "SignAndEncrypt" else -8)
                assert host.connect(b"r", unsecured(simulator.url)) == 0
    assert "the-secret" not in port.log.read_text() + port.trail.read_text()


def test_node_opcuas_lds_lists_the_service_until_it_stops(tmp_path):
    with Devices(tmp_path, "registered.js") as servers, Channel(servers.urls["lds"]) as lds:

        def listed():
            return [server.ApplicationUri for server in lds.ask("FindServers").Servers]

        settings = f'[opcua]\nregister = "{servers.urls["lds"]}"'
        with Port(tmp_path, "--trust", "first-use", settings=settings) as port:
            with Channel(port.url) as channel:
                own = channel.ask("FindServers").Servers[0].ApplicationUri
            eventually(lambda: own in listed(), 30)
            eventually(
                lambda: lds.ask("FindServersOnNetwork", ServerCapabilityFilter=["FDIC"]).Servers, 30
            )
        assert own not in listed()
