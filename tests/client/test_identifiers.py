"""Asking by a NameID that is no DN."""

import json

import pytest

import aa
from tests.support import pki
from tests.support.client import client, relay, resigned
from tests.support.identifiers import EMAIL, EPPN, mapping
from tests.support.messages import SP, USER, X509_SUBJECT, assert_valid

NAME = "test1@example.org"


@pytest.fixture(autouse=True)
def _configured(lab):
    lab.configure(mapping() + '[[mapping]]\ntype = "attribute"')


@pytest.mark.parametrize("encrypt", [False, True])
def test_a_query_and_its_cache(lab, encrypt):
    seen = []
    with relay(lab, seen=seen), client(lab, encrypt=encrypt, cache_seconds=60) as requester:
        assertion = requester.query(NAME, format=EPPN)
        assert (assertion.subject, assertion.attributes["mail"]) == (NAME, (NAME,))
        assert requester.query(NAME, format=EPPN) is assertion
        [(_, sent)] = seen
        assert_valid(sent)
        assert (NAME.encode() in sent) != encrypt
        assert requester.query(USER, format=X509_SUBJECT).subject == aa.DistinguishedName(USER)
        for text, kind in ((NAME, EMAIL), (USER, EPPN)):
            with pytest.raises(aa.StatusError):
                requester.query(text, format=kind)
    verifier = aa.Verifier(lab.folder / "authority.xml", entity_id=SP)
    with pytest.raises(aa.VerificationError, match="not an X509SubjectName"):
        verifier.verify(assertion.xml, pki.party("sp").certificate)


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        (f">{NAME}</saml:NameID", ">Test1@example.org</saml:NameID", "another subject"),
        (f'Format="{EPPN}"', f'Format="{EMAIL}"', "not in the format"),
        (f'Format="{EPPN}"', "", "not in the format"),
    ],
)
def test_the_answer_must_echo_the_name(lab, old, new, problem):
    with (
        relay(lab, resigned(lambda a: a.replace(old, new))),
        pytest.raises(aa.VerificationError, match=problem),
    ):
        client(lab).query(NAME, format=EPPN)


def test_bad_arguments(lab):
    lab.metadata()
    for subject, kind in [
        (NAME, ""),
        (NAME, "eppn"),
        (" ", EPPN),
        ("a\0", EPPN),
        (aa.DistinguishedName(USER), EPPN),
    ]:
        with pytest.raises(aa.InputError):
            client(lab).query(subject, format=kind)


def test_the_error_says_whether_the_format_or_the_subject_is_wrong(lab):
    lab.metadata()
    with pytest.raises(aa.InputError, match="the format must be a whole URI, such as urn:"):
        client(lab).query(NAME, format="persistent")
    with pytest.raises(aa.InputError, match="the subject must be a string"):
        client(lab).query(aa.DistinguishedName(USER), format=EPPN)


def test_the_command(lab, cli):
    certificate, key = pki.files(pki.party("sp"))
    flags = ("--metadata", lab.metadata(), "--entity-id", SP, "--cert", certificate, "--key", key)
    with relay(lab):
        report = json.loads(cli("query", NAME, *flags, "--format", EPPN, "--json").stdout)
        assert cli("query", NAME, *flags, "--format", EMAIL).exit_code == 1
    assert (report["subject"], report["attributes"]["mail"]) == (NAME, [NAME])
