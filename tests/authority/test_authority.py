import re

import pytest

from aa.policy.rules import Policy
from tests.support import pki
from tests.support.lab import PEOPLE, RELEASED
from tests.support.messages import (
    DENIED,
    MAIL,
    NOTHING,
    SP,
    UNKNOWN,
    UNSUPPORTED,
    USER,
    X509_SUBJECT,
    Answer,
    assert_valid,
    attribute,
    name_id,
    query,
    soap,
    stamp,
)
from tests.support.slapd import person
from tests.support.tools import public_data

ROOT_FIRST = "C=US, O=Example Grid, CN=Test User 1"
CONFIRMATION = '<saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"/>'
BREACHES = {
    "no Issuer": lambda: re.sub("<saml:Issuer>.*</saml:Issuer>", "", query()),
    "Issuer is empty": lambda: query(issuer=" "),
    "more than one Issuer": lambda: query(issuer=f"<saml:Issuer>{SP}</saml:Issuer>" * 2),
    "Issuer has a comment": lambda: query(issuer=f"<saml:Issuer>{SP}<!---->.evil</saml:Issuer>"),
    "SubjectConfirmation": lambda: query(subject=name_id() + CONFIRMATION),
    "exactly one NameID": lambda: query(subject=name_id() * 2),
    "more than one Subject": lambda: query(asks=f"<saml:Subject>{name_id()}</saml:Subject>"),
    "malformed DN": lambda: query("CN=a,,C=US"),
    "asked for twice": lambda: query(asks=attribute(MAIL) * 2),
    "has no Name": lambda: query(asks="<saml:Attribute/>"),
    "does not belong": lambda: query(asks="<Attribute Name='mail'/>"),
    "IssueInstant": lambda: re.sub('IssueInstant="[^"]*"', 'IssueInstant="today"', query()),
    "ID is missing or malformed": lambda: query(id="a b"),
}


def refusal(lab, request):
    answer = lab.ask(request)
    assert_valid(answer.body)
    return answer


@pytest.mark.parametrize("cause", BREACHES)
def test_a_breach_of_the_profile_is_named(lab, cause):
    answer = refusal(lab, BREACHES[cause]())
    assert answer.status == "Requester"
    assert cause in answer.message


def test_another_version(lab):
    answer = refusal(lab, query(id="_1").replace('Version="2.0"', 'Version="2.1"'))
    assert answer.status == "VersionMismatch"
    assert answer.one("//samlp:Response/@InResponseTo") == "_1"


@pytest.mark.parametrize("other", ["AuthnQuery", "LogoutRequest", "ArtifactResolve"])
def test_another_saml_request(lab, other):
    answer = refusal(lab, query().replace("AttributeQuery", other))
    assert answer.status == UNSUPPORTED


def test_a_requester_with_no_releasing_rule_learns_nothing_of_the_directory(lab):
    lab.write("policy.toml", f'[[rule]]\nid = "a"\nrequesters = ["{SP}"]\ndeny = ["mail"]')
    assert refusal(lab, query()).status == DENIED
    assert refusal(lab, query("CN=Nobody,C=US")).status == DENIED


def test_another_name_id_format(lab):
    persistent = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
    assert refusal(lab, query().replace(X509_SUBJECT, persistent)).status == UNSUPPORTED


def test_only_the_audit_record_tells_no_entry_from_several(lab):
    nobody = refusal(lab, query("CN=Nobody,C=US"))
    lab.write("people.ldif", PEOPLE + "\n" + person("twin", ("voPersonCertificateDN", USER)))
    several = refusal(lab, query())
    assert (nobody.status, nobody.message) == (UNKNOWN, several.message)
    assert [record["cause"].split()[0] for record in lab.audit] == ["no", "several"]


def test_nothing_to_release_is_never_an_empty_success(lab):
    assert refusal(lab, query(asks=attribute("urn:oid:2.5.4.4"))).status == NOTHING


def test_a_defect_fails_closed_and_keeps_values_out_of_the_log(lab, monkeypatch, caplog):
    def broken(*_):
        raise KeyError("test1@example.org")

    monkeypatch.setattr(Policy, "rules_for", broken)
    assert refusal(lab, query()).status == "Responder"
    assert "KeyError" in caplog.text
    assert "test1@" not in caplog.text + lab.cause


def test_a_root_first_name_is_tried_reversed_unless_that_is_turned_off(lab):
    assert lab.ask(query(ROOT_FIRST)).attributes == RELEASED
    assert lab.ask(query(USER)).attributes == RELEASED
    assert [record["reversed"] for record in lab.audit] == [True, False]
    lab.configure("try_reversed_names = false")
    assert lab.ask(query(ROOT_FIRST)).status == UNKNOWN


def test_a_name_as_written_wins_over_its_reverse(lab):
    lab.write(
        "people.ldif", PEOPLE + "\n" + person("mirror", ("voPersonCertificateDN", ROOT_FIRST))
    )
    assert lab.ask(query(ROOT_FIRST)).attributes["mail"] == ["mirror@example.org"]


def test_a_name_that_ends_in_a_country_is_not_reversed(lab):
    lab.write("people.ldif", person("mirror", ("voPersonCertificateDN", ROOT_FIRST)))
    assert lab.ask(query(USER)).status == UNKNOWN


def test_a_numeric_cn_is_not_stripped(lab):
    assert lab.ask(query("CN=123456," + USER)).status == UNKNOWN


@pytest.mark.parametrize(
    "change",
    [
        lambda q: q.replace(f' Format="{X509_SUBJECT}"', ""),
        lambda q: q.replace("X509SubjectName", "x509SubjectName"),
        lambda q: q.replace("<saml:NameID ", '<saml:NameID NameQualifier="a" SPNameQualifier="b" '),
        lambda q: q.replace(USER, f"\n  {USER.lower()}&#13;\n "),
    ],
    ids=["no format", "small x", "qualifiers", "white space"],
)
def test_the_name_id_is_echoed_exactly(lab, change):
    request = change(query())
    sent = Answer(200, soap(request).encode()).one("//saml:NameID")
    echoed = lab.ask(request).one("//saml:NameID")
    assert (echoed.text, dict(echoed.attrib)) == (sent.text, dict(sent.attrib))


@pytest.mark.parametrize("zone", [".123456Z", ".1234567+00:00", ""])
def test_grid_clients_ids_and_times(lab, zone):
    uuid = "0af23196-1773-2113-474a-fe114412ab72"
    answer = lab.ask(re.sub(r'(:\d\d)Z"', rf'\1{zone}"', query(id=uuid)))
    assert answer.attributes == RELEASED
    assert answer.one("//samlp:Response/@InResponseTo") == uuid


def test_the_example_of_section_3_5(lab):
    text = public_data("specs/x509-deployment-profiles.txt").read_text()

    def listing(first, last):
        lines = re.findall(r"^(\d{3}) (.*)$", text, re.MULTILINE)
        return "\n".join(line for number, line in lines if first <= int(number) <= last)

    def shape(answer):
        return [
            (e.tag, sorted(e.attrib), e.text.strip() if len(e) == 0 and e.text else "")
            for e in answer.all(
                "//samlp:Response/descendant-or-self::*[not(ancestor-or-self::ds:*)]"
            )
        ]

    request = listing(336, 363)
    expected = Answer(200, soap(listing(365, 427)).encode())
    subject = expected.one("//saml:NameID/text()").strip()
    values = [(name, v.strip()) for name, held in expected.attributes.items() for v in held]
    stored = ("voPersonCertificateDN", ",".join(reversed(subject.split(", "))))
    lab.write("people.ldif", person("example", stored, *values))
    released = '["eduPersonPrincipalName", "eduPersonAffiliation", "mail"]'
    lab.write("policy.toml", f'[[rule]]\nid = "a"\nrequesters = ["*"]\nrelease = {released}')

    assert lab.ask(request).status == DENIED
    answer = lab.ask(request.replace("2006-07-17T22:26:40Z", stamp(pki.now())))
    assert shape(answer) == shape(expected)
    for path in ("//@InResponseTo", "//saml:Attribute/@*", "//@xsi:type", "//@Value"):
        assert sorted(answer.all(path)) == sorted(expected.all(path))
