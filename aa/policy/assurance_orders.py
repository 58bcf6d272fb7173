"""Comparing assurance classes, and choosing the ones that meet a request."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from aa.base.errors import InputError
from aa.saml.requested_context import RequestedContext
from aa.saml.uris import CLASSES, UNSPECIFIED_CLASS


def is_level(uri: str) -> bool:
    """Whether this is a level of assurance, and not one of SAML's authentication methods."""
    return not uri.startswith(CLASSES)


class Orders:
    """Lists of classes, each weakest first. Classes in different lists do not compare."""

    def __init__(self, orders: Iterable[Sequence[str]]) -> None:
        self._places: dict[str, tuple[int, int]] = {}
        for number, order in enumerate(orders):
            for rank, uri in enumerate(order):
                if self._places.setdefault(uri, (number, rank)) != (number, rank):
                    raise InputError(f"{uri} is listed twice")

    def __contains__(self, uri: str) -> bool:
        return uri in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __bool__(self) -> bool:
        return bool(self._places)

    def at_least(self, one: str, other: str) -> bool:
        mine, theirs = self._places.get(one), self._places.get(other)
        return one == other or bool(mine and theirs and mine[0] == theirs[0] and mine > theirs)

    def stronger(self, one: str, other: str) -> bool:
        return one != other and self.at_least(one, other)

    def reach(self, held: Iterable[str], minimum: str) -> bool:
        return any(self.at_least(uri, minimum) for uri in held)

    def strongest_first(self, classes: Iterable[str]) -> list[str]:
        """Order by order, and then the classes that are in none."""
        unranked = (len(self._places), 0)
        places = {uri: self._places.get(uri, unranked) for uri in classes}
        return sorted(places, key=lambda uri: (places[uri][0], -places[uri][1], uri))


@dataclass(frozen=True, slots=True)
class _Need:
    """Every part must be met, or just one. A class is met by asserting it."""

    every: bool
    parts: "Sequence[str | _Need]"

    def pick(self, available: Collection[str]) -> list[str] | None:
        """The preferred way to meet this with the available classes."""
        picked: list[str] = []
        for part in self.parts:
            if isinstance(part, str):
                found = [part] if part in available else None
            else:
                found = part.pick(available)
            if self.every and found is None:
                return None
            if not self.every and found is not None:
                return found
            picked += found or ()
        return picked if self.every else None


_ANYTHING = _Need(True, ())


def choose(request: RequestedContext, held: Collection[str], orders: Orders) -> list[str] | None:
    """The fewest classes to assert, one if one will do; None if the request cannot be met.

    The list is empty if the request is content with anything.
    """
    ranked = orders.strongest_first(held)
    need = _need(request, ranked, orders)
    picked = need.pick(ranked)
    if picked is None:
        return None
    chosen = list(dict.fromkeys(picked))
    if len(chosen) > 1:
        for uri in (*chosen, *ranked):
            if need.pick([uri]) is not None:
                return [uri]
        for uri in reversed(chosen[:]):
            if need.pick(set(chosen) - {uri}) is not None:
                chosen.remove(uri)
    return chosen


def plainly_unmet(request: RequestedContext, asserted: Collection[str]) -> bool:
    """Whether these classes fail the request, whatever the authority's orders are."""
    if request.comparison not in ("all", "exact"):
        return False
    unmet = (
        item not in (*asserted, UNSPECIFIED_CLASS)
        if isinstance(item, str)
        else plainly_unmet(item, asserted)
        for item in request.items
    )
    return any(unmet) if request.comparison == "all" else all(unmet)


def _need(request: RequestedContext, ranked: list[str], orders: Orders) -> _Need:
    parts: list[str | _Need] = []
    for item in request.items:
        if isinstance(item, RequestedContext):
            parts.append(_need(item, ranked, orders))
        elif item == UNSPECIFIED_CLASS:
            parts.append(_ANYTHING)
        elif request.comparison == "minimum":
            parts += (uri for uri in ranked if orders.at_least(uri, item))
        elif request.comparison == "better":
            parts += (uri for uri in ranked if orders.stronger(uri, item))
        elif request.comparison == "maximum":
            parts += (uri for uri in ranked if orders.at_least(item, uri))
        else:
            parts.append(item)
    if request.comparison == "maximum":
        allowed = {part for part in parts if isinstance(part, str)}
        beaten = {uri for uri in allowed if any(orders.stronger(other, uri) for other in allowed)}
        parts = [part for part in parts if part not in beaten]
    return _Need(request.comparison == "all", parts)
