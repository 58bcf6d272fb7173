"""Through `aa serve`: what one source has given must not keep us from hearing another."""

from datetime import timedelta
from threading import Event

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509 import ocsp

from tests.support import pki
from tests.support.ca_server import crl_point, responder
from tests.support.lab import CA
from tests.support.messages import DENIED, USER, self_query
from tests.support.tools import eventually

OLD_KEY, NEW_KEY = pki.ca("CN=Issuing", CA), pki.ca("CN=Issuing", CA)


def base_crl(ca, delta_url, number=1, days=(-1, 7)):
    builder = x509.CertificateRevocationListBuilder(
        ca.certificate.subject, *(pki.now() + n * pki.DAY for n in days)
    )
    builder = builder.add_extension(*crl_point(delta_url, kind=x509.FreshestCRL))
    builder = builder.add_extension(x509.CRLNumber(number), False)
    return builder.sign(ca.key, hashes.SHA256()).public_bytes(Encoding.DER)


def delta_crl(ca, *revoked, base=1):
    return pki.crl(ca, *revoked, days=(-0.1, 1), base=base, number=base + 1)


def ask(lab, card):
    with lab.connect(card) as wire:
        return wire.ask(self_query()).status


@pytest.fixture
def cards(lab, web):
    """Two of the old key's, at a site whose crl_url is the new key's."""
    lab.trust(OLD_KEY, NEW_KEY)
    table = f"[[ca]]\nsubject = 'CN=Issuing'\ncrl_url = '{web.url('new')}'"
    lab.configure(f"trust.fetch_crls = true\n{table}")
    web.pages |= {"new": base_crl(NEW_KEY, web.url("new+")), "new+": delta_crl(NEW_KEY)}
    web.pages["old"] = base_crl(OLD_KEY, web.url("old+"))
    return [pki.issue(USER, OLD_KEY, extensions=[crl_point(web.url("old"))]) for _ in range(2)]


def test_each_key_of_a_ca_has_its_own_delta(lab, web, cards):
    revoked, good = cards
    web.pages["old+"] = delta_crl(OLD_KEY, revoked)
    with lab.server():
        assert [ask(lab, revoked), ask(lab, good)] == [DENIED, "Success"]


def test_a_delta_that_is_on_its_way_is_waited_for(lab, web, cards):
    revoked, good = cards
    web.pages["new"], release = pki.crl(NEW_KEY), Event()
    web.pages["old+"] = lambda _: release.wait(20) and delta_crl(OLD_KEY, revoked)
    with lab.server():
        meanwhile = ask(lab, revoked)
        release.set()
        assert meanwhile == DENIED
        eventually(lambda: ask(lab, good) == "Success")
        assert ask(lab, revoked) == DENIED


def test_a_delta_that_needs_a_later_complete_crl_has_it_fetched(lab, web, cards):
    revoked, good = cards
    editions = [base_crl(OLD_KEY, web.url("old+"), 5, days=(-0.5, 7)), web.pages["old"]]
    web.pages["old"] = lambda _: editions.pop() if len(editions) > 1 else editions[0]
    web.pages["old+"] = delta_crl(OLD_KEY, revoked, base=5)
    del web.pages["new"]
    with lab.server():
        assert [ask(lab, good), ask(lab, revoked)] == ["Success", DENIED]


def test_a_file_and_another_keys_crl_url_do_not_hide_the_own_point(lab, web, cards):
    revoked, good = cards
    lab.write("trust/old.crl", pki.crl(OLD_KEY, days=(-2, 365)))
    web.pages["old"] = pki.crl(OLD_KEY, revoked)
    with lab.server():
        eventually(lambda: ask(lab, revoked) == DENIED)
        assert ask(lab, good) == "Success"


def test_an_ocsp_answer_with_a_critical_extension_still_revokes(lab, web):
    lab.configure("trust.ocsp = true")
    lab.write("trust/ca.crl", pki.crl(CA))
    cards = {}
    for word in ("REVOKED", "GOOD"):
        card = cards[word] = pki.issue(USER, CA, extensions=[responder(web.url(word))])
        times = (pki.now(), pki.now() + timedelta(hours=1), pki.now() if word != "GOOD" else None)
        builder = ocsp.OCSPResponseBuilder().add_response(
            card.certificate, CA.certificate, hashes.SHA1(), ocsp.OCSPCertStatus[word], *times, None
        )
        builder = builder.responder_id(ocsp.OCSPResponderEncoding.HASH, CA.certificate)
        builder = builder.add_extension(x509.OCSPNonce(b"nonce"), True)
        web.pages[word] = builder.sign(CA.key, hashes.SHA256()).public_bytes(Encoding.DER)
    with lab.server():
        assert [ask(lab, card) for card in cards.values()] == [DENIED, "Success"]
