"""HTTP sources, and `aa import` from a real SCIM server."""

import base64
import json
import sys
import time
from ipaddress import ip_address
from pathlib import Path

import pytest
import urllib3
from cryptography import x509

from aa.pki.pem import pem_of
from tests.sources.test_sql import MAIL, POLICY, told
from tests.support import pki
from tests.support.lab import PEOPLE
from tests.support.messages import UNKNOWN, query
from tests.support.tools import Daemon, free_port
from tests.support.web import web_server

JSON = {"Content-Type": "application/json"}


def page(*roles, headers=JSON, **more):
    return 200, headers, json.dumps({"roles": [{"name": r} for r in roles]} | more).encode()


class Service:
    def __init__(self):
        self.port, self.pages, self.token, self.tokens_given = free_port(), {}, "first", 0
        self.url = f"http://127.0.0.1:{self.port}"
        self.oauth = (
            f'oauth = {{ token_url = "{self.url}/token", client_id = "aa", '
            'secret_file = "keys/secret" }\n'
        )

    def respond(self, handler, _body):
        sent = handler.headers["Authorization"]
        if handler.path == "/token" and sent == f"Basic {base64.b64encode(b'aa:s3cret').decode()}":
            self.tokens_given += 1
            token = {"access_token": self.token, "token_type": "Bearer", "expires_in": 3600}
            return 200, JSON, json.dumps(token).encode()
        if sent != f"Bearer {self.token}":
            return 401, JSON, b"{}"
        found = self.pages.get(handler.path, (404, JSON, b"{}"))
        return found() if callable(found) else found


@pytest.fixture
def service(lab):
    service = Service()
    lab.write("keys/secret", "s3cret").chmod(0o600)
    use(lab, service)
    with web_server(service.port, service.respond):
        yield service


def use(lab, service, more=""):
    lab.configure(
        f'[source.web]\nurl = "{service.url}/users/{{uid}}"\nby = "uid"\nrows = "roles"\n'
        f'columns = {{ role = "name" }}\n{service.oauth}{more}\n'
        '[attributes.eduPersonEntitlement]\nsource = "web.role"\n'
    )
    lab.write("policy.toml", POLICY)


def test_a_denial_on_the_second_page_counts(lab, service):
    service.pages["/users/test1"] = page("a", headers=JSON | {"Link": '</2>; rel="next"'})
    service.pages["/2"] = page("b")
    assert told(lab) == MAIL | {"eduPersonEntitlement": ["a", "b"]}
    service.pages["/2"] = page("banned")
    assert told(lab) == {"eduPersonEntitlement": ["a", "banned"]}


@pytest.mark.parametrize(
    "reply",
    [
        (500, JSON, b'{"roles": []}'),
        (404, JSON, b'{"roles": []}'),
        (302, JSON | {"Location": "/empty"}, b""),
        (200, JSON, b"<html>"),
        (200, JSON, b'{"rolls": []}'),
        (200, JSON | {"Content-Length": 99}, b'{"roles": []}'),
        page(has_more=True),
        page(last=False),
        page(total=1),
        page(headers=JSON | {"X-Next-Page": "2"}),
        (200, JSON, b'{"roles": {"error": "busy"}}'),
        (200, JSON, b'{"roles": ["banned"]}'),
        page(next="/missing"),
        page(next="/users/test1"),
        page(next="http://127.0.0.1:1/empty"),
        page(*["a"] * 5001),
        page(padding="x" * 2**24),
        lambda: time.sleep(3) or page(),
    ],
    ids=range(18),
)
def test_an_answer_that_may_not_be_whole_is_a_refusal(lab, service, reply):
    use(lab, service, "timeout_seconds = 1")
    service.pages = {"/users/test1": page(), "/empty": page()}
    assert told(lab) == MAIL
    service.pages["/users/test1"] = reply
    assert (told(lab), lab.cause.startswith("source web")) == ("Responder", True), lab.cause
    assert "test1" not in lab.cause


def test_not_found_means_no_rows_only_if_the_site_says_so(lab, service):
    use(lab, service, 'not_found = "no rows"')
    assert told(lab) == MAIL


def test_a_value_is_not_part_of_the_urls_syntax(lab, service):
    lab.write("people.ldif", PEOPLE.replace("uid: test1", "uid: a/b?c#d"))
    service.pages["/users/a%2Fb%3Fc%23d"] = page("own")
    assert told(lab) == MAIL | {"eduPersonEntitlement": ["own"]}
    lab.write("people.ldif", PEOPLE.replace("uid: test1", "uid: .."))
    service.pages |= dict.fromkeys(["/", "/users/..", "/users/%2E%2E"], page())
    assert told(lab) == "Responder"


def test_a_token_is_kept_until_it_is_refused(lab, service):
    service.pages["/users/test1"] = page()
    assert (told(lab), told(lab), service.tokens_given) == (MAIL, MAIL, 1)
    service.token = "second"
    assert (told(lab), service.tokens_given) == (MAIL, 2)
    lab.write("keys/secret", "wrong")
    assert told(lab) == "Responder"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_secret_as_people_save_it(lab, service, encoding):
    service.pages["/users/test1"] = page()
    lab.write("keys/secret", "s3cret\r\n\r\n".encode(encoding))
    assert told(lab) == MAIL


def test_import_from_scim(lab, cli, service, tmp_path):
    port, program = free_port(), Path(sys.executable).with_name("scim2-server")
    users = f"http://127.0.0.1:{port}/v2/Users"
    lab.configure(
        f'[import]\nurl = "{users}?count=2"\nkey = "uid"\n{service.oauth}'
        'columns = { uid = "userName", mail = "emails[].value", voPersonCertificateDN = "title" }'
    )
    lab.write("policy.toml", POLICY)
    with Daemon([program, "--port", port, "--bearer-token", "first"], port, tmp_path / "scim.log"):
        for n in range(5):
            user = {"userName": f"t{n}", "title": f"CN=t{n}", "active": n != 3}
            user |= {"emails": [{"value": f"t{n}@example.org"}]}
            user |= {"schemas": ["urn:ietf:params:scim:schemas:core:2.0:User"]}
            headers = {"Authorization": "Bearer first", "Content-Type": "application/scim+json"}
            assert urllib3.request("POST", users, json=user, headers=headers).status == 201
        done = cli("import", lab.folder)
        assert "5 people, 1 of them disabled" in done.stdout, done.output
        service.token = "refused"
        assert "Nothing was changed" in cli("import", lab.folder).stderr
    assert lab.ask(query("CN=t4")).attributes == {"mail": ["t4@example.org"]}
    assert lab.ask(query("CN=t3")).status == UNKNOWN


@pytest.mark.parametrize(("trusted", "works"), [("tls", True), ("signing", False)])
def test_only_the_named_cas_are_trusted(lab, cli, trusted, works):
    port, listed = free_port(), page(totalResults=0)
    is_loopback = (x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    cas = {name: pki.ca(f"CN={name}") for name in ("tls", "signing")}
    lab.write("ca.pem", pem_of(cas[trusted].certificate))
    server = f'url = "https://127.0.0.1:{port}/%s"\nca_file = "ca.pem"\ncolumns.uid = "name"\n'
    lab.configure(
        f'[source.web]\n{server % "{uid}"}by = "uid"\nrows = "roles"\n'
        f'[import]\n{server % "Users"}key = "uid"\n'
        '[attributes.eduPersonEntitlement]\nsource = "web.uid"\n'
    )
    lab.write("policy.toml", POLICY)
    with web_server(
        port, lambda *_: listed, pki.issue("CN=web", cas["tls"], extensions=[is_loopback])
    ):
        assert told(lab) == (MAIL if works else "Responder")
        assert (cli("import", lab.folder).exit_code == 0) == works


@pytest.mark.parametrize(("services", "given"), [(None, True), ([], False), (["urn:other"], False)])
def test_an_empty_list_of_requesters_is_not_all_of_them(lab, service, services, given):
    use(lab, service, 'requester_column = "to"')
    toml = (lab.folder / "aa.toml").read_text()
    lab.write("aa.toml", toml.replace('role = "name"', 'role = "name", to = "to"'))
    body = json.dumps({"roles": [{"name": "admin", "to": services}]}).encode()
    service.pages["/users/test1"] = 200, JSON, body
    assert told(lab) == MAIL | ({"eduPersonEntitlement": ["admin"]} if given else {})


@pytest.mark.parametrize(("state", "disabled"), [({"active": True}, 0), ({}, 1)])
def test_a_user_who_is_not_said_to_be_active_is_disabled(lab, cli, service, state, disabled):
    service.pages["/Users"] = page(totalResults=1, Resources=[{"id": "t0"} | state])
    toml = f'[import]\nurl = "{service.url}/Users"\nkey = "uid"\ncolumns.uid = "id"\n'
    lab.configure(toml + service.oauth)
    assert f"{disabled} of them disabled" in cli("import", lab.folder).stdout
