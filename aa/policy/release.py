"""Deciding, value by value, what leaves the authority."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from aa.base.text import excerpt
from aa.base.xmltree import can_carry
from aa.policy.assurance import Standing
from aa.policy.assurance_orders import is_level
from aa.policy.attributes import Definition, Definitions
from aa.policy.errors import NothingLeft
from aa.policy.rules import Patterns, Rule, RuleSet
from aa.policy.values import Doubt
from aa.saml.elements import RequestedAttribute
from aa.saml.metadata.requesters import Requester
from aa.saml.response import Attribute
from aa.saml.uris import BASIC_FORMAT, URI_FORMAT

log = logging.getLogger(__name__)

ASSURANCE = "eduPersonAssurance"
DENIED = "the rule denies it"
_CAUSES = 6
_UNMET = "the principal does not meet the rule's conditions"


class Decision(NamedTuple):
    definition: Definition
    value: str
    released: bool
    rule: str
    reason: str


class Release(NamedTuple):
    """Never empty."""

    attributes: tuple[Attribute, ...]
    rules: tuple[str, ...]


class Facts(NamedTuple):
    """What the rules judge by."""

    sources: Mapping[str, Sequence[bytes]]
    standing: Standing
    # None in a self-query.
    requester: Requester | None = None

    def values(self, definition: Definition) -> list[str]:
        values = definition.values(
            self.sources, self.requester.entity_id if self.requester else None
        )
        return self._with_levels(values) if definition.id == ASSURANCE else values

    def possible_values(self, definition: Definition) -> list[str]:
        """What a denial counts. Raises Doubt if there may be more."""
        entity_id = self.requester.entity_id if self.requester else None
        values = [v for r in definition.recipes for v in r.possible_values(self.sources, entity_id)]
        return self._with_levels(values) if definition.id == ASSURANCE else values

    def _with_levels(self, values: list[str]) -> list[str]:
        return list(dict.fromkeys([*values, *filter(is_level, self.standing.classes)]))


def decide(rules: RuleSet, facts: Facts, definitions: Definitions) -> list[Decision]:
    """A decision for each value of each attribute that one of the rules could release."""
    unmet = {rule for rule in rules.conditional if not _applies(rule, facts)}
    waived = {rule for rule in unmet if rule.denials and not _may_apply(rule, facts)}
    decisions = []
    for definition, releasing in rules.releasing.items():
        denying = rules.denying.get(definition, ())
        for value in facts.values(definition):
            for rule in denying:
                if rule not in waived and _covers(rule.denials[definition], value):
                    obstacle = DENIED
                    break
            else:
                for rule in releasing:
                    obstacle = (
                        _UNMET
                        if rule in unmet
                        else _obstacle(rule, definition, value, facts, definitions)
                    )
                    if not obstacle:
                        break
            decisions.append(Decision(definition, value, not obstacle, rule.id, obstacle))
    return decisions


def release(
    decisions: Sequence[Decision],
    asked: Sequence[RequestedAttribute],
    rule_set: RuleSet,
    definitions: Definitions,
) -> Release:
    """What was both decided and asked for, each attribute under the name that was used."""
    allowed: dict[Definition, dict[str, str]] = {}
    for definition, value, released, rule, _ in decisions:
        if released:
            allowed.setdefault(definition, {})[value] = rule
    attributes: dict[str, Attribute] = {}
    rules: list[str] = []
    for found, wish in [(definitions.requested(w), w) for w in asked] or [
        (d, d.whole) for d in allowed
    ]:
        chosen = allowed.get(found) if found else None
        if found and chosen and wish.values:
            only = set(map(found.comparable, wish.values))
            chosen = {v: rule for v, rule in chosen.items() if found.comparable(v) in only}
        if found and chosen:
            name_format = wish.name_format or (URI_FORMAT if ":" in wish.name else BASIC_FORMAT)
            attribute = Attribute(
                wish.name, name_format, found.id, tuple(chosen), found.binary, found.is_name_id
            )
            # Spellings of one name are endless, and each would repeat the values.
            attributes.setdefault(f"{found.id} {wish.name.lower()}", attribute)
            rules += chosen.values()
    if not attributes:
        wishes = [(w.name, w) for w in asked] or [(d.id, d.whole) for d in rule_set.releasing]
        causes = (
            f"{excerpt(name, 80)}: {_why_not(wish, decisions, rule_set, definitions)}"
            for name, wish in wishes[:_CAUSES]
        )
        more = f"; and {len(wishes) - _CAUSES} more" * (len(wishes) > _CAUSES)
        raise NothingLeft("nothing is left to release; " + "; ".join(causes) + more)
    return Release(tuple(attributes.values()), tuple(dict.fromkeys(rules)))


def _why_not(
    wish: RequestedAttribute,
    decisions: Sequence[Decision],
    rules: RuleSet,
    definitions: Definitions,
) -> str:
    definition = definitions.requested(wish)
    if definition is None:
        if definitions.requested(RequestedAttribute(wish.name)):
            return f"its NameFormat is {excerpt(wish.name_format or '', 80)}, not uri or basic"
        return "no attribute has this name"
    if definition not in rules.releasing:
        return "no rule releases it to this requester"
    own = [decision for decision in decisions if decision.definition is definition]
    if not own:
        return "the principal has no value"
    if any(decision.released for decision in own):
        return "none of the values that were asked for can be released"
    return f"by rule {own[0].rule}, {own[0].reason}"


def _applies(rule: Rule, facts: Facts) -> bool:
    return all(
        any(map(patterns.match, facts.values(definition)))
        for definition, patterns in rule.conditions.items()
    )


def _may_apply(rule: Rule, facts: Facts) -> bool:
    """A denial applies unless one of its conditions is known to fail."""
    for definition, patterns in rule.conditions.items():
        with suppress(Doubt):
            if not any(map(patterns.match, facts.possible_values(definition))):
                return False
    return True


def _covers(patterns: Patterns | None, value: str) -> bool:
    return patterns is None or patterns.match(value)


def _obstacle(
    rule: Rule, definition: Definition, value: str, facts: Facts, definitions: Definitions
) -> str:
    """Why a rule that applies does not release this value, or nothing if it does."""
    settings = rule.settings
    if settings.minimum_assurance and not facts.standing.reaches(settings.minimum_assurance):
        return f"the principal's assurance is below {settings.minimum_assurance}"
    if definition.id == ASSURANCE and not facts.standing.may_assert(value):
        return "the authority is not certified for it"
    if (patterns := rule.releases[definition]) and not patterns.match(value):
        return "it matches none of the rule's values"
    if (settings.only_requested or settings.only_required) and not any(
        not wish.values or definition.comparable(value) in map(definition.comparable, wish.values)
        for wish in (facts.requester.requested if facts.requester else ())
        if (wish.required or not settings.only_required)
        and definitions.requested(wish) is definition
    ):
        verb = "require" if settings.only_required else "request"
        return f"the requester's metadata does not {verb} it"
    if not can_carry(value):
        log.warning("left out a value of %s that XML cannot carry", definition.id)
        return "XML cannot carry it"
    return ""
