"""A look-up: a third party's query without SAML. It takes the same steps that decide."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from aa.authority import steps
from aa.authority.authentication import count_query
from aa.authority.issuance import expiry
from aa.authority.issuer import Peer, Sender, identify_by_tls
from aa.authority.page.outcomes import Outcome, judge
from aa.authority.question import Question, subjects_in
from aa.authority.trace import Trace
from aa.base.errors import LimitError
from aa.directory.mapping.claims import Subject
from aa.policy.release import Release
from aa.saml.elements import NameID, RequestedAttribute
from aa.saml.metadata.requesters import Requester
from aa.saml.status import BadRequest, Denied, Unavailable
from aa.saml.uris import TLS_CLIENT
from aa.site.site import Site

Chain = tuple[bytes, ...]


class LookUp(NamedTuple):
    """As it was sent. Its sender has not been authenticated yet."""

    requester: str
    # A name, a visitor's chain, or a function that reads the chain from the header of a name.
    subject: NameID | Chain | Callable[[str], Chain]
    attributes: Sequence[RequestedAttribute] = ()


class Told(NamedTuple):
    subject: str
    release: Release
    not_on_or_after: datetime


class NoVisitor(BadRequest):
    """The proxy has forwarded no certificate."""


class CertificateRefused(Denied):
    def __init__(self, cause: object, outcome: Outcome) -> None:
        super().__init__(cause)
        self.outcome = outcome


class CertificateStatusUnknown(Unavailable):
    outcome = Outcome.STATUS_UNKNOWN


def answer(look_up: LookUp, peer: Peer, site: Site, trace: Trace) -> Told:
    trace.claimed_requester = look_up.requester
    sender = trace.sender = identify_by_tls(look_up.requester, peer, site, trace.now)
    check_allowed(look_up.requester, site)
    count_query(f"requester {sender.requester.entity_id}", sender.settings, site, trace.now)
    question = _question(look_up, sender, site, trace)
    grant = steps.consider(question, site, trace)
    asked = look_up.subject
    subject = asked.text if isinstance(asked, NameID) else str(question.subjects[0].name)
    return Told(subject, grant.release, expiry(grant, question.holder, site, trace.now))


def check_allowed(entity_id: str, site: Site) -> None:
    if cause := _why_not_allowed(entity_id, site):
        raise Denied(cause)


def is_allowed(entity_id: str, site: Site) -> bool:
    return _why_not_allowed(entity_id, site) is None


def _why_not_allowed(entity_id: str, site: Site) -> str | None:
    settings = site.config.settings_for(entity_id)
    if not settings.lookups:
        return "look-ups are not turned on for this requester"
    if demand := settings.demand_that_needs_saml:
        return f"look-ups are off for this requester, because it has {demand}"
    return None


def question_by_certificate(
    requester: Requester, chain: Chain, site: Site, trace: Trace
) -> Question:
    """The certificate is judged as in a self-query. The requester says that its key was proved."""
    # A requester that no rule tells anything must not learn a certificate's status either.
    site.policy.rules_for(requester)
    judgement = judge(Peer(chain=chain), site.trust, trace.now)
    trace.chain = judgement.verdict
    if judgement.identity is None:
        if judgement.outcome is Outcome.STATUS_UNKNOWN:
            raise CertificateStatusUnknown(judgement.cause)
        raise CertificateRefused(judgement.cause, judgement.outcome)
    subject = Subject(judgement.identity.subject, judgement.identity)
    return Question(requester, [subject], [TLS_CLIENT])


def _question(look_up: LookUp, sender: Sender, site: Site, trace: Trace) -> Question:
    requester, subject = sender.requester, look_up.subject
    limit = site.config.limits.requested_attributes
    if len(look_up.attributes) > limit:
        raise LimitError(f"more than the limit of {limit} attributes are asked for")
    if isinstance(subject, NameID):
        trace.looked_up_by = "subject"
        subjects = subjects_in(subject, requester.entity_id, site)
        return Question(requester, subjects, [TLS_CLIENT], look_up.attributes)
    trace.looked_up_by = "certificate"
    chain = subject(sender.settings.subject_header) if callable(subject) else subject
    if not chain:
        raise NoVisitor(f"there is no certificate in the {sender.settings.subject_header} header")
    question = question_by_certificate(requester, chain, site, trace)
    return question._replace(attributes=look_up.attributes)
