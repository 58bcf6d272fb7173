"""One worker, whose queries wait for a real directory on its event loop."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.lab import PEOPLE, RELEASED
from tests.support.ldap_mock import Relay
from tests.support.messages import DENIED, query
from tests.support.slapd import ADMIN, BASE, PASSWORD, Slapd, person
from tests.support.tools import eventually

# About 200 kB, where a TLS record holds 16.
GROUPS = {uid: [f"grid-{uid}-{n}-{'x' * 400}" for n in range(500)] for uid in ("big1", "big2")}


@pytest.fixture(scope="module")
def slapd(tmp_path_factory):
    big = (
        person(uid, ("voPersonCertificateDN", f"CN={uid}"), *(("isMemberOf", g) for g in groups))
        for uid, groups in GROUPS.items()
    )
    with Slapd(tmp_path_factory.mktemp("slapd"), PEOPLE + "\n" + "".join(big)) as server:
        yield server


def ask(lab, *request):
    with lab.connect() as wire:
        return wire.ask(*request)


def test_queries_that_wait_for_a_frozen_directory_hold_up_no_other(lab, slapd):
    with Relay(slapd.port) as relay, ThreadPoolExecutor(2) as threads:
        lab.write("secret", PASSWORD)
        lab.configure(
            f'[directory]\nurl = "{relay.url}"\nbase = "{BASE}"\nbind_dn = "{ADMIN}"\n'
            'password_file = "secret"\ntimeout_seconds = 60\ncache_seconds = 300'
        )
        with lab.server(workers=1):
            assert ask(lab).attributes == RELEASED
            relay.thawed.clear()
            # One searches on the pool's only connection, so the other has to bind.
            searching = threads.submit(ask, lab, query("CN=big1"))
            eventually(lambda: any(b"big1" in request for request in relay.held))
            binding = threads.submit(ask, lab, query("CN=big2"))
            eventually(lambda: any(ADMIN.encode() in request for request in relay.held))
            with lab.connect(None) as wire:
                assert wire.get("/healthz") == (200, b"ok\n")
                assert wire.ask().status == DENIED
            assert ask(lab).attributes == RELEASED  # From the cache.
            assert not (searching.done() or binding.done())
            relay.thawed.set()
            assert searching.result().attributes["mail"] == ["big1@example.org"]
            assert binding.result().attributes["mail"] == ["big2@example.org"]


def test_results_of_many_tls_records_reach_their_own_queries(lab, slapd):
    lab.configure(
        f'[directory]\nurl = "{slapd.ldaps_url}"\nbase = "{BASE}"\nca_file = "{slapd.ca_file}"'
    )
    uids = [*GROUPS] * 4
    with lab.server(workers=1), ThreadPoolExecutor(4) as threads:
        answers = threads.map(lambda uid: ask(lab, query(f"CN={uid}")), uids)
        for uid, answer in zip(uids, answers, strict=True):
            assert sorted(answer.attributes["isMemberOf"]) == sorted(GROUPS[uid])
        assert ask(lab).attributes == RELEASED
