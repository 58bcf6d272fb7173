"""One of the two sites that `aa diff` compares."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from aa.authority import steps
from aa.authority.dry_run import requester_named
from aa.authority.population import Person, population
from aa.authority.question import Question
from aa.authority.trace import Trace
from aa.base.errors import InputError
from aa.directory.errors import DirectoryError, NoUniqueEntry
from aa.policy.errors import NoRule, NothingLeft
from aa.policy.likeness import Terms
from aa.policy.release import DENIED, Facts
from aa.policy.rules import RuleSet
from aa.policy.values import Doubt
from aa.requesters.errors import UnknownRequester
from aa.saml.metadata import Requester
from aa.saml.status import UnknownPrincipal
from aa.site.site import Site

# No entity ID has a space.
SELF = "the principal itself"


class Seen(NamedTuple):
    found: steps.Found
    # What assurance decides by.
    standing: Hashable
    # Each attribute's values, and those that a denial counts; None if these are in doubt.
    values: dict[str, tuple[Sequence[str], Sequence[str] | None]]


class Outcome(NamedTuple):
    # The rule behind each value, which is keyed by how it is named and written too.
    released: dict[tuple[str, ...], str]
    denied: dict[str, str]


class Side:
    def __init__(self, site: Site, now: datetime) -> None:
        self.site, self._now = site, now
        self.problems: list[str] = []
        rules = site.policy.rules
        self._all = RuleSet(rules)
        self._definitions = list(
            dict.fromkeys(
                [*self._all.releasing, *(d for r in self._all.conditional for d in r.conditions)]
            )
        )
        self._denied_by = {d for rule in rules if rule.denials for d in rule.conditions}
        assurance = site.config.assurance
        self._assurance = repr((assurance.orders, assurance.certified))
        self.requesters: dict[str, Requester | None] = {SELF: None}
        for feed, copy in site.requesters.aggregates:
            try:
                copy.value = copy.value or feed.fetch(None, now)[0]
            except InputError as error:
                self.problems.append(f"{site.folder}: the requesters of {error}")
        known = (requester.entity_id for requester in site.requesters.known())
        for entity_id in dict.fromkeys([*known, *site.config.listed_subjects.values()]):
            with suppress(UnknownRequester):
                self.requesters[entity_id] = requester_named(site, entity_id, now, fetch=False)

    @cached_property
    def people(self) -> dict[Person, None]:
        try:
            return dict.fromkeys(population(self.site, self._now))
        except DirectoryError as error:
            self.problems.append(f"{self.site.folder}: its people cannot be listed: {error}")
            return {}

    def audience(self, entity_id: str) -> Hashable:
        return tuple(mapping.serves(entity_id) for mapping in self.site.directory.identifiers)

    def terms(self, entity_id: str) -> dict[str, Terms]:
        if entity_id not in self.requesters:
            return {}
        requester = self.requesters[entity_id]
        try:
            rules = self.site.policy.rules_for(requester)
        except NoRule:
            return {}
        requested = requester.requested if requester else ()
        return {d.id: Terms(d, rules, requested, self.site.definitions) for d in rules.releasing}

    def see(self, person: Person, entity_id: str) -> Seen | None:
        """None if a query would be told that there is no such principal."""
        if person.by_entry and person not in self.people:
            return None
        question = Question(None, [person.asked_by(entity_id)])
        try:
            found = steps.look_up(question, self._all.sources, self.site, Trace(self._now))
        except (NoUniqueEntry, UnknownPrincipal):
            return None
        # A pairwise value differs between the sites for every requester, or for none.
        facts = Facts(found.principal.sources, found.weight.standing, Requester(SELF))
        values: dict[str, tuple[Sequence[str], Sequence[str] | None]] = {}
        for definition in self._definitions:
            try:
                possible = (
                    facts.possible_values(definition) if definition in self._denied_by else ()
                )
                values[definition.id] = (facts.values(definition), possible)
            except Doubt:
                values[definition.id] = (facts.values(definition), None)
        return Seen(found, (facts.standing.classes, self._assurance), values)

    def outcome(self, seen: Seen | None, entity_id: str, terms: Terms | None) -> Outcome:
        if seen is None or terms is None:
            return Outcome({}, {})
        requester, definition = self.requesters[entity_id], terms.definition
        question, trace = Question(requester, (), attributes=[definition.whole]), Trace(self._now)
        rules = steps.rules_about(question, self.site)
        with suppress(NothingLeft):
            steps.grant(question, rules, seen.found, self.site, trace)
        form = (definition.name, "binary" * definition.binary, "NameID" * definition.is_name_id)
        return Outcome(
            {(*form, d.value): d.rule for d in trace.decisions if d.released},
            {d.value: d.rule for d in trace.decisions if d.reason == DENIED},
        )
