"""Several nodes, and proxies in front of them."""

import base64
import re
import socket
from urllib.parse import quote

import pytest

from aa.cli.init import conf_file
from aa.pki.pem import der_of, pem_of
from tests.support import pki
from tests.support.lab import CA, HOLDER, OWN, POLICY, RELEASED, Lab
from tests.support.manual import blocks, page
from tests.support.messages import (
    DENIED,
    SP,
    USER,
    entity,
    key_descriptor,
    query,
    self_query,
    signed,
)
from tests.support.tools import Daemon, free_port, redis_server, tool

CERTIFICATE = pki.party("sp").certificate
AS_NGINX = {"X-Client-Certificate": quote(pem_of(CERTIFICATE))}
AS_RFC_9440 = {"Client-Cert": f":{base64.b64encode(pki.party('sp').der_chain[0]).decode()}:"}
AS_HAPROXY = {"X-Client-Certificate": base64.b64encode(der_of(CERTIFICATE)).decode() + ","}


def test_a_signed_query_accepted_by_one_node_is_refused_by_the_other(lab, tmp_path):
    second = Lab(tmp_path / "second")
    with redis_server(tmp_path, "--requirepass", "test secret") as redis:
        for node in (lab, second):
            node.write("password", "test secret\n")
            node.configure(
                f'store = {{ url = "redis://127.0.0.1:{redis.port}", password_file = "password" }}'
            )
        with lab.server(), second.server(), lab.connect(None) as one, second.connect(None) as two:
            for first, other in ((one, two), (two, one)):
                request = signed(query(), pki.party("sp"))
                assert [first.ask(request).status, other.ask(request).status] == ["Success", DENIED]
    assert lab.cause == "the query is a replay, or reuses an ID"


@pytest.mark.parametrize(
    ("address", "status"), [("127.0.0.1", "Success"), ("127.0.0.2", "Responder")]
)
def test_redis_over_tls_is_verified(lab, tmp_path, address, status):
    ca, port = pki.ca("CN=Redis CA", extensions=pki.STRICT_CA), free_port()
    extensions = [pki.address(address), pki.STRICTLY_ISSUED]
    certificate, key = pki.files(pki.issue("CN=redis", ca, extensions=extensions))
    options = ("--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key)
    with redis_server(tmp_path, *options, "--tls-auth-clients", "no"):
        lab.configure(f'[store]\nurl = "rediss://127.0.0.1:{port}"\nca_file = "{pki.files(ca)[0]}"')
        assert lab.ask(signed(query(), pki.party("sp")), tls=None).status == status


@pytest.mark.parametrize("shared", [False, True])
def test_a_rate_limit_is_for_one_requester_and_one_minute(lab, tmp_path, shared):
    lab.write("metadata/other.xml", entity("urn:other", key_descriptor(pki.party("other"))))
    lab.write("policy.toml", POLICY.replace(SP, "*"))
    lab.now = pki.now()
    with redis_server(tmp_path) as redis:
        store = f'store.url = "redis://127.0.0.1:{redis.port}"\n' * shared
        lab.configure(store + '[requesters."*"]\nqueries_per_minute = 3')
        assert {lab.ask(tls=None).status for _ in range(5)} == {DENIED}
        lab.ask(query("CN=Nobody"))
        assert [lab.ask().http_status for _ in range(3)] == [200, 200, 429]
        assert "limit of 3 queries per minute" in lab.ask().message
        assert lab.ask(query(issuer="urn:other"), tls=pki.party("other")).status == "Success"
        assert {lab.ask(self_query(), tls=HOLDER).status for _ in range(5)} == {"Success"}
        lab.now += pki.DAY / 1440
        assert lab.ask().status == "Success"


def test_a_forwarded_certificate_is_believed_only_from_a_proxy(lab):
    def ask(source, headers, tls=None):
        with lab.connect(tls) as wire:
            wire.source_address = (source, 0)
            return wire.ask(headers=headers | {"X-Forwarded-For": "192.0.2.1, 192.0.2.2"}).status

    lab.configure('[server]\nproxies = ["127.0.0.2/31"]')
    with lab.server():
        for headers in (AS_NGINX, AS_HAPROXY):
            assert ask("127.0.0.2", headers) == "Success"
            assert ask("127.0.0.1", headers) == DENIED
        assert [record["address"] for record in lab.audit[:2]] == ["192.0.2.2", "127.0.0.1"]
        assert ask("127.0.0.1", {}, pki.party("sp")) == "Success"
        assert ask("127.0.0.2", {}, pki.party("sp")) == DENIED
        assert ask("127.0.0.2", AS_NGINX | {"x-client-certificate": ""}) == DENIED
        for rubbish in ("", "(null)", "-----BEGIN", "AAAA", "MIIB"):
            assert ask("127.0.0.2", {"X-Client-Certificate": rubbish}) == DENIED


def nginx(lab, folder, port):
    example = conf_file("nginx.conf").replace("listen 443", f"listen 127.0.0.1:{port}")
    example = example.replace("127.0.0.1:8443", f"127.0.0.1:{lab.port}")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = "".join(f"{kind}_temp_path {folder};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
        f"http {{ access_log off; {scratch}\n{example.replace('/etc/aa', str(lab.folder))} }}"
    )
    return [tool("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"]


def haproxy(lab, folder, port):
    certificate, key = pki.files(pki.party("tls"))
    lab.write("keys/tls.pem", certificate.read_bytes() + key.read_bytes())
    [example] = (b for b in blocks("haproxy", page("reverse-proxies")) if "mode http" in b)
    example = re.sub(r"bind :443", f"bind 127.0.0.1:{port}", example)
    example = example.replace("127.0.0.1:8443", f"127.0.0.1:{lab.port}")
    (folder / "haproxy.cfg").write_text(example.replace("/etc/aa", str(lab.folder)))
    return [tool("haproxy"), "-db", "-f", folder / "haproxy.cfg"]


def apache(lab, folder, port):
    [example] = blocks("apache")
    example = example.replace("*:443", f"*:{port}").replace(":8443", f":{lab.port}")
    modules = ("mpm_event", "authz_core", "ssl", "socache_shmcb", "headers", "proxy", "proxy_http")
    (folder / "apache.conf").write_text(
        "".join(f"LoadModule {m}_module /usr/lib/apache2/modules/mod_{m}.so\n" for m in modules)
        + f"ServerName localhost\nListen 127.0.0.1:{port}\nPidFile pid\nErrorLog error.log\n"
        + "SSLSessionCache shmcb:sessions(512000)\n"
        + example.replace("/etc/aa", str(lab.folder))
    )
    return [tool("apache2"), "-X", "-d", folder, "-f", "apache.conf"]


@pytest.mark.parametrize("command", [nginx, haproxy, apache])
def test_behind_a_real_proxy_with_the_example_configuration(lab, tmp_path, command):
    port = free_port()
    lab.configure('[server]\nproxies = ["127.0.0.1"]')
    with lab.server(), Daemon(command(lab, tmp_path, port), port, tmp_path / "proxy.log"):
        with lab.connect(port=port) as wire:
            assert wire.ask().attributes == RELEASED
            assert wire.get("/readyz")[0] == 200
        with lab.connect(HOLDER, port) as wire:
            assert wire.ask(self_query()).attributes == OWN
        for credential in (None, pki.party("other")):
            with lab.connect(credential, port) as wire:
                assert wire.ask(headers=AS_NGINX).status == DENIED
                assert wire.ask(headers=AS_HAPROXY).status == DENIED
                assert wire.ask(headers=AS_RFC_9440).status == DENIED
                assert "header" not in lab.cause
                assert wire.ask(signed(query(), pki.party("sp"))).status == "Success"


@pytest.mark.parametrize("command", [nginx, haproxy, apache])
def test_resumed_sessions_long_chains_and_large_queries(lab, tmp_path, command):
    upper = pki.ca("CN=Upper", CA, private=pki.key("upper"))
    lower = pki.ca("CN=Lower", upper, private=pki.key("lower"))
    card = pki.chained(pki.issue(USER, lower, private=pki.key("holder")), lower, upper, CA)
    if command is not haproxy:  # The manual says that only HAProxy forwards them.
        lab.trust(upper, lower)
    port, session = free_port(), None
    lab.configure('[server]\nproxies = ["127.0.0.1"]')
    with lab.server(), Daemon(command(lab, tmp_path, port), port, tmp_path / "proxy.log"):
        wire = lab.connect(card, port)
        for padding in (0, 0, 13_000, 29_000, 200_000):
            with wire:
                plain = socket.create_connection(("127.0.0.1", port), 30)
                wire.sock = wire._context.wrap_socket(plain, session=session)
                assert wire.ask(self_query() + " " * padding).attributes == OWN, padding
                session = wire.sock.session


def test_nginxs_folded_variable_is_named(lab, tmp_path):
    port = free_port()
    lab.configure('[server]\nproxies = ["127.0.0.1"]')
    command, config = nginx(lab, tmp_path, port), tmp_path / "nginx.conf"
    config.write_text(config.read_text().replace("$ssl_client_escaped_cert", "$ssl_client_cert"))
    with lab.server(), Daemon(command, port, tmp_path / "log"), lab.connect(port=port) as wire:
        status, body = wire.get("/readyz")
        assert (status, b"forward $ssl_client_escaped_cert" in body) == (400, True)
