"""A certificate as its CA signed it.

cryptography refuses the small encoding faults that real CAs make and OpenSSL accepts, so the
outer fields are read here, and cryptography is given only the extensions.
"""

import hashlib
from contextlib import suppress
from datetime import datetime
from functools import cached_property, lru_cache
from typing import TypeVar

from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID, ExtensionOID

from aa.base.errors import InputError, LimitError
from aa.pki import der
from aa.pki.der import ASN1_ERRORS
from aa.pki.extensions import raw_extensions, read_extensions
from aa.pki.mending import mended
from aa.pki.names.dn import DistinguishedName
from aa.pki.pem import AnyCertificate, der_of
from aa.pki.signatures import Signature, digest_of

Value = TypeVar("Value", bound=x509.ExtensionType)
Extensions = dict[x509.ObjectIdentifier, x509.Extension[x509.ExtensionType]]

MAX_BYTES = 65536
# Anyone can send a certificate, and a decoded one can take a hundred times its size.
_MAX_REMEMBERED_BYTES = 4096

_VERSION_1, _VERSION_2, _VERSION_3 = b"\x02\x01\x00", b"\x02\x01\x01", b"\x02\x01\x02"
_CLIENT_USES = {ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE}
# No decision depends on these, so a CA's mistake in one need not refuse the certificate.
_HINTS = {
    ExtensionOID.AUTHORITY_KEY_IDENTIFIER,
    ExtensionOID.SUBJECT_KEY_IDENTIFIER,
    ExtensionOID.SUBJECT_INFORMATION_ACCESS,
    ExtensionOID.ISSUER_ALTERNATIVE_NAME,
    ExtensionOID.PRIVATE_KEY_USAGE_PERIOD,
    ExtensionOID.PRECERT_SIGNED_CERTIFICATE_TIMESTAMPS,
    ExtensionOID.MS_CERTIFICATE_TEMPLATE,
    ExtensionOID.ADMISSIONS,
    ExtensionOID.TLS_FEATURE,
    # Without it, a responder's own status is checked.
    ExtensionOID.OCSP_NO_CHECK,
}


class Certificate:
    """Names and extensions are read on first use, which can raise InputError."""

    def __init__(self, encoded: bytes) -> None:
        self.der = encoded
        try:
            signed, algorithm, signature = der.members(encoded)
            fields = der.members(signed.whole)
            version = mended(fields.pop(0).content) if fields[0].tag == 0xA0 else _VERSION_1
            serial, inner_algorithm, issuer, validity, subject, key, *rest = fields
            self.not_before, self.not_after = map(der.time, der.members(validity.whole))
            if serial.tag != 0x02 or signature.tag != 0x03:
                raise ValueError("an unexpected tag")
            if not {inner_algorithm.tag, issuer.tag, subject.tag, key.tag} <= {der.SEQUENCE}:
                raise ValueError("an unexpected tag")
            if version not in (_VERSION_1, _VERSION_2, _VERSION_3):
                raise ValueError("an unknown version")
            if not {field.tag for field in rest} <= {0x81, 0x82, 0xA3}:
                raise ValueError("an unexpected field")
            [self._extensions] = [field.content for field in rest if field.tag == 0xA3] or [b""]
            self.key = mended(key.whole)
        except ASN1_ERRORS:
            raise InputError("not a readable X.509 certificate") from None
        self.is_version_1 = version == _VERSION_1
        self.serial = int.from_bytes(serial.content, signed=True)
        self.raw_issuer, self.raw_subject = issuer.whole, subject.whole
        # Only the algorithm inside is signed. RFC 5280 4.1.1.2 wants the same one outside.
        named = algorithm.whole if algorithm.content == inner_algorithm.content else b""
        self.signature = Signature(named, signature.content, digest_of(named, signed.whole))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Certificate) and self.der == other.der

    def __hash__(self) -> int:
        return hash(self.der)

    def __str__(self) -> str:
        return str(self.subject or "a certificate with no subject")

    @cached_property
    def subject(self) -> DistinguishedName | None:
        """None if it is empty, which leaves the alternative names."""
        return None if self.raw_subject == b"\x30\x00" else _name(self.raw_subject)

    @cached_property
    def name(self) -> DistinguishedName:
        """What messages and records call it: its subject, or for lack of one its fingerprint."""
        return self.subject or DistinguishedName(
            f"dnQualifier={hashlib.sha256(self.der).hexdigest()}"
        )

    @cached_property
    def issuer(self) -> DistinguishedName:
        return _name(self.raw_issuer)

    @cached_property
    def extensions(self) -> Extensions:
        with suppress(*ASN1_ERRORS):
            found, faulty = read_extensions(self._extensions)
            by_oid = {extension.oid: extension for extension in found}
            needed = [oid for oid in faulty if oid not in _HINTS or by_oid[oid].critical]
            if len(by_oid) == len(found) and not needed:
                return by_oid
        raise InputError("the certificate's extensions cannot be read")

    def extension(self, kind: type[Value]) -> Value | None:
        found = self.extensions.get(kind.oid)
        return found.value if found and isinstance(found.value, kind) else None

    def raw_extension(self, oid: x509.ObjectIdentifier) -> bytes | None:
        """Its value as it was signed, with whatever cryptography passes over."""
        return self._raw_extensions[oid] if oid in self.extensions else None

    @cached_property
    def _raw_extensions(self) -> dict[x509.ObjectIdentifier, bytes]:
        values = [raw.value for raw in raw_extensions(self._extensions)]
        return dict(zip(self.extensions, values, strict=True))

    @cached_property
    def is_self_issued(self) -> bool:
        return self.subject == self.issuer

    @cached_property
    def is_ca(self) -> bool:
        """Version 1 has no extensions, and there a self-issued certificate is a root."""
        if self.is_version_1 and not self.extensions:
            return self.is_self_issued
        constraints = self.extension(x509.BasicConstraints)
        return bool(constraints and constraints.ca)

    @cached_property
    def policies(self) -> tuple[str, ...]:
        listed = self.extension(x509.CertificatePolicies) or ()
        return tuple(policy.policy_identifier.dotted_string for policy in listed)

    def is_current(self, now: datetime) -> bool:
        return self.not_before <= now < self.not_after

    def may(self, use: str) -> bool:
        """`use` is an attribute of x509.KeyUsage. A certificate without that may do anything."""
        usage = self.extension(x509.KeyUsage)
        return usage is None or bool(getattr(usage, use))

    def why_not_for_authentication(self, *, or_server: bool = False) -> str | None:
        if not self.may("digital_signature"):
            return "its key usage does not include digitalSignature"
        uses = self.extension(x509.ExtendedKeyUsage)
        if or_server and ExtendedKeyUsageOID.SERVER_AUTH in (uses or ()):
            return None
        if uses is not None and _CLIENT_USES.isdisjoint(uses):
            return "its extended key usage does not include clientAuth"
        return None


def parse_certificate(encoded: bytes) -> Certificate:
    """Parse a DER certificate. Small ones are cached, along with their decoded parts."""
    if len(encoded) > MAX_BYTES:
        raise LimitError(f"a certificate is larger than the limit of {MAX_BYTES} bytes")
    if len(encoded) > _MAX_REMEMBERED_BYTES:
        return Certificate(encoded)
    return _remembered(encoded)


def certificate_of(certificate: AnyCertificate) -> Certificate:
    return parse_certificate(der_of(certificate))


_remembered = lru_cache(maxsize=256)(Certificate)
_name = lru_cache(maxsize=512)(DistinguishedName.from_der)
