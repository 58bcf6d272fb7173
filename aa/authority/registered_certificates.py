"""The certificates that an entry holds, which stand in for the one a third party saw."""

from datetime import datetime
from typing import NamedTuple

from aa.base.errors import InputError, VerificationError
from aa.directory.resolver import Principal
from aa.pki.certificate import Certificate, parse_certificate
from aa.pki.trust import Identity, Trust
from aa.saml.status import UnknownPrincipal


class Registered(NamedTuple):
    certificate: Certificate
    # None if we cannot validate it. The requester may trust a CA that we do not.
    identity: Identity | None


def registered_certificates(principal: Principal, trust: Trust, now: datetime) -> list[Registered]:
    """Section 3.9.3: if the subject has certificates for authentication, one must be good now."""
    usable: list[Registered] = []
    doubtful: list[Registered] = []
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
            doubtful += [] if revoked else [Registered(certificate, None)]
        else:
            usable.append(Registered(certificate, verdict.identity))
    if causes and not usable:
        raise UnknownPrincipal(
            "no registered certificate is good: " + "; ".join(dict.fromkeys(causes))
        )
    return usable + doubtful
