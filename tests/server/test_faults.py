"""Real processes fail under load. The answers stay right or are errors, and service resumes."""

import json
import os
import resource
import signal
import socket
from contextlib import ExitStack

import pytest

from aa.server import connection
from tests.support import pki
from tests.support.lab import PEOPLE, RELEASED, tls_context
from tests.support.load import BROKEN, Load
from tests.support.messages import query, signed
from tests.support.slapd import BASE, Slapd
from tests.support.tools import eventually, listening, redis_server

FAILURES = {
    "killed": (lambda server: server.kill(), lambda server: server.start()),
    "frozen": (
        lambda server: server.process.send_signal(signal.SIGSTOP),
        lambda server: server.process.send_signal(signal.SIGCONT),
    ),
}


def not_ready(lab):
    with lab.connect(None) as wire:
        status, body = wire.get("/readyz")
    parts = [part for part, works in json.loads(body).items() if not works]
    assert status == (503 if parts else 200)
    return parts


@pytest.mark.parametrize("how", FAILURES)
def test_slapd_fails_and_returns(lab, tmp_path, how):
    fail, restore = FAILURES[how]
    with Slapd(tmp_path / "slapd", PEOPLE) as slapd:
        lab.configure(slapd.settings + "timeout_seconds = 0.5")
        with lab.server(workers=2), Load(lab) as load:
            load.sees("Success")
            fail(slapd)
            # So many can only come in time if they do not each wait for the time-out.
            load.sees("Responder", 250)
            eventually(lambda: not_ready(lab) == ["directory"])
            restore(slapd)
            load.sees("Success")
            eventually(lambda: not_ready(lab) == [])
    assert set(load.outcomes) == {"Success", "Responder"}


@pytest.mark.parametrize("how", FAILURES)
def test_failover_to_a_second_slapd_loses_no_query(lab, tmp_path, how):
    fail, restore = FAILURES[how]
    with Slapd(tmp_path / "first", PEOPLE) as first, Slapd(tmp_path / "second", PEOPLE) as second:
        lab.configure(f'[directory]\nurl = {[first.url, second.url]}\nbase = "{BASE}"')
        with lab.server() as server, Load(lab) as load:
            load.sees("Success")
            fail(first)
            server.logged(f"{first.url} is down")
            load.sees("Success", 50)
            restore(first)
            server.logged(f"{first.url} is back")
            load.sees("Success")
            second.kill()
            load.sees("Success", 50)
    assert set(load.outcomes) == {"Success"}


@pytest.mark.parametrize("how", FAILURES)
def test_without_redis_only_signed_queries_fail(lab, tmp_path, how):
    fail, restore = FAILURES[how]
    with redis_server(tmp_path) as redis:
        lab.configure(f'[store]\nurl = "redis://127.0.0.1:{redis.port}"')
        by_signature = Load(lab, 1, lambda: signed(query(), pki.party("sp")), tls=None)
        with lab.server(), Load(lab, 1) as by_tls, by_signature:
            by_signature.sees("Success", 3)
            fail(redis)
            by_signature.sees("Responder", 3)
            by_tls.sees("Success")
            eventually(lambda: not_ready(lab) == ["replay_store"])
            restore(redis)
            by_signature.sees("Success", 3)
    assert set(by_signature.outcomes) == {"Success", "Responder"}
    assert set(by_tls.outcomes) == {"Success"}


def test_killed_workers_are_replaced(lab):
    with lab.server(workers=2) as server, Load(lab) as load:
        load.sees("Success")
        eventually(lambda: len(server.children()) == 2)
        for worker in (killed := server.children()):
            os.kill(worker, signal.SIGKILL)
        eventually(lambda: len(set(server.children()) - set(killed)) == 2)
        load.sees("Success", 30)
    assert set(load.outcomes) == {"Success", BROKEN}
    assert load.outcomes[BROKEN] <= 6
    assert len(lab.audit) >= load.outcomes["Success"]


def test_workers_do_not_outlive_their_master(lab):
    with lab.server() as server, lab.connect() as wire:
        assert wire.ask().status == "Success"
        server.kill()
        eventually(lambda: not listening(lab.port))


def test_with_a_full_audit_disk_nothing_is_released(lab):
    audit = lab.folder / "state/audit.jsonl"
    with lab.server() as server, Load(lab) as load:
        load.sees("Success")
        (lab.folder / "full").symlink_to("/dev/full")
        os.link(audit, lab.folder / "kept")
        (lab.folder / "full").replace(audit)
        load.sees("Responder")
        with lab.connect() as wire:
            assert wire.ask(query("CN=Nobody")).status == "Responder"
        (lab.folder / "kept").replace(audit)
        load.sees("Success")

        # A disk that fills up takes a part of a line.
        [worker] = server.children()
        room = audit.stat().st_size + 20_000
        resource.prlimit(worker, resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
        load.sees("Responder")
        resource.prlimit(worker, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        load.sees("Success")
    assert set(load.outcomes) == {"Success", "Responder"}
    assert [record["status"] for record in lab.audit].count("Success") == load.outcomes["Success"]
    assert "No space left on device" in server.log.read_text()


def test_idle_and_dribbling_connections_starve_nobody_and_are_dropped(lab):
    beginnings = [None, b"\x16\x03\x01\x02", b"", b"POST /aa HTTP/1.1\r\nX: "]
    beginnings.append(b"POST /aa HTTP/1.1\r\nHost: aa\r\nContent-Length: 9999\r\n\r\n")

    def dribble(sock):
        """Whether the connection is still open."""
        try:
            sock.send(b"a" if hasattr(sock, "context") and sock not in silent else b"")
            return sock.recv(100) != b""
        except OSError as error:
            return error.errno in (2, 11)  # TLS wants to read, or the socket would block.

    with lab.server(), ExitStack() as stack, Load(lab, 1) as load:
        stalled, silent, context = [], [], tls_context(None)
        for number in range(200):
            kind = number % len(beginnings)
            sock = socket.create_connection(("127.0.0.1", lab.port), timeout=30)
            sock = stack.enter_context(context.wrap_socket(sock) if kind > 1 else sock)
            sock.sendall(beginnings[kind] or b"")
            sock.setblocking(False)
            stalled.append(sock)
            silent += [sock] * (kind == 2)
        with lab.connect() as wire:
            assert wire.ask().attributes == RELEASED
        assert all(map(dribble, stalled[-100:]))
        eventually(lambda: not [s for s in stalled if dribble(s)], 4 * connection.REQUEST_SECONDS)
        load.sees("Success")
    assert set(load.outcomes) == {"Success"}
