"""The ways from a subject to the entries that claim it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from aa.base.errors import InputError
from aa.base.watch import Watched, watch_lines
from aa.directory import filters
from aa.directory.claims import Asked, Claim, Identifier, Registration, Subject
from aa.directory.embedded import Index
from aa.directory.entries import Entry, text_of
from aa.directory.filters import Compare, Filter, Holds, Junction
from aa.directory.gridmap import read_gridmap
from aa.directory.mapping_settings import (
    FROM_CERTIFICATE,
    AttributeMapping,
    CertificateMapping,
    ContextMapping,
    EntryMapping,
    FilterMapping,
    GridmapMapping,
    IdentifierMapping,
    MappingSettings,
)
from aa.directory.people import People
from aa.directory.stored_names import certificate_keys, published_key, read_stored, stored_keys
from aa.pki.certificate import parse_certificate
from aa.pki.mapped_attributes import identifier_in
from aa.pki.names import DistinguishedName, canonical, values_below
from aa.pki.stringprep import tidy
from aa.saml.attribute_names import saml_name


class Mapping:
    label: str
    indexes: Sequence[Index] = ()
    # Whether it refuses, rather than guess at spellings, while a server has no current index.
    needs_index = False
    template: Filter | None = None
    # The CAs that it believes about UPNs, e-mail addresses, SIDs and key identifiers.
    issuers: Sequence[DistinguishedName] = ()
    watched: Sequence[Watched[Any, Any]] = ()

    def claims(self, asked: Asked, people: People) -> list[Claim]:
        return self._claims(asked, people) if isinstance(asked, Subject) else []

    def _claims(self, subject: Subject, people: People) -> list[Claim]:
        return []


def build_mapping(settings: MappingSettings, certificate_attribute: str) -> Mapping:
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
        case IdentifierMapping():
            return ByIdentifier(settings)
        case CertificateMapping():
            return _ByCertificate(certificate_attribute)


class _ByAttribute(Mapping):
    def __init__(self, settings: AttributeMapping) -> None:
        self._attribute, self._syntax = settings.attribute, settings.syntax
        self.issuers, self.needs_index = settings.issuers, bool(settings.issuers)
        self.label = f"attribute {settings.attribute}"
        self.indexes = [(settings.attribute, settings.syntax)]

    def _claims(self, subject: Subject, people: People) -> list[Claim]:
        keys, needs_index = [canonical(subject.name)], self.needs_index
        if (identity := subject.identity) and self._syntax == "altSecurityIdentities":
            needs_index |= identity.end_entity.subject is None
            believed = subject.certified_by(self.issuers) is not None
            keys += certificate_keys(
                identity.end_entity, installed=identity.issuer_installed, believed=believed
            )
        holds = Holds(self._attribute, self._syntax, tuple(keys))
        entries = people.holding(holds, None if needs_index else subject.name)
        return [claim for entry in entries if (claim := self._claim(entry, keys))]

    def _claim(self, entry: Entry, keys: list[str]) -> Claim | None:
        # The server's idea of a match is not ours, and voPerson marks former values `prior`.
        registrations = [
            Registration(options, self._issuer(value))
            for options, value in entry.variants(self._attribute)
            if "prior" not in options
            and any(key in keys for key in stored_keys(value, self._syntax))
        ]
        return Claim(entry, registrations) if registrations else None

    def _issuer(self, value: bytes) -> DistinguishedName | None:
        stored = (
            read_stored(value, self._syntax) if self._syntax == "altSecurityIdentities" else None
        )
        return stored.issuer if stored else None


class _ByCertificate(Mapping):
    label = "certificate"
    needs_index = True

    def __init__(self, attribute: str) -> None:
        self._attribute = attribute
        self.indexes = [(attribute, "certificate")]

    def _claims(self, subject: Subject, people: People) -> list[Claim]:
        own = subject.identity.end_entity.der if subject.identity else None
        key = published_key(own) if own else canonical(subject.name)
        return [
            Claim(entry)
            for entry in people.holding(Holds(self._attribute, "certificate", (key,)), None)
            if any(
                value == own if own else _stands_for(value, subject.name, people.now)
                for options, value in entry.variants(self._attribute)
                if "prior" not in options
            )
        ]


def _stands_for(encoded: bytes, name: DistinguishedName, now: datetime) -> bool:
    try:
        certificate = parse_certificate(encoded)
        current = certificate.name == name and certificate.is_current(now)
        return current and not certificate.why_not_for_authentication()
    except InputError:
        return False


class ByEntryName(Mapping):
    label = "entry"

    def _claims(self, subject: Subject, people: People) -> list[Claim]:
        return [Claim(entry) for entry in people.named(subject.name) if entry.name == subject.name]


class _ByFilter(Mapping):
    def __init__(self, settings: FilterMapping) -> None:
        self._settings, self.template, self.issuers = settings, settings.filter, settings.issuers
        self._uses = filters.placeholders(settings.filter)
        names = ", ".join(dict.fromkeys(name for _, name in self._uses))
        self.label = f"filter under {settings.suffix}" if settings.suffix else f"filter by {names}"
        self.indexes = [(attribute, None) for attribute, _ in self._uses]

    def _claims(self, subject: Subject, people: People) -> list[Claim]:
        settings = self._settings
        if settings.issuers and not subject.certified_by(settings.issuers):
            return []
        if settings.suffix and not subject.name.ends_with(settings.suffix):
            return []
        extracted: dict[str, str] = {}
        for kind, regex in settings.extract.items():
            part = self._part(subject, kind)
            groups = regex.named_groups(part) if part else None
            if groups is None:
                return []
            extracted |= groups
        values = {}
        for _, name in self._uses:
            if subject.identity and (read := FROM_CERTIFICATE.get(name.upper())):
                values[name] = read(subject.identity.end_entity)
            else:
                values[name] = [extracted[name] if name in extracted else self._part(subject, name)]
        if not all(
            found and all(v and v.isprintable() for v in found) for found in values.values()
        ):
            return []
        return list(
            map(
                Claim,
                people.matching(filters.fill(filters.at(settings.filter, people.now), values)),
            )
        )

    def _part(self, subject: Subject, kind: str) -> str:
        """Empty unless there is just one: with two CNs, picking one would be a guess."""
        suffix = self._settings.suffix
        values = values_below(subject.name, suffix, kind) if suffix else []
        return tidy(values[0]) if len(values) == 1 and isinstance(values[0], str) else ""


class _ByGridmap(Mapping):
    def __init__(self, settings: GridmapMapping) -> None:
        self._attribute = settings.attribute
        self._accounts = watch_lines(settings.file, read_gridmap)
        self.watched = [self._accounts]
        self.label = f"gridmap {settings.file.name}"
        self.indexes = [(settings.attribute, None)]

    def _claims(self, subject: Subject, people: People) -> list[Claim]:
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

    def _claims(self, subject: Subject, people: People) -> list[Claim]:
        settings = self._settings
        if (identity := subject.certified_by(settings.issuers)) is None:
            return []
        name = saml_name(settings.saml_attribute)
        value = identifier_in(identity.end_entity, identity.contexts, name)
        if value is None or not value.isprintable():
            return []
        return list(map(Claim, people.matching(Compare(settings.attribute, "=", value))))


class ByIdentifier(Mapping):
    def __init__(self, settings: IdentifierMapping) -> None:
        self.formats, self._attribute, self._requesters = (
            settings.formats,
            settings.attribute,
            settings.requesters,
        )
        self.label = f"identifier {settings.attribute}"
        self.indexes = [(settings.attribute, None)]

    def serves(self, requester: str) -> bool:
        return self._requesters is None or requester in self._requesters

    def takes(self, asked: Identifier) -> bool:
        return asked.format in self.formats and self.serves(asked.requester)

    def claims(self, asked: Asked, people: People) -> list[Claim]:
        if not (isinstance(asked, Identifier) and self.takes(asked)):
            return []
        wanted = Compare(self._attribute, "=", asked.value)
        # Only ASCII's case is ignored. LDAP also takes a Kelvin sign for K, and ß for ss, which
        # would let the owner of one address pass for the owner of another.
        key = asked.value.encode().lower()
        return [
            Claim(entry)
            for entry in people.matching(wanted, also=(self._attribute,))
            if any(
                key == held.encode(errors="surrogateescape").strip().lower()
                for held in self._values(entry)
            )
        ]

    def _values(self, entry: Entry) -> list[str]:
        held = entry.variants(self._attribute)
        return [
            text_of(self._attribute, value) for options, value in held if "prior" not in options
        ]
