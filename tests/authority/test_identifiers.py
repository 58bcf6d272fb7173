"""Subjects named by something other than a DN. On LDIF and on slapd."""

import hmac
import json
import os

import pytest

from aa import InputError
from tests.support import pki
from tests.support.ciphers import decrypted, encrypted_id, encrypted_key
from tests.support.directories import Contract, filled, found
from tests.support.identifiers import EMAIL, EPPN, FORMS, NAME, mapping, named
from tests.support.lab import HOLDER
from tests.support.messages import (
    DENIED,
    SP,
    UNKNOWN,
    USER,
    X509_SUBJECT,
    Answer,
    assert_valid,
    query,
    self_query,
    signed,
)
from tests.support.slapd import person

UNSUPPORTED = "Requester/RequestUnsupported"
ENTRIES = (
    person("one", ("voPersonCertificateDN", USER), *(p for p in FORMS.values() if p[0] != "mail"))
    + person("twin1", ("eduPersonPrincipalName", "twin@example.org"))
    + person("twin2", ("eduPersonPrincipalName", "TWIN@example.org"))
    + person("former", ("eduPersonPrincipalName;prior", "former@example.org"))
    + person("odd", ("eduPersonPrincipalName", USER))
)


def ask(site, *name):
    return site.ask(query(subject=named(*name)))


@pytest.fixture(scope="module", params=["ldif", "slapd"])
def directory(request, tmp_path_factory):
    with filled(request, tmp_path_factory, ENTRIES) as made:
        yield made


@pytest.fixture
def site(directory, tmp_path):
    site = Contract(tmp_path / "site", directory)
    site.configure("".join(map(mapping, FORMS)) + '[[mapping]]\ntype = "attribute"')
    return site


def test_each_form_finds_its_entry_and_is_echoed(site):
    for kind, (_, text) in FORMS.items():
        answer = ask(site, f"\n  {text.upper()}\n", kind)
        assert found(answer) == "one"
        assert_valid(answer.body)
        assert answer.one("//saml:Subject/saml:NameID/@Format") == kind
        assert answer.one("//saml:Subject/saml:NameID/text()") == f"\n  {text.upper()}\n"
        assert (site.audit[-1]["subject"], site.audit[-1]["subject_format"]) == (text.upper(), kind)
        assert found(ask(site, text + "0", kind)) is None
    assert site.find(USER) == "one"
    assert "subject_format" not in site.audit[-1]
    listed = Answer(200, site.metadata().read_bytes()).all("//md:NameIDFormat/text()")
    assert listed == [X509_SUBJECT, *FORMS]


def test_near_misses_find_nobody(site):
    others = ["former", "*", "k*", "kiss)(uid=*", "\u212aiss", "kiß", "\uff4biss", "one"]
    for text in others:
        assert ask(site, f"{text}@example.org").status == UNKNOWN, text
    for kind in (EMAIL, EPPN.upper(), "urn:example:other"):
        assert ask(site, NAME, kind).status == (UNKNOWN if kind == EMAIL else UNSUPPORTED)
    assert ask(site, "twin@example.org").status == "Responder"
    for text in ("", NAME + "\xa0", "ki\u200bss@example.org"):
        assert ask(site, text).status == "Requester"


def test_it_is_off_until_configured_and_held_to_its_requesters(site):
    for toml, uid in [
        ("", UNSUPPORTED),
        (mapping(extra=f'requesters = "{SP}/"') + mapping(EMAIL), DENIED),
        (mapping(extra=f'requesters = "{SP}"'), "one"),
    ]:
        site.configure(toml)
        assert found(ask(site)) == uid


def test_a_principal_cannot_ask_by_it(site):
    assert found(site.ask(self_query(), tls=HOLDER)) == "one"
    assert site.ask(self_query(subject=named()), tls=HOLDER).status == DENIED
    assert site.ask(self_query(subject=named(USER)), tls=HOLDER).status == UNSUPPORTED


def test_encrypted_and_no_oracle(site):
    key = os.urandom(16)
    inside = encrypted_key(key)

    def hidden(*name):
        subject = encrypted_id(named(*name), key, inside=inside)
        return site.ask(signed(query(subject=subject), pki.party("sp")))

    site.configure(mapping() + mapping(EMAIL, 'requesters = "urn:example:other"'))
    answer = hidden()
    assert NAME.encode() not in answer.body
    assert decrypted(answer, key).attributes["mail"] == ["one@example.org"]
    seen = set()
    for name in [("one@example.org", EMAIL), ("a\tb", EPPN), (NAME, "urn:example:other")]:
        answer = hidden(*name)
        seen.add((answer.status, answer.message, site.cause))
    assert [status for status, *_ in seen] == [DENIED]


def test_a_keyed_audit_log_and_explain(site, cli, caplog):
    caplog.set_level("INFO")
    site.write("key", "k" * 32)
    site.configure(mapping() + '[audit]\nsubject_key_file = "key"')
    for text in (NAME.upper(), "twin@example.org", "nobody@example.org"):
        ask(site, text)
    hashed = "hmac-sha256:" + hmac.digest(b"k" * 32, NAME.encode(), "sha256").hex()
    assert site.audit[0]["subject"] == hashed
    assert "@example" not in (json.dumps(site.audit) + caplog.text).lower()
    flags = ("explain", site.folder, "--requester", SP, "--format", EPPN, "--json", "--subject")
    report = json.loads(cli(*flags, NAME).stdout)
    assert (report["audited_as"], report["entry"][:8]) == (hashed, "uid=one,")
    for text in ("twin@example.org", "former@example.org", "nobody"):
        assert cli(*flags, text).exit_code == 1


@pytest.mark.parametrize(
    ("toml", "problem"),
    [
        (mapping().replace(EPPN, X509_SUBJECT), "not X509SubjectName"),
        (mapping(extra='requesters = "*"'), "exact entity IDs"),
        (mapping(extra="requesters = []"), "requesters"),
    ],
)
def test_bad_mappings(lab, toml, problem):
    lab.configure(toml)
    with pytest.raises(InputError, match=problem):
        lab.ask()
