"""The page shows a service's values only as far as the visitor may read them."""

import pytest

from aa.pki.pem import der_of
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY, RELEASED
from tests.support.messages import SP, USER, self_query
from tests.support.page import OTHER_CA, Page
from tests.support.slapd import line

PORTAL = POLICY.partition("\n\n")[0] + "\n"
OWN_RULE = '[[rule]]\nid = "own"\nself = true\n'
SILVER = 'minimum_assurance = "urn:silver"\n'
WEAK = pki.issue(USER, OTHER_CA)


def without(*names):
    return {name: values for name, values in RELEASED.items() if name not in names}


@pytest.mark.parametrize("policy", [POLICY, PORTAL], ids=["self-queries", "no self-queries"])
@pytest.mark.parametrize(
    ("denial", "withheld"),
    [
        ('deny = "isMemberOf"', True),
        ('deny = "title"', False),
        ('deny_values.isMemberOf = "GRID-*"', True),
        ('deny_values.isMemberOf = "payroll"', False),
        ('deny = "isMemberOf"\nprincipal.eduPersonAffiliation = "staff"', True),
        ('deny = "isMemberOf"\nprincipal.eduPersonAffiliation = "student"', False),
        ('deny = "isMemberOf"\nprincipal.title = "intern"', True),
        ('deny = "isMemberOf"\nrelease = "sn"', True),
    ],
)
def test_a_value_that_a_self_rule_denies(lab, policy, denial, withheld):
    lab.write("people.ldif", PEOPLE + "title;internal: intern\n")
    lab.write("policy.toml", policy + OWN_RULE + denial)
    page = Page(lab)
    assert page.services[SP] == (without("isMemberOf") if withheld else RELEASED)
    assert ("withheld" in page.text) == ("grid-users" not in page.text) == withheld
    assert ("isMemberOf" not in lab.audit[-1]["released"]) == withheld
    assert lab.ask().attributes == RELEASED


def test_a_service_whose_whole_answer_is_withheld_is_not_said_to_get_nothing(lab):
    lab.write("policy.toml", f"{PORTAL}{OWN_RULE}deny = {list(RELEASED)}")
    page = Page(lab)
    assert page.services[SP].startswith("Withheld.")
    assert "test1" not in page.text
    assert lab.audit[-1]["rules"] == []


@pytest.fixture
def graded(lab):
    issuer = CA.certificate.subject.rfc4514_string()
    lab.trust(OTHER_CA)
    lab.configure(
        'assurance.orders = [["urn:silver"]]\n'
        f'ca = [{{subject = "{issuer}", floor = "urn:silver"}}]'
    )
    lab.write("people.ldif", PEOPLE + line("userCertificate;binary", der_of(HOLDER.certificate)))
    return lab


@pytest.mark.parametrize(
    "rule",
    [
        f'[[rule]]\nid = "more"\nrequesters = "{SP}"\nrelease = "eduPersonAffiliation"\n{SILVER}',
        f'[[rule]]\nid = "more"\nrequesters = "{SP}"\nrelease = "eduPersonAffiliation"\n'
        f'{OWN_RULE}release = "eduPersonAffiliation"\n{SILVER}',
    ],
    ids=["the service's rule", "a self rule"],
)
def test_a_value_that_needs_a_stronger_certificate(graded, rule):
    graded.write("policy.toml", POLICY + rule)
    strong, weak = Page(graded), Page(graded, WEAK)
    assert strong.services[SP] == graded.ask().attributes != RELEASED
    assert "withheld" not in strong.text
    assert weak.services[SP] == RELEASED
    assert "withheld" in weak.text
    assert "staff" not in weak.text


def test_a_value_that_another_self_rule_gives_to_a_weak_certificate_is_shown(graded):
    graded.write("policy.toml", f'{POLICY}{OWN_RULE}release = "mail"\n{SILVER}')
    assert "mail" in graded.ask(self_query(), WEAK).attributes
    assert Page(graded, WEAK).services[SP] == RELEASED


def test_a_strong_certificate_does_not_add_what_the_service_would_not_get(graded):
    graded.write("people.ldif", PEOPLE)
    graded.write("policy.toml", PORTAL + SILVER)
    assert graded.ask().attributes == {}
    assert "Nothing in your account" in Page(graded).services[SP]


def test_a_self_rule_that_demands_assurance_by_a_condition(graded):
    rule = 'release = "isMemberOf"\nprincipal.eduPersonAssurance = "urn:silver"'
    graded.write("policy.toml", POLICY + OWN_RULE + rule)
    assert "isMemberOf" not in graded.ask(self_query(), WEAK).attributes
    assert Page(graded).services[SP] == RELEASED
    assert Page(graded, WEAK).services[SP] == without("isMemberOf")
