"""Answers in the shapes that SAML Core allows, signed and encrypted by xmlsec1."""

import json
import os
import re
from base64 import b64encode
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import cache

import pytest

import aa
from tests.benchmark import sites
from tests.support import pki
from tests.support.ciphers import encrypted_id, encrypted_key
from tests.support.client import SIGNATURE, client
from tests.support.lab import HOLDER, Lab
from tests.support.messages import (
    AUTHORITY,
    MAIL,
    NS,
    SP,
    USER,
    attribute,
    name_id,
    signed,
    soap,
    stamp,
    xmlns,
    xmlsec1_verifies,
)
from tests.support.tools import installed
from tests.support.web import web_server

NOW = pki.now().replace(microsecond=0)
START, END = f'NotBefore="{stamp(NOW)}"', f'NotOnOrAfter="{stamp(NOW + pki.DAY)}"'
AUDIENCE = (
    f"<saml:AudienceRestriction><saml:Audience>{SP}</saml:Audience></saml:AudienceRestriction>"
)
VOUCHED = (
    '<saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:sender-vouches">'
    '<saml:SubjectConfirmationData Address="127.0.0.1"/></saml:SubjectConfirmation>'
)
OUR_MAIL, OTHER_MAIL = attribute(MAIL, "test1@example.org"), attribute(MAIL, "other@example.org")
TOLD = {"mail": ("test1@example.org",)}
SOMEONE_ELSE = name_id(USER.replace("1", "2"))
TARGETED_ID = "urn:oid:1.3.6.1.4.1.5923.1.1.1.10"
SHA1 = {"method": NS["ds"] + "rsa-sha1", "digest": NS["ds"] + "sha1"}
KEY = os.urandom(16)


def conditions(extra="", times=f"{START} {END}"):
    return f"<saml:Conditions {times}>{AUDIENCE}{extra}</saml:Conditions>"


def assertion(id="_a", *, issuer=AUTHORITY, subject=None, terms=None, says=OUR_MAIL):
    statement = says and f"<saml:AttributeStatement>{says}</saml:AttributeStatement>"
    return (
        f'<saml:Assertion {xmlns("saml", "xsi")} ID="{id}" Version="2.0"'
        f' IssueInstant="{stamp(NOW)}"><saml:Issuer>{issuer}</saml:Issuer>'
        f"<saml:Subject>{name_id() if subject is None else subject}{VOUCHED}</saml:Subject>"
        f"{conditions() if terms is None else terms}{statement}</saml:Assertion>"
    )


@cache
def own(xml, signer="signing", **options):
    return signed(xml, pki.party(signer), **options)


@cache
def wrapped_key(reader):
    return encrypted_key(KEY, pki.party(reader))


def hidden(plain, tag, reader="sp"):
    return encrypted_id(plain, KEY, inside=wrapped_key(reader)).replace("EncryptedID", tag)


@pytest.fixture(scope="module")
def mock(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("mock"))
    lab.metadata()

    def respond(_, body):
        lab.asked += 1
        return 200, {}, soap(lab.reply(re.search(r' ID="([^"]*)"', body.decode())[1])).encode()

    with web_server(lab.port, respond, pki.party("tls")):
        yield lab


def answers(mock, *content, signer="signing", then=lambda xml: xml, **options):
    """`then` changes the Response after it is signed."""

    def reply(query_id):
        xml = (
            f'<samlp:Response {xmlns("samlp", "saml")} ID="_r" InResponseTo="{query_id}"'
            f' Version="2.0" IssueInstant="{stamp(NOW)}"><saml:Issuer>{AUTHORITY}</saml:Issuer>'
            '<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/>'
            f"</samlp:Status>{''.join(content)}</samlp:Response>"
        )
        return then(signed(xml, pki.party(signer), **options) if signer else xml)

    mock.reply, mock.asked = reply, 0


@pytest.fixture
def ask(mock):
    def ask(*content, settings=None, **options):
        answers(mock, *content, **options)
        with client(mock, **settings or {}) as requester:
            return requester.query(USER)

    return ask


@pytest.fixture
def command(cli, mock):
    certificate, key = pki.files(pki.party("sp"))
    flags = ("--metadata", mock.folder / "authority.xml", "--cert", certificate, "--key", key)
    return lambda *arguments: cli("query", USER, "--entity-id", SP, *flags, *arguments)


def refused(cause):
    return pytest.raises(aa.VerificationError, match=cause)


@pytest.mark.parametrize("encrypt", [False, True])
def test_an_assertion_inherits_the_signature_of_its_response(ask, encrypt):
    content = hidden(assertion(), "EncryptedAssertion") if encrypt else assertion()
    answer = ask(content)
    assert (answer.id, answer.attributes, answer.xml) == ("_a", TOLD, b"")
    with refused("neither has the Response"):
        ask(content, signer=None)
    with refused("any trusted key"):
        ask(content, signer="other")


FORGED = assertion("_f", says=OTHER_MAIL)


def wrapped_in_a_forgery(xml, id):
    """The signature moves to a forged Response, which keeps the true one in its Extensions."""
    kept = f"<samlp:Extensions>{SIGNATURE.sub('', xml)}</samlp:Extensions><samlp:Status>"
    forged = xml.replace("test1@", "other@").replace('ID="_r"', f'ID="{id}"')
    return forged.replace("<samlp:Status>", kept)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda xml: xml.replace("test1@", "other@"), "does not verify"),
        (lambda xml: xml.replace("</samlp:Status>", "</samlp:Status>" + FORGED), "does not verify"),
        (lambda xml: re.sub("<saml:Assertion .*</saml:Assertion>", "", xml), "does not verify"),
        (lambda xml: wrapped_in_a_forgery(xml, "_r"), "another element has the signed"),
        (lambda xml: wrapped_in_a_forgery(xml, "_forged"), "covers another element"),
    ],
    ids=["changed", "added", "removed", "wrapped with its ID", "wrapped"],
)
def test_a_signed_response_vouches_for_nothing_else(ask, change, cause):
    with refused(cause):
        ask(assertion(), then=change)


def test_only_the_responses_own_assertions_are_read(ask):
    def inserted(xml):
        return xml.replace("</ds:Signature>", f"<ds:Object>{FORGED}</ds:Object></ds:Signature>")

    advised = assertion(terms=f"{conditions()}<saml:Advice>{FORGED}</saml:Advice>")
    assert ask(advised, then=inserted).attributes == TOLD


def test_an_unsigned_namespace_cannot_change_what_is_decrypted(ask):
    def bound(uri):
        return lambda xml: xml.replace("<samlp:Response ", f'<samlp:Response xmlns:p="{uri}" ')

    plain = assertion(terms=conditions(times='NotOnOrAfter="2001-01-01T00:00:00Z"'))
    content = hidden(plain.replace("saml:Conditions", "p:Conditions"), "EncryptedAssertion")
    with refused("decryption failed"):
        ask(content, then=bound("urn:elsewhere"))


def test_a_signed_response_does_not_excuse_a_bad_signature_inside_it(ask):
    assert xmlsec1_verifies(ask(own(assertion())).xml, pki.party("signing"), "Assertion")
    with refused("any trusted key"):
        ask(own(assertion(), "other"))


def test_times_that_are_left_out_set_no_limit(ask):
    first, last = datetime(1970, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)
    for terms, expected in (
        (conditions(times=END), (first, NOW + pki.DAY)),
        (conditions(times=START), (NOW, last)),
        ("", (first, last)),
    ):
        answer = ask(assertion(terms=terms))
        assert (answer.not_before, answer.not_on_or_after) == expected


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (conditions(times=f'NotOnOrAfter="{stamp(NOW - pki.DAY)}"'), "expired"),
        (conditions(times=f'NotBefore="{stamp(NOW + pki.DAY)}"'), "not valid before"),
        (conditions(times='NotOnOrAfter=""'), "not a date"),
        (conditions(times="").replace(SP, "urn:other"), "another audience"),
        (conditions('<saml:OneTimeUse/><saml:Condition xsi:type="saml:New"/>'), "saml:New is not"),
        (conditions('<OneTimeUse xmlns="urn:other"/>'), "not supported"),
        (conditions() * 2, "more than one Conditions"),
    ],
    ids=range(7),
)
def test_the_conditions_that_are_there_hold(ask, terms, cause):
    with refused(cause):
        ask(assertion(terms=terms))


@pytest.mark.parametrize(
    ("condition", "once"),
    [("<saml:OneTimeUse/>", True), ('<saml:ProxyRestriction Count="0"/>', False)],
)
def test_an_answer_for_one_use_is_never_cached(mock, condition, once):
    answers(mock, assertion(), assertion("_b", terms=conditions(condition)))
    with client(mock, cache_seconds=60) as requester:
        assert [requester.query(USER).one_time_use for _ in range(2)] == [once, once]
    assert mock.asked == 1 + once


def test_several_assertions_are_one_answer(ask):
    end = NOW + pki.DAY / 2
    terms = conditions(times=f'NotOnOrAfter="{stamp(end)}"')
    second = assertion("_b", terms=terms, says=OUR_MAIL + OTHER_MAIL + attribute("sn", "User"))
    for answer in (
        ask(own(assertion()), hidden(second, "EncryptedAssertion")),
        ask(own(assertion()), own(second), signer=None),
    ):
        assert answer.attributes == {"mail": (*TOLD["mail"], "other@example.org"), "sn": ("User",)}
        assert (answer.not_before, answer.not_on_or_after, answer.xml) == (NOW, end, b"")
    for sibling in (second, hidden(second, "EncryptedAssertion")):
        with refused("neither has the Response"):
            ask(own(assertion()), sibling, signer=None)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"subject": SOMEONE_ELSE}, "another subject"),
        ({"subject": ""}, "needs one NameID"),
        ({"issuer": "urn:other"}, "the issuer is urn:other"),
        ({"terms": conditions().replace(SP, "urn:other")}, "another audience"),
    ],
)
def test_a_fault_in_the_second_assertion_refuses_both(ask, fault, cause):
    with refused(cause):
        ask(assertion(), assertion("_b", **fault))


def test_an_encrypted_query_wants_every_assertion_encrypted(ask):
    first, settings = hidden(assertion(), "EncryptedAssertion"), {"encrypt": True}
    assert ask(first, settings=settings).attributes == TOLD
    with refused("not encrypted"):
        ask(first, assertion("_b"), settings=settings)


def test_a_signed_success_may_say_nothing(ask):
    answer = ask()
    assert (answer.id, answer.subject, answer.attributes) == ("_r", aa.DistinguishedName(USER), {})
    assert ask(assertion(says="")).attributes == {}
    with refused("no assertion and no Signature"):
        ask(signer=None)
    with refused("any trusted key"):
        ask(signer="other")


def test_encrypted_names_and_attributes_are_read(ask):
    subject, says = hidden(name_id(), "EncryptedID"), hidden(OUR_MAIL, "EncryptedAttribute")
    both = assertion(subject=subject, says=says)
    assert ask(both).attributes == ask(own(both), signer=None).attributes == TOLD
    for fault, cause in (
        ({"subject": hidden(SOMEONE_ELSE, "EncryptedID")}, "another subject"),
        ({"subject": name_id() + subject}, "needs one NameID"),
        ({"says": OUR_MAIL + hidden(OUR_MAIL, "EncryptedAttribute", "other")}, "decryption failed"),
        ({"says": hidden(name_id(), "EncryptedAttribute")}, "holds no Attribute"),
    ):
        with refused(cause):
            ask(assertion(**fault))


def test_a_name_as_a_value_gives_its_text(ask):
    name = f'<saml:NameID NameQualifier="{AUTHORITY}" SPNameQualifier="{SP}">opaque</saml:NameID>'
    for value in (name, hidden(name, "EncryptedID")):
        says = attribute(TARGETED_ID, "VALUE").replace("VALUE", value)
        assert ask(assertion(says=says)).attributes == {TARGETED_ID: ("opaque",)}


@pytest.mark.parametrize("on_response", [False, True])
def test_sha1_is_accepted_only_when_asked_for(mock, command, on_response):
    if on_response:
        answers(mock, assertion(), **SHA1)
    else:
        answers(mock, own(assertion(), **SHA1), signer=None)
    assert "allow_sha1 (--allow-sha1)" in command().stderr
    assert "test1@example.org" in command("--allow-sha1").stdout


def test_the_command_says_when_there_is_no_assertion_to_keep(mock, command, tmp_path):
    answers(mock, assertion(terms=""))
    assert json.loads(command("--json").stdout)["not_on_or_after"] == "9999-12-31T23:59:59Z"
    for flags in (["--xml"], ["-o", tmp_path / "saved.xml"]):
        result = command(*flags)
        assert (result.exit_code, result.stdout) == (1, "")
        assert "not one assertion with its own signature" in result.stderr
    assert not (tmp_path / "saved.xml").exists()
    answers(mock)
    assert AUTHORITY in command().stdout


def test_a_self_query_needs_an_assertion_that_can_be_pushed(mock):
    answers(mock, assertion(terms=""))
    with aa.Client(mock.folder / "authority.xml", HOLDER) as principal, refused("cannot be pushed"):
        principal.self_query()


@pytest.mark.parametrize("library", ["lasso", "pysaml2"])
def test_an_authority_built_on_another_library(tmp_path, library):
    installed("/usr/lib/python3/dist-packages/lasso.py")
    lab = sites.site(tmp_path)
    with ExitStack() as stack:
        port = sites.peer(library, lab, stack).port
        metadata = lab.metadata().read_bytes().replace(b":%d/" % lab.port, b":%d/" % port)

        def ask(metadata, **options):
            with aa.Client(metadata, pki.party("sp"), entity_id=SP, **options) as requester:
                return requester.query(USER)

        for options in [{}, {"encrypt": True}] if library == "lasso" else [{}]:
            answer = ask(metadata, **options)
            assert answer.attributes["mail"] == TOLD["mail"]
            assert abs(answer.not_before - pki.now()) < pki.DAY / 24
            assert xmlsec1_verifies(answer.xml, pki.party("signing"), "Assertion")
        ours, other = (b64encode(pki.party(name).der_chain[0]) for name in ("signing", "other"))
        with refused("any trusted key"):
            ask(metadata.replace(ours, other))
