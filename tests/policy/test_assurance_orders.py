"""The comparisons, against a definition that tries every set of classes."""

from itertools import combinations

from hypothesis import given, settings
from hypothesis import strategies as st

from aa import RequestedContext
from aa.policy.assurance_orders import Orders, choose

ORDERS = [["a1", "a2", "a3"], ["b1", "b2"]]
KNOWN = [*ORDERS[0], *ORDERS[1], "alone"]
ANYTHING = "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified"


def combining(comparisons, items):
    return st.builds(
        lambda comparison, found: RequestedContext(comparison, *found),
        st.sampled_from(comparisons),
        st.lists(items, min_size=1, max_size=3),
    )


requests = st.recursive(
    combining(
        ["all", "exact", "minimum", "maximum", "better"],
        st.sampled_from([*KNOWN, *KNOWN, "unknown", ANYTHING]),
    ),
    lambda inner: combining(["all", "all", "exact", "minimum"], inner),
    max_leaves=5,
)


def above(one, other):
    return any(one in order and other in order[: order.index(one)] for order in ORDERS)


def satisfied(request, asserted, held):
    comparison, items = request.comparison, request.items
    if isinstance(items[0], RequestedContext):
        results = [satisfied(item, asserted, held) for item in items]
        return all(results) if comparison == "all" else any(results)
    if comparison == "all":
        return all(item in asserted or item == ANYTHING for item in items)

    def fits(uri):
        return any(
            {
                "exact": uri == item,
                "minimum": uri == item or above(uri, item),
                "maximum": uri == item or above(item, uri),
                "better": above(uri, item),
            }[comparison]
            for item in items
        )

    def strongest(uri):
        return comparison != "maximum" or not any(fits(h) and above(h, uri) for h in held)

    return ANYTHING in items or any(fits(uri) and strongest(uri) for uri in asserted)


@settings(max_examples=600)
@given(requests, st.sets(st.sampled_from(KNOWN)))
def test_the_choice_agrees_with_brute_force(request, held):
    subsets = [set(c) for size in range(len(held) + 1) for c in combinations(held, size)]
    ways = [subset for subset in subsets if satisfied(request, subset, held)]
    chosen = choose(request, held, Orders(ORDERS))
    if not ways:
        assert chosen is None
    else:
        assert set(chosen) in ways
        assert len(chosen) == len(set(chosen))
        if len(chosen) > 1:
            assert not [way for way in ways if len(way) == 1 or way < set(chosen)]


def test_the_first_listed_class_is_preferred_and_otherwise_the_strongest():
    def chosen(*request):
        return choose(RequestedContext(*request), KNOWN, Orders(ORDERS))

    assert chosen("exact", "a1", "a3") == ["a1"]
    assert chosen("minimum", "b1", "a1") == ["b2"]
    assert chosen("maximum", "a1", "a2") == ["a2"]
    assert chosen("exact", "a2", ANYTHING) == ["a2"]
