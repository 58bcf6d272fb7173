"""What a balancer sees of a node: /readyz, and the time after SIGTERM."""

import json
import os
import signal
import socket

import pytest

from tests.support.lab import RELEASED, tls_context
from tests.support.tools import eventually, listening


def test_a_draining_node_is_not_ready_but_answers_and_asks_clients_to_leave(lab):
    lab.configure("server.drain_seconds = 3")
    with lab.server() as server, lab.connect() as kept, lab.connect() as wire:
        assert kept.get("/readyz")[0] == 200
        assert kept.reply.getheader("Connection") is None
        server.process.terminate()
        eventually(lambda: wire.get("/readyz") == (503, b'{"draining": true}\n'))
        for connection in (kept, wire):
            assert connection.ask().attributes == RELEASED
            assert connection.reply.getheader("Connection") == "close"
        paths = ("/healthz", "/readyz?exclude=directory", "/readyz?exclude=draining")
        assert [wire.get(path)[0] for path in paths] == [200, 503, 400]
        assert server.process.wait(20) == 0
    assert "Traceback" not in server.log.read_text()


@pytest.mark.parametrize("stage", ["in the backlog", "accepted", "after the handshake"])
def test_a_connection_gets_its_first_answer_without_drain_seconds(lab, stage):
    with lab.server() as server, lab.connect() as other:
        assert other.get("/healthz")[0] == 200
        worker = server.children()[0]
        if stage == "in the backlog":
            os.kill(worker, signal.SIGSTOP)
        client = socket.create_connection(("127.0.0.1", lab.port), timeout=20)
        if stage == "after the handshake":
            client = tls_context(None).wrap_socket(client)
        if stage == "in the backlog":
            os.kill(worker, signal.SIGTERM)
            os.kill(worker, signal.SIGCONT)
        else:
            assert other.get("/healthz")[0] == 200
        server.process.terminate()
        eventually(lambda: not listening(lab.port))
        if stage != "after the handshake":
            client = tls_context(None).wrap_socket(client)
        with client:
            client.sendall(b"GET /healthz HTTP/1.1\r\nHost: aa\r\n\r\n")
            reply = client.recv(4096)
        assert reply.startswith(b"HTTP/1.1 200")
        assert b"connection: close" in reply
        assert server.process.wait(20) == 0


def test_an_excluded_part_is_neither_probed_nor_counted(lab):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.setblocking(False)
        lab.configure(f"store.url = 'redis://127.0.0.1:{silent.getsockname()[1]}'")
        with lab.server(), lab.connect() as wire:
            status, body = wire.get("/readyz?exclude=replay_store&exclude=metadata")
            assert (status, list(json.loads(body))) == (200, ["directory", "audit", "signing"])
            with pytest.raises(BlockingIOError):
                silent.accept()
            for query in ("", "?exclude=metadata", "?verbose"):
                status, body = wire.get("/readyz" + query)
                assert (status, json.loads(body)["replay_store"]) == (503, False)
            silent.accept()[0].close()
            for value in ("", "redis", "replay_store,metadata", "%ff", "audit&exclude=x"):
                status, body = wire.get(f"/readyz?exclude={value}")
                assert (status, b"replay_store, metadata" in body) == (400, True)
