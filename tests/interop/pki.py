"""Certificates for devices, for users and for the service, and the authorities behind them."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

DER, PEM = serialization.Encoding.DER, serialization.Encoding.PEM


def certify(name, uri, key, issuer=None, is_authority=False, purposes=()):
    """Self-signed unless it has an issuer. `purposes` are its extended key usages."""
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    signer, now = issuer.key if issuer else key, datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer.certificate.subject if issuer else subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(days=1),
        now + timedelta(days=30),
    )
    names = [x509.DNSName("localhost"), x509.UniformResourceIdentifier(uri)]
    usage = x509.KeyUsage(True, True, True, True, False, True, is_authority, False, False)
    builder = builder.add_extension(x509.SubjectAlternativeName(names), critical=False)
    builder = builder.add_extension(usage, critical=True)
    for extension in [
        x509.BasicConstraints(is_authority, None),
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()),
        *([x509.ExtendedKeyUsage(purposes)] if purposes else []),
    ]:
        builder = builder.add_extension(extension, critical=False)
    return builder.sign(signer, hashes.SHA256())


class Authority:
    def __init__(self, name, issuer=None):
        self.key = rsa.generate_private_key(65537, 2048)
        self.certificate = certify(name, "urn:authority", self.key, issuer, is_authority=True)

    def crl(self, revoked=(), is_delta=False):
        """In DER."""
        then = datetime.now(UTC) - timedelta(days=1)
        entries = [x509.RevokedCertificateBuilder(serial, then).build() for serial in revoked]
        builder = x509.CertificateRevocationListBuilder(
            self.certificate.subject, then, then + timedelta(days=30), revoked_certificates=entries
        )
        if is_delta:
            builder = builder.add_extension(x509.DeltaCRLIndicator(1), critical=True)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(DER)


def write_identity(directory, name, uri, bits=2048, issuer=None, purposes=()):
    """The paths of the certificate and of its key, which are kept if they exist."""
    certificate_path, key_path = Path(directory) / f"{name}.der", Path(directory) / f"{name}.pem"
    if certificate_path.exists():
        return certificate_path, key_path
    key, form = rsa.generate_private_key(65537, bits), serialization.PrivateFormat
    key_path.write_bytes(
        key.private_bytes(PEM, form.TraditionalOpenSSL, serialization.NoEncryption())
    )
    certificate = certify(name, uri, key, issuer, purposes=purposes)
    certificate_path.write_bytes(certificate.public_bytes(DER))
    return certificate_path, key_path


def element(tag, *parts):
    content = b"".join(parts)
    length = len(content).to_bytes(1 if len(content) < 256 else 2)
    return (
        bytes([tag])
        + (b"" if len(content) < 128 else bytes([128 + len(length)]))
        + length
        + content
    )


def children(der):
    """The elements inside one DER element."""

    def measure(data):
        extra = max(data[1] - 128, 0)
        return 2 + extra, int.from_bytes(data[2 : 2 + extra]) if extra else data[1]

    rest = der[measure(der)[0] :]
    while rest:
        size = sum(measure(rest))
        yield rest[:size]
        rest = rest[size:]


def make_unusual(certificate_path, key_path, oddity):
    """Gives a self-signed certificate an oddity that devices have, and signs it again."""
    body, algorithm, _ = children(certificate_path.read_bytes())
    fields = list(children(body))
    if oddity == "critical-false":
        [extensions] = children(fields[-1])
        first, *others = children(extensions)
        name, value = children(first)
        written_out = element(0x30, name, b"\x01\x01\x00", value)
        fields[-1] = element(0xA3, element(0x30, written_out, *others))
    elif oddity == "long-serial":
        fields[1] = element(0x02, bytes(range(1, 33)))
    else:
        dates = element(0x17, b"691231230000Z"), element(0x18, b"99991231235959Z")
        fields[4] = element(0x30, *dates)
    body = element(0x30, *fields)
    key = serialization.load_pem_private_key(key_path.read_bytes(), None)
    signature = key.sign(body, padding.PKCS1v15(), hashes.SHA256())
    certificate_path.write_bytes(element(0x30, body, algorithm, element(0x03, b"\0", signature)))
