"""`first_of`: the values of the first recipe that gives any."""

from collections.abc import Sequence
from contextlib import suppress

from aa.policy.blind_spots import BlindSpots
from aa.policy.values import Doubt, Recipe, Sources


class FirstOf:
    """A recipe is passed over only if it is known to give nothing."""

    def __init__(self, recipes: Sequence[Recipe]) -> None:
        self.recipes = tuple(recipes)
        self._choices = [(recipe, BlindSpots.of([recipe])) for recipe in recipes]
        needed = (s for recipe, spots in self._choices for s in (*recipe.sources, *spots.sources))
        self.sources = tuple(dict.fromkeys(needed))

    def settled_values(self, sources: Sources, requester: str | None) -> list[str]:
        for recipe, blind_spots in self._choices:
            if values := recipe.values(sources, requester):
                return values
            if blind_spots.affect(sources) or recipe.may_hide_values(sources, requester):
                raise Doubt
        return []

    def possible_values(self, sources: Sources, requester: str | None) -> list[str]:
        """Those of each recipe, up to the first that is known to give a value."""
        values = []
        for recipe, blind_spots in self._choices:
            if blind_spots.affect(sources):
                raise Doubt
            values += recipe.possible_values(sources, requester)
            with suppress(Doubt):
                if recipe.values(sources, requester):
                    break
        return values
