"""Bursts of binds, by two directories that share a folder as two workers do."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from aa.base.circuit_breaker import ServerFailure
from aa.directory.ldap.bind_guard import BindGuard, WrongPassword
from aa.directory.ldap.connection import Connection, Endpoint
from tests.support.ldap_mock import MockLdap, item, items

BURST, TIMEOUT = 40, 1


class SlowBinds(MockLdap):
    """Accepts the password so many times. One worker's half of a burst outlasts the time-out."""

    request_queue_size = BURST

    def __init__(self, accepted):
        self.accepted, self.codes = accepted, []
        super().__init__(None)

    def talk(self, client):
        number, *_ = items(items(client.recv(65536))[0])
        self.codes.append(code := 0 if len(self.codes) < self.accepted else 49)
        time.sleep(2.4 * TIMEOUT / BURST)
        result = item(0x61, item(0x0A, bytes([code])), item(4), item(4))
        client.sendall(item(0x30, item(2, number), result))


def burst(server, folder):
    url, port = server.url, server.server_address[1]
    endpoint = Endpoint(url, "127.0.0.1", port, False, False, None, TIMEOUT, "cn=aa", "secret")
    guards = [BindGuard(url, "cn=aa", "secret", folder) for _ in range(2)]

    def connect(guard):
        try:
            Connection(endpoint, endpoint.host, guard).close()
        except ServerFailure as failure:
            return str(failure)
        return "bound"

    assert list(map(connect, guards)) == ["bound"] * 2
    with ThreadPoolExecutor(BURST) as threads:
        return list(threads.map(connect, guards * (BURST // 2)))


def test_a_burst_of_slow_binds_does_not_time_out(tmp_path):
    with SlowBinds(accepted=2 + BURST) as server:
        assert burst(server, tmp_path) == ["bound"] * BURST


def test_a_password_that_changed_just_before_a_burst_is_tried_once(tmp_path):
    with SlowBinds(accepted=2) as server:
        assert all("invalidCredentials" in outcome for outcome in burst(server, tmp_path))
    assert server.codes == [0, 0, 49]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_queue_that_stands_still_times_out(tmp_path, workers):
    guards = [BindGuard("ldap://127.0.0.1", "cn=aa", "secret", tmp_path) for _ in range(workers)]
    begun, answered = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as threads:
        first = threads.submit(guards[0].bind, lambda: (begun.set(), answered.wait(30)), 30)
        assert begun.wait(30)
        with pytest.raises(ServerFailure, match="timed out"):
            guards[-1].bind(pytest.fail, 0.05)
        answered.set()
    first.result()


@pytest.mark.parametrize("usable", [True, False])
def test_a_refusal_is_remembered_even_where_no_note_can_be_written(tmp_path, usable):
    def refuse():
        raise WrongPassword("invalidCredentials")

    if not usable:
        (tmp_path / "state").touch()
    guard = BindGuard("ldap://127.0.0.1", "cn=aa", "secret", tmp_path / "state")
    with pytest.raises(WrongPassword):
        guard.bind(refuse, 1)
    with pytest.raises(WrongPassword, match="next tried within 1 min") as paused:
        guard.bind(pytest.fail, 1)
    assert ("is removed" in str(paused.value)) == usable
