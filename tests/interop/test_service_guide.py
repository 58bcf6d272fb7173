"""The guide's proxy and JSON examples, run as printed but for ports, host names and paths."""

import json
import os
import shlex
import ssl
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import unquote

import pytest

from aa.authority.lookup_headers import MAX_ATTRIBUTE_HEADER_BYTES
from aa.base.times import system_clock
from aa.pki import generate
from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.lab import CA, Lab
from tests.support.manual import blocks, page
from tests.support.tools import AA, Daemon, free_port, run, tool
from tests.support.web import web_server

GUIDE, HEADERS_PAGE = page("services"), page("attribute-headers")
SUB = pki.ca("CN=Sub", CA)


def card(number, issuer=SUB, **options):
    return pki.issue(f"CN=Test User {number},O=Example Grid,C=US", issuer, **options)


GOOD, NO_GROUPS, LARGEST, TOO_LARGE, NOBODY = (card(n) for n in range(1, 6))
REVOKED = card(1)
LONGEST_GROUP = "g" * (MAX_ATTRIBUTE_HEADER_BYTES - len("X-Attribute-isMemberOf: \r\n"))
ENTRIES = [
    "mail: test1@example.org\nisMemberOf: grid-users\nisMemberOf: Sales, West",
    "mail: test2@example.org\ndisplayName: Test {http.request.host} $host",
    f"isMemberOf: {LONGEST_GROUP}",
    f"isMemberOf: {LONGEST_GROUP}g",
]
GOOD_HEADERS = [
    ("x-attribute-ismemberof", "grid-users,Sales%2C%20West"),
    ("x-attribute-mail", "test1@example.org"),
]


def examples(heading, language):
    return blocks(language, GUIDE.split(f"\n## {heading}\n")[1].split("\n## ")[0])


class Service:
    """A developer's folder, and an authority at which the guide's steps have registered it."""

    def __init__(self, folder):
        self.folder, self.lab, self.application_port = folder, Lab(folder / "site"), free_port()
        self.received = []
        [commands] = examples("Registering your service", "sh")
        rule, settings = examples("Registering your service", "toml")
        self.shell(f'aa() {{ {shlex.join(AA)} "$@"; }}\n{commands}')
        lab = self.lab
        lab.write("metadata/sp.xml", (folder / "sp.xml").read_bytes())
        lab.write("policy.toml", rule)
        lab.configure(settings)
        lab.trust(SUB)
        lab.write("trust/sub.crl", pki.crl(SUB, REVOKED))
        people = (
            f"dn: uid=test{n},dc=example,dc=org\nuid: test{n}\n{entry}\n"
            f"voPersonCertificateDN: CN=Test User {n},O=Example Grid,C=US\n"
            for n, entry in enumerate(ENTRIES, start=1)
        )
        lab.write("people.ldif", "\n".join(people))
        self.authority_tls = tls_credential()
        self.replace("site/keys/tls", self.authority_tls)
        self.replace("aa-tls", self.authority_tls)
        self.replace("www", tls_credential())

    def replace(self, stem, credential):
        for suffix, source in zip((".crt", ".key"), pki.files(credential), strict=True):
            (self.folder / (stem + suffix)).write_bytes(source.read_bytes())

    def adapted(self, example, authority_port=None):
        return (
            example.replace("aa.example.org:8443", f"localhost:{authority_port or self.lab.port}")
            .replace("aa.example.org", "localhost")
            .replace("127.0.0.1:8000", f"127.0.0.1:{self.application_port}")
            .replace("/etc/sp", str(self.folder))
        )

    def run(self, *command, **options):
        direct = os.environ | {"no_proxy": "*", "NO_PROXY": "*"}
        return run(*command, cwd=self.folder, env=direct, **options)

    def shell(self, script, **options):
        return self.run("sh", "-ec", script, **options)

    def application(self, handler, body):
        self.received.append((handler.command, handler.path, handler.headers, body))
        return 200, {}, b"the application"

    @property
    def identity_headers(self):
        """Those of the application's last request that could pass for a statement of who it is."""
        headers = [(name.lower(), value) for name, value in self.received[-1][2].items()]
        return sorted(pair for pair in headers if "attribute" in pair[0] or "cert" in pair[0])


def tls_credential():
    """As `aa init` makes it."""
    return generate.self_signed("p256", "localhost", system_clock())


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("service"))
    with service.lab.server(), web_server(service.application_port, service.application):
        yield service


def nginx(recipe, folder, port):
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = "".join(f"{kind}_temp_path {folder};" for kind in kinds)
    recipe = recipe.replace("listen 443", f"listen 127.0.0.1:{port}")
    # The recipe must hold even where nginx is told to let odd header names in.
    lax = "underscores_in_headers on; ignore_invalid_headers off;"
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
        f"http {{ access_log off; {lax} {scratch}\n{recipe} }}"
    )
    return [tool("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"]


def caddy(recipe, folder, port):
    only_this_port = "{\nadmin off\nauto_https off\ndefault_bind 127.0.0.1\n"
    recipe = recipe[2:] if recipe.startswith("{\n") else "}\n" + recipe
    recipe = recipe.replace("sp.example.org:443", f"localhost:{port}")
    (folder / "Caddyfile").write_text(only_this_port + recipe)
    return [tool("caddy"), "run", "--config", folder / "Caddyfile"]


class Proxy:
    def __init__(self, kind, service):
        self.kind, self.service, self.port = kind, service, free_port()

    @contextmanager
    def running(self, folder, authority_port=None, edit=str):
        [recipe] = blocks({nginx: "nginx", caddy: "caddyfile"}[self.kind], HEADERS_PAGE)
        command = self.kind(self.service.adapted(edit(recipe), authority_port), folder, self.port)
        with Daemon(command, self.port, folder / "proxy.log", env={"HOME": str(folder)}):
            yield self

    def visit(self, credential, headers=None, body=None, path="/"):
        """The HTTP status, or None if TLS failed. Only a 200 may have reached the application."""
        before = len(self.service.received)
        with self.service.lab.connect(credential, self.port) as wire:
            wire.host = "localhost"
            try:
                wire.request("GET" if body is None else "POST", path, body, headers or {})
                status = wire.getresponse().status
            except (ssl.SSLError, ConnectionResetError, BrokenPipeError):
                status = None
        assert len(self.service.received) - before == (status == 200)
        return status


@pytest.fixture(scope="module", params=[nginx, caddy])
def proxy(request, service, tmp_path_factory):
    with Proxy(request.param, service).running(tmp_path_factory.mktemp("proxy")) as proxy:
        yield proxy


def test_a_good_card_gets_in_with_its_attributes(proxy, service):
    service.replace("visitor", GOOD)
    [command] = examples("By a proxy", "sh")
    command = command.replace("sp.example.org:443", f"localhost:{proxy.port}")
    assert service.shell(command).stdout == "the application"
    [shown] = blocks("text", HEADERS_PAGE)
    pairs = (line.split(": ") for line in shown.splitlines())
    assert service.identity_headers == sorted((name.lower(), value) for name, value in pairs)


def test_a_value_that_looks_like_a_proxys_variable_stays_text(proxy, service):
    assert proxy.visit(NO_GROUPS) == 200
    name = dict(service.identity_headers)["x-attribute-displayname"]
    assert unquote(name) == "Test {http.request.host} $host"


def test_other_cards_do_not_get_in(proxy, service):
    assert proxy.visit(REVOKED) == 403
    assert "revoked" in service.lab.cause
    assert proxy.visit(NOBODY) == 403
    assert proxy.visit(card(1, pki.ca("CN=Sub"))) == 403
    assert proxy.visit(card(1, None)) == 403
    assert proxy.visit(card(1, days=(-9, -1))) == {nginx: 400, caddy: 403}[proxy.kind]
    assert proxy.visit(None) == {nginx: 401, caddy: None}[proxy.kind]


def spellings(name):
    return [
        *(name, name.lower(), name.upper()),
        *(name.replace("-", "_"), name.replace("-", "_", 1), "_".join(name.rsplit("-", 1))),
        name.replace("-", "."),
    ]


def test_a_visitor_cannot_send_the_certificate_header(proxy, service):
    copy = pem_of(GOOD.certificate).decode().replace("\n", " ").strip()
    for name in (*spellings("X-Subject-Certificate"), "X-Client-Certificate", "Client-Cert"):
        assert proxy.visit(None, {name: copy}) in (401, None)
        assert proxy.visit(REVOKED, {name: copy}) == 403
        assert proxy.visit(NO_GROUPS, {name: copy}) == 200
        assert [value for _, value in service.identity_headers][1:] == ["test2@example.org"]
        assert service.identity_headers[0][0] == "x-attribute-displayname"


@pytest.mark.parametrize(
    "attribute", ["mail", "displayName", "uid"], ids=["released", "not released", "not copied"]
)
def test_a_visitor_cannot_send_an_attribute_header(proxy, service, attribute):
    for name in spellings(f"X-Attribute-{attribute}"):
        assert proxy.visit(GOOD, {name: "own"}) == 200
        assert service.identity_headers == GOOD_HEADERS
    assert proxy.visit(REVOKED, {f"X-Attribute-{attribute}": "own"}) == 403


def test_a_visitor_cannot_have_an_attribute_dropped(proxy, service):
    assert proxy.visit(GOOD, {"Connection": "X-Attribute-isMemberOf, x-subject-certificate"}) == 200
    assert service.identity_headers == GOOD_HEADERS


def test_the_largest_answer_fits_and_one_byte_more_is_refused(proxy, service):
    assert proxy.visit(LARGEST) == 200
    assert service.identity_headers == [("x-attribute-ismemberof", LONGEST_GROUP)]
    assert proxy.visit(TOO_LARGE) == 403


def test_a_post_arrives_whole(proxy, service):
    body, path = os.urandom(500_000), "/form?requester=other&a=%2F"
    sent = {"Content-Type": "image/png", "Cookie": "session=1", "Range": "bytes=1-"}
    sent |= {"If-Match": '"1"', "Accept-Encoding": "br"}
    assert proxy.visit(GOOD, sent, body, path) == 200
    method, seen_path, headers, seen_body = service.received[-1]
    assert (method, seen_path, seen_body == body) == ("POST", path, True)
    assert {name: headers[name] for name in sent} == sent
    assert service.identity_headers == GOOD_HEADERS
    assert proxy.visit(REVOKED, sent, b"a=1") == 403


def test_a_request_to_upgrade_is_looked_up_like_any_other(proxy, service):
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket"}
    assert proxy.visit(GOOD, upgrade) == 200
    assert service.identity_headers == GOOD_HEADERS
    assert proxy.visit(REVOKED, upgrade) == 403


def open_connections(port):
    rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines())
    established = "01"
    return {row[1] for row in rows if row[2].endswith(f":{port:04X}") and row[3] == established}


def test_the_connection_to_the_authority_is_kept(proxy, service):
    assert proxy.visit(GOOD) == 200
    before = open_connections(service.lab.port)
    assert [proxy.visit(visitor) for visitor in (GOOD, REVOKED, GOOD)] == [200, 403, 200]
    assert before
    assert open_connections(service.lab.port) == before


@contextmanager
def mock_authority(port, status, credential):
    """Yields the Host header of each look-up."""
    hosts = []

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response_only(status)
            self.send_header("X-Attribute-mail", "mock")
            self.send_header("X-Attribute-subject-id", "mock")
            hosts.append(self.headers["Host"])
            self.send_header("Content-Length", "0")
            self.send_header("Connection", "close")
            self.end_headers()

        do_GET = do_HEAD

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*pki.files(credential))
    with HTTPServer(("127.0.0.1", port), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield hosts
        finally:
            server.shutdown()


@pytest.mark.parametrize("kind", [nginx, caddy])
def test_nobody_gets_in_unless_the_true_authority_says_yes(service, tmp_path, kind):
    port, failed = free_port(), {nginx: 500, caddy: 502}[kind]
    with Proxy(kind, service).running(tmp_path, port) as proxy:
        assert proxy.visit(GOOD) == failed
        with mock_authority(port, 200, tls_credential()):
            assert proxy.visit(GOOD) == failed
        for status in (400, 404, 429, 503):
            with mock_authority(port, status, service.authority_tls):
                assert proxy.visit(GOOD) == {nginx: 500, caddy: status}[kind]
        with mock_authority(port, 200, service.authority_tls):
            assert proxy.visit(GOOD) == 200
        assert proxy.visit(GOOD) == failed


@pytest.mark.parametrize("kind", [nginx, caddy])
def test_a_second_route_and_a_cache_let_nobody_pass_for_another(service, tmp_path, kind):
    def edit(recipe):
        if kind is caddy:
            route = "handle /api/* {\nreverse_proxy 127.0.0.1:8000\n}\n"
            return recipe.replace("    route {", route + "route {")
        route = "location /api/ { proxy_pass http://127.0.0.1:8000; proxy_set_header Upgrade a; }"
        cache = (
            f"proxy_cache_path {tmp_path}/c keys_zone=c:1m; proxy_cache c; proxy_cache_valid 1h;"
        )
        cache += "proxy_ignore_headers Cache-Control;"
        return cache + recipe.replace("location / {", f"{route} location / {{")

    with Proxy(kind, service).running(tmp_path, edit=edit) as proxy:
        assert proxy.visit(GOOD, {"X-Attribute-mail": "own"}, path="/api/1") == 200
        assert "own" not in dict(service.identity_headers).values()
        assert proxy.visit(card(1, None), path="/api/2") == 403


def test_caddy_takes_a_name_with_a_hyphen_as_printed(service, tmp_path):
    def edit(recipe):
        return recipe.replace("import attribute Mail", "import attribute Subject-Id")

    port = free_port()
    with (
        Proxy(caddy, service).running(tmp_path, port, edit) as proxy,
        mock_authority(port, 200, service.authority_tls) as hosts,
    ):
        assert proxy.visit(GOOD) == 200
    assert (service.identity_headers, hosts) == (
        [("x-attribute-subject-id", "mock")],
        [f"localhost:{port}"],
    )


def test_the_curl_example(service):
    [command], [shown] = examples("By JSON", "sh"), examples("By JSON", "json")
    service.replace("visitor", GOOD)
    answer, any_time = json.loads(service.shell(service.adapted(command)).stdout), "not_on_or_after"
    assert answer == json.loads(shown) | {any_time: answer[any_time]}
    service.replace("visitor", REVOKED)
    assert json.loads(service.shell(service.adapted(command)).stdout)["certificate"] == "Revoked"


@pytest.mark.parametrize(("language", "file"), [("python", "ask.py"), ("javascript", "ask.mjs")])
def test_the_programs(service, language, file):
    [source] = examples("By JSON", language)
    (service.folder / file).write_text(service.adapted(source))
    command = [sys.executable, "-S", file] if language == "python" else [tool("node"), file]
    service.replace("visitor", GOOD)
    assert service.run(*command).stdout == "test1@example.org\n"
    service.replace("visitor", REVOKED)
    refused = service.run(*command, check=False)
    assert (refused.returncode, refused.stdout, "403" in refused.stderr) == (1, "", True)
