"""An answer that is not quite a search result is never taken for one."""

import os
import ssl

import pytest

from aa.directory.entries import Base, Search, TooManyEntries
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING
from aa.directory.ldap import connection
from aa.directory.ldap.connection import Endpoint
from aa.directory.ldap.directory import LdapDirectory
from tests.support.ldap_mock import MockLdap, done, entry, item, items
from tests.support.slapd import BASE

ONE = entry(BASE, {})


def directory(server):
    port = server.server_address[1]
    return LdapDirectory(
        [Endpoint(server.url, "127.0.0.1", port, False, False, None, 20, None, "")]
    )


def search(*messages, limit=2, subtree=True):
    with MockLdap(lambda *_: messages) as server:
        return directory(server).search(Search(Base.written(BASE), ANYTHING, (), limit, subtree))


@pytest.mark.parametrize(
    "messages",
    [
        [item(0x65, item(0x0A), item(4), item(4))],
        [item(0x65, item(0x0A, b"\0"), item(4), item(4, "cut")[:-1])],
        [item(0x78, item(0x0A, b"\0"), item(4), item(4)), done()],
    ],
    ids=["no code", "cut short", "another operation"],
)
def test_a_malformed_answer_is_not_an_empty_one(messages):
    assert search(done()) == []
    with pytest.raises(DirectoryError, match="not an LDAP search result"):
        search(*messages)


class Renumbering(MockLdap):
    """`answer` gets the message ID of a request, and gives that of the empty result."""

    def talk(self, client):
        number = int.from_bytes(items(items(client.recv(65536))[0])[0])
        client.sendall(item(0x30, item(2, self.answer(number).to_bytes(4)), done()))


def test_the_answer_to_another_request_is_not_ours():
    def ask(renumber):
        with Renumbering(renumber) as server:
            return directory(server).search(Search(None, ANYTHING, (), 1))

    assert ask(lambda number: number) == []
    with pytest.raises(DirectoryError, match="not an LDAP search result"):
        ask(lambda number: number + 1)
    with pytest.raises(DirectoryError, match="the server ended the connection"):
        ask(lambda _: 0)


def test_only_no_such_object_shows_that_an_entry_is_absent():
    assert search(done(32), subtree=False) == []
    with pytest.raises(DirectoryError, match="insufficientAccessRights"):
        search(done(50), subtree=False)


def test_limits_hold_even_if_the_server_ignores_them(monkeypatch):
    assert len(search(ONE, ONE, done())) == 2
    with pytest.raises(TooManyEntries):
        search(ONE, ONE, ONE, done())
    monkeypatch.setattr(connection, "MAX_ENTRY_BYTES", 1000)
    assert search(entry(BASE, {"cn": ["a" * 500]}), done())
    with pytest.raises(DirectoryError, match="past the limit of 1000 bytes"):
        search(entry(BASE, {"cn": ["a" * 1000]}), done())


@pytest.mark.parametrize(
    "first",
    [[ONE, done(11)], [ONE, done(53, cookie="more")]],
    ids=["at the server's limit", "with a cookie"],
)
def test_a_page_that_failed_is_not_mended_by_asking_again(first):
    answers = iter([first, [done(cookie="")]])
    with (
        MockLdap(lambda *_: next(answers)) as server,
        pytest.raises(DirectoryError, match="the search failed"),
    ):
        directory(server).search(Search(Base.written(BASE), ANYTHING, (), 5000))


def test_another_control_does_not_say_that_a_page_was_the_last():
    last = done(cookie="")
    for end, is_whole in ((last, True), (last.replace(b"4.319", b"4.318"), False)):
        pages = iter([[ONE, done(cookie="more")], [end]])
        with MockLdap(lambda *_, pages=pages: next(pages)) as server:
            everyone = Search(Base.written(BASE), ANYTHING, (), 5000)
            if is_whole:
                assert len(directory(server).search(everyone)) == 1
            else:
                with pytest.raises(DirectoryError, match="whether a page was the last"):
                    directory(server).search(everyone)


def test_a_forked_worker_opens_its_own_connection(monkeypatch):
    clients = []

    class Counting(MockLdap):
        def talk(self, client):
            clients.append(client)
            super().talk(client)

    with Counting(None) as server:
        pooled = directory(server)
        for process, connections in ((1, 1), (1, 1), (2, 2)):
            monkeypatch.setattr(os, "getpid", lambda process=process: process)
            pooled.search(Search(None, ANYTHING, (), 1))
            assert len(clients) == connections


def test_no_search_is_sent_in_the_clear_once_start_tls_is_refused():
    class WithoutTls(MockLdap):
        def talk(self, client):
            number, request = items(items(client.recv(65536))[0])
            assert b"1.3.6.1.4.1.1466.20037" in request
            refusal = item(0x78, item(0x0A, b"\2"), item(4), item(4))
            client.sendall(item(0x30, item(2, number), refusal))
            super().talk(client)

    with WithoutTls(None) as server:
        address, tls = server.server_address, ssl.create_default_context()
        endpoint = Endpoint(server.url, *address, False, True, tls, 20, None, None)
        with pytest.raises(DirectoryError, match="StartTLS was refused"):
            LdapDirectory([endpoint]).search(Search(None, ANYTHING, (), 1))


def test_values_are_found_under_the_name_that_was_asked_for_or_not_at_all():
    with MockLdap(lambda *_: [entry(BASE, {"role": ["a"]}), done()]) as server:

        def ask(name):
            return directory(server).search(Search(Base.written(BASE), ANYTHING, (name,), 1))

        assert ask("role")[0].values("role") == [b"a"]
        with pytest.raises(DirectoryError, match="ask for it by that name"):
            ask("duty")
