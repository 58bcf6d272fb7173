"""Differences between two sites whose effect `aa diff` cannot work out."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from aa.base.text import excerpt
from aa.diff.keys import key_problems
from aa.diff.likeness import Lens, Terms
from aa.diff.settings import HARMLESS, content, differing
from aa.diff.sides import SELF, Side
from aa.directory.mapping.settings import IdentifierMapping, PairwiseMapping
from aa.pki.paths.trust_files import trust_files
from aa.policy.release import ASSURANCE
from aa.saml.metadata.traits import Traits
from aa.saml.uris import UNSPECIFIED_NAME
from aa.site.site import Site

_CERTIFICATES = "which certificates count, and for what"
# What is at stake, by setting or by table. This only words the report.
_EFFECTS = {
    "entity_id": "who accepts the answers, and the qualifier of identifiers",
    "try_reversed_names": "names that are sent root first",
    "limits": "queries that are near one of the [limits]",
    "self_query": "who can ask under [self_query]",
    "server.principal_page": "what people read on the principal's page",
    "server": "who can reach the server, and as whom",
    "trust": _CERTIFICATES,
    "ca": _CERTIFICATES,
    "assurance": _CERTIFICATES,
}


@dataclass
class Observed:
    """What the comparison came across, besides gains and losses."""

    # The terms that only one site has for some requester.
    changed_terms: list[Terms] = field(default_factory=list)
    # The attributes for which self-queries have other terms or values.
    changed_for_self: set[str] = field(default_factory=set)
    # The terms under which a look-up by certificate may get another answer.
    changed_for_lookups: set[Terms] = field(default_factory=set)
    # Whether any look-up had another result, in any attribute that a rule names.
    people_differ: bool = False
    # Whether the sites differ on who can open the page, or on a `self` rule's conditions.
    visitors_differ: bool = False
    # Entries that stand for names which cannot be listed, and that only one site finds.
    found_by_one: set[str] = field(default_factory=set)


def not_comparable(old: Side, new: Side, lens: Lens, observed: Observed) -> Iterator[str]:
    yield from _settings(old.site, new.site)
    yield from key_problems(old.site, new.site)
    yield from _names(old, new, observed)
    yield from _requesters(old, new)
    yield from _unforeseen_answers(old, new, lens, observed)
    yield from _own_certificates(old, new, observed)


def _settings(old: Site, new: Site) -> Iterator[str]:
    # `_requesters` compares these tables as they apply to each requester.
    configs = [site.config.model_copy(update={"requesters": {}}) for site in (old, new)]
    rules = [[rule.settings for rule in site.policy.rules] for site in (old, new)]
    for key in (*differing(configs[0], configs[1]), *differing(rules[0], rules[1], "rule")):
        effect = _EFFECTS.get(key) or _EFFECTS.get(key.partition(".")[0], "the effect of a setting")
        yield f"{effect}: {key} differs"
    if _trust_files(old) != _trust_files(new):
        yield f"{_CERTIFICATES}: the files in the trust folder differ"


def _trust_files(site: Site) -> object:
    """Names count too, because a name ties a namespace file to its CA."""
    trust = site.config.trust
    return {p.name: content(p) for p in trust_files(trust.folder, crl_urls=trust.fetch_crls)}


def _names(old: Side, new: Side, observed: Observed) -> Iterator[str]:
    before, after = old.site, new.site
    partial = old.population.names_are_not_all or new.population.names_are_not_all
    if partial and _mappings(before) != _mappings(after):
        yield "names and certificates that cannot be listed: the mappings that take them differ"
    had, has = old.population.bindings, new.population.bindings
    rebound = {dn for dn in had.keys() | has.keys() if had.get(dn) != has.get(dn)}
    if entries := rebound | observed.found_by_one:
        which = f"{len(entries)} entries, such as {excerpt(min(entries))}"
        why = "their values or namesakes differ, or only one site has them enabled"
        yield f"which certificates or unlisted names lead to {which}: {why}"
    if before.config.takes_as_dn(UNSPECIFIED_NAME) != after.config.takes_as_dn(UNSPECIFIED_NAME):
        yield "NameIDs of unspecified format: only one site reads them as DNs"


def _mappings(site: Site) -> object:
    """Identifiers are all listed. So are a grid-mapfile's names, and its path does not matter."""
    by_name = (
        m for m in site.config.mapping if not isinstance(m, IdentifierMapping | PairwiseMapping)
    )
    mappings = [[item for item in mapping if item[0] != "file"] for mapping in by_name]
    directory = site.config.directory
    return mappings, directory.bases, directory.type, directory.certificate_attribute


def _requesters(old: Side, new: Side) -> Iterator[str]:
    entity_ids = (old.requesters.keys() & new.requesters.keys()) - {SELF}
    before, after = old.site.config, new.site.config
    if old.mdq or new.mdq:
        entity_ids |= before.requesters.keys() | after.requesters.keys()
    others = [
        entity_id
        for entity_id in sorted(entity_ids)
        if _credentials(old, entity_id) != _credentials(new, entity_id)
        or any(
            differing(before.settings_for(entity_id), after.settings_for(entity_id), "requesters")
        )
    ]
    if others:
        who = f"{len(others)} requester(s), such as {excerpt(others[0])}"
        yield f"who can ask as {who}: their keys or settings differ"


def _credentials(side: Side, entity_id: str) -> object:
    """A requester's description, without the parts that are compared or harmless."""
    requester = side.requesters.get(entity_id)
    if requester is None:
        return None
    rest = replace(
        requester,
        valid_until=None,
        follows_profile=True,
        signing_keys=(),
        encryption_keys=(),
        signature_algorithms=(),
        requested=(),
        traits=Traits(),
        before=(),
    )
    settings = side.site.config.settings_for(entity_id)
    must_encrypt = settings.encrypt_assertion or settings.reply_key == "fresh"
    return rest, set(requester.signing_keys), must_encrypt and set(requester.encryption_keys)


def _unforeseen_answers(old: Side, new: Side, lens: Lens, observed: Observed) -> Iterator[str]:
    """Answers that cannot be worked out are still the same, if all that they depend on is."""
    same = not observed.people_differ and old.third_party_policy() == new.third_party_policy()
    same_feeds = not any(differing(old.site.config.feed, new.site.config.feed, "feed", HARMLESS))
    for side in (old, new):
        if not (same and same_feeds and old.listed == new.listed):
            yield from (f"the requesters that {url} describes only on request" for url in side.mdq)
        if not same or observed.changed_terms:
            named = (d for r in side.site.policy.rules for d in (*r.releases, *r.conditions))
            for name in (d.id for d in named if d.is_pairwise and lens.looks_into(d.id)):
                yield f"the values of {name} that patterns match: they differ by requester"


def _own_certificates(old: Side, new: Side, observed: Observed) -> Iterator[str]:
    for terms in (terms for side in (old, new) for terms in side.terms(SELF).values()):
        attribute = terms.definition.id
        if _heeds_assurance(terms) and attribute in observed.changed_for_self:
            yield f"{attribute} in self-queries: it depends on the certificate's assurance"
    heeding = filter(_heeds_assurance, observed.changed_for_lookups)
    for attribute in sorted({terms.definition.id for terms in heeding}):
        yield f"{attribute} in look-ups by certificate: it depends on the certificate's assurance"
    if new.site.config.server.principal_page and (
        observed.visitors_differ
        or _withholding(old.site) != _withholding(new.site)
        or any(map(_heeds_assurance, observed.changed_terms))
    ):
        yield "what the principal's page withholds: the rules or entries that decide it differ"


def _heeds_assurance(terms: Terms) -> bool:
    looked_at = (definition.id for definition, _ in terms.patterns())
    return ASSURANCE in looked_at or any(r.settings.minimum_assurance for r in terms.releasing)


def _withholding(site: Site) -> object:
    """The `self` rules that keep a service's values off the page."""
    return [
        rule.settings.model_copy(update={"id": ""})
        for rule in site.policy.rules
        if rule.settings.self
        and (
            rule.denials
            or rule.settings.minimum_assurance
            or any(d.id == ASSURANCE for d in rule.conditions)
        )
    ]
