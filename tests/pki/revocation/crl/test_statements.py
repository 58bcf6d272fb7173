"""Revocation counts whatever else is odd: for the principal, and for a third party."""

from itertools import product

import pytest
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa.pki.pem import pem_of
from aa.site.site import Site
from tests.support import pki
from tests.support.cards import IS_CA
from tests.support.lab import CA, HOLDER
from tests.support.messages import DENIED, UNKNOWN, USER, self_query, stamp
from tests.support.tools import public_data
from tests.support.trust import DOUBTED, GOOD, NO_STATUS, ODD, REVOKED, register, statuses

NAME = "CN=Sub CA,C=US"
OLD, NEW = pki.ca(NAME, CA), pki.ca(NAME, CA)
ENCRYPTION = [pki.key_usage("key_encipherment")]
EMAIL = [(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.EMAIL_PROTECTION]), False)]
HOLD, REMOVE = x509.ReasonFlags.certificate_hold, x509.ReasonFlags.remove_from_crl


@pytest.mark.parametrize("revoked", ["subject", "CA"])
@pytest.mark.parametrize(
    ("of_ca", "of_subject", "days"),
    [
        ([(x509.PolicyConstraints(0, None), True)], [], (-9, 90)),
        ([ODD], [], (-9, 90)),
        ([], [ODD], (-9, 90)),
        ([], [], (-9, -1)),
        ([pki.key_usage("crl_sign")], [], (-9, 90)),
        ([(x509.NameConstraints([x509.RFC822Name("a.test")], None), True)], [], (-9, 90)),
    ],
    ids=["policy", "odd CA", "odd subject", "expired CA", "no keyCertSign", "constrained"],
)
def test_no_other_fault_hides_a_revocation(lab, of_ca, of_subject, days, revoked):
    ca = pki.ca(NAME, CA, extensions=[IS_CA, *of_ca], days=days)
    mail = (x509.SubjectAlternativeName([x509.RFC822Name("test1@example.org")]), False)
    holder = pki.issue(USER, ca, extensions=[mail, *of_subject])
    lab.trust(ca)
    lab.write("trust/all.crl", pki.crl(ca) + pki.crl(CA))
    assert statuses(lab, holder) == DOUBTED
    lab.write("trust/all.crl", pki.crl(ca, holder) if revoked == "subject" else pki.crl(CA, ca))
    assert statuses(lab, holder) == REVOKED
    assert "revoked" in lab.cause


def test_either_key_of_a_ca_signs_for_the_subjects_of_both(lab):
    lab.trust(OLD, NEW)
    good, revoked = pki.issue(USER, OLD), pki.issue(USER, OLD)
    lab.write("trust/sub.crl", pki.crl(NEW, revoked))
    assert (statuses(lab, good), statuses(lab, revoked)) == (GOOD, REVOKED)
    lab.write("trust/root.crl", pki.crl(CA, NEW))
    assert (statuses(lab, good), statuses(lab, revoked)) == (NO_STATUS, REVOKED)


def test_a_key_of_that_name_under_another_anchor_can_revoke_but_not_vouch(lab):
    other = pki.ca("CN=Other Root")
    namesake = pki.ca(NAME, other)
    lab.trust(OLD, other, namesake)
    good, revoked = pki.issue(USER, OLD), pki.issue(USER, OLD)
    lab.write("trust/sub.crl", pki.crl(namesake, revoked))
    assert (statuses(lab, good), statuses(lab, revoked)) == (NO_STATUS, REVOKED)


def test_a_crl_that_cannot_be_verified_refuses_unless_a_genuine_one_says_otherwise(lab):
    lab.trust(OLD)
    holder = pki.issue(USER, OLD)
    lab.write("trust/new.crl", pki.crl(NEW, holder))
    assert statuses(lab, holder) == NO_STATUS
    lab.write("trust/old.crl", pki.crl(OLD))
    assert statuses(lab, holder) == GOOD


def test_a_crl_refuses_even_if_its_ca_is_not_installed(lab):
    holder = pki.issue(USER, OLD)
    assert statuses(lab, holder) == DOUBTED
    lab.write("trust/sub.crl", pki.crl(OLD, holder))
    assert statuses(lab, holder) == NO_STATUS


def test_a_link_certificate_is_no_anchor(lab):
    link = pki.ca(NAME, OLD)
    holder = pki.issue(USER, link)
    lab.trust(OLD, link)
    lab.write("trust/all.crl", pki.crl(CA) + pki.crl(link))
    assert statuses(lab, holder) == GOOD
    lab.write("trust/all.crl", pki.crl(CA, OLD) + pki.crl(link))
    assert statuses(lab, holder) == REVOKED


def test_a_ca_whose_issuer_is_installed_with_another_key_is_no_anchor(lab, cli):
    orphan = pki.ca(NAME, pki.ca())
    lab.trust(orphan)
    assert statuses(lab, pki.issue(USER, orphan)) == DOUBTED
    assert f"leads from {NAME} to an anchor" in cli("check", lab.folder).stdout


def test_the_federal_bundle_has_one_anchor(lab):
    lab.write("trust/ca.pem", public_data("data/pki/federal/ficam_bundle.pem").read_bytes())
    [anchor] = Site(lab.folder).trust.graph.anchors
    assert str(anchor).startswith("CN=Federal Common Policy CA G2")


@pytest.mark.parametrize(("days", "expected"), [((-9, 90), GOOD), ((-9, -1), REVOKED)])
def test_a_revoked_ca_lives_on_only_by_another_valid_certificate(lab, days, expected):
    lab.trust(OLD, pki.ca(NAME, CA, private=OLD.key, days=days))
    lab.write("trust/root.crl", pki.crl(CA, OLD))
    assert statuses(lab, pki.issue(USER, OLD)) == expected


@pytest.mark.parametrize(("use", "expected"), [("crl_sign", GOOD), ("key_agreement", NO_STATUS)])
def test_a_crl_needs_a_key_that_may_sign_it(lab, use, expected):
    ca = pki.ca(NAME, CA, extensions=[IS_CA, pki.key_usage("key_cert_sign", use)])
    lab.trust(ca)
    lab.write("trust/sub.crl", pki.crl(ca))
    assert statuses(lab, pki.issue(USER, ca)) == expected


def test_a_ca_can_have_a_key_for_crls_alone(lab):
    signer = pki.issue(NAME, CA, extensions=[pki.key_usage("crl_sign")])
    lab.trust(OLD, signer)
    lab.write("trust/sub.crl", pki.crl(signer))
    assert statuses(lab, pki.issue(USER, OLD)) == GOOD
    assert statuses(lab, pki.issue(USER, signer)) == NO_STATUS


@pytest.mark.parametrize(
    ("first", "later", "expected"),
    [
        (HOLD, {"base": 1, "reason": REMOVE}, GOOD),
        (None, {"base": 1, "reason": REMOVE}, REVOKED),
        (HOLD, {"base": 1, "reason": REMOVE, "days": (-0.5, -0.1)}, NO_STATUS),
        (HOLD, {"base": 2, "reason": REMOVE}, REVOKED),
        (HOLD, {"base": 1, "reason": REMOVE, "issuer": pki.ca()}, REVOKED),
        (HOLD, {"base": 1}, REVOKED),
        (HOLD, {}, GOOD),
        (HOLD, {"days": (-2, 7)}, REVOKED),
        (None, {}, REVOKED),
    ],
)
def test_only_a_hold_ends_and_only_by_a_later_crl(lab, first, later, expected):
    later = {"issuer": CA, "days": (-0.5, 7)} | later
    listed = [HOLDER] * ("reason" in later)
    lab.write("trust/1.crl", pki.crl(CA, HOLDER, reason=first, number=1))
    lab.write("trust/2.crl", pki.crl(later.pop("issuer"), *listed, number=3, **later))
    assert statuses(lab, HOLDER) == expected


def test_a_third_party_that_cannot_be_given_a_status_gets_responder(lab):
    assert statuses(lab, HOLDER) == GOOD
    lab.configure("trust.require_crl = true")
    assert (statuses(lab, HOLDER), "no CRL" in lab.cause) == (NO_STATUS, True)
    lab.configure()
    lab.write("trust/ca.crl", pki.crl(CA, days=(-400, -365)))
    assert (statuses(lab, HOLDER), "stale" in lab.cause) == (NO_STATUS, True)
    lab.write("trust/ca.crl", pki.crl(CA))
    assert statuses(lab, HOLDER) == GOOD


def test_every_pair_of_registered_certificates(lab):
    stale = pki.ca("CN=Stale")
    cards = {
        "good": HOLDER,
        "self-signed": pki.issue(USER),
        "no status": pki.issue(USER, stale),
        "revoked": pki.issue(USER, CA),
        "revoked and expired": pki.issue(USER, CA, days=(-9, -1)),
        "expired": pki.issue(USER, CA, days=(-9, -1)),
    }
    lab.trust(stale)
    revoking = pki.crl(CA, cards["revoked"], cards["revoked and expired"])
    lab.write("trust/all.crl", revoking + pki.crl(stale, days=(-2, -1)))
    for pair in product(cards, repeat=2):
        register(lab, *(cards[name] for name in dict.fromkeys(pair)))
        if "good" in pair or set(pair) in ({"self-signed"}, {"self-signed", "expired"}):
            assert lab.ask().status == "Success", pair
        else:
            assert lab.ask().status == ("Responder" if "no status" in pair else UNKNOWN), pair


@pytest.mark.parametrize(
    ("delta", "expected"),
    [
        ({}, GOOD),
        ({"days": (-0.5, -0.1)}, NO_STATUS),
        ({"base": 6}, NO_STATUS),
        ({"base": 4, "number": 5, "days": (-0.5, -0.1)}, GOOD),
    ],
    ids=["current", "stale", "of a later CRL", "no newer than the CRL"],
)
def test_a_delta_is_an_edition_of_its_series(lab, delta, expected):
    delta = {"base": 5, "number": 7, "days": (-0.5, 1)} | delta
    lab.write("trust/all.crl", pki.crl(CA, number=5) + pki.crl(CA, **delta))
    assert statuses(lab, HOLDER) == expected


def test_check_names_what_will_be_refused(lab, cli):
    lab.write("trust/all.crl", pki.crl(CA, days=(-9, 365)) + pki.crl(CA, days=(-2, -1)))
    assert (cli("check", lab.folder).exit_code, statuses(lab, HOLDER)) == (1, NO_STATUS)
    lab.write("trust/all.crl", pki.crl(CA, days=(-9, -8)) + pki.crl(CA) + pki.crl(OLD))
    result = cli("check", lab.folder)
    assert (result.exit_code, f"the CRL of {NAME} has no CA here" in result.stdout) == (0, True)


@pytest.mark.parametrize("use", [ENCRYPTION, EMAIL], ids=["encryption", "e-mail"])
def test_a_cards_other_certificates_neither_keep_it_alive_nor_lock_it_out(lab, use):
    other, expired = (pki.issue(USER, CA, extensions=use, days=(-9, d)) for d in (30, -1))
    for held, revoked, status in (
        ([HOLDER, other], [HOLDER, other], UNKNOWN),
        ([HOLDER, other], [HOLDER], UNKNOWN),
        ([pki.issue(USER, CA, days=(-9, -1)), other], [], UNKNOWN),
        ([HOLDER, other], [other], "Success"),
        ([expired], [], "Success"),
    ):
        register(lab, *held)
        lab.write("trust/ca.crl", pki.crl(CA, *revoked))
        assert lab.ask().status == status


def test_a_self_querys_own_certificate_counts_as_registered(lab):
    register(lab, pki.issue(USER, CA, days=(-9, -1)))
    assert (lab.ask(self_query(), tls=HOLDER).status, lab.ask().status) == ("Success", UNKNOWN)


def test_a_certificate_with_no_subject_is_someone_elses(lab):
    register(lab, pki.issue(x509.Name([]), CA, days=(-9, -1)))
    assert lab.ask().status == "Success"


def test_a_revoked_certificate_does_not_lengthen_an_assertion(lab):
    short = pki.issue(USER, CA, days=(-1, 0.01))
    register(lab, short, HOLDER)
    lab.write("trust/ca.crl", pki.crl(CA, HOLDER))
    end = lab.ask().one("//saml:Conditions/@NotOnOrAfter")
    assert end == stamp(short.certificate.not_valid_after_utc)


def test_a_search_that_is_cut_short_is_a_refusal(lab):
    cas = [pki.ca(f"CN=Mesh {n}", CA, days=(-9, -1)) for n in range(7)]
    cross = [pki.ca(a.certificate.subject, b, private=a.key) for a in cas for b in cas if a != b]
    lab.write("trust/mesh.pem", b"".join(pem_of(c.certificate) for c in cas + cross))
    assert statuses(lab, pki.issue(USER, cas[0])) == NO_STATUS
    assert "limit of 500 steps" in lab.cause
    lab.trust(pki.ca("CN=Mesh 6", CA, private=cas[6].key))
    assert statuses(lab, pki.issue(USER, cas[0])) == GOOD


def test_through_the_server(lab):
    link, encryption = pki.ca(NAME, OLD), pki.issue(USER, OLD, extensions=ENCRYPTION)
    good, revoked = pki.issue(USER, link), pki.issue(USER, OLD)
    lab.trust(OLD, link)
    lab.write("trust/sub.crl", pki.crl(link, revoked, encryption))
    register(lab, revoked, encryption)
    with lab.server():
        for credential, status in ((good, "Success"), (revoked, DENIED)):
            with lab.connect(credential) as wire:
                assert wire.ask(self_query()).status == status
        with lab.connect() as wire:
            assert wire.ask().status == UNKNOWN
