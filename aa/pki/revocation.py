"""Certificate revocation lists."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm

from aa.errors import InputError, VerificationError
from aa.pki.certificates import PublicKey, extensions_of, is_ca
from aa.pki.names import DistinguishedName, issuer_of
from aa.times import format_time

# A CRL fetched the moment it was made may be a little ahead of our clock.
_EARLY = timedelta(minutes=5)


class Revoked(VerificationError):
    """The CA has withdrawn the certificate."""


@dataclass(frozen=True, eq=False)
class Crl:
    issuer: DistinguishedName
    this_update: datetime
    next_update: datetime | None
    serials: frozenset[int]
    signed: x509.CertificateRevocationList

    def covers(self, certificate: x509.Certificate) -> bool:
        """Whether a certificate's absence from this CRL shows that it is not revoked."""
        for extension in self.signed.extensions:
            value = extension.value
            if isinstance(value, x509.IssuingDistributionPoint):
                if not _in_scope(certificate, value):
                    return False
            elif extension.critical or isinstance(value, x509.DeltaCRLIndicator):
                return False
        return True

    def is_from(self, ca: x509.Certificate) -> bool:
        try:
            key = ca.public_key()
            return isinstance(key, PublicKey) and self.signed.is_signature_valid(key)
        except (ValueError, UnsupportedAlgorithm):
            return False


def load_crl(der: bytes) -> Crl:
    try:
        crl = x509.load_der_x509_crl(der)
        serials = frozenset(entry.serial_number for entry in crl)
        list(crl.extensions)  # They are parsed on first use, which should fail here if at all.
    except (ValueError, x509.InvalidVersion, x509.DuplicateExtension):
        raise InputError("not a readable certificate or CRL") from None
    return Crl(issuer_of(crl), crl.last_update_utc, crl.next_update_utc, serials, crl)


def _in_scope(certificate: x509.Certificate, scope: x509.IssuingDistributionPoint) -> bool:
    """RFC 5280 6.3.3 (b). Indirect CRLs, and CRLs for only some reasons, cover nothing."""
    other_kind = (
        scope.only_contains_user_certs if is_ca(certificate) else scope.only_contains_ca_certs
    )
    partial = scope.only_some_reasons or scope.indirect_crl or scope.relative_name
    if other_kind or partial or scope.only_contains_attribute_certs:
        return False
    points = [
        name
        for extension in extensions_of(certificate).values()
        if isinstance(extension.value, x509.CRLDistributionPoints)
        for point in extension.value
        for name in point.full_name or ()
    ]
    return not scope.full_name or any(name in points for name in scope.full_name)


def check_revocation(
    certificate: x509.Certificate, crls: Sequence[Crl], ca: DistinguishedName, now: datetime
) -> None:
    """`crls` are those that the certificate's CA is known to have signed."""
    if any(certificate.serial_number in crl.serials for crl in crls):
        raise Revoked(f"a certificate in the chain was revoked by {ca}")
    usable = [crl for crl in crls if crl.covers(certificate) and crl.this_update <= now + _EARLY]
    if not usable:
        raise VerificationError(f"there is no correctly signed CRL from {ca} that covers the chain")
    newest = max(usable, key=lambda crl: crl.this_update)
    if newest.next_update is not None and newest.next_update <= now:
        raise VerificationError(f"the CRL of {ca} is stale since {format_time(newest.next_update)}")
