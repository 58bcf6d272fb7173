import os
import signal
import ssl

import pytest

import aa
from aa.pki import generate
from aa.pki.pem import der_of
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY, RELEASED
from tests.support.load import Load
from tests.support.messages import DENIED, SP, USER, entity, key_descriptor, query, self_query
from tests.support.tools import eventually

OTHER = "urn:other"
NO_TEST_GROUPS = '[[rule]]\nid = "no-test"\nrequesters = "*"\ndeny_values.isMemberOf = "*-test"\n'


def test_changes_reach_open_connections_and_no_query_fails(lab):
    lab.write("metadata/other.xml", entity(OTHER, key_descriptor(pki.party("other"))))
    lab.write("policy.toml", POLICY.replace(SP, "*"))
    with (
        lab.server(workers=2) as server,
        Load(lab) as load,
        lab.connect(pki.party("other")) as other,
        lab.connect(HOLDER) as holder,
    ):
        assert other.ask(query(issuer=OTHER)).status == holder.ask(self_query()).status == "Success"
        sockets = (other.sock, holder.sock)

        lab.write("policy.toml", POLICY.replace(SP, "*").replace('"givenName", ', ""))
        lab.write("people.ldif", PEOPLE.replace("sn: User", "sn: Changed"))
        expected = {"sn": ["Changed"], "mail": ["test1@example.org"]}
        eventually(lambda: holder.ask(self_query()).attributes == expected)

        (lab.folder / "metadata/other.xml").unlink()
        lab.write("trust/ca.r0", pki.crl(CA, HOLDER))
        eventually(lambda: other.ask(query(issuer=OTHER)).status == DENIED)
        eventually(lambda: holder.ask(self_query()).status == DENIED)

        lab.configure("assertion_seconds = 60")
        for pid in (server.process.pid, *server.children()):
            os.kill(pid, signal.SIGHUP)
        server.logged("reloaded")
        load.sees("Success", 100)
        assert holder.ask(self_query()).status == DENIED
        assert sockets == (other.sock, holder.sock)
    assert set(load.outcomes) == {"Success"}


def test_a_broken_site_is_reported_and_even_a_new_worker_serves_the_last_good_one(lab):
    with lab.server() as server:
        lab.write("policy.toml", "[[rule")
        server.logged("policy.toml: not valid TOML")
        lab.configure("no_such_key = 1")
        server.process.send_signal(signal.SIGHUP)
        server.logged("no_such_key: unknown key")
        [worker] = server.children()
        os.kill(worker, signal.SIGKILL)
        eventually(lambda: server.children() not in ([worker], []))
        with lab.connect() as wire:
            assert wire.ask().attributes == RELEASED
    assert server.log.read_text().count("not valid TOML") == 1


def test_sighup_takes_no_half_written_file(lab):
    def refuses(cause):
        server.process.send_signal(signal.SIGHUP)
        server.logged(cause)
        assert "reloaded" not in server.log.read_text()
        assert wire.ask().attributes == RELEASED

    entitled = PEOPLE + "isMemberOf: grid-admins-test\n"
    lab.write("people.ldif", entitled)
    lab.write("policy.toml", POLICY + NO_TEST_GROUPS)
    with lab.server() as server, lab.connect() as wire:
        with (lab.folder / "policy.toml").open("w") as file:
            print(POLICY, file=file, flush=True)
            refuses("policy.toml: it is still open for writing")
            file.write(NO_TEST_GROUPS)
        lab.write("people.ldif", entitled.removesuffix("-test\n"))
        refuses("people.ldif: it has shrunk and ends in mid-line")
        lab.write("people.ldif", entitled)
        server.process.send_signal(signal.SIGHUP)
        server.logged("reloaded")


def test_keys_roll_over_in_stages(lab):
    def stage(signing, encryption, tls):
        def listed(use, names):
            pairs = (
                f'{{ key = "keys/{stem}.key", certificate = "keys/{stem}.crt",'
                f" publish = {str(not name.endswith('-')).lower()} }}"
                for name in names.split()
                for stem in [use + name.strip("-").replace("old", "")]
            )
            return f"{use} = [{', '.join(pairs)}]\n"

        uses = {"signing": signing, "encryption": encryption, "tls": tls}
        lab.configure("[keys]\n" + "".join(listed(*item) for item in uses.items()))
        expected = lab.metadata().read_bytes()
        server.process.send_signal(signal.SIGHUP)
        eventually(lambda: published() == expected)
        return expected

    def published():
        with lab.connect(None) as wire:
            return wire.get("/metadata")[1]

    def works(metadata):
        with aa.Client(metadata, pki.party("sp"), entity_id=SP, encrypt=True) as client:
            return bool(client.query(USER).attributes)

    for use in ("signing", "encryption", "tls"):
        generate.save(pki.party(use + "new"), lab.folder / "keys" / f"{use}new")
    with lab.server() as server, Load(lab) as load:
        first = published()
        both = stage("old new", "old new", "old new")
        assert works(first)
        switched = stage("new old", "new old-", "new old")
        assert switched.count(b'use="encryption"') == 1
        assert works(both)
        with pytest.raises(aa.TransportError):
            works(first)
        served = ssl.get_server_certificate(("127.0.0.1", lab.port))
        assert ssl.PEM_cert_to_DER_cert(served) == der_of(pki.party("tlsnew").certificate)
        stage("new", "new", "new")
        assert works(switched)
        with pytest.raises(aa.StatusError):
            works(both)
    assert set(load.outcomes) == {"Success"}
