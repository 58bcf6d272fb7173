"""What a service would be told, but the visitor may not read."""

from dataclasses import replace
from datetime import datetime

from aa.authority import steps
from aa.authority.question import Question
from aa.authority.trace import Trace
from aa.policy.attributes import Definition
from aa.policy.errors import NothingLeft
from aa.policy.release import ASSURANCE
from aa.policy.rules import RuleSet
from aa.site.site import Site

Value = tuple[Definition, str]


class Visitor:
    """Someone who was found by a self-query, with the assurance of the certificate in hand."""

    def __init__(
        self,
        question: Question,
        rules: RuleSet | None,
        found: steps.Found,
        site: Site,
        now: datetime,
    ) -> None:
        self.question = question
        self.principal, self._weight = found
        self._site, self._now = site, now
        # Not taken from `rules`: a denial counts even if no `self` rule releases anything.
        self._denials = [
            replace(rule, releases={})
            for rule in site.policy.rules
            if rule.settings.self and rule.denials
        ]
        self._needing_more = self._out_of_reach(question, rules, found) if rules else set()

    def with_own_denials(self, rules: RuleSet) -> RuleSet:
        """A service's rules, and the denials of the `self` rules."""
        return RuleSet([*rules.rules, *self._denials]) if self._denials else rules

    def may_read(self, question: Question, rules: RuleSet, found: steps.Found) -> set[Value]:
        """What the service would get under the visitor's own denials and assurance."""
        in_hand = found._replace(weight=self._weight)
        return self._granted(question, self.with_own_denials(rules), in_hand) - self._needing_more

    def _out_of_reach(self, question: Question, rules: RuleSet, found: steps.Found) -> set[Value]:
        """What a self-query would release only to a stronger certificate."""
        standing = found.weight.standing
        demanded = set(filter(None, (rule.settings.minimum_assurance for rule in rules.rules)))
        if any(d.id == ASSURANCE for rule in rules.rules for d in rule.conditions):
            demanded.update(standing.orders)
        lacking = [uri for uri in demanded if not standing.reaches(uri)]
        # Each class alone, and all together: one rule can demand two.
        additions = [[uri] for uri in lacking]
        if len(lacking) > 1:
            additions.append(lacking)
        granted, more = self._granted(question, rules, found), set[Value]()
        for added in additions:
            stronger = replace(standing, classes=(*added, *standing.classes))
            weight = found.weight._replace(standing=stronger)
            more |= self._granted(question, rules, found._replace(weight=weight))
        return more - granted

    def _granted(self, question: Question, rules: RuleSet, found: steps.Found) -> set[Value]:
        trace = Trace(self._now)
        try:
            steps.grant(question, rules, found, self._site, trace)
        except NothingLeft:
            return set()
        return {(d.definition, d.value) for d in trace.decisions if d.released}
