"""Who gets what from one site and not from another.

Every person is looked up on both sites. People whom no rule can tell apart, and requesters who have
the same terms, are then taken together, and the real steps decide for one of each.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from aa.authority.diff_limits import not_comparable
from aa.authority.diff_sides import SELF, Seen, Side
from aa.authority.population import Person
from aa.directory.claims import Identifier
from aa.directory.errors import DirectoryError
from aa.policy.likeness import Lens, Terms
from aa.site.site import Site

EXAMPLES = 3


class Example(NamedTuple):
    subject: str
    requester: str
    values: list[str]


@dataclass
class Change:
    gained: bool
    rule: str
    attribute: str
    # By their entries' DNs.
    people: set[str] = field(default_factory=set)
    requesters: set[str] = field(default_factory=set)
    examples: list[Example] = field(default_factory=list)


class Difference(NamedTuple):
    # Gains first.
    changes: list[Change]
    not_compared: list[str]
    people: int
    requesters: int


class _Asking(NamedTuple):
    """Requesters who are alike for one attribute."""

    attribute: str
    audience: Hashable
    old: Terms | None
    new: Terms | None


class _Alike(NamedTuple):
    """People who are alike, and what was seen of the first few."""

    entries: set[str]
    first: list[tuple[Person, Seen | None, Seen | None]]


def compare(
    old_site: Site, new_site: Site, now: datetime, report: Callable[[str], None]
) -> Difference:
    return _Comparison(Side(old_site, now), Side(new_site, now), report).run()


class _Comparison:
    def __init__(self, old: Side, new: Side, report: Callable[[str], None]) -> None:
        self._old, self._new, self._report = old, new, report
        self._failures: Counter[str] = Counter()
        self._entries: set[str] = set()
        self._requesters = sorted(old.requesters.keys() | new.requesters.keys())
        self._asking: dict[_Asking, list[str]] = {}
        # One requester of each set that may use the same identifiers.
        self._audiences: dict[Hashable, str] = {}
        for number, entity_id in enumerate(self._requesters):
            report(f"requester {number} of {len(self._requesters)}")
            audience = (
                SELF if entity_id == SELF else (old.audience(entity_id), new.audience(entity_id))
            )
            self._audiences.setdefault(audience, entity_id)
            before, after = old.terms(entity_id), new.terms(entity_id)
            for attribute in before.keys() | after.keys():
                asking = _Asking(attribute, audience, before.get(attribute), after.get(attribute))
                self._asking.setdefault(asking, []).append(entity_id)
        self._changed = {
            a for a in self._asking if not (a.old and a.new and a.old.effect() == a.new.effect())
        }
        self._everything = Lens(t for a in self._asking for t in (a.old, a.new) if t)
        self._changes_only = Lens(t for a in self._changed for t in (a.old, a.new) if t)

    def run(self) -> Difference:
        alike = self._people()
        changes: dict[tuple[bool, str, str], Change] = {}
        for number, (asking, entity_ids) in enumerate(self._asking.items()):
            self._report(f"deciding {number} of {len(self._asking)}")
            involved = {
                d.id for terms in (asking.old, asking.new) if terms for d, _ in terms.patterns()
            }
            for (audiences, differing, *_), people in alike.items():
                if asking.audience in audiences and (
                    asking in self._changed or involved & differing
                ):
                    self._decide(asking, entity_ids, people, changes)
        ordered = sorted(changes.values(), key=lambda c: (not c.gained, c.rule, c.attribute))
        problems = [*self._old.problems, *self._new.problems]
        problems += (f"{count} subject(s): {cause}" for cause, count in self._failures.items())
        self_changed = {a.attribute for a in self._changed if a.audience == SELF}
        problems += not_comparable(self._old, self._new, self._everything, self_changed)
        third_parties = sum(entity_id != SELF for entity_id in self._requesters)
        return Difference(ordered, list(dict.fromkeys(problems)), len(self._entries), third_parties)

    def _people(self) -> dict[tuple[frozenset[Hashable], frozenset[str], Hashable], _Alike]:
        alike: dict[tuple[frozenset[Hashable], frozenset[str], Hashable], _Alike] = {}
        self._report("listing people")
        people = dict.fromkeys([*self._old.people, *self._new.people])
        for number, person in enumerate(people):
            self._report(f"person {number} of {len(people)}")
            for audiences, entity_id in self._ways(person):
                try:
                    before, after = (side.see(person, entity_id) for side in (self._old, self._new))
                except DirectoryError as error:
                    self._failures[str(error)] += 1
                    continue
                if seen := after or before:
                    self._entries.add(seen.found.principal.entry_dn)
                    group = alike.setdefault(
                        (audiences, *self._likeness(before, after)), _Alike(set(), [])
                    )
                    group.entries.add(seen.found.principal.entry_dn)
                    if len(group.first) < EXAMPLES:
                        group.first.append((person, before, after))
        return alike

    def _ways(self, person: Person) -> Iterator[tuple[frozenset[Hashable], str]]:
        """Those for whom the look-up is the same, and one of them."""
        if isinstance(person.name, Identifier):
            yield from ((frozenset([a]), e) for a, e in self._audiences.items() if a != SELF)
        else:
            yield frozenset(self._audiences if person.third_parties else [SELF]), SELF

    def _likeness(self, before: Seen | None, after: Seen | None) -> tuple[frozenset[str], Hashable]:
        """The attributes in which the sites differ on this person, and all that rules can see."""
        old, new = (seen.values if seen else {} for seen in (before, after))
        standings = [seen and seen.standing for seen in (before, after)]
        differing = frozenset(
            a
            for a in self._everything.attributes
            if standings[0] != standings[1] or old.get(a) != new.get(a)
        )
        lens = self._everything if differing else self._changes_only
        views = []
        for attribute in lens.attributes:
            sets = [*old.get(attribute, ((), ())), *new.get(attribute, ((), ()))]
            values = {value for held in sets for value in held or ()}
            views.append(
                (
                    tuple(held is None for held in sets),
                    frozenset(
                        (lens.view(attribute, v), *(v in (held or ()) for held in sets))
                        for v in values
                    ),
                )
            )
        return differing, (*standings, *views)

    def _decide(
        self,
        asking: _Asking,
        entity_ids: list[str],
        people: _Alike,
        changes: dict[tuple[bool, str, str], Change],
    ) -> None:
        for number, (person, before, after) in enumerate(people.first):
            entity_id = entity_ids[number % len(entity_ids)]
            had = self._old.outcome(before, entity_id, asking.old)
            has = self._new.outcome(after, entity_id, asking.new)
            found: dict[tuple[bool, str, str], list[str]] = {}
            for item in sorted(has.released.keys() ^ had.released.keys()):
                gained = item in has.released
                rule = (
                    has.released[item] if gained else has.denied.get(item[-1]) or had.released[item]
                )
                found.setdefault((gained, rule, asking.attribute), []).append(item[-1])
            if not found:
                return
            for key, values in found.items():
                change = changes.setdefault(key, Change(*key))
                if number == 0:
                    change.people |= people.entries
                    change.requesters.update(entity_ids)
                if len(change.examples) < EXAMPLES:
                    change.examples.append(Example(str(person.name), entity_id, values))
