"""What the page says of a service that may look the visitor up by certificate."""

import pytest

from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY, RELEASED
from tests.support.lookups import ON, pem, post
from tests.support.messages import SP, USER
from tests.support.page import OTHER_CA, Page

ISSUER = CA.certificate.subject.rfc4514_string()
GRADED = (
    f'assurance.orders = [["urn:silver"]]\nca = [{{subject = "{ISSUER}", floor = "urn:silver"}}]\n'
)
FOR_SILVER = (
    f'[[rule]]\nid = "more"\nrequesters = "{SP}"\nrelease = "uid"\n'
    'minimum_assurance = "urn:silver"\n'
)
NAMESAKE = pki.issue(USER, OTHER_CA)


def looked_up(lab, card=HOLDER):
    return post(lab, certificate=pem(card))[1].get("attributes")


def test_one_answer_is_shown_if_the_certificate_makes_no_difference(lab):
    lab.configure(ON)
    page = Page(lab)
    assert page.services[SP] == looked_up(lab) == RELEASED
    assert page.by_certificate == {}
    assert "how it asks" not in page.text


def test_the_assurance_of_the_certificate_in_hand_counts(lab):
    lab.trust(OTHER_CA)
    lab.configure(GRADED + ON)
    lab.write("policy.toml", POLICY + FOR_SILVER)
    page = Page(lab)
    assert "more" in lab.audit[-1]["rules"]
    assert page.by_certificate[SP] == looked_up(lab) == RELEASED | {"uid": ["test1"]}
    assert page.services[SP] == lab.ask().attributes == RELEASED
    weak = Page(lab, NAMESAKE)
    assert (weak.by_certificate, weak.services[SP]) == ({}, looked_up(lab, NAMESAKE))


@pytest.mark.parametrize("settings", ["", ON + "require_signed_query = true"])
def test_a_service_without_look_ups_has_no_second_answer(lab, settings):
    lab.configure(GRADED + settings)
    lab.write("policy.toml", POLICY + FOR_SILVER)
    page = Page(lab)
    assert (page.by_certificate, page.services[SP], looked_up(lab)) == ({}, RELEASED, None)


def test_namesakes_whom_only_their_certificates_find_each_see_their_own(lab):
    lab.trust(OTHER_CA)
    lab.configure(ON)
    first = f"{PEOPLE}voPersonCertificateIssuerDN: {ISSUER}\n"
    second = PEOPLE.replace("test1", "test2") + "voPersonCertificateIssuerDN: CN=Other CA,C=US\n"
    lab.write("people.ldif", f"{first}\n{second}")
    for card, own, other in ((HOLDER, "test1", "test2"), (NAMESAKE, "test2", "test1")):
        page = Page(lab, card)
        assert page.by_certificate[SP] == looked_up(lab, card)
        assert page.by_certificate[SP]["mail"] == [f"{own}@example.org"]
        assert "does not lead to your account" in page.services[SP]
        assert other not in page.text


def test_a_value_that_a_self_rule_denies_is_withheld(lab):
    lab.configure(GRADED + ON)
    denial = '[[rule]]\nid = "own"\nself = true\ndeny = "uid"\n'
    lab.write("policy.toml", POLICY + FOR_SILVER + denial)
    page = Page(lab)
    assert "uid" not in lab.audit[-1]["released"]
    assert page.by_certificate[SP] == page.services[SP] == RELEASED
    assert page.text.count("More is withheld") == 1
    assert looked_up(lab)["uid"] == ["test1"]
