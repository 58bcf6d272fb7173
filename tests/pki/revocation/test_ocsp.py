import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa.pki.certificate import certificate_of
from aa.pki.revocation import ocsp
from tests.support import pki
from tests.support.ca_server import crl_point, openssl_ocsp, responder
from tests.support.lab import CA, HOLDER
from tests.support.messages import DENIED, USER, self_query
from tests.support.reports import samples
from tests.support.tools import eventually
from tests.support.trust import GOOD, ODD, REVOKED, statuses

ON = "trust.ocsp = true\n"
REFUSED = REVOKED
SIGNS = (x509.ExtendedKeyUsage([ExtendedKeyUsageOID.OCSP_SIGNING]), False)


@pytest.fixture
def lab(lab):
    lab.serving = True
    lab.configure(ON)
    return lab


@pytest.fixture
def holder(web):
    return pki.issue(USER, CA, extensions=[responder(web.url("ocsp"))])


def later(lab, holder, minutes):
    lab.now = pki.now() + timedelta(minutes=minutes)
    return lab.ask(self_query(at=lab.now), tls=holder).status


def test_what_openssl_says_at_the_configured_url(lab, web):
    good, revoked, unknown = (pki.issue(USER, CA) for _ in range(3))
    web.pages["ocsp"] = openssl_ocsp(CA, good=[good], revoked=[revoked])
    lab.configure(ON + f"[[ca]]\nsubject = 'CN=Test CA,C=US'\nocsp_url = '{web.url('ocsp')}'")
    assert [statuses(lab, c) for c in (good, revoked, unknown)] == [GOOD, REVOKED, REFUSED]
    assert "does not know it" in lab.cause


def test_nobody_is_asked_unless_that_is_turned_on_and_the_certificate_is_valid(lab, web, holder):
    for ca, odd in ((pki.ca(), []), (CA, [ODD])):
        forged = pki.issue(USER, ca, extensions=[responder(web.url("ocsp")), *odd])
        assert statuses(lab, forged) == REFUSED
    lab.configure()
    assert (statuses(lab, holder), web.hits) == (GOOD, [])


@pytest.mark.parametrize(
    ("signer", "expected"),
    [
        (lambda: CA, GOOD),
        (lambda: pki.issue("CN=Responder", CA, extensions=[SIGNS]), GOOD),
        (lambda: pki.issue("CN=Responder", CA), REFUSED),
        (lambda: pki.issue("CN=Responder", CA, extensions=[SIGNS, ODD]), REFUSED),
        (lambda: pki.issue("CN=Responder", CA, extensions=[SIGNS], days=(-2, -1)), REFUSED),
        (lambda: pki.issue("CN=Responder", pki.ca(), extensions=[SIGNS]), REFUSED),
        (pki.ca, REFUSED),
    ],
    ids=["CA", "delegate", "any subject", "odd", "expired", "another CA's", "namesake"],
)
def test_an_answer_is_signed_by_the_ca_or_its_delegate(lab, web, holder, signer, expected):
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder], signer=signer())
    assert statuses(lab, holder) == expected
    assert expected == GOOD or "neither by the CA nor by its delegate" in lab.cause


def test_a_revoked_delegate_is_not_believed(lab, web, holder):
    delegate = pki.issue("CN=Responder", CA, extensions=[SIGNS])
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder], signer=delegate)
    for revoked, expected in (([], GOOD), ([delegate], REFUSED)):
        lab.write("trust/ca.crl", pki.crl(CA, *revoked, days=(-2, -1)))
        assert statuses(lab, holder) == expected


def test_an_answer_is_about_this_certificate(lab, web, holder):
    own, other = certificate_of(holder.certificate), pki.ca("CN=Other", private=CA.key)
    key = certificate_of(CA.certificate).key
    for ca, serial, expected in (
        (CA, HOLDER.certificate.serial_number, REFUSED),
        (other, own.serial, REFUSED),
        (CA, own.serial, GOOD),
    ):
        request = ocsp.request(ca.certificate.subject.public_bytes(), key, serial)
        web.pages["ocsp"] = openssl_ocsp(ca, good=[holder, HOLDER])(request)
        assert statuses(lab, holder) == expected
        assert expected == GOOD or "another certificate" in lab.cause


@pytest.mark.parametrize(
    ("page", "cause"),
    [
        (b"\x30\x03\x0a\x01\x03", "try_later"),
        (b"<html>", "cannot be read"),
        (b"0" * 300_000, "limit"),
    ],
    ids=["tryLater", "HTML", "large"],
)
def test_anything_else_is_no_status(lab, web, holder, page, cause):
    web.pages["ocsp"] = page
    assert (statuses(lab, holder), cause in lab.cause) == (REFUSED, True)


def test_an_answer_is_cached_no_longer_than_it_says(lab, web, holder):
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder], options=("-nmin", 3))
    assert [later(lab, holder, minutes) for minutes in (0, 2)] == ["Success"] * 2
    assert len(web.hits) == 1
    assert (later(lab, holder, 4), "not current" in lab.cause) == (DENIED, True)


def test_an_answer_without_an_end_is_not_cached_and_must_be_new(lab, web, holder):
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder], options=())
    assert [later(lab, holder, m) for m in (0, 1, 6, -6)] == ["Success", "Success", DENIED, DENIED]
    assert len(web.hits) == 4


def test_a_long_answer_bridges_an_outage_but_a_revocation_is_never_forgotten(lab, web, holder):
    old = openssl_ocsp(CA, good=[holder], options=("-ndays", 1))
    web.pages["ocsp"] = lambda request: web.pages.setdefault("old", old(request))
    assert later(lab, holder, 0) == "Success"
    answered = pki.now()
    del web.pages["ocsp"]
    assert (later(lab, holder, 11), len(web.hits)) == ("Success", 2)
    eventually(lambda: pki.now() > answered)
    web.pages["ocsp"] = openssl_ocsp(CA, revoked=[holder])
    assert later(lab, holder, 12) == DENIED
    web.pages["ocsp"] = web.pages["old"]
    assert (later(lab, holder, 30), "revoked" in lab.cause) == (DENIED, True)


@pytest.mark.parametrize("by_ocsp", ["good", "revoked", "dead"])
@pytest.mark.parametrize("by_crl", ["good", "revoked", "dead"])
def test_one_good_is_enough_and_revoked_wins(lab, web, by_ocsp, by_crl):
    lab.configure(ON + "trust.fetch_crls = true")
    holder = pki.issue(USER, CA, extensions=[responder(web.url("ocsp")), crl_point(web.url("crl"))])
    if by_ocsp != "dead":
        web.pages["ocsp"] = openssl_ocsp(CA, **{by_ocsp: [holder]})
    if by_crl != "dead":
        web.pages["crl"] = pki.crl(CA, *[holder] * (by_crl == "revoked"))
    said = {by_ocsp, by_crl}
    assert statuses(lab, holder) == (GOOD if "good" in said and "revoked" not in said else REFUSED)


def test_a_required_crl_is_required_all_the_same(lab, web, holder):
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder])
    lab.configure(ON + "trust.require_crl = true")
    assert statuses(lab, holder) == REFUSED


def test_a_dead_responder_delays_nobody_elses_query(lab, cli, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    lab.configure(ON + "server.metrics_from = '127.0.0.1'")

    def ask(credential):
        with lab.connect(credential) as wire:
            return wire.ask(self_query()).status

    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/"
        stuck = [pki.issue(USER, CA, extensions=[responder(url)]) for _ in range(24)]
        with lab.server(), ThreadPoolExecutor(24) as threads, lab.connect() as wire:
            waiting = threads.map(ask, stuck)
            silent.settimeout(30)
            held = [silent.accept()[0] for _ in range(20)]
            assert wire.ask().status == "Success"
            assert list(waiting) == [DENIED] * 24
            assert samples(lab)["aa_revocation_source_failing", "ocsp", "unreachable", url] == 1
        for connection in held:
            connection.close()
    assert lab.audit[0]["status"] == "Success"
    assert url in lab.cause
    result = cli("check", lab.folder)
    assert (result.exit_code, f"{url}: cannot be fetched" in result.stdout) == (1, True)


@pytest.mark.parametrize(
    ("first", "then", "expected"),
    [
        ("held", "good", "Success"),
        ("held", None, DENIED),
        ("revoked", "good", DENIED),
        ("revoked", None, DENIED),
    ],
)
def test_only_a_hold_ends_and_only_by_a_later_good(lab, web, holder, first, then, expected):
    lab.write("trust/ca.crl", pki.crl(CA))
    web.pages["ocsp"] = openssl_ocsp(CA, **{first: [holder]})
    assert later(lab, holder, 0) == DENIED
    answered = pki.now()
    eventually(lambda: pki.now() > answered)
    web.pages["ocsp"] = openssl_ocsp(CA, options=("-ndays", 1), **{then: [holder]} if then else {})
    assert later(lab, holder, 11) == expected


def test_a_revocation_outlives_the_process_that_heard_of_it(lab, web, holder):
    web.pages["ocsp"] = openssl_ocsp(CA, revoked=[holder])
    assert statuses(lab, holder) == REVOKED
    del web.pages["ocsp"]
    lab.write("trust/ca.crl", pki.crl(CA))
    assert (statuses(lab, holder), "revoked" in lab.cause) == (REVOKED, True)
    assert statuses(lab, pki.issue(USER, CA, extensions=[responder(web.url("ocsp"))])) == GOOD
