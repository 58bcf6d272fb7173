"""Definitions that cannot show the values that they name, so that a deny rule would miss them."""

from collections.abc import Collection, Iterable
from typing import Self

from aa.directory.entries import description, tagged_key
from aa.directory.settings import GroupSettings
from aa.directory.stored_names import read_stored
from aa.pki.names.dn import rdns_of
from aa.policy.values import Recipe, Sources, with_origins

# These supertypes (RFC 4519) have values of their own only in Active Directory, where they have
# no subtypes.
_ABSTRACT_SUPERTYPES = ("name", "distinguishedname")
# `cn` is the default, and Active Directory's `name` is the first RDN's value.
_NAMES_IN_A_DN = ("cn", "name")


class BlindSpots:
    """Tells from a principal's entry whether one definition's values are incomplete or wrong."""

    def __init__(self, sources: Collection[str], groups: Iterable[tuple[str, GroupSettings]]):
        """`groups` has each of the definition's group settings, with its key among the sources."""
        self._groups = {
            key: settings
            for key, settings in groups
            if settings.filter is None and description(settings.name) not in _NAMES_IN_A_DN
        }
        self.may_misname_groups = bool(self._groups)
        self._supertypes = [s for s in sources if description(s) in _ABSTRACT_SUPERTYPES]
        types = set(map(description, sources))
        self._unread_subtypes = []
        if "postaladdress" in types and "registeredaddress" not in types:
            self._unread_subtypes.append("registeredAddress")
        # What the directory must deliver for these tests, besides the definition's own sources.
        self.sources = list(self._unread_subtypes)
        if self._groups:
            self.sources.append("memberOf")

    @classmethod
    def of(cls, recipes: Iterable[Recipe]) -> Self:
        every = with_origins(recipes)
        groups = [(recipe.sources[0], recipe.groups) for recipe in every if recipe.groups]
        return cls([source for recipe in every for source in recipe.own_sources], groups)

    def affect(self, sources: Sources) -> bool:
        return self.misnames_groups(sources) or self.hides_subtypes(sources)

    def hides_subtypes(self, sources: Sources) -> bool:
        """Whether the entry may have values in subtypes, which a source does not show."""
        if any(not sources[supertype] for supertype in self._supertypes):
            return True
        return any(_with_options(sources, subtype) for subtype in self._unread_subtypes)

    def misnames_groups(self, sources: Sources) -> bool:
        """Whether a group was named by its DN, which lacks the attribute that `name` asks for."""
        for key, settings in self._groups.items():
            wanted = description(settings.name)
            proper_names: set[bytes] = set()
            for value in _with_options(sources, "memberOf"):
                stored = read_stored(value, "dn")
                if stored is None or not settings.covers(stored.subject):
                    continue
                parts = rdns_of(stored.subject)[0]
                names = [name for kind, name in parts if description(kind) == wanted]
                if not names:
                    return True
                proper_names.update(name.encode() for name in names if isinstance(name, str))
            # Active Directory's nested and primary groups are not in memberOf.
            if not proper_names.issuperset(sources[key]):
                return True
        return False


def _with_options(sources: Sources, source: str) -> list[bytes]:
    return [*sources[source], *sources.get(tagged_key(source), ())]
