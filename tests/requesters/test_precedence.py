"""Every combination of what two sources can say."""

from itertools import product

import pytest

from aa.requesters.precedence import CannotTell, Describes, Lacks, Refuses, decide
from aa.saml.metadata.requesters import Requester
from aa.saml.metadata.traits import CATEGORY, traits_of

STATES = ("current", "lacking", "expired", "failed", "left out", "own expired")
# A row for each state of the first source, and a column for each of the second. Before the colon
# is the source whose description counts. After it are the categories that a deny rule can select:
# 1 and 2 are those that the sources state, and x is one that neither does.
EXPECTED = """
1:1    1:1    1:1    1:1    1:1    1:1
2:2    :      :2     :12x   :12x   :2
2:12   :1     :12    :12x   :12x   :12
2:12x  :12x   :12x   :12x   :12x   :12x
:12x   :12x   :12x   :12x   :12x   :12x
:1     :1     :1     :1     :1     :1
"""
CASES = dict(zip(product(STATES, STATES), EXPECTED.split(), strict=True))


def statement(state, source):
    traits = traits_of([(CATEGORY, source)])
    return {
        "current": Describes(Requester("urn:sp", signing_keys=(source,), traits=traits)),
        "lacking": Lacks(),
        "expired": CannotTell(state, traits),
        "failed": CannotTell(state),
        "left out": Refuses(state),
        "own expired": Refuses(state, traits),
    }[state]


def deniable(traits):
    return "".join(name for name in "12x" if traits.may_have((CATEGORY, name)))


@pytest.mark.parametrize(("first", "second"), CASES)
def test_two_sources(first, second):
    counting, categories = CASES[first, second].split(":")
    decision = decide([statement(first, "1"), statement(second, "2")])
    assert deniable(decision.traits_for_denials) == categories
    assert not decision.traits_for_denials.held
    if counting:
        assert decision.requester.signing_keys == (counting,)
        assert decision.requester.traits.held == {(CATEGORY, counting)}
        assert deniable(decision.requester.traits) == categories
    else:
        assert decision.requester is None
        assert (decision.cause is None) == (first == second == "lacking")


@pytest.mark.parametrize("first", STATES)
def test_the_second_source_is_asked_only_if_the_first_does_not_decide(first):
    statements = iter([statement(first, "1"), Lacks()])
    decide(statements)
    assert bool(list(statements)) == (first in ("current", "left out", "own expired"))
