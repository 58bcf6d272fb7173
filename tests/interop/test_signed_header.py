"""The guide's recipes for /jwt, as printed and after the edits that people make."""

import json
import os
import ssl
import sys
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import jwt
import pytest

from aa.pki.pem import pem_of
from tests.interop.test_service_guide import (
    GOOD,
    GUIDE,
    NO_GROUPS,
    NOBODY,
    REVOKED,
    Service,
    caddy,
    card,
    mock_authority,
    nginx,
    tls_credential,
)
from tests.support import pki
from tests.support.lookups import pem
from tests.support.manual import blocks
from tests.support.messages import AUTHORITY, SP, entity, key_descriptor
from tests.support.tools import Daemon, eventually, free_port, installed, tool

HEADER = "X-Attributes-Jwt"
ONE, TWO = "test1@example.org", "test2@example.org"
PROGRAMS = Path(sys.executable).parent
SUBJECT_HEADERS = {"Traefik": "X-Forwarded-Tls-Client-Cert", "Envoy": "X-Forwarded-Client-Cert"}
SECOND = "urn:second"


def section(heading):
    text = GUIDE.split(f"\n### {heading}\n")[1].split("\n##")[0]
    return blocks(r"\w+", text)


def traefik(recipe, folder, port):
    (folder / "routes.yaml").write_text(recipe.replace("`sp.example.org`", "`localhost`"))
    quiet = ("--global.checkNewVersion=false", "--global.sendAnonymousUsage=false")
    entry = f"--entryPoints.web.address=127.0.0.1:{port}"
    return [
        installed(PROGRAMS / "traefik"),
        *quiet,
        entry,
        f"--providers.file.filename={folder}/routes.yaml",
    ]


def envoy(recipe, folder, port):
    recipe = recipe.replace("0.0.0.0, port_value: 443", f"127.0.0.1, port_value: {port}")
    (folder / "envoy.yaml").write_text(recipe)
    lean = ("--concurrency", 1, "--disable-hot-restart", "--log-level", "warn")
    return [installed(PROGRAMS / "envoy"), *lean, "-c", folder / "envoy.yaml"]


KINDS = {"nginx": nginx, "Caddy": caddy, "Traefik": traefik, "Envoy": envoy}


class Site(Service):
    """Each proxy is a requester of its own, since their subject headers differ."""

    def __init__(self, folder):
        super().__init__(folder)
        lab, own = self.lab, (folder / "sp.xml").read_text()
        settings = '[requesters."*"]\nlookups = true\n'
        for kind in KINDS:
            lab.write(f"metadata/{kind}.xml", own.replace(SP, f"urn:{kind}"))
            if header := SUBJECT_HEADERS.get(kind):
                settings += f'[requesters."urn:{kind}"]\nsubject_header = "{header}"\n'
        lab.configure(settings)
        lab.write("metadata/second.xml", entity(SECOND, key_descriptor(pki.party("other"))))
        self.replace("second", pki.party("other"))
        lab.write(
            "policy.toml", '[[rule]]\nid = "a"\nrequesters = "*"\nrelease = ["mail", "isMemberOf"]'
        )
        self.audience = SP

    def adapted(self, example, authority_port=None):
        port = authority_port or self.lab.port
        example = example.replace("port_value: 8443", f"port_value: {port}")
        example = example.replace("port_value: 8000", f"port_value: {self.application_port}")
        example = example.replace("https://aa.example.org/saml", "\0").replace(SP, self.audience)
        return super().adapted(example, port).replace("\0", AUTHORITY)

    def verifier(self):
        """The guide's Python function."""
        names = {}
        exec(self.adapted(section("The application")[0]), names)
        return names["attributes"]


def application(site):
    """It tells whom it believes the visitor to be, and what else it got."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            size, mail = len(self.rfile.read(int(self.headers["Content-Length"] or 0))), None
            with suppress(jwt.PyJWTError):
                [mail] = site.verifier()(self.headers[HEADER] or "")["mail"]
            if mail and self.headers["Upgrade"] == "websocket":
                self.wfile.write(
                    b"HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n"
                )
                self.wfile.write(mail.encode() + self.rfile.read(4))
                self.close_connection = True
                return
            headers = {name.lower(): value for name, value in self.headers.items()}
            body = json.dumps({"mail": mail, "size": size, "headers": headers}).encode()
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))

        do_PUT = do_GET

    return ThreadingHTTPServer(("127.0.0.1", site.application_port), Handler)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("service"))
    with pytest.MonkeyPatch.context() as patch, site.lab.server(), application(site) as server:
        patch.setenv("no_proxy", "*")
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield site
        server.shutdown()


class Visitors:
    def __init__(self, site, port):
        self.site, self.port, self.seen = site, port, None

    def connect(self, credential):
        wire = self.site.lab.connect(credential, self.port)
        wire.host = "localhost"
        return wire

    def __call__(self, credential, path="/", headers=None, body=None):
        """Whom the application believes, or "refused" if the proxy did not let the request in."""
        with self.connect(credential) as wire, suppress(ssl.SSLError, ConnectionError):
            wire.request("PUT" if body else "GET", path, body, headers or {})
            reply = wire.getresponse()
            if reply.status == 200:
                self.seen = json.loads(reply.read())
                return self.seen["mail"]
        return "refused"


@contextmanager
def running(site, kind, folder, edit=None, authority_port=None):
    site.audience, port = f"urn:{kind}", free_port()
    recipe, *additions = section(kind)
    recipe = edit(recipe, *additions) if edit else recipe
    recipe = site.adapted(recipe, authority_port).replace("grid-admins", "grid-users")
    with Daemon(KINDS[kind](recipe, folder, port), port, folder / "log", env={"HOME": str(folder)}):
        visit = Visitors(site, port)
        if authority_port is None:
            eventually(lambda: visit(GOOD) != "refused", 10)
        yield visit


def forgeries(site):
    """Headers by which the second test user might pass for the first."""
    claims = {"iss": AUTHORITY, "aud": site.audience, "attributes": {"mail": [ONE]}}
    kid = jwt.get_unverified_header(token_for(site, GOOD))["kid"]
    own = jwt.encode(claims, pki.key("holder"), "RS256", {"kid": kid})
    for token in (own, jwt.encode(claims, None, "none", {"kid": kid}), token_for(site, GOOD)):
        yield {HEADER: token}
    copy = pem_of(GOOD.certificate)
    forms = (quote(copy), b"".join(copy.splitlines()[1:-1]).decode(), f'Cert="{quote(copy)}"')
    for name in ("X-Subject-Certificate", *SUBJECT_HEADERS.values()):
        yield from ({name: form} for form in forms)
        yield {name: forms[1], "Connection": name}


def token_for(site, credential, requester=SP):
    """A true token, but for another service."""
    with site.lab.connect(None) as wire:
        wire._context.load_cert_chain(site.folder / "sp.crt", site.folder / "sp.key")
        wire.get(f"/jwt?requester={requester}", {"X-Subject-Certificate": quote(pem(credential))})
        return wire.reply.headers[HEADER]


@pytest.mark.parametrize("kind", KINDS)
def test_as_printed(site, tmp_path, kind):
    with running(site, kind, tmp_path) as visit:
        assert [visit(each) for each in (GOOD, NO_GROUPS)] == [ONE, TWO]
        for stranger in (REVOKED, NOBODY, card(1, None), card(1, days=(-9, -1)), None):
            assert visit(stranger) == "refused"
        sent = {"Range": "bytes=1-", "If-Match": '"1"', "Accept-Encoding": "br", "X-Own": "1"}
        sent |= {"Cookie": "a=1", "Authorization": "Bearer 1"}
        assert visit(GOOD, "/a?requester=b&c", sent, os.urandom(500_000)) == ONE
        assert {name: visit.seen["headers"][name.lower()] for name in sent} == sent
        assert visit.seen["size"] == 500_000
        for headers in forgeries(site):
            assert visit(NO_GROUPS, headers=headers) in (TWO, "refused")
            assert visit(None, headers=headers) == "refused"


def edited_nginx(recipe, admins, cache):
    app = "proxy_pass http://127.0.0.1:8000;"
    upgrade = "proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade;"
    upgrade += "proxy_set_header Connection upgrade;"
    routes = f"{admins} location /second/ {{ {app} {upgrade} }}"
    routes += f"location /socket {{ {app} {upgrade} proxy_set_header {HEADER} $jwt; }}"
    return recipe.replace("location / {", f"{routes} location / {{")


def edited_caddy(recipe, admins):
    route = "handle /second/* {\nreverse_proxy 127.0.0.1:8000\n}\n"
    return recipe.replace('    import aa * ""\n', f'{route}import aa * ""\n{admins}')


def edited_traefik(recipe, admins):
    middleware, router = admins.splitlines(keepends=True)
    bare = '    second: { rule: "PathPrefix(`/second/`)", priority: 99, tls: {}, service: sp }\n'
    return recipe.replace("  routers:\n", f"{middleware}  routers:\n{router}{bare}")


def edited_envoy(recipe, admins):
    second = "              - { match: { prefix: /second/ }, route: { cluster: sp } }\n"
    recipe = recipe.replace("routes:\n", f"routes:\n{admins}{second}")
    upgrade = "stat_prefix: sp\n          upgrade_configs: [{ upgrade_type: websocket }]"
    return recipe.replace("stat_prefix: sp", upgrade)


EDITS = dict(zip(KINDS, (edited_nginx, edited_caddy, edited_traefik, edited_envoy), strict=True))


@pytest.mark.parametrize("kind", KINDS)
def test_a_second_route_a_websocket_and_a_path_for_a_group(site, tmp_path, kind):
    with running(site, kind, tmp_path, EDITS[kind]) as visit:
        for headers in forgeries(site):
            assert visit(NO_GROUPS, "/second/", headers) != ONE
            assert visit(card(1, None), "/second/", headers) in (None, "refused")
        assert (visit(GOOD, "/admin/"), visit(NO_GROUPS, "/")) == (ONE, TWO)
        for path in ("/admin/", "/admin/?require=", "//admin/", "/a/../admin/", "/%61dmin/"):
            assert visit(NO_GROUPS, path) == "refused", path

        upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Key": "a" * 24}
        assert visit(REVOKED, "/socket", upgrade) == "refused"
        with visit.connect(GOOD) as wire:
            wire.request("GET", "/socket", headers=upgrade)
            with wire.sock.makefile("rb") as stream:
                assert b" 101 " in stream.readline()
                while stream.readline().strip():
                    pass
                wire.sock.sendall(b"ping")
                assert stream.read(len(ONE) + 4) == f"{ONE}ping".encode()


@pytest.mark.parametrize("kind", KINDS)
def test_nobody_gets_in_unless_the_true_authority_says_yes(site, tmp_path, kind):
    port = free_port()
    with running(site, kind, tmp_path, authority_port=port) as visit:
        with mock_authority(port, 200, site.authority_tls) as hosts:
            eventually(lambda: visit(GOOD) is None)
            assert kind == "Envoy" or {h.removesuffix(f":{port}") for h in hosts} == {"localhost"}
        assert visit(GOOD) == "refused"
        for status, credential in ((200, tls_credential()), (503, site.authority_tls)):
            with mock_authority(port, status, credential):
                assert visit(GOOD) == "refused"


def test_nginxs_cache_is_for_one_visitor_and_one_requirement(site, tmp_path):
    def with_cache(recipe, admins, cache):
        zone, inside = cache.replace("/var/cache/aa", str(tmp_path / "aa")).split("\n", 1)
        return zone + edited_nginx(recipe, admins, cache).replace("proxy_cache off;", inside)

    with running(site, "nginx", tmp_path, with_cache) as visit:
        before = len(site.lab.audit)
        assert {visit(NO_GROUPS, f"/{number}.png") for number in range(51)} == {TWO}
        assert len(site.lab.audit) == before + 1
        assert [visit(each) for each in (GOOD, REVOKED, None)] == [ONE, "refused", "refused"]
        assert [visit(each, "/admin/") for each in (GOOD, NO_GROUPS)] == [ONE, "refused"]


def test_a_cache_for_the_whole_of_nginx_holds_no_look_up(site, tmp_path):
    cache = f"proxy_cache_path {tmp_path}/c keys_zone=c:1m; proxy_cache c; proxy_cache_valid 1h;"
    cache += "proxy_ignore_headers Cache-Control;\n"
    with running(site, "nginx", tmp_path, lambda recipe, *_: cache + recipe) as visit:
        assert [visit(NO_GROUPS, "/1"), visit(REVOKED, "/2")] == [TWO, "refused"]


def test_two_services_on_one_nginx_have_their_own_keys_and_tokens(site, tmp_path):
    def edit(recipe, *_):
        second = recipe.replace(SP, SECOND).replace("/etc/sp/sp.", "/etc/sp/second.")
        second = second.replace("aa_for_sp", "aa_for_second")
        return recipe + second.replace("server_name sp.example.org", "server_name second")

    with running(site, "nginx", tmp_path, edit) as visit:
        for _ in range(2):
            assert visit(GOOD, headers={"Host": "second"}) is None
            token = visit.seen["headers"][HEADER.lower()]
            claims = jwt.decode(token, options={"verify_signature": False})
            assert (claims["aud"], visit(GOOD)) == (SECOND, ONE)


def test_the_node_function(site):
    site.audience = SP
    (site.folder / "node_modules").symlink_to(installed(PROGRAMS.parent / "node/node_modules"))
    call = "console.log((await attributes(process.argv[2])).mail[0]);"
    (site.folder / "verify.mjs").write_text(site.adapted(section("The application")[1]) + call)

    def believed(token):
        trusting = f"NODE_EXTRA_CA_CERTS={site.folder}/aa-tls.crt"
        return site.run("env", trusting, tool("node"), "verify.mjs", token, check=False).stdout

    own, unsigned, good = (headers[HEADER] for headers in forgeries(site) if HEADER in headers)
    claims = jwt.decode(good, options={"verify_signature": False})
    kid = {"kid": jwt.get_unverified_header(good)["kid"]}
    expired = jwt.encode(claims | {"exp": claims["iat"] - 60}, pki.key("signing"), "RS256", kid)
    bad = (own, unsigned, expired, token_for(site, GOOD, "urn:nginx"))
    assert [believed(token) for token in (good, *bad)] == [f"{ONE}\n", "", "", "", ""]
    for token in bad:
        with pytest.raises(jwt.PyJWTError):
            site.verifier()(token)
