"""Making keys and certificates for a new site and for the demo."""

import ipaddress
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from aa.base.files import write_private
from aa.pki.credentials import Credential, PrivateKey, in_memory, key_pem
from aa.pki.pem import pem_of

KEY_TYPES = ("rsa3072", "rsa2048", "p256")

Extension = tuple[x509.ExtensionType, bool]


def new_key(key_type: str) -> PrivateKey:
    if key_type == "p256":
        return ec.generate_private_key(ec.SECP256R1())
    return rsa.generate_private_key(65537, int(key_type.removeprefix("rsa")))


def certify(
    key: PrivateKey,
    subject: x509.Name,
    validity: tuple[datetime, datetime],
    issuer: Credential | None = None,
    extensions: Iterable[Extension] = (),
) -> Credential:
    """A certificate for `key`, self-signed unless there is an issuer."""
    builder = x509.CertificateBuilder(
        issuer_name=issuer.certificate.subject if issuer else subject,
        subject_name=subject,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
    )
    builder = builder.not_valid_before(validity[0]).not_valid_after(validity[1])
    for extension, critical in extensions:
        builder = builder.add_extension(extension, critical)
    certificate = builder.sign(in_memory(issuer) if issuer else key, hashes.SHA256())
    return Credential(key, [certificate])


def self_signed(key_type: str, host: str, now: datetime) -> Credential:
    """A ten-year wrapper for a key that peers will trust through metadata."""
    try:
        name: x509.GeneralName = x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        name = x509.DNSName(host)
    return certify(
        new_key(key_type),
        x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, host[:64])]),
        (now - timedelta(hours=1), now + timedelta(days=3653)),
        extensions=[(x509.SubjectAlternativeName([name]), False)],
    )


def save(credential: Credential, stem: Path) -> None:
    """Write STEM.key and STEM.crt."""
    write_private(Path(f"{stem}.key"), key_pem(in_memory(credential)))
    write_private(Path(f"{stem}.crt"), b"".join(map(pem_of, credential.der_chain)))
