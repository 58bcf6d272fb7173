"""The ways from a subject to the entries that claim it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from aa.base.watch import Watched, watch_lines
from aa.directory import filters
from aa.directory.embedded import Index
from aa.directory.entries import Entry
from aa.directory.filters import Compare, Filter, HoldsName, Junction
from aa.directory.gridmap import read_gridmap
from aa.directory.settings import (
    AttributeMapping,
    ContextMapping,
    EntryMapping,
    FilterMapping,
    GridmapMapping,
    MappingSettings,
)
from aa.directory.stored_names import read_stored, stored_issuer, stored_key
from aa.pki.mapped_attributes import identifier_in
from aa.pki.names import DistinguishedName, canonical, values_below
from aa.pki.stringprep import tidy
from aa.pki.verdict import Identity
from aa.saml.attribute_names import saml_name

ISSUER_ATTRIBUTE = "voPersonCertificateIssuerDN"


class People(Protocol):
    """The enabled accounts under the directory's base."""

    def matching(self, tree: Filter, also: tuple[str, ...] = ()) -> list[Entry]: ...

    def named(self, name: DistinguishedName) -> list[Entry]: ...


class Subject(NamedTuple):
    name: DistinguishedName
    # The validated chain, if the subject itself is asking.
    identity: Identity | None = None


class Registration(NamedTuple):
    """A stored subject DN's attribute options, and the issuer that is written into it."""

    options: frozenset[str] = frozenset()
    issuer: DistinguishedName | None = None


class Claim(NamedTuple):
    """An entry that says it is the subject."""

    entry: Entry
    registrations: Sequence[Registration] = (Registration(),)

    def allows(self, identity: Identity) -> bool:
        """Whether this certificate's CA can be the entry's. Any CA could name another so."""
        issuer = identity.issuer if identity.issuer_installed else None
        return any(self._allows(registration, issuer) for registration in self.registrations)

    def _allows(self, registration: Registration, issuer: DistinguishedName | None) -> bool:
        if registration.issuer is not None:
            return registration.issuer == issuer
        # voPerson pairs a subject with its issuer by giving both the same scope- option.
        named = self.entry.variants(ISSUER_ATTRIBUTE)
        paired = [pair for pair in named if pair[0] == registration.options] or named
        stored = (read_stored(value, "dn") for options, value in paired if "prior" not in options)
        return not named or any(name and name.subject == issuer for name in stored)


class Mapping(ABC):
    label: str
    indexes: Sequence[Index] = ()
    template: Filter | None = None
    watched: Sequence[Watched[Any, Any]] = ()

    @abstractmethod
    def claims(self, subject: Subject, people: People) -> list[Claim]: ...


def build_mapping(settings: MappingSettings) -> Mapping:
    match settings:
        case AttributeMapping():
            return _ByAttribute(settings)
        case EntryMapping():
            return _ByEntryName()
        case FilterMapping():
            return _ByParts(settings)
        case GridmapMapping():
            return _ByGridmap(settings)
        case ContextMapping():
            return _ByContext(settings)


class _ByAttribute(Mapping):
    def __init__(self, settings: AttributeMapping) -> None:
        self._attribute, self._syntax = settings.attribute, settings.syntax
        self.label = f"attribute {settings.attribute}"
        self.indexes = [(settings.attribute, settings.syntax)]

    def claims(self, subject: Subject, people: People) -> list[Claim]:
        holds = HoldsName(self._attribute, self._syntax, subject.name)
        entries = people.matching(holds, also=(self._attribute,))
        return [claim for entry in entries if (claim := self._claim(entry, subject.name))]

    def _claim(self, entry: Entry, name: DistinguishedName) -> Claim | None:
        wanted = canonical(name)
        # The server's idea of a match is not ours, and voPerson marks former values `prior`.
        registrations = [
            Registration(options, stored_issuer(value, self._syntax))
            for options, value in entry.variants(self._attribute)
            if stored_key(value, self._syntax) == wanted and "prior" not in options
        ]
        return Claim(entry, registrations) if registrations else None


class _ByEntryName(Mapping):
    label = "entry"

    def claims(self, subject: Subject, people: People) -> list[Claim]:
        return [Claim(entry) for entry in people.named(subject.name) if entry.name == subject.name]


class _ByParts(Mapping):
    def __init__(self, settings: FilterMapping) -> None:
        self._template, self._suffix = settings.filter, settings.suffix
        self.template = settings.filter
        self._uses = filters.placeholders(settings.filter)
        self.label = f"filter under {settings.suffix}"
        self.indexes = [(attribute, None) for attribute, _ in self._uses]

    def claims(self, subject: Subject, people: People) -> list[Claim]:
        parts = {}
        for _, kind in self._uses:
            values = values_below(subject.name, self._suffix, kind)
            # With two CNs, picking one would be a guess.
            if len(values) != 1 or isinstance(values[0], bytes):
                return []
            parts[kind] = tidy(values[0])
            if not parts[kind] or not parts[kind].isprintable():
                return []
        return list(map(Claim, people.matching(filters.fill(self._template, parts))))


class _ByGridmap(Mapping):
    def __init__(self, settings: GridmapMapping) -> None:
        self._attribute = settings.attribute
        self._accounts = watch_lines(settings.file, read_gridmap)
        self.watched = [self._accounts]
        self.label = f"gridmap {settings.file.name}"
        self.indexes = [(settings.attribute, None)]

    def claims(self, subject: Subject, people: People) -> list[Claim]:
        accounts = self._accounts.value.get(canonical(subject.name))
        if not accounts:
            return []
        any_account = Junction("|", tuple(Compare(self._attribute, "=", a) for a in accounts))
        return list(map(Claim, people.matching(any_account)))


class _ByContext(Mapping):
    """Needs the certificate itself, so it serves self-queries only."""

    def __init__(self, settings: ContextMapping) -> None:
        self._settings = settings
        self.label = f"context {settings.saml_attribute}"
        self.indexes = [(settings.attribute, None)]

    def claims(self, subject: Subject, people: People) -> list[Claim]:
        identity, settings = subject.identity, self._settings
        if not (identity and identity.issuer_installed and identity.issuer in settings.issuers):
            return []
        name = saml_name(settings.saml_attribute)
        value = identifier_in(identity.end_entity, identity.contexts, name)
        if value is None or not value.isprintable():
            return []
        return list(map(Claim, people.matching(Compare(settings.attribute, "=", value))))
