"""Who gets what from one site and not from another.

Every person is looked up on both sites. People whom no rule can tell apart, and requesters who have
the same terms, are then taken together, and the real steps decide for one of each.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from itertools import product
from typing import NamedTuple

from aa.authority import lookup
from aa.base.errors import Error
from aa.diff.likeness import Lens, Terms
from aa.diff.not_compared import Observed, not_comparable
from aa.diff.population import Person
from aa.diff.sides import SELF, Seen, Side, Values
from aa.directory.mapping.claims import Identifier
from aa.directory.stored_names import read_stored
from aa.saml.metadata.requesters import Requester
from aa.saml.status import Refusal
from aa.site.site import Site
from aa.sources.columns import requesters_in

EXAMPLES = 3

# What the two sites show of one person, by who looks.
_Views = dict[str, tuple[Seen | None, Seen | None]]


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
    # Set if a source has rows for single requesters, so that no two are alike.
    requester: str | None

    @property
    def terms(self) -> list[Terms]:
        return [terms for terms in (self.old, self.new) if terms]


class _Kind(NamedTuple):
    """What people who are alike have in common."""

    # Those who find them so.
    audiences: frozenset[Hashable]
    # The attributes in which the sites differ on them.
    differing: frozenset[str]
    # All that the rules concerned can see of them.
    view: Hashable


class _Alike(NamedTuple):
    """People who are alike, and what was seen of the first few."""

    entries: set[str]
    first: list[tuple[Person, Seen | None, Seen | None]]


def compare(
    old_site: Site, new_site: Site, now: datetime, report: Callable[[str], None]
) -> Difference:
    # The sites have most names in common.
    read_name = cache(read_stored)
    old, new = (Side(site, now, read_name) for site in (old_site, new_site))
    # One site's files or aggregates may list a requester that the other has from MDQ.
    old.include(new.requesters)
    new.include(old.requesters)
    return _Comparison(old, new, report).run()


def _sends_certificates(entity_id: str, old: Side, new: Side) -> bool:
    """Whether each site that knows the requester lets it make look-ups.

    If only one of two does, the requester's settings differ, and that is reported as not compared.
    """
    knowing = (side for side in (old, new) if entity_id in side.requesters)
    return entity_id != SELF and all(lookup.is_allowed(entity_id, side.site) for side in knowing)


class _Comparison:
    def __init__(self, old: Side, new: Side, report: Callable[[str], None]) -> None:
        self._old, self._new, self._report = old, new, report
        self._has_sources = bool(old.site.config.source or new.site.config.source)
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
            audiences = [audience]
            if _sends_certificates(entity_id, old, new):
                # With a certificate, it finds the people whom self-queries find.
                audiences.append(SELF)
            for attribute, each in product(before.keys() | after.keys(), audiences):
                had, has = before.get(attribute), after.get(attribute)
                alone = old.has_rows_by_requester(had) or new.has_rows_by_requester(has)
                asking = _Asking(attribute, each, had, has, entity_id if alone else None)
                self._asking.setdefault(asking, []).append(entity_id)
        for entity_id in (*old.unlisted_askers(), *new.unlisted_askers()):
            audience = (old.audience(entity_id), new.audience(entity_id))
            self._audiences.setdefault(audience, entity_id)
        self._changed = {
            a for a in self._asking if not (a.old and a.new and a.old.effect() == a.new.effect())
        }
        self._observed = Observed([terms for asking in self._changed for terms in asking.terms])
        self._everything = Lens(terms for asking in self._asking for terms in asking.terms)
        self._concerned = cache(self._find_concerned)

    def _find_concerned(self, differing: frozenset[str]) -> tuple[list[_Asking], Lens]:
        """Those who may get other answers about someone who differs in these attributes."""
        concerned = [
            asking
            for asking in self._asking
            if asking in self._changed
            or any(d.id in differing for terms in asking.terms for d, _ in terms.patterns())
        ]
        return concerned, Lens(terms for asking in concerned for terms in asking.terms)

    def run(self) -> Difference:
        alike = self._people()
        changes: dict[tuple[bool, str, str], Change] = {}
        for number, (kind, people) in enumerate(alike.items()):
            self._report(f"deciding {number} of {len(alike)}")
            for asking in self._concerned(kind.differing)[0]:
                if asking.audience in kind.audiences:
                    self._decide(asking, self._asking[asking], people, changes)
                    if asking.audience == SELF:
                        self._observe_by_certificate(asking)
        ordered = sorted(changes.values(), key=lambda c: (not c.gained, c.rule, c.attribute))
        problems = [*self._old.problems, *self._new.problems]
        problems += (f"{count} subject(s): {cause}" for cause, count in self._failures.items())
        problems += not_comparable(self._old, self._new, self._everything, self._observed)
        third_parties = sum(entity_id != SELF for entity_id in self._requesters)
        return Difference(ordered, list(dict.fromkeys(problems)), len(self._entries), third_parties)

    def _observe_by_certificate(self, asking: _Asking) -> None:
        entity_ids = self._asking[asking]
        if SELF in entity_ids:
            self._observed.changed_for_self.add(asking.attribute)
        if entity_ids != [SELF]:
            self._observed.changed_for_lookups.update(asking.terms)

    def _people(self) -> dict[_Kind, _Alike]:
        alike: dict[_Kind, _Alike] = {}
        self._report("listing people")
        self._old.list_people()
        self._new.list_people()
        people = self._old.population.people | self._new.population.people
        for number, person in enumerate(people):
            self._report(f"person {number} of {len(people)}")
            try:
                for audiences, before, after in self._sightings(person):
                    if seen := after or before:
                        kind = self._kind(audiences, self._views(before, after))
                        group = alike.setdefault(kind, _Alike(set(), []))
                        group.entries.add(seen.found.principal.entry_dn)
                        self._entries.add(seen.found.principal.entry_dn)
                        if len(group.first) < EXAMPLES:
                            group.first.append((person, before, after))
            except (Error, Refusal) as error:
                self._failures[str(error)] += 1
        return alike

    def _sightings(
        self, person: Person
    ) -> Iterator[tuple[frozenset[Hashable], Seen | None, Seen | None]]:
        """Those for whom the look-up is the same, and what it finds on each site."""
        old, new = self._old, self._new
        if isinstance(person.name, Identifier):
            for audience, asker in self._audiences.items():
                # A pairwise ID is listed with the one requester who can ask by it.
                if audience != SELF and person.name.requester in ("", asker):
                    yield (
                        frozenset([audience]),
                        old.see(person, asker)[0],
                        new.see(person, asker)[0],
                    )
            return
        (before, own_before), (after, own_after) = old.see(person, SELF), new.see(person, SELF)
        same_for_others = not person.third_parties or (before is None) == (after is None)
        self._observe_own(person, own_before, own_after, same_for_others)
        everyone = frozenset(self._audiences)
        if person.third_parties and before is own_before and after is own_after:
            yield everyone, before, after
            return
        if person.third_parties:
            yield everyone - {SELF}, before, after
        yield frozenset([SELF]), own_before, own_after

    def _observe_own(
        self, person: Person, before: Seen | None, after: Seen | None, same_for_others: bool
    ) -> None:
        """Note what two look-ups for a self-query may mean beyond that query's answer."""
        if before and after:
            if self._old.as_visitor(before) != self._new.as_visitor(after):
                self._observed.visitors_differ = True
        elif seen := before or after:
            # One entry fewer can make a name unambiguous, or leave it to the next mapping.
            if person.by_entry:
                self._observed.found_by_one.add(seen.found.principal.entry_dn)
            if after and same_for_others:
                self._observed.visitors_differ = True

    def _views(self, before: Seen | None, after: Seen | None) -> _Views:
        """As anyone sees the person, and as each requester does that has rows of its own."""
        views = {"": (before, after)}
        if self._has_sources:
            found = (seen.found.principal.sources for seen in (before, after) if seen)
            for name in sorted(set().union(*map(requesters_in, found))):
                views[f" {name}"] = (
                    before and self._old.seen_by(Requester(name), before.found),
                    after and self._new.seen_by(Requester(name), after.found),
                )
        if any(not (had and has) or had.differs_from(has) for had, has in views.values()):
            self._observed.people_differ = True
        return views

    def _kind(self, audiences: frozenset[Hashable], views: _Views) -> _Kind:
        before, after = views[""]
        standings = (before and before.standing, after and after.standing)
        pairs = {
            name: (had.values if had else {}, has.values if has else {})
            for name, (had, has) in views.items()
        }
        if standings[0] == standings[1] and all(old == new for old, new in pairs.values()):
            differing: frozenset[str] = frozenset()
        else:
            differing = frozenset(
                a
                for a in self._everything.attributes
                if standings[0] != standings[1]
                or any(old.get(a) != new.get(a) for old, new in pairs.values())
            )
        lens = self._concerned(differing)[1]
        seen = (
            (name, _through(lens, attribute, old, new))
            for name, (old, new) in pairs.items()
            for attribute in lens.attributes
        )
        return _Kind(audiences, differing, (*standings, *seen))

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
                example = Example(str(person.name), entity_id, values)
                if len(change.examples) < EXAMPLES and example not in change.examples:
                    change.examples.append(example)


def _through(
    lens: Lens, attribute: str, old: dict[str, Values], new: dict[str, Values]
) -> Hashable:
    """All that the rules can tell about one attribute of a person on the two sites."""
    sets = [*old.get(attribute, Values()), *new.get(attribute, Values())]
    values = {value for held in sets for value in held or ()}
    return (
        tuple(held is None for held in sets),
        frozenset((lens.view(attribute, v), *(v in (held or ()) for held in sets)) for v in values),
    )
