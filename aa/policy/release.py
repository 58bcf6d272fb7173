"""Deciding, value by value, what leaves the authority."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from aa.policy.assurance import Standing, is_level
from aa.policy.attributes import Definition, Definitions
from aa.policy.rules import Patterns, Rule
from aa.saml.elements import RequestedAttribute
from aa.saml.response import Attribute
from aa.saml.status import NothingToRelease
from aa.saml.uris import BASIC_FORMAT, URI_FORMAT
from aa.xmltree import can_carry

log = logging.getLogger(__name__)

_ASSURANCE = "eduPersonAssurance"


class Decision(NamedTuple):
    definition: Definition
    value: str
    released: bool
    rule: str
    reason: str


@dataclass(frozen=True, slots=True)
class Release:
    """Never empty."""

    attributes: tuple[Attribute, ...]
    rules: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Facts:
    """What the rules judge by."""

    sources: Mapping[str, Sequence[bytes]]
    standing: Standing
    # What the requester's metadata asks for.
    requested: Sequence[RequestedAttribute] = ()

    def values(self, definition: Definition) -> list[str]:
        values = definition.values(self.sources)
        if definition.id == _ASSURANCE:
            return list(dict.fromkeys([*values, *filter(is_level, self.standing.classes)]))
        return values


def decide(rules: Sequence[Rule], facts: Facts, definitions: Definitions) -> list[Decision]:
    """A decision for each value of each attribute that one of the rules could release."""
    applying = dict.fromkeys(rule for rule in rules if _applies(rule, facts))
    denying = [rule for rule in applying if rule.denials]
    requested = _Wishes(facts.requested, definitions)
    decisions = []
    for definition in dict.fromkeys(d for rule in rules for d in rule.releases):
        releasing = [rule for rule in rules if definition in rule.releases]
        for value in facts.values(definition):
            decision = _denial(denying, definition, value)
            if decision is None:
                for rule in releasing:
                    obstacle = (
                        _obstacle(rule, definition, value, facts, requested)
                        if rule in applying
                        else "the principal does not meet the rule's conditions"
                    )
                    decision = Decision(definition, value, not obstacle, rule.id, obstacle)
                    if not obstacle:
                        break
            assert decision is not None
            decisions.append(decision)
    return decisions


def release(
    decisions: Sequence[Decision], asked: Sequence[RequestedAttribute], definitions: Definitions
) -> Release:
    """What was both decided and asked for, each attribute under the name that was used."""
    allowed: dict[Definition, list[Decision]] = {}
    for decision in decisions:
        if decision.released:
            allowed.setdefault(decision.definition, []).append(decision)
    wanted = [(definitions.requested(wish), wish) for wish in asked] or [
        (definition, RequestedAttribute(definition.name, None)) for definition in allowed
    ]
    attributes, rules, answered = [], {}, set()
    for definition, wish in wanted:
        # Spellings of one name are endless, and each would repeat the values.
        if definition is None or definition not in allowed or wish.name.lower() in answered:
            continue
        answered.add(wish.name.lower())
        chosen = allowed[definition]
        if wish.values:
            only = set(map(definition.comparable, wish.values))
            chosen = [d for d in chosen if definition.comparable(d.value) in only]
        if chosen:
            name_format = wish.name_format or (URI_FORMAT if ":" in wish.name else BASIC_FORMAT)
            values = tuple(decision.value for decision in chosen)
            attributes.append(
                Attribute(wish.name, name_format, definition.id, values, definition.binary)
            )
            rules.update(dict.fromkeys(decision.rule for decision in chosen))
    if not attributes:
        raise NothingToRelease("nothing is left after the policy and the query")
    return Release(tuple(attributes), tuple(rules))


class _Wishes:
    def __init__(self, requested: Iterable[RequestedAttribute], definitions: Definitions) -> None:
        self._requested, self._definitions = requested, definitions

    def include(self, definition: Definition, value: str) -> bool:
        return any(
            not wish.values
            or definition.comparable(value) in map(definition.comparable, wish.values)
            for wish in self._requested
            if self._definitions.requested(wish) is definition
        )


def _applies(rule: Rule, facts: Facts) -> bool:
    return all(
        any(map(patterns.match, facts.values(definition)))
        for definition, patterns in rule.conditions.items()
    )


def _covers(patterns: Patterns | None, value: str) -> bool:
    return patterns is None or patterns.match(value)


def _denial(denying: Sequence[Rule], definition: Definition, value: str) -> Decision | None:
    for rule in denying:
        if definition in rule.denials and _covers(rule.denials[definition], value):
            return Decision(definition, value, False, rule.id, "the rule denies it")
    return None


def _obstacle(
    rule: Rule, definition: Definition, value: str, facts: Facts, requested: _Wishes
) -> str:
    """Why the rule does not release this value, or nothing if it does."""
    minimum = rule.settings.minimum_assurance
    if minimum and not facts.standing.reaches(minimum):
        return f"the principal's assurance is below {minimum}"
    if definition.id == _ASSURANCE and value.strip() in facts.standing.uncertified:
        return "the authority is not certified for it"
    if not _covers(rule.releases[definition], value):
        return "it matches none of the rule's values"
    if rule.settings.only_requested and not requested.include(definition, value):
        return "the requester's metadata does not request it"
    if not can_carry(value):
        log.warning("left out a value of %s that XML cannot carry", definition.id)
        return "XML cannot carry it"
    return ""
