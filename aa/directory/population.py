"""Everyone that a site's mappings could find, for `aa diff`."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

from aa.directory import filters
from aa.directory.claims import ISSUER_ATTRIBUTE, Identifier
from aa.directory.entries import Entry, Search, TooManyEntries, text_of
from aa.directory.errors import DirectoryError
from aa.directory.gridmap import read_gridmap
from aa.directory.mapping_settings import (
    AttributeMapping,
    CertificateMapping,
    ContextMapping,
    EntryMapping,
    FilterMapping,
    GridmapMapping,
    IdentifierMapping,
    MappingSettings,
)
from aa.directory.name_index import MAX_ENTRIES
from aa.directory.resolver import Resolver
from aa.directory.stored_names import StoredName, stored_keys
from aa.pki.names import DistinguishedName

NameReader = Callable[[bytes, filters.Syntax], StoredName | None]


class Person(NamedTuple):
    """One way to ask about someone."""

    name: DistinguishedName | Identifier
    # The name is an entry's own, and stands for those that a mapping accepts but cannot list.
    by_entry: bool = False
    third_parties: bool = True


def takes_unlisted_names(mapping: MappingSettings) -> bool:
    if isinstance(mapping, AttributeMapping):
        return mapping.syntax == "altSecurityIdentities"
    return isinstance(mapping, FilterMapping | ContextMapping)


class Population:
    """Disabled accounts too: the other site may not know that they are."""

    def __init__(
        self, directory: Resolver, mappings: Sequence[MappingSettings], read_name: NameReader
    ) -> None:
        self._directory, self._mappings, self._read_name = directory, mappings, read_name
        self._certificates = directory.settings.certificate_attribute
        self.people: dict[Person, None] = {}
        # By entry, the values that decide which certificates and unlisted names lead to it.
        self.bindings: dict[str, Hashable] = {}

    def read(self) -> None:
        """Raises DirectoryError if the directory does not list them all."""
        binding = [ISSUER_ATTRIBUTE]
        for mapping in self._mappings:
            if isinstance(mapping, GridmapMapping):
                for text in read_gridmap(mapping.file):
                    self.people[Person(DistinguishedName(text, max_bytes=4 * len(text)))] = None
            elif isinstance(mapping, CertificateMapping):
                binding.append(self._certificates)
            elif isinstance(mapping, FilterMapping):
                binding += (leaf.attribute for leaf in filters.leaves(mapping.filter))
            elif isinstance(mapping, AttributeMapping | ContextMapping):
                binding += [mapping.attribute] * takes_unlisted_names(mapping)
        if any(getattr(mapping, "issuers", None) for mapping in self._mappings):
            binding.append("objectSid")
        indexed = [a for mapping in self._directory.mappings for a, _ in mapping.indexes]
        for entry in self._entries(tuple(dict.fromkeys([*indexed, *binding, self._certificates]))):
            for mapping in self._mappings:
                self.people.update(dict.fromkeys(self._people(mapping, entry)))
            held = frozenset((a, *variant) for a in binding for variant in entry.variants(a))
            if held:
                self.bindings[entry.dn] = held

    def _entries(self, attributes: tuple[str, ...]) -> Iterator[Entry]:
        for base in self._directory.settings.bases:
            search = Search(base, filters.ANYTHING, attributes, MAX_ENTRIES)
            try:
                yield from self._directory.backend().search(search)
            except TooManyEntries as error:
                yield from error.first
                raise DirectoryError(f"the list stopped at {len(error.first)} entries") from None

    def _people(self, mapping: MappingSettings, entry: Entry) -> Iterator[Person]:
        match mapping:
            case EntryMapping():
                yield Person(entry.name)
            case CertificateMapping():
                yield from self._certified(entry)
            case IdentifierMapping(attribute=attribute):
                for _, value in entry.variants(attribute):
                    for kind in mapping.formats:
                        yield Person(Identifier(kind, text_of(attribute, value)))
            case AttributeMapping():
                for _, value in entry.variants(mapping.attribute):
                    if stored := self._read_name(value, mapping.syntax):
                        yield Person(stored.subject)
                    elif stored_keys(value, mapping.syntax):
                        yield Person(entry.name, by_entry=True, third_parties=False)
            case ContextMapping() if entry.variants(mapping.attribute):
                yield Person(entry.name, by_entry=True, third_parties=False)
            case FilterMapping():
                used = filters.placeholders(mapping.filter)
                if not used or any(entry.variants(attribute) for attribute, _ in used):
                    yield Person(entry.name, by_entry=True, third_parties=not mapping.issuers)
                    # A registered certificate counts only in a query by its own subject.
                    yield from self._certified(entry)

    def _certified(self, entry: Entry) -> Iterator[Person]:
        for _, value in entry.variants(self._certificates):
            if stored := self._read_name(value, "certificate"):
                yield Person(stored.subject)
