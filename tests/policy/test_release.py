import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aa import InputError
from aa.policy.assurance import Standing
from aa.policy.assurance_orders import Orders
from aa.policy.attributes import Definitions
from aa.policy.errors import NoRule, NothingLeft
from aa.policy.release import Facts, decide, release
from aa.policy.rules import Policy, PolicySettings
from aa.saml.elements import RequestedAttribute
from aa.saml.metadata.requesters import Requester
from aa.site.site import Site
from tests.support.lab import PEOPLE, POLICY, RELEASED
from tests.support.messages import (
    DENIED,
    MAIL,
    NOTHING,
    SP,
    aggregate,
    assert_valid,
    attribute,
    entity,
    query,
)
from tests.support.metadata import CATEGORY
from tests.support.policy import ONLY_MAIL, anyone, rules

FORMAT = "urn:oasis:names:tc:SAML:2.0:attrname-format:"
MEMBER = "urn:oid:1.3.6.1.4.1.5923.1.5.1.1"
REGISTRATION = '<mdrpi:RegistrationInfo registrationAuthority="urn:federation"/>'


@pytest.mark.parametrize(
    ("selector", "selected"),
    [
        (f'requesters = ["{SP}"]', True),
        (f'requesters = ["{SP}/"]', False),
        ('requesters = ["*"]', True),
        ("self = true", False),
        ('entity_categories = ["urn:other", "urn:research"]', True),
        ('entity_categories = ["urn:supported"]', False),
        ('registration_authorities = ["urn:federation"]', True),
        ('registration_authorities = ["urn:other"]', False),
        ('entity_categories = "urn:research"\nregistration_authorities = "urn:federation"', True),
        ('entity_categories = "urn:research"\nregistration_authorities = "urn:other"', False),
        ('requesters = "*"\nentity_categories = "urn:other"', False),
    ],
)
def test_every_selector_of_a_rule_must_hold(lab, selector, selected):
    lab.write("metadata/sp.xml", entity(extensions=REGISTRATION + CATEGORY))
    rules(lab, f'{selector}\nrelease = ["mail"]')
    assert lab.ask().status == ("Success" if selected else DENIED)


def test_an_aggregates_registration_covers_its_entities(lab):
    declared = REGISTRATION.replace(" ", ' xmlns:mdrpi="urn:oasis:names:tc:SAML:metadata:rpi" ')
    lab.write("metadata/sp.xml", aggregate(f"<md:Extensions>{declared}</md:Extensions>", entity()))
    rules(lab, 'registration_authorities = "urn:federation"\nrelease = ["mail"]')
    assert lab.ask().attributes == ONLY_MAIL


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ('eduPersonAffiliation = ["STAFF", "faculty"]', True),
        ('eduPersonAffiliation = "student"', False),
        ('eduPersonAffiliation = "staff", isMemberOf = "pay*"', True),
        ('eduPersonAffiliation = "staff", isMemberOf = "PAY*"', False),
        ('title = "*"', False),
    ],
)
def test_rules_select_by_the_principals_attributes(lab, condition, holds):
    rules(lab, anyone(f'principal = {{ {condition} }}\nrelease = ["mail"]'))
    assert lab.ask().attributes == (ONLY_MAIL if holds else {})


@pytest.mark.parametrize("order", [1, -1])
def test_deny_beats_release_in_any_order_and_any_case(lab, order):
    denial = 'deny = ["MAIL"]\ndeny_values = { isMemberOf = ["PAY*"] }'
    rules(lab, *[anyone('release = ["mail", "isMemberOf"]'), anyone(denial)][::order])
    assert lab.ask().attributes == {"isMemberOf": ["grid-users"]}
    for alias in (
        "mail",
        "urn:mace:dir:attribute-def:mail",
        "urn:oid:1.3.6.1.4.1.1466.115.121.1.26",
    ):
        assert lab.ask(query(asks=attribute(alias))).status == NOTHING


def test_a_denial_can_depend_on_the_principal(lab):
    for group, expected in (("PAYROLL", {}), ("other", ONLY_MAIL)):
        denial = f'principal = {{ isMemberOf = "{group}" }}\ndeny = ["mail"]'
        rules(lab, anyone('release = ["mail"]'), anyone(denial))
        assert lab.ask().attributes == expected


@pytest.mark.parametrize("pattern", ["grid", "rid-*", "grid-user?", "grid-[u]sers", "grid.users"])
def test_a_pattern_covers_the_whole_value_and_only_the_star_is_special(lab, pattern):
    lab.write("policy.toml", POLICY.replace("grid-*", pattern))
    assert "isMemberOf" not in lab.ask().attributes


def test_a_rule_can_be_held_to_the_requested_attributes(lab):
    rules(lab, anyone('release = ["mail", "sn", "isMemberOf"]\nonly_requested = true'))
    assert lab.ask().status == NOTHING
    wishes = attribute(MAIL) + attribute(MEMBER, "payroll") + attribute("urn:oid:2.5.4.42")
    wishes = re.sub(r"saml:Attribute\b", "md:RequestedAttribute", wishes)
    lab.write("metadata/sp.xml", entity(requests=wishes))
    assert lab.ask().attributes == ONLY_MAIL | {"isMemberOf": ["payroll"]}


@pytest.mark.parametrize(
    ("asks", "expected"),
    [
        ("", RELEASED),
        (attribute(MAIL) + attribute("urn:oid:2.5.4.4") + attribute("urn:unknown"), ONLY_MAIL),
        (attribute(MAIL, ""), ONLY_MAIL),
        (attribute(MAIL, " TEST1@example.org ", "other@example.org"), ONLY_MAIL),
        (attribute(MAIL, "*"), {}),
        (attribute(MEMBER, "payroll"), {}),
        (attribute(MEMBER, "GRID-USERS"), {}),
        (attribute("urn:unknown", extra='FriendlyName="mail"'), {}),
        (attribute(MAIL, extra='NameFormat="urn:unknown"'), {}),
    ],
)
def test_a_query_narrows_the_release(lab, asks, expected):
    assert lab.ask(query(asks=asks)).attributes == expected


@pytest.mark.parametrize(
    ("name", "asked", "answered"),
    [
        (MAIL, "", "uri"),
        (MAIL, "unspecified", "uri"),
        (MAIL, "basic", "basic"),
        ("Mail", "", "basic"),
        ("urn:oid:1.3.6.1.4.1.1466.115.121.1.26", "uri", "uri"),
    ],
)
def test_an_attribute_is_answered_under_the_name_asked_for(lab, name, asked, answered):
    answer = lab.ask(query(asks=attribute(name, extra=asked and f'NameFormat="{FORMAT}{asked}"')))
    element = answer.one("//saml:Attribute")
    assert (element.get("Name"), element.get("NameFormat")) == (name, FORMAT + answered)
    assert answer.attributes == ONLY_MAIL


def test_values_compare_by_their_ldap_matching_rule(lab):
    lab.write("people.ldif", PEOPLE + "mobile: +1 555-0100\nmanager: uid=boss,dc=org\n")
    rules(lab, anyone('release = ["mobile", "manager"]'))
    asks = attribute("mobile", "+15550100") + attribute("manager", "UID=Boss, DC=org")
    assert set(lab.ask(query(asks=asks)).attributes) == {"mobile", "manager"}


def test_an_operator_can_define_attributes(lab):
    lab.configure("""
        [attributes]
        displayName = { source = "GIVENNAME" }
        eduPersonUniqueId = { source = "uid", scope = "example.org" }
        schacHomeOrganization = { values = "example.org" }
        role = { name = "urn:role", source = "eduPersonAffiliation", map = { STAFF = ["a", "b"] } }
        blob = { name = "urn:blob", source = "uid", binary = true }
    """)
    expected = {
        "displayName": ["Test"],
        "eduPersonUniqueId": ["test1@example.org"],
        "schacHomeOrganization": ["example.org"],
        "role": ["a", "b"],
        "blob": ["dGVzdDE="],
    }
    rules(lab, anyone(f"release = {list(expected)}"))
    answer = lab.ask()
    assert_valid(answer.body)
    assert answer.attributes == expected
    assert answer.all("//saml:Attribute/@Name")[2:4] == [
        "urn:oid:1.3.6.1.4.1.25178.1.2.9",
        "urn:role",
    ]


@pytest.mark.parametrize(
    ("body", "problem"),
    [
        ('release = ["mail"]', "say whom the rule is for"),
        ('requesters = []\nrelease = ["mail"]', "at least 1 item"),
        ('requesters = ["https://*.example.org"]\ndeny = ["mail"]', "not patterns"),
        (anyone(""), "the rule does nothing"),
        (anyone('deny = ["email"]'), "unknown attribute email (did you mean mail?)"),
        (anyone('release = ["userPassword"]'), "unknown attribute userPassword"),
        (anyone('release = ["mail"]\nvalue = {}'), "unknown key (did you mean values?)"),
        (anyone('deny = ["mail"]\nvalues = { mail = "a" }'), "use deny_values"),
        (anyone('release = ["mail"]\nvalues = { mail = "a", MAIL = "b" }'), "listed twice"),
        (anyone('deny = "sn"\n[[rule]]\nid = "r0"\nself = true\ndeny = "sn"'), "the same id"),
    ],
)
def test_a_policy_that_may_not_mean_what_it_says_is_refused(lab, body, problem):
    rules(lab, body)
    with pytest.raises(InputError, match=r"policy\.toml: .*" + re.escape(problem)):
        Site(lab.folder)


DEFINITIONS = Definitions({})
NAMES, VALUES = ["mail", "sn", "isMemberOf"], ["a", "ab", "b"]
some_names = st.lists(st.sampled_from(NAMES), unique=True)
some_values = st.lists(st.sampled_from(VALUES), unique=True)
random_rules = st.fixed_dictionaries(
    {
        "requesters": st.sampled_from(["*", SP, "urn:other"]),
        "release": some_names.filter(bool),
        "deny": some_names.map(lambda names: names[:1]),
        "deny_values": st.dictionaries(st.sampled_from(NAMES), st.just("a*"), max_size=1),
    }
)


@given(st.lists(random_rules, max_size=4), st.dictionaries(st.sampled_from(NAMES), some_values))
def test_exactly_what_is_released_and_not_denied_and_asked_for_leaves(bodies, asks):
    mine = [body for body in bodies if body["requesters"] != "urn:other"]
    expected = {
        (name, value)
        for name in NAMES
        for value in VALUES
        if any(name in body["release"] for body in mine)
        and not any(name in body["deny"] for body in mine)
        and not any(name in body["deny_values"] and value[0] == "a" for body in mine)
        and (not asks or (name in asks and value in (asks[name] or VALUES)))
    }
    numbered = [body | {"id": str(number)} for number, body in enumerate(bodies)]
    policy = Policy(PolicySettings.model_validate({"rule": numbered}), DEFINITIONS)
    facts = Facts(
        {name: [value.encode() for value in VALUES] for name in NAMES}, Standing(Orders([]))
    )
    asked = [RequestedAttribute(name, None, tuple(values)) for name, values in asks.items()]
    try:
        rules = policy.rules_for(Requester(SP))
        attributes = release(
            decide(rules, facts, DEFINITIONS), asked, rules, DEFINITIONS
        ).attributes
    except (NoRule, NothingLeft):
        attributes = ()
    assert {(a.friendly_name, value) for a in attributes for value in a.values} == expected
