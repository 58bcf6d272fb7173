"""Attribute definitions: what each attribute is called and where its values come from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from pydantic import model_validator

from aa.base.errors import InputError
from aa.base.toml import OneOrMore, Table, Text, Word, suggestion
from aa.base.xmltree import to_base64
from aa.directory.active_directory import identifier_text
from aa.directory.settings import AttributeName, GroupSettings
from aa.pki.names import DistinguishedName, canonical
from aa.pki.stringprep import fold, tidy
from aa.saml import attribute_names
from aa.saml.elements import RequestedAttribute
from aa.saml.uris import BASIC_FORMAT, URI_FORMAT

_LEGACY_PREFIX = "urn:mace:dir:attribute-def:"


class AttributeSettings(Table):
    name: Word | None = None
    source: AttributeName | None = None
    values: OneOrMore[Text] | None = None
    groups: GroupSettings | None = None
    map: dict[str, OneOrMore[Text]] | None = None
    scope: Word | None = None
    binary: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [self.source, self.values, self.groups].count(None) < 2:
            raise ValueError("give only one of source, values and groups")
        if self.binary and (self.values or self.groups or self.map or self.scope):
            raise ValueError("a binary attribute takes only a name and a source")
        return self


@dataclass(frozen=True, eq=False)
class Definition:
    id: str
    name: str
    source: str | None
    constants: tuple[str, ...] = ()
    map: Mapping[str, Sequence[str]] | None = None
    scope: str | None = None
    binary: bool = False

    def values(self, sources: Mapping[str, Sequence[bytes]]) -> list[str]:
        """Bytes that are not UTF-8 become surrogates, which no assertion can carry."""
        raw = sources[self.source] if self.source else ()
        if self.binary:
            return [to_base64(value) for value in raw]
        values = [identifier_text(self.source or "", v) for v in raw if v] or list(self.constants)
        if self.map is not None:
            values = [new for value in values for new in self.map.get(fold(value), ())]
        if self.scope:
            values = [f"{value}@{self.scope}" for value in values]
        return list(dict.fromkeys(values)) if len(values) > 1 else values

    @cached_property
    def whole(self) -> RequestedAttribute:
        """What a query that names no attributes asks of this one."""
        return RequestedAttribute(self.name, None)

    @property
    def case_exact(self) -> bool:
        return self.binary or self.id in attribute_names.CASE_EXACT

    def comparable(self, value: str) -> str:
        """The value as its LDAP equality rule sees it."""
        if self.binary:
            return "".join(value.split())
        if self.id in attribute_names.TELEPHONE_NUMBERS:
            return fold(value).replace(" ", "").replace("-", "")
        if self.id in attribute_names.DISTINGUISHED_NAMES:
            try:
                return canonical(DistinguishedName(value))
            except InputError:
                pass
        return tidy(value) if self.case_exact else fold(value)


class Definitions:
    """The standard attributes, with the operator's own on top."""

    def __init__(self, configured: Mapping[str, AttributeSettings]) -> None:
        settings = {attribute_names.short_name(key): value for key, value in configured.items()}
        if len({key.lower() for key in settings}) < len(configured):
            raise InputError("attributes: one attribute is defined twice, in different spellings")
        # The keys under which the directory delivers group names; no attribute has such a name.
        self.groups = {f"groups:{key}": s.groups for key, s in settings.items() if s.groups}
        everything = dict.fromkeys(attribute_names.OIDS, AttributeSettings()) | settings
        self._by_id = {key.lower(): _define(key, value) for key, value in everything.items()}
        self.configured = [self._by_id[key.lower()] for key in settings]
        self._by_name: dict[str, Definition] = {}
        for definition in self._by_id.values():
            other = self._by_name.setdefault(definition.name, definition)
            if other is not definition:
                raise InputError(f"attributes: {definition.id} and {other.id} have the same name")
        self._by_name.setdefault(attribute_names.PROFILE_MAIL, self._by_id["mail"])

    def named(self, attribute_id: str) -> Definition:
        """The definition that a policy means."""
        if definition := self._by_id.get(attribute_id.lower()):
            return definition
        hint = suggestion(attribute_id, [known.id for known in self._by_id.values()])
        raise InputError(f"unknown attribute {attribute_id}{hint}; define it in aa.toml")

    def requested(self, attribute: RequestedAttribute) -> Definition | None:
        """The definition that a requester means. A FriendlyName plays no part."""
        if attribute.name_format not in (None, URI_FORMAT, BASIC_FORMAT):
            return None
        short = attribute.name.removeprefix(_LEGACY_PREFIX).lower()
        return self._by_name.get(attribute.name) or self._by_id.get(short)


def _define(key: str, settings: AttributeSettings) -> Definition:
    if settings.name is None and key not in attribute_names.OIDS:
        raise InputError(f"attributes.{key}: not a standard attribute, so it needs a name (a URI)")
    source = f"groups:{key}" if settings.groups else settings.source or key
    mapped: dict[str, list[str]] = {}
    for old, new in (settings.map or {}).items():
        mapped.setdefault(fold(old), []).extend(new)
    return Definition(
        id=key,
        name=settings.name or attribute_names.saml_name(key),
        source=source if settings.values is None else None,
        constants=tuple(settings.values or ()),
        map=None if settings.map is None else mapped,
        scope=settings.scope,
        binary=settings.binary or key in attribute_names.BINARY,
    )
