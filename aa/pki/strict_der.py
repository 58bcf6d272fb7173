"""Certificates as cryptography's objects, which only the public API needs."""

from contextlib import suppress

from cryptography import x509

from aa.base.errors import InputError
from aa.pki import der
from aa.pki.certificate import parse_certificate
from aa.pki.der import ASN1_ERRORS
from aa.pki.mending import mended

_ECDSA = bytes.fromhex("2a8648ce3d04")
_VERSION_3 = bytes.fromhex("a003020102")


def as_x509(encoded: bytes) -> x509.Certificate:
    """One that cryptography refuses is encoded anew: the same fields, but no valid signature."""
    with suppress(ValueError, x509.InvalidVersion):
        return x509.load_der_x509_certificate(encoded)
    try:
        signed, algorithm, signature = der.members(encoded)
        fields = [_field(field, encoded) for field in der.members(signed.whole)]
        parts = (
            der.encode(der.SEQUENCE, *fields),
            _field(algorithm, encoded),
            mended(signature.whole),
        )
        return x509.load_der_x509_certificate(der.encode(der.SEQUENCE, *parts))
    except (*ASN1_ERRORS, x509.InvalidVersion):
        raise InputError("cryptography cannot represent this certificate") from None


def _field(field: der.Item, certificate: bytes) -> bytes:
    if field.tag == 0xA3:
        return _extensions(field, certificate)
    if field.tag == 0xA0:  # Version 1 is the default, and cryptography does not know version 2.
        return b"" if parse_certificate(certificate).is_version_1 else _VERSION_3
    if field.tag == der.SEQUENCE and field.content[2:].startswith(_ECDSA):
        # RFC 5758 3.2 gives ECDSA no parameters.
        return der.encode(der.SEQUENCE, der.members(field.whole)[0].whole)
    return mended(field.whole)


def _extensions(field: der.Item, certificate: bytes) -> bytes:
    read = parse_certificate(certificate).extensions.values()
    encoded = (
        der.encode(
            der.SEQUENCE,
            der.members(original.whole)[0].whole,
            b"\x01\x01\xff" if extension.critical else b"",
            der.encode(0x04, extension.value.public_bytes()),
        )
        for original, extension in zip(der.members(field.content), read, strict=True)
    )
    return der.encode(0xA3, der.encode(der.SEQUENCE, *encoded))
