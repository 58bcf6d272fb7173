"""A server only offers candidates: former values and look-alikes claim nobody, by any mapping."""

import pytest

from aa import AttributeMapping
from tests.support import cards, pki
from tests.support.directories import Contract, filled, found, on_each_directory, without
from tests.support.lab import CA
from tests.support.messages import MAIL, query
from tests.support.slapd import person

pytest_generate_tests = on_each_directory

BELIEVED = 'issuers = "CN=Test CA,C=US"\n'
PEOPLE = (
    person("alice", ("title;prior", "former"), ("title", "current"), ("l", "a"))
    + person("street", ("title", "straße"))
    + person("ase", ("title", "Åse"))
    + person("both", ("title;prior", "twice"), ("st", "twice"), ("l", "a"))
)


def by_card(lab, *extensions):
    return lab.own_entry(pki.issue("CN=Card", CA, extensions=extensions))


def by_gridmap(lab, value):
    lab.write("grid-mapfile", f'"/CN=Card" {value}\n')
    return lab.find("CN=Card")


def by_identifier(lab, value):
    return found(lab.ask(query(subject=f'<saml:NameID Format="urn:x">{value}</saml:NameID>')))


WAYS = {
    "UID": (
        'type = "filter"\nfilter = "(title={UID})"\nsuffix = "C=US"',
        lambda lab, value: lab.find(f"UID={value},C=US"),
    ),
    "UPN": (
        f'type = "filter"\nfilter = "(title={{UPN}})"\n{BELIEVED}',
        lambda lab, value: by_card(lab, cards.names(cards.upn(value))),
    ),
    "context": (
        f'type = "context"\nsaml_attribute = "mail"\nattribute = "title"\n{BELIEVED}',
        lambda lab, value: by_card(
            lab, pki.context(None, AttributeMapping("rdn", "2.5.4.3", MAIL, (value,)))
        ),
    ),
    "gridmap": ('type = "gridmap"\nfile = "grid-mapfile"\nattribute = "title"', by_gridmap),
    "identifier": ('type = "identifier"\nformats = "urn:x"\nattribute = "title"', by_identifier),
}


@pytest.fixture(scope="module")
def directory(request, tmp_path_factory):
    with filled(request, tmp_path_factory, PEOPLE) as directory:
        yield directory


@pytest.fixture
def lab(tmp_path, directory):
    return Contract(tmp_path, directory)


@pytest.mark.parametrize("way", WAYS)
def test_identifiers_match_but_for_the_case_of_ascii_letters(lab, way):
    settings, ask = WAYS[way]
    lab.configure(f"[[mapping]]\n{settings}")
    right = {"CURRENT": "alice", "former": None, "STRAßE": "street", "strasse": None, "åse": None}
    assert {value: ask(lab, value) for value in right} == right


def test_two_spellings_of_one_dn_find_one_person(lab):
    lab.configure('[[mapping]]\ntype = "filter"\nfilter = "(title={CN})"\nsuffix = "C=US"')
    assert [lab.find(f"CN={cn},C=US") for cn in ("Åse", "åSE", "former")] == ["ase", "ase", None]


@without("samba")  # It has no attribute options.
@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("(|(title={UID})(st={UID}))", "both"),
        ("(&(l=a)(|(title={UID})(st={UID})))", "both"),
        ("(&(title={UID})(st={UID}))", None),
        ("(|(&(title={UID})(l=a))(&(st={UID})(l=b)))", "Responder"),
    ],
)
def test_a_former_value_does_not_complete_a_larger_filter(lab, template, expected):
    lab.configure(f'[[mapping]]\ntype = "filter"\nfilter = "{template}"\nsuffix = "C=US"')
    assert lab.find("UID=twice,C=US") == expected
