"""policy.toml: the rules, and which of them concern a requester."""

import fnmatch
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, Self

from pydantic import model_validator

from aa.base.errors import InputError
from aa.base.files import naming
from aa.base.toml import OneOrMore, Table, Text
from aa.pki.names.stringprep import fold, tidy
from aa.policy.attributes import Definition, Definitions
from aa.policy.errors import NoRule
from aa.policy.selectors import Selector, SelectorSettings, Some, keys_of
from aa.policy.values import with_origins
from aa.saml.attribute_names import DISTINGUISHED_NAMES, TELEPHONE_NUMBERS
from aa.saml.elements import RequestedAttribute
from aa.saml.metadata.requesters import Requester
from aa.saml.metadata.traits import Traits

# How many narrowed copies a RuleSet keeps. Requesters choose the attributes, so it needs a limit.
_MAX_NARROWED = 8


class RuleSettings(SelectorSettings):
    id: Text
    self: bool = False
    principal: dict[str, Some] = {}
    release: OneOrMore[str] = []
    values: dict[str, Some] = {}
    only_requested: bool = False
    only_required: bool = False
    minimum_assurance: Text | None = None
    deny: OneOrMore[str] = []
    deny_values: dict[str, Some] = {}

    @model_validator(mode="after")
    def _consistent(rule) -> Self:
        if not (rule.selects_third_parties or rule.self):
            raise ValueError(
                "say whom the rule is for: requesters, entity_categories, "
                "all_entity_categories, entity_attributes, registration_authorities, "
                "entity_groups or self"
            )
        if not (rule.release or rule.deny or rule.deny_values):
            raise ValueError("the rule does nothing; give release, deny or deny_values")
        if (rule.heeds_metadata or rule.minimum_assurance) and not rule.release:
            raise ValueError(
                "only_requested, only_required and minimum_assurance narrow a release; give one"
            )
        return rule

    @property
    def heeds_metadata(rule) -> bool:
        return rule.only_requested or rule.only_required


class PolicySettings(Table):
    format: Literal[1] = 1
    rule: list[RuleSettings] = []


class Patterns:
    """A rule's list of values for one attribute, in which * stands for any text.

    Denials use `lax`: it ignores case, and how a DN or a telephone number is spelt.
    """

    def __init__(self, patterns: Sequence[str], definition: Definition, *, lax: bool) -> None:
        spellings: list[Callable[[str], str]] = [
            tidy if definition.case_exact and not lax else fold
        ]
        if lax and definition.id in DISTINGUISHED_NAMES | TELEPHONE_NUMBERS:
            spellings.append(lambda value: fold(definition.comparable(value)))
        self._matchers = [(prepare, _regex(list(map(prepare, patterns)))) for prepare in spellings]
        self.written = tuple(patterns)
        self._identity = (frozenset(patterns), definition.id, definition.case_exact, lax)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Patterns) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def match(self, value: str) -> bool:
        # This runs for every value of every query, and any() with a generator is slower.
        for prepare, regex in self._matchers:  # noqa: SIM110
            if regex.match(prepare(value)):
                return True
        return False


def _regex(patterns: Sequence[str]) -> re.Pattern[str]:
    # fnmatch's translation cannot backtrack badly, but it gives ? and [ a meaning.
    globs = (re.sub(r"([?\[])", r"[\1]", pattern) for pattern in patterns)
    return re.compile("|".join(map(fnmatch.translate, globs)))


@dataclass(frozen=True, eq=False)
class Rule:
    id: str
    position: int
    settings: RuleSettings
    selector: Selector
    # Like `selector`, but it forgives spaces round a name, so that a typo cannot undo a denial.
    denial_selector: Selector
    conditions: Mapping[Definition, Patterns]
    # The same conditions as a denial reads them: they ignore case.
    denial_conditions: Mapping[Definition, Patterns]
    # None stands for every value.
    releases: Mapping[Definition, Patterns | None]
    denials: Mapping[Definition, Patterns | None]
    # Whether it is not in policy.toml, but follows from the rule there that has the same id.
    implied: bool = False

    def for_requester(self, entity_id: str, traits: Traits) -> "Rule | None":
        """The rule, if it selects this requester; only its denials, if metadata cannot tell."""
        if self.selector.admits(entity_id) and self.selector.holds(traits):
            return self
        selector = self.denial_selector
        if self.denials and selector.admits(entity_id) and selector.may_hold(traits):
            return self._denials_alone
        return None

    @cached_property
    def _denials_alone(self) -> "Rule":
        return replace(self, releases={})


class RuleSet:
    """The rules for one requester, arranged for deciding."""

    def __init__(self, rules: Sequence[Rule], only: Collection[Definition] | None = None) -> None:
        self.rules = rules
        self.releasing: dict[Definition, list[Rule]] = {}
        self.denying: dict[Definition, list[Rule]] = {}
        for rule in rules:
            for definition in rule.releases:
                if only is None or definition in only:
                    self.releasing.setdefault(definition, []).append(rule)
            for definition in rule.denials:
                self.denying.setdefault(definition, []).append(rule)
        self.conditional = [
            rule
            for rule in rules
            if rule.conditions
            and not self.releasing.keys().isdisjoint((*rule.releases, *rule.denials))
        ]
        needed = (*self.releasing, *(d for rule in self.conditional for d in rule.conditions))
        sources = [source for definition in needed for source in definition.sources]
        tested_by_denials = [
            *(d for d in self.releasing if d in self.denying),
            *(d for rule in self.conditional if rule.denials for d in rule.conditions),
        ]
        sources += (source for d in tested_by_denials for source in d.blind_spots.sources)
        # What the directory must deliver.
        self.sources = tuple(dict.fromkeys(sources))
        self._narrowed: dict[frozenset[Definition], RuleSet] = {}

    def about(self, asked: Sequence[RequestedAttribute], definitions: Definitions) -> "RuleSet":
        """The rules narrowed to the attributes that a query names, so no other is searched for."""
        if not asked:
            return self
        only = frozenset(d for d in map(definitions.requested, asked) if d and d in self.releasing)
        if (narrowed := self._narrowed.get(only)) is None:
            narrowed = RuleSet(self.rules, only)
            if len(self._narrowed) < _MAX_NARROWED:
                self._narrowed[only] = narrowed
        return narrowed


class Policy:
    """Rules indexed by their selectors, so that their number does not slow a query."""

    def __init__(self, settings: PolicySettings, definitions: Definitions) -> None:
        self.rules: list[Rule] = []
        self._index: dict[tuple[str, str], list[Rule]] = {}
        self._rule_set = lru_cache(maxsize=2048)(self._select)
        seen = set()
        for position, rule_settings in enumerate(settings.rule):
            with naming(f"rule {rule_settings.id!r}"):
                if rule_settings.id in seen:
                    raise InputError("an earlier rule has the same id")
                seen.add(rule_settings.id)
                rule = _compile(rule_settings, position, definitions)
            for each in (rule, *_implied(rule, definitions)):
                self.rules.append(each)
                for key in each.denial_selector.index_keys(in_doubt=bool(each.denials)):
                    self._index.setdefault(key, []).append(each)

    def rules_for(self, requester: Requester | None) -> RuleSet:
        """The rules for a third party, or with None for a self-query."""
        rule_set = self._rule_set(requester and (requester.entity_id, requester.traits))
        # Refusing now keeps such a requester from learning who is in the directory.
        if not rule_set.releasing:
            raise NoRule("no rule releases anything to this requester")
        return rule_set

    def denies_by_metadata(self, entity_id: str) -> bool:
        """Whether some metadata on this entity would bring it under a further deny rule."""
        return any(
            rule.denials
            and rule.denial_selector.admits(entity_id)
            and not rule.denial_selector.may_hold(Traits())
            for rule in self.rules
        )

    def denials_by_source(self) -> dict[str, str]:
        """For each source that some denial depends on, words that name the rule."""
        return {
            source: f"policy.toml: rule {rule.id!r} denies by {definition.id}"
            for rule in self.rules
            if rule.denials
            for definition in rule.conditions
            for recipe in with_origins(definition.recipes)
            for source in recipe.own_sources
        }

    def _select(self, asker: tuple[str, Traits] | None) -> RuleSet:
        if asker is None:
            return RuleSet([rule for rule in self.rules if rule.settings.self])
        entity_id, traits = asker
        found = {rule for key in keys_of(entity_id, traits) for rule in self._index.get(key, ())}
        applying = filter(None, (rule.for_requester(entity_id, traits) for rule in found))
        return RuleSet(sorted(applying, key=lambda rule: (rule.position, rule.implied)))


def _implied(rule: Rule, definitions: Definitions) -> Iterator[Rule]:
    """Rules that deny what is `based_on` an attribute that this rule denies.

    Under `deny_values` they deny all of it, to a principal who may have a denied value.
    """
    for base, patterns in rule.denials.items():
        if not (derived := definitions.based_on(base)):
            continue
        conditions = dict(rule.denial_conditions)
        if patterns:
            # The rule may test the base already. Both tests must hold, so each needs its own key.
            conditions[replace(base) if base in conditions else base] = patterns
        yield replace(
            rule,
            # `aa diff` compares settings to tell whether two policies are the same.
            settings=rule.settings.model_copy(update={"deny": [base.id, *(d.id for d in derived)]}),
            conditions=conditions,
            denial_conditions=conditions,
            releases={},
            denials=dict.fromkeys(derived),
            implied=True,
        )


def _compile(rule: RuleSettings, position: int, definitions: Definitions) -> Rule:
    def patterns(table: Mapping[str, list[str]], *, lax: bool) -> dict[Definition, Patterns]:
        named = {definitions.named(key): listed for key, listed in table.items()}
        if len(named) < len(table):
            raise InputError("one attribute is listed twice, in different spellings")
        return {d: Patterns(p, d, lax=lax) for d, p in named.items()}

    released = list(map(definitions.named, rule.release))
    values = patterns(rule.values, lax=False)
    for definition in values:
        if definition not in released:
            raise InputError(
                f"values names {definition.id}, which the rule does not release; "
                "to withhold some values, use deny_values"
            )
    # `deny_values` ignores case, so that a change of case in the directory cannot undo a denial.
    denials: dict[Definition, Patterns | None] = {**patterns(rule.deny_values, lax=True)}
    denials |= dict.fromkeys(map(definitions.named, rule.deny))
    selector = Selector(rule)
    return Rule(
        id=rule.id,
        position=position,
        settings=rule,
        selector=selector,
        denial_selector=Selector(rule, lax=True) if denials else selector,
        conditions=patterns(rule.principal, lax=not released),
        denial_conditions=patterns(rule.principal, lax=True) if denials else {},
        releases={definition: values.get(definition) for definition in released},
        denials=denials,
    )
