"""All the names that the directory has for a person, for searching the audit log."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from aa.directory.entries import Entry, text_of
from aa.directory.errors import DirectoryError
from aa.directory.mapping.claims import Asked, Identifier, Subject
from aa.directory.mapping.gridmap import read_gridmap
from aa.directory.mapping.kinds import ByEntryName, Mapping
from aa.directory.mapping.resolver import Resolver
from aa.directory.mapping.settings import (
    AttributeMapping,
    GridmapMapping,
    IdentifierMapping,
    MappingSettings,
)
from aa.directory.stored_names import read_stored
from aa.pki.auth_context import read_extension
from aa.pki.certificate import Certificate
from aa.pki.names.dn import DistinguishedName
from aa.pki.paths.verdict import Identity

# A DN, or another identifier.
Name = DistinguishedName | str


class Aliases(NamedTuple):
    entries: list[DistinguishedName]
    names: list[Name]


def aliases(
    asked: Sequence[Name],
    certificate: Certificate | None,
    directory: Resolver,
    mappings: Sequence[MappingSettings],
    now: datetime,
) -> Aliases:
    """Disabled accounts and former values count too, since the log is about the past.

    Raises DirectoryError if it finds nobody, and the directory may have somebody.
    """
    certificates = directory.settings.certificate_attribute
    people = directory.people((certificates, *directory.indexed_attributes()), now)
    everyone = people._replace(enabled=None, active_directory=False)
    entries: list[Entry] = []
    doubt = None
    holders = [_holder_of(certificate)] if certificate else []
    ways: list[tuple[Mapping, Asked]] = [(m, each) for each in holders for m in directory.mappings]
    ways += (way for name in asked for way in _ways_to_ask(name, directory))
    # As in a query, the first mapping that finds anybody decides.
    for mapping, subject in ways:
        if not entries and (wanted := mapping.wanted(subject, now)):
            findings = everyone.findings(wanted, subject)
            entries = [claim.entry for claim in findings.claims]
            doubt = doubt or findings.incomplete or findings.no_evidence
    if doubt and not entries:
        raise DirectoryError(doubt)
    names = [name for entry in entries for name in _names_in(entry, mappings, certificates)]
    names += (issued.value for entry in entries for issued in directory.derived_identifiers(entry))
    return Aliases([entry.name for entry in entries], names)


def _holder_of(certificate: Certificate) -> Subject:
    """Taken at its word, since a revoked or expired card has a past too. Never for a release."""
    identity = Identity(
        proved=certificate,
        end_entity=certificate,
        names=(certificate.name,),
        issuer=certificate.issuer,
        issuer_installed=True,
        cas=(certificate.issuer,),
        policies=(),
        contexts=tuple(read_extension(certificate).contexts),
        not_before=certificate.not_before,
        not_after=certificate.not_after,
    )
    return Subject(certificate.name, identity)


def _ways_to_ask(name: Name, directory: Resolver) -> Iterator[tuple[Mapping, Asked]]:
    if isinstance(name, DistinguishedName):
        yield from ((mapping, Subject(name)) for mapping in (*directory.mappings, ByEntryName()))
        return
    for mapping in directory.identifiers:
        for requester in mapping.requesters or [""]:
            yield mapping, Identifier(mapping.formats[0], name, requester)


def _names_in(
    entry: Entry, mappings: Sequence[MappingSettings], certificates: str
) -> Iterator[Name]:
    stored = [read_stored(value, "certificate") for _, value in entry.variants(certificates)]
    for mapping in mappings:
        if not isinstance(mapping, AttributeMapping | IdentifierMapping | GridmapMapping):
            continue
        if mapping.attribute is None:
            continue
        values = [value for _, value in entry.variants(mapping.attribute)]
        texts = [text_of(mapping.attribute, value) for value in values]
        if isinstance(mapping, AttributeMapping):
            stored += (read_stored(value, mapping.syntax) for value in values)
        elif isinstance(mapping, IdentifierMapping):
            yield from texts
        else:
            own = set(map(str.lower, texts))
            for subject, accounts in read_gridmap(mapping.file).items():
                if not own.isdisjoint(map(str.lower, accounts)):
                    yield DistinguishedName(subject, max_bytes=4 * len(subject))
    yield from (name.subject for name in stored if name)
