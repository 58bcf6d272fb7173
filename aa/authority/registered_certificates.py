"""The certificates that an entry holds, which stand in for the one that a third party saw."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from aa.base import waiting
from aa.base.errors import InputError, VerificationError
from aa.directory.mapping.claims import Identifier
from aa.directory.mapping.namesakes import have_same_parts
from aa.directory.mapping.resolver import Principal
from aa.pki.certificate import Certificate, parse_certificate
from aa.pki.paths.trust import Trust
from aa.pki.paths.verdict import Verdict
from aa.saml.status import Unavailable, UnknownPrincipal

# Started only as needed, and so many that cards with a silent source hold up no others.
_threads = ThreadPoolExecutor(1000)


class NoGoodCertificate(UnknownPrincipal):
    """The account exists, but each of its certificates is revoked or expired."""


class State(Enum):
    GOOD = auto()
    # It is current and not known to be revoked. The requester may trust a CA that we do not.
    NOT_VALIDATED = auto()
    STATUS_UNKNOWN = auto()
    REVOKED = auto()
    # Or not yet valid, or unreadable, since that might be this subject's expired one.
    EXPIRED = auto()


_AGAINST_TWINS = (State.REVOKED, State.STATUS_UNKNOWN)


class Registered(NamedTuple):
    state: State
    # What is wrong with it, for the operator.
    cause: str | None
    # None if it cannot be read.
    certificate: Certificate | None = None
    verdict: Verdict | None = None
    # Whether it has the name that was asked for, so that the requester may have seen it.
    has_the_name: bool = True

    @property
    def may_be_in_use(self) -> bool:
        return self.state not in (State.REVOKED, State.EXPIRED)


_UNREADABLE = Registered(State.EXPIRED, "one cannot be read")


def registered_certificates(principal: Principal, trust: Trust, now: datetime) -> list[Registered]:
    """The subject's own, if they are for authentication. An identifier stands for them all.

    Those with the subject's name come first: a good card that the mapping merely takes for the same
    person does not make up for a revoked or expired one with the very name that was asked for.
    """
    subject = principal.subject
    with_the_name, others, unreadable = [], [], []
    for encoded in principal.certificates:
        try:
            certificate = parse_certificate(encoded)
            if certificate.why_not_for_authentication():
                continue
            if isinstance(subject, Identifier):
                others.append(certificate)
            elif have_same_parts(certificate.name, subject):
                with_the_name.append(certificate)
            elif principal.is_found_by(certificate.name):
                others.append(certificate)
        except InputError:
            unreadable.append(_UNREADABLE)
    all_judged = _judged_together(with_the_name + others, trust, now)
    named, judged = all_judged[: len(with_the_name)] + unreadable, all_judged[len(with_the_name) :]
    if any(item.state is State.GOOD for item in named):
        return named
    if any(item.certificate for item in named):
        # These still keep a self-signed twin from outliving the real card.
        return named + [item for item in judged if item.state in _AGAINST_TWINS]
    return named + [item._replace(has_the_name=False) for item in judged]


def alive(registered: Sequence[Registered]) -> list[Certificate]:
    """Those that show that the subject still has a certificate (X.509 profile, 3.9.3).

    Raises a refusal if there are none.
    """
    states = {item.state for item in registered}
    counting = {State.GOOD}
    # Otherwise a self-signed twin would outlive the revocation of the real card.
    if states.isdisjoint(_AGAINST_TWINS):
        counting.add(State.NOT_VALIDATED)
    found = [item.certificate for item in registered if item.certificate and item.state in counting]
    if found:
        return found
    causes = "; ".join(dict.fromkeys(item.cause or "" for item in registered))
    refusal = Unavailable if State.STATUS_UNKNOWN in states else NoGoodCertificate
    raise refusal(f"no registered certificate is good: {causes}")


def _judged_together(cards: list[Certificate], trust: Trust, now: datetime) -> list[Registered]:
    """So that their waits for revocation sources overlap.

    In turn under one deadline, a silent source would leave the next card's no time to be heard.
    """
    judge, online = partial(_judged, trust=trust, now=now), trust.revocation.online
    if len(cards) < 2 or not (online.fetches_crls or online.asks_ocsp):
        return list(map(judge, cards))
    return waiting.in_thread(lambda: list(_threads.map(judge, cards)))


def _judged(certificate: Certificate, trust: Trust, now: datetime) -> Registered:
    try:
        verdict = trust.judge([certificate.der], now)
        revoked, unknown = verdict.first("revoked"), verdict.first("unknown")
    except VerificationError as error:
        verdict, revoked, unknown = Verdict(problem=str(error)), None, str(error)
    if revoked:
        return Registered(State.REVOKED, revoked, certificate, verdict)
    if not certificate.is_current(now):
        return Registered(State.EXPIRED, "one is expired or not yet valid", certificate)
    if unknown:
        try:
            lacks_its_ca = certificate.issuer not in trust.cas and not certificate.is_self_issued
        except InputError:
            return _UNREADABLE
        if lacks_its_ca:
            unknown += "; install its CA in the trust folder, so that its status can be checked"
        return Registered(State.STATUS_UNKNOWN, unknown, certificate, verdict)
    state = State.NOT_VALIDATED if verdict.problem else State.GOOD
    return Registered(state, verdict.problem, certificate, verdict)
