"""The extensions of certificates, CRLs and CRL entries, read despite small encoding faults.

cryptography decodes each value. One that it refuses is mended and given to it again.
A value that is still refused stays an UnrecognizedExtension.
"""

from contextlib import suppress
from typing import NamedTuple

from asn1crypto import core
from cryptography import x509
from cryptography.x509.oid import ExtensionOID

from aa.pki import der
from aa.pki.der import ASN1_ERRORS, SEQUENCE
from aa.pki.mending import is_true, mended_extension

Extension = x509.Extension[x509.ExtensionType]

_REFUSED = (*ASN1_ERRORS, x509.UnsupportedGeneralNameType, x509.DuplicateExtension)
_ONLY_IN_CRLS = {
    ExtensionOID.ISSUING_DISTRIBUTION_POINT,
    ExtensionOID.DELTA_CRL_INDICATOR,
    ExtensionOID.CRL_NUMBER,
}
_AUTHORITY_KEY = bytes.fromhex("551d23")

# cryptography decodes extensions only inside a certificate or a CRL, so they get an empty one.
_ALGORITHM = bytes.fromhex("300506032b6570")
_NO_BITS, _NO_NAME = b"\x03\x01\x00", b"\x30\x00"
_TIME = der.encode(0x17, b"000101000000Z")
_CRL_FIELDS = b"\x02\x01\x01" + _ALGORITHM + _NO_NAME + _TIME
_CERTIFICATE_FIELDS = (
    bytes.fromhex("a003020102020101")
    + _ALGORITHM
    + _NO_NAME
    + der.encode(SEQUENCE, _TIME, _TIME)
    + _NO_NAME
    + der.encode(SEQUENCE, _ALGORITHM, _NO_BITS)
)


class RawExtension(NamedTuple):
    """`oid` is the content of the OBJECT IDENTIFIER, and `value` is as it was signed."""

    oid: bytes
    critical: bool
    value: bytes


def raw_extensions(encoded: bytes) -> list[RawExtension]:
    """Raises one of ASN1_ERRORS."""
    found = []
    for extension in der.members(encoded) if encoded else ():
        oid, *flags, value = der.items(extension.content)
        if extension.tag != SEQUENCE or oid.tag != 0x06 or value.tag != 0x04:
            raise ValueError("not an extension")
        if flags and (len(flags) > 1 or flags[0].tag != 0x01):
            raise ValueError("an extension with a second value")
        critical = is_true(flags[0].content) if flags else False
        found.append(RawExtension(oid.content, critical, value.content))
    return found


def read_extensions(encoded: bytes) -> tuple[list[Extension], set[x509.ObjectIdentifier]]:
    """Every extension in order, and the OIDs of those that are unreadable or given twice.

    The caller decides which it can do without. Raises one of ASN1_ERRORS if this is no list.
    """
    listed = raw_extensions(encoded)
    # Nearly every certificate is in order, and one call is quicker than one for each extension.
    with suppress(*_REFUSED):
        whole = _in_certificate(listed)
        if _ONLY_IN_CRLS.isdisjoint(extension.oid for extension in whole):
            return whole, set()
    found: list[Extension] = []
    seen, faulty = set(), set()
    for raw in listed:
        oid = x509.ObjectIdentifier(core.ObjectIdentifier(contents=raw.oid).dotted)
        try:
            value = _value(oid, raw)
        except _REFUSED:
            value = x509.UnrecognizedExtension(oid, raw.value)
            faulty.add(oid)
        if oid in seen:
            faulty.add(oid)
        seen.add(oid)
        found.append(x509.Extension(oid, raw.critical, value))
    return found, faulty


def _value(oid: x509.ObjectIdentifier, raw: RawExtension) -> x509.ExtensionType:
    decode = _in_crl if oid in _ONLY_IN_CRLS else _in_certificate
    with suppress(*_REFUSED):
        return decode([raw])[0].value
    value = mended_extension(oid, raw.value)
    if oid == ExtensionOID.ISSUING_DISTRIBUTION_POINT and not der.members(value):
        # It restricts nothing, and cryptography has no object for that.
        return x509.UnrecognizedExtension(oid, value)
    return decode([raw._replace(value=value)])[0].value


def _in_certificate(listed: list[RawExtension]) -> list[Extension]:
    shell = _shell(_CERTIFICATE_FIELDS, 0xA3, list(map(_without_odd_serial, listed)))
    return list(x509.load_der_x509_certificate(shell).extensions) if listed else []


def _in_crl(listed: list[RawExtension]) -> list[Extension]:
    return list(x509.load_der_x509_crl(_shell(_CRL_FIELDS, 0xA0, listed)).extensions)


def _shell(fields: bytes, tag: int, listed: list[RawExtension]) -> bytes:
    encoded = (
        der.encode(
            SEQUENCE,
            der.encode(0x06, oid),
            b"\x01\x01\xff" if critical else b"",
            der.encode(0x04, value),
        )
        for oid, critical, value in listed
    )
    signed = der.encode(SEQUENCE, fields, der.encode(tag, der.encode(SEQUENCE, *encoded)))
    return der.encode(SEQUENCE, signed, _ALGORITHM, _NO_BITS)


def _without_odd_serial(raw: RawExtension) -> RawExtension:
    """A key identifier can repeat its CA's serial, and cryptography warns of zero or less."""
    if raw.oid == _AUTHORITY_KEY:
        with suppress(*ASN1_ERRORS):
            *hints, serial = der.members(raw.value)
            if serial.tag == 0x82 and int.from_bytes(serial.content, signed=True) <= 0:
                key = (hint.whole for hint in hints if hint.tag == 0x80)
                return raw._replace(value=der.encode(SEQUENCE, *key))
    return raw
