"""Attribute definitions: what each attribute is called and where its values come from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from aa.base.errors import InputError
from aa.base.files import naming
from aa.base.toml import suggestion
from aa.pki.names.dn import DistinguishedName, canonical
from aa.pki.names.stringprep import fold, tidy
from aa.policy.blind_spots import BlindSpots
from aa.policy.values import AttributeSettings, Doubt, Recipe, Sources
from aa.saml import attribute_names
from aa.saml.elements import RequestedAttribute
from aa.saml.uris import BASIC_FORMAT, URI_FORMAT

_LEGACY_PREFIX = "urn:mace:dir:attribute-def:"


_TARGETED_ID, _PAIRWISE_ID, _SUBJECT_ID = "eduPersonTargetedID", "pairwise-id", "subject-id"
# These have standard names, but no source until they are defined.
_IDENTIFIERS = {
    _TARGETED_ID: "urn:oid:1.3.6.1.4.1.5923.1.1.1.10",
    _PAIRWISE_ID: "urn:oasis:names:tc:SAML:attribute:pairwise-id",
    _SUBJECT_ID: "urn:oasis:names:tc:SAML:attribute:subject-id",
}
# SAML V2.0 Subject Identifier Attributes Profile, section 3.3.1
_SCOPED_IDENTIFIER = re.compile(r"[A-Za-z0-9][A-Za-z0-9=-]{0,126}@[A-Za-z0-9][A-Za-z0-9.-]{0,126}")


@dataclass(frozen=True, eq=False)
class Definition:
    """One attribute: `id` is its name in a policy, and `name` its name in SAML."""

    id: str
    name: str
    # One for each table in aa.toml. The attribute has the values of all of them.
    recipes: tuple[Recipe, ...]
    binary: bool = False
    # Whether it is a subject-id or a pairwise-id, and so has one well-formed value or none.
    is_scoped_identifier: bool = False

    @cached_property
    def sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(source for recipe in self.recipes for source in recipe.sources))

    @cached_property
    def blind_spots(self) -> BlindSpots:
        groups = [(recipe.sources[0], recipe.groups) for recipe in self.recipes if recipe.groups]
        return BlindSpots(self.sources, groups)

    @cached_property
    def is_pairwise(self) -> bool:
        return any(recipe.pairwise for recipe in self.recipes)

    @cached_property
    def is_name_id(self) -> bool:
        return self.is_pairwise and self.name == _IDENTIFIERS[_TARGETED_ID]

    @cached_property
    def _copies(self) -> str | None:
        return self.recipes[0].copies if len(self.recipes) == 1 else None

    def values(self, sources: Sources, requester: str | None) -> list[str]:
        if source := self._copies:
            values = [
                value.decode("utf-8", "surrogateescape") for value in sources[source] if value
            ]
        else:
            values = []
            for recipe in self.recipes:
                try:
                    values += recipe.values(sources, requester)
                except Doubt:
                    # An identifier must be the only value, and this recipe may have given another.
                    if self.is_scoped_identifier:
                        return []
        values = list(dict.fromkeys(values)) if len(values) > 1 else values
        if self.is_scoped_identifier:
            return values if len(values) == 1 and _SCOPED_IDENTIFIER.fullmatch(values[0]) else []
        return values

    def possible_values(self, sources: Sources, requester: str | None) -> list[str]:
        """Every value that the entry might have. Raises Doubt if some are unknown."""
        return [v for recipe in self.recipes for v in recipe.possible_values(sources, requester)]

    @cached_property
    def whole(self) -> RequestedAttribute:
        """A request for all values of this attribute."""
        return RequestedAttribute(self.name, None)

    @property
    def case_exact(self) -> bool:
        return self.binary or self.is_name_id or self.id in attribute_names.CASE_EXACT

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

    def __init__(
        self, configured: Mapping[str, list[AttributeSettings]], scopes: Sequence[str] = ()
    ) -> None:
        settings = {attribute_names.short_name(key): value for key, value in configured.items()}
        if len({key.lower() for key in settings}) < len(configured):
            raise InputError("attributes: one attribute is defined twice, in different spellings")
        self.groups = {
            _groups_key(key, number): part.groups
            for key, parts in settings.items()
            for number, part in enumerate(parts)
            if part.groups
        }
        everything = {key: [AttributeSettings()] for key in attribute_names.OIDS} | settings
        self._by_id = {}
        for key, parts in everything.items():
            with naming(f"attributes.{key}"):
                self._by_id[key.lower()] = _define(key, parts, scopes)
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
        if len(names := re.findall(r"[^\s,;]+", attribute_id)) > 1:
            listed = ", ".join(f'"{name}"' for name in names)
            raise InputError(f"unknown attribute {attribute_id}; write a list: [{listed}]")
        if meant := self.requested(RequestedAttribute(attribute_id, None)):
            raise InputError(f"unknown attribute {attribute_id}; write its short name, {meant.id}")
        hint = suggestion(attribute_id, [known.id for known in self._by_id.values()])
        raise InputError(f"unknown attribute {attribute_id}{hint}; define it in aa.toml")

    def requested(self, attribute: RequestedAttribute) -> Definition | None:
        """The definition that a requester means. A FriendlyName plays no part."""
        if attribute.name_format not in (None, URI_FORMAT, BASIC_FORMAT):
            return None
        short = attribute.name.removeprefix(_LEGACY_PREFIX).lower()
        return self._by_name.get(attribute.name) or self._by_id.get(short)


def _groups_key(key: str, number: int) -> str:
    """The key of group names among a principal's sources. No LDAP attribute has a colon."""
    return f"groups:{key}[{number + 1}]" if number else f"groups:{key}"


def _define(key: str, parts: Sequence[AttributeSettings], scopes: Sequence[str]) -> Definition:
    names = {part.name for part in parts if part.name}
    identifier = next((k for k in _IDENTIFIERS if k.lower() == key.lower() and not names), None)
    if any(part.pairwise for part in parts):
        identifier = next((k for k, name in _IDENTIFIERS.items() if name in names), identifier)
    if len(names) > 1 or len({part.binary for part in parts}) > 1:
        raise InputError("its parts differ in name or binary")
    if not (names or identifier or key in attribute_names.OIDS):
        raise InputError("not a standard attribute, so it needs a name (a URI)")
    if identifier in (_TARGETED_ID, _PAIRWISE_ID) and not (len(parts) == 1 and parts[0].pairwise):
        raise InputError("it must differ for each requester, so it needs one table with pairwise")
    if identifier == _SUBJECT_ID and not all(
        (p.source or p.template) and not (p.pairwise or p.may_be_shared) for p in parts
    ):
        raise InputError("it needs a source or a template, and no pairwise, values, groups or map")
    if identifier == _PAIRWISE_ID and not (parts[0].scope or len(scopes) == 1):
        raise InputError("it needs a scope, unless the site has just one")
    binary = parts[0].binary or key in attribute_names.BINARY
    if binary and any(part.match or part.template or part.pairwise for part in parts):
        raise InputError("it is binary, so it takes no match, template or pairwise")
    if identifier == _PAIRWISE_ID and parts[0].pairwise and parts[0].pairwise.encoding == "base64":
        raise InputError("it cannot hold the + and / of base64; leave encoding out")
    recipes = tuple(
        Recipe(
            part,
            _groups_key(key, number) if part.groups else part.source or key,
            binary=binary,
            scope=scopes[0] if identifier == _PAIRWISE_ID and scopes else None,
            encoding="base32" if identifier == _PAIRWISE_ID else "base64",
        )
        for number, part in enumerate(parts)
    )
    name = (
        _IDENTIFIERS[identifier]
        if identifier
        else next(iter(names), attribute_names.saml_name(key))
    )
    return Definition(key, name, recipes, binary, identifier in (_PAIRWISE_ID, _SUBJECT_ID))
