"""From a subject to one principal: its entry, certificates and raw attribute values."""

from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from aa.base.files import naming
from aa.base.watch import watch_lines
from aa.directory import filters
from aa.directory.cache import CachedDirectory
from aa.directory.embedded import LdifReader, check_rules
from aa.directory.entries import Backend, Base, Entry, Search, TooManyEntries, tagged_key
from aa.directory.errors import DirectoryError, NoUniqueEntry
from aa.directory.groups import Groups
from aa.directory.ldap import LdapDirectory
from aa.directory.mapping import ISSUER_ATTRIBUTE, Claim, Mapping, Subject, build_mapping
from aa.directory.settings import DirectorySettings, GroupSettings, MappingSettings
from aa.directory.stored_names import server_form
from aa.pki.names import DistinguishedName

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
        self.settings = settings
        self.mappings = [build_mapping(mapping) for mapping in mappings]
        self.groups = {key: Groups(group) for key, group in groups.items()}
        self._attributes = lru_cache(maxsize=256)(self._list_attributes)
        self.watched = [watched for mapping in self.mappings for watched in mapping.watched]
        self.backend: Callable[[], Backend]
        self.ldap: LdapDirectory | None = None
        if settings.url:
            self.ldap = ldap = LdapDirectory(settings.endpoints())
            cached = (
                CachedDirectory(ldap, settings.cache_seconds) if settings.cache_seconds else ldap
            )
            self.backend = lambda: cached
        else:
            with naming("aa.toml"):
                for template in (
                    *(m.template for m in self.mappings),
                    *(g.filter for g in groups.values()),
                ):
                    check_rules(template)
            indexes = [index for mapping in self.mappings for index in mapping.indexes]
            indexes += [index for group in self.groups.values() for index in group.indexes]
            ldif = watch_lines(settings.ldif, LdifReader(indexes).read)
            self.backend = lambda: ldif.value
            self.watched.append(ldif)

    def resolve(self, readings: Sequence[Subject], sources: tuple[str, ...]) -> Principal:
        """The first reading and mapping that any entry answers to decides."""
        attributes = self._attributes(sources)
        if readings[0].identity:
            attributes += (ISSUER_ATTRIBUTE,)
        people = _People(self.backend(), self.settings, attributes)
        for subject in readings:
            for mapping in self.mappings:
                if claim := _only_claim(mapping, subject, people):
                    return self._principal(subject, claim, mapping.label, sources)
        raise NoUniqueEntry("no entry matches")

    def probe(self) -> None:
        """Raise DirectoryError unless the directory answers and shows its base."""
        base = self.settings.base
        if base and not (self.ldap or self.backend()).locate(base):
            raise DirectoryError("directory.base does not exist, or the bind may not read it")

    def _list_attributes(self, sources: tuple[str, ...]) -> tuple[str, ...]:
        attributes = [self.settings.certificate_attribute]
        for source in sources:
            attributes += self.groups[source].sources if source in self.groups else [source]
        return tuple(attributes)

    def _principal(
        self, subject: Subject, claim: Claim, label: str, sources: Collection[str]
    ) -> Principal:
        entry = claim.entry
        certificates = [der for _, der in entry.variants(self.settings.certificate_attribute)]
        values = {}
        for source in sources:
            groups = self.groups.get(source)
            values[source], tagged = (
                groups.of(entry, self.backend()) if groups else entry.read(source)
            )
            if tagged:
                values[tagged_key(source)] = tagged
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
        if self.settings.base and not name.ends_with(self.settings.base.name):
            return []
        enabled = self.settings.filter or filters.ANYTHING
        base = Base(name, server_form(name))
        return self.backend.search(Search(base, enabled, self.attributes, 1, subtree=False))


def _only_claim(mapping: Mapping, subject: Subject, people: _People) -> Claim | None:
    try:
        claims = mapping.claims(subject, people)
    except TooManyEntries:
        raise NoUniqueEntry(f"several entries match, by {mapping.label}") from None
    if claims and subject.identity:
        claims = [claim for claim in claims if claim.allows(subject.identity)]
        if not claims:
            raise NoUniqueEntry("the entry names an issuer that is another, or is not installed")
    if len(claims) > 1:
        raise NoUniqueEntry(f"several entries match, by {mapping.label}")
    return claims[0] if claims else None
