"""What `aa check` finds that would give UnknownPrincipal to a query by an active account's ID."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from aa.check.findings import FAULT, WARNING, Finding
from aa.directory import filters
from aa.directory.derived import sources_of
from aa.directory.entries import Entry, Search, TooManyEntries, description
from aa.directory.errors import DirectoryError
from aa.directory.mapping.comparison import has_identifier
from aa.directory.mapping.kinds import ByIdentifier, ByStoredId
from aa.directory.mapping.listing import MAX_ENTRIES, READ_SECONDS
from aa.directory.mapping.resolver import Resolver
from aa.policy.attributes import Definition
from aa.saml.elements import WHITE_SPACE
from aa.saml.uris import PERSISTENT, UNSPECIFIED_NAME
from aa.site.derived_identifiers import is_identifying
from aa.site.site import Site
from aa.sources.columns import is_column

_WHERE = "aa.toml: mapping"
_EMAIL = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
# Stands for the requesters that a mapping without `requesters` serves.
_ANYONE = "any requester"


def check_identifiers(site: Site, directory: Resolver, now: datetime) -> Iterator[Finding]:
    released = dict.fromkeys(d for rule in site.policy.rules for d in rule.releases)
    people = directory.people((), now)
    for mapping in directory.identifiers:
        if cause := directory.witnesses[mapping].why_missing(people):
            yield FAULT, f"{_WHERE}: {cause}. Until then, an unknown identifier gets Responder"
        for kind in mapping.formats:
            for definition in released:
                level = _how_sure(definition, kind, mapping, list(released))
                if level is None:
                    continue
                for requester in mapping.requesters or [_ANYONE]:
                    tried = [
                        m
                        for m in directory.identifiers
                        if kind in m.formats and m.serves(requester)
                    ]
                    if problem := _why_not_found(definition, requester, tried, directory, now):
                        remedy = (
                            f'use definition = "{definition.id}" in an identifier mapping'
                            if is_identifying(definition) or definition.is_pairwise
                            else "release it as the directory holds it"
                        )
                        where = f"{_WHERE} ({mapping.label})"
                        yield level, f"{where}: {problem}, and would get UnknownPrincipal; {remedy}"
                        break


def _how_sure(
    definition: Definition, kind: str, mapping: ByIdentifier, released: Sequence[Definition]
) -> str | None:
    """FAULT if a NameID of this format is meant for the definition's value, WARNING if maybe."""
    attribute, derived = mapping.indexes[0][0], mapping.definition
    if (
        kind == definition.name
        or (kind == PERSISTENT and definition.is_name_id)
        or (kind == _EMAIL and definition.id == "mail")
        or (derived is None and description(attribute) == description(definition.id))
    ):
        return FAULT
    # Services that are never given the stored value itself may ask by one that is made from it.
    made_from_it = derived is None and description(attribute) in map(
        description, definition.sources
    )
    if made_from_it and not any(_copies(other, [mapping]) for other in released):
        return FAULT if kind == UNSPECIFIED_NAME else WARNING
    return None


def _copies(definition: Definition, mappings: Sequence[ByIdentifier]) -> bool:
    """Whether each of its values is, by construction, one that these mappings look for."""
    if any(m.definition == definition.id for m in mappings):
        return True
    stored = {description(a) for m in mappings for a, _ in m.indexes if m.definition is None}
    return all(r.copies and description(r.copies) in stored for r in definition.recipes)


def _why_not_found(
    definition: Definition,
    requester: str,
    mappings: Sequence[ByIdentifier],
    directory: Resolver,
    now: datetime,
) -> str | None:
    if _copies(definition, mappings):
        return None
    asking = f"a service that asks by the {definition.id} that it was given"
    outside = (s in directory.groups or is_column(s) for s in definition.sources)
    if not definition.sources or any(outside) or any(isinstance(m, ByStoredId) for m in mappings):
        return f"{asking} may find nobody"
    searched = (s for m in mappings for index in m.indexes for s in sources_of(*index))
    attributes = tuple(dict.fromkeys((*definition.sources, *searched)))
    people = directory.people((), now)
    # Not by the sources, which the bind may be allowed to read but not to search.
    active = people.enabled or filters.ANYTHING
    for base in people.bases:
        listing = Search(base, active, attributes, MAX_ENTRIES, patience=READ_SECONDS)
        try:
            entries, is_whole = people.backend.search(listing), True
        except TooManyEntries as error:
            entries, is_whole = error.first, False
        for entry in entries:
            if not _is_found(entry, definition, requester, mappings, now):
                return f"{asking} does not find {entry.dn!r}"
        if not is_whole:
            return f"the server lists only {len(entries)} entries, so {asking} may find nobody"
    return None


def _is_found(
    entry: Entry,
    definition: Definition,
    requester: str,
    mappings: Sequence[ByIdentifier],
    now: datetime,
) -> bool:
    sources = {source: entry.values(source) for source in definition.sources}
    try:
        return all(
            any(
                has_identifier(entry, m.wanted_by(value.strip(WHITE_SPACE), requester), now)
                for m in mappings
            )
            for value in definition.values(sources, requester)
        )
    except DirectoryError:
        return True  # Such a query gets Responder, which closes no account.
