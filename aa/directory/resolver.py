"""From a subject to one principal: its entry, certificates and raw attribute values."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from aa.directory import filters
from aa.directory.cache import CachedDirectory
from aa.directory.embedded import LdifReader
from aa.directory.entries import Backend, Entry, Search, TooManyEntries
from aa.directory.groups import Groups
from aa.directory.ldap import LdapDirectory
from aa.directory.mapping import ISSUER_ATTRIBUTE, Claim, Mapping, Subject, build_mapping
from aa.directory.settings import DirectorySettings, GroupSettings, MappingSettings
from aa.directory.stored_names import read_stored
from aa.pki.names import DistinguishedName
from aa.saml.status import Unavailable, UnknownPrincipal
from aa.watch import watch_lines

# More than one, because a server may offer entries that our own comparison then rejects.
_CANDIDATES = 16


class Principal(NamedTuple):
    subject: DistinguishedName
    entry_dn: str
    mapping: str
    # Every certificate that the entry publishes, as DER.
    certificates: list[bytes]
    # Directory values by attribute name, and group names by the key of their settings.
    sources: dict[str, list[bytes]]


class Resolver:
    def __init__(
        self,
        settings: DirectorySettings,
        mappings: Sequence[MappingSettings],
        groups: dict[str, GroupSettings],
    ) -> None:
        self._settings = settings
        self._mappings = [build_mapping(mapping) for mapping in mappings]
        self._groups = {key: Groups(group) for key, group in groups.items()}
        self._attributes = lru_cache(maxsize=256)(self._list_attributes)
        self.watched = [watched for mapping in self._mappings for watched in mapping.watched]
        self._backend: Callable[[], Backend]
        if settings.url:
            self._ldap = ldap = LdapDirectory(settings.endpoints())
            cached = (
                CachedDirectory(ldap, settings.cache_seconds) if settings.cache_seconds else ldap
            )
            self._backend = lambda: cached
        else:
            indexes = [index for mapping in self._mappings for index in mapping.indexes]
            indexes += [index for group in self._groups.values() for index in group.indexes]
            ldif = watch_lines(settings.ldif, LdifReader(indexes).read)
            self._backend = lambda: ldif.value
            self.watched.append(ldif)

    def resolve(self, readings: Sequence[Subject], sources: tuple[str, ...]) -> Principal:
        """The first reading and mapping that any entry answers to decides."""
        attributes = self._attributes(sources)
        if readings[0].identity:
            attributes += (ISSUER_ATTRIBUTE,)
        people = _People(self._backend(), self._settings, attributes)
        for subject in readings:
            for mapping in self._mappings:
                if claim := _only_claim(mapping, subject, people):
                    return self._principal(subject, claim, mapping.label, sources)
        raise UnknownPrincipal("no entry matches")

    def probe(self) -> None:
        """Raise Unavailable unless the directory answers and shows its base."""
        if self._settings.url:
            search = Search(self._settings.base, filters.ANYTHING, (), 1, subtree=False)
            if not self._ldap.search(search):
                raise Unavailable("directory.base does not exist, or the bind may not read it")

    def unused_attributes(self) -> Iterator[str]:
        """The attributes that a mapping searches, but that no entry has in the right syntax."""
        for attribute, syntax in dict.fromkeys(i for m in self._mappings for i in m.indexes):
            entries = self._some_with(attribute, self._settings.base, self._settings.filter)
            values = (value for entry in entries for _, value in entry.variants(attribute))
            if not any(syntax is None or read_stored(value, syntax) for value in values):
                yield attribute

    def delivers(self, source: str) -> bool:
        """Whether any entry gives a value of this attribute, or any group could be found."""
        base, attribute = self._settings.base, source
        if groups := self._groups.get(source):
            base, attribute = groups.evidence(base)
        return any(entry.values(attribute) for entry in self._some_with(attribute, base))

    def _some_with(
        self, attribute: str, base: DistinguishedName | None, enabled: filters.Filter | None = None
    ) -> list[Entry]:
        present = filters.both(filters.Pattern(attribute, ("", "")), enabled)
        try:
            return self._backend().search(Search(base, present, (attribute,), _CANDIDATES))
        except TooManyEntries as error:
            return error.first

    def _list_attributes(self, sources: tuple[str, ...]) -> tuple[str, ...]:
        attributes = [self._settings.certificate_attribute]
        for source in sources:
            attributes += self._groups[source].sources if source in self._groups else [source]
        return tuple(attributes)

    def _principal(
        self, subject: Subject, claim: Claim, label: str, sources: Collection[str]
    ) -> Principal:
        entry = claim.entry
        certificates = [der for _, der in entry.variants(self._settings.certificate_attribute)]
        values = {
            source: self._groups[source].of(entry, self._backend())
            if source in self._groups
            else entry.values(source)
            for source in sources
        }
        return Principal(subject.name, entry.dn, label, certificates, values)


class _People(NamedTuple):
    backend: Backend
    settings: DirectorySettings
    attributes: tuple[str, ...]

    def matching(self, tree: filters.Filter, also: tuple[str, ...] = ()) -> list[Entry]:
        enabled = filters.both(tree, self.settings.filter)
        attributes = self.attributes + also
        return self.backend.search(Search(self.settings.base, enabled, attributes, _CANDIDATES))

    def named(self, name: DistinguishedName) -> list[Entry]:
        if self.settings.base and not name.ends_with(self.settings.base):
            return []
        enabled = self.settings.filter or filters.ANYTHING
        return self.backend.search(Search(name, enabled, self.attributes, 1, subtree=False))


def _only_claim(mapping: Mapping, subject: Subject, people: _People) -> Claim | None:
    try:
        claims = mapping.claims(subject, people)
    except TooManyEntries:
        raise UnknownPrincipal(f"several entries match, by {mapping.label}") from None
    if claims and subject.identity:
        claims = [claim for claim in claims if claim.allows(subject.identity)]
        if not claims:
            raise UnknownPrincipal("the entry names an issuer that is another, or is not installed")
    if len(claims) > 1:
        raise UnknownPrincipal(f"several entries match, by {mapping.label}")
    return claims[0] if claims else None
