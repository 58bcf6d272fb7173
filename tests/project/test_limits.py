"""The limits of docs/security.md that no other test reaches."""

import resource
import socket
import time
from contextlib import ExitStack
from itertools import chain, repeat
from types import SimpleNamespace

import pytest

import aa
from aa.site.site import Site
from tests.support import pki
from tests.support.ciphers import encrypted_id, encrypted_key
from tests.support.client import assertion, client, relay
from tests.support.federation import ENTITY_PATH
from tests.support.lab import HOLDER, PEOPLE, tls_context
from tests.support.messages import DENIED, USER, entity, name_id, query, self_query, signed

MIB = 1024 * 1024


def jumping(seconds):
    """A clock that is so much later once it has been read."""
    jumps = chain([0], repeat(seconds))
    return SimpleNamespace(monotonic=lambda: time.monotonic() + next(jumps))


def test_only_four_encrypted_keys_are_tried(lab):
    key = bytes(range(16))
    ours, other = encrypted_key(key), encrypted_key(key, pki.party("other"))
    for before, status in ((3, "Success"), (4, DENIED)):
        subject = encrypted_id(name_id(), key, inside=other * before + ours)
        assert lab.ask(signed(query(subject=subject), pki.party("sp"))).status == status


def test_past_a_thousand_connections_the_longest_idle_is_closed(lab):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2000), hard))
    with lab.server(), ExitStack() as stack:
        busy, idle = (stack.enter_context(lab.connect()) for _ in range(2))
        assert [wire.get("/healthz")[0] for wire in (busy, idle, busy)] == [200] * 3
        # With half of them still in the handshake, one of those would be closed instead.
        context = tls_context(None)
        for _ in range(510):
            plain = socket.create_connection(("127.0.0.1", lab.port))
            other = stack.enter_context(context.wrap_socket(plain))
            other.sendall(b"GET /healthz HTTP/1.1\r\nHost: aa\r\n\r\n")
        for _ in range(488):
            stack.enter_context(socket.create_connection(("127.0.0.1", lab.port)))
        assert stack.enter_context(lab.connect()).get("/healthz")[0] == 200
        assert busy.get("/healthz")[0] == 200
        with pytest.raises(OSError):
            idle.get("/healthz")


def test_more_than_five_thousand_groups_are_no_answer(lab):
    base = "ou=groups,dc=example,dc=org"
    lab.configure(
        f'[attributes.isMemberOf.groups]\nbase = "{base}"\nfilter = "(memberUid={{uid}})"'
    )
    for count, status in ((5000, "Success"), (5001, "Responder")):
        groups = (f"\ndn: cn=g{n},{base}\ncn: g{n}\nmemberUid: test1\n" for n in range(count))
        lab.write("people.ldif", PEOPLE + "".join(groups))
        assert lab.ask().status == status


def test_a_metadata_file_past_the_limit_is_not_taken(lab):
    lab.configure("[limits]\nmetadata_bytes = 100_000")
    lab.write("metadata/sp.xml", entity().ljust(100_000))
    assert lab.ask().status == "Success"
    lab.write("metadata/sp.xml", entity().ljust(100_001))
    with pytest.raises(aa.InputError, match="limit of 100000 bytes"):
        Site(lab.folder)


def test_a_feed_that_is_past_its_time_is_not_taken(federation, monkeypatch):
    monkeypatch.setattr("aa.base.http.time", jumping(601))
    with pytest.raises(aa.InputError, match="timed out"):
        federation.refresh()
    monkeypatch.setattr("aa.base.http.time", jumping(540))
    assert federation.refresh() == []


def test_an_mdq_answer_is_limited_in_size_and_time(lab, mdq, monkeypatch):
    monkeypatch.setattr("aa.base.circuit_breaker.RETRY_SECONDS", 0)
    document = mdq.documents[ENTITY_PATH]
    mdq.documents[ENTITY_PATH] = document.ljust(MIB + 1)
    assert lab.ask().status == DENIED
    assert f"limit of {MIB} bytes" in lab.cause
    mdq.documents[ENTITY_PATH] = document.ljust(MIB)
    with monkeypatch.context() as patch:
        patch.setattr("aa.base.http.time", jumping(2))
        assert lab.ask().status == DENIED
        assert "timed out" in lab.cause
    assert lab.ask().status == "Success"


def padded(xml, size):
    """libxml2 has a limit of its own on one run of text."""
    comments, rest = divmod(size - len(xml), 1024)
    return xml + f"<!--{' ' * 1017}-->" * comments + " " * rest


def test_the_client_limits_an_answer_and_a_pushed_assertion(lab):
    pushed = assertion(lab.ask(self_query(), tls=HOLDER)).decode()
    verify = aa.Verifier(lab.metadata()).verify
    assert verify(padded(pushed, 4 * MIB).encode(), HOLDER.certificate).attributes
    with pytest.raises(aa.VerificationError, match="larger than the limit"):
        verify(padded(pushed, 4 * MIB + 1).encode(), HOLDER.certificate)
    sizes = iter((16 * MIB, 16 * MIB + 1))
    with relay(lab, lambda xml: padded(xml, next(sizes))), client(lab) as requester:
        assert requester.query(USER).attributes
        with pytest.raises(aa.TransportError, match="larger than the limit"):
            requester.query(USER)
