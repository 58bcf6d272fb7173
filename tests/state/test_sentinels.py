"""Real sentinels, and a primary that leaves and returns."""

import signal

import pytest

from aa.base import circuit_breaker
from aa.base.errors import InputError
from aa.site.site import read_config
from tests.support import pki
from tests.support.lab import Lab
from tests.support.messages import DENIED, query, signed
from tests.support.sentinel import GROUP, PASSWORD, RedisGroup
from tests.support.tools import eventually


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(circuit_breaker, "RETRY_SECONDS", 0)


@pytest.fixture
def group(lab, tmp_path_factory):
    with RedisGroup(tmp_path_factory.mktemp("redis") / "group") as group:
        lab.configure(group.settings())
        yield group


def fresh():
    return signed(query(), pki.party("sp"))


def status(lab, request=None):
    return lab.ask(request or fresh(), tls=None).status


def test_a_former_primary_accepts_no_replay_though_a_sentinel_names_it(lab, group, tmp_path):
    idle = Lab(tmp_path / "idle")
    idle.configure(group.settings())
    assert [status(lab, before := fresh()), status(idle)] == ["Success", "Success"]
    group.replicate()
    # The first sentinel hears nothing of the failover, as in a network that has split.
    stale, *others = group.sentinels
    stale.kill()
    group.primary.process.send_signal(signal.SIGSTOP)
    eventually(lambda: all(group.names(other) == group.replica.port for other in others))
    assert [status(lab, after := fresh()), status(lab, before)] == ["Success", DENIED]

    # Nobody is left who could tell the former primary, or that sentinel.
    for other in others:
        group.ask(other, "SENTINEL", "REMOVE", GROUP)
        group.ask(other, "SENTINEL", "MONITOR", GROUP, "127.0.0.1", group.replica.port, 2)
        group.ask(other, "SENTINEL", "SET", GROUP, "auth-pass", PASSWORD)
    group.primary.process.send_signal(signal.SIGCONT)
    stale.start()
    assert [status(idle, after), status(idle)] == [DENIED, "Success"]
    others[0].kill()
    assert status(idle, after) == "Responder"
    assert "no majority of the sentinels" in idle.cause
    assert group.names(stale) == group.primary.port
    assert group.ask(group.primary, "INFO")["role"] == "master"


def test_one_sentinel_may_fail_and_aa_check_names_it(lab, group, cli):
    assert "store" not in cli("check", lab.folder).output
    lab.configure(group.settings(group=GROUP.lower()))
    assert status(lab) == "Responder"
    assert cli("check", lab.folder).output.count("monitors no group named replays") >= 3

    lab.write("wrong", "wrong-secret").chmod(0o600)
    lab.configure(group.settings().replace('password_file = "', 'password_file = "wrong" # '))
    assert status(lab) == "Responder"
    assert "password" in lab.cause
    assert "wrong-secret" not in lab.cause + cli("check", lab.folder).output

    lab.configure(group.settings())
    group.sentinels[0].process.send_signal(signal.SIGSTOP)
    assert [status(lab, request := fresh()), status(lab, request)] == ["Success", DENIED]
    group.sentinels[2].kill()
    assert status(lab) == "Responder"
    group.sentinels[0].process.send_signal(signal.SIGCONT)
    eventually(lambda: status(lab) == "Success")
    checked = cli("check", lab.folder)
    assert (checked.exit_code, checked.output.count("aa.toml: store")) == (1, 1)
    assert f"store.sentinels: 127.0.0.1:{group.sentinels[2].port}" in checked.output


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("sentinels = 's1:1'", "needs a url"),
        ("url = 'redis://aa:6379'\nsentinels = 's1:1'", "with no port"),
        ("url = 'redis://aa'\nsentinels = 's1'", "must be HOST:PORT"),
        ("url = 'redis://aa'\nsentinels = 'redis://s1:1'", "must be HOST:PORT"),
        ("url = 'redis://aa'\nsentinels = ['s1:1', 'S1:1']", "twice"),
    ],
)
def test_a_mistake_in_the_settings_is_named(lab, settings, message):
    lab.configure(f"[store]\n{settings}")
    with pytest.raises(InputError, match=message):
        read_config(lab.folder)
