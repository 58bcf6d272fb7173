"""The steps of a query, in order. Each returns a value that the next one needs, or raises."""

from typing import NamedTuple

from aa.authority.assurance import Weight, weigh
from aa.authority.authentication import authenticate, check_rate
from aa.authority.issuance import Grant, Issued, issue
from aa.authority.issuer import Peer
from aa.authority.question import Question, question_in
from aa.authority.registered_certificates import NoGoodCertificate, registered_certificates
from aa.authority.trace import Trace
from aa.base.xmltree import Element
from aa.directory.errors import NotForRequester, SeveralEntries
from aa.directory.mapping.claims import Identifier
from aa.directory.mapping.resolver import Principal
from aa.policy.release import Facts, decide, release
from aa.policy.rules import RuleSet
from aa.saml.query import read_query
from aa.saml.status import Denied, Unavailable
from aa.site.site import Site


class Found(NamedTuple):
    """The subject's entry, and how strongly the subject was identified."""

    principal: Principal
    weight: Weight


def answer(request: Element, peer: Peer, site: Site, trace: Trace) -> Issued:
    query = trace.query = read_query(request, site.config.limits.requested_attributes)
    verified = trace.verified = authenticate(query, peer, site, trace.now)
    check_rate(verified, site, trace.now)
    grant = consider(question_in(verified, site), site, trace)
    issued = trace.issued = issue(verified, grant, site, trace.now)
    return issued


def consider(question: Question, site: Site, trace: Trace) -> Grant:
    """The steps that decide. They write nothing, so whatever predicts an answer runs them too."""
    trace.question = question
    rules = trace.rules = rules_about(question, site)
    try:
        found = look_up(question, rules.sources, site, trace)
    except (SeveralEntries, NotForRequester, NoGoodCertificate) as error:
        # A query by DN gets UnknownPrincipal for all of these, so that it learns nothing more.
        # A service that asks by an identifier takes that for "has left", and closes the account.
        if isinstance(question.subjects[0], Identifier):
            raise (Unavailable if isinstance(error, SeveralEntries) else Denied)(error) from None
        raise
    return grant(question, rules, found, site, trace)


def rules_about(question: Question, site: Site) -> RuleSet:
    """The asker's rules, for the attributes that it asks for. Raises NoRule if it has none."""
    return site.policy.rules_for(question.requester).about(question.attributes, site.definitions)


def look_up(question: Question, sources: tuple[str, ...], site: Site, trace: Trace) -> Found:
    """Find the one entry, judge its certificates, and read its `sources`."""
    plan = site.sources.plan(sources)
    principal = trace.principal = site.directory.resolve(
        question.subjects, plan.attributes, trace.now, trace.searches
    )
    if question.holder is None:
        trace.registered = registered_certificates(principal, site.trust, trace.now)
    weight = trace.weight = weigh(question, trace.registered, site.assurance)
    if plan.columns:
        principal.sources.update(plan.values(principal.sources, trace.calls))
    return Found(principal, weight)


def grant(question: Question, rules: RuleSet, found: Found, site: Site, trace: Trace) -> Grant:
    """Apply the rules to each value of the entry."""
    standing, until = found.weight
    classes = standing.meet(question.context)
    facts = Facts(found.principal.sources, standing, question.requester)
    decisions = trace.decisions = decide(rules, facts, site.definitions)
    released = trace.release = release(decisions, question.attributes, rules, site.definitions)
    return Grant(released, classes, until)
