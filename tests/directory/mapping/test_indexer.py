"""Passes over the directory: one listing for all indexes, from whichever server can give it."""

import signal
import threading
import time
from types import SimpleNamespace

import pytest

from aa.directory.filters import Pattern, leaves
from aa.directory.ldap.connection import Connection
from aa.directory.mapping import indexer
from tests.support.directories import POLICY, found
from tests.support.identifiers import EMAIL, named
from tests.support.ldap_mock import MockLdap, done, entry
from tests.support.light_lab import LightLab
from tests.support.messages import SP, query
from tests.support.slapd import BASE, Slapd, person
from tests.support.tools import eventually

ALT = "altSecurityIdentities"
WINDOWS = f'[[mapping]]\ntype = "attribute"\nattribute = "{ALT}"\n'
BY_MAIL = f'[[mapping]]\ntype = "identifier"\nformats = "{EMAIL}"\ndefinition = "mail"\n'
PEOPLE = "".join(person(f"test{n}", (ALT, f"X509:<S>C=US,CN=test{n}")) for n in range(3))


@pytest.fixture
def lab(tmp_path):
    lab = LightLab(tmp_path / "site")
    lab.write("policy.toml", POLICY)
    return lab


@pytest.fixture
def sent(monkeypatch):
    searches, send = [], Connection.search
    monkeypatch.setattr(Connection, "search", lambda c, s: searches.append(s) or send(c, s))
    return searches


def servers(*urls, timeout=0.5):
    return f'[directory]\nurl = {list(urls)}\nbase = "{BASE}"\ntimeout_seconds = {timeout}\n'


def refresh(lab):
    return lab.authority.site.directory.indexer.refresh()


def by_dn(asker, uid):
    return found(asker.ask(query(f"CN={uid},C=US")))


def by_mail(asker, uid):
    return found(asker.ask(query(subject=named(f"{uid}@example.org", EMAIL))))


def test_one_listing_feeds_all_indexes_and_counts_for_the_other_server(lab, tmp_path, sent):
    with Slapd(tmp_path / "a", PEOPLE) as first, Slapd(tmp_path / "b", PEOPLE) as second:
        lab.configure(servers(first.url, second.url) + WINDOWS + BY_MAIL)
        assert list(refresh(lab).sizes.values()) == [3, 3]
        assert [search.attributes for search in sent if search.subtree] == [(ALT, "mail")]
        first.kill()
        assert by_mail(lab, "test1") == "test1"
        sent.clear()
        assert by_dn(lab, "test1") == "test1"
        assert {search.subtree for search in sent} == {False}
        assert (by_dn(lab, "nobody"), by_mail(lab, "nobody")) == (None, None)
        patterns = (x for s in sent for x in leaves(s.filter) if isinstance(x, Pattern))
        assert not any(any(pattern.pieces) for pattern in patterns)


@pytest.mark.parametrize(
    ("options", "failing"),
    [
        ("", {}),
        ("sizelimit 3", {"mail": "stopped listing mail"}),
        (
            f'access to dn.exact="uid=test1,{BASE}" attrs={ALT} by * search\naccess to * by * read',
            {ALT: "but not read it"},
        ),
    ],
)
def test_one_index_does_not_fail_or_pass_for_anothers_sake(lab, tmp_path, options, failing):
    with Slapd(tmp_path / "a", PEOPLE + person("cardless"), options=options) as slapd:
        lab.configure(slapd.settings + WINDOWS + BY_MAIL)
        failures = {index.label: cause for index, cause in refresh(lab).failures.items()}
        assert failures.keys() == failing.keys()
        assert all(failing[label] in cause for label, cause in failures.items())


def test_what_one_server_will_not_list_is_asked_of_the_next(lab, tmp_path):
    with (
        Slapd(tmp_path / "a", PEOPLE, options="sizelimit 2") as a,
        Slapd(tmp_path / "b", PEOPLE) as b,
    ):
        lab.configure(servers(a.url, b.url) + BY_MAIL)
        assert by_mail(lab, "test2") == "test2"


@pytest.mark.parametrize(("freezes", "listed"), [(True, 3), (False, 1)])
def test_a_pass_leaves_a_frozen_server_but_waits_for_a_slow_one(lab, tmp_path, freezes, listed):
    listing, thawed = threading.Event(), threading.Event()

    class Stalling(MockLdap):
        def talk(self, client):
            if freezes and listing.is_set():
                thawed.wait()
            super().talk(client)

    def answer(base, asked):
        if asked == [ALT]:
            listing.set()
            thawed.wait(60 if freezes else 1.5)
        return [entry(base, {ALT: ["X509:<S>C=US,CN=x"]} if ALT in asked else {}), done()]

    with Stalling(answer) as first, Slapd(tmp_path / "b", PEOPLE) as second:
        lab.configure(servers(first.url, second.url) + WINDOWS)
        sizes = list(refresh(lab).sizes.values())
        thawed.set()
        assert sizes == [listed]


def test_an_old_index_only_adds_candidates(lab, tmp_path, monkeypatch):
    with Slapd(tmp_path / "a", PEOPLE) as slapd:
        lab.configure(slapd.settings + WINDOWS)
        for uid, lifetime, right in (("test1", 3600, "Responder"), ("test2", 0, "test2")):
            monkeypatch.setattr(indexer, "lifetime", lambda *_, seconds=lifetime: seconds)
            refresh(lab)
            rename = f"changetype: modrdn\nnewrdn: uid={uid}-new\ndeleteoldrdn: 1\n"
            slapd.modify(f"dn: uid={uid},{BASE}\n{rename}")
            assert by_dn(lab, uid) == right


@pytest.mark.parametrize(("cpu", "pause"), [(0.1, 30), (7, 154)])
def test_the_pause_keeps_passes_under_a_twentieth_of_a_core(lab, tmp_path, monkeypatch, cpu, pause):
    with Slapd(tmp_path / "a", PEOPLE) as slapd:
        lab.configure(slapd.settings + WINDOWS)
        clock = SimpleNamespace(time=time.time, process_time=iter([0, cpu, 0, 0]).__next__)
        monkeypatch.setattr(indexer, "time", clock)
        assert refresh(lab).pause == pause
        # One pass may fail, and it and the next each begin up to a second and a half late.
        assert indexer.lifetime(pause, cpu) > 2 * (pause + 1.5) + 3 * cpu
    assert refresh(lab).pause == indexer.RETRY_SECONDS


def test_check_says_how_soon_a_change_is_noticed(lab, tmp_path, cli):
    with Slapd(tmp_path / "a", PEOPLE) as slapd:
        lab.configure(slapd.settings + WINDOWS)
        assert "deleted entry within 40 s" in cli("check", lab.folder).output


def test_the_server_listens_at_once_and_uses_the_index_from_before_a_restart(lab, tmp_path):
    with Slapd(tmp_path / "a", PEOPLE) as slapd:
        metrics = 'server.metrics_from = "127.0.0.1"\n'
        lab.configure(metrics + servers(slapd.url, timeout=20) + WINDOWS + BY_MAIL)
        slapd.process.send_signal(signal.SIGSTOP)
        with lab.server(), lab.connect() as wire:
            assert wire.get("/healthz")[0] == 200
            slapd.process.send_signal(signal.SIGCONT)
            eventually(lambda: wire.get("/readyz")[0] == 200)
        slapd.stop()
        slapd.config.write_text("sizelimit 1\n" + slapd.config.read_text())
        with slapd, lab.server() as server, lab.connect() as wire:
            server.logged("cannot be indexed")
            assert (by_mail(wire, "test1"), wire.get("/readyz")[0]) == ("test1", 200)
            shown = wire.get("/metrics")[1].decode()
            assert f'aa_ldap_server_up{{url="{slapd.url}"}} 1.0' in shown
            assert 'aa_queries_total{status="Responder"} 0.0' in shown
            age = shown.partition('aa_index_age_seconds{attribute="mail"} ')[2].split()[0]
            assert 0 < float(age) < 60
            slapd.kill()
            assert f'aa_ldap_server_up{{url="{slapd.url}"}} 0.0' in wire.get("/metrics")[1].decode()


def test_a_reload_waits_for_its_index_and_the_old_site_serves(lab, tmp_path):
    with Slapd(tmp_path / "a", PEOPLE) as slapd:
        head = servers(slapd.url, timeout=20) + BY_MAIL + f'requesters = "{SP}"\n'
        lab.configure(head)
        with lab.server(workers=2) as server, lab.connect() as wire:
            eventually(lambda: wire.get("/readyz")[0] == 200)
            lab.configure(head + '[attributes.mail]\nsource = "title"\n')
            slapd.stop()
            server.process.send_signal(signal.SIGHUP)
            server.logged("the last good state goes on serving")
            assert "reloaded" not in server.log.read_text()

            lab.configure(head + '[attributes.mail]\ntemplate = "{uid}@example.net"\n')
            server.process.send_signal(signal.SIGHUP)
            eventually(lambda: server.log.read_text().count("when its index is ready") == 2)
            slapd.start()
            asked = [named(f"test1@example.{end}", EMAIL) for end in ("org", "net")]
            eventually(lambda: wire.ask(query(subject=asked[0])).status != "Responder")
            while (status := wire.ask(query(subject=asked[1])).status) != "Success":
                assert status == "Requester/UnknownPrincipal"
                time.sleep(0.05)
            assert "reloaded" in server.log.read_text()
