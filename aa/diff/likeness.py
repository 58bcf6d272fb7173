"""All that `decide` can tell apart, so that `aa diff` need run it only once for those alike."""

from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache

from aa.base.xmltree import can_carry
from aa.policy.attributes import Definition, Definitions
from aa.policy.release import ASSURANCE
from aa.policy.rules import Patterns, Rule, RuleSet
from aa.saml.elements import RequestedAttribute


class Terms:
    """What decides on one attribute for one requester."""

    def __init__(
        self,
        definition: Definition,
        rules: RuleSet,
        requested: Sequence[RequestedAttribute],
        definitions: Definitions,
    ) -> None:
        self.definition = definition
        self.releasing = tuple(rules.releasing[definition])
        self.denying = tuple(rules.denying.get(definition, ()))
        heeded = any(rule.settings.heeds_metadata for rule in self.releasing)
        self.wishes = tuple(
            w for w in requested if heeded and definitions.requested(w) is definition
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Terms) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.definition, self.releasing, self.denying, self.wishes))

    def patterns(self) -> list[tuple[Definition, Patterns | None]]:
        """Every attribute that is looked at, with what its values are held against."""
        own = self.definition
        found = [(own, rule.releases[own]) for rule in self.releasing]
        found += ((own, rule.denials[own]) for rule in self.denying)
        found += (pair for r in self.releasing + self.denying for pair in r.conditions.items())
        return found + [pair for rule in self.denying for pair in rule.denial_conditions.items()]

    def effect(self) -> Hashable:
        """Equal for two sites' terms only if they decide alike on equal values."""

        def conditions(rule: Rule) -> Hashable:
            return frozenset((d.id, patterns) for d, patterns in rule.conditions.items())

        own = self.definition
        releases = frozenset(
            (conditions(r), r.releases[own], s.minimum_assurance, s.only_requested, s.only_required)
            for r in self.releasing
            for s in [r.settings]
        )
        denials = frozenset((conditions(rule), rule.denials[own]) for rule in self.denying)
        return own.name, own.binary, own.is_name_id, releases, denials, self.wishes


class Lens:
    """Sees of a value only what some terms could."""

    def __init__(self, terms: Iterable[Terms]) -> None:
        self._patterns: dict[str, dict[Patterns, None]] = {}
        self._wished: dict[str, dict[Definition, set[str]]] = {}
        self.attributes: set[str] = set()
        for item in terms:
            for definition, patterns in item.patterns():
                self.attributes.add(definition.id)
                if patterns:
                    self._patterns.setdefault(definition.id, {})[patterns] = None
            own = item.definition
            for value in (value for wish in item.wishes for value in wish.values):
                self._wished.setdefault(own.id, {}).setdefault(own, set()).add(
                    own.comparable(value)
                )
        self._remembered = lru_cache(maxsize=65536)(self._view)

    def looks_into(self, attribute: str) -> bool:
        return attribute in self._patterns or attribute in self._wished or attribute == ASSURANCE

    def view(self, attribute: str, value: str) -> Hashable:
        return (
            self._remembered(attribute, value) if self.looks_into(attribute) else can_carry(value)
        )

    def _view(self, attribute: str, value: str) -> Hashable:
        wished = self._wished.get(attribute, {})
        named = [
            d.comparable(value) for d, values in wished.items() if d.comparable(value) in values
        ]
        matched = [n for n, p in enumerate(self._patterns.get(attribute, ())) if p.match(value)]
        return can_carry(value), attribute == ASSURANCE and value, tuple(named), tuple(matched)
