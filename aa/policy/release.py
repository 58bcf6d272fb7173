"""Deciding, value by value, what leaves the authority."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from aa.base.text import excerpt
from aa.base.xmltree import can_carry
from aa.policy.assurance import Standing
from aa.policy.assurance_orders import is_level
from aa.policy.attributes import ASSURANCE as ASSURANCE
from aa.policy.attributes import Definition, Definitions
from aa.policy.errors import NothingLeft
from aa.policy.rules import Rule, RuleSet
from aa.policy.values import Doubt
from aa.saml.elements import RequestedAttribute
from aa.saml.metadata.requesters import Requester
from aa.saml.response import Attribute
from aa.saml.uris import BASIC_FORMAT, URI_FORMAT

log = logging.getLogger(__name__)

DENIED = "the rule denies it"
_MAX_CAUSES = 6

# For each attribute, its released values, each with the ID of the rule that released it.
_Allowed = dict[Definition, dict[str, str]]


class Decision(NamedTuple):
    """Whether one value is released, by which rule, and if it is not, why."""

    definition: Definition
    value: str
    released: bool
    rule: str
    reason: str


class Release(NamedTuple):
    """The attributes of one answer, at least one, and the IDs of the rules that released them."""

    attributes: tuple[Attribute, ...]
    rules: tuple[str, ...]


class Facts(NamedTuple):
    """What the rules are tested against: the principal's entry and assurance, and who asks."""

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
        """The values to test a deny rule's condition on. Raises Doubt if some are unknown."""
        if definition.blind_spots.affect(self.sources):
            raise Doubt
        entity_id = self.requester.entity_id if self.requester else None
        values = definition.possible_values(self.sources, entity_id)
        return self._with_levels(values) if definition.id == ASSURANCE else values

    def _with_levels(self, values: list[str]) -> list[str]:
        return list(dict.fromkeys([*values, *filter(is_level, self.standing.classes)]))


def decide(rules: RuleSet, facts: Facts, definitions: Definitions) -> list[Decision]:
    """A decision for each value of each attribute that one of the rules could release.

    A rule releases only if its conditions are known to hold, but it denies unless they are known
    to fail. A denial overrides every release.
    """
    not_releasing = {rule: why for rule in rules.conditional if (why := _unmet(rule, facts))}
    not_denying = {rule for rule in not_releasing if rule.denials and _conditions_fail(rule, facts)}
    decisions = []
    for definition, releasing in rules.releasing.items():
        denying = rules.denying.get(definition, ())
        misnamed = False
        if denying:
            denying = [rule for rule in denying if rule not in not_denying]
            misnamed = definition.blind_spots.misnames_groups(facts.sources)
        for value in facts.values(definition):
            if denying and (denial := _first_denial(denying, definition, value, misnamed)):
                decisions.append(Decision(definition, value, False, denial.id, DENIED))
                continue
            # The decision names the first rule that releases the value, or else the last one tried.
            for rule in releasing:
                if rule in not_releasing:
                    obstacle = not_releasing[rule]
                else:
                    obstacle = _obstacle(rule, definition, value, facts, definitions)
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
    """The released values that the query asks for, under the names that it uses.

    A query that names no attribute asks for all. Raises NothingLeft if no value remains.
    """
    allowed: _Allowed = {}
    for definition, value, released, rule_id, _ in decisions:
        if released:
            allowed.setdefault(definition, {})[value] = rule_id

    attributes, rule_ids = _as_asked(allowed, asked, definitions) if asked else _all_of(allowed)
    if not attributes:
        causes = _causes(asked, decisions, rule_set, definitions)
        raise NothingLeft(f"nothing is left to release; {causes}")
    return Release(tuple(attributes), tuple(dict.fromkeys(rule_ids)))


def _all_of(allowed: _Allowed) -> tuple[list[Attribute], list[str]]:
    attributes: list[Attribute] = []
    rule_ids: list[str] = []
    for definition, values in allowed.items():
        attributes.append(_attribute(definition, definition.whole, values))
        rule_ids += values.values()
    return attributes, rule_ids


def _as_asked(
    allowed: _Allowed, asked: Sequence[RequestedAttribute], definitions: Definitions
) -> tuple[list[Attribute], list[str]]:
    attributes: dict[tuple[str, str], Attribute] = {}
    rule_ids: list[str] = []
    for request in asked:
        named = definitions.requested(request)
        if named is None or named not in allowed:
            continue
        values = allowed[named]
        if request.values:
            listed = set(map(named.comparable, request.values))
            values = {v: rule_id for v, rule_id in values.items() if named.comparable(v) in listed}
            if not values:
                continue
        # Names that differ only in case get one answer, or a query could multiply its size.
        attributes.setdefault((named.id, request.name.lower()), _attribute(named, request, values))
        rule_ids += values.values()
    return list(attributes.values()), rule_ids


def _attribute(named: Definition, request: RequestedAttribute, values: Iterable[str]) -> Attribute:
    name_format = request.name_format or (URI_FORMAT if ":" in request.name else BASIC_FORMAT)
    return Attribute(
        request.name, name_format, named.id, tuple(values), named.binary, named.is_name_id
    )


def _causes(
    asked: Sequence[RequestedAttribute],
    decisions: Sequence[Decision],
    rules: RuleSet,
    definitions: Definitions,
) -> str:
    """For the audit record: why each of the first few attributes is not released."""
    if asked:
        requests = [(request.name, request) for request in asked]
    else:
        requests = [(definition.id, definition.whole) for definition in rules.releasing]
    causes = [
        f"{excerpt(name, 80)}: {_why_not(request, decisions, rules, definitions)}"
        for name, request in requests[:_MAX_CAUSES]
    ]
    if len(requests) > _MAX_CAUSES:
        causes.append(f"and {len(requests) - _MAX_CAUSES} more")
    return "; ".join(causes)


def _why_not(
    request: RequestedAttribute,
    decisions: Sequence[Decision],
    rules: RuleSet,
    definitions: Definitions,
) -> str:
    definition = definitions.requested(request)
    if definition is None:
        if definitions.requested(RequestedAttribute(request.name)):
            return f"its NameFormat is {excerpt(request.name_format or '', 80)}, not uri or basic"
        return "no attribute has this name"
    if definition not in rules.releasing:
        return "no rule releases it to this requester"
    own = [decision for decision in decisions if decision.definition is definition]
    if not own:
        return "the principal has no value"
    if any(decision.released for decision in own):
        return "none of the values that were asked for can be released"
    return f"by rule {own[0].rule}, {own[0].reason}"


def _unmet(rule: Rule, facts: Facts) -> str:
    """The first condition that is not known to hold, or "". It names no value."""
    for definition, patterns in rule.conditions.items():
        if not any(map(patterns.match, values := facts.values(definition))):
            has = "no matching value" if values else "no value"
            return f"principal.{definition.id} is not met: the principal has {has}"
    return ""


def _conditions_fail(rule: Rule, facts: Facts) -> bool:
    """Whether some condition is known to fail. One whose values are in doubt is not."""
    for definition, patterns in rule.denial_conditions.items():
        with suppress(Doubt):
            if not any(map(patterns.match, facts.possible_values(definition))):
                return True
    return False


def _first_denial(
    rules: Sequence[Rule], definition: Definition, value: str, misnamed: bool
) -> Rule | None:
    """If groups are `misnamed`, any of them may be one that `deny_values` means."""
    for rule in rules:
        patterns = rule.denials[definition]
        if patterns is None or misnamed or patterns.match(value):
            return rule
    return None


def _obstacle(
    rule: Rule, definition: Definition, value: str, facts: Facts, definitions: Definitions
) -> str:
    """Why a rule that applies does not release this value, or "" if it does."""
    settings = rule.settings
    if settings.minimum_assurance and not facts.standing.reaches(settings.minimum_assurance):
        return f"the principal's assurance is below {settings.minimum_assurance}"
    if definition.id == ASSURANCE and not facts.standing.may_assert(value):
        return "the authority is not certified for it"
    if (patterns := rule.releases[definition]) and not patterns.match(value):
        return "it matches none of the rule's values"
    if (settings.only_requested or settings.only_required) and not _metadata_asks_for(
        definition, value, facts.requester, definitions, must_require=settings.only_required
    ):
        verb = "require" if settings.only_required else "request"
        return f"the requester's metadata does not {verb} it"
    if not can_carry(value):
        log.warning("left out a value of %s that XML cannot carry", definition.id)
        return "XML cannot carry it"
    return ""


def _metadata_asks_for(
    definition: Definition,
    value: str,
    requester: Requester | None,
    definitions: Definitions,
    *,
    must_require: bool,
) -> bool:
    for request in requester.requested if requester else ():
        if must_require and not request.required:
            continue
        if definitions.requested(request) is not definition:
            continue
        if not request.values:
            return True
        if definition.comparable(value) in map(definition.comparable, request.values):
            return True
    return False
