"""The server's own TLS certificate: tried before it is served, and followed on disk."""

import base64
import signal
import socket
import time
from contextlib import suppress
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from OpenSSL import SSL

from aa.base.errors import InputError
from aa.pki import generate
from aa.pki.credentials import key_pem
from aa.pki.pem import pem_of
from aa.server import tls
from aa.server.worker import Worker
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import CA, HOLDER, RELEASED
from tests.support.reports import findings
from tests.support.tools import eventually

# It loads, but TLS has no use for the curve.
UNUSABLE = ec.generate_private_key(ec.SECP256K1())


def certified(key=None, names=None):
    extension = (x509.SubjectAlternativeName(names), False) if names else pki.address("127.0.0.1")
    return pki.issue("CN=aa", CA, days=(-1, 365), private=key, extensions=[extension])


def install(lab, credential):
    generate.save(credential, lab.folder / "keys/tls")


def presented(lab):
    with socket.create_connection(("127.0.0.1", lab.port)) as raw:
        session = SSL.Connection(SSL.Context(SSL.TLS_CLIENT_METHOD), raw)
        session.set_connect_state()
        session.do_handshake()
        return tuple(session.get_peer_cert_chain(as_cryptography=True))


def test_a_renewed_certificate_is_served_and_published_and_a_new_key_is_warned_of(lab):
    renewed, rekeyed = pki.chained(certified(pki.key("tls")), CA), certified()
    with lab.server() as server, lab.connect() as wire:
        before = wire.get("/metadata")[1]
        lab.write("keys/tls.crt", b"".join(map(pem_of, renewed.chain)))
        eventually(lambda: presented(lab) == renewed.chain)
        published = base64.b64encode(renewed.der_chain[0])[-60:]
        assert published not in before
        assert published in b"".join(wire.get("/metadata")[1].split())
        server.logged("tls.crt changed")
        assert "has a new key" not in server.log.read_text()

        install(lab, rekeyed)
        eventually(lambda: presented(lab) == rekeyed.chain)
        server.logged("tls.crt has a new key")

        install(lab, certified(UNUSABLE))
        server.logged("TLS cannot be served with it")
        server.process.send_signal(signal.SIGHUP)
        eventually(lambda: server.log.read_text().count("TLS cannot be served with it") == 2)
        assert "reloaded" not in server.log.read_text()
        assert presented(lab) == rekeyed.chain
        assert wire.ask().attributes == RELEASED


@pytest.mark.parametrize("order", [("crt", "key"), ("key", "crt")])
def test_the_old_pair_serves_until_both_new_files_are_there(lab, order):
    site, new = lab.authority.site, certified()
    old, files = site.keys, {"crt": pem_of(new.certificate), "key": key_pem(new.key)}
    [problem] = lab.follow(f"keys/tls.{order[0]}", files[order[0]])
    assert "does not belong" in problem
    assert site.keys is old
    assert lab.follow(f"keys/tls.{order[1]}", files[order[1]]) == []
    assert site.keys.tls[0].der_chain == new.der_chain


def test_half_a_chain_is_not_taken(lab):
    site, new = lab.authority.site, pki.chained(certified(pki.key("tls")), CA)
    old = site.keys
    with (lab.folder / "keys/tls.crt").open("wb", buffering=0) as file:
        file.write(pem_of(new.certificate))
        lab.notice()
        assert site.keys is old
        file.write(pem_of(CA.certificate))
    lab.notice()
    assert site.keys.tls[0].der_chain == new.der_chain


def test_a_key_that_cannot_serve_fails_the_start_and_the_check(cli, lab):
    install(lab, certified(UNUSABLE))
    with pytest.raises(InputError, match=r"tls\.crt: TLS cannot be served with it: \w"):
        Site(lab.folder, serving=True)
    [finding] = findings(cli, lab)
    assert finding.startswith("faults: ") and "TLS cannot be served" in finding


@pytest.mark.parametrize("version", ["1.2", "1.3"])
@pytest.mark.parametrize("curve", [ec.SECP256R1(), ec.SECP521R1(), ec.BrainpoolP256R1()])
def test_keys_that_can_serve_pass(cli, lab, curve, version):
    lab.configure(f'server.max_tls_version = "{version}"')
    install(lab, certified(ec.generate_private_key(curve)))
    assert findings(cli, lab) == []


def test_a_worker_that_cannot_set_up_tls_makes_way(lab, monkeypatch):
    def fail(*_):
        raise MemoryError

    worker = Worker.__new__(Worker)
    worker.alive, worker._node = True, SimpleNamespace(site=lab.authority.site)
    worker._tls = old = tls.Tls(certified())
    monkeypatch.setattr(tls, "server_context", fail)
    assert worker._current_tls() is old
    assert not worker.alive


@pytest.mark.parametrize(
    ("host", "name", "matches"),
    [
        ("aa.example.org", "aa.example.org", True),
        ("AA.example.org", "aa.EXAMPLE.org", True),
        ("aa.example.org", "*.example.org", True),
        ("aa.example.org", "ab.example.org", False),
        ("a.a.example.org", "*.example.org", False),
        ("127.0.0.1", "localhost", False),
    ],
)
def test_the_certificate_must_name_the_host_of_the_url(cli, lab, host, name, matches):
    lab.url = f"https://{host}/aa"
    lab.configure()
    install(lab, certified(names=[x509.DNSName("other.test"), x509.DNSName(name)]))
    warning = f"warnings: {lab.folder}/keys/tls.crt: its subjectAltName names other.test, {name},"
    assert [f[: len(warning)] for f in findings(cli, lab)] == ([] if matches else [warning])
    lab.configure('server.proxies = "127.0.0.1"')
    assert not any("subjectAltName" in finding for finding in findings(cli, lab))


@pytest.mark.parametrize("version", ["1.2", "1.3"])
def test_a_client_that_keeps_resuming_proves_its_key_again(lab, monkeypatch, version):
    now = time.monotonic()
    monkeypatch.setattr(tls, "time", SimpleNamespace(monotonic=lambda: now))
    lab.configure(f'server.max_tls_version = "{version}"')
    worker = Worker.__new__(Worker)
    worker._node = SimpleNamespace(site=lab.authority.site)
    worker._tls = worker._new_tls()
    context = SSL.Context(SSL.TLS_CLIENT_METHOD)
    context.use_certificate(HOLDER.certificate)
    context.use_privatekey(HOLDER.key)
    ticket, resumed = None, []
    for _ in range(6):
        server, client = worker._current_tls().accept(), SSL.Connection(context, None)
        client.set_connect_state()
        if ticket:
            client.set_session(ticket)
        checked = []
        server.set_verify(SSL.VERIFY_PEER, lambda *_, checked=checked: checked.append(1) or True)
        for sender, receiver in [(client, server), (server, client)] * 3:
            with suppress(SSL.WantReadError):
                sender.recv(1)
            with suppress(SSL.WantReadError):
                receiver.bio_write(sender.bio_read(65536))
        assert server.get_peer_certificate(as_cryptography=True) == HOLDER.certificate
        client.shutdown()
        ticket = client.get_session()
        resumed.append(not checked)
        now += 50 * 60
    assert resumed == [False, True, True, False, True, True]
