"""Everyone that a site's mappings could find, for `aa diff`."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

from aa.base.times import system_clock
from aa.directory import filters
from aa.directory.entries import Entry, Search, TooManyEntries, text_of
from aa.directory.errors import DirectoryError
from aa.directory.mapping.claims import ISSUER_ATTRIBUTE, Identifier
from aa.directory.mapping.gridmap import read_gridmap
from aa.directory.mapping.listing import MAX_ENTRIES
from aa.directory.mapping.resolver import Resolver
from aa.directory.mapping.settings import (
    AttributeMapping,
    CertificateMapping,
    ContextMapping,
    EntryMapping,
    FilterMapping,
    GridmapMapping,
    IdentifierMapping,
    MappingSettings,
)
from aa.directory.stored_names import StoredName, stored_keys
from aa.pki.names.dn import DistinguishedName
from aa.pki.names.stringprep import fold

NameReader = Callable[[bytes, filters.Syntax], StoredName | None]


class Person(NamedTuple):
    """One way to ask about someone."""

    name: DistinguishedName | Identifier
    # The name is an entry's own, and stands for those that a mapping accepts but cannot list,
    # or for the certificates that tell the entry from its namesakes.
    by_entry: bool = False
    third_parties: bool = True


class _Holder(NamedTuple):
    """An entry that claims a subject's name."""

    dn: str
    # What a self-query holds against the certificate, besides its subject.
    demands: Hashable


def _takes_unlisted_names(mapping: MappingSettings) -> bool:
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
        self.bindings: dict[str, set[Hashable]] = {}
        self._by_certificate = any(isinstance(m, CertificateMapping) for m in mappings)
        # Whether a query can find an entry that no listed name leads to, or depends on more.
        self.names_are_not_all = self._by_certificate or any(map(_takes_unlisted_names, mappings))
        self._holders: dict[DistinguishedName, list[_Holder]] = {}
        # By attribute and account, the names that grid-mapfiles give to it.
        self._accounts: dict[tuple[str, str], list[DistinguishedName]] = {}

    def read(self) -> None:
        """Raises DirectoryError if the directory does not list them all."""
        binding = [ISSUER_ATTRIBUTE]
        for mapping in self._mappings:
            if isinstance(mapping, GridmapMapping):
                self._read_gridmap(mapping)
            elif isinstance(mapping, CertificateMapping):
                binding.append(self._certificates)
            elif isinstance(mapping, FilterMapping):
                binding += (leaf.attribute for leaf in filters.leaves(mapping.filter))
            elif isinstance(mapping, AttributeMapping | ContextMapping) and _takes_unlisted_names(
                mapping
            ):
                binding.append(mapping.attribute)
        people = self._directory.people((), system_clock())
        has_namesakes = any(mapping.has_namesakes for mapping in self._directory.mappings)
        if has_namesakes and (people.enabled or people.active_directory):
            # They tell a disabled entry from its active namesake.
            binding.append(self._certificates)
        if any(getattr(mapping, "issuers", None) for mapping in self._mappings):
            binding.append("objectSid")
        indexed = self._directory.indexed_attributes()
        for entry in self._entries(tuple(dict.fromkeys([*indexed, *binding, self._certificates]))):
            for mapping in self._mappings:
                self.people.update(dict.fromkeys(self._people(mapping, entry)))
                for name, demands in self._claims(mapping, entry):
                    self.people[Person(name)] = None
                    self._holders.setdefault(name, []).append(_Holder(entry.dn, demands))
            self.people.update(
                dict.fromkeys(map(Person, self._directory.derived_identifiers(entry)))
            )
            if held := [(a, *variant) for a in binding for variant in entry.variants(a)]:
                self.bindings[entry.dn] = set(held)
        self._add_namesakes()

    def _read_gridmap(self, mapping: GridmapMapping) -> None:
        for text, accounts in read_gridmap(mapping.file).items():
            name = DistinguishedName(text, max_bytes=4 * len(text))
            self.people[Person(name)] = None
            for account in accounts:
                self._accounts.setdefault((mapping.attribute, fold(account)), []).append(name)

    def _add_namesakes(self) -> None:
        """A name alone finds at most one of its holders, but their certificates may find each."""
        for name, holders in self._holders.items():
            shared = len({h.dn for h in holders}) > 1 and len({h.demands for h in holders}) > 1
            for holder in holders:
                if shared:
                    self.names_are_not_all = True
                    own = Entry(holder.dn, {}).name
                    self.people[Person(own, by_entry=True, third_parties=False)] = None
                # With a certificate mapping, one more claim can admit unpublished certificates.
                if shared or self._by_certificate:
                    self.bindings.setdefault(holder.dn, set()).add((name, holder.demands))

    def _claims(
        self, mapping: MappingSettings, entry: Entry
    ) -> Iterator[tuple[DistinguishedName, Hashable]]:
        """The names that the entry holds, each with what it demands of a certificate."""
        issuers = frozenset(entry.variants(ISSUER_ATTRIBUTE))
        match mapping:
            case EntryMapping():
                yield entry.name, (issuers, None)
            case GridmapMapping(attribute=attribute):
                for _, value in entry.variants(attribute):
                    for name in self._accounts.get(
                        (attribute, fold(text_of(attribute, value))), ()
                    ):
                        yield name, (issuers, None)
            case CertificateMapping():
                for options, value in entry.variants(self._certificates):
                    if stored := self._read_name(value, "certificate"):
                        yield stored.subject, (issuers, (options, value))
            case AttributeMapping():
                for options, value in entry.variants(mapping.attribute):
                    if stored := self._read_name(value, mapping.syntax):
                        # The options pair a name with one of the entry's issuers.
                        paired = options if issuers and options else None
                        yield stored.subject, (issuers, stored.issuer or paired)

    def _entries(self, attributes: tuple[str, ...]) -> Iterator[Entry]:
        for base in self._directory.settings.bases:
            search = Search(base, filters.ANYTHING, attributes, MAX_ENTRIES)
            try:
                yield from self._directory.backend().search(search)
            except TooManyEntries as error:
                yield from error.first
                raise DirectoryError(f"the list stopped at {len(error.first)} entries") from None

    def _people(self, mapping: MappingSettings, entry: Entry) -> Iterator[Person]:
        """The ways to ask about the entry, other than by a name that it claims."""
        match mapping:
            case IdentifierMapping(attribute=str(attribute)):
                for _, value in entry.variants(attribute):
                    for kind in mapping.formats:
                        yield Person(Identifier(kind, text_of(attribute, value)))
            case AttributeMapping():
                for _, value in entry.variants(mapping.attribute):
                    is_name = self._read_name(value, mapping.syntax) is not None
                    if not is_name and stored_keys(value, mapping.syntax):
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
