"""What metadata says of an entity that a rule can select it by."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from aa.saml.uris import ENTITY_CATEGORY

# A kind and a value.
Trait = tuple[str, str]


def attribute_kind(name: str) -> str:
    return f"attribute {name}"


GROUP = "group"
REGISTRAR = "registrar"
CATEGORY = attribute_kind(ENTITY_CATEGORY)
# Among unknown kinds: every entity attribute but the categories.
OTHER_ATTRIBUTES = "other attributes"


def hidden_by(kind: str) -> tuple[str, ...]:
    """The unknown kinds that leave a trait of this kind open."""
    return (kind,) if kind in (GROUP, REGISTRAR, CATEGORY) else (kind, OTHER_ATTRIBUTES)


class Traits(NamedTuple):
    """A release needs a trait to be held. For a denial, doubted or unknown is enough."""

    held: frozenset[Trait] = frozenset()
    doubted: frozenset[Trait] = frozenset()
    # The kinds of which the entity may have any value.
    unknown: frozenset[str] = frozenset()

    @property
    def essential(self) -> frozenset[Trait]:
        """The categories and registration. Two descriptions that differ in these clash."""
        return frozenset(trait for trait in self.held if trait[0] in (CATEGORY, REGISTRAR))

    def may_have(self, trait: Trait) -> bool:
        stated = trait in self.held or trait in self.doubted
        return stated or not self.unknown.isdisjoint(hidden_by(trait[0]))

    def doubting(self, other: "Traits") -> "Traits":
        """These traits, plus all that `other` may have. The added ones count for denials only."""
        return _doubting(self, other)

    def joined(self, other: "Traits") -> "Traits":
        """The traits of an entity that is described twice.

        It is in the groups of both. Any other trait that only one states is in doubt.
        """
        either = self.held | other.held
        held = (self.held & other.held).union(trait for trait in either if trait[0] == GROUP)
        return traits_of(held).doubting(self).doubting(other)


NO_TRAITS = Traits()


def traits_of(
    held: Iterable[Trait] = (), doubted: Iterable[Trait] = (), unknown: Iterable[str] = ()
) -> Traits:
    """A federation repeats the same few traits thousands of times, so equal ones are shared."""
    sure = frozenset(map(_shared_trait, held))
    return _shared(sure, frozenset(doubted) - sure, frozenset(unknown))


@lru_cache(maxsize=1024)
def _doubting(traits: Traits, other: Traits) -> Traits:
    doubted = traits.doubted | other.doubted | other.held
    return traits_of(traits.held, doubted, traits.unknown | other.unknown)


@lru_cache(maxsize=1024)
def _shared_trait(trait: Trait) -> Trait:
    return trait


@lru_cache(maxsize=1024)
def _shared(held: frozenset[Trait], doubted: frozenset[Trait], unknown: frozenset[str]) -> Traits:
    return Traits(held, doubted, unknown)
