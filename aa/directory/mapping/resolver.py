"""From a subject to one principal: its entry, certificates and raw attribute values."""

from collections.abc import Callable, Collection, Iterator, Sequence
from copy import copy
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple, assert_never

from aa.base.files import naming
from aa.base.times import system_clock
from aa.base.watch import watch_lines
from aa.directory import filters
from aa.directory.cache import CachedDirectory
from aa.directory.derived import sources_of
from aa.directory.embedded.directory import NOT_DISABLED, EmbeddedDirectory, LdifReader
from aa.directory.embedded.matching import check_rules
from aa.directory.entries import Backend, Entry, Search, TooManyEntries, tagged_key, text_of
from aa.directory.errors import DirectoryError, NotForRequester, NoUniqueEntry, SeveralEntries
from aa.directory.groups import Groups
from aa.directory.ldap.active_directory import ACCOUNT_STATE
from aa.directory.ldap.directory import LdapDirectory
from aa.directory.ldap.schema import ServerSchema
from aa.directory.mapping.claims import ISSUER_ATTRIBUTE, Asked, Claim, Identifier, Subject
from aa.directory.mapping.comparison import would_also_find
from aa.directory.mapping.indexer import Indexer
from aa.directory.mapping.kinds import (
    ByEntryName,
    ByIdentifier,
    ByStoredId,
    Derive,
    Mapping,
    build_mapping,
)
from aa.directory.mapping.name_index import NameIndex
from aa.directory.mapping.namesakes import Holders
from aa.directory.mapping.outcome import (
    Ambiguous,
    CannotTell,
    Nobody,
    Outcome,
    Person,
    Unusable,
    decide,
)
from aa.directory.mapping.people import People
from aa.directory.mapping.settings import AttributeMapping, MappingSettings
from aa.directory.mapping.sight import Sight
from aa.directory.mapping.witnesses import Witnesses
from aa.directory.recording import RecordingDirectory, Sent
from aa.directory.settings import DirectorySettings, GroupSettings
from aa.pki.alternative_names import sids
from aa.pki.names.dn import DistinguishedName, reverse

_NO_SCHEMA = ServerSchema()


class Principal(NamedTuple):
    subject: DistinguishedName | Identifier
    entry_dn: str
    mapping: str
    # Every certificate that the entry publishes, as DER.
    certificates: list[bytes]
    # Directory values by attribute name, and group names by the key of their settings.
    sources: dict[str, list[bytes]]
    # Whether the mapping would look for the same thing for this other name.
    is_found_by: Callable[[DistinguishedName], bool]

    def read(self, source: str) -> tuple[list[bytes], list[bytes]]:
        """As an entry does."""
        return self.sources[source], self.sources.get(tagged_key(source), [])


class Resolver:
    def __init__(
        self,
        settings: DirectorySettings,
        mappings: Sequence[MappingSettings],
        groups: dict[str, GroupSettings],
        index_folder: Path | None,
        derive: Derive,
        unavailable: str | None = None,
        max_age_hours: float | None = None,
    ) -> None:
        """`unavailable` says why a dry run cannot ask the server."""
        self.settings, self._max_age_hours = settings, max_age_hours
        self.mappings = [build_mapping(m, settings.certificate_attribute, derive) for m in mappings]
        self.identifiers = [m for m in self.mappings if isinstance(m, ByIdentifier)]
        self.witnesses = {
            mapping: Witnesses(mapping.by_owner if isinstance(mapping, ByStoredId) else mapping)
            for mapping in self.identifiers
        }
        self._holders: Holders = [
            (settings.certificate_attribute, "certificate"),
            *((m.attribute, m.syntax) for m in mappings if isinstance(m, AttributeMapping)),
        ]
        self._issuers = {issuer for mapping in self.mappings for issuer in mapping.issuers}
        self.groups = {
            key: Groups(group, settings.active_directory) for key, group in groups.items()
        }
        self._attributes = lru_cache(maxsize=256)(self._list_attributes)
        self.watched = [watched for mapping in self.mappings for watched in mapping.watched]
        self.backend: Callable[[], Backend]
        self.ldap: LdapDirectory | None = None
        self.sight: Sight | None = None
        self.indexer: Indexer | None = None
        self.is_available = unavailable is None
        if unavailable:
            self.backend = partial(_refuse, unavailable)
        elif settings.url:
            bases = list(filter(None, settings.base))
            self.ldap = ldap = LdapDirectory(settings.endpoints(), index_folder, bases)
            cached = (
                CachedDirectory(ldap, settings.cache_seconds) if settings.cache_seconds else ldap
            )
            self.backend = lambda: cached
            self.sight = Sight(ldap, settings.bases)
            keys = [(a, syntax) for m in self.mappings for a, syntax in m.indexes if syntax]
            whose = repr((settings.url, settings.bind_dn, settings.certificate))
            self.indexer = Indexer(keys, ldap, settings.bases, index_folder, whose)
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
        self.indexes = self.indexer.indexes if self.indexer else {}

    def at(self, server: LdapDirectory) -> "Resolver":
        """For `aa check`: one that searches only this server, with no cache. Indexes are shared."""
        single = copy(self)
        single.ldap, single.backend = server, lambda: server
        single.sight = Sight(server, self.settings.bases)
        return single

    def resolve(
        self,
        readings: Sequence[Asked],
        sources: tuple[str, ...],
        now: datetime,
        sent: list[Sent] | None = None,
    ) -> Principal:
        """Find the subject's entry, trying each reading of its name with each mapping.

        The next is tried only if the directory has shown that no entry matches this one.
        A dry run passes a list as `sent`, and each search is appended to it.
        """
        attributes = self._attributes(sources)
        believed_sids = self._believed_sids(readings[0])
        if readings[0].identity:
            attributes += (ISSUER_ATTRIBUTE,)
        if believed_sids:
            attributes += ("objectSid",)
        people = self.people(attributes, now)
        if sent is not None:
            people = people._replace(backend=RecordingDirectory(people.backend, sent))
        for subject in readings:
            for mapping in self._mappings_for(subject):
                match self._outcome(mapping, subject, people):
                    case Nobody():
                        continue
                    case Person(claim):
                        _check_sid(claim.entry, believed_sids, self.settings.active_directory)
                        return self._principal(subject, claim, mapping, sources, people)
                    case Unusable(cause):
                        if isinstance(subject, Identifier):
                            self._check_later_mappings(mapping, subject, people)
                        raise NoUniqueEntry(f"an entry matches by {mapping.label}, but {cause}")
                    case Ambiguous():
                        raise SeveralEntries(f"several entries match, by {mapping.label}")
                    case CannotTell(cause):
                        raise DirectoryError(cause)
                    case unknown:
                        assert_never(unknown)
        raise NoUniqueEntry("no entry matches")

    def _outcome(self, mapping: Mapping, subject: Asked, people: People) -> Outcome:
        wanted = mapping.wanted(subject, people.now)
        if wanted is None:
            return Nobody()
        # Only an unusable namesake needs telling apart. Two usable ones are ambiguous anyway.
        holders: Holders = ()
        if mapping.has_namesakes and (
            people.enabled or people.active_directory or subject.identity
        ):
            holders = self._holders
            more = tuple(attribute for attribute, _ in holders[1:])
            people = people._replace(attributes=people.attributes + more)
        try:
            outcome = decide(people.findings(wanted, subject, holders))
        except TooManyEntries:
            return Ambiguous()
        if isinstance(mapping, ByIdentifier) and isinstance(outcome, Nobody | Unusable):
            cause = self.witnesses[mapping].why_missing(people)
            return CannotTell(cause) if cause else outcome
        return outcome

    def _check_later_mappings(self, after: Mapping, asked: Identifier, people: People) -> None:
        """A leaver's identifier finds nobody else, but must not close an active account either."""
        mappings = self._mappings_for(asked)
        for mapping in mappings[mappings.index(after) + 1 :]:
            match self._outcome(mapping, asked, people):
                case Person() | Ambiguous():
                    raise SeveralEntries(
                        f"an unusable entry matches by {after.label}, "
                        f"and an active one by {mapping.label}"
                    )
                case CannotTell(cause):
                    raise DirectoryError(cause)

    def _mappings_for(self, asked: Asked) -> Sequence[Mapping]:
        if isinstance(asked, Subject):
            return [ByEntryName()] if asked.by_entry else self.mappings
        if mappings := [mapping for mapping in self.identifiers if mapping.takes(asked)]:
            return mappings
        raise NotForRequester(f"this requester may not ask by {asked.format}")

    def people(self, attributes: tuple[str, ...], now: datetime) -> People:
        settings, backend = self.settings, self.backend()
        enabled = filters.at(settings.filter, now) if settings.filter else None
        if isinstance(backend, EmbeddedDirectory):
            backend.check_age(self._max_age_hours, now)
            if backend.has_disabled:
                enabled = filters.both(NOT_DISABLED, enabled)
        if settings.active_directory:
            attributes += ACCOUNT_STATE
        return People(
            backend,
            settings.bases,
            enabled,
            attributes,
            self.indexes,
            self.sight,
            now,
            settings.active_directory,
        )

    def indexed_attributes(self) -> list[str]:
        indexes = (index for mapping in self.mappings for index in mapping.indexes)
        return [source for index in indexes for source in sources_of(*index)]

    def derived_identifiers(self, entry: Entry) -> Iterator[Identifier]:
        """Those that no attribute holds, of an entry that was read with `indexed_attributes`."""
        for mapping in self.identifiers:
            if mapping.definition:
                requesters = mapping.requesters if mapping.is_pairwise else None
                for requester in requesters or [""]:
                    for value in mapping.identifiers_of(entry, requester):
                        yield from (Identifier(kind, value, requester) for kind in mapping.formats)

    def probe(self, server: LdapDirectory | None = None) -> None:
        """Raise DirectoryError unless the directory, or this server of it, shows its bases."""
        server = server or self.ldap
        directory = server or self.backend()
        if isinstance(directory, EmbeddedDirectory):
            directory.check_age(self._max_age_hours, system_clock())
        for base in self.settings.base:
            if base is None:
                if server:
                    server.search(Search(None, filters.ANYTHING, (), 1, subtree=False))
            elif not directory.locate(base):
                raise DirectoryError(
                    f"directory.base does not exist, or the bind may not read it: {base.text}"
                )

    def required_indexes(self) -> list[NameIndex]:
        """Those without which a mapping finds nobody."""
        keys = {key for mapping in self.mappings if mapping.needs_index for key in mapping.indexes}
        return [index for key, index in self.indexes.items() if key in keys]

    def probe_indexes(self) -> None:
        """Raise DirectoryError while one is being built, or a required one cannot be."""
        for index in self.indexes.values():
            if index.status().is_current:
                continue
            if index in self.required_indexes() or not index.has_failed():
                raise DirectoryError(f"the index of {index.label} is not current")

    def check_sid(self, entry: Entry, subject: Asked) -> None:
        _check_sid(entry, self._believed_sids(subject), self.settings.active_directory)

    def _believed_sids(self, subject: Asked) -> list[str]:
        identity = subject.certified_by(self._issuers) if isinstance(subject, Subject) else None
        return sids(identity.end_entity) if identity else []

    def _list_attributes(self, sources: tuple[str, ...]) -> tuple[str, ...]:
        attributes = [self.settings.certificate_attribute]
        for source in sources:
            attributes += self.groups[source].attributes if source in self.groups else [source]
        return tuple(attributes)

    def _principal(
        self,
        subject: Asked,
        claim: Claim,
        mapping: Mapping,
        sources: Collection[str],
        people: People,
    ) -> Principal:
        entry = claim.entry

        def is_found_by(name: DistinguishedName) -> bool:
            found_by = mapping.wanted(subject, people.now)
            assert found_by is not None
            others = (mapping.wanted(Subject(n), people.now) for n in (name, reverse(name)))
            return any(would_also_find(entry, found_by, other) for other in others)

        certificates = [der for _, der in entry.variants(self.settings.certificate_attribute)]
        schema = self.ldap.schema() if self.ldap else _NO_SCHEMA
        values, has_options = {}, entry.has_options
        for source in sources:
            if groups := self.groups.get(source):
                values[source], tagged = groups.of(entry, people.backend, people.now)
            elif has_options:
                values[source], tagged = entry.read(source)
            else:
                values[source], tagged = entry.values(source), []
            # A subtype's values are not released, but a denial that tests the source sees them.
            for subtype in schema.subtypes(source):
                tagged = tagged + [value for held in entry.read(subtype) for value in held]
            if tagged:
                values[tagged_key(source)] = tagged
        return Principal(subject.name, entry.dn, mapping.label, certificates, values, is_found_by)


def _check_sid(entry: Entry, believed: list[str], required: bool) -> None:
    """A name can pass to someone else while the certificate lives; a SID cannot (KB5014754)."""
    if not believed:
        return
    own = {text_of("objectSid", value).upper() for value in entry.values("objectSid")}
    if required and not own:
        raise NoUniqueEntry("the certificate has a SID, and the entry shows no objectSid")
    if own and not own.issuperset(believed):
        raise NoUniqueEntry("the SID in the certificate is not the entry's")


def _refuse(cause: str) -> Backend:
    raise DirectoryError(cause)
