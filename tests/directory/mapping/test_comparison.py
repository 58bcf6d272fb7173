"""A server only offers candidates: former values and look-alikes claim nobody, by any mapping."""

import pytest

from aa import AttributeMapping
from aa.directory.entries import Entry
from aa.directory.errors import DirectoryError
from aa.directory.filters import Holds, leaves, parse_filter
from aa.directory.mapping.comparison import Equality, WantedKeys, WantedName, WantedValues, claim_of
from aa.directory.stored_names import stored_keys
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


def claims(template, attributes):
    """Whether an entry that the server has matched claims the subject. `l` names no subject."""
    tree = parse_filter(template)
    compared = {leaf: Equality.IDENTIFIER for leaf in leaves(tree) if leaf.attribute != "l"}
    entry = Entry("uid=a", {name: [value.encode()] for name, value in attributes.items()})
    try:
        return claim_of(entry, WantedValues(tree, compared), pki.now()) is not None
    except DirectoryError:
        return "cannot tell"


@pytest.mark.parametrize(
    ("template", "attributes", "expected"),
    [
        ("(title=k)", {"title": "K"}, True),
        ("(title=k)", {"title": "\N{KELVIN SIGN}"}, False),
        ("(title=k)", {}, "cannot tell"),
        ("(title=a b)", {"title": "a  b"}, False),
        ("(owner=uid=a b)", {"owner": "UID=a  b"}, True),
        ("(owner=uid=k)", {"owner": "uid=\N{KELVIN SIGN}"}, False),
        ("(owner=uid=\N{KELVIN SIGN})", {"owner": "uid=k"}, False),
        ("(|(title=k)(st=k))", {"title": "other"}, "cannot tell"),
        ("(|(title=k)(st=k))", {"title;prior": "k"}, False),
        ("(&(l=a)(|(&(title=k)(l=b))(st=k)))", {"st": "k"}, True),
        ("(&(l=a)(|(&(st=k)(l=b))(title=k)))", {"title;prior": "k", "st": "k"}, "cannot tell"),
        (
            "(|(&(st=k)(l=b))(title=k)(sn=k))",
            {"title;prior": "k", "st": "k", "sn": "other"},
            "cannot tell",
        ),
    ],
)
def test_what_the_server_has_matched_is_compared_again(template, attributes, expected):
    assert claims(template, attributes) == expected


def test_an_entry_that_a_server_gives_for_another_name_claims_nothing():
    wanted = WantedName(Entry("uid=a", {}).name)
    assert claim_of(Entry("UID=A", {}), wanted, pki.now())
    assert claim_of(Entry("uid=b", {}), wanted, pki.now()) is None


def test_a_published_certificate_claims_only_for_authentication_and_in_its_time():
    def claim(**options):
        [encoded] = pki.issue("CN=Card", CA, **options).der_chain
        holds = Holds("userCertificate", "certificate", tuple(stored_keys(encoded, "certificate")))
        entry = Entry("uid=a", {"usercertificate": [encoded]})
        return claim_of(entry, WantedKeys(holds, None), pki.now())

    assert claim().unusable is None
    assert "expired" in claim(days=(-2, -1)).unusable
    assert claim(extensions=[pki.key_usage("key_agreement")]) is None


@pytest.mark.parametrize("value", [b"CN=a", b"CN=b", b"no name"])
def test_a_value_that_is_no_name_claims_nobody(value):
    wanted = WantedKeys(Holds("seeAlso", "dn", tuple(stored_keys(b"CN=a", "dn"))), None)
    claim = claim_of(Entry("uid=a", {"seealso": [value]}), wanted, pki.now())
    assert (claim is not None) == (value == b"CN=a")
