"""Outgoing requests through a proxy, each beside curl."""

import base64
import os
import select
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from cryptography import x509
from lxml import etree

from aa.base.errors import InputError, TransportError
from aa.base.http import also_trusting, download
from aa.base.proxies import proxy_for
from aa.client.transport import Transport, tls_context
from aa.pki.keys import key_in
from tests.support import pki
from tests.support.messages import query, soap
from tests.support.strict_tls import defaults_of_python_3_13
from tests.support.tools import free_port, run, tool
from tests.support.web import web_server

# Neither has a key identifier.
CA = pki.ca("CN=Web CA")
NAMES = (x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
LOCALHOST = pki.issue("CN=localhost", CA, extensions=[NAMES])


@pytest.fixture(scope="module")
def servers():
    """Two origins, and proxies that answer plain requests themselves and tunnel to one origin."""
    ports = {name: free_port() for name in ("http", "https", "a", "b", "tls")}
    seen = []

    def origin(handler, _):
        seen.append(("origin", handler.headers["Proxy-Authorization"]))
        return 200, {}, soap("<ok/>").encode()

    def proxy(handler, _):
        name = next(name for name, port in ports.items() if port == handler.server.server_port)
        secret = handler.headers["Proxy-Authorization"]
        seen.append((name, secret and base64.b64decode(secret.removeprefix("Basic ")).decode()))
        if handler.command == "CONNECT":
            assert handler.path == f"localhost:{ports['https']}"
            tunnel(handler, ports["https"])
        if handler.path.endswith("/moved"):
            return 302, {"Location": f"https://localhost:{ports['https']}/"}, b""
        return 200, {}, b"proxied"

    with ExitStack() as stack:
        for name, port in ports.items():
            respond = origin if name.startswith("http") else proxy
            credential = LOCALHOST if name in ("https", "tls") else None
            stack.enter_context(web_server(port, respond, credential))
        yield SimpleNamespace(ports=ports, seen=seen)


def tunnel(handler, port):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
    with socket.create_connection(("127.0.0.1", port)) as far:
        other = {far: handler.connection, handler.connection: far}
        while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
            other[ready].sendall(data)
    raise ConnectionError("the tunnel has ended")


@pytest.fixture
def environment(monkeypatch, servers):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SSL_CERT_FILE", str(pki.files(CA)[0]))
    servers.seen.clear()

    def use(variables):
        addresses = {name: f"localhost:{port}" for name, port in servers.ports.items()}
        for name, value in variables.items():
            monkeypatch.setenv(name, value.format(**addresses))

    return use


DIRECT, A, B = ("origin", None), ("a", None), ("b", None)
PLAIN, SECURE = "http://localhost:{http}/", "https://localhost:{https}/"
NUMERIC = "http://127.0.0.1:{http}/"


@pytest.mark.parametrize(
    ("url", "variables", "route"),
    [
        (PLAIN, {"http_proxy": "http://{a}/"}, [A]),
        (PLAIN, {"http_proxy": "{a}", "HTTP_PROXY": "{b}", "all_proxy": "{b}"}, [A]),
        (PLAIN, {"https_proxy": "{a}"}, [DIRECT]),
        (PLAIN, {"http_proxy": "", "ALL_PROXY": "{b}"}, [B]),
        (PLAIN, {"http_proxy": "HTTP://u%40x:p%3A%C3%A9@{a}"}, [("a", "u@x:p:é")]),
        (PLAIN, {"http_proxy": "u@{a}"}, [("a", "u:")]),
        (SECURE, {"HTTPS_PROXY": "u:p@{a}"}, [("a", "u:p"), DIRECT]),
        (SECURE, {"https_proxy": "https://u:p@{tls}"}, [("tls", "u:p"), DIRECT]),
        (PLAIN, {"http_proxy": "{a}", "no_proxy": "*"}, [DIRECT]),
        (PLAIN, {"http_proxy": "{a}", "NO_PROXY": "x.test , .LocalHost."}, [DIRECT]),
        (PLAIN, {"http_proxy": "{a}", "no_proxy": "host,127.0.0.1", "NO_PROXY": "*"}, [A]),
        (NUMERIC, {"http_proxy": "{a}", "no_proxy": "::1,127.0.0.0/8"}, [DIRECT]),
        (NUMERIC, {"http_proxy": "{a}", "no_proxy": "0.0.1,127.0.1.0/24,localhost"}, [A]),
        (PLAIN + "moved", {"http_proxy": "u:p@{a}"}, [("a", "u:p"), DIRECT]),
        (
            PLAIN + "moved",
            {"http_proxy": "{a}", "https_proxy": "u:p@{b}"},
            [A, ("b", "u:p"), DIRECT],
        ),
    ],
)
def test_a_download_takes_the_route_that_curl_takes(servers, environment, url, variables, route):
    environment(variables)
    url, ca = url.format(**servers.ports), os.environ["SSL_CERT_FILE"]
    curl = run(tool("curl"), "-q", "-sSL", "--cacert", ca, "--proxy-cacert", ca, url)
    assert download(url, {}, 1000, 10).body.decode() == curl.stdout
    assert servers.seen == route * 2


def test_one_proxys_password_does_not_follow_a_redirect_to_another(servers, environment):
    environment({"http_proxy": "u:p@{a}", "https_proxy": "{b}"})
    assert download(PLAIN.format(**servers.ports) + "moved", {}, 1000, 10).status == 200
    assert servers.seen == [("a", "u:p"), B, DIRECT]


def test_where_we_differ_from_curl(environment):
    environment({"HTTP_PROXY": "http://proxy.test", "https_proxy": "proxy.test"})
    environment({"no_proxy": "inner.test"})
    assert proxy_for("http://outer.test/").url == "http://proxy.test"
    assert proxy_for("https://outer.test/").url == "http://proxy.test:1080"
    for host in ("localhost", "127.0.0.1", "[::1]", "www.inner.test"):
        assert proxy_for(f"https://{host}/") is None


@pytest.mark.parametrize(
    ("value", "cause"),
    [("socks5://u:secret@{a}", r"\$http_proxy must be"), ("u:secret@localhost:{port}", "proxy")],
)
def test_a_proxy_that_cannot_be_used_is_not_gone_round(servers, environment, value, cause):
    environment({"http_proxy": value.replace("{port}", str(free_port()))})
    with pytest.raises(InputError, match=cause) as failure:
        download(PLAIN.format(**servers.ports), {}, 1000, 10)
    assert "secret" not in str(failure.value)
    assert servers.seen == []


def exchange(servers, credential, ca_file=None):
    keys = (key_in(credential.der_chain[0]),)
    authority = SimpleNamespace(location=SECURE.format(**servers.ports), signing_keys=keys)
    transport = Transport(authority, tls_context(None, ca_file), 10)
    try:
        return transport.exchange(etree.fromstring(query())).tag
    finally:
        transport.close()


@pytest.mark.parametrize(("name", "proxy"), [("a", "u:p@{a}"), ("tls", "https://u:p@{tls}")])
def test_the_client_tunnels_and_still_checks_the_authoritys_key(servers, environment, name, proxy):
    environment({"https_proxy": proxy})
    assert exchange(servers, LOCALHOST) == "ok"
    with pytest.raises(TransportError, match="not in the authority's metadata"):
        exchange(servers, pki.party("other"))
    assert servers.seen == [(name, "u:p"), DIRECT, (name, "u:p")]


def test_the_client_gives_no_password_to_an_unverified_proxy(servers, environment):
    other = str(pki.files(pki.party("other"))[0])
    environment({"https_proxy": "https://u:p@{tls}", "SSL_CERT_FILE": other})
    with pytest.raises(TransportError, match="certificate verify failed"):
        exchange(servers, LOCALHOST)
    assert servers.seen == []


@pytest.mark.parametrize(
    ("url", "variables"),
    [
        (SECURE, {}),
        (SECURE, {"https_proxy": "{a}"}),
        (SECURE, {"https_proxy": "https://{tls}"}),
        (PLAIN, {"http_proxy": "https://{tls}"}),
    ],
)
@pytest.mark.parametrize("tls", [None, lambda: also_trusting([])], ids=["metadata", "revocation"])
def test_a_download_needs_no_key_identifiers(
    servers, environment, monkeypatch, url, variables, tls
):
    defaults_of_python_3_13(monkeypatch)
    environment(variables)
    url = url.format(**servers.ports)
    assert download(url, {}, 1000, 10, tls=tls).status == 200
    environment({"SSL_CERT_FILE": str(pki.files(pki.ca("CN=Web CA"))[0])})
    with pytest.raises(InputError, match="certificate verify failed"):
        download(url, {}, 1000, 10, tls=tls)


def test_the_client_needs_no_key_identifiers(servers, environment, monkeypatch):
    defaults_of_python_3_13(monkeypatch)
    environment({"https_proxy": "https://{tls}"})
    assert exchange(servers, pki.party("other"), pki.files(CA)[0]) == "ok"
    with pytest.raises(TransportError, match="certificate verify failed"):
        exchange(servers, pki.party("other"), pki.files(pki.ca("CN=Web CA"))[0])
