"""The audit record has the real cause of a refusal, and the requester is told no more for it."""

import pytest

from tests.support import pki
from tests.support.lab import HOLDER, POLICY, RELEASED
from tests.support.messages import (
    DENIED,
    MAIL,
    NOTHING,
    SP,
    UNSUPPORTED,
    USER,
    attribute,
    name_id,
    query,
    self_query,
)

UNSPECIFIED = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified"
MORE_RULES = f"""
[[rule]]
id = "more"
requesters = "{SP}"
release = ["title", "sn"]
deny = "sn"
"""


@pytest.mark.parametrize(
    ("asks", "cause"),
    [
        (attribute(MAIL, extra='NameFormat="urn:example"'), "its NameFormat is urn:example, not"),
        (attribute("urn:example:size"), "urn:example:size: no attribute has this name"),
        (attribute("givenName"), "givenName: no rule releases it to this requester"),
        (attribute("title"), "title: the principal has no value"),
        (attribute("sn"), "sn: by rule more, the rule denies it"),
        (attribute("isMemberOf", "payroll"), "none of the values that were asked for can be"),
        ("".join(attribute(f"urn:example:{n}") for n in range(8)), "this name; and 2 more"),
    ],
)
def test_why_nothing_is_left(lab, asks, cause):
    lab.write("policy.toml", POLICY + MORE_RULES)
    answer = lab.ask(query(asks=asks))
    assert (answer.status, answer.message) == (NOTHING, "There is no attribute to release.")
    assert cause in lab.cause
    assert "payroll" not in lab.cause


def test_why_nothing_is_left_of_a_query_for_everything(lab):
    lab.write("policy.toml", MORE_RULES)
    assert lab.ask().status == NOTHING
    assert lab.cause.endswith(
        "title: the principal has no value; sn: by rule more, the rule denies it"
    )


def test_a_dn_of_unspecified_format_is_a_dn(lab):
    def ask(kind, text):
        return lab.ask(query(subject=f'<saml:NameID Format="{kind}">{text}</saml:NameID>'))

    answer = ask(UNSPECIFIED, USER)
    assert (answer.attributes, answer.one("//saml:NameID/@Format")) == (RELEASED, UNSPECIFIED)
    assert ask(UNSPECIFIED, "test1").status == UNSUPPORTED
    assert lab.cause == "the NameID's Format is unspecified, and it is no DN"
    assert ask("urn:example:other", USER).status == UNSUPPORTED
    assert lab.cause == "the NameID's Format is urn:example:other, which no mapping takes"


def test_no_certificate_is_told_from_the_wrong_one(lab):
    assert lab.ask(tls=None).status == DENIED
    assert lab.cause == "the query is not signed, and no TLS certificate was presented"
    assert lab.ask(tls=pki.party("other")).status == DENIED
    assert lab.cause.endswith("key is not a signing key in the requester's metadata")


def test_why_a_self_query_is_none(lab):
    assert lab.ask(self_query("test1"), tls=HOLDER).status == DENIED
    assert lab.cause == "the Issuer's Format is X509SubjectName, and it is no DN"
    assert lab.ask(self_query(subject=name_id("test1")), tls=HOLDER).status == DENIED
    assert lab.cause.endswith("the NameID is not the Issuer's DN")
