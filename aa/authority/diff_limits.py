"""Differences between two sites whose effect `aa diff` cannot work out."""

from collections.abc import Collection, Iterator

from aa.authority.diff_sides import SELF, Side
from aa.base.text import excerpt
from aa.policy.likeness import Lens
from aa.policy.release import ASSURANCE
from aa.site.config import RequesterSettings
from aa.site.site import Site


def not_comparable(
    old: Side, new: Side, lens: Lens, changed_for_self: Collection[str]
) -> Iterator[str]:
    """`changed_for_self` are the attributes on which self-queries have other terms."""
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
    mappings = [[m.settings_text for m in site.directory.mappings] for site in (before, after)]
    unlisted = any(
        m.has_unlisted_names for site in (before, after) for m in site.directory.mappings
    )
    if unlisted and (
        mappings[0] != mappings[1] or before.config.directory.bases != after.config.directory.bases
    ):
        yield "names that cannot be listed: the mappings that take them differ"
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


def _certificates(site: Site) -> object:
    trust, config = site.trust, site.config
    crls = {name: {crl.signature.digest for crl in crls} for name, crls in trust.crls.items()}
    settings = (config.trust.model_dump(exclude={"folder"}), config.ca_settings, config.assurance)
    return set(trust.graph.installed), crls, trust.namespaces, settings


def _credentials(side: Side, entity_id: str) -> object:
    requester = side.requesters[entity_id]
    return requester and set(requester.signing_keys), _accepts(
        side.site.config.settings_for(entity_id)
    )


def _accepts(settings: RequesterSettings) -> object:
    requires = (settings.require_signed_query, settings.require_encrypted_name_id)
    return settings.subject, settings.allow_server_certificate, settings.allow_sha1, requires
