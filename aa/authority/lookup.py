"""A look-up: a third party's query without SAML. It takes the same steps that decide."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from aa.authority import steps
from aa.authority.authentication import count_query
from aa.authority.issuance import Grant, expiry
from aa.authority.issuer import Peer, Sender, identify_by_tls
from aa.authority.page.outcomes import Outcome, judge
from aa.authority.question import Question, subjects_in
from aa.authority.requirements import Requirement, check_requirements
from aa.authority.trace import Trace
from aa.base.errors import LimitError
from aa.directory.mapping.claims import Subject
from aa.policy.errors import NothingLeft
from aa.policy.release import Release, release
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
    requirements: Sequence[Requirement] = ()


class Told(NamedTuple):
    subject: str
    release: Release
    not_on_or_after: datetime
    requester: str
    # The visitor's own certificate, as DER, if the look-up came with one.
    certificate: bytes | None


class NoVisitor(BadRequest):
    """The proxy has forwarded no certificate."""


class UnreadableCertificate(BadRequest):
    """What the proxy has forwarded is no certificate."""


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
    question = _counted_question(look_up, sender, site, trace)
    grant = consider(question, look_up.requirements, site, trace)
    asked, holder = look_up.subject, question.holder
    return Told(
        subject=asked.text if isinstance(asked, NameID) else str(question.subjects[0].name),
        release=grant.release,
        not_on_or_after=expiry(grant, holder, site, trace.now),
        requester=sender.requester.entity_id,
        certificate=holder.proved.der if holder else None,
    )


def consider(
    question: Question, requirements: Sequence[Requirement], site: Site, trace: Trace
) -> Grant:
    """The steps of a query. A required attribute is decided too, but is sent only if asked for."""
    if not requirements:
        return steps.consider(question, site, trace)
    asked = question.attributes
    required = [each.attribute for requirement in requirements for each in requirement]
    try:
        both = [*asked, *required] if asked else ()
        grant = steps.consider(question._replace(attributes=both), site, trace)
    except NothingLeft:
        check_requirements(requirements, trace.decisions, site.definitions)
        raise
    check_requirements(requirements, trace.decisions, site.definitions)
    assert trace.rules is not None
    trace.release = release(trace.decisions, asked, trace.rules, site.definitions)
    return grant._replace(release=trace.release)


def _counted_question(look_up: LookUp, sender: Sender, site: Site, trace: Trace) -> Question:
    """Anyone can make a proxy ask, so strangers have a quota apart from the service's own."""
    quota = "requester"
    try:
        return _question(look_up, sender, site, trace)
    except (NoVisitor, UnreadableCertificate, CertificateRefused, CertificateStatusUnknown):
        quota = "strangers at"
        raise
    finally:
        count_query(f"{quota} {sender.requester.entity_id}", sender.settings, site, trace.now)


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
    if len(look_up.attributes) + sum(map(len, look_up.requirements)) > limit:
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
