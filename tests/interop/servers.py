"""Our servers as node-opcua and open62541 meet them, and the reports of those clients."""

import re
import ssl
import subprocess
from contextlib import ExitStack, contextmanager
from itertools import product
from types import SimpleNamespace
from typing import NamedTuple

from harness import BINARY, Process, Service
from pki import write_identity

POLICIES = ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
SECURITIES = [("None", "None"), *product(POLICIES, ["Sign", "SignAndEncrypt"])]
PASSWORD = "a-token-that-is-long-enough-0123456789"
STRONGEST = SECURITIES[-1]
# A name for each case: its security, the application, the user and the status to expect.
LOGINS = {
    f"{policy}-{mode}-{bits}-{user}": ((policy, mode), str(bits), user, "Good")
    for (policy, mode), bits, user in product(
        SECURITIES, [2048, 4096], ["anonymous", "host", "certificate"]
    )
} | {
    "an untrusted application": (STRONGEST, "untrusted", "host", "BadSecurityChecksFailed"),
    "an unknown user": (STRONGEST, "2048", "nobody", "BadUserAccessDenied"),
    "an unknown certificate": (STRONGEST, "nameless", "certificate", "BadIdentityTokenRejected"),
}
# These go to a server whose own key has 4096 bits.
TO_LARGE_KEY = {
    f"{policy}-{bits}-{user}-to-4096": ((policy, "SignAndEncrypt"), bits, user, "Good")
    for policy, (bits, user) in product(POLICIES, [("2048", "host"), ("4096", "certificate")])
}
LOGINS |= TO_LARGE_KEY


class Login(NamedTuple):
    url: str
    policy: str
    mode: str
    certificate: str
    key: str
    user: str
    password: str
    user_certificate: str
    user_key: str
    status: str


def identity(directory, name):
    """The paths of a certificate and its key. Beside the certificate is a .crt in PEM."""
    bits = 4096 if name == "4096" else 2048
    certificate, key = write_identity(directory, name, "urn:interop:client", bits)
    certificate.with_suffix(".crt").write_text(ssl.DER_cert_to_PEM_cert(certificate.read_bytes()))
    return str(certificate), str(key)


def callers(directory):
    (directory / "token").write_text(PASSWORD)
    sources = {"host": f'token_file = "{directory / "token"}"'} | {
        f"user{bits}": f'certificate_file = "{identity(directory, bits)[0]}"'
        for bits in ["2048", "4096"]
    }
    tables = [f'[callers.{name}]\nrole = "write"\n{source}\n' for name, source in sources.items()]
    (directory / "callers.toml").write_text("".join(tables))
    return directory / "callers.toml"


def give_large_key(state):
    made = write_identity(state.parent, "server", "urn:interop:server", 4096)
    for file, place in zip(made, ["certs/fdi-opcua.der", "private/fdi-opcua.pem"], strict=True):
        (state / "own" / place).parent.mkdir(mode=0o700, parents=True)
        file.chmod(0o600)
        file.rename(state / "own" / place)


@contextmanager
def communication_server(directory, name, *arguments):
    state = directory / name
    for client in ["2048", "4096", "nameless"]:
        trust = ["trust", "add", identity(directory, client)[0], "--clients", "--state-dir", state]
        subprocess.run([BINARY, *trust], check=True, capture_output=True, timeout=60)
    arguments = ["--opcua-listen", "127.0.0.1:0", "--state-dir", state, *arguments]
    with Service(directory, *arguments) as service:
        yield "opc.tcp://" + service.find(r"opcua=(\S+)\n")


@contextmanager
def running(directory, has_own_user_key):
    """The simulator, a communication server without callers, and the logins.

    A client with a key of its own for the user logs in with the size that its application has not.
    """
    with ExitStack() as stack:
        command = [BINARY, "simulate", "--listen", "127.0.0.1:0", "--test-nodes"]
        simulator = stack.enter_context(Process(directory, *command))
        server = stack.enter_context(communication_server(directory, "open"))
        give_large_key(directory / "large")
        config = ["--config", callers(directory)]
        guarded = stack.enter_context(communication_server(directory, "guarded", *config))
        large = stack.enter_context(communication_server(directory, "large", *config))

        def login(name, security, application, user, status):
            swapped = {"2048": "4096", "4096": "2048"} if has_own_user_key else {}
            own = identity(directory, swapped.get(application, application))
            url = server if user == "anonymous" else large if name in TO_LARGE_KEY else guarded
            shown = identity(directory, application)
            return Login(url, *security, *shown, user, PASSWORD, *own, status)

        yield SimpleNamespace(
            simulator=simulator.find(r"Devices +(\S+)\n"),
            server=server,
            logins={name: login(name, *case) for name, case in LOGINS.items()},
        )


def scenario_names(files, pattern):
    """From the client's source, so that collecting the tests starts no client."""
    names = [name for file in sorted(files) for name in re.findall(pattern, file.read_text())]
    assert names and len(set(names)) == len(names)
    return names


class Report:
    """What one run of a client printed: for each scenario its name, a tab, and any fault."""

    def __init__(self, *command):
        done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
        self.errors = f"it ended with {done.returncode}\n{done.stderr[-4000:]}"
        self.faults = dict(line.split("\t", 1) for line in done.stdout.split("\n") if "\t" in line)

    def check(self, name):
        __tracebackhide__ = True
        assert name in self.faults, f"the client did not get this far: {self.errors}"
        assert not self.faults[name], self.faults[name]
