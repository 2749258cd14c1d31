"""A throwaway certificate for a gateway's TLS listener."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from .clouds import CLOUDS, TOKEN_HOSTS


def write_certificate(directory, *addresses):
    """A self-signed certificate for every cloud's domain, as a `[[certificates]]` entry."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=aclbridge tests")
    hosts = [x509.DNSName(star + cloud.domain) for cloud in CLOUDS.values() for star in ("", "*.")]
    hosts += map(x509.DNSName, TOKEN_HOSTS.values())
    hosts += [x509.IPAddress(ip_address(address)) for address in addresses]
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=1))
        .add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (directory / "tls.crt").write_bytes(certificate.public_bytes(pem))
    (directory / "tls.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return {"chain": "tls.crt", "key": "tls.key"}
