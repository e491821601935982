"""Our server at asyncua's LDS, and the tests of it that need a network of their own."""

import os
import subprocess
import sys

from asyncua import Server, ua
from harness import eventually, free_port
from ua_client import Channel, run
from ua_servers import Port


def test_the_service_registers_as_fdic_and_takes_itself_off(tmp_path):
    url, heard = f"opc.tcp://127.0.0.1:{free_port()}", []

    async def start():
        lds = Server()
        await lds.init()
        lds.set_endpoint(url)
        lds.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        lds.iserver.register_server = lambda *registration: heard.append(registration)
        await lds.start()
        return lds

    lds = run(start())
    settings = f'[opcua]\nregister = "{url}"\nurl = "opc.tcp://gateway.example:4850"'
    try:
        with Port(tmp_path, settings=settings) as port, Channel(port.url) as channel:
            [own] = channel.ask("FindServers").Servers
            server, [configuration] = eventually(lambda: heard, 30)[0]
            assert (server.ServerUri, server.ProductUri) == (own.ApplicationUri, own.ProductUri)
            assert (server.IsOnline, server.DiscoveryUrls) == (
                True,
                ["opc.tcp://gateway.example:4850"],
            )
            assert "FDIC" in configuration.ServerCapabilities
            assert port.stop() == 0
        assert (heard[-1][0].ServerUri, heard[-1][0].IsOnline) == (own.ApplicationUri, False)
    finally:
        run(lds.stop())


def test_the_tests_beyond_loopback_pass_inside_a_network_namespace():
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    pytest_there = [sys.executable, "-m", "pytest", "-q", "--tb=short", "server_in_namespace.py"]
    done = subprocess.run(
        ["unshare", "--net", *as_root, *pytest_there], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
