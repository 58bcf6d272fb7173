"""`aa check` names a denial that cannot match, and not one that only matches nobody today."""

import pytest

from aa.check.findings import NOTE
from aa.check.site import examine
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import PEOPLE, POLICY
from tests.support.light_lab import LightLab
from tests.support.messages import SP, entity
from tests.support.metadata import CATEGORY
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, Slapd, group

MORE = f"postalAddress: Here\nregisteredAddress: There\nmemberOf: cn=grid-users,{GROUPS}\n"
LDIF = f"{PEOPLE}{MORE}\n{GROUPS_TOP}" + group("grid-users", ("member", f"uid=test1,{BASE}"))
ATTRIBUTES = f"""
[attributes]
listed = {{ name = "urn:listed", groups = {{ base = "{GROUPS}" }} }}
found = {{ name = "urn:found", groups = {{ base = "{GROUPS}", filter = "(member={{dn}})" }} }}
dns = {{ name = "urn:dns", source = "memberOf" }}
role = {{ name = "urn:role", source = "eduPersonAffiliation", map = {{ staff = "operator" }} }}
right = {{ name = "urn:right", source = "isMemberOf", template = "urn:example:{{value}}" }}
eduPersonScopedAffiliation = {{ source = "eduPersonAffiliation", scope = "example.org" }}
"""


@pytest.fixture
def lab(tmp_path):
    lab = LightLab(tmp_path / "site")
    lab.write("people.ldif", LDIF)
    lab.write("metadata/sp.xml", entity(extensions=CATEGORY))
    lab.write("metadata/other.xml", entity("urn:other"))
    return lab


@pytest.fixture(scope="module")
def slapd(tmp_path_factory):
    subtype = "attributetype ( 1.3.6.1.4.1.32473.2.1 NAME 'guestStatus' SUP voPersonStatus )"
    people = LDIF.replace("sn: User", "sn: User\nvoPersonStatus: active\nguestStatus: barred")
    with Slapd(tmp_path_factory.mktemp("slapd"), people, options=subtype) as server:
        yield server


def found(lab, denial):
    lab.write("policy.toml", f"{POLICY}[[rule]]\nid = 'denial'\n{denial}")
    return [f"{level}: {text}" for level, text in examine(Site(lab.folder), pki.now())]


def assert_named(lab, denial, level, words):
    problems = [text for text in found(lab, denial) if not text.startswith(NOTE)]
    if words is None:
        assert problems == []
    else:
        [problem] = problems
        assert problem.startswith(f"{level}: policy.toml: rule 'denial'")
        assert words in problem


@pytest.mark.parametrize(
    ("selector", "level", "words"),
    [
        ("entity_categories = 'urn:research'", None, None),
        ("entity_categories = ['urn:research', 'urn:tomorrow']", None, None),
        ("entity_categories = '*'", "fault", "compared exactly"),
        ("entity_categories = 'urn:res*'", "fault", "compared exactly"),
        ("registration_authorities = '*'", "fault", "compared exactly"),
        ("entity_categories = 'urn:Research'", "warning", "no known requester"),
        ("entity_categories = 'urn:supported'", "warning", "no known requester"),
        ("entity_categories = 'urn:research'\nrequesters = 'urn:other'", "warning", "no known"),
        ("entity_groups = 'urn:typo'", "warning", "in the group"),
        ("requesters = 'urn:typo'", "warning", "check its spelling"),
        (f"requesters = '{SP}'\nexcept_requesters = '{SP}'", "fault", "takes away all"),
        (f"requesters = '*'\nexcept_requesters = '{SP}'", None, None),
        ("self = true", None, None),
    ],
)
def test_selectors(lab, selector, level, words):
    assert_named(lab, f"{selector}\ndeny = 'mail'", level, words)


PATTERNS = [
    ("isMemberOf", "grid-*", None, None),
    ("isMemberOf", "banned", None, None),
    ("isMemberOf", "admins.*", None, None),
    ("isMemberOf", "*$", None, None),
    ("isMemberOf", "^grid-.*", "warning", "regular expression"),
    ("isMemberOf", "grid-(users|admins)", "warning", "regular expression"),
    ("isMemberOf", "grid.*", "warning", "but 'grid*' does"),
    ("isMemberOf", f"cn=grid-users,{GROUPS}", "warning", "is a DN"),
    ("listed", "banned", None, None),
    ("listed", f"cn=grid-users,{GROUPS}", "fault", "is a DN"),
    ("found", "banned", None, None),
    ("found", "grid.*", "warning", "but 'grid*' does"),
    ("found", f"CN=banned, {GROUPS}", "fault", "is a DN"),
    ("dns", f"cn=banned,{GROUPS}", None, None),
    ("dns", "*banned*", None, None),
    ("dns", "grid-users", "warning", "is no DN"),
    ("role", "Operator", None, None),
    ("role", "staff", "fault", "can match no value"),
    ("right", "urn:example:banned", None, None),
    ("right", "*:banned", None, None),
    ("right", "grid-*", "fault", "can match no value"),
    ("eduPersonScopedAffiliation", "student@*", None, None),
    ("eduPersonScopedAffiliation", "student", "fault", "can match no value"),
    ("eduPersonScopedAffiliation", "*@other.example", "fault", "can match no value"),
    ("mail", "*@other.example", None, None),
    ("mail", "example.org", "warning", "has no @"),
]


@pytest.mark.parametrize(("attribute", "pattern", "level", "words"), PATTERNS)
@pytest.mark.parametrize(
    ("key", "ldap"),
    [("deny_values", False), ("deny = 'mail'\nprincipal", True)],
    ids=["ldif", "ldap"],
)
def test_patterns(lab, slapd, key, ldap, attribute, pattern, level, words):
    lab.configure(slapd.settings * ldap + ATTRIBUTES)
    assert_named(lab, f"requesters = '*'\n{key}.{attribute} = '{pattern}'", level, words)


@pytest.mark.parametrize(
    ("ldap", "sources", "words"),
    [
        (True, ["voPersonStatus"], None),
        (True, ["voPersonStatus", "guestStatus"], None),
        (True, ["name"], None),
        (False, ["name"], "which no entry has"),
        (False, ["postalAddress"], None),
        (True, ["sn"], None),
    ],
)
def test_a_supertype(lab, slapd, ldap, sources, words):
    parts = ", ".join(f"{{ name = 'urn:status', source = '{source}' }}" for source in sources)
    lab.configure(slapd.settings * ldap + f"[attributes]\nstatus = [{parts}]")
    denial = "requesters = '*'\nprincipal.status = 'barred'\ndeny = 'mail'"
    assert_named(lab, denial, "warning", words)
    if sources[0] == "voPersonStatus":
        assert "mail" not in lab.ask().attributes


@pytest.mark.parametrize(
    ("whom", "words"), [("self = true", "self-query"), ("requesters = '*'", None)]
)
def test_a_pairwise_condition(lab, whom, words):
    lab.write("salt", "5a" * 32).chmod(0o600)
    lab.configure("attributes.pairwise-id = { source = 'uid', pairwise.salt_file = 'salt' }")
    assert_named(lab, f"{whom}\nprincipal.pairwise-id = 'A*'\ndeny = 'mail'", "warning", words)


@pytest.mark.parametrize(("name", "faults"), [("cn", 0), ("commonName", 0), ("sAMAccountName", 1)])
def test_a_groups_name_without_a_filter(lab, name, faults):
    lab.configure(f"[attributes.isMemberOf.groups]\nbase = '{GROUPS}'\nname = '{name}'")
    texts = found(lab, "requesters = '*'\ndeny_values.isMemberOf = 'banned'")
    assert (
        sum(text.startswith("fault") and f"{name} is ignored" in text for text in texts) == faults
    )


def test_with_mdq_an_entity_id_is_asked_for_and_a_category_is_a_note(lab, mdq):
    assert_named(lab, f"requesters = '{SP}'\ndeny = 'mail'", None, None)
    assert_named(lab, "requesters = 'urn:typo'\ndeny = 'mail'", "warning", "check its spelling")
    texts = found(lab, "entity_categories = 'urn:tomorrow'\ndeny = 'mail'")
    assert [text.partition(":")[0] for text in texts if "'denial'" in text] == [NOTE]


@pytest.mark.parametrize("page", [False, True])
def test_the_page_is_outside_what_self_queries_must_do(lab, page):
    lab.configure(
        f"server.principal_page = {str(page).lower()}\nself_query.encrypt_assertion = true"
    )
    texts = found(lab, "self = true\ndeny = 'mail'")
    assert any("encrypt_assertion does not hold" in text for text in texts) == page
