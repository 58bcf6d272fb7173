"""One of the two sites that `aa diff` compares."""

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from aa.authority import steps
from aa.authority.assurance import Weight
from aa.authority.dry_run import requester_named
from aa.authority.question import Question, identifier_named, subjects_named
from aa.authority.trace import Trace
from aa.base.errors import InputError, LimitError
from aa.diff.likeness import Terms
from aa.diff.population import NameReader, Person, Population
from aa.directory.errors import DirectoryError, NoUniqueEntry
from aa.directory.mapping.claims import Asked, Identifier, Subject
from aa.pki.names.dn import DistinguishedName
from aa.policy.errors import NoRule, NothingLeft
from aa.policy.release import DENIED, Facts
from aa.policy.rules import RuleSet
from aa.policy.values import Doubt
from aa.requesters.errors import UnknownRequester
from aa.saml.metadata.requesters import Requester
from aa.saml.status import BadRequest, UnknownPrincipal, Unsupported
from aa.site.site import Site

# No entity ID has a space.
SELF = "the principal itself"
_UNLISTED = "any other requester"
_ANYONE = Requester(SELF)


class Values(NamedTuple):
    """One attribute of one person, as each part of a rule sees it. None stands for doubt."""

    plain: Sequence[str] = ()
    for_deny_conditions: Sequence[str] | None = ()
    for_deny_values: Sequence[str] | None = ()


class Seen(NamedTuple):
    found: steps.Found
    # What assurance decides by.
    standing: Hashable
    values: dict[str, Values]

    def differs_from(self, other: "Seen") -> bool:
        """In what both sites' rules look at. Anything else is a difference in policy."""
        return self.standing != other.standing or any(
            other.values.get(name, values) != values for name, values in self.values.items()
        )


class Outcome(NamedTuple):
    # The rule behind each value, which is keyed by how it is named and written too.
    released: dict[tuple[str, ...], str]
    denied: dict[str, str]


class Side:
    def __init__(self, site: Site, now: datetime, read_name: NameReader) -> None:
        self.site, self._now = site, now
        self.problems: list[str] = []
        rules = site.policy.rules
        self._all = RuleSet(rules)
        self._definitions = list(
            dict.fromkeys(
                [*self._all.releasing, *(d for r in self._all.conditional for d in r.conditions)]
            )
        )
        self._denied_by = {d for r in self._all.conditional if r.denials for d in r.conditions}
        self._may_be_misnamed = {
            d
            for d in self._all.releasing
            if d in self._all.denying and d.blind_spots.may_misname_groups
        }
        assurance = site.config.assurance
        self._assurance = repr((assurance.orders, assurance.certified))
        self.requesters: dict[str, Requester | None] = {SELF: None}
        for feed, copy in site.requesters.aggregates:
            try:
                if copy.value is None or copy.value.expired(now):
                    copy.value = feed.fetch(None, now)[0]
            except InputError as error:
                self.problems.append(f"{site.folder}: the requesters of {error}")
        known = (requester.entity_id for requester in site.requesters.known())
        self.include([*known, *site.config.listed_subjects.values()])
        self.population = Population(site.directory, site.config.mapping, read_name)
        self.mdq = [feed.url for feed in site.config.feed if feed.mdq]
        # All that keeps a requester from being looked up by MDQ, or bears on the answer.
        self.listed = (
            {(r.entity_id, r.expired(now) and r.traits) for r in site.requesters.known()},
            set(site.requesters.files.value.left_out),
            set(site.config.listed_subjects.values()),
        )
        self._own_conditions = {d.id for r in rules if r.settings.self for d in r.conditions}
        self._own_denials = {d.id for r in rules if r.settings.self for d in r.denials}

    def third_party_policy(self) -> object:
        """Equal for two sites only if they decide alike for any requester, on equal values."""
        rules = [rule for rule in self.site.policy.rules if rule.settings.selects_third_parties]
        forms = {(d.id, d.name, d.binary, d.is_name_id) for rule in rules for d in rule.releases}
        return [rule.settings.model_copy(update={"id": ""}) for rule in rules], forms

    def unlisted_askers(self) -> list[str]:
        """One of each kind of requester that MDQ may describe, as far as identifiers go."""
        if not self.mdq:
            return []
        mappings = self.site.directory.identifiers
        return [_UNLISTED, *(name for mapping in mappings for name in mapping.requesters or ())]

    def as_visitor(self, seen: Seen) -> object:
        """The values by which `self` rules decide what the page withholds."""
        in_doubt = {name for name, held in seen.values.items() if held.for_deny_values is None}
        conditions = {name: seen.values.get(name) for name in self._own_conditions}
        return conditions, in_doubt & self._own_denials

    def include(self, entity_ids: Iterable[str]) -> None:
        """Add those whom the site knows without asking an MDQ service."""
        for entity_id in entity_ids:
            if entity_id not in self.requesters:
                with suppress(UnknownRequester):
                    found = requester_named(self.site, entity_id, self._now, fetch=False)
                    self.requesters[entity_id] = found

    def list_people(self) -> None:
        try:
            self.population.read()
        except DirectoryError as error:
            self.problems.append(f"{self.site.folder}: not all people can be listed: {error}")
        else:
            # That is also how a server answers a bind that may not list them.
            if not self.population.people:
                self.problems.append(f"{self.site.folder}: its directory lists nobody")

    def audience(self, entity_id: str) -> Hashable:
        """Equal for requesters who find the same people by the same identifiers."""
        mappings = self.site.directory.identifiers
        if any(m.is_pairwise and m.serves(entity_id) for m in mappings):
            return entity_id
        return tuple(mapping.serves(entity_id) for mapping in mappings)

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

    def see(self, person: Person, entity_id: str) -> tuple[Seen | None, Seen | None]:
        """As a third party and as the principal would. None if there is no such principal."""
        name, site, trace = person.name, self.site, Trace(self._now)
        if isinstance(name, Identifier):
            try:
                asked = identifier_named(name.format, name.value, entity_id, site)
            except (Unsupported, BadRequest, LimitError):
                return None, None
            return self._look_up([asked], trace), None
        if person.by_entry and person not in self.population.people:
            return None, None
        seen = self._look_up([Subject(name, None, person.by_entry)], trace)
        if trace.principal is None:
            # Only a third party's name is also read backwards, and only in comma form.
            written = DistinguishedName(str(name), max_bytes=4 * len(str(name)))
            readings = [] if person.by_entry else subjects_named(written, site)
            return self._look_up(readings, trace) if len(readings) > 1 else None, None
        if seen and not trace.registered:
            return seen, seen
        # The certificate that the principal shows counts instead of the registered ones.
        return seen, self._seen(steps.Found(trace.principal, Weight(site.assurance.unknown)))

    def _look_up(self, subjects: Sequence[Asked], trace: Trace) -> Seen | None:
        try:
            found = steps.look_up(Question(None, subjects), self._all.sources, self.site, trace)
        except (NoUniqueEntry, UnknownPrincipal):
            return None
        return self._seen(found)

    def _seen(self, found: steps.Found) -> Seen:
        # A computed pairwise value differs between the sites for every requester, or for none.
        return self.seen_by(_ANYONE, found)

    def has_rows_by_requester(self, terms: Terms | None) -> bool:
        looked_at = (definition for definition, _ in terms.patterns()) if terms else ()
        sources = (
            s for d in (*looked_at, *([terms.definition] if terms else ())) for s in d.sources
        )
        return bool(self.site.config.source) and self.site.sources.differ_by_requester(sources)

    def seen_by(self, requester: Requester, found: steps.Found) -> Seen:
        facts = Facts(found.principal.sources, found.weight.standing, requester)
        values = {}
        for definition in self._definitions:
            held = Values(facts.values(definition))
            if definition in self._denied_by:
                try:
                    held = held._replace(for_deny_conditions=facts.possible_values(definition))
                except Doubt:
                    held = held._replace(for_deny_conditions=None)
            if definition in self._may_be_misnamed and definition.blind_spots.misnames_groups(
                facts.sources
            ):
                held = held._replace(for_deny_values=None)
            values[definition.id] = held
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
