"""Every policy, mode and kind of user on both stacks."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from fdi.opcua.v1 import communication_pb2 as api
from harness import BINARY, Devices, Service, eventually, free_port, good, plain, scan, unsecured
from pki import write_identity

POLICIES = [
    "Basic256sha256",
    "Aes128-Sha256-RsaOaep",
    "Aes256-Sha256-RsaPss",
    "Basic128Rsa15",
    "Basic256",
]
SECURITY = ["1;None", *[f"{mode};{policy}" for policy in POLICIES for mode in (2, 3)]]
USERS = ["Anonymous", "UserName;operator:s3cret;x", "UserName;@operator", "Certificate;@engineer"]


@pytest.fixture(scope="module")
def permissive(tmp_path_factory, bench_url):
    """A service that trusts on first use, and allows the bench its deprecated policies."""
    directory = tmp_path_factory.mktemp("permissive")
    certificate, key = write_identity(directory, "engineer", "urn:engineer")
    (directory / "settings.toml").write_text(f"""
        trust = "first-use"
        [credentials.operator]
        user = "operator"
        password_env = "OPERATOR_PASSWORD"
        servers = "127.0.0.1"
        [credentials.engineer]
        certificate = "{certificate}"
        key = "{key}"
        servers = "127.0.0.1"
        [devices."{bench_url}"]
        exceptions = ["deprecated-policies"]
        [timeouts]
        session_idle = "1s"
    """)
    settings = ["--config", directory / "settings.toml"]
    with Service(directory, *settings, OPERATOR_PASSWORD="s3cret;x") as service:
        yield service


@pytest.mark.parametrize("user", USERS, ids=["anonymous", "password", "named", "certificate"])
@pytest.mark.parametrize("security", SECURITY)
def test_reads_and_writes(permissive, stack, bench_url, security, user):
    if stack == "node-opcua" and "Basic128Rsa15" in security:
        pytest.skip("node-opcua cannot offer this policy on Node.js 20")
    address = f"{bench_url};{security};{user}"
    # Large enough for several chunks in each direction.
    text = f"{security} ü" * 8000
    good(permissive.write(address, "Text", {"string_value": text}))
    assert plain(good(permissive.read(address, "Text")).value) == text


def test_a_wrong_password_is_refused_as_such(permissive, bench_url):
    with pytest.raises(grpc.RpcError) as refusal:
        permissive.write(f"{bench_url};3;;UserName;operator:wrong", "Int16", {"int_value": 1})
    assert refusal.value.code() == grpc.StatusCode.FAILED_PRECONDITION
    assert "refused the login" in refusal.value.details()
    assert plain(permissive.read(unsecured(bench_url), "Int16").value) == 7


def test_the_first_secure_connection_takes_the_command_that_the_refusal_gives(tmp_path, bench_url):
    with Service(tmp_path) as service:
        with pytest.raises(grpc.RpcError) as refusal:
            service.write(bench_url, "Int16", {"int_value": 1})
        command = refusal.value.details().split("run: fdi-opcua ")[1]
        subprocess.run(f"{BINARY} {command}", shell=True, check=True, capture_output=True)

        def connect():
            try:
                return service.rpc.Connect(api.ConnectRequest(address=bench_url), timeout=30)
            except grpc.RpcError as error:
                assert "is not trusted" in error.details()
                return None

        relation = eventually(connect)
        assert relation.endpoint.address == f"{bench_url};3;Aes256-Sha256-RsaPss;Anonymous"
        assert plain(service.read({"relation_id": relation.relation_id}, "Int16").value) == 7

        [device] = scan(service, urls=[bench_url])[0].values()
        assert device.certificate_trusted
        for endpoint in device.endpoints:
            if endpoint.security_policy in ("Basic128Rsa15", "Basic256"):
                assert "deprecated" in endpoint.unsupported
            else:
                good(service.read(endpoint.address, "Int16"))


@pytest.mark.parametrize("script", ["restartable.js", "bench.py"])
def test_a_channel_renews_under_load_and_loses_no_request(tmp_path, script):
    with (
        Devices(tmp_path, script, free_port(), TOKEN_LIFETIME_MS="1000") as devices,
        Service(tmp_path, "--trust", "first-use", "--log-level", "debug") as service,
    ):
        address = devices.urls["bench"]
        good(service.read(address, "Int32"))

        def load(number):
            deadline = time.monotonic() + 60
            while service.log.read_text().count("renewed the channel") < 4:
                assert time.monotonic() < deadline
                for _ in range(20):
                    good(service.write(address, "Int32", {"int_value": number}))
                    good(service.read(address, "Curve"))

        with ThreadPoolExecutor(4) as callers:
            list(callers.map(load, range(4)))
        assert service.log.read_text().count(" connected ") == 1
