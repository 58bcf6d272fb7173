"""Certificates as files and messages carry them: PEM and DER."""

import base64
import re
from pathlib import Path

from asn1crypto import x509 as lenient_x509
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from aa.base.errors import InputError
from aa.base.files import marked_encoding, naming
from aa.pki.der import ASN1_ERRORS

_PEM = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----(.*?)(?:-----END \1-----|(?=-----BEGIN)|\Z)", re.S)


def pem_blocks(data: bytes) -> list[tuple[str, bytes]]:
    """Each block's label and clean PEM, whatever the encoding and the text round it."""
    text = data.decode(marked_encoding(data) or "latin-1", errors="replace")
    blocks = []
    for match in _PEM.finditer(text):
        label = match[1]
        if not match[0].endswith(f"-----END {label}-----"):
            raise InputError(f"its {label} block has no END line")
        # The blank line that ends the headers of a legacy encrypted key has to stay.
        lines = [line.strip() for line in match[2].splitlines() if line.strip()]
        body = "".join(line + ("\n\n" if line.startswith("DEK-Info") else "\n") for line in lines)
        blocks.append((label, f"-----BEGIN {label}-----\n{body}-----END {label}-----\n".encode()))
    return blocks


def pem_content(block: bytes) -> bytes:
    try:
        return base64.b64decode(b"".join(block.splitlines()[1:-1]), validate=True)
    except ValueError:
        raise InputError("a PEM block is not base64") from None


def certificates_in(data: bytes) -> list[bytes]:
    """The DER of each certificate in a PEM or DER file."""
    blocks = pem_blocks(data)
    found = [pem_content(block) for label, block in blocks if label.endswith("CERTIFICATE")]
    if not blocks and data.startswith(b"\x30"):
        found = [data]
    if not found:
        raise InputError("no certificate found; expected PEM or DER")
    return found


def load_certificate(der: bytes) -> x509.Certificate:
    try:
        return x509.load_der_x509_certificate(der)
    except (ValueError, x509.InvalidVersion):
        raise InputError("not a readable X.509 certificate") from None


def read_certificates(path: Path) -> list[x509.Certificate]:
    with naming(path):
        return [load_certificate(der) for der in certificates_in(path.read_bytes())]


def der_of(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def pem_of(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.PEM)


def leaf_first(chain: list[bytes]) -> tuple[bytes, ...]:
    """XML Signature gives the certificates in a KeyInfo no order."""
    if len(chain) < 2:
        return tuple(chain)
    issuers = {
        raw_name(der, "issuer")
        for der in chain
        if raw_name(der, "issuer") != raw_name(der, "subject")
    }
    return tuple(sorted(dict.fromkeys(chain), key=lambda der: raw_name(der, "subject") in issuers))


def raw_name(certificate: bytes, field: str) -> bytes:
    """The DER of the subject or the issuer, even where cryptography will not decode it."""
    try:
        return bytes(lenient_x509.Certificate.load(certificate)["tbs_certificate"][field].dump())
    except ASN1_ERRORS:
        raise InputError("not a readable X.509 certificate") from None
