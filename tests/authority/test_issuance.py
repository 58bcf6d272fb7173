from datetime import timedelta

import pytest
from lxml import etree

from aa.pki import generate
from aa.pki.pem import der_of
from tests.support import pki
from tests.support.lab import PEOPLE
from tests.support.messages import (
    AUTHORITY,
    MORE,
    SP,
    UNKNOWN,
    USER,
    assert_valid,
    entity,
    query,
    stamp,
    xmlsec1_verifies,
)
from tests.support.slapd import line
from tests.support.tools import run, tool


def samlsign_verifies(lab, element, credential):
    path = lab.write("signed.xml", etree.tostring(element))
    done = run(tool("samlsign"), "-c", pki.files(credential)[0], "-f", path, check=False)
    return done.returncode == 0


def test_the_assertion_follows_section_3_4_2(lab):
    lab.now = pki.now()
    answer = lab.ask(query(id="_query", at=lab.now))
    assert_valid(answer.body)
    assert answer.one("//samlp:Response/@InResponseTo") == "_query"
    assert answer.all("//saml:Issuer/text()") == [AUTHORITY, AUTHORITY]
    assert [etree.QName(part).localname for part in answer.one("//saml:Assertion")] == [
        *("Issuer", "Signature", "Subject", "Conditions", "AttributeStatement")
    ]
    assert answer.one("//saml:Conditions/@NotBefore") == stamp(lab.now - timedelta(seconds=180))
    assert answer.one("//saml:Conditions/@NotOnOrAfter") == stamp(lab.now + timedelta(minutes=30))
    assert answer.one("//saml:Audience/text()") == SP
    assert not answer.all("//saml:SubjectConfirmation | //samlp:Response/ds:Signature")
    assert answer.one("//saml:Assertion/@ID") != lab.ask().one("//saml:Assertion/@ID")


@pytest.mark.parametrize("kind", ["rsa2048", "p256"])
@pytest.mark.parametrize("element", ["Assertion", "Response"])
def test_xmlsec1_and_samlsign_verify_our_signatures(lab, kind, element):
    ours, other = pki.party("signing", kind), pki.party("other", kind)
    generate.save(ours, lab.folder / "keys" / "signing")
    lab.write("people.ldif", PEOPLE + line("mail", 'é <&>"\r\n\t]]>'))
    lab.settings("sign_response = true")
    answer = lab.ask()
    assert_valid(answer.body)
    assert 'é <&>"\r\n\t]]>' in answer.attributes["mail"]
    signed = answer.one(f"//*[local-name()='{element}']")
    assert xmlsec1_verifies(answer.body, ours, element)
    assert samlsign_verifies(lab, signed, ours)
    assert not xmlsec1_verifies(answer.body, other, element)
    assert not samlsign_verifies(lab, signed, other)
    assert not xmlsec1_verifies(answer.body.replace(b"grid-users", b"grid-admin"), ours, element)
    rebound = answer.body.replace(b'xs="http://www.w3.org/2001/XMLSchema"', b'xs="urn:other"')
    assert not xmlsec1_verifies(rebound, ours, element)


def test_a_refusal_is_signed_for_a_requester_that_wants_signed_responses(lab):
    lab.settings("sign_response = true")
    answer = lab.ask(query("CN=Nobody,C=US"))
    assert answer.status == UNKNOWN
    assert xmlsec1_verifies(answer.body, pki.party("signing"), "Response")


@pytest.mark.parametrize(
    ("sso", "setting", "confirmed"),
    [(True, "", True), (False, "", False), (True, "false", False), (False, "true", True)],
)
def test_subject_confirmation_follows_the_metadata_unless_it_is_set(lab, sso, setting, confirmed):
    lab.write("metadata/sp.xml", entity(sso=sso))
    lab.settings(setting and f"subject_confirmation = {setting}")
    answer = lab.ask()
    assert_valid(answer.body)
    path = "//saml:SubjectConfirmation[contains(@Method, 'sender-vouches')]/*/@Recipient"
    assert answer.all(path) == [SP] * confirmed


def test_a_requesters_settings_lie_on_top_of_the_common_ones(lab):
    common = '[requesters."*"]\nsign_response = true\nsubject_confirmation = true\n'
    lab.configure(f'{common}[requesters."{SP}"]\nsubject_confirmation = false')
    answer = lab.ask()
    assert answer.all("//samlp:Response/ds:Signature")
    assert not answer.all("//saml:SubjectConfirmation")


@pytest.mark.parametrize(
    ("listed", "used"),
    [
        (["rsa-sha512", "rsa-sha256"], "rsa-sha256"),
        (["rsa-sha512"], "rsa-sha512"),
        (["rsa-md5", "ecdsa-sha384"], "rsa-sha256"),
    ],
)
def test_the_requesters_metadata_can_call_for_another_strong_algorithm(lab, listed, used):
    methods = "".join(f'<alg:SigningMethod Algorithm="{MORE}{name}"/>' for name in listed)
    lab.write("metadata/sp.xml", entity(extensions=methods))
    answer = lab.ask()
    assert answer.one("//ds:SignatureMethod/@Algorithm") == MORE + used
    assert xmlsec1_verifies(answer.body, pki.party("signing"), "Assertion")


def test_the_assertion_does_not_outlive_the_registered_certificate(lab):
    certificates = [pki.issue(USER, days=(-1, n / 144)).certificate for n in (1, 2)]
    later = pki.issue(USER, days=(1, 2)).certificate
    values = "".join(line("userCertificate;binary", der_of(c)) for c in (*certificates, later))
    lab.write("people.ldif", PEOPLE + values)
    expiry = certificates[1].not_valid_after_utc
    assert lab.ask().one("//saml:Conditions/@NotOnOrAfter") == stamp(expiry)
    lab.now = expiry
    assert lab.ask().status == UNKNOWN
