"""`first_of`, `based_on`, `lower_case`, and the hash of a binary value."""

import base64
import json

import pytest

from aa import InputError
from aa.diff.comparison import compare
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import PEOPLE
from tests.support.light_lab import LightLab
from tests.support.messages import SP, USER
from tests.support.page import Page
from tests.support.shibboleth import computed_id
from tests.support.slapd import GROUPS, GROUPS_TOP

SALT = b"0123456789abcdef"
HASHED = "pairwise = { salt_file = 'salt' }"
SUBJECT_ID = "urn:oasis:names:tc:SAML:attribute:subject-id"
TWO_BY_TWO = "l: a\nl: b\nst: c\nst: d\n"
NOT_UTF_8 = "title:: /w==\n"
GROUPED = f"groups = {{ base = '{GROUPS}' }}"
MISNAMED = f"groups = {{ base = '{GROUPS}', name = 'uid' }}"
MEMBER = f"memberOf: cn=Grid,{GROUPS}\n"
CHAIN = "o = { based_on = 'title', scope = 'x' }\nou = { based_on = 'O', lower_case = true }"


def make(folder, definitions, entry="", denial="", release=("mail", "ou"), top=""):
    lab = LightLab(folder)
    lab.write("salt", SALT).chmod(0o600)
    lab.configure(f"{top}\n[attributes]\n{definitions}\n")
    lab.write("people.ldif", f"{PEOPLE}{entry}\n{GROUPS_TOP}")
    policy = f"[[rule]]\nid = 'all'\nrequesters = '*'\nrelease = {json.dumps(release)}\n"
    if denial:
        policy += f"[[rule]]\nid = 'no'\nrequesters = '*'\n{denial}\n"
    lab.write("policy.toml", policy)
    return lab


def or_else(first, more=""):
    return f"ou = {{ first_of = [{{ {first} }}, {{ source = 'uid' }}]{more} }}\n"


@pytest.mark.parametrize(
    ("first", "entry", "expected"),
    [
        ("source = 'title'", "title: A\ntitle: B\n", ["A", "B"]),
        ("source = 'title'", "", ["test1"]),
        ("source = 'title', match = 'a'", "title: A\n", ["test1"]),
        ("source = 'title', match = 'a'", "title;lang-sv: b\n", ["test1"]),
        ("template = '{l}{st}'", "l: a\n", ["test1"]),
        ("template = '{l}.{st}', lower_case = true", "l: A\nst: B\n", ["a.b"]),
        ("based_on = 'title', scope = 'x'", "title: A\n", ["A@x"]),
        (GROUPED, MEMBER, ["Grid"]),
        (GROUPED, "", ["test1"]),
        (f"{GROUPED}, match = 'x'", MEMBER, ["test1"]),
        ("source = 'postalAddress'", "", ["test1"]),
        # In doubt.
        ("template = '{l}{st}'", TWO_BY_TWO, None),
        ("source = 'title'", NOT_UTF_8, None),
        ("source = 'title', match = 'a'", NOT_UTF_8, None),
        ("source = 'title', map = { a = 'b' }", NOT_UTF_8, None),
        ("based_on = 'title', match = 'a'", NOT_UTF_8, None),
        ("source = 'title'", "title:: AQ==\n", None),
        ("source = 'title'", "title;lang-sv: A\n", None),
        ("based_on = 'title'", "title;lang-sv: A\n", None),
        ("source = 'name'", "", None),
        ("source = 'postalAddress'", "registeredAddress: A\n", None),
        (f"{MISNAMED}, match = 'x'", MEMBER, None),
    ],
)
def test_only_what_is_known_to_give_nothing_is_passed_over(tmp_path, first, entry, expected):
    assert make(tmp_path, or_else(first), entry).ask().attributes.get("ou") == expected


@pytest.mark.parametrize(
    ("key", "base", "entry", "expected"),
    [
        ("o", "[{ template = '{l}{st}' }, { source = 'l' }]", "l: a\nst: c\n", ["ac", "a"]),
        ("o", "[{ template = '{l}{st}' }, { source = 'l' }]", TWO_BY_TWO, None),
        ("subject-id", "{ source = 'l', scope = 'x' }", "l: a\n", ["a@x"]),
        ("subject-id", "{ source = 'l', scope = 'x' }", "", ["test1"]),
        ("subject-id", "{ source = 'l', scope = 'x' }", "l: a b\n", None),
        ("subject-id", "{ source = 'l', scope = 'x' }", TWO_BY_TWO, None),
    ],
)
def test_a_base_in_doubt_is_not_passed_over(tmp_path, key, base, entry, expected):
    lab = make(tmp_path, or_else(f"based_on = '{key}'") + f"{key} = {base}", entry)
    assert lab.ask().attributes.get("ou") == expected


@pytest.mark.parametrize(
    ("entry", "hashed"), [("l: A\n", "a"), ("", "test1"), (TWO_BY_TWO, None), ("l:: IA==\n", None)]
)
def test_a_pairwise_value_of_the_first_source(tmp_path, entry, hashed):
    lab = make(tmp_path, or_else("source = 'l'", f", lower_case = true, {HASHED}"), entry)
    assert lab.ask().attributes.get("ou") == (hashed and [computed_id(SP, hashed, SALT)])


@pytest.mark.parametrize(
    ("guid", "issued"),
    [(bytes(range(240, 256)), True), (b"f3f2f1f0-f5f4-f7f6-f8f9-fafbfcfdfeff", False)],
)
def test_a_binary_source_is_hashed_as_base64(tmp_path, guid, issued):
    text = base64.b64encode(guid).decode()
    definition = f"ou = {{ source = 'objectGUID', binary = true, scope = 'x', {HASHED} }}"
    answer = make(tmp_path, definition, f"objectGUID:: {text}\n").ask()
    assert answer.attributes.get("ou") == ([computed_id(SP, text, SALT) + "@x"] if issued else None)
    assert b"base64Binary" not in answer.body


def test_based_on_takes_the_bases_narrowed_values(tmp_path):
    lab = make(tmp_path, CHAIN + "\ntitle = { match = 'A.*' }", "title: Ab\ntitle: B\n")
    assert lab.ask().attributes["ou"] == ["ab@x"]


@pytest.mark.parametrize(("entry", "expected"), [("l: a\n", ["a@x"]), ("l: a\nl: b c\n", None)])
def test_a_subject_id_under_another_key(tmp_path, entry, expected):
    definition = f"own = {{ name = '{SUBJECT_ID}', source = 'l', scope = 'x' }}"
    lab = make(tmp_path, definition, entry, release=["mail", "own"])
    assert lab.ask().attributes.get("own") == expected


@pytest.mark.parametrize(("more", "reported"), [("", False), (", map = { a = 'b' }", True)])
def test_a_shared_subject_id_under_another_key_loads_and_is_reported(tmp_path, cli, more, reported):
    definition = f"own = {{ name = '{SUBJECT_ID}', source = 'l', scope = 'x'{more} }}"
    lab = make(tmp_path, definition, "l: a\n", release=["own"])
    assert "own" in lab.ask().attributes
    assert ("the same subject-id" in cli("check", lab.folder).output) == reported


@pytest.mark.parametrize(
    ("first", "pattern", "entry", "denied"),
    [
        ("source = 'title'", "test1", "", True),
        ("source = 'title'", "test1", "title: A\n", False),
        ("source = 'title'", "test1", "title;lang-sv: A\n", True),
        ("based_on = 'title'", "a", "title: B\ntitle;lang-sv: A\n", True),
        ("based_on = 'title'", "a", "title: B\n", False),
        ("based_on = 'title'", "a", NOT_UTF_8, True),
        ("template = '{l}{st}'", "bc", TWO_BY_TWO, True),
        ("template = '{l}{st}'", "cb", TWO_BY_TWO, False),
        ("source = 'name'", "a", "", True),
        ("source = 'postalAddress'", "a", "postalAddress: B\nregisteredAddress: A\n", True),
        ("source = 'postalAddress'", "a", "postalAddress: B\n", False),
        (MISNAMED, "a", MEMBER, True),
        (GROUPED, "a", MEMBER, False),
    ],
)
@pytest.mark.parametrize("tested", ["ou", "o"])
def test_a_denials_condition_sees_through(tmp_path, tested, first, pattern, entry, denied):
    definitions = or_else(first) + "o = { based_on = 'ou', lower_case = true }"
    denial = f"principal.{tested} = '{pattern}'\ndeny = 'mail'"
    lab = make(tmp_path, definitions, entry, denial, ["mail", "uid"])
    assert ("mail" not in lab.ask().attributes) == denied


@pytest.mark.parametrize(
    ("denial", "denied"),
    [
        ("deny = 'title'", True),
        ("deny = 'o'", True),
        ("deny = 'sn'", False),
        ("deny = 'title'\nprincipal.uid = 'other'", False),
        ("deny = 'title'\nexcept_requesters = '" + SP + "'", False),
        ("deny_values.title = 'a'", True),
        ("deny_values.title = 'c'", False),
        ("deny_values.o = 'a@x'", True),
        ("deny_values.o = 'a'", False),
        ("deny_values.title = 'a'\nprincipal.title = 'b'", True),
        ("deny_values.title = 'a'\nprincipal.title = 'c'", False),
        ("deny_values.title = 'c'\nprincipal.title = 'b'", False),
    ],
)
def test_a_denial_of_the_base_holds_for_what_is_based_on_it(tmp_path, denial, denied):
    lab = make(tmp_path, CHAIN, "title: A\ntitle: B\n", denial)
    assert lab.ask().attributes.get("ou") == (None if denied else ["a@x", "b@x"])


def test_a_denial_does_not_reach_the_base(tmp_path):
    lab = make(tmp_path, CHAIN, "title: A\n", "deny = 'ou'", ["title", "ou"])
    assert lab.ask().attributes == {"title": ["A"]}


@pytest.mark.parametrize(("value", "shown"), [("a", False), ("b", True)])
def test_the_page_withholds_what_is_based_on_a_denied_value(tmp_path, value, shown):
    own = f"deny = 'sn'\n[[rule]]\nid = 'own'\nself = true\ndeny_values.title = '{value}'"
    lab = make(tmp_path, CHAIN, "title: A\n", own, top="server.principal_page = true")
    assert ("ou" in Page(lab).services[SP]) == shown


def test_explain_names_the_rule_that_denies_the_base(tmp_path, cli):
    lab = make(tmp_path, CHAIN, "title: A\n", "deny = 'title'")
    output = cli("explain", lab.folder, "--requester", SP, "--subject", USER).output
    [row] = [line.split() for line in output.splitlines() if "a@x" in line]
    assert row[:5] == ["withheld", "ou", "a@x", "rule", "no:"]


@pytest.mark.parametrize(
    ("old", "new", "gains"),
    [
        (("based_on", "A", "deny = 'title'"), ("source", "A", "deny = 'title'"), [True]),
        (("based_on", "A", ""), ("source", "A", ""), []),
        (("based_on", "A", ""), ("based_on", "A", "deny_values.title = 'a'"), [False]),
        (("based_on", "A", ""), ("based_on", "A", "deny_values.title = 'b'"), []),
        # Only the base's value differs.
        (
            ("based_on", "A", "deny_values.title = 'a'"),
            ("based_on", "B", "deny_values.title = 'a'"),
            [True],
        ),
    ],
)
def test_diff_sees_through(tmp_path, old, new, gains):
    def site(name, key, title, denial):
        definition = or_else(f"{key} = 'title', map = {{ a = 'x', b = 'x' }}")
        return Site(make(tmp_path / name, definition, f"title: {title}\n", denial).folder)

    changes = compare(site("old", *old), site("new", *new), pki.now(), lambda _: None).changes
    assert [(change.gained, change.attribute) for change in changes] == [(g, "ou") for g in gains]


@pytest.mark.parametrize(
    ("base", "bad", "good", "finding"),
    [
        ("values = ['A']", "b", "a", "can match no value"),
        (GROUPED, f"cn=grid,{GROUPS}", "grid", "is a DN"),
        ("source = 'mail'", "test1", "test1@*", "has no @"),
    ],
)
def test_check_sees_through(tmp_path, cli, base, bad, good, finding):
    definitions = (
        f"o = {{ first_of = [{{ {base} }}] }}\nou = {{ based_on = 'o', lower_case = true }}\n"
        "l = { based_on = 'ou' }"
    )
    for pattern, count in (bad, 1), (good, 0):
        lab = make(tmp_path / str(count), definitions, MEMBER, f"deny_values.ou = '{pattern}'")
        assert cli("check", lab.folder).output.count(finding) == count


def test_check_names_a_misspelt_source_that_would_be_passed_over(tmp_path, cli):
    assert "titel" in cli("check", make(tmp_path, or_else("source = 'titel'")).folder).output


@pytest.mark.parametrize("shared", ["values = 'a'", GROUPED, "source = 'l', map = { a = 'b' }"])
@pytest.mark.parametrize(
    "way", ["based_on = 'ou'", "first_of = [{{ based_on = 'ou' }}]", "first_of = [{{ {} }}]"]
)
@pytest.mark.parametrize(
    "identifier",
    [f"o = {{ WAY, {HASHED} }}", "subject-id = { WAY }"],
)
def test_no_identifier_is_made_from_shared_values(tmp_path, shared, way, identifier):
    def load(name, first):
        definitions = or_else(first) + identifier.replace("WAY", way.format(first))
        return Site(make(tmp_path / name, definitions).folder)

    load("own", "source = 'l'")
    with pytest.raises(InputError, match="values, groups or map"):
        load("shared", shared)


@pytest.mark.parametrize(
    ("definitions", "problem"),
    [
        ("ou = { based_on = 'OU' }", "circle, ou -> ou;"),
        (or_else("based_on = 'o'") + "o = { based_on = 'ou' }", "(ou -> o -> ou|o -> ou -> o);"),
        ("ou = { based_on = 'titel' }", "did you mean title"),
        ("ou = { based_on = 'o', source = 'o' }", "only one of"),
        (or_else("source = 'l'", ", source = 'o'"), "only one of"),
        (or_else("source = 'l'", ", template = '{sn}'"), "does not use"),
        (or_else("match = 'a'"), "each table of first_of"),
        (or_else(f"source = 'l', {HASHED}"), "unknown key"),
        ("ou = { first_of = [] }", "at least 1"),
        ("ou = { based_on = 'jpegPhoto' }", "binary or pairwise"),
        (f"ou = {{ based_on = 'o' }}\no = {{ source = 'l', {HASHED} }}", "binary or pairwise"),
        ("ou = { based_on = 'eduPersonAssurance' }", "depends on the certificate"),
        ("jpegPhoto = { lower_case = true }", "it is binary"),
        ("jpegPhoto = { based_on = 'o' }", "it is binary"),
        (f"ou = {{ source = 'l', binary = true, lower_case = true, {HASHED} }}", "takes only"),
        (
            "\n".join(
                f"a{n} = {{ name = 'urn:{n}', based_on = 'a{n + 1}' }}" for n in range(9)
            ).replace("a9", "o"),
            "8 deep",
        ),
    ],
)
def test_bad_definitions(tmp_path, definitions, problem):
    with pytest.raises(InputError, match=problem):
        Site(make(tmp_path, definitions).folder)
