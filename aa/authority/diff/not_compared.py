"""Differences between two sites whose effect `aa diff` cannot work out."""

from collections.abc import Collection, Iterator

from aa.authority.diff.sides import SELF, Side
from aa.base.text import excerpt
from aa.directory.population import takes_unlisted_names
from aa.policy.likeness import Lens
from aa.policy.release import ASSURANCE
from aa.saml.uris import UNSPECIFIED_NAME
from aa.site.config import RequesterSettings
from aa.site.site import Site


def not_comparable(
    old: Side, new: Side, lens: Lens, changed_for_self: Collection[str]
) -> Iterator[str]:
    """`changed_for_self` are the attributes for which self-queries have other terms or values."""
    before, after = old.site, new.site
    for site in (before, after):
        for feed in site.config.feed:
            if feed.mdq:
                yield f"the requesters that {feed.url} describes only on request"
        for definition in dict.fromkeys(
            d for r in site.policy.rules for d in (*r.releases, *r.conditions)
        ):
            if definition.is_pairwise and lens.looks_into(definition.id):
                yield f"the values of {definition.id} that patterns match: they differ by requester"
    unlisted = any(takes_unlisted_names(m) for site in (before, after) for m in site.config.mapping)
    if unlisted and _mappings(before) != _mappings(after):
        yield "names that cannot be listed: the mappings that take them differ"
    had, has = old.population.bindings, new.population.bindings
    if rebound := sorted(dn for dn in had.keys() | has.keys() if had.get(dn) != has.get(dn)):
        which = f"{len(rebound)} entries, such as {excerpt(rebound[0])}"
        yield f"which certificates or unlisted names lead to {which}: their values differ"
    if before.config.takes_as_dn(UNSPECIFIED_NAME) != after.config.takes_as_dn(UNSPECIFIED_NAME):
        yield "NameIDs of unspecified format: only one site reads them as DNs"
    if before.config.entity_id != after.config.entity_id:
        yield "who accepts the answers, and the qualifier of identifiers: entity_id differs"
    if before.config.limits != after.config.limits:
        yield "queries that are near a limit: the settings under [limits] differ"
    if before.config.try_reversed_names != after.config.try_reversed_names:
        yield "names that are sent root first: try_reversed_names differs"
    if _certificates(before) != _certificates(after):
        yield "which certificates count, and for what: the CAs, CRLs or their settings differ"
    terms = [terms for side in (old, new) for terms in side.terms(SELF).values()]
    for item in terms:
        attribute, looked_at = item.definition.id, (d.id for d, _ in item.patterns())
        by_assurance = ASSURANCE in looked_at or any(
            r.settings.minimum_assurance for r in item.releasing
        )
        if by_assurance and attribute in changed_for_self:
            yield f"{attribute} in self-queries: it depends on the certificate's assurance"
    others = [
        entity_id
        for entity_id in sorted((old.requesters.keys() & new.requesters.keys()) - {SELF})
        if _credentials(old, entity_id) != _credentials(new, entity_id)
    ]
    if others:
        who = f"{len(others)} requester(s), such as {excerpt(others[0])}"
        yield f"who can ask as {who}: their keys or settings differ"
    if _accepts(before.config.self_query) != _accepts(after.config.self_query):
        yield "who can make a self-query: the settings under [self_query] differ"


def _mappings(site: Site) -> object:
    """The names in a grid-mapfile are listed, so its path does not matter."""
    mappings = [[item for item in m if item[0] != "file"] for m in site.config.mapping]
    return mappings, site.config.directory.bases


def _certificates(site: Site) -> object:
    trust, config = site.trust, site.config
    crls = {name: {crl.signature.digest for crl in crls} for name, crls in trust.crls.items()}
    settings = (config.trust.model_dump(exclude={"folder"}), config.ca_settings, config.assurance)
    return set(trust.graph.installed), crls, trust.restrictions.namespaces, settings


def _credentials(side: Side, entity_id: str) -> object:
    requester, settings = side.requesters[entity_id], side.site.config.settings_for(entity_id)
    keys = requester and (
        set(requester.signing_keys),
        settings.encrypt_assertion and set(requester.encryption_keys),
    )
    return keys, _accepts(settings), side.site.shared_key(settings)


def _accepts(settings: RequesterSettings) -> object:
    requires = (settings.require_signed_query, settings.require_encrypted_name_id)
    allows = (settings.allow_server_certificate, settings.allow_sha1)
    return settings.subject, allows, requires, settings.encrypt_assertion
