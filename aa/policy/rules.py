"""policy.toml: the rules, and which of them concern a requester."""

import fnmatch
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from aa.base.errors import InputError
from aa.base.files import naming
from aa.base.toml import OneOrMore, Table, Text
from aa.pki.stringprep import fold, tidy
from aa.policy.attributes import Definition, Definitions
from aa.policy.errors import NoRule
from aa.saml.attribute_names import DISTINGUISHED_NAMES, TELEPHONE_NUMBERS
from aa.saml.elements import RequestedAttribute
from aa.saml.metadata import Requester

# An empty list would be read as "all" by some and as "none" by others.
_Some = Annotated[OneOrMore[Text], Field(min_length=1)]


class RuleSettings(Table):
    id: Text
    requesters: _Some | None = None
    entity_categories: _Some | None = None
    registration_authorities: _Some | None = None
    self: bool = False
    principal: dict[str, _Some] = {}
    release: OneOrMore[str] = []
    values: dict[str, _Some] = {}
    only_requested: bool = False
    only_required: bool = False
    minimum_assurance: Text | None = None
    deny: OneOrMore[str] = []
    deny_values: dict[str, _Some] = {}

    @model_validator(mode="after")
    def _consistent(rule) -> Self:
        if not (rule.selects_third_parties or rule.self):
            raise ValueError(
                "say whom the rule is for: requesters, entity_categories, "
                "registration_authorities or self"
            )
        if not (rule.release or rule.deny or rule.deny_values):
            raise ValueError("the rule does nothing; give release, deny or deny_values")
        if (rule.heeds_metadata or rule.minimum_assurance) and not rule.release:
            raise ValueError(
                "only_requested, only_required and minimum_assurance narrow a release; give one"
            )
        for requester in rule.requesters or ():
            if "*" in requester and requester != "*":
                raise ValueError('requesters are exact entity IDs, or "*" alone; not patterns')
        return rule

    @property
    def heeds_metadata(rule) -> bool:
        return rule.only_requested or rule.only_required

    @property
    def selects_third_parties(rule) -> bool:
        return bool(rule.requesters or rule.entity_categories or rule.registration_authorities)


class PolicySettings(Table):
    format: Literal[1] = 1
    rule: list[RuleSettings] = []


class Patterns:
    """Values in which * stands for any text."""

    def __init__(self, patterns: Sequence[str], definition: Definition, *, lax: bool) -> None:
        ways: list[Callable[[str], str]] = [tidy if definition.case_exact and not lax else fold]
        if lax and definition.id in DISTINGUISHED_NAMES | TELEPHONE_NUMBERS:
            ways.append(lambda value: fold(definition.comparable(value)))
        self._ways = [(prepare, _regex(list(map(prepare, patterns)))) for prepare in ways]
        self._identity = (frozenset(patterns), definition.id, definition.case_exact, lax)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Patterns) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def match(self, value: str) -> bool:
        return any(regex.match(prepare(value)) for prepare, regex in self._ways)


def _regex(patterns: Sequence[str]) -> re.Pattern[str]:
    # fnmatch's translation cannot backtrack badly, but it gives ? and [ a meaning.
    globs = (re.sub(r"([?\[])", r"[\1]", pattern) for pattern in patterns)
    return re.compile("|".join(map(fnmatch.translate, globs)))


@dataclass(frozen=True, eq=False)
class Rule:
    id: str
    position: int
    settings: RuleSettings
    conditions: Mapping[Definition, Patterns]
    # None stands for every value.
    releases: Mapping[Definition, Patterns | None]
    denials: Mapping[Definition, Patterns | None]

    def selects(self, categories: Sequence[str], registrar: str | None) -> bool:
        """For a rule that the index found by one selector: whether the others hold too."""
        wanted, registrars = self.settings.entity_categories, self.settings.registration_authorities
        return (not wanted or any(category in wanted for category in categories)) and (
            not registrars or registrar in registrars
        )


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
        # What the directory must deliver.
        self.sources = tuple(dict.fromkeys(source for d in needed for source in d.sources))
        self._narrowed: dict[frozenset[Definition], RuleSet] = {}

    def about(self, asked: Sequence[RequestedAttribute], definitions: Definitions) -> "RuleSet":
        """For just these attributes, if any are named, so that no other costs a search."""
        if not asked:
            return self
        only = frozenset(d for d in map(definitions.requested, asked) if d and d in self.releasing)
        if (narrowed := self._narrowed.get(only)) is None:
            narrowed = RuleSet(self.rules, only)
            if len(self._narrowed) < 8:
                self._narrowed[only] = narrowed
        return narrowed


class Policy:
    """Rules indexed by their selectors, so that their number does not slow a query."""

    def __init__(self, settings: PolicySettings, definitions: Definitions) -> None:
        self.rules: list[Rule] = []
        self._index: dict[tuple[str, str | None], list[Rule]] = {}
        self._rule_set = lru_cache(maxsize=2048)(self._select)
        seen = set()
        for position, rule_settings in enumerate(settings.rule):
            with naming(f"rule {rule_settings.id!r}"):
                if rule_settings.id in seen:
                    raise InputError("an earlier rule has the same id")
                seen.add(rule_settings.id)
                rule = _compile(rule_settings, position, definitions)
            self.rules.append(rule)
            for key in _index_keys(rule_settings):
                self._index.setdefault(key, []).append(rule)

    def rules_for(self, requester: Requester | None) -> RuleSet:
        """The rules for a third party, or with None for a self-query."""
        rule_set = self._rule_set(
            requester
            and (requester.entity_id, requester.categories, requester.registration_authority)
        )
        # Refusing now keeps such a requester from learning who is in the directory.
        if not rule_set.releasing:
            raise NoRule("no rule releases anything to this requester")
        return rule_set

    def may_escape_denial(self, requester: Requester) -> bool:
        """Whether another category or registration would bring it under a further denial."""
        return any(
            rule.denials
            and not {"*", requester.entity_id}.isdisjoint(rule.settings.requesters or "*")
            and not rule.selects(requester.categories, requester.registration_authority)
            for rule in self.rules
        )

    def denials_by_source(self) -> dict[str, str]:
        """For each source that some denial depends on, words that name the rule."""
        return {
            source: f"policy.toml: rule {rule.id!r} denies by {definition.id}"
            for rule in self.rules
            if rule.denials
            for definition in rule.conditions
            for source in definition.sources
        }

    def _select(self, traits: tuple[str, tuple[str, ...], str | None] | None) -> RuleSet:
        if traits is None:
            return RuleSet(self._index.get(("self", None), []))
        entity_id, categories, registrar = traits
        keys = [
            ("requester", "*"),
            ("requester", entity_id),
            ("registrar", registrar),
            *(("category", category) for category in categories),
        ]
        found = {
            r for key in keys for r in self._index.get(key, ()) if r.selects(categories, registrar)
        }
        return RuleSet(sorted(found, key=lambda rule: rule.position))


def _index_keys(rule: RuleSettings) -> list[tuple[str, str | None]]:
    keys: list[tuple[str, str | None]] = [("self", None)] if rule.self else []
    for kind, values in (
        ("requester", rule.requesters),
        ("category", rule.entity_categories),
        ("registrar", rule.registration_authorities),
    ):
        if values:
            return keys + [(kind, value) for value in values]
    return keys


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
    # Whatever leads to a denial ignores case, so that a change of case cannot slip past it.
    denials: dict[Definition, Patterns | None] = {**patterns(rule.deny_values, lax=True)}
    denials |= dict.fromkeys(map(definitions.named, rule.deny))
    return Rule(
        id=rule.id,
        position=position,
        settings=rule,
        conditions=patterns(rule.principal, lax=not released),
        releases={definition: values.get(definition) for definition in released},
        denials=denials,
    )
