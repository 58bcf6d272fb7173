"""What became of a visitor's certificate, in terms that may be told to the visitor."""

from contextlib import suppress
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from aa.authority.issuer import Peer
from aa.base.errors import InputError, VerificationError
from aa.pki.certificate import parse_certificate
from aa.pki.names.dn import DistinguishedName
from aa.pki.paths.proxies import delegations
from aa.pki.paths.trust import MAX_CHAIN, Trust
from aa.pki.paths.verdict import Identity, Verdict


class Outcome(StrEnum):
    REGISTERED = "Registered"
    NOT_REGISTERED = "NotRegistered"
    NONE_SENT = "NoCertificate"
    UNKNOWN_CA = "UnknownCA"
    EXPIRED = "Expired"
    NOT_YET_VALID = "NotYetValid"
    REVOKED = "Revoked"
    STATUS_UNKNOWN = "StatusUnknown"
    NOT_FOR_AUTHENTICATION = "NotForAuthentication"
    UNUSABLE = "Unusable"
    TOO_MANY = "TooMany"
    TRY_LATER = "TryLater"


class Presented(NamedTuple):
    """What the visitor's own certificate says, whether or not it is believed."""

    name: DistinguishedName
    issuer: DistinguishedName
    serial: int
    # With a proxy, the time in which both are valid.
    not_before: datetime
    not_after: datetime
    for_authentication: bool


class Judgement(NamedTuple):
    identity: Identity | None
    # These two count only without an identity.
    outcome: Outcome
    cause: str | None
    verdict: Verdict | None = None


def presented_by(peer: Peer) -> Presented | None:
    if peer.chain:
        with suppress(InputError):
            leaf, *others = map(parse_certificate, peer.chain[:MAX_CHAIN])
            own = delegations(leaf, others)
            return Presented(
                own[-1].name,
                own[-1].issuer,
                own[-1].serial,
                max(certificate.not_before for certificate in own),
                min(certificate.not_after for certificate in own),
                not any(certificate.why_not_for_authentication() for certificate in own),
            )
    return None


def judge(peer: Peer, trust: Trust, now: datetime) -> Judgement:
    if peer.unreadable:
        return Judgement(None, Outcome.UNUSABLE, peer.unreadable)
    if not peer.chain:
        return Judgement(None, Outcome.NONE_SENT, "no certificate was presented")
    try:
        verdict = trust.judge(tuple(dict.fromkeys(peer.chain)), now)
    except (VerificationError, InputError) as error:
        return Judgement(None, Outcome.UNUSABLE, str(error))
    if verdict.identity:
        return Judgement(verdict.identity, Outcome.REGISTERED, None, verdict)
    return Judgement(None, _fault(verdict, presented_by(peer), now), verdict.cause, verdict)


def _fault(verdict: Verdict, presented: Presented | None, now: datetime) -> Outcome:
    if verdict.first("revoked"):
        return Outcome.REVOKED
    if verdict.anchor is None:
        return Outcome.UNKNOWN_CA
    if presented and presented.not_after <= now:
        return Outcome.EXPIRED
    if presented and now < presented.not_before:
        return Outcome.NOT_YET_VALID
    if presented and not presented.for_authentication:
        return Outcome.NOT_FOR_AUTHENTICATION
    return Outcome.UNUSABLE if verdict.problem else Outcome.STATUS_UNKNOWN
