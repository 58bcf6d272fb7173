"""The keys of a rule that say which third parties it is for."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from aa.base.toml import OneOrMore, Table, Text
from aa.saml.metadata.traits import (
    CATEGORY,
    GROUP,
    REGISTRAR,
    Trait,
    Traits,
    attribute_kind,
    hidden_by,
)

# An empty list would be read as "all" by some and as "none" by others.
Some = Annotated[OneOrMore[Text], Field(min_length=1)]

_EVERYONE = ("requester", "*")


class SelectorSettings(Table):
    requesters: Some | None = None
    entity_categories: Some | None = None
    all_entity_categories: Some | None = None
    entity_attributes: Annotated[dict[Text, Some], Field(min_length=1)] | None = None
    registration_authorities: Some | None = None
    entity_groups: Some | None = None
    except_requesters: Some | None = None

    @model_validator(mode="after")
    def _exact(self) -> Self:
        if any("*" in requester and requester != "*" for requester in self.requesters or ()):
            raise ValueError('requesters are exact entity IDs, or "*" alone; not patterns')
        if any("*" in requester for requester in self.except_requesters or ()):
            raise ValueError("except_requesters are exact entity IDs; not patterns")
        if self.except_requesters and not self.selects_third_parties:
            raise ValueError('except_requesters narrows a selection; give one, or requesters = "*"')
        attributes = (self.entity_attributes or {}).values()
        lists = (self.entity_groups, self.all_entity_categories, *attributes)
        if any("*" in _trimmed(values) for values in lists):
            raise ValueError(
                "entity_groups, entity_attributes and all_entity_categories take exact values;"
                ' not "*"'
            )
        return self

    @property
    def selects_third_parties(self) -> bool:
        return bool(self.requesters or any(self.demands()))

    def demands(self) -> Iterator[frozenset[Trait]]:
        """Sets of traits, the likely rarest first. A requester needs one from each."""
        attributes = (self.entity_attributes or {}).items()
        for kind, values in (
            *((attribute_kind(name.strip()), _trimmed(values)) for name, values in attributes),
            (CATEGORY, self.entity_categories),
            *((CATEGORY, [category]) for category in _trimmed(self.all_entity_categories)),
            (REGISTRAR, self.registration_authorities),
            (GROUP, _trimmed(self.entity_groups)),
        ):
            if values:
                yield frozenset((kind, value) for value in values)


class Selector:
    """Tests whether a rule is for a requester: by entity ID, and by what its metadata says.

    With `lax`, a name with spaces round it also stands for the name without them.
    """

    def __init__(self, settings: SelectorSettings, *, lax: bool = False) -> None:
        named = frozenset(settings.requesters or ())
        if lax:
            named = named.union(_trimmed(settings.requesters))
        self._anyone = settings.selects_third_parties and (not named or "*" in named)
        self._named = named
        self._excepted = frozenset(_trimmed(settings.except_requesters))
        self._demands = list(settings.demands())
        if lax:
            self._demands = [
                demand.union((kind, value.strip()) for kind, value in demand)
                for demand in self._demands
            ]

    def admits(self, entity_id: str) -> bool:
        return (self._anyone or entity_id in self._named) and entity_id not in self._excepted

    def holds(self, traits: Traits) -> bool:
        return not any(demand.isdisjoint(traits.held) for demand in self._demands)

    def may_hold(self, traits: Traits) -> bool:
        return all(any(map(traits.may_have, demand)) for demand in self._demands)

    def why_not(self, entity_id: str, traits: Traits) -> str | None:
        """The first condition that the requester does not meet."""
        if entity_id in self._excepted:
            return "except_requesters lists it"
        if not self.admits(entity_id):
            return "requesters does not list it"
        for demand in self._demands:
            if demand.isdisjoint(traits.held):
                return "its metadata lacks " + " or ".join(sorted(map(" ".join, demand)))
        return None

    def index_keys(self, *, in_doubt: bool) -> set[tuple[str, str]]:
        """The keys to index the rule under. `keys_of` gives one for each requester it selects.

        With `in_doubt`, that includes requesters whose metadata cannot tell.
        """
        if not self._anyone:
            return {("requester", entity_id) for entity_id in self._named}
        if not self._demands:
            return {_EVERYONE}
        rarest = self._demands[0]
        keys = set(rarest)
        if in_doubt:
            keys.update(("unknown", hiding) for kind, _ in rarest for hiding in hidden_by(kind))
        return keys


def keys_of(entity_id: str, traits: Traits) -> list[tuple[str, str]]:
    unknown = (("unknown", kind) for kind in traits.unknown)
    return [_EVERYONE, ("requester", entity_id), *traits.held, *traits.doubted, *unknown]


def _trimmed(values: list[str] | None) -> list[str]:
    """Without spaces round them, because values from metadata are trimmed too."""
    return [value.strip() for value in values or ()]
