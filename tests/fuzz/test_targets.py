"""Every fuzzing target still runs. This needs no atheris."""

from random import Random

import pytest

from aa.pki import der
from tests.fuzz import asn1, targets


@pytest.mark.parametrize("name", targets.NAMES)
def test_a_target_accepts_some_of_its_seeds_and_refuses_others(name):
    target = targets.load(name)
    assert {target.check(seed) for seed in target.seeds()} == {True, False}


def test_a_mutation_can_lengthen_an_inner_item():
    def nested(text):
        return der.encode(0x30, der.encode(0x31, der.encode(0x0C, text)))

    results = {asn1.mutated(nested(b"a"), Random(n), lambda text: text * 200) for n in range(10)}
    assert nested(b"a" * 200) in results
