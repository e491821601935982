"""Self-signed certificates for asyncua and for users."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa


def write_identity(directory, name, uri, bits=2048):
    """The paths of the certificate and of its key, which are kept if they exist."""
    certificate_path, key_path = Path(directory) / f"{name}.der", Path(directory) / f"{name}.pem"
    if certificate_path.exists():
        return certificate_path, key_path
    key = rsa.generate_private_key(65537, bits)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(days=1),
        now + timedelta(days=30),
    )
    names = [x509.DNSName("localhost"), x509.UniformResourceIdentifier(uri)]
    usage = x509.KeyUsage(True, True, True, True, False, True, False, False, False)
    builder = builder.add_extension(x509.SubjectAlternativeName(names), critical=False)
    certificate = builder.add_extension(usage, critical=True).sign(key, hashes.SHA256())
    encoding, form = serialization.Encoding, serialization.PrivateFormat
    key_path.write_bytes(
        key.private_bytes(encoding.PEM, form.TraditionalOpenSSL, serialization.NoEncryption())
    )
    certificate_path.write_bytes(certificate.public_bytes(encoding.DER))
    return certificate_path, key_path
