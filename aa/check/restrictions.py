"""What `aa check` finds among the settings and selectors that are meant to restrict."""

from collections.abc import Iterator
from datetime import datetime

from aa.base.errors import InputError
from aa.base.text import excerpt
from aa.check.findings import FAULT, NOTE, WARNING, Finding
from aa.check.metadata import Described
from aa.policy.rules import Rule
from aa.saml.metadata.requesters import Requester
from aa.saml.metadata.traits import GROUP
from aa.site.site import Site

_NOT_ON_THE_PAGE = ("require_signed_query", "require_encrypted_name_id", "encrypt_assertion")


def check_settings(site: Site) -> Iterator[Finding]:
    """The keys of aa.toml that are accepted in a place where they do nothing."""
    config = site.config
    for feed in config.feed:
        if "lookups_per_minute" in feed.model_fields_set and not feed.mdq:
            problem = "lookups_per_minute does nothing without mdq"
            yield WARNING, f"aa.toml: feed {feed.url}: {problem}; remove it"
    if config.directory.ca_file and not any(end.tls for end in config.directory.endpoints()):
        remedy = "use ldaps://, or set start_tls = true"
        yield WARNING, f"aa.toml: directory.ca_file does nothing without TLS; {remedy}"
    for parts, definition in zip(
        config.attributes.values(), site.definitions.configured, strict=True
    ):
        if definition.binary and any(part.map is not None for part in parts):
            problem = "it is binary, so its map is ignored and every value is kept"
            yield WARNING, f"aa.toml: attributes.{definition.id}: {problem}; remove map"
    for key, settings in config.requester_settings.items():
        where = f'aa.toml: requesters."{key}"'
        if settings.lookups and (demand := settings.demand_that_needs_saml):
            yield WARNING, f"{where}: look-ups are off, because of {demand}; remove one of the two"
        names_a_header = (
            key in config.requesters and "subject_header" in config.requesters[key].model_fields_set
        )
        if names_a_header and not (config.has_lookups if key == "*" else settings.lookups):
            yield WARNING, f"{where}: subject_header does nothing without lookups; remove it"
    for key in _NOT_ON_THE_PAGE if config.server.principal_page else ():
        if getattr(config.self_query, key):
            yield NOTE, f"aa.toml: self_query.{key} does not hold for the principal's page"


def check_selectors(site: Site, described: Described, now: datetime) -> Iterator[Finding]:
    unknown = set()
    for where, entity_id in _undescribed(site, described, now):
        unknown.add(entity_id)
        yield WARNING, f"{where}: no metadata describes {entity_id}; check its spelling"
    listed = map(Requester, site.config.listed_subjects.values())
    requesters = [*described.requesters.values(), *listed]
    for rule in site.policy.rules:
        if rule.denials and rule.settings.selects_third_parties and not rule.implied:
            yield from _denial(site, rule, requesters, unknown)


def _undescribed(site: Site, described: Described, now: datetime) -> Iterator[tuple[str, str]]:
    """Each misspelt entity ID, and where it is. MDQ is asked only where that would release more."""
    services = [feed for feed in site.requesters.feeds if feed.settings.mdq]
    named = [("aa.toml: requesters", entity_id) for entity_id in site.config.requesters]
    for rule in site.policy.rules:
        if rule.implied:
            continue
        entity_ids = list(rule.settings.except_requesters or ())
        if rule.denials or not services:
            entity_ids = [*(rule.settings.requesters or ()), *entity_ids]
        named += ((f"policy.toml: rule {rule.id!r}", entity_id) for entity_id in entity_ids)
    known = {"*", *described.entity_ids, *site.config.listed_subjects.values()}
    for where, entity_id in named:
        if entity_id in known:
            continue
        try:
            copies = (feed.fetch(entity_id, now)[0] for feed in services)
            found = any(copy and (copy.requesters or copy.left_out) for copy in copies)
        except InputError:
            # `check_metadata` reports a service that is down, and each try would wait for it.
            return
        if found:
            known.add(entity_id)
        else:
            yield where, entity_id


def _denial(
    site: Site, rule: Rule, requesters: list[Requester], unknown: set[str]
) -> Iterator[Finding]:
    where, settings, selector = (
        f"policy.toml: rule {rule.id!r}",
        rule.settings,
        rule.denial_selector,
    )
    demands = list(settings.demands())
    starred = {trait for demand in demands for trait in demand if "*" in trait[1]}
    held = {trait for requester in requesters for trait in requester.traits.held}
    named = [entity_id.strip() for entity_id in settings.requesters or ["*"]]
    if patterns := sorted(value for _, value in starred - held):
        problem = f"{excerpt(patterns[0])!r} is compared exactly, so it denies nothing"
        yield FAULT, f'{where}: {problem}; list the values, or for everyone use requesters = "*"'
    elif "*" not in named and not any(map(selector.admits, named)):
        problem = "except_requesters takes away all its requesters, so it denies them nothing"
        yield FAULT, f"{where}: {problem}; remove them from one list"
    elif not demands or unknown.issuperset(settings.requesters or ["*"]):
        # Its entity IDs alone decide, and `_undescribed` has tried them.
        return
    elif any(all(kind == GROUP for kind, _ in d) and d.isdisjoint(held) for d in demands):
        # `check_metadata` has named its groups.
        return
    elif not any(selector.admits(r.entity_id) and selector.may_hold(r.traits) for r in requesters):
        by_mdq = any(feed.mdq for feed in site.config.feed)
        problem = "it selects no known requester, so it denies nothing to any of them"
        yield NOTE if by_mdq else WARNING, f"{where}: {problem}; compare it with their metadata"
