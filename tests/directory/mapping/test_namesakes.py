"""Whose card it is, when a mapping looks for less than the whole name."""

import json
from itertools import product

import pytest

from aa.pki.pem import der_of
from tests.support import pki
from tests.support.directories import POLICY, found
from tests.support.lab import CA
from tests.support.light_lab import LightLab
from tests.support.messages import SP, query, self_query
from tests.support.page import Page
from tests.support.slapd import Slapd, person

BY_NAME = """filter = "(!(voPersonStatus=*))"
[[mapping]]
type = "filter"
filter = "(displayName={CN})"
suffix = "O=Grid,C=US"
"""
THEN_BY_DN = '[[mapping]]\ntype = "attribute"\n'
OLD, NEW = "CN=Test One,OU=Old,O=Grid,C=US", "CN=Test One,OU=New,O=Grid,C=US"
CARD, RENEWED, JOINERS = pki.issue(OLD, CA), pki.issue(OLD, CA), pki.issue(NEW, CA)
NAMED, DISABLED = ("displayName", "Test One"), ("voPersonStatus", "left")


def held(card):
    return "userCertificate;binary", der_of(card.certificate)


@pytest.fixture
def lab(tmp_path):
    lab = LightLab(tmp_path / "site")
    lab.write("policy.toml", POLICY)
    lab.configure("[directory]\n" + BY_NAME + THEN_BY_DN)
    return lab


def test_every_pair_of_what_the_two_entries_hold(lab):
    # Each with its rank in a self-query with CARD.
    holdings = [
        ([], 0),
        ([held(JOINERS)], 0),
        ([("voPersonCertificateDN", OLD)], 1),
        ([held(RENEWED)], 1),
        ([held(CARD)], 2),
    ]
    for (leavers, his), (joiners, hers) in product(holdings, repeat=2):
        leaver = person("leaver", NAMED, DISABLED, *leavers)
        lab.write("people.ldif", leaver + person("joiner", NAMED, *joiners))
        assert found(lab.ask(self_query(OLD), tls=CARD)) == (None if his > hers else "joiner")
        assert found(lab.ask(query(OLD))) == (None if his and not hers else "joiner")


def test_a_leavers_unreadable_certificate_may_be_the_subjects(lab):
    leaver = person("leaver", NAMED, DISABLED, ("userCertificate;binary", b"cut short"))
    lab.write("people.ldif", leaver + person("joiner", NAMED, held(JOINERS)))
    assert [found(lab.ask(query(name))) for name in (OLD, NEW)] == [None, "joiner"]


def test_the_page_and_the_number_of_searches(lab, tmp_path, cli):
    crowd = "".join(person(f"gone{n}", NAMED, DISABLED) for n in range(40))
    people = person("leaver", NAMED, DISABLED, held(CARD)) + person("joiner", NAMED, held(JOINERS))
    with Slapd(tmp_path / "slapd", people + crowd) as slapd:
        lab.configure(slapd.settings + BY_NAME)
        assert Page(lab, CARD).own == {}
        assert Page(lab, JOINERS).own["mail"] == ["joiner@example.org"]
        other = "CN=Test One,OU=Other,O=Grid,C=US"
        for name, searches in ((NEW, 1), (other, 2)):
            flags = ("--requester", SP, "--subject", name, "--json")
            report = json.loads(cli("explain", lab.folder, *flags).stdout)
            assert (report["status"], len(report["searches"])) == ("Success", searches)


def test_a_good_card_with_another_name_does_not_make_up_for_a_revoked_one(lab):
    lab.write("trust/ca.crl", pki.crl(CA, CARD))
    lab.write("people.ldif", person("mover", NAMED, held(CARD), held(JOINERS)))
    assert [found(lab.ask(query(name))) for name in (OLD, NEW)] == [None, "mover"]


def test_a_card_with_another_name_gives_no_assurance(lab):
    classes = '[[ca]]\nsubject = "CN=Test CA,C=US"\nfloor = "urn:high"\n'
    lab.configure('assurance.orders = [["urn:high"]]\n[directory]\n' + BY_NAME + classes)
    lab.write("policy.toml", POLICY + 'minimum_assurance = "urn:high"\n')
    lab.write("people.ldif", person("mover", NAMED, held(JOINERS)))
    assert [lab.ask(query(name)).status == "Success" for name in (OLD, NEW)] == [False, True]


def test_a_self_signed_twin_does_not_outlive_a_revoked_card_with_another_name(lab):
    lab.write("people.ldif", person("mover", NAMED, held(CARD), held(pki.issue(NEW))))
    assert found(lab.ask(query(NEW))) == "mover"
    lab.write("trust/ca.crl", pki.crl(CA, CARD))
    assert found(lab.ask(query(NEW))) is None


@pytest.mark.parametrize("settings", [BY_NAME, BY_NAME.partition("\n")[2]])
def test_an_entry_that_names_another_issuer_keeps_only_its_own_card(lab, settings):
    lab.configure("[directory]\n" + settings)
    owner = person("owner", NAMED, held(CARD), ("voPersonCertificateIssuerDN", "CN=Other CA"))
    lab.write("people.ldif", owner + person("namesake", NAMED))
    answers = [found(lab.ask(self_query(OLD), tls=card)) for card in (CARD, RENEWED)]
    assert answers == [None, "namesake"]
