"""What CRLs say of one certificate (RFC 5280 6.3)."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from enum import Enum
from typing import Literal, NamedTuple

from cryptography import x509

from aa.base.errors import InputError
from aa.base.times import format_time
from aa.pki.certificate import Certificate
from aa.pki.names import DistinguishedName, from_rdns, rdns_of
from aa.pki.revocation.crls import Crl, Listing

# A status that was fetched the moment it was made may be a little ahead of our clock.
EARLY = timedelta(minutes=5)

_ALL_REASONS = frozenset(x509.ReasonFlags) - {
    x509.ReasonFlags.unspecified,
    x509.ReasonFlags.remove_from_crl,
}


class Status(NamedTuple):
    """`unchecked` means that there is no source, and that none is needed."""

    state: Literal["good", "revoked", "unknown", "unchecked"]
    detail: str
    # Unknown, but with a sign of revocation, so that it is refused even where no status is needed.
    suspect: bool = False


class Signer(Enum):
    # A valid certificate of the CRL's issuer, under the same anchor, that may sign CRLs.
    VALID = 1
    # Some other key that goes by that name. It is believed only when it revokes.
    NAMED = 2
    UNKNOWN = 3


class _Point(NamedTuple):
    names: frozenset[object]
    reasons: frozenset[x509.ReasonFlags]
    crl_issuer: DistinguishedName
    indirect: bool = False


def crl_issuers(certificate: Certificate) -> list[DistinguishedName]:
    """Whose CRLs can speak of it."""
    return list(dict.fromkeys(point.crl_issuer for point in _points(certificate)))


def crl_status(
    certificate: Certificate, crls: Sequence[Crl], signer: Callable[[Crl], Signer], now: datetime
) -> Status:
    """`crls` are those of its `crl_issuers`. One that lists it counts even if it is stale."""
    signed = {crl: signer(crl) for crl in crls}
    valid = [crl for crl in crls if signed[crl] is Signer.VALID and crl.is_understood]
    reasons = {crl: found for crl in valid if (found := _reasons(crl, certificate))}
    current = [crl for crl in reasons if _is_current(crl, now)]
    complete = [
        crl
        for crl in reasons
        if crl.base is None and (crl in current or any(_updates(delta, crl) for delta in current))
    ]
    good = frozenset().union(*(reasons[crl] for crl in complete)) >= _ALL_REASONS
    suspect = None
    for crl in crls:
        listing = crl.listing(certificate)
        if listing is None or (listing is Listing.REMOVED and crl.base is not None):
            continue
        if signed[crl] is Signer.UNKNOWN:
            suspect = f"a CRL of {crl.issuer} that cannot be verified lists it"
        elif listing is not Listing.ON_HOLD:
            return Status("revoked", f"it was revoked by {crl.issuer}")
        elif not any(_lifts(other, crl, certificate, complete) for other in current):
            return Status("revoked", f"it was revoked by {crl.issuer}, which has put it on hold")
    if good:
        newest = max(crl.this_update for crl in current)
        return Status("good", f"by the CRL of {format_time(newest)}")
    why = suspect or _why_unknown(certificate, signed, reasons, now)
    return Status("unknown", why, suspect is not None)


def _is_current(crl: Crl, now: datetime) -> bool:
    return crl.this_update <= now + EARLY and (crl.next_update is None or now < crl.next_update)


def _updates(delta: Crl, crl: Crl) -> bool:
    """5.2.4"""
    if delta.base is None or delta.number is None or crl.number is None:
        return False
    same_scope = (delta.issuer, delta.scope) == (crl.issuer, crl.scope)
    return same_scope and delta.base <= crl.number < delta.number


def _lifts(later: Crl, holding: Crl, certificate: Certificate, complete: list[Crl]) -> bool:
    """Only a later CRL for the same scope ends a hold."""
    if (later.issuer, later.scope) != (holding.issuer, holding.scope):
        return False
    if later.base is None:
        return later.this_update > holding.this_update and later.listing(certificate) is None
    return (
        (later.number or 0) > (holding.number or 0)
        and later.this_update >= holding.this_update
        and later.listing(certificate) is Listing.REMOVED
        and any(_updates(later, crl) for crl in complete)
    )


def _why_unknown(
    certificate: Certificate, signed: dict[Crl, Signer], covering: Iterable[Crl], now: datetime
) -> str:
    # The issuer of a self-signed certificate is its subject, who is not to be named in the log.
    ca = "its issuer" if certificate.is_self_issued else certificate.issuer
    for crl in sorted(covering, key=lambda crl: crl.this_update, reverse=True):
        if crl.base is None and crl.next_update is not None and crl.next_update <= now:
            return f"the CRL of {crl.issuer} is stale since {format_time(crl.next_update)}"
        if crl.this_update > now + EARLY:
            return f"the CRL of {crl.issuer} is not valid before {format_time(crl.this_update)}"
    if Signer.VALID in signed.values():
        return f"no CRL from {ca} is complete, understood and covers the certificate"
    if Signer.NAMED in signed.values():
        return f"the CRL of {ca} is signed by a key that is not valid, or not for signing CRLs"
    if not all(crl.signature.supported for crl in signed):
        return f"the CRL of {ca} is signed with an algorithm that is not supported"
    return f"there is no {'correctly signed ' if signed else ''}CRL from {ca}"


def _reasons(crl: Crl, certificate: Certificate) -> frozenset[x509.ReasonFlags]:
    """6.3.3 (b) and (d): the reasons for which the certificate would be on this CRL."""
    scope = crl.scope
    if scope and (
        scope.only_contains_attribute_certs
        or (scope.only_contains_user_certs if certificate.is_ca else scope.only_contains_ca_certs)
    ):
        return frozenset()
    names = _scope_names(crl)
    found = (
        point.reasons
        for point in _points(certificate)
        if point.crl_issuer == crl.issuer
        and (not point.indirect or (scope and scope.indirect_crl))
        and (not names or not names.isdisjoint(point.names))
    )
    return frozenset().union(*found) & ((scope and scope.only_some_reasons) or _ALL_REASONS)


def _scope_names(crl: Crl) -> frozenset[object]:
    return _point_names(crl.scope, crl.issuer) if crl.scope else frozenset()


def _points(certificate: Certificate) -> list[_Point]:
    """Its distribution points, then the one that 6.3.3 assumes for any CRL of its issuer."""
    issuer, points = certificate.issuer, []
    for point in certificate.extension(x509.CRLDistributionPoints) or ():
        named = [
            n for n in map(_comparable, point.crl_issuer or ()) if isinstance(n, DistinguishedName)
        ]
        if len(named) > 1:  # 4.2.1.13, and each would multiply the work on the point's names.
            raise InputError("a distribution point names more than one CRL issuer")
        for crl_issuer in named if point.crl_issuer else [issuer]:
            names = _point_names(point, crl_issuer) or frozenset([crl_issuer])
            reasons = point.reasons or _ALL_REASONS
            points.append(_Point(names, reasons, crl_issuer, crl_issuer != issuer))
    return [*points, _Point(frozenset([issuer]), _ALL_REASONS, issuer)]


def _point_names(
    point: x509.DistributionPoint | x509.IssuingDistributionPoint, issuer: DistinguishedName
) -> frozenset[object]:
    if point.relative_name:
        relative = DistinguishedName.from_der(x509.Name([point.relative_name]).public_bytes())
        return frozenset([from_rdns(rdns_of(relative) + rdns_of(issuer))])
    return frozenset(map(_comparable, point.full_name or ()))


def _comparable(name: x509.GeneralName) -> object:
    if isinstance(name, x509.DirectoryName) and name.value:
        return DistinguishedName.from_der(name.value.public_bytes())
    return name
