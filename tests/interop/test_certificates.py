"""Unusual certificates, chains and revocation lists, and what a login carries."""

import json
import ssl

import grpc
import pytest
from cryptography import x509
from harness import Devices, Service, eventually, free_port, good, plain, unsecured
from pki import DER, Authority, make_unusual, write_identity

ODDITIES = ["critical-false", "long-serial", "before-1970"]
PASSWORD = "UserName;operator:s3cret;x"
STATE = "NODEID=i=2259"


@pytest.fixture(scope="module")
def root():
    return Authority("Root")


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return tmp_path_factory.mktemp("certified")


@pytest.fixture(scope="module")
def certified(directory, root):
    """The URLs of node-opcua servers: one for each oddity, and one that the root has certified."""
    for name in [*ODDITIES, "issued"]:
        issuer = root if name == "issued" else None
        certificate, key = write_identity(directory, name, f"urn:plant:{name}", issuer=issuer)
        if name in ODDITIES:
            make_unusual(certificate, key, name)
        text = ssl.DER_cert_to_PEM_cert(certificate.read_bytes())
        certificate.with_suffix(".crt").write_text(text)
    with Devices(directory, "certified.js", *ODDITIES, "issued") as devices:
        yield devices.urls


@pytest.fixture(scope="module")
def guarded(directory):
    with Devices(directory, "guarded.py", free_port()) as devices:
        yield devices.urls["guarded"]


@pytest.fixture(scope="module")
def chains(directory, root):
    """Our certificate and a user's, each followed by its issuers'."""
    line, chains = Authority("Line", root), {}
    for name in ["own", "user"]:
        path, _ = write_identity(directory, name, f"urn:{name}", issuer=line)
        issuers = [authority.certificate.public_bytes(DER) for authority in (line, root)]
        chain = [path.read_bytes(), *issuers]
        path.with_suffix(".crt").write_text("".join(map(ssl.DER_cert_to_PEM_cert, chain)))
        chains[name] = b"".join(chain).hex()
    for store in ["application", "users"]:
        put(directory / "issued" / store / "trusted/certs/root.der", issuers[1])
        put(directory / "issued" / store / "trusted/crl/root.crl", root.crl())
        put(directory / "issued" / store / "issuers/crl/line.crl", line.crl())
    return chains


@pytest.fixture(scope="module")
def chained(directory, chains):
    """A service with those chains."""
    (directory / "settings.toml").write_text(f"""
        trust = "first-use"
        locales = ["de-DE", "en"]
        identity = {{ certificate = "{directory}/own.crt", key = "{directory}/own.pem" }}
        [credentials.user]
        certificate = "{directory}/user.crt"
        key = "{directory}/user.pem"
        servers = "127.0.0.1"
    """)
    with Service(directory, "--config", directory / "settings.toml") as service:
        yield service


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def seen(service, address):
    return json.loads(plain(good(service.read(address, "Seen")).value))


def refusal(service, address):
    """Empty if there is none."""
    try:
        good(service.read(address, STATE))
    except grpc.RpcError as error:
        return error.details()
    return ""


@pytest.mark.parametrize("oddity", ODDITIES)
def test_an_unusual_certificate_is_used_as_it_came(tmp_path, certified, oddity):
    with Service(tmp_path, "--trust", "first-use") as service:
        for security in ["3;", "1;None"]:
            assert not refusal(service, f"{certified[oddity]};{security};{PASSWORD}")


def test_a_delta_list_revokes_and_is_never_the_current_one(tmp_path, directory, certified, root):
    address, trusted = (
        certified["issued"].replace("127.0.0.1", "localhost"),
        tmp_path / "state/trusted",
    )
    put(trusted / "certs/root", root.certificate.public_bytes(DER))
    put(trusted / "crl/delta", root.crl(is_delta=True))
    with Service(tmp_path) as service:
        assert "is partial" in refusal(service, address)
        put(trusted / "crl/complete", root.crl())
        eventually(lambda: not refusal(service, address))
        serial = x509.load_der_x509_certificate(
            (directory / "issued.der").read_bytes()
        ).serial_number
        put(trusted / "crl/delta", root.crl([serial], is_delta=True))
        eventually(lambda: "has revoked" in refusal(service, address))


def test_issuers_go_with_our_certificate_and_a_users(chained, chains, certified):
    shown = seen(chained, f"{certified['issued']};3;;Certificate;@user")
    assert [shown[place] for place in ("channel", "session", "user")] == [
        chains[name] for name in ("own", "own", "user")
    ]


def test_a_device_that_cannot_read_a_chain_gets_the_certificate_alone(chained, guarded):
    assert not refusal(chained, f"{guarded};3;;Certificate;@user")


def test_a_session_has_the_endpoints_path_and_our_locales(chained, certified):
    url = certified["long-serial"]
    shown = seen(chained, unsecured(f"{url}/ua/discovery"))
    assert (shown["url"], shown["locales"]) == (f"{url}/ua", ["de-DE", "en"])


def test_a_full_device_locks_no_password_out(chained, guarded):
    address = f"{guarded};3;;{PASSWORD}"
    assert "BadMaxConnectionsReached" in refusal(chained, address)
    # Less than the minute for which a refusal is remembered.
    eventually(lambda: not refusal(chained, address), seconds=40)


def test_a_password_needs_its_policy_in_the_signed_endpoints(chained, guarded):
    assert "someone may be in between" in refusal(chained, f"{guarded};2;;{PASSWORD}")
