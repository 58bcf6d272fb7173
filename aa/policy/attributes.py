"""Attribute definitions: what each attribute is called and where its values come from."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from aa.base.errors import InputError
from aa.base.files import naming
from aa.base.toml import suggestion
from aa.directory.settings import GroupSettings
from aa.pki.names.dn import DistinguishedName, canonical
from aa.pki.names.stringprep import fold, tidy
from aa.policy.attribute_settings import AttributeSettings, ValueSettings
from aa.policy.blind_spots import BlindSpots
from aa.policy.first_of import FirstOf
from aa.policy.pairwise import Pairwise, PairwiseSettings, read_salt
from aa.policy.values import Doubt, Origin, Recipe, Sources, with_origins
from aa.saml import attribute_names
from aa.saml.elements import RequestedAttribute
from aa.saml.uris import BASIC_FORMAT, URI_FORMAT
from aa.sources.source import IN_BASE64

SaltReader = Callable[[PairwiseSettings], bytes]

_LEGACY_PREFIX = "urn:mace:dir:attribute-def:"
# How many times `based_on` may lead on to another definition.
_MAX_DEPTH = 8

ASSURANCE = "eduPersonAssurance"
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
        return BlindSpots.of(self.recipes)

    @cached_property
    def bases(self) -> frozenset["Definition"]:
        """The definitions that it is `based_on`, directly or by way of others."""
        origins = (recipe.origin for recipe in with_origins(self.recipes))
        return frozenset(origin for origin in origins if isinstance(origin, Definition))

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

    def settled_values(self, sources: Sources, requester: str | None) -> list[str]:
        """The values for a definition based on this one. Raises Doubt if any is left out."""
        made = [value for recipe in self.recipes for value in recipe.values(sources, requester)]
        if self.is_scoped_identifier and made and not self.values(sources, requester):
            raise Doubt
        return made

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
        self,
        configured: Mapping[str, list[AttributeSettings]],
        scopes: Sequence[str] = (),
        salt_of: SaltReader = read_salt,
    ) -> None:
        settings = {attribute_names.short_name(key): value for key, value in configured.items()}
        if len({key.lower() for key in settings}) < len(configured):
            raise InputError("attributes: one attribute is defined twice, in different spellings")
        everything = {key: [AttributeSettings()] for key in attribute_names.OIDS} | settings
        self._by_id: dict[str, Definition] = {}
        for key in _bases_first(everything):
            with naming(f"attributes.{key}"):
                self._by_id[key.lower()] = _define(
                    key, everything[key], scopes, self._by_id, salt_of
                )
        self._by_id = {key.lower(): self._by_id[key.lower()] for key in everything}
        self.groups: dict[str, GroupSettings] = {
            recipe.sources[0]: recipe.groups
            for key in settings
            for recipe in with_origins(self._by_id[key.lower()].recipes)
            if recipe.groups
        }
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

    def based_on(self, base: Definition) -> list[Definition]:
        return [definition for definition in self.configured if base in definition.bases]

    def requested(self, attribute: RequestedAttribute) -> Definition | None:
        """The definition that a requester means. A FriendlyName plays no part."""
        if attribute.name_format not in (None, URI_FORMAT, BASIC_FORMAT):
            return None
        short = attribute.name.removeprefix(_LEGACY_PREFIX).lower()
        return self._by_name.get(attribute.name) or self._by_id.get(short)


def _bases_first(everything: Mapping[str, Sequence[AttributeSettings]]) -> list[str]:
    """The keys, each after those that it is `based_on`."""
    keys = {key.lower(): key for key in everything}
    bases: dict[str, list[str]] = {key: [] for key in everything}
    for key, parts in everything.items():
        tables = (table for part in parts for table in (part, *(part.first_of or ())))
        for name in filter(None, (table.based_on for table in tables)):
            if name.lower() not in keys:
                hint = suggestion(name, list(everything))
                raise InputError(
                    f"attributes.{key}: based_on: unknown attribute {name}{hint}; "
                    "for an attribute of the directory, use source"
                )
            bases[key].append(keys[name.lower()])
    try:
        ordered = list(TopologicalSorter(bases).static_order())
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise InputError(
            f"attributes: based_on goes in a circle, {circle}; give one of them a source instead"
        ) from None
    depths: dict[str, int] = {}
    for key in ordered:
        depths[key] = max((depths[base] + 1 for base in bases[key]), default=0)
        if depths[key] > _MAX_DEPTH:
            raise InputError(f"attributes.{key}: based_on goes more than {_MAX_DEPTH} deep")
    return ordered


def _source(settings: ValueSettings, key: str, place: str) -> str:
    """Its key among a principal's sources. That of groups has a colon, as no LDAP attribute has."""
    return f"groups:{place}" if settings.groups else settings.source or key


def _base(settings: ValueSettings, defined: Mapping[str, Definition]) -> Definition | None:
    if settings.based_on is None:
        return None
    base = defined[settings.based_on.lower()]
    if base.binary or base.is_pairwise:
        raise InputError(f"based_on cannot take {base.id}, which is binary or pairwise; use source")
    if base.id == ASSURANCE:
        raise InputError(f"based_on cannot take {base.id}, which depends on the certificate")
    return base


def _recipe(
    part: AttributeSettings,
    key: str,
    place: str,
    defined: Mapping[str, Definition],
    *,
    scope: str | None,
    encoding: str,
    salt_of: SaltReader,
) -> Recipe:
    choices = [
        Recipe(choice, _source(choice, key, f"{place}.first_of[{number}]"), _base(choice, defined))
        for number, choice in enumerate(part.first_of or (), start=1)
    ]
    origin: Origin | None = FirstOf(choices) if choices else _base(part, defined)
    if part.pairwise and (part.may_be_shared or (origin and _may_be_shared(origin.recipes))):
        raise InputError(
            "pairwise takes no values, groups or map, nor based_on or first_of with them: "
            "people would share a value"
        )
    source, binary = _source(part, key, place), part.binary or key in attribute_names.BINARY
    if part.pairwise and part.pairwise.stored:
        source, binary = f"{part.pairwise.stored}.{source}{IN_BASE64 * binary}", False
    return Recipe(
        part,
        source,
        origin,
        binary=binary,
        pairwise=Pairwise(part.pairwise, encoding, salt_of(part.pairwise))
        if part.pairwise
        else None,
        scope=scope,
    )


def _may_be_shared(recipes: Sequence[Recipe]) -> bool:
    return any(recipe.may_be_shared for recipe in with_origins(recipes))


def _define(
    key: str,
    parts: Sequence[AttributeSettings],
    scopes: Sequence[str],
    defined: Mapping[str, Definition],
    salt_of: SaltReader,
) -> Definition:
    names = {part.name for part in parts if part.name}
    identifier = next((k for k in _IDENTIFIERS if k.lower() == key.lower() and not names), None)
    if any(part.pairwise for part in parts):
        identifier = next((k for k, name in _IDENTIFIERS.items() if name in names), identifier)
    # The hash of a binary value is text.
    gives_bytes = {part.binary and not part.pairwise for part in parts}
    if len(names) > 1 or len(gives_bytes) > 1:
        raise InputError("its parts differ in name or binary")
    if not (names or identifier or key in attribute_names.OIDS):
        raise InputError("not a standard attribute, so it needs a name (a URI)")
    if identifier in (_TARGETED_ID, _PAIRWISE_ID) and not (len(parts) == 1 and parts[0].pairwise):
        raise InputError("it must differ for each requester, so it needs one table with pairwise")
    if identifier == _PAIRWISE_ID and not (parts[0].scope or len(scopes) == 1):
        raise InputError("it needs a scope, unless the site has just one")
    binary = True in gives_bytes or key in attribute_names.BINARY
    if binary and any(part.needs_text or part.pairwise for part in parts):
        raise InputError(
            "it is binary, so it takes no match, template, lower_case, based_on, first_of "
            "or pairwise"
        )
    if identifier == _PAIRWISE_ID and parts[0].pairwise and parts[0].pairwise.encoding == "base64":
        raise InputError("it cannot hold the + and / of base64; leave encoding out")
    recipes = tuple(
        _recipe(
            part,
            key,
            f"{key}[{number + 1}]" if number else key,
            defined,
            scope=scopes[0] if identifier == _PAIRWISE_ID and scopes else None,
            encoding="base32" if identifier == _PAIRWISE_ID else "base64",
            salt_of=salt_of,
        )
        for number, part in enumerate(parts)
    )
    if identifier == _SUBJECT_ID and (
        _may_be_shared(recipes) or any(part.pairwise or not part.says_where_from for part in parts)
    ):
        raise InputError(
            "it needs a source or a template, and no pairwise, values, groups or map, "
            "nor based_on or first_of with them"
        )
    name = (
        _IDENTIFIERS[identifier]
        if identifier
        else next(iter(names), attribute_names.saml_name(key))
    )
    # Under another key, a subject-id from shared values loads, since released sites may have one.
    # `aa check` reports it.
    is_scoped = identifier == _PAIRWISE_ID or name == _IDENTIFIERS[_SUBJECT_ID]
    return Definition(key, name, recipes, binary, is_scoped)
