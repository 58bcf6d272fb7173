"""What makes a status needed, and which statements are remembered."""

import pytest
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from tests.support import faults, pki
from tests.support.ca_server import crl_point, responder
from tests.support.light_lab import LightLab
from tests.support.messages import USER
from tests.support.trust import verdict

ROOT = pki.ca("CN=Root")
CARD = pki.issue(USER, ROOT)
SIGNS = (x509.ExtendedKeyUsage([ExtendedKeyUsageOID.OCSP_SIGNING]), False)


@pytest.fixture
def lab(tmp_path):
    lab = LightLab(tmp_path)
    lab.serving = True
    lab.trust(ROOT)
    return lab


def good_answer(signer, about):
    return faults.answer(ROOT, signer, about.certificate.serial_number, False)


@pytest.mark.parametrize(
    ("switch", "source"),
    [
        ("fetch_crls", "crl_url"),
        ("ocsp", "ocsp_url"),
        ("fetch_crls", crl_point),
        ("fetch_crls", responder),
        ("ocsp", crl_point),
        ("ocsp", responder),
    ],
)
def test_any_known_source_makes_a_status_needed(lab, web, switch, source):
    settings, card = f"trust.{switch} = true\n", CARD
    lab.configure(settings)
    assert verdict(lab, card) == "valid"
    if isinstance(source, str):
        lab.configure(settings + f"[[ca]]\nsubject = 'CN=Root'\n{source} = '{web.url('down')}'")
    else:
        card = pki.issue(USER, ROOT, extensions=[source(web.url("down"))])
    assert verdict(lab, card) != "valid"


def test_a_crl_in_the_folder_makes_a_status_needed(lab):
    lab.write("trust/root.crl", pki.crl(ROOT))
    assert verdict(lab, CARD) == "valid"
    lab.write("trust/root.crl", pki.crl(ROOT, days=(-2, -1)))
    assert "stale" in verdict(lab, CARD)


@pytest.mark.parametrize("reason", [None, x509.ReasonFlags.certificate_hold])
def test_what_a_crl_listed_is_remembered_when_an_older_one_takes_its_place(lab, reason):
    lab.write("trust/root.crl", pki.crl(ROOT, CARD, reason=reason, days=(-2, 7)))
    assert "revoked" in verdict(lab, CARD)
    lab.write("trust/root.crl", pki.crl(ROOT, days=(-3, 7)))
    assert "revoked" in verdict(lab, CARD)
    lab.write("trust/root.crl", pki.crl(ROOT, days=(-1, 7)))
    assert (verdict(lab, CARD) == "valid") == (reason is not None)


@pytest.mark.parametrize("names_responder", [False, True])
def test_the_configured_responder_is_asked_about_a_delegate_that_names_one(
    lab, web, names_responder
):
    """It gives the same answer to both questions, and so none about its delegate."""
    lab.configure(f"trust.ocsp = true\n[[ca]]\nsubject = 'CN=Root'\nocsp_url = '{web.url('ocsp')}'")
    extensions = [SIGNS, responder(web.url("own"))] if names_responder else [SIGNS]
    delegate = pki.issue("CN=Responder", ROOT, extensions=extensions)
    web.pages["ocsp"] = good_answer(delegate, CARD)
    web.pages["own"] = good_answer(ROOT, delegate)
    assert (verdict(lab, CARD) == "valid") != names_responder
    assert set(web.hits) == {"ocsp"}


def test_a_kept_answer_stops_counting_when_its_delegate_expires(lab, web):
    lab.configure("trust.ocsp = true")
    card = pki.issue(USER, ROOT, extensions=[responder(web.url("ocsp"))])
    delegate = pki.issue("CN=Responder", ROOT, extensions=[SIGNS], days=(-1, 0.5))
    web.pages["ocsp"] = good_answer(delegate, card)
    assert verdict(lab, card) == "valid"
    web.pages.clear()
    for days in (0.4, 0.6):
        judged = lab.authority.site.trust.judge(card.der_chain, pki.now() + days * pki.DAY)
        assert (judged.identity is not None) == (days < 0.5)
