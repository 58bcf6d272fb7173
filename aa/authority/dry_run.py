"""The steps of a query for an asker who is taken to have authenticated. Nothing is written."""

import os
from collections.abc import Sequence
from datetime import datetime
from urllib.parse import unquote

from aa.authority import lookup
from aa.authority.lookup_headers import (
    TooLargeForHeaders,
    attribute_headers,
    is_too_large_for_jwt,
)
from aa.authority.lookup_parameters import read_parameters
from aa.authority.question import Question, identifier_named, subjects_named
from aa.authority.refusals import refusal_for
from aa.authority.trace import Trace
from aa.directory.mapping.claims import Asked, Identifier, Subject
from aa.pki.names.dn import DistinguishedName
from aa.policy.attributes import Definition
from aa.saml.metadata.requesters import Requester
from aa.saml.requested_context import RequestedContext
from aa.saml.uris import TLS_CLIENT
from aa.site.site import Site


def dry_run(
    site: Site,
    entity_id: str | None,
    name: DistinguishedName | Identifier,
    chain: Sequence[bytes],
    context: RequestedContext | None,
    now: datetime,
    *,
    is_lookup: bool = False,
    parameters: str = "",
) -> Trace:
    """Without an entity ID the subject itself asks. Only it, or a look-up, sends the `chain`."""
    trace = Trace(now, searches=[], calls=[])
    subjects: Sequence[Asked]
    try:
        requester = requester_named(site, entity_id, now) if entity_id is not None else None
        if requester and is_lookup:
            lookup.check_allowed(requester.entity_id, site)
        if requester and is_lookup and chain:
            subjects = lookup.question_by_certificate(requester, tuple(chain), site, trace).subjects
        elif isinstance(name, Identifier):
            subjects = [identifier_named(name.format, name.value, entity_id or "", site)]
        elif requester:
            subjects = subjects_named(name, site)
        else:
            trace.chain = site.trust.judge(chain, now) if chain else None
            subjects = [Subject(name, trace.chain.accepted() if trace.chain else None)]
        _, attributes, requirements = read_parameters(os.fsencode(parameters))
        question = Question(requester, subjects, [TLS_CLIENT], attributes, context)
        lookup.consider(question, requirements, site, trace)
    except Exception as error:
        trace.refusal = refusal_for(error)
    return trace


def requester_named(site: Site, entity_id: str, now: datetime, *, fetch: bool = True) -> Requester:
    """With `fetch`, from feeds that the server has not fetched yet too."""
    if site.config.settings_for(entity_id).subject is not None:
        if fetch and site.policy.denies_by_metadata(entity_id):
            return site.requesters.preview_listed(entity_id, now)
        return site.requesters.listed(entity_id, now, look_up=False)
    if fetch:
        return site.requesters.preview(entity_id, now)
    return site.requesters.find(entity_id, now, look_up=False)


def too_large_for(trace: Trace, site: Site) -> list[str]:
    """The routes that would refuse a successful look-up by certificate, for its size."""
    question, release = trace.question, trace.release
    if trace.refusal or not (question and question.requester and question.holder and release):
        return []
    routes = []
    told = lookup.Told(
        subject=str(question.holder.subject),
        release=release,
        not_on_or_after=trace.now,
        requester=question.requester.entity_id,
        certificate=question.holder.proved.der,
    )
    if is_too_large_for_jwt(told, site, trace.now):
        routes.append("/jwt")
    try:
        attribute_headers(release)
    except TooLargeForHeaders:
        routes.append("GET /attributes")
    return routes


def unknown_definitions(site: Site) -> set[Definition]:
    """Those whose values come from a stand-in for their salt."""
    return {
        definition
        for definition in site.definitions.configured
        if any(
            r.pairwise and r.pairwise.salt_file in site.missing.salts for r in definition.recipes
        )
    }


def is_conclusive(trace: Trace, site: Site, parameters: str) -> bool:
    """Whether the site would decide the same with all its secrets."""
    if trace.rules is None or trace.question is None:
        return True
    unusable = tuple(f"source {name}:" for name in site.sources.unusable)
    if not site.directory.is_available or (
        trace.refusal and trace.refusal.cause.startswith(unusable)
    ):
        return False
    unknown = unknown_definitions(site)
    requires = "require" in unquote(parameters)
    if unknown and (isinstance(trace.question.subjects[0], Identifier) or requires):
        return False
    tables = (
        t for rule in trace.rules.rules for t in (rule.conditions, rule.releases, rule.denials)
    )
    return not any(table.get(definition) for table in tables for definition in unknown)
