"""Who gets into the OPC UA port, and what they may do, with asyncua as the client."""

import re
import shlex
import subprocess
from types import SimpleNamespace

import pytest
from asyncua import ua
from cryptography import x509
from cryptography.x509 import ExtendedKeyUsageOID as Purpose
from harness import BINARY, eventually, unsecured
from pki import PEM, Authority, write_identity
from ua_client import CLIENT_URI, IDS, POLICIES, Channel, fault, run
from ua_servers import FLOAT, Host, Port

pytest_plugins = ["server_fixtures"]
STATE = IDS.Server_ServerStatus_State
SECURITIES = [(None, "None_"), *((p, m) for p in POLICIES for m in ["Sign", "SignAndEncrypt"])]
READ, WRITE = (f"SERVICE_CODE={code} NODEID=ns=5;s=Test.Float" for code in ["01", "02"])
ONE, NOT_ALLOWED = b"\x3f\x80\0\0", -8


def token(name):
    return f"the-secret-of-{name}"


@pytest.fixture(scope="module")
def site(tmp_path_factory, host_identity):
    """A port with a caller of each kind, which logs all that it can."""
    folder, authority = tmp_path_factory.mktemp("site"), Authority("hosts")
    (folder / "ca.crt").write_bytes(authority.certificate.public_bytes(PEM))
    names = ["localhost", "named", "both", "nobody"]
    users = {name: write_identity(folder, name, CLIENT_URI, issuer=authority) for name in names}
    users["filed"] = write_identity(folder, "filed", CLIENT_URI)
    own = x509.load_der_x509_certificate(users["localhost"][0].read_bytes())
    (folder / "tls.crt").write_bytes(own.public_bytes(PEM))
    settings = f"""
        [tls]
        certificate = "{folder}/tls.crt"
        key = "{users["localhost"][1]}"
        client_ca = "{folder}/ca.crt"
        [callers.filed]
        role = "write"
        certificate_file = "{users["filed"][0]}"
        [callers.named]
        role = "write"
        certificate_name = "named"
    """
    for name, rest in {
        "writer": 'role = "write"',
        "reader": 'role = "read"',
        "limited": 'role = "write"\ndevices = ["127.0.0.1:1"]',
        "both": 'role = "write"\ncertificate_name = "both"',
    }.items():
        (folder / name).write_text(token(name))
        settings += f'[callers.{name}]\ntoken_file = "{folder / name}"\n{rest}\n'
    with Port(folder, "--log-level", "trace", settings=settings) as port:
        for certificate, _ in [host_identity, users["both"]]:
            port.trust("add", certificate, "--clients")
        yield SimpleNamespace(port=port, url=port.url, users=users)


@pytest.fixture
def port(tmp_path):
    with Port(tmp_path) as running:
        yield running


def is_admitted(port, identity):
    try:
        with Channel(port.url, POLICIES[0], identity=identity).log_in() as session:
            return session.value(STATE) == 0
    except ua.UaStatusCodeError as error:
        # Part 4, 6.1.3: a stranger is not told which check has failed.
        assert ua.StatusCode(error.code).name in (
            "BadSecurityChecksFailed",
            "BadCertificateUseNotAllowed",
        )
        return False


@pytest.mark.parametrize(("policy", "mode"), SECURITIES)
def test_each_login_works_under_each_security(site, simulator, host_identity, policy, mode):
    for caller in ["writer", "filed", "named"]:
        login = {"user": caller, "password": token(caller)}
        login = {"certificate": site.users[caller]} if caller in site.users else login
        with Host(site.url, policy, mode, host_identity).log_in(**login) as host:
            before = len(site.port.records(event="write", caller=caller))
            assert host.connect(b"r", unsecured(simulator.url)) == 0
            assert host.transfer(b"r", WRITE, ONE, [FLOAT]) == (b"", 0, 0)
            wanted = {"event": "write", "caller": caller, "value": [1], "delivery": "ANSWERED"}
            eventually(lambda w=wanted, n=before: len(site.port.records(**w)) == n + 1, 30)
    assert (
        fault(Channel(site.url, policy, mode, host_identity).log_in) == "BadIdentityTokenRejected"
    )


def test_loopback_offers_each_security_and_no_plain_password(site, port, host_identity):
    for url, kinds in [(site.url, {"UserName", "Certificate"}), (port.url, {"Anonymous"})]:
        with Channel(url) as channel:
            endpoints = channel.ask("GetEndpoints").Endpoints
        assert len({(e.SecurityPolicyUri, e.SecurityMode) for e in endpoints}) == len(SECURITIES)
        for endpoint in endpoints:
            assert {login.TokenType.name for login in endpoint.UserIdentityTokens} == kinds
    with Channel(site.url).create() as channel:
        for login in channel.client._policy_ids:
            assert not login.SecurityPolicyUri.endswith("#None")
            login.SecurityPolicyUri = None
        assert fault(channel.activate, "writer", token("writer")) == "BadIdentityTokenInvalid"
    port.trust("add", host_identity[0], "--clients")
    for security in SECURITIES:
        with Channel(port.url, *security, host_identity).log_in() as session:
            assert session.value(STATE) == 0


def test_wrong_proofs_are_refused_and_no_password_is_recorded(site, simulator, tmp_path):
    def log_in(*login, identity=None, **options):
        with Channel(site.url, identity and POLICIES[0], identity=identity) as channel:
            return fault(channel.log_in, *login, **options)

    for login in [
        ("writer", token("x")),
        ("reader", token("writer")),
        (token("writer"), token("x")),
    ]:
        assert log_in(*login) == "BadUserAccessDenied"
    assert log_in("both", token("both")) == "BadUserAccessDenied"
    assert log_in("both", token("both"), identity=site.users["both"]) == "Good"
    self_signed = [write_identity(tmp_path, name, CLIENT_URI) for name in ["named", "filed"]]
    for certificate in [*self_signed, site.users["nobody"], site.users["both"]]:
        assert log_in(certificate=certificate) == "BadIdentityTokenRejected"
    without_its_key = site.users["filed"][0], site.users["nobody"][1]
    assert log_in(certificate=without_its_key) == "BadUserSignatureInvalid"
    with Host(site.url).log_in("writer", token("writer")) as host:
        for address in [f"{simulator.url};1;None;UserName;", "opc.tcp://;9;;UserName;", ""]:
            assert host.connect(b"r", f"{address}operator:{token('device')}") != 0
    eventually(lambda: len(site.port.records(event="refusal", rpc="ActivateSession")) >= 8, 30)
    assert "the-secret" not in site.port.log.read_text() + site.port.trail.read_text()


def test_a_caller_keeps_to_its_role_and_devices(site, simulator, session):
    before = session.read("Float")
    with Host(site.url).log_in("reader", token("reader")) as host:
        assert host.connect(b"r", unsecured(simulator.url)) == 0
        assert host.transfer(b"r", READ, expected=[FLOAT])[1:] == (0, 0)
        assert host.transfer(b"r", WRITE, ONE, [FLOAT])[2] == NOT_ALLOWED
        assert host.transfer(b"r", "SERVICE_CODE=03 NODEID=ns=5;s=Test.Wait")[2] == NOT_ALLOWED
        # Another user takes over no relation.
        host.activate("limited", token("limited"))
        assert host.transfer(b"r", READ, expected=[FLOAT])[2] == -2
        assert host.connect(b"r", unsecured(simulator.url)) == NOT_ALLOWED
        assert host.activate("reader", token("reader")).disconnect(b"r") == -2
    assert session.read("Float").SourceTimestamp == before.SourceTimestamp
    eventually(lambda: site.port.records(event="write", caller="reader", delivery="NOT_SENT"), 30)
    eventually(lambda: site.port.records(event="refusal", caller="limited"), 30)


def test_a_session_moves_to_another_channel_only_with_its_user(site):
    with Channel(site.url).log_in("reader", token("reader")) as old, Channel(site.url) as new:
        new.client.security_policy.peer_certificate = old.client.security_policy.peer_certificate
        assert fault(new.adopt(old).activate, "writer", token("writer")) != "Good"
        assert new.activate("reader", token("reader")).value(STATE) == 0


def test_read_only_refuses_every_write(tmp_path, simulator):
    with Port(tmp_path, "--read-only") as port, Host(port.url).log_in() as host:
        assert host.connect(b"r", unsecured(simulator.url)) == 0
        assert host.transfer(b"r", READ, expected=[FLOAT])[1:] == (0, 0)
        assert host.transfer(b"r", WRITE, ONE, [FLOAT])[2] == NOT_ALLOWED


def test_a_client_is_admitted_by_the_logged_command_until_it_is_removed(port, host_identity):
    port.trust("add", host_identity[0])
    assert not is_admitted(port, host_identity), "a trusted device is no client"
    command = shlex.split(port.find(r"fdi-opcua (trust add \w+ --clients .*?)(?: peer=|\n)"))
    assert command[2] in port.trust("list", "--clients", "--json")
    subprocess.run([BINARY, *command], check=True, capture_output=True)
    with Channel(port.url, POLICIES[0], identity=host_identity).log_in() as session:
        port.trust("remove", command[2], "--clients")

        def has_ended():
            return session.protocol.is_closed or fault(session.read, STATE) != "Good"

        eventually(has_ended, 30)
    assert not is_admitted(port, host_identity)


def test_an_authority_admits_clients_by_its_current_crl(port, tmp_path):
    authority, crl = Authority("plant"), port.state / "clients/trusted/crl/plant.crl"
    kept, revoked = (write_identity(tmp_path, n, CLIENT_URI, issuer=authority) for n in "ab")
    (tmp_path / "ca.crt").write_bytes(authority.certificate.public_bytes(PEM))
    port.trust("add", tmp_path / "ca.crt", "--clients")
    assert not is_admitted(port, kept)
    crl.parent.mkdir(exist_ok=True)
    crl.write_bytes(authority.crl())
    eventually(lambda: is_admitted(port, kept), 30)
    with Channel(port.url, POLICIES[0], identity=revoked).log_in() as session:
        serial = x509.load_der_x509_certificate(revoked[0].read_bytes()).serial_number
        (tmp_path / "new.crl").write_bytes(authority.crl([serial]))
        (tmp_path / "new.crl").rename(crl)
        eventually(lambda: session.protocol.is_closed or fault(session.read, STATE) != "Good", 30)
    assert (is_admitted(port, kept), is_admitted(port, revoked)) == (True, False)


def test_a_trusted_certificate_must_be_fit_for_a_client(port, tmp_path):
    for name, purpose in [("client", Purpose.CLIENT_AUTH), ("server", Purpose.SERVER_AUTH)]:
        identity = write_identity(tmp_path, name, CLIENT_URI, purposes=[purpose])
        port.trust("add", identity[0], "--clients")
        assert is_admitted(port, identity) == (name == "client")
    port.find(r"(clientAuth)")


def test_a_session_is_tied_to_its_channels_certificate(site, host_identity):
    security = site.url, POLICIES[0], "Sign", host_identity
    with Channel(*security, application_uri="urn:other") as channel:
        assert fault(channel.create) == "BadCertificateUriInvalid"
    with Channel(*security) as channel:
        channel.client.security_policy.host_certificate = site.users["both"][0].read_bytes()
        assert re.match("BadSecurityChecksFailed|BadCertificate", fault(channel.create))
        with pytest.raises((ua.UaError, ConnectionError)):
            run(channel.client.open_secure_channel(renew=True))
