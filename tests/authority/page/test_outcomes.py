"""What a visitor is told when there is no entry to show."""

import pytest
from cryptography import x509

from aa.directory.errors import DirectoryError
from aa.server import pages
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE
from tests.support.messages import SP, USER
from tests.support.page import OTHER_CA, Page, peer

FOR_MAIL = (x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.EMAIL_PROTECTION]), False)
ODD = (x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3.4"), b"\5\0"), True)
REVOKED = pki.issue(USER, CA), pki.issue(USER, CA, days=(-3, -2))
STALE_CA = pki.ca("CN=Stale CA,C=US")


@pytest.mark.parametrize(
    ("credential", "outcome", "words"),
    [
        (None, "NoCertificate", "no certificate"),
        (pki.issue(USER, OTHER_CA), "UnknownCA", "who issued"),
        (pki.issue(USER, pki.ca(), days=(-3, -2)), "UnknownCA", "who issued"),
        (pki.issue(USER, CA, days=(-3, -2)), "Expired", "expired"),
        (pki.proxy(HOLDER, days=(-0.5, -0.25)), "Expired", "expired"),
        (pki.issue(USER, CA, days=(2, 3)), "NotYetValid", "not valid yet"),
        (REVOKED[0], "Revoked", "has been revoked"),
        (REVOKED[1], "Revoked", "has been revoked"),
        (pki.issue(USER, STALE_CA), "StatusUnknown", "cannot tell"),
        (pki.issue(USER, CA, extensions=[FOR_MAIL]), "NotForAuthentication", "not for signing in"),
        (pki.issue(USER, CA, extensions=[ODD]), "Unusable", "cannot accept"),
        (CA, "Unusable", "cannot accept"),
    ],
)
def test_a_refused_certificate_is_told_why_and_nothing_of_the_directory(
    lab, credential, outcome, words
):
    lab.trust(STALE_CA)
    lab.write("trust/ca.crl", pki.crl(CA, *REVOKED))
    lab.write("trust/stale.crl", pki.crl(STALE_CA, days=(-5, -2)))
    searches = []
    lab.authority.site.directory.resolve = lambda *arguments: searches.append(arguments)
    page = Page(lab, credential)
    assert (page.status, lab.audit[-1]["status"]) == (403, f"Page/{outcome}")
    assert words in page.headline
    assert lab.cause not in page.text
    assert SP not in page.text
    assert pages.download(lab.authority, peer(credential)).status == 403
    assert searches == []


def test_no_entry_and_several_look_the_same(lab):
    lab.write("people.ldif", PEOPLE.replace(USER, "CN=Else"))
    none = Page(lab)
    lab.write("people.ldif", PEOPLE + "\n" + PEOPLE.replace("test1", "test2"))
    assert "not registered" in none.headline
    assert Page(lab).text == none.text
    assert SP not in none.text


def test_a_directory_that_fails_is_not_taken_for_an_answer(lab):
    directory = lab.authority.site.directory
    resolve = directory.resolve

    def only_for_the_holder(subjects, *rest):
        if subjects[0].identity is None:
            raise DirectoryError("the server went away")
        return resolve(subjects, *rest)

    directory.resolve = only_for_the_holder
    page = Page(lab)
    assert (page.status, page.own, page.services) == (503, {}, {})
    assert lab.cause == "the server went away"
