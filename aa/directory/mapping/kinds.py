"""The kinds of mapping. Each says what to look for, given a subject; none searches or compares."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from aa.base.watch import Watched, watch_lines
from aa.directory import filters
from aa.directory.derived import Derived, Readable, Stored
from aa.directory.embedded.directory import Index
from aa.directory.entries import text_of
from aa.directory.filters import Compare, Filter, Holds, Junction
from aa.directory.mapping.claims import Asked, Identifier, Subject
from aa.directory.mapping.comparison import Equality, Wanted, WantedKeys, WantedName, WantedValues
from aa.directory.mapping.gridmap import read_gridmap
from aa.directory.mapping.settings import (
    FROM_CERTIFICATE,
    AttributeMapping,
    CertificateMapping,
    ContextMapping,
    EntryMapping,
    FilterMapping,
    GridmapMapping,
    IdentifierMapping,
    MappingSettings,
    PairwiseMapping,
)
from aa.directory.stored_names import certificate_keys, published_key
from aa.pki.mapped_attributes import identifier_in
from aa.pki.names.dn import DistinguishedName, canonical, values_below
from aa.pki.names.stringprep import tidy
from aa.pki.names.types import type_name
from aa.saml.attribute_names import saml_name

# The parts of a DN that hold identifiers, not people's or organisations' names.
_IDENTIFIER_PARTS = {type_name(part) for part in ("UID", "E", "mail", "serialNumber")}

# Takes a definition's name, the requesters who may ask by it, and whether it must be pairwise.
Derive = Callable[[str, Sequence[str], bool], Derived | Stored]


class Mapping:
    label: str
    indexes: Sequence[Index] = ()
    # Whether it refuses, rather than guess at spellings, while a server has no current index.
    needs_index = False
    # Whether it looks for less than the whole name, so that it may fit a namesake's entry.
    has_namesakes = False
    template: Filter | None = None
    # The CAs that it believes about UPNs, e-mail addresses, SIDs and key identifiers.
    issuers: Sequence[DistinguishedName] = ()
    watched: Sequence[Watched[Any, Any]] = ()

    def wanted(self, asked: Asked, now: datetime) -> Wanted | None:
        """None if the mapping does not apply to this subject."""
        return self._wanted(asked, now) if isinstance(asked, Subject) else None

    def _wanted(self, subject: Subject, now: datetime) -> Wanted | None:
        return None


def build_mapping(
    settings: MappingSettings,
    certificate_attribute: str,
    derive: Derive,
) -> Mapping:
    match settings:
        case AttributeMapping():
            return _ByAttribute(settings)
        case EntryMapping():
            return ByEntryName()
        case FilterMapping():
            return _ByFilter(settings)
        case GridmapMapping():
            return _ByGridmap(settings)
        case ContextMapping():
            return _ByContext(settings)
        case IdentifierMapping(attribute=str(attribute)):
            return _ByAttributeValue(settings, attribute)
        case IdentifierMapping():
            name, requesters = settings.definition or "", settings.requesters or ()
            return _by_definition(settings, derive(name, requesters, False))
        case PairwiseMapping():
            return _by_definition(settings, derive(settings.attribute, settings.requesters, True))
        case CertificateMapping():
            return _ByCertificate(certificate_attribute)


def _by_definition(
    settings: IdentifierMapping | PairwiseMapping, identifiers: Derived | Stored
) -> Mapping:
    if isinstance(identifiers, Stored):
        return ByStoredId(settings, identifiers)
    return ByDefinition(settings, identifiers)


def _any_identifier(attribute: str, values: Sequence[str]) -> WantedValues:
    tests = tuple(Compare(attribute, "=", value) for value in values)
    tree = tests[0] if len(tests) == 1 else Junction("|", tests)
    return WantedValues(tree, dict.fromkeys(tests, Equality.IDENTIFIER))


class _ByAttribute(Mapping):
    def __init__(self, settings: AttributeMapping) -> None:
        self._attribute, self._syntax = settings.attribute, settings.syntax
        self.issuers, self.needs_index = settings.issuers, bool(settings.issuers)
        # With issuers, an e-mail address finds an entry too.
        self.has_namesakes = bool(settings.issuers)
        self.label = f"attribute {settings.attribute}"
        self.indexes = [(settings.attribute, settings.syntax)]

    def _wanted(self, subject: Subject, now: datetime) -> Wanted:
        keys, needs_index = [canonical(subject.name)], self.needs_index
        if (identity := subject.identity) and self._syntax == "altSecurityIdentities":
            needs_index |= identity.end_entity.subject is None
            believed = subject.certified_by(self.issuers) is not None
            keys += certificate_keys(
                identity.end_entity, installed=identity.issuer_installed, believed=believed
            )
        holds = Holds(self._attribute, self._syntax, tuple(keys))
        return WantedKeys(holds, guess=None if needs_index else subject.name)


class _ByCertificate(Mapping):
    label = "certificate"
    needs_index = True

    def __init__(self, attribute: str) -> None:
        self._attribute = attribute
        self.indexes = [(attribute, "certificate")]

    def _wanted(self, subject: Subject, now: datetime) -> Wanted:
        holder = subject.identity
        key = published_key(holder.end_entity.der) if holder else canonical(subject.name)
        return WantedKeys(Holds(self._attribute, "certificate", (key,)), guess=None)


class ByEntryName(Mapping):
    label = "entry"

    def _wanted(self, subject: Subject, now: datetime) -> Wanted:
        return WantedName(subject.name)


class _ByFilter(Mapping):
    has_namesakes = True

    def __init__(self, settings: FilterMapping) -> None:
        self._settings, self.template, self.issuers = settings, settings.filter, settings.issuers
        uses = filters.placeholders(settings.filter)
        self._placeholders = list(dict.fromkeys(name for _, name in uses))
        names = ", ".join(self._placeholders)
        self.label = f"filter under {settings.suffix}" if settings.suffix else f"filter by {names}"
        self.indexes = [(attribute, None) for attribute, _ in uses]
        self._compared = {
            leaf: self._equality(leaf) for leaf in filters.equality_templates(settings.filter)
        }

    def _wanted(self, subject: Subject, now: datetime) -> Wanted | None:
        values = self._values(subject)
        if values is None:
            return None
        compared = {
            filled: equality
            for leaf, equality in self._compared.items()
            for filled in filters.leaves(filters.fill(filters.at(leaf, now), values))
            if isinstance(filled, Compare)
        }
        return WantedValues(filters.fill(filters.at(self._settings.filter, now), values), compared)

    def _values(self, subject: Subject) -> dict[str, list[str]] | None:
        """Each placeholder's values, or None if the subject is not one for this mapping."""
        settings = self._settings
        if settings.issuers and not subject.certified_by(settings.issuers):
            return None
        if settings.suffix and not subject.name.ends_with(settings.suffix):
            return None
        extracted: dict[str, str] = {}
        for kind, regex in settings.extract.items():
            part = self._part(subject, kind)
            groups = regex.named_groups(part) if part else None
            if groups is None:
                return None
            extracted |= groups
        values = {}
        for name in self._placeholders:
            if subject.identity and (read := FROM_CERTIFICATE.get(name.upper())):
                found = list(read(subject.identity.end_entity))
            else:
                found = [extracted[name] if name in extracted else self._part(subject, name)]
            if not found or not all(value and value.isprintable() for value in found):
                return None
            values[name] = found
        return values

    def _part(self, subject: Subject, kind: str) -> str:
        """Empty unless there is just one: with two CNs, picking one would be a guess."""
        suffix = self._settings.suffix
        values = values_below(subject.name, suffix, kind) if suffix else []
        return tidy(values[0]) if len(values) == 1 and isinstance(values[0], str) else ""

    def _equality(self, leaf: Compare) -> Equality:
        extract = self._settings.extract
        part_of = {name: part for part, regex in extract.items() for name in regex.names}
        for _, name in filters.placeholders(leaf):
            part = type_name(part_of.get(name, name))
            if name.upper() in FROM_CERTIFICATE or part in _IDENTIFIER_PARTS:
                return Equality.IDENTIFIER
        return Equality.NAME


class _ByGridmap(Mapping):
    has_namesakes = True

    def __init__(self, settings: GridmapMapping) -> None:
        self._attribute = settings.attribute
        self._accounts = watch_lines(settings.file, read_gridmap)
        self.watched = [self._accounts]
        self.label = f"gridmap {settings.file.name}"
        self.indexes = [(settings.attribute, None)]

    def _wanted(self, subject: Subject, now: datetime) -> Wanted | None:
        accounts = self._accounts.value.get(canonical(subject.name))
        return _any_identifier(self._attribute, accounts) if accounts else None


class _ByContext(Mapping):
    """Needs the certificate itself, so it serves self-queries only."""

    has_namesakes = True

    def __init__(self, settings: ContextMapping) -> None:
        self._settings = settings
        self.label = f"context {settings.saml_attribute}"
        self.indexes = [(settings.attribute, None)]

    def _wanted(self, subject: Subject, now: datetime) -> Wanted | None:
        settings = self._settings
        if (identity := subject.certified_by(settings.issuers)) is None:
            return None
        name = saml_name(settings.saml_attribute)
        value = identifier_in(identity.end_entity, identity.contexts, name)
        if value is None or not value.isprintable():
            return None
        return _any_identifier(settings.attribute, [value])


class ByIdentifier(Mapping):
    """A mapping for NameIDs that are no DNs."""

    # The attribute whose released values it finds, unless it looks for values as they are stored.
    definition: str | None = None
    # Whether each requester has identifiers of its own.
    is_pairwise = False

    def __init__(self, settings: IdentifierMapping | PairwiseMapping, name: str) -> None:
        self.formats, self.requesters = settings.formats, settings.requesters
        self.label = f"{settings.type} {name}"

    def serves(self, requester: str) -> bool:
        return self.requesters is None or requester in self.requesters

    def takes(self, asked: Identifier) -> bool:
        return asked.format in self.formats and self.serves(asked.requester)

    def wanted(self, asked: Asked, now: datetime) -> Wanted | None:
        if isinstance(asked, Identifier) and self.takes(asked):
            return self.wanted_by(asked.value, asked.requester)
        return None

    def wanted_by(self, identifier: str, requester: str) -> Wanted:
        raise NotImplementedError

    def identifiers_of(self, entry: Readable, requester: str) -> list[str]:
        """What the requester would ask by. The entry must have been read with the `indexes`."""
        raise NotImplementedError


class _ByAttributeValue(ByIdentifier):
    def __init__(self, settings: IdentifierMapping | PairwiseMapping, attribute: str) -> None:
        super().__init__(settings, attribute)
        self._attribute = attribute
        self.indexes = [(attribute, None)]

    def wanted_by(self, identifier: str, requester: str) -> Wanted:
        return _any_identifier(self._attribute, [identifier])

    def identifiers_of(self, entry: Readable, requester: str) -> list[str]:
        plain, tagged = entry.read(self._attribute)
        return [text_of(self._attribute, value) for value in (*plain, *tagged)]


class ByDefinition(ByIdentifier):
    """A definition cannot be run backwards, so the index holds each entry's identifiers."""

    needs_index = True

    def __init__(self, settings: IdentifierMapping | PairwiseMapping, derived: Derived) -> None:
        super().__init__(settings, derived.name)
        self.derived, self.definition, self.is_pairwise = derived, derived.name, derived.is_pairwise
        self.indexes = [(derived.sources[0], derived)]

    def wanted_by(self, identifier: str, requester: str) -> Wanted:
        derived = self.derived
        holds = Holds(derived.sources[0], derived, (derived.key(requester, identifier),))
        return WantedKeys(holds, guess=None, requester=requester)

    def identifiers_of(self, entry: Readable, requester: str) -> list[str]:
        return self.derived.issued(entry, requester)


class ByStoredId(ByIdentifier):
    """The database says whose ID it is, and the directory is then searched for that person."""

    is_pairwise = True

    def __init__(self, settings: IdentifierMapping | PairwiseMapping, stored: Stored) -> None:
        super().__init__(settings, stored.name)
        self._stored, self.definition = stored, stored.name
        self.by_owner = _ByAttributeValue(settings, stored.attribute)
        self.indexes = self.by_owner.indexes

    def wanted(self, asked: Asked, now: datetime) -> Wanted | None:
        if isinstance(asked, Identifier) and self.takes(asked):
            owner = self._stored.owner_of(asked.requester, asked.value)
            return None if owner is None else self.by_owner.wanted_by(owner, asked.requester)
        return None

    def identifiers_of(self, entry: Readable, requester: str) -> list[str]:
        return self._stored.issued(entry, requester)
