"""A rule withholds all that it says."""

import pytest

from aa import InputError
from aa.site.site import Site
from tests.support.messages import attribute, entity
from tests.support.metadata import CATEGORY
from tests.support.policy import ONLY_MAIL, anyone, rules

RELEASE = anyone('release = ["mail", "sn"]')


@pytest.mark.parametrize(("category", "denied"), [("urn:research", True), ("urn:third", False)])
def test_one_of_a_requesters_categories_is_enough_for_a_denial(lab, category, denied):
    second = attribute("http://macedir.org/entity-category", "urn:second")
    lab.write("metadata/sp.xml", entity(extensions=CATEGORY.replace(">", ">" + second, 1)))
    rules(lab, RELEASE, f'entity_categories = "{category}"\ndeny = "sn"')
    assert lab.ask().attributes == ONLY_MAIL | ({} if denied else {"sn": ["User"]})


@pytest.mark.parametrize("narrowing", ["only_requested = true", 'minimum_assurance = "urn:a"'])
def test_a_denial_cannot_be_narrowed_as_a_release_is(lab, narrowing):
    lab.configure('assurance.orders = [["urn:a"]]')
    rules(lab, RELEASE, anyone(f'deny = "sn"\n{narrowing}'))
    with pytest.raises(InputError, match="narrow a release"):
        Site(lab.folder)


def test_a_denial_of_values_ignores_case_even_where_a_release_does_not(lab):
    rules(lab, anyone('release = "isMemberOf"'), anyone('deny_values = { isMemberOf = "PAY*" }'))
    assert lab.ask().attributes == {"isMemberOf": ["grid-users"]}
