"""The client's encryption, cache and choice of authority."""

import os
import re
from datetime import timedelta

import pytest

import aa
from tests.support import pki
from tests.support.ciphers import decrypted
from tests.support.client import client, relay
from tests.support.lab import HOLDER, Lab
from tests.support.messages import (
    AUTHORITY,
    SP,
    USER,
    Answer,
    aggregate,
    assert_valid,
    entity,
    key_descriptor,
    xmlns,
    xmlsec1_verifies,
)

KEY = os.urandom(24)
SHARED = 'shared_key_file = "shared"\n'


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ("", {"encrypt": True}),
        ('reply_key = "fresh"\nsign_response = true', {"encrypt": True}),
        (SHARED, {"encrypt": True, "shared_key": KEY}),
        (SHARED + "encrypt_assertion = true", {"shared_key": KEY}),
        ("encrypt_assertion = true", {}),
    ],
    ids=["query's key", "fresh key", "shared key", "reply only, shared", "reply only, fresh"],
)
def test_every_key_mode(lab, settings, options):
    seen = []
    lab.write("shared", KEY.hex())
    lab.settings(settings)
    with relay(lab, seen=seen), client(lab, **options) as requester:
        assertion = requester.query(USER)
    assert assertion.attributes["mail"] == ("test1@example.org",)
    assert xmlsec1_verifies(assertion.xml, pki.party("signing"), "Assertion")
    [(_, sent)] = seen
    assert_valid(sent)
    if options.get("encrypt"):
        assert b"Test User" not in sent
        assert xmlsec1_verifies(sent, pki.party("sp"), "AttributeQuery")
        assert (b"EncryptedKey" in sent) != ("shared_key" in options)
        plain = decrypted(Answer(200, sent), options.get("shared_key") or pki.party("encryption"))
        assert plain.one("//saml:NameID/text()") == USER


def test_a_separate_key_can_decrypt(lab):
    keys = key_descriptor(pki.party("sp")) + key_descriptor(pki.party("other"), "encryption")
    lab.write("metadata/sp.xml", entity(SP, keys))
    lab.settings("encrypt_assertion = true")
    with relay(lab):
        assert client(lab, decryption_credential=pki.party("other")).query(USER).attributes
        with pytest.raises(aa.VerificationError, match="decryption failed"):
            client(lab).query(USER)


def test_a_plain_answer_to_an_encrypted_query_is_refused(lab):
    def plain(xml):
        opened = decrypted(Answer(200, xml.encode()), pki.party("sp")).body.decode()
        declared = opened.replace("<samlp:Response ", f"<samlp:Response {xmlns('saml')} ")
        return re.sub("</?saml:EncryptedAssertion[^>]*>", "", declared)

    lab.settings('reply_key = "fresh"\nencrypt_assertion = true')
    with relay(lab, plain):
        assert client(lab).query(USER).attributes
        with pytest.raises(aa.VerificationError, match="not encrypted"):
            client(lab, encrypt=True).query(USER)


@pytest.mark.parametrize(("cache_seconds", "kept"), [(0, 0), (60, 60), (9999, 1800)])
def test_the_cache_never_outlives_its_setting_or_the_assertion(lab, cache_seconds, kept):
    lab.now = start = pki.now()
    with relay(lab), client(lab, cache_seconds=cache_seconds, clock=lambda: lab.now) as requester:
        first = requester.query(USER)
        assert requester.query(USER, ["mail"]).id != first.id
        lab.now = start + timedelta(seconds=max(kept - 1, 0))
        assert (requester.query(USER.lower()).id == first.id) == bool(kept)
        lab.now = start + timedelta(seconds=kept)
        assert requester.query(USER).id != first.id


def test_the_authority_is_chosen_by_the_longest_suffix(lab, tmp_path):
    second = Lab(tmp_path / "second")
    config = (second.folder / "aa.toml").read_text()
    second.write("aa.toml", config.replace(AUTHORITY, "urn:second"))

    def issuer(subject=USER, **options):
        metadata = [lab.folder / "authority.xml", second.folder / "authority.xml"]
        with aa.Client(metadata, pki.party("sp"), entity_id=SP, **options) as requester:
            return requester.query(subject).issuer

    with relay(lab), relay(second):
        suffixes = {"C=US": AUTHORITY, "/C=US/O=Example Grid": "urn:second"}
        assert issuer(by_subject=suffixes) == "urn:second"
        assert issuer(by_subject={"O=Grid,C=US": "urn:second"}, authority=AUTHORITY) == AUTHORITY
        assert (
            issuer(HOLDER.certificate, by_issuer={"CN=Test CA,C=US": "urn:second"}) == "urn:second"
        )
        with pytest.raises(aa.InputError, match="several authorities"):
            issuer(by_issuer={"CN=Test CA,C=US": "urn:second"})


def test_a_proxys_own_name_is_not_asked_about(lab):
    lab.metadata()
    with pytest.raises(aa.InputError, match="that is a proxy"):
        client(lab).query(pki.proxy(HOLDER).certificate)


def test_a_certificates_name_is_sent_so_that_it_is_never_reversed(lab):
    mirrored = "C=US,O=Example Grid,CN=Test User 1"
    with relay(lab), client(lab, cache_seconds=60) as requester:
        assert requester.query(mirrored).attributes
        for subject in (pki.issue(mirrored).certificate, "/CN=Test User 1/O=Example Grid/C=US"):
            with pytest.raises(aa.StatusError, match="UnknownPrincipal"):
                requester.query(subject)


@pytest.mark.parametrize(
    "options", [{"timeout": 0}, {"cache_seconds": 1e99}, {"authority": "urn:typo"}]
)
def test_a_bad_argument_is_refused_at_once(lab, options):
    lab.metadata()
    with pytest.raises(aa.InputError):
        client(lab, **options)


def test_a_self_query_goes_to_its_own_endpoint_whatever_else_the_aggregate_holds(lab):
    own = lab.metadata().read_text().partition("?>")[2]
    service = re.search("<md:AttributeService [^>]*>", own)[0]
    elsewhere = service.replace("/aa", "/other").replace('SelfQuery="true"', 'SelfQuery="false"')
    bad = own.replace(f'entityID="{AUTHORITY}"', 'entityID="urn:bad" validUntil="soon"')
    metadata = aggregate(bad, own.replace(service, elsewhere + service)).encode()
    with relay(lab), aa.Client(metadata, HOLDER, tls_authentication=False) as principal:
        assert principal.self_query().attributes
