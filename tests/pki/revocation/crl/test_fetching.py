import gc
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from aa.base.http import download
from aa.pki.revocation.crl import store as crl_store
from aa.pki.revocation.sources import SourceError
from tests.support import pki
from tests.support.ca_server import crl_point
from tests.support.lab import CA, HOLDER, POLICY
from tests.support.locks import flocked
from tests.support.messages import DENIED, SP, USER, query, self_query
from tests.support.reports import samples
from tests.support.tools import eventually, free_port
from tests.support.trust import GOOD, NO_STATUS, ODD, REVOKED, register, statuses
from tests.support.web import web_server

ON = "trust.fetch_crls = true\n"


@pytest.fixture
def lab(lab):
    lab.serving = True
    lab.configure(ON)
    return lab


@pytest.fixture
def holder(web):
    return pki.issue(USER, CA, extensions=[crl_point("ldap:///cn=ca", web.url("crl"))])


def refresh(lab):
    trust = lab.authority.site.trust
    for note in trust.revocation.online.notes.all():
        trust.revocation.crls.refresh(note.source, lab.now or pki.now())


def configured(web):
    return f"[[ca]]\nsubject = 'CN=Test CA,C=US'\ncrl_url = '{web.url('crl')}'\n"


@pytest.mark.parametrize("encoding", [Encoding.DER, Encoding.PEM])
def test_a_crl_is_fetched_once_and_only_if_that_is_turned_on(lab, web, holder, encoding):
    web.pages["crl"] = pki.crl(CA, holder, encoding=encoding)
    lab.configure()
    assert (statuses(lab, holder), web.hits) == (GOOD, [])
    lab.configure(ON)
    assert (statuses(lab, holder), "revoked" in lab.cause) == (REVOKED, True)
    assert statuses(lab, pki.issue(USER, CA, extensions=[crl_point(web.url("crl"))])) == GOOD
    assert web.hits == ["crl"]


def test_a_listed_service_is_checked_too(lab, web, holder):
    lab.configure(ON + f"[requesters.'urn:grid']\nsubject = '{USER}'")
    lab.write("policy.toml", POLICY.replace(SP, "urn:grid"))
    web.pages["crl"] = pki.crl(CA)
    assert lab.ask(query(issuer="urn:grid"), tls=holder).status == "Success"
    web.pages["crl"] = pki.crl(CA, holder)
    refresh(lab)
    assert lab.ask(query(issuer="urn:grid"), tls=holder).status == DENIED


@pytest.mark.parametrize(
    ("page", "cause"),
    [
        (lambda: (404, {}, b""), "HTTP 404"),
        (lambda: b"<html>", "one readable CRL"),
        (lambda: pki.crl(pki.ca()), "not signed by CN=Test CA"),
        (lambda: pki.crl(pki.ca("CN=Other", private=CA.key)), "not signed by CN=Test CA"),
        (lambda: pki.crl(CA, days=(-2, -1)), "expired at"),
        (lambda: pki.crl(CA, days=(1, 2)), "is dated"),
        (lambda: pki.crl(CA, base=1, number=2), "covers"),
        (lambda: (302, {"Location": "/crl"}, b""), "redirects"),
        (lambda: (302, {"Location": "file:///dev/null"}, b""), "cannot be fetched"),
        (lambda: (302, {"Location": "http://[/"}, b""), "cannot be fetched"),
    ],
)
def test_with_no_current_status_the_answer_is_a_refusal(lab, web, holder, page, cause):
    web.pages["crl"] = page()
    assert statuses(lab, holder) == NO_STATUS
    assert cause in lab.cause
    assert statuses(lab, HOLDER) == GOOD


def test_a_source_that_we_cannot_fetch_still_needs_a_status(lab):
    holder = pki.issue(USER, CA, extensions=[crl_point("ldap:///cn=ca", "file:///dev/null")])
    assert statuses(lab, holder) == NO_STATUS
    lab.write("trust/ca.crl", pki.crl(CA))
    assert statuses(lab, holder) == GOOD


def test_a_mirror_and_a_redirect_will_do(lab, web):
    web.pages |= {"mirror": (301, {"Location": "/crl"}, b""), "crl": pki.crl(CA)}
    holder = pki.issue(USER, CA, extensions=[crl_point(web.url("dead"), web.url("mirror"))])
    assert statuses(lab, holder) == GOOD


def test_only_a_validated_certificates_url_is_used(lab, web):
    point, revoked = crl_point(web.url("crl")), pki.ca("CN=Revoked", CA)
    lab.trust(revoked)
    lab.write("trust/ca.crl", pki.crl(CA, revoked, days=(-2, -1)))
    for credential in (
        pki.issue(USER, pki.ca(), extensions=[point]),
        pki.issue(USER, CA, extensions=[point, ODD]),
    ):
        assert statuses(lab, credential) == NO_STATUS
    for credential in (
        pki.issue(USER, CA, extensions=[point], days=(-2, -1)),
        pki.issue(USER, revoked, extensions=[point]),
    ):
        assert statuses(lab, credential) == REVOKED
    lab.ask(self_query(), tls=pki.proxy(HOLDER, more=[point]))
    assert web.hits == []


def test_a_ca_that_only_the_client_presents(lab, web):
    sub = pki.ca("CN=Sub", CA, extensions=[*pki.STRICT_CA, crl_point(web.url("root"))])
    holder = pki.chained(pki.issue(USER, sub, extensions=[crl_point(web.url("sub"))]), sub)
    web.pages |= {"root": pki.crl(CA), "sub": pki.crl(sub)}
    assert lab.ask(self_query(), tls=holder).status == "Success"
    web.pages["root"] = pki.crl(CA, sub)
    refresh(lab)
    assert (lab.ask(self_query(), tls=holder).status, "CA CN=Sub" in lab.cause) == (DENIED, True)


def test_a_delta_crl_is_fetched_too(lab, web):
    delta = crl_point(web.url("delta"), kind=x509.FreshestCRL)
    holder = pki.issue(USER, CA, extensions=[crl_point(web.url("crl")), delta])
    web.pages["crl"] = pki.crl(CA, number=1)
    assert statuses(lab, holder) == GOOD
    web.pages["delta"] = pki.crl(CA, holder, number=2, base=1)
    assert statuses(lab, holder) == REVOKED


def test_a_copy_survives_an_outage_and_a_restart_but_never_its_expiry(lab, web, holder):
    web.pages["crl"] = pki.crl(CA, days=(-1, 2))
    assert statuses(lab, holder) == GOOD
    web.pages.clear()
    with pytest.raises(SourceError, match="HTTP 503"):
        refresh(lab)
    assert statuses(lab, holder) == GOOD
    lab.now = pki.now() + 2 * pki.DAY
    assert lab.ask(self_query(at=lab.now), tls=holder).status == DENIED
    assert "stale" in lab.cause


def test_a_damaged_copy_is_fetched_again(lab, web, holder):
    web.pages["crl"] = pki.crl(CA, holder)
    assert statuses(lab, holder) == REVOKED
    [copy] = lab.folder.glob("state/revocation/*.crl-1")
    copy.write_bytes(copy.read_bytes()[:-12])
    assert (statuses(lab, holder), web.hits) == (REVOKED, ["crl", "crl"])


@pytest.mark.parametrize("older", [{"days": (-2, 7), "number": 6}, {"number": 4}])
def test_an_older_crl_never_replaces_a_newer_one(lab, web, holder, older, monkeypatch):
    monkeypatch.setattr(pki, "now", lambda now=pki.now(): now)  # noqa: B008
    web.pages["crl"] = pki.crl(CA, holder, number=5)
    assert statuses(lab, holder) == REVOKED
    web.pages["crl"] = pki.crl(CA, **older)
    with pytest.raises(SourceError, match="older"):
        refresh(lab)
    assert statuses(lab, holder) == REVOKED


def test_the_size_limit_of_a_crl(lab, web, holder, monkeypatch):
    web.pages["crl"] = pki.crl(CA)
    assert statuses(lab, holder) == GOOD
    monkeypatch.setattr(crl_store, "MAX_BYTES", 100)
    with pytest.raises(SourceError, match="limit of 100 bytes"):
        refresh(lab)


def test_check_and_explain_fetch_but_store_nothing(lab, web, cli):
    lab.configure(ON + configured(web))
    result = cli("check", lab.folder)
    assert (result.exit_code, "HTTP 503; there is no current copy" in result.stdout) == (1, True)
    web.pages["crl"] = pki.crl(CA, HOLDER)
    assert cli("check", lab.folder).stdout.endswith("0 fault(s), 0 warning(s)\n")
    assert (
        "revoked" in cli("explain", lab.folder, "--self", "--subject", pki.files(HOLDER)[0]).stdout
    )
    assert list((lab.folder / "state").iterdir()) == []


def test_igtfs_crl_url_file(lab, web):
    lab.write("trust/ca.crl_url", f"\ufeff# comment\r\n{web.url('crl')}\r\n\r\n")
    web.pages["crl"] = pki.crl(CA, HOLDER)
    assert statuses(lab, HOLDER) == REVOKED
    lab.configure()
    lab.write("trust/ca.crl_url", "nonsense")
    assert (statuses(lab, pki.issue(USER, CA)), statuses(lab, HOLDER)) == (GOOD, REVOKED)


def test_the_server_fetches_first_and_refreshes_before_the_crl_expires(lab, web):
    lab.configure(ON + "server.metrics_from = '127.0.0.1'\n" + configured(web))
    web.pages["crl"] = pki.crl(CA, days=(-1, 20 / 86400))
    with lab.server(workers=2) as server, lab.connect(HOLDER) as wire:
        assert web.hits == ["crl"]
        assert wire.ask(self_query()).status == "Success"
        web.pages["crl"] = pki.crl(CA, HOLDER, days=(-0.5, 7))
        eventually(lambda: wire.ask(self_query()).status == DENIED)
        assert "revoked" in lab.cause
        web.pages["crl"] = pki.crl(pki.ca())
        os.kill(server.process.pid, signal.SIGHUP)
        server.logged("any last good CRL stays")
        found = samples(lab)
    assert found["aa_revocation_source_failing", "crl", "invalid", web.url("crl")] == 1
    assert found["aa_crl_expiry_timestamp_seconds", "CN=Test CA,C=US"] > pki.now().timestamp() + 600


def test_a_large_crl_is_left_to_the_background(lab, web, holder):
    web.pages["crl"] = pki.long_crl(CA, 6000)
    register(lab, holder)
    assert (lab.ask().status, "in the background" in lab.cause) == (NO_STATUS[1], True)
    with lab.server(), lab.connect() as wire:
        eventually(lambda: wire.ask().status == "Success")


def test_a_current_file_does_not_hide_the_distribution_point(lab, web, holder):
    lab.write("trust/ca.crl", pki.crl(CA, days=(-2, 30)))
    web.pages["crl"] = pki.crl(CA, holder)
    assert (statuses(lab, holder), web.hits) == (GOOD, [])
    refresh(lab)
    assert statuses(lab, holder) == REVOKED


def test_a_copy_that_has_lost_its_note_is_refreshed_again(lab, web, holder):
    web.pages["crl"] = pki.crl(CA)
    assert statuses(lab, holder) == GOOD
    next(lab.folder.glob("state/revocation/*.json")).unlink()
    assert statuses(lab, holder) == GOOD
    web.pages["crl"] = pki.crl(CA, holder)
    refresh(lab)
    assert statuses(lab, holder) == REVOKED


def test_a_crl_that_does_not_cover_it_is_not_fetched_for_each_query(lab, web, holder):
    only_cas = x509.IssuingDistributionPoint(None, None, False, True, None, False, False)
    web.pages["crl"] = pki.crl(CA, extensions=[only_cas])
    assert (statuses(lab, holder), web.hits) == (NO_STATUS, ["crl"])


def test_a_delta_never_replaces_a_complete_crl(lab, web, holder):
    web.pages["crl"] = pki.crl(CA, holder, number=1)
    assert statuses(lab, holder) == REVOKED
    web.pages["crl"] = pki.crl(CA, number=2, base=1)
    with pytest.raises(SourceError, match="delta"):
        refresh(lab)
    assert (statuses(lab, holder), "revoked" in lab.cause) == (REVOKED, True)


def test_a_replaced_copy_is_let_go(lab, web, holder):
    web.pages["crl"] = pki.crl(CA)
    for _ in range(4):
        refresh(lab)
        assert lab.ask(self_query(), tls=holder).status == "Success"
    gc.collect()
    assert Path("/proc/self/maps").read_text().count(f"{lab.folder}/state/revocation/") == 1


def test_the_body_of_a_redirect_is_not_waited_for(web):
    web.pages["crl"] = b"found"
    head = f"HTTP/1.1 302 Found\r\nLocation: {web.url('crl')}\r\nContent-Length: 999999\r\n\r\n"
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as threads:
        reply = threads.submit(download, f"http://127.0.0.1:{server.getsockname()[1]}/", {}, 9, 30)
        with server.accept()[0] as connection:
            connection.sendall(head.encode())
            assert reply.result(10).body == b"found"


@pytest.mark.parametrize("trusted", [True, False])
def test_a_crl_comes_over_https_from_a_server_of_an_installed_ca(lab, monkeypatch, trusted):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    port = free_port()
    server = pki.issue("CN=crl", CA if trusted else pki.ca(), extensions=[pki.address("127.0.0.1")])
    holder = pki.issue(USER, CA, extensions=[crl_point(f"https://127.0.0.1:{port}/crl")])
    with web_server(port, lambda *_: (200, {}, pki.crl(CA)), server):
        assert statuses(lab, holder) == (GOOD if trusted else NO_STATUS)


def test_another_keys_crl_does_not_vouch_while_the_cards_own_is_on_its_way(lab, web, holder):
    new_key = pki.ca("CN=Test CA,C=US", CA)
    lab.trust(new_key)
    lab.write("trust/new.crl", pki.crl(new_key))
    web.pages["crl"] = pki.long_crl(CA, 6000, holder)
    assert (statuses(lab, holder), "yet to be fetched" in lab.cause) == (NO_STATUS, True)
    refresh(lab)
    assert statuses(lab, holder) == REVOKED


def test_a_new_key_may_start_its_crl_numbers_again(lab, web, holder):
    new_key = pki.ca("CN=Test CA,C=US", CA)
    lab.trust(new_key)
    web.pages["crl"] = pki.crl(CA, number=50)
    assert statuses(lab, holder) == GOOD
    web.pages["crl"] = pki.crl(new_key, holder, number=1, days=(-0.5, 7))
    refresh(lab)
    assert statuses(lab, holder) == REVOKED


def test_a_delta_of_a_later_crl_has_that_crl_fetched(lab, web):
    delta = crl_point(web.url("delta"), kind=x509.FreshestCRL)
    holder = pki.issue(USER, CA, extensions=[crl_point(web.url("crl")), delta])
    web.pages["crl"] = pki.crl(CA, number=1)
    assert statuses(lab, holder) == GOOD
    web.pages["crl"] = pki.crl(CA, holder, number=2, days=(-0.6, 7))
    web.pages["delta"] = pki.crl(CA, number=3, base=2, days=(-0.5, 7))
    assert statuses(lab, holder) == REVOKED


def test_a_locked_store_is_given_up_on_and_admits_nobody(lab, web, holder, monkeypatch):
    monkeypatch.setattr(crl_store, "LOCK_SECONDS", 0.01)
    web.pages["crl"] = pki.crl(CA, holder)
    (lab.folder / "state/revocation").mkdir()
    with flocked(lab.write("state/revocation/lock", "")):
        assert lab.ask(self_query(), tls=holder).status != "Success"
        assert "another process has kept it locked" in lab.cause
    assert statuses(lab, holder) == REVOKED
