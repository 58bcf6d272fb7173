import re

import pytest

import aa
from aa.pki.pem import der_of, pem_of
from tests.support import pki
from tests.support.client import SIGNATURE, assertion
from tests.support.lab import CA, HOLDER
from tests.support.messages import NS, SP, USER, self_query, signed, stamp


@pytest.fixture
def pushed(lab):
    return assertion(lab.ask(self_query(), tls=HOLDER))


@pytest.fixture
def verify(lab):
    return aa.Verifier(lab.metadata(), clock=lambda: lab.now or pki.now()).verify


def test_the_holder_is_accepted(verify, pushed):
    for certificate in (HOLDER.certificate, der_of(HOLDER.certificate), pem_of(HOLDER.certificate)):
        verified = verify(pushed, certificate)
        assert verified.subject == aa.DistinguishedName(USER)
        assert verified.attributes["sn"] == ("User",)


def test_anyone_else_is_refused(verify, pushed):
    same_name, same_key = pki.issue(USER, CA), pki.issue("CN=Other", CA, private=HOLDER.key)
    for other in (same_name, same_key, pki.proxy(HOLDER), pki.party("signing")):
        with pytest.raises(aa.VerificationError, match="not bound"):
            verify(pushed, other.certificate)


def test_a_third_partys_assertion_cannot_be_pushed(lab):
    verifier = aa.Verifier(lab.metadata(), entity_id=SP)
    with pytest.raises(aa.VerificationError, match="not bound"):
        verifier.verify(assertion(lab.ask()), HOLDER.certificate)


def test_a_root_first_subject_is_given_in_the_certificates_order(lab, verify):
    pushed = assertion(lab.ask(self_query("C=US,O=Example Grid,CN=Test User 1"), tls=HOLDER))
    assert verify(pushed, HOLDER.certificate).subject == aa.DistinguishedName(USER)


def test_an_expired_assertion_is_refused(lab, verify, pushed):
    lab.now = pki.now() + pki.DAY
    with pytest.raises(aa.VerificationError, match="expired"):
        verify(pushed, HOLDER.certificate)


def times(name, days):
    return lambda xml: re.sub(
        f'{name}="[^"]*"', f'{name}="{stamp(pki.now() + days * pki.DAY)}"', xml
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (times("NotBefore", -2), "not within the certificate's"),
        (times("NotOnOrAfter", 31), "not within the certificate's"),
        (lambda xml: xml.replace("holder-of-key", "bearer"), "not bound"),
        (lambda xml: re.sub("<ds:KeyInfo .*</ds:KeyInfo>", "", xml), "not bound"),
        (
            lambda x: x.replace(
                "ConfirmationData ", 'ConfirmationData NotOnOrAfter="2001-01-01T00:00:00Z" '
            ),
            "not bound",
        ),
        (lambda xml: xml.replace("User 1", "User 2"), "not about the certificate's subject"),
        (lambda xml: xml.replace("CN=Test User 1,", ""), "not about the certificate's subject"),
        (lambda xml: xml.replace("idp.example", "other.example"), "does not describe"),
        (lambda xml: re.sub("<saml:Conditions[^>]*/>", "", xml), "not within the certificate's"),
        (lambda xml: re.sub(' NotBefore="[^"]*"', "", xml), "not within the certificate's"),
        (
            lambda x: re.sub(
                "(<saml:Conditions[^>]*)/>", r"\1><saml:OneTimeUse/></saml:Conditions>", x
            ),
            "keeps no record of uses",
        ),
        (
            lambda x: x.replace(
                "<saml:Attribute ", "<saml:EncryptedAttribute/><saml:Attribute ", 1
            ),
            "has no key",
        ),
    ],
)
def test_the_rules_of_4_4_3_hold_even_if_the_authority_errs(verify, pushed, change, cause):
    bare, signer = SIGNATURE.sub("", pushed.decode()), pki.party("signing")
    assert verify(signed(bare, signer).encode(), HOLDER.certificate).attributes
    with pytest.raises(aa.VerificationError, match=cause):
        verify(signed(change(bare), signer).encode(), HOLDER.certificate)


def test_a_pushed_assertion_needs_its_own_signature(verify, pushed):
    with pytest.raises(aa.VerificationError, match="has no Signature"):
        verify(SIGNATURE.sub("", pushed.decode()).encode(), HOLDER.certificate)


def test_sha1_is_verified_only_when_asked_for(cli, lab, pushed):
    weak = signed(
        SIGNATURE.sub("", pushed.decode()), pki.party("signing"), digest=NS["ds"] + "sha1"
    )
    flags = ("--metadata", lab.metadata(), "--cert", pki.files(HOLDER)[0])
    command = ("verify", lab.write("pushed.xml", weak), *flags)
    assert "--allow-sha1" in cli(*command).stderr
    assert "test1@example.org" in cli(*command, "--allow-sha1").stdout


def test_whatever_else_is_pushed_is_a_verification_error(lab, verify, pushed):
    whole_response = lab.ask(self_query(), tls=HOLDER).body
    changed = pushed.replace(b">User<", b">Admin<")
    for document in (b"", b"<a/>", whole_response, changed, pushed + b" " * 5_000_000):
        with pytest.raises(aa.VerificationError):
            verify(document, HOLDER.certificate)


def test_a_presenter_cannot_write_into_the_xml_that_a_service_keeps(verify, pushed):
    commented = pushed.replace(b">User<", b">Us<!-- x -->er<")
    assert verify(commented, HOLDER.certificate).xml == verify(pushed, HOLDER.certificate).xml
    for end, extra in (
        (b"</ds:Signature>", b"<ds:Object/>"),
        (b"</ds:KeyInfo>", b"<saml:Attribute/>"),
    ):
        with pytest.raises(aa.VerificationError):
            verify(pushed.replace(end, extra + end, 1), HOLDER.certificate)
