import hashlib
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from itertools import product
from threading import Event
from types import SimpleNamespace

import pytest
from asn1crypto import ocsp as asn1_ocsp
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.x509.ocsp import load_der_ocsp_response
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa.base.times import format_time
from aa.pki import der
from aa.pki.certificate import certificate_of
from aa.pki.pem import der_of, pem_of
from aa.pki.revocation import attempts, checker, ocsp
from aa.pki.revocation.sources import SourceError
from tests.fuzz.targets import ocsp as fuzzed
from tests.support import faults, pki
from tests.support.ca_server import crl_point, ocsp_answer, openssl_ocsp, responder
from tests.support.lab import CA, HOLDER
from tests.support.messages import DENIED, USER, self_query
from tests.support.reports import samples
from tests.support.tools import eventually
from tests.support.trust import GOOD, NO_STATUS, ODD, REVOKED, statuses

ON = "trust.ocsp = true\n"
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
    assert [statuses(lab, c) for c in (good, revoked, unknown)] == [GOOD, REVOKED, NO_STATUS]
    assert "does not know it" in lab.cause


def test_nobody_is_asked_unless_that_is_turned_on_and_the_certificate_is_valid(lab, web, holder):
    for ca, odd in ((pki.ca(), []), (CA, [ODD])):
        forged = pki.issue(USER, ca, extensions=[responder(web.url("ocsp")), *odd])
        assert statuses(lab, forged) == NO_STATUS
    lab.configure()
    assert (statuses(lab, holder), web.hits) == (GOOD, [])


@pytest.mark.parametrize(
    ("signer", "expected"),
    [
        (lambda: CA, GOOD),
        (lambda: pki.issue("CN=Responder", CA, extensions=[SIGNS]), GOOD),
        (lambda: pki.issue("CN=Responder", CA), NO_STATUS),
        (lambda: pki.issue("CN=Responder", CA, extensions=[SIGNS, ODD]), NO_STATUS),
        (lambda: pki.issue("CN=Responder", CA, extensions=[SIGNS], days=(-2, -1)), NO_STATUS),
        (lambda: pki.issue("CN=Responder", pki.ca(), extensions=[SIGNS]), NO_STATUS),
        (pki.ca, NO_STATUS),
    ],
    ids=["CA", "delegate", "any subject", "odd", "expired", "another CA's", "namesake"],
)
def test_an_answer_is_signed_by_the_ca_or_its_delegate(lab, web, holder, signer, expected):
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder], signer=signer())
    assert statuses(lab, holder) == expected
    assert expected == GOOD or "neither by the CA nor by its delegate" in lab.cause


@pytest.mark.parametrize("place", ["the folder", "its own point"])
@pytest.mark.parametrize("nocheck", [False, True])
@pytest.mark.parametrize("crl", ["good", "stale", "revoked", "hold"])
def test_a_delegate_without_nocheck_needs_a_status_too(lab, web, holder, place, nocheck, crl):
    lab.configure(ON + "trust.fetch_crls = true")
    extensions = [SIGNS, crl_point(web.url("crl")), *[(x509.OCSPNoCheck(), False)] * nocheck]
    delegate = pki.issue("CN=Responder", CA, extensions=extensions)
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder], signer=delegate)
    listed = [delegate] * (crl in ("revoked", "hold"))
    reason = x509.ReasonFlags.certificate_hold if crl == "hold" else None
    # It does not cover the card, which so depends on OCSP.
    scope = x509.IssuingDistributionPoint(
        extensions[1][0][0].full_name, None, False, False, None, False, False
    )
    days = (-2, -1) if crl == "stale" else (-1, 1)
    issued = pki.crl(CA, *listed, reason=reason, days=days, extensions=[scope])
    if place == "the folder":
        lab.write("trust/ca.crl", issued)
    else:
        web.pages["crl"] = issued
    assert statuses(lab, holder) == (GOOD if nocheck or crl == "good" else NO_STATUS)


def test_a_kept_answer_stops_counting_when_its_delegate_is_revoked(lab, web, holder):
    delegate = pki.issue("CN=Responder", CA, extensions=[SIGNS])
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder], signer=delegate)
    assert later(lab, holder, 0) == "Success"
    lab.follow("trust/ca.crl", pki.crl(CA, delegate, days=(-2, -1)))
    assert (later(lab, holder, 0), "its delegate is not accepted" in lab.cause) == (DENIED, True)


def test_a_revoked_delegate_cannot_revoke(lab, web, holder):
    delegate = pki.issue("CN=Responder", CA, extensions=[SIGNS])
    web.pages["ocsp"] = openssl_ocsp(CA, revoked=[holder], signer=delegate)
    lab.write("trust/ca.crl", pki.crl(CA, delegate))
    assert statuses(lab, holder) == GOOD


@pytest.mark.parametrize(("said", "expected"), [("good", GOOD), ("revoked", NO_STATUS)])
def test_a_delegate_that_names_a_responder_is_asked_about(lab, web, holder, said, expected):
    delegate = pki.issue("CN=Responder", CA, extensions=[SIGNS, responder(web.url("root"))])
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder], signer=delegate)
    web.pages["root"] = openssl_ocsp(CA, **{said: [delegate]})
    assert statuses(lab, holder) == expected


def test_a_sites_own_responder_is_believed_for_its_ca_alone(lab, web, holder, cli):
    other, own, expired = pki.ca("CN=Other"), pki.issue("CN=Own"), pki.issue("CN=O", days=(-2, -1))
    lab.trust(other)
    lab.write("keys/own.crt", pem_of(own.certificate))
    lab.write("keys/expired.crt", der_of(expired.certificate))
    signers = "ocsp_signer = ['keys/expired.crt', 'keys/own.crt']"
    for subject, signer, expected in (
        ("CN=Test CA,C=US", own, GOOD),
        ("CN=Test CA,C=US", CA, GOOD),
        ("CN=Test CA,C=US", pki.issue("CN=Own"), NO_STATUS),
        ("CN=Test CA,C=US", expired, NO_STATUS),
        ("CN=Other", own, NO_STATUS),
    ):
        web.pages["ocsp"] = openssl_ocsp(CA, good=[holder], signer=signer)
        lab.configure(ON + f"[[ca]]\nsubject = '{subject}'\n{signers}")
        assert statuses(lab, holder) == expected
    assert "expired.crt: the ocsp_signer expired" in cli("check", lab.folder).stdout
    lab.configure(f"[[ca]]\nsubject = 'CN=Other'\n{signers}")
    assert "ocsp_signer needs trust.ocsp" in cli("check", lab.folder).output


def test_two_nodes_whose_clocks_differ(lab, web, holder):
    for seconds in (0, -2, 1, -1, 2, 0):
        at = pki.now() + timedelta(seconds=seconds)
        web.pages["ocsp"] = ocsp_answer(CA, holder, "good", at, None)
        assert later(lab, holder, 0) == "Success"


@pytest.mark.parametrize(("said", "then"), [("good", "Success"), ("hold", DENIED)])
def test_a_late_answer_serves_the_next_query(lab, web, holder, monkeypatch, said, then):
    monkeypatch.setattr(attempts, "SECONDS", 0.05)
    given_up, answer = Event(), ocsp_answer(CA, holder, said, pki.now(), pki.now() + pki.DAY)
    asked = Event()
    web.pages["ocsp"] = lambda _: asked.set() or (given_up.wait(20) and answer)
    assert (later(lab, holder, 0), "did not answer within" in lab.cause) == (DENIED, True)
    assert asked.wait(20)
    given_up.set()
    del web.pages["ocsp"]
    eventually(lambda: later(lab, holder, 0) == then and "OCSP responder" not in (lab.cause or ""))


@pytest.mark.parametrize(("said", "then"), [("good", "Success"), ("revoked", DENIED)])
def test_a_cas_slower_source_is_heard_before_the_release(lab, web, monkeypatch, said, then):
    monkeypatch.setattr(checker, "_SHARE_OF_A_GOOD_CA", 0)
    is_ca = (x509.BasicConstraints(True, None), True)
    issuing = pki.ca("CN=Issuing CA", CA, extensions=[is_ca, responder(web.url("ca"))])
    holder = pki.issue(USER, issuing, extensions=[responder(web.url("holder"))])
    lab.write("trust/ca.crl", pki.crl(CA))
    holder_was_asked, times = Event(), (pki.now(), pki.now() + pki.DAY)
    web.pages["holder"] = lambda _: (
        holder_was_asked.set() or ocsp_answer(issuing, holder, "good", *times)
    )
    web.pages["ca"] = lambda _: (
        (holder_was_asked.wait(20) and not Event().wait(0.3))
        and ocsp_answer(CA, issuing, said, *times)
    )
    assert later(lab, pki.chained(holder, issuing), 0) == then, lab.cause
    assert then == "Success" or "revoked" in lab.cause


def test_no_good_counts_while_a_hold_could_not_be_recorded(lab, web, holder, monkeypatch):
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder])
    assert later(lab, holder, 0) == "Success"
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_bavail=0))
    assert (later(lab, holder, 0), "state/ is full" in lab.cause) == (DENIED, True)


def test_a_record_of_revocations_that_cannot_be_read_is_no_clean_record(lab):
    assert statuses(lab, HOLDER) == GOOD
    lab.write("state/revocation", "not a folder")
    assert (statuses(lab, HOLDER), "cannot be read" in lab.cause) == (NO_STATUS, True)


def test_an_answer_is_about_this_certificate(lab, web, holder):
    own, other = certificate_of(holder.certificate), pki.ca("CN=Other", private=CA.key)
    key = certificate_of(CA.certificate).key
    for ca, serial, expected in (
        (CA, HOLDER.certificate.serial_number, NO_STATUS),
        (other, own.serial, NO_STATUS),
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
    assert (statuses(lab, holder), cause in lab.cause) == (NO_STATUS, True)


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
    expected = REVOKED if "revoked" in said else GOOD if "good" in said else NO_STATUS
    assert statuses(lab, holder) == expected


def test_a_required_crl_is_required_all_the_same(lab, web, holder):
    web.pages["ocsp"] = openssl_ocsp(CA, good=[holder])
    lab.configure(ON + "trust.require_crl = true")
    assert statuses(lab, holder) == NO_STATUS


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


def dated(word, this_update):
    """An answer with this text as its thisUpdate, as we read it."""
    answer = ocsp_answer(fuzzed.CA, fuzzed.CARD, word, pki.now(), None)
    *head, singles = der.members(load_der_ocsp_response(answer).tbs_response_bytes)
    about, status, _ = der.members(singles.content)
    single = der.encode(0x30, about.whole, status.whole, der.encode(0x18, this_update.encode()))
    data = der.encode(0x30, *(field.whole for field in head), der.encode(0x30, single))
    card, ca = (certificate_of(each.der_chain[0]) for each in (fuzzed.CARD, fuzzed.CA))
    return ocsp.read_answer(fuzzed.signed(data), card, ca, [], pki.now())


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("00000101000000Z", "0001-01-01T00:00:00Z"),
        ("00010101000000Z", "0001-01-01T00:00:00Z"),
        ("00010101000000+2359", "0001-01-01T00:00:00Z"),
        ("99991231235959Z", "9999-12-31T23:59:59Z"),
        ("99991231235959-2359", "9999-12-31T23:59:59Z"),
    ],
)
def test_an_answer_from_either_end_of_time_revokes_but_does_not_vouch(written, read):
    answer = dated("revoked", written)
    assert format_time(answer.this_update) == read
    assert not ocsp.is_current(answer, pki.now())
    assert ocsp.is_current(dated("good", f"{pki.now():%Y%m%d%H%M%SZ}"), pki.now())
    with pytest.raises(SourceError):
        dated("good", written)


ROOT = pki.ca("CN=Root")
CARD = pki.issue(USER, ROOT)
DELEGATE = pki.issue("CN=Responder", ROOT, extensions=[SIGNS])


def answer_by(signer, revoked=False, **changes):
    return faults.answer(ROOT, signer, CARD.certificate.serial_number, revoked, **changes)


def read(encoded, signers=()):
    """What the answer says of CARD, or else why it is not believed."""
    card, ca = faults.parsed(CARD), faults.parsed(ROOT)
    try:
        answer = ocsp.read_answer(encoded, card, ca, signers, pki.now())
    except SourceError as error:
        return str(error)
    return answer.word


def test_carrying_a_delegates_certificate_is_not_signing_with_its_key():
    assert read(answer_by(DELEGATE)) == "good"
    stranger = SimpleNamespace(key=CARD.key, der_chain=DELEGATE.der_chain)
    assert "signed neither" in read(answer_by(stranger))


def test_a_delegate_is_issued_in_the_name_of_the_ca_and_not_only_with_its_key():
    for name in ("CN=Root", "CN=Other"):
        delegate = pki.issue("CN=Responder", pki.ca(name, private=ROOT.key), extensions=[SIGNS])
        assert (read(answer_by(delegate)) == "good") == (name == "CN=Root")


@pytest.mark.parametrize("use", ["digital_signature", "content_commitment", "key_agreement"])
def test_a_delegates_key_usage_must_allow_signing(use):
    delegate = pki.issue("CN=Responder", ROOT, extensions=[SIGNS, pki.key_usage(use)])
    assert (read(answer_by(delegate)) == "good") == (use != "key_agreement")


def signed_with(digest, content, key, *more):
    """With an RSA key, by PKCS #1 version 1.5."""
    bits = faults.tlv(3, b"\0", key.sign(content, padding.PKCS1v15(), digest))
    return faults.seq(content, rsa_with(digest), bits, *more)


def rsa_with(digest):
    number = {"md5": 4, "sha1": 5, "sha256": 11}[digest.name]
    return faults.seq(faults.oid(f"1.2.840.113549.1.1.{number}"), faults.NULL)


@pytest.mark.parametrize("digest", [hashes.MD5(), hashes.SHA1(), hashes.SHA256()])
def test_sha1_may_sign_an_answer_but_no_delegate_and_md5_signs_neither(digest):
    def is_believed(encoded):
        try:
            ocsp.read_answer(encoded, faults.parsed(HOLDER), faults.parsed(CA), [], pki.now())
        except SourceError:
            return False
        return True

    serial = HOLDER.certificate.serial_number
    response = asn1_ocsp.OCSPResponse.load(faults.answer(CA, DELEGATE, serial, False))
    data = der.members(response["response_bytes"]["response"].contents)[0].whole
    basic = faults.tlv(4, signed_with(digest, data, CA.key))
    typed = faults.seq(faults.oid("1.3.6.1.5.5.7.48.1.1"), basic)
    assert is_believed(faults.seq("0a0100", faults.tlv(0xA0, typed))) == (digest.name != "md5")

    model = pki.issue("CN=Responder", CA, extensions=[SIGNS])
    fields = [field.whole for field in der.members(der.members(model.der_chain[0])[0].whole)]
    fields[2] = rsa_with(digest)
    certificate = signed_with(digest, faults.seq(*fields), CA.key)
    delegate = SimpleNamespace(key=model.key, der_chain=[certificate])
    assert is_believed(faults.answer(CA, delegate, serial, False)) == (digest.name == "sha256")


@pytest.mark.parametrize("words", list(product(["good", "hold", "revoked"], repeat=2)))
def test_of_two_statuses_in_one_answer_the_worse_counts(words):
    revoked = (0xA1, faults.generalized(-2))
    statuses = {
        "good": faults.tlv(0x80),
        "hold": faults.tlv(*revoked, faults.tlv(0xA0, "0a0106")),
        "revoked": faults.tlv(*revoked),
    }

    def twice(answers):
        about, _, *times = (field.whole for field in der.members(der.members(answers)[0].whole))
        return faults.seq(*(faults.seq(about, statuses[word], *times) for word in words))

    assert read(answer_by(ROOT, answers=twice)) == max(words, key=list(statuses).index)


def test_an_answer_of_another_type_or_with_more_after_it_is_not_read():
    basic, other = (faults.oid(f"1.3.6.1.5.5.7.48.1.{number}") for number in (1, 99))
    answer = answer_by(ROOT)
    assert read(answer) == "good"
    assert "cannot be read" in read(answer.replace(basic, other))
    assert "cannot be read" in read(answer + answer)


def test_a_certificate_is_not_identified_by_md5():
    ca = faults.parsed(ROOT)
    parts = (ca.raw_subject, der.members(ca.key)[1].content[1:])
    for name, dotted in (("sha256", "2.16.840.1.101.3.4.2.1"), ("md5", "1.2.840.113549.2.5")):
        both = b"".join(faults.tlv(4, hashlib.new(name, part).digest()) for part in parts)
        answer = answer_by(ROOT, hash=faults.seq(faults.oid(dotted)), hashes=both)
        assert (read(answer) == "good") == (name == "sha256")


def test_unknown_is_not_good():
    assert [read(answer_by(ROOT, status=faults.tlv(tag))) for tag in (0x80, 0x82)] == ["good", None]


def test_a_configured_signer_is_believed_only_in_its_time():
    current, expired = pki.issue("CN=Own"), pki.issue("CN=Own", days=(-2, -1))
    signers = list(map(faults.parsed, (current, expired)))
    assert read(answer_by(current), signers) == "good"
    assert "signed neither" in read(answer_by(expired), signers)
