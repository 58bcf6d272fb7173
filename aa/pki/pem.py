"""Certificates as files and messages carry them: PEM, DER, PKCS#7 and PKCS#12."""

import base64
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from asn1crypto import cms, parser
from asn1crypto import x509 as lenient_x509
from asn1crypto.pem import armor
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from aa.base.errors import InputError
from aa.base.files import marked_encoding, naming
from aa.pki.der import ASN1_ERRORS, SEQUENCE, TIMES, extent

# What a program hands us, or DER, which cryptography need not accept.
AnyCertificate = x509.Certificate | bytes

_PEM = re.compile(r"-----BEGIN ([A-Z0-9 #]+)-----(.*?)(?:-----END \1-----|(?=-----BEGIN)|\Z)", re.S)
_LABELS = ("CERTIFICATE", "CRL", "PKCS7", "SIGNED DATA", "CMS")
_SIGNED_DATA = bytes.fromhex("06092a864886f70d010702")
_BARE_BASE64 = re.compile(r"\s*MI[A-Za-z0-9+/=\s]+", re.ASCII)


class PasswordError(InputError):
    """The file is encrypted, and the password is missing or wrong."""


def pem_blocks(data: bytes) -> list[tuple[str, bytes]]:
    """Each block's label and clean PEM, whatever the encoding and the text round it."""
    blocks = []
    for match in _PEM.finditer(_text(data)):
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


def objects_in(data: bytes) -> list[bytes]:
    """The DER of each certificate and CRL in a file, or else the file as it is."""
    if is_der(data):
        found = [without_padding(data)]
    elif _BARE_BASE64.fullmatch(text := _text(data)):
        found = [pem_content(b"\n".join([b"", *text.encode().split(), b"-"]))]
    else:
        found = [pem_content(block) for label, block in pem_blocks(data) if label.endswith(_LABELS)]
    # By content, because Windows labels a bundle CERTIFICATE.
    return [item for der in found for item in _unbundled(der)] or [data]


def certificates_in(data: bytes) -> list[bytes]:
    """The DER of each certificate in a file."""
    found = [der for der in objects_in(data) if der.startswith(b"\x30") and kind_of(der) != "crl"]
    if not found:
        raise InputError("no certificate found; expected PEM, DER or PKCS#7")
    return found


def kind_of(der: bytes) -> Literal["certificate", "crl"] | None:
    """By its shape alone: a CRL has a time where a certificate has a sequence of two."""
    try:
        start, end = extent(der, extent(der)[0])
        tags: list[int] = []
        while start < end and len(tags) < 6:
            tags.append(der[start])
            start = extent(der, start)[1]
    except ASN1_ERRORS:
        return None
    if any(tag in TIMES for tag in tags):
        return "crl"
    return "certificate" if tags.count(SEQUENCE) >= 4 else None


def looks_like_pki(start: bytes) -> bool:
    """Whether the start of a file is that of a certificate, a CRL or a bundle."""
    labels = re.findall(r"-----BEGIN ([A-Z0-9 #]+)-----", _text(start))
    binary = start[:1] == b"\x30" and start[1:2] in (b"\x80", b"\x81", b"\x82", b"\x83", b"\x84")
    return (
        binary or _text(start).startswith("MII") or any(label.endswith(_LABELS) for label in labels)
    )


def _text(data: bytes) -> str:
    return data.decode(marked_encoding(data) or "latin-1", errors="replace")


def is_der(data: bytes) -> bool:
    """Whatever text a name or an extension in it may hold."""
    return len(data) > 2 and data[0] == SEQUENCE and 0x80 <= data[1] <= 0x84


def without_padding(data: bytes) -> bytes:
    """Scripts and web servers add a line end to DER, and cards fill their files with zeros."""
    try:
        end = extent(data)[1]
    except ASN1_ERRORS:
        return data
    return data if data[end:].strip(b"\0\r\n ") else data[:end]


def _unbundled(der: bytes) -> list[bytes]:
    if _SIGNED_DATA not in der[:20]:
        return [der]
    found = []
    try:
        bundle = cms.ContentInfo.load(der)["content"]
        for content in (bundle["certificates"].contents, bundle["crls"].contents):
            while content:
                found.append(content[: (length := parser.peek(content))])
                content = content[length:]
    except ASN1_ERRORS:
        raise InputError("the PKCS#7 bundle cannot be read") from None
    if not found:
        raise InputError("the PKCS#7 bundle is empty")
    return found


def is_pkcs12(data: bytes) -> bool:
    """It begins with its version, 3 (RFC 7292 section 4)."""
    return is_der(data) and data[2 + (data[1] & 0x7F) :].startswith(b"\x02\x01\x03")


def open_pkcs12(data: bytes, password: str | None) -> tuple[object, list[bytes]]:
    """Its private key, if any, and its certificates.

    Only for a file that the user has named: it says itself how much work opening it takes.
    """
    for secret in dict.fromkeys([password.encode() if password else None, None]):
        try:
            key, own, others = pkcs12.load_key_and_certificates(without_padding(data), secret)
        except (ValueError, UnsupportedAlgorithm) as error:
            if "password" not in str(error):
                raise InputError("the PKCS#12 file cannot be read") from None
        else:
            return key, [der_of(certificate) for certificate in (own, *others) if certificate]
    raise PasswordError("the PKCS#12 password is missing or wrong")


def file_certificates(data: bytes, password: str | None = None) -> list[bytes]:
    """The DER of each certificate in a file, as it was signed."""
    found = open_pkcs12(data, password)[1] if is_pkcs12(data) else certificates_in(data)
    if not found or any(kind_of(der) != "certificate" for der in found):
        raise InputError("not a readable X.509 certificate")
    return found


def read_certificates(path: Path, password: str | None = None) -> list[bytes]:
    with naming(path):
        return file_certificates(path.read_bytes(), password)


def read_chain(path: Path, password: str | None = None) -> list[bytes]:
    """The leaf is first, whatever the file's order."""
    with naming(path):
        return ordered_chain(file_certificates(path.read_bytes(), password))


def der_of(certificate: AnyCertificate) -> bytes:
    if isinstance(certificate, bytes):
        return certificate
    return certificate.public_bytes(serialization.Encoding.DER)


def pem_of(certificate: AnyCertificate) -> bytes:
    return bytes(armor("CERTIFICATE", der_of(certificate)))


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


def ordered_chain(certificates: Sequence[bytes]) -> list[bytes]:
    """A file's leaf, then each one's issuer, then the rest. No signature is checked.

    Not for a chain that a visitor sent, where only the first one's key was proved.
    """
    rest = list(dict.fromkeys(certificates))
    if len(rest) < 2:
        return rest
    subject, issuer = ({der: raw_name(der, f) for der in rest} for f in ("subject", "issuer"))
    issuing = {issuer[der] for der in rest if issuer[der] != subject[der]}
    leaves = [der for der in rest if subject[der] not in issuing]
    # A root seems to have issued nothing if the CA below it is missing.
    leaves = [der for der in leaves if not says_ca(der)] or leaves
    if len(leaves) != 1:
        raise InputError(
            f"cannot tell which of its {len(rest)} certificates is the leaf; "
            "give a file with one certificate, or one chain"
        )
    return chain_from(leaves[0], rest)


def chain_from(leaf: bytes, certificates: Sequence[bytes]) -> list[bytes]:
    """The leaf, then each one's issuer, as TLS wants them, and then the rest."""
    chain, rest = [leaf], [der for der in dict.fromkeys(certificates) if der != leaf]
    while issuers := [d for d in rest if raw_name(d, "subject") == raw_name(chain[-1], "issuer")]:
        chain.append(issuers[0])
        rest.remove(issuers[0])
    return chain + rest


def says_ca(certificate: bytes) -> bool:
    """By its basic constraints."""
    try:
        return bool(lenient_x509.Certificate.load(certificate).ca)
    except ASN1_ERRORS:
        return False


def raw_name(certificate: bytes, field: str) -> bytes:
    """The DER of the subject or the issuer, even where cryptography will not decode it."""
    try:
        return bytes(lenient_x509.Certificate.load(certificate)["tbs_certificate"][field].dump())
    except ASN1_ERRORS:
        raise InputError("not a readable X.509 certificate") from None
