"""Real Redis servers, behind an address that fails as firewalls and load balancers do."""

import select
import socket
import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest
from redis import Redis

from aa.base import circuit_breaker
from aa.server.readiness import readiness
from aa.state import redis as shared
from tests.support import pki
from tests.support.messages import DENIED, query, signed
from tests.support.tools import eventually, free_port, redis_server


class Link(socketserver.BaseRequestHandler):
    loses = None

    def handle(self):
        self.server.links.append(self)
        with socket.create_connection(("127.0.0.1", self.server.target)) as far, suppress(OSError):
            while True:
                source = select.select([self.request, far], [], [])[0][0]
                if not (data := source.recv(65536)):
                    return
                if source is far:
                    if self.loses != "replies":
                        self.request.sendall(data)
                elif self.loses == "the connection":
                    return
                elif self.loses != "requests":
                    if self.loses == "the count" and b"EXEC" in data:
                        self.loses = "replies"
                    far.sendall(data)


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), Link)
        self.target, self.links = target, []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def lose(self, what):
        for link in self.links:
            link.loses = what

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(circuit_breaker, "RETRY_SECONDS", 0)


@pytest.fixture(scope="module")
def primary(tmp_path_factory):
    with redis_server(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def relay(lab, primary, monkeypatch):
    monkeypatch.setattr(shared, "_TIMEOUT", 0.5)
    with Relay(primary.port) as relay:
        use(lab, relay.server_address[1])
        yield relay


def use(lab, port, user=""):
    lab.configure(f'[store]\nurl = "redis://{user}127.0.0.1:{port}"')


def command(server, *words):
    with Redis("127.0.0.1", server.port) as client:
        return client.execute_command(*words)


def fresh():
    return signed(query(), pki.party("sp"))


def status(lab, request=None):
    return lab.ask(request or fresh(), tls=None).status


def ready(lab):
    return readiness(lab.authority.site, pki.now())["replay_store"]


@pytest.mark.parametrize("what", ["requests", "replies", "the connection"])
def test_a_dropped_idle_connection_costs_no_query_and_admits_no_replay(lab, relay, what):
    first, second = fresh(), fresh()
    assert status(lab, first) == "Success"
    relay.lose(what)
    assert status(lab, second) == "Success"
    relay.lose(what)
    assert [status(lab, first), status(lab, second)] == [DENIED, DENIED]
    assert lab.cause == "the query is a replay, or reuses an ID"
    assert len(relay.links) == 3


def test_a_count_whose_reply_is_lost_is_not_sent_again(lab, relay):
    assert status(lab) == "Success"
    relay.lose("the count")
    assert status(lab, request := fresh()) == "Responder"
    assert "the replay store is down" in lab.cause
    eventually(lambda: ready(lab))
    assert [status(lab, request), status(lab)] == [DENIED, "Success"]


def test_threads_count_exactly_while_their_connections_are_cut(lab, relay, monkeypatch):
    monkeypatch.setattr(shared, "_TIMEOUT", 10)
    store, counts = lab.authority.site.store, []
    with ThreadPoolExecutor(4) as threads:
        for _ in range(5):
            counts += threads.map(lambda _: store.count(b"threads", 0, 60), range(20))
            relay.lose("the connection")
    assert sorted(counts) == list(range(1, 101))


def test_after_a_failover_the_new_primary_is_found(lab, tmp_path_factory, cli):
    def holds_keys(server):
        return command(server, "DBSIZE")

    options = ("--repl-diskless-sync-delay", 0)
    with (
        redis_server(tmp_path_factory.mktemp("old"), *options) as old,
        redis_server(tmp_path_factory.mktemp("new"), "--replicaof", "127.0.0.1", old.port) as new,
        Relay(old.port) as relay,
    ):
        use(lab, relay.server_address[1])
        assert status(lab, before := fresh()) == "Success"
        eventually(lambda: holds_keys(new))
        command(new, "REPLICAOF", "NO", "ONE")
        command(old, "REPLICAOF", "127.0.0.1", new.port)
        relay.target = new.port
        assert [status(lab), status(lab, before)] == ["Success", DENIED]

        # And back, with an address that is slow to follow.
        command(old, "REPLICAOF", "NO", "ONE")
        command(new, "REPLICAOF", "127.0.0.1", old.port)
        assert (status(lab, during := fresh()), ready(lab)) == ("Responder", False)
        assert "read only replica" in lab.cause
        assert "read only replica" in cli("check", lab.folder).output
        relay.target = old.port
        assert (status(lab, during), ready(lab)) == ("Success", True)


@pytest.mark.parametrize("denied", ["ping", "multi", "incr", "expire", "exec"])
def test_the_probes_need_the_commands_that_a_query_needs(lab, primary, cli, denied):
    rights = ("+multi", "+incr", "+expire", "+exec", f"-{denied}")
    command(primary, "ACL", "SETUSER", denied, "on", ">test", "~aa:*", *rights)
    lab.write("password", "test").chmod(0o600)
    url = f"redis://{denied}@127.0.0.1:{primary.port}"
    lab.configure(f'[store]\nurl = "{url}"\npassword_file = "password"')
    works = denied == "ping"
    assert (status(lab), ready(lab)) == ("Success" if works else "Responder", works)
    assert ("aa.toml: store" not in cli("check", lab.folder).output) == works


@pytest.mark.parametrize("shards", [1, 2])
def test_a_cluster_works_or_is_refused_by_name(lab, tmp_path_factory, cli, shards):
    def is_up(node):
        return command(node, "CLUSTER INFO")["cluster_state"] == "ok"

    with ExitStack() as stack:
        nodes, size = [], 16384 // shards
        for start in range(0, 16384, size):
            options = ("--cluster-enabled", "yes", "--cluster-port", bus := free_port())
            node = stack.enter_context(redis_server(tmp_path_factory.mktemp("node"), *options))
            command(node, "CLUSTER", "ADDSLOTSRANGE", start, start + size - 1)
            for other in nodes:
                command(other, "CLUSTER", "MEET", "127.0.0.1", node.port, bus)
            nodes.append(node)
        eventually(lambda: all(map(is_up, nodes)))
        for node in nodes:
            use(lab, node.port)
            assert ready(lab) == (shards == 1)
            checked = cli("check", lab.folder)
            assert (checked.exit_code, "Redis Cluster" in checked.output) == (
                shards - 1,
                shards > 1,
            )
        if shards == 1:
            assert [status(lab, request := fresh()), status(lab, request)] == ["Success", DENIED]
        else:
            eventually(lambda: status(lab) == "Responder")
            assert "Redis Cluster" in lab.cause
