"""What a failure costs, and what the operator is told."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, repeat
from types import SimpleNamespace

import pytest

from aa.directory.entries import Base, Search
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING, parse_filter
from aa.directory.ldap import bind_guard
from aa.directory.ldap import connection as ldap_connection
from aa.directory.ldap.connection import Endpoint
from aa.directory.ldap.directory import LdapDirectory
from aa.directory.ldap.failures import result_text
from tests.support.lab import PEOPLE, RELEASED
from tests.support.ldap_mock import MockLdap, Relay, done, entry, item
from tests.support.messages import query
from tests.support.slapd import ADMIN, BASE, PASSWORD, Slapd
from tests.support.tools import free_port

EVERYONE = Search(Base.written(BASE), ANYTHING, (), 5000)


@pytest.fixture(scope="module")
def slapd(tmp_path_factory):
    server = Slapd(tmp_path_factory.mktemp("slapd"), PEOPLE)
    server.command[2] = "stats"
    with server:
        yield server


def use(lab, url, more=""):
    lab.configure(f'[directory]\nurl = "{url}"\nbase = "{BASE}"\n{more}')


def directory(url, password=None, folder=None):
    port = int(url.rpartition(":")[2])
    bind_dn = password and ADMIN
    endpoint = Endpoint(url, "127.0.0.1", port, False, False, None, 20, bind_dn, password)
    return LdapDirectory([endpoint], folder)


@pytest.mark.parametrize("idle_seconds", [0, 600])
def test_a_connection_that_died_in_silence_costs_no_query(lab, slapd, monkeypatch, idle_seconds):
    with Relay(slapd.port) as relay:
        use(lab, relay.url, "timeout_seconds = 1")
        assert lab.ask().attributes == RELEASED
        relay.forget()
        monkeypatch.setattr(ldap_connection, "IDLE_SECONDS", idle_seconds)
        assert lab.ask().attributes == RELEASED
        assert relay.connections == 2


def test_each_failure_has_its_own_cause(lab, slapd, ds389):
    lab.write("secret", "wrong")
    bind = 'password_file = "secret"\nbind_dn = "{}"'.format
    for url, more, state, cause in [
        (f"ldap://127.0.0.1:{free_port()}", "", "is down", "connection refused"),
        (f"ldap://localhost:{free_port()}", "", "is down", "connection refused"),
        (f"ldaps://127.0.0.1:{slapd.port}", "", "cannot be used", "TLS failed: "),
        (slapd.ldaps_url, "", "cannot be used", "TLS failed: its certificate is not accepted: "),
        (ds389.url, "start_tls = true", "cannot be used", "StartTLS was refused: protocolError: "),
        (slapd.url, bind(ADMIN), "cannot be used", "the bind was refused: invalidCredentials"),
        (slapd.url, bind("x"), "cannot be used", "the bind was refused: invalidDNSyntax: invalid"),
    ]:
        use(lab, url, more)
        assert lab.ask().status == "Responder"
        assert f"the directory {state}: {url}: {cause}" in lab.cause
        assert not set("[(<") & set(lab.cause)


@pytest.mark.parametrize("code", [1, 51])
def test_the_servers_message_is_kept_but_not_the_subject_in_it(lab, code):
    said = "000004DC: index\x1b is\nbroken at 'cn=Zed QUUX,c=US' for quux, Qu\\75x\0"
    # The search that fills the index names no subject, so no server could quote one there.
    with MockLdap(lambda _, asked: [done(code, said) if "mail" in asked else done()]) as server:
        use(lab, server.url)
        assert lab.ask(query("CN=Zed Quux,C=US")).status == "Responder"
    assert lab.cause.endswith(": 000004DC: index is broken at ... for ...")
    assert "down" not in lab.cause


@pytest.mark.parametrize(
    ("later", "problem"),
    [
        (done(), "whether a page was the last"),
        (done(cookie="more"), "more than 1000 empty pages"),
        (done(53, "cookie is old"), "unwillingToPerform: cookie is old"),
    ],
    ids=["unmarked", "endless", "failed"],
)
def test_pages_that_do_not_end_properly_are_no_answer(later, problem):
    pages = chain([[entry(BASE, {}), done(cookie="more")]], repeat([later]))
    with MockLdap(lambda *_: next(pages)) as server, pytest.raises(DirectoryError, match=problem):
        directory(server.url).search(EVERYONE)


def test_a_wrong_password_is_seldom_tried_by_all_who_share_a_folder(slapd, tmp_path, monkeypatch):
    def binds():
        return slapd.log.read_text().count("method=128")

    def refuse(_):
        with pytest.raises(DirectoryError, match="invalidCredentials"):
            directory(slapd.url, "wrong", tmp_path).search(EVERYONE)

    before, start = binds(), time.time()
    for seconds, total in [(0, 1), (59, 1), (61, 2), (1800, 2), (2000, 3)]:
        clock = SimpleNamespace(**vars(time) | {"time": lambda now=start + seconds: now})
        monkeypatch.setattr(bind_guard, "time", clock)
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(refuse, range(8)))
        assert binds() - before == total
    (note,) = tmp_path.glob("bind-*")
    note.unlink()
    refuse(None)
    assert binds() - before == 4
    assert directory(slapd.url, PASSWORD, tmp_path).search(EVERYONE)


def test_the_workers_and_the_index_of_a_server_try_a_wrong_password_once(lab, slapd):
    lab.write("secret", "wrong")
    use(lab, slapd.url, f'bind_dn = "{ADMIN}"\npassword_file = "secret"')
    before = slapd.log.read_text().count("method=128")
    with lab.server(workers=2):
        for _ in range(12):
            with lab.connect() as wire:
                assert wire.ask().status == "Responder"
    assert slapd.log.read_text().count("method=128") - before == 1
    assert "invalidCredentials" in lab.cause
    assert lab.cause.endswith("state/directory/bind-* is removed")


def test_a_folder_that_cannot_be_made_stops_no_bind(slapd, tmp_path):
    (tmp_path / "file").touch()
    assert directory(slapd.url, PASSWORD, tmp_path / "file" / "folder").search(EVERYONE)


def test_neither_an_entrys_own_name_nor_a_pattern_is_quoted():
    search = Search(Base.written("cn=Zed"), parse_filter("(sn=Quux*)"), (), 1, subtree=False)
    assert result_text(1, "no Zed or Quux or Other", search).endswith("no ... or ... or Other")


@pytest.mark.parametrize(
    ("length", "problem"),
    [(4, "result 16843009"), *((n, "not an LDAP search result") for n in (0, 5, 5000))],
)
def test_a_result_code_of_an_impossible_length_is_the_servers_failure(length, problem):
    result = item(0x65, item(0x0A, b"\1" * length), item(4), item(4))
    with MockLdap(lambda *_: [result]) as server, pytest.raises(DirectoryError, match=problem):
        directory(server.url).search(EVERYONE._replace(limit=1))
