"""Certificate policies over a bridge, whose cross-certificates go both ways."""

import pytest

from tests.support import cards, pki
from tests.support.messages import DENIED, USER, self_query

OURS, BRIDGED, THEIRS, OTHER = "1.2.1", "1.2.2", "1.2.3", "1.2.4"
ROOT, BRIDGE, PARTNER = map(pki.ca, ("CN=Root", "CN=Bridge", "CN=Partner"))


def cross(issuer, subject, own, other):
    extensions = [cards.IS_CA, cards.policies(own, OTHER), cards.mapping(own, other)]
    return pki.ca(subject.certificate.subject, issuer, private=subject.key, extensions=extensions)


@pytest.fixture(autouse=True)
def bridged(lab):
    lab.trust(ROOT, cross(ROOT, BRIDGE, OURS, BRIDGED), cross(BRIDGE, ROOT, BRIDGED, OURS))
    lab.trust(cross(BRIDGE, PARTNER, BRIDGED, THEIRS), cross(PARTNER, BRIDGE, THEIRS, BRIDGED))


def ask(lab, policy):
    extensions = [cards.policies(policy)] if policy else []
    return lab.ask(self_query(), pki.issue(USER, PARTNER, extensions=extensions))


@pytest.mark.parametrize("policy", [THEIRS, OURS, BRIDGED, OTHER, None])
def test_a_required_policy_is_in_the_anchors_terms(lab, policy):
    assert ask(lab, policy).status == "Success"
    lab.configure(f'[[ca]]\nsubject = "CN=Root"\nrequire_policies = ["{OURS}"]')
    assert ask(lab, policy).status == ("Success" if policy == THEIRS else DENIED)
    assert policy == THEIRS or "polic" in lab.cause


@pytest.mark.parametrize("policy", [THEIRS, OTHER])
def test_assurance_counts_a_mapped_policy(lab, policy):
    lab.configure(f"""
        assurance.orders = [["urn:bronze", "urn:silver"]]
        assurance.certified = ["urn:bronze", "urn:silver"]
        assurance.policies = {{ "{OURS}" = "urn:silver" }}
        ca = [{{ subject = "CN=Partner", floor = "urn:bronze", ceiling = "urn:silver" }}]
    """)
    classes = ask(lab, policy).all("//saml:AuthnContextClassRef/text()")
    assert {"urn:bronze", "urn:silver"} & set(classes)
    assert ("urn:silver" in classes) == (policy == THEIRS)
