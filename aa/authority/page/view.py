"""One view of the principal's page, found by the steps of a query."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

from aa.authority import steps
from aa.authority.assurance import weigh
from aa.authority.issuer import Peer
from aa.authority.page.outcomes import Outcome, Presented, judge, presented_by
from aa.authority.page.services import Listing, Service, answers, identifier_sources, listing
from aa.authority.page.withholding import Visitor
from aa.authority.question import Question
from aa.authority.refusals import refusal_for
from aa.authority.trace import Trace
from aa.directory.errors import NoUniqueEntry
from aa.directory.mapping.claims import Subject
from aa.pki.names.dn import canonical
from aa.pki.paths.verdict import Identity
from aa.policy.errors import NoRule, NothingLeft
from aa.policy.release import Release
from aa.saml.uris import TLS_CLIENT
from aa.site.site import Site
from aa.state import counters

VIEWS_PER_MINUTE = 30


@dataclass(frozen=True)
class View:
    outcome: Outcome
    presented: Presented | None = None
    accepted: bool = False
    classes: Sequence[str] = ()
    # What a self-query would release.
    own: Release | None = None
    listing: Listing | None = None
    services: Sequence[Service] = ()
    # These three are for the audit record, and never for the visitor.
    cause: str | None = None
    mapping: str | None = None
    entry: str | None = None

    @property
    def releases(self) -> list[Release]:
        told = (self.own, *(a.told for service in self.services for a in service.answers))
        return [release for release in told if isinstance(release, Release)]


def view_for(peer: Peer, search: str, number: int, site: Site, now: datetime) -> View:
    view = View(Outcome.TRY_LATER)
    try:
        view = replace(view, presented=presented_by(peer))
        identity, outcome, cause, _ = judge(peer, site.trust, now)
        if identity is None:
            return replace(view, outcome=outcome, cause=cause)
        view = replace(view, accepted=True)
        limit = site.config.self_query.queries_per_minute or VIEWS_PER_MINUTE
        if not counters.within_rate(site.store, f"page {canonical(identity.subject)}", limit, now):
            cause = f"past the limit of {limit} views per minute"
            return replace(view, outcome=Outcome.TOO_MANY, cause=cause)
        return _with_entry(view, identity, search, number, site, now)
    except Exception as error:
        return replace(view, cause=refusal_for(error).cause)


def _with_entry(
    view: View, identity: Identity, search: str, number: int, site: Site, now: datetime
) -> View:
    question = Question(None, [Subject(identity.subject, identity)], [TLS_CLIENT])
    view = replace(view, classes=weigh(question, (), site.assurance).standing.meet(None))
    rules, own, trace = None, None, Trace(now)
    with suppress(NoRule):
        rules = steps.rules_about(question, site)
    sources = dict.fromkeys((*(rules.sources if rules else ()), *identifier_sources(site)))
    try:
        found = steps.look_up(question, tuple(sources), site, trace)
    except NoUniqueEntry as error:
        return replace(view, outcome=Outcome.NOT_REGISTERED, cause=str(error))
    with suppress(NothingLeft):
        own = steps.grant(question, rules, found, site, trace).release if rules else None
    listed = listing(site, search, number)
    visitor = Visitor(question, rules, found, site, now)
    return replace(
        view,
        outcome=Outcome.REGISTERED,
        own=own,
        listing=listed,
        services=answers(listed, identity.subject, visitor, site, now),
        mapping=found.principal.mapping,
        entry=found.principal.entry_dn,
    )
