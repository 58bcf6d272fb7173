"""Which of several paths decides, and what holds all along one."""

import pytest
from cryptography import x509
from cryptography.x509.oid import ExtensionOID

from aa.pki import der
from aa.pki.paths.graph import MAX_LENGTH
from tests.support import pki
from tests.support.cards import IS_CA
from tests.support.lab import CA
from tests.support.messages import USER
from tests.support.trust import (
    GOOD,
    NO_STATUS,
    ODD,
    REVOKED,
    namespaces,
    statuses,
    verdict,
)

NAME = "CN=Sub CA,O=Example Grid,C=US"
ANY, ONE, TWO = "2.5.29.32.0", "1.2.1", "1.2.2"
ENCODED = {ANY: "0604551d2000", ONE: "06022a01", TWO: "06022a02"}
EXPLICIT = (x509.PolicyConstraints(0, None), True)


@pytest.mark.parametrize("order", [1, -1])
def test_a_faulty_path_does_not_hide_a_revoked_one(lab, order):
    good = pki.ca(NAME, CA)
    faulty = pki.ca(NAME, CA, private=good.key, extensions=[IS_CA, ODD])
    for stem, ca in zip("ab", [good, faulty][::order], strict=True):
        lab.write(f"trust/{stem}.pem", pki.files(ca)[0].read_bytes())
    holder = pki.issue(USER, good)
    lab.write("trust/ca.crl", pki.crl(CA, faulty))
    assert statuses(lab, holder) == GOOD
    lab.write("trust/ca.crl", pki.crl(CA, good))
    assert statuses(lab, holder) == REVOKED


def test_a_namespace_holds_below_a_link_certificate_and_for_the_cas_own_name(lab):
    lab.write("trust/ca.namespaces", namespaces(("PERMIT", "/C=US/O=Example Grid/.*")))
    link = pki.ca(CA.certificate.subject, CA)
    lab.trust(link)
    assert verdict(lab, pki.issue(USER, link)) == "valid"
    assert "namespace" in verdict(lab, pki.issue("CN=a,C=FR", link))
    assert "namespace" in verdict(lab, pki.issue(CA.certificate.subject, CA))


def test_a_crl_signer_cannot_take_the_name_of_another_ca(lab):
    sub, rogue = pki.ca(NAME, CA), pki.ca("CN=Rogue", CA)
    lab.trust(sub, rogue)
    double = pki.ca(NAME, rogue)
    for signer, valid in ((sub, True), (double, False)):
        lab.write("trust/sub.crl", pki.crl(signer))
        assert (verdict(lab, pki.chained(pki.issue(USER, sub), double)) == "valid") == valid


def test_a_crl_with_an_unknown_critical_extension_vouches_for_nobody(lab):
    holder = pki.issue(USER, CA)
    for extensions, expected in (([], GOOD), ([ODD[0]], NO_STATUS)):
        lab.write("trust/ca.crl", pki.crl(CA, extensions=extensions))
        assert statuses(lab, holder) == expected


def test_a_ca_with_a_critical_context_that_cannot_be_read_is_refused(lab):
    readable, _ = pki.context("urn:a")
    for value, valid in ((readable.value, True), (b"\5\0", False)):
        context = (x509.UnrecognizedExtension(readable.oid, value), True)
        ca = pki.ca(NAME, CA, extensions=[IS_CA, context])
        assert (verdict(lab, pki.chained(pki.issue(USER, ca), ca)) == "valid") == valid


def policies(*oids):
    listed = [x509.PolicyInformation(x509.ObjectIdentifier(oid), None) for oid in oids]
    return x509.CertificatePolicies(listed), False


def mappings(*pairs):
    each = (der.encode(der.SEQUENCE, bytes.fromhex(ENCODED[a] + ENCODED[b])) for a, b in pairs)
    value = der.encode(der.SEQUENCE, *each)
    return x509.UnrecognizedExtension(ExtensionOID.POLICY_MAPPINGS, value), True


@pytest.mark.parametrize(
    ("of_ca", "valid"),
    [
        ([policies(ONE), mappings((ONE, TWO))], True),
        ([policies("1.2.3"), mappings((ONE, TWO))], False),
        ([policies(ONE), mappings((ONE, TWO), (TWO, ANY))], False),
        ([policies(TWO), (x509.UnrecognizedExtension(mappings()[0].oid, b"\5\0"), True)], False),
    ],
    ids=["its own policy", "a policy that it lacks", "anyPolicy too", "unreadable"],
)
def test_what_a_ca_may_map(lab, of_ca, valid):
    ca = pki.ca(NAME, CA, extensions=[IS_CA, EXPLICIT, *of_ca])
    holder = pki.issue(USER, ca, extensions=[policies(TWO)])
    assert (verdict(lab, pki.chained(holder, ca)) == "valid") == valid


def test_a_ca_that_shares_its_issuers_key_is_no_anchor(lab):
    sub = pki.ca(NAME, CA, private=CA.key)
    lab.trust(sub)
    assert statuses(lab, pki.issue(USER, sub)) == GOOD
    lab.write("trust/ca.crl", pki.crl(CA, sub))
    assert statuses(lab, pki.issue(USER, sub)) == REVOKED


def test_the_limit_on_the_length_of_a_path(lab):
    cas = [CA]
    for number in range(MAX_LENGTH - 1):
        cas.append(pki.ca(f"CN=CA {number}", cas[-1]))
    lab.trust(*cas)
    assert verdict(lab, pki.issue(USER, cas[-2])) == "valid"
    assert verdict(lab, pki.issue(USER, cas[-1])) != "valid"


@pytest.mark.parametrize(
    ("of_ca", "of_holder"),
    [
        ([(x509.PolicyConstraints(1, None), True)], []),
        ([EXPLICIT, (x509.InhibitAnyPolicy(0), True)], [policies(ANY)]),
    ],
    ids=["requireExplicitPolicy", "inhibitAnyPolicy"],
)
def test_an_end_entity_named_like_its_ca_escapes_no_policy_constraint(lab, of_ca, of_holder):
    ca = pki.ca(NAME, CA, extensions=[IS_CA, policies(ONE), *of_ca])
    for extensions, valid in (([policies(ONE)], True), (of_holder, False)):
        holder = pki.chained(pki.issue(NAME, ca, extensions=extensions), ca)
        assert (verdict(lab, holder) == "valid") == valid


def test_a_certificate_with_an_empty_subject_unseats_no_anchor(lab):
    root = pki.ca("CN=Absent Root")
    sub = pki.ca(NAME, root)
    lab.trust(sub)
    lab.write("trust/empty.pem", pki.files(pki.ca("", root))[0].read_bytes())
    assert verdict(lab, pki.issue(USER, sub)) == "valid"
    [left_out] = lab.authority.site.trust.left_out
    assert "certificate 1: it has no subject" in left_out.problem
    lab.write("trust/empty.pem", pki.files(pki.issue("CN=Absent Root"))[0].read_bytes())
    assert verdict(lab, pki.issue(USER, sub)) != "valid"
