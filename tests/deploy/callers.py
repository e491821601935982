"""A TLS authority, and a host that calls the service."""

from datetime import UTC, datetime, timedelta

import grpc
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from fdi.opcua.v1 import communication_pb2 as api
from fdi.opcua.v1.communication_pb2_grpc import CommunicationServiceStub

PEM = serialization.Encoding.PEM
DAMPING = "NODEID=ns=4;s=LT-101 NODEPATH=/3:SignalSet/4:Level/3:AnalogSignal/3:Damping"


class Authority:
    def __init__(self):
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.expiry = (datetime.now(UTC) + timedelta(days=30)).replace(microsecond=0)
        self.pem = self.sign("authority", self.key, x509.BasicConstraints(True, None))

    def sign(self, name, key, extension):
        issuer, subject = (
            x509.Name.from_rfc4514_string(f"CN={each}") for each in ["authority", name]
        )
        start = datetime.now(UTC) - timedelta(days=1)
        builder = x509.CertificateBuilder(
            issuer, subject, key.public_key(), x509.random_serial_number(), start, self.expiry
        )
        return (
            builder.add_extension(extension, critical=False)
            .sign(self.key, hashes.SHA256())
            .public_bytes(PEM)
        )

    def secret(self, *names):
        """The files of a Kubernetes TLS Secret."""
        key = ec.generate_private_key(ec.SECP256R1())
        return {
            "tls.crt": self.sign(
                names[0], key, x509.SubjectAlternativeName(map(x509.DNSName, names))
            ),
            "tls.key": key.private_bytes(
                PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            ),
            "ca.crt": self.pem,
        }


class Caller:
    """With `tls`, the files of a Secret, it expects a certificate for the Service fdi-opcua."""

    def __init__(self, target, tls=None, metadata=()):
        options = [
            ("grpc.enable_http_proxy", 0),
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.enable_retries", 0),
        ]
        if tls:
            credentials = grpc.ssl_channel_credentials(
                tls["ca.crt"], tls.get("tls.key"), tls.get("tls.crt")
            )
            options.append(("grpc.ssl_target_name_override", "fdi-opcua"))
            self.channel = grpc.secure_channel(target, credentials, options)
        else:
            self.channel = grpc.insecure_channel(target, options)
        self.rpc, self.metadata = CommunicationServiceStub(self.channel), list(metadata)

    def headers(self, url):
        return [*self.metadata, ("x-fdi-device", url.removeprefix("opc.tcp://").split(";")[0])]

    def transfer(self, url, header, device=None, **command):
        request = api.TransferRequest(
            device=device or {"address": url}, command={"header": header, **command}
        )
        return self.rpc.Transfer(request, timeout=30, metadata=self.headers(url)).result

    def round_trip(self, url):
        """Writes the simulator's damping, and reads it back."""
        written = self.transfer(url, f"SERVICE_CODE=02 {DAMPING}", value={"float_value": 6.5})
        assert written.status.name == "Good", written
        assert self.transfer(url, f"SERVICE_CODE=01 {DAMPING}").value.float_value == 6.5
