"""Finding out how strongly a principal was identified, and for how long."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from aa.base.errors import InputError, VerificationError
from aa.directory.resolver import Principal
from aa.pki.certificate import Certificate, parse_certificate
from aa.pki.trust import Identity, Trust
from aa.policy.assurance import Standing
from aa.saml.status import UnknownPrincipal
from aa.site.site import Site


class Weight(NamedTuple):
    standing: Standing
    # When the last of the registered certificates that count expires.
    until: datetime | None = None


class _Usable(NamedTuple):
    certificate: Certificate
    # None if we cannot validate it. The requester may trust a CA that we do not.
    identity: Identity | None


def weigh(
    principal: Principal, holder: Identity | None, methods: Sequence[str], site: Site, now: datetime
) -> Weight:
    """In a third party's query we authenticated nobody, so the registered certificates count."""
    if holder is not None:
        return Weight(site.assurance.of_holder(holder, methods))
    usable = _registered(principal, site.trust, now)
    if not usable:
        return Weight(site.assurance.unknown)
    return Weight(
        site.assurance.of_weakest([identity for _, identity in usable]),
        max(certificate.not_after for certificate, _ in usable),
    )


def _registered(principal: Principal, trust: Trust, now: datetime) -> list[_Usable]:
    """Section 3.9.3: if the subject has certificates for authentication, one must be good now."""
    usable: list[_Usable] = []
    doubtful: list[_Usable] = []
    causes = []
    for encoded in principal.certificates:
        try:
            certificate = parse_certificate(encoded)
            if certificate.subject != principal.subject or certificate.why_not_for_authentication():
                continue
        except InputError:
            # It might be this subject's expired one.
            causes.append("one cannot be read")
            continue
        if not certificate.is_current(now):
            causes.append("one is expired or not yet valid")
            continue
        try:
            verdict = trust.judge([encoded], now)
            revoked, unknown = verdict.first("revoked"), verdict.first("unknown", required=True)
        except VerificationError as error:
            revoked, unknown = None, str(error)
        if cause := revoked or unknown:
            causes.append(cause)
            # It keeps nobody alive, but may be the one that the requester saw.
            doubtful += [] if revoked else [_Usable(certificate, None)]
        else:
            usable.append(_Usable(certificate, verdict.identity))
    if causes and not usable:
        raise UnknownPrincipal(
            "no registered certificate is good: " + "; ".join(dict.fromkeys(causes))
        )
    return usable + doubtful
