"""Which CRLs cover a certificate, by its distribution points and their scopes (RFC 5280 6.3.3)."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from cryptography import x509

from aa.base.errors import InputError
from aa.pki.certificate import Certificate
from aa.pki.der import ASN1_ERRORS
from aa.pki.names.dn import DistinguishedName, from_rdns, rdns_of
from aa.pki.revocation.crl.compact import Crl
from aa.pki.revocation.decision import ALL_REASONS


class _Point(NamedTuple):
    names: frozenset[object]
    reasons: frozenset[x509.ReasonFlags]
    crl_issuer: DistinguishedName
    indirect: bool = False


def crl_issuers(certificate: Certificate) -> list[DistinguishedName]:
    """Whose CRLs can speak of it."""
    return list(dict.fromkeys(point.crl_issuer for point in _points(certificate)))


def reasons_covered(crl: Crl, certificate: Certificate) -> frozenset[x509.ReasonFlags]:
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
    return frozenset().union(*found) & ((scope and scope.only_some_reasons) or ALL_REASONS)


def _scope_names(crl: Crl) -> frozenset[object]:
    return _point_names(crl.scope, crl.issuer) if crl.scope else frozenset()


@lru_cache(maxsize=256)
def _points(certificate: Certificate) -> list[_Point]:
    """Its distribution points, then the one that 6.3.3 assumes for any CRL of its issuer."""
    issuer, points = certificate.issuer, []
    for point in certificate.extension(x509.CRLDistributionPoints) or ():
        issuer_names = list(map(_comparable, point.crl_issuer or ()))
        named = [name for name in issuer_names if isinstance(name, DistinguishedName)]
        if len(named) > 1:  # 4.2.1.13, and each would multiply the work on the point's names.
            raise InputError("a distribution point names more than one CRL issuer")
        for crl_issuer in named if point.crl_issuer else [issuer]:
            names = _point_names(point, crl_issuer) or frozenset([crl_issuer, *issuer_names])
            reasons = point.reasons or ALL_REASONS
            points.append(_Point(names, reasons, crl_issuer, crl_issuer != issuer))
    return [*points, _Point(frozenset(_issuer_names(certificate)), ALL_REASONS, issuer)]


def _issuer_names(certificate: Certificate) -> Iterator[object]:
    yield certificate.issuer
    for name in certificate.extension(x509.IssuerAlternativeName) or ():
        with suppress(InputError, *ASN1_ERRORS):  # One that we cannot read matches no scope.
            yield _comparable(name)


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
