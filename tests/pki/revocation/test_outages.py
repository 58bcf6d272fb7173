"""While one source fails, a healthy one still revokes and still vouches."""

import os
import shutil
import signal
from threading import Event

import pytest
from asn1crypto.ocsp import OCSPRequest
from cryptography import x509
from cryptography.x509.ocsp import load_der_ocsp_request

from aa.pki.revocation import attempts, ocsp
from aa.server import refresh_tasks
from aa.site.site import Site
from tests.support import faults, pki
from tests.support.ca_server import crl_point, ocsp_answer, responder
from tests.support.lab import CA, HOLDER
from tests.support.messages import DENIED, USER, self_query
from tests.support.trust import GOOD, NO_STATUS, REVOKED, statuses, verdict

ON = "trust.fetch_crls = true\ntrust.ocsp = true\n"
PAUSES = dict(attempts.PAUSE_SECONDS)


@pytest.fixture
def lab(lab):
    lab.serving = True
    lab.configure(ON)
    return lab


@pytest.fixture
def pauses(web, monkeypatch):
    monkeypatch.setattr(attempts, "PAUSE_SECONDS", PAUSES)


def table(key, url):
    return f"{ON}[[ca]]\nsubject = 'CN=Test CA,C=US'\n{key} = '{url}'\n"


def good(ca, card):
    return ocsp_answer(ca, card, "good", pki.now(), pki.now() + pki.DAY)


def as_master(lab, monkeypatch, days=0):
    """Run the tasks that are due after so many days, and those that they make due."""
    now = pki.now() + days * pki.DAY + pki.DAY / 86400
    monkeypatch.setattr(refresh_tasks, "system_clock", lambda: now)
    for _ in range(2):
        for task in list(refresh_tasks.crl_tasks(lab.authority.site.trust)):
            if task.due <= now.timestamp():
                task.run()


def stored(lab):
    return sorted(path.suffix for path in lab.folder.glob("state/revocation/crl-*"))


def test_a_restored_cas_later_crl_counts_though_its_number_is_lower(lab, web, monkeypatch):
    card, other = (pki.issue(USER, CA, extensions=[crl_point(web.url("crl"))]) for _ in range(2))
    web.pages["crl"] = pki.crl(CA, number=50)
    assert statuses(lab, card) == GOOD
    web.pages["crl"] = pki.crl(CA, card, number=7, days=(-0.5, 7))
    as_master(lab, monkeypatch, 0.05)
    assert [statuses(lab, card), statuses(lab, other)] == [REVOKED, GOOD]


@pytest.mark.parametrize("first_is_configured", [False, True])
def test_a_mirror_is_fetched_once_the_first_source_dies(lab, web, monkeypatch, first_is_configured):
    urls = [web.url("first"), web.url("second")]
    web.pages["first"] = web.pages["second"] = pki.crl(CA)
    if first_is_configured:
        lab.configure(table("crl_url", urls.pop(0)))
        as_master(lab, monkeypatch)
    card, other = (pki.issue(USER, CA, extensions=[crl_point(*urls)]) for _ in range(2))
    assert statuses(lab, card) == GOOD
    as_master(lab, monkeypatch)
    assert not (first_is_configured and "second" in web.hits)
    web.pages = {"second": pki.crl(CA, card, days=(-0.5, 7))}
    as_master(lab, monkeypatch, 0.05)
    web.pages.clear()
    assert [statuses(lab, card), statuses(lab, other)] == [REVOKED, GOOD]


def test_a_source_that_keeps_failing_is_asked_once_a_minute(lab, web, pauses):
    card = pki.issue(USER, CA, extensions=[crl_point(web.url("crl"))])
    assert all("HTTP 503" in verdict(lab, card) for _ in range(3))
    assert web.hits == ["crl"]


def test_a_large_crl_that_is_behind_its_delta_is_due_at_once(lab, web, pauses, monkeypatch):
    ballast = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), bytes(132_000))

    def large(number, days):
        times = (pki.now() + n * pki.DAY for n in (days, 7))
        builder = x509.CertificateRevocationListBuilder(CA.certificate.subject, *times)
        builder = builder.add_extension(x509.CRLNumber(number), False).add_extension(ballast, False)
        return builder.sign(CA.key, pki.hashes.SHA256()).public_bytes(pki.Encoding.DER)

    delta = crl_point(web.url("delta"), kind=x509.FreshestCRL)
    card = pki.issue(USER, CA, extensions=[crl_point(web.url("crl")), delta])
    web.pages = {"crl": large(1, -2), "delta": pki.crl(CA, number=4, base=3, days=(-0.5, 7))}
    assert "in the background" in verdict(lab, card)
    as_master(lab, monkeypatch)
    web.pages["crl"] = large(3, -1)
    assert "in the background" in verdict(lab, card)
    as_master(lab, monkeypatch)
    assert verdict(lab, card) == "valid"


def test_dropped_crl_hosts_keep_nobody_from_a_healthy_responder(lab, web, pauses):
    def issued(make, name, ca, page, more=()):
        sources = [crl_point(web.url("drop1"), web.url("drop2")), responder(web.url(page))]
        credential = make(name, ca, extensions=[*more, *sources])
        web.pages[page] = good(ca, credential)
        return credential

    policy_ca = issued(pki.ca, "CN=Policy", CA, "policy", pki.STRICT_CA[:2])
    issuing = issued(pki.ca, "CN=Issuing", policy_ca, "issuing", pki.STRICT_CA[:2])
    lab.trust(policy_ca, issuing)
    cards = [issued(pki.issue, USER, issuing, f"card{n}") for n in range(5)]
    web.pages["card4"] = ocsp_answer(issuing, cards[4], "revoked", pki.now(), None)
    over = Event()
    web.pages["drop1"] = web.pages["drop2"] = lambda _: over.wait(20) and b""
    try:
        answers = [lab.ask(self_query(), tls=card).status for card in cards]
    finally:
        over.set()
    assert answers == ["Success"] * 4 + [DENIED]


def test_a_shared_responders_error_is_about_one_question(lab, web, pauses):
    other = pki.ca("CN=Other")
    lab.trust(other)
    names = [responder(web.url("ocsp"))]
    failing, *healthy = ((ca, pki.issue(USER, ca, extensions=names)) for ca in (other, CA, other))
    answers = {card.certificate.serial_number: good(ca, card) for ca, card in healthy}
    error = (500, {}, b"")
    web.pages["ocsp"] = lambda body: answers.get(load_der_ocsp_request(body).serial_number, error)
    assert "HTTP 500" in verdict(lab, failing[1])
    assert [verdict(lab, card) for _, card in healthy] == ["valid"] * 2


def test_kept_answers_serve_after_sighup(lab, web):
    known, new = (pki.issue(USER, CA, extensions=[responder(web.url("ocsp"))]) for _ in range(2))
    web.pages["ocsp"] = good(CA, known)

    def ask(card):
        with lab.connect(card) as wire:
            return wire.ask(self_query()).status

    with lab.server() as server:
        assert ask(known) == "Success"
        web.pages.clear()
        os.kill(server.process.pid, signal.SIGHUP)
        server.logged("reloaded")
        assert [ask(new), ask(known)] == [DENIED, "Success"]


def test_a_kept_answer_goes_with_its_ocsp_signer(lab, web):
    own, card = pki.issue("CN=Own"), pki.issue(USER, CA, extensions=[responder(web.url("ocsp"))])
    web.pages["ocsp"] = faults.answer(CA, own, card.certificate.serial_number, False)
    site, accepted = None, []
    for settings in (*[table("ocsp_signer", pki.files(own)[0])] * 2, ON):
        lab.configure(settings)
        site = Site(lab.folder, serving=True, previous=site)
        accepted.append(site.trust.judge(card.der_chain, pki.now()).identity is not None)
        web.pages.clear()
    assert accepted == [True, True, False]


@pytest.mark.parametrize(("reason", "then"), [("08", GOOD), ("01", REVOKED)])
def test_remove_from_crl_is_no_more_than_a_hold(lab, web, reason, then):
    ca = pki.ca("CN=Issuing", CA)
    lab.trust(ca)
    card = pki.issue(USER, ca, extensions=[responder(web.url("ocsp"))])
    status = faults.tlv(0xA1, faults.generalized(-2), faults.tlv(0xA0, f"0a01{reason}"))
    web.pages["ocsp"] = faults.answer(ca, ca, card.certificate.serial_number, True, status=status)
    assert statuses(lab, card) == REVOKED
    soon = pki.now() + pki.DAY / 1440
    web.pages["ocsp"] = ocsp_answer(ca, card, "good", soon, soon + pki.DAY)
    assert statuses(lab, card) == then


@pytest.mark.parametrize("key", ["crl_url", "ocsp_url"])
@pytest.mark.parametrize("from_older_version", [False, True])
def test_a_corrected_typo_is_forgotten(lab, web, cli, monkeypatch, key, from_older_version):
    web.pages["right"] = pki.crl(CA) if key == "crl_url" else good(CA, HOLDER)
    lab.configure(table(key, web.url("typo")))
    assert statuses(lab, HOLDER) == NO_STATUS
    as_master(lab, monkeypatch)
    assert cli("check", lab.folder).exit_code == 1
    if from_older_version:
        shutil.rmtree(lab.folder / "state/revocation/used")
    lab.configure(table(key, web.url("right")))
    assert cli("check", lab.folder).stdout.endswith("0 fault(s), 0 warning(s)\n")
    as_master(lab, monkeypatch)
    assert not any("typo" in p.read_text() for p in lab.folder.glob("state/revocation/*.json"))


@pytest.mark.parametrize("from_older_version", [False, True])
def test_an_unused_source_loses_its_note_and_then_its_copy(
    lab, web, monkeypatch, from_older_version
):
    card = pki.issue(USER, CA, extensions=[crl_point(web.url("crl"))])
    web.pages["crl"] = pki.crl(CA, card, days=(-1, 10))
    assert statuses(lab, card) == REVOKED
    if from_older_version:
        shutil.rmtree(lab.folder / "state/revocation/used")
        lab.configure(ON)
        as_master(lab, monkeypatch)
    for days, left in ((6, [".crl-1", ".json"]), (8, [".crl-1"]), (11, [])):
        as_master(lab, monkeypatch, days)
        assert stored(lab) == left
    web.pages.clear()
    assert statuses(lab, card) == REVOKED


def test_a_copy_whose_key_has_gone_does_not_keep_an_earlier_crl_out(lab, web):
    old, new = (pki.ca("CN=Issuing", CA) for _ in range(2))
    lab.trust(old, new)
    card = pki.issue(USER, new, extensions=[crl_point(web.url("crl"))])
    web.pages["crl"] = pki.crl(old)
    assert statuses(lab, card) == GOOD
    (lab.folder / f"trust/{old.certificate.serial_number}.pem").unlink()
    web.pages["crl"] = pki.crl(new, days=(-2, 7))
    assert statuses(lab, card) == GOOD


def test_the_cause_says_to_install_a_registered_cards_ca(lab, web):
    ca = pki.ca("CN=Elsewhere")
    card = pki.issue(USER, ca, extensions=[crl_point(web.url("crl"))])
    web.pages["crl"] = pki.crl(ca)
    assert (statuses(lab, card), "install its CA" in lab.cause, web.hits) == (NO_STATUS, True, [])
    lab.trust(ca)
    assert statuses(lab, card) == GOOD


@pytest.mark.parametrize("serial", [0, 127, 128, -1, -128, -129, 2**159])
def test_a_request_is_der(serial):
    ca = faults.parsed(CA)
    encoded = ocsp.request(ca.raw_subject, ca.key, serial)
    read = OCSPRequest.load(encoded, strict=True).native
    assert read["tbs_request"]["request_list"][0]["req_cert"]["serial_number"] == serial
    assert OCSPRequest.load(encoded).dump(force=True) == encoded
