"""The JSON and the headers of /attributes."""

import base64
import hashlib
import json
import re
from urllib.parse import quote, unquote

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aa import InputError
from aa.saml.uris import X509_SUBJECT
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY, RELEASED
from tests.support.light_lab import LightLab
from tests.support.lookups import ON, get, pem, post, send
from tests.support.messages import SP, USER
from tests.support.reports import samples
from tests.support.slapd import line

SUB = pki.ca("CN=Sub", CA)
CARD = pki.chained(pki.issue(USER, SUB), SUB)
OWN, ISSUER = (base64.b64encode(der).decode() for der in CARD.der_chain)


@pytest.fixture
def lab(tmp_path):
    lab = LightLab(tmp_path / "site")
    lab.configure(ON)
    return lab


def releasing_titles(lab, values):
    lab.write("people.ldif", PEOPLE + "".join(line("title", value) for value in values))
    lab.write("policy.toml", POLICY.replace('"mail", "isMemberOf"]', '"title", "isMemberOf"]'))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "not JSON"),
        (b"{'subject': 1}", "line 1 column 2"),
        (b"\xff", "UTF-8"),
        (b"[" * 100_000, "nested"),
        (b"[]", "object"),
        (b'{"subject": "CN=a"}', "requester is missing"),
        (b'{"subject": "CN=a", "subject": "CN=b"}', "twice"),
        ({"subject": USER, "atributes": []}, "'atributes' is not a key"),
        ({}, "either"),
        ({"subject": USER, "certificate": pem(HOLDER)}, "either"),
        ({"subject": USER, "requester": None}, "requester must be"),
        ({"subject": 1}, "subject must be"),
        ({"subject": "CN=\ud800"}, "subject must be"),
        ({"subject": "no DN", "format": X509_SUBJECT}, "DN"),
        ({"subject": "CN=" + "a" * 5000}, "limit"),
        ({"subject": USER, "attributes": "mail"}, "list"),
        ({"subject": USER, "attributes": [""]}, "each attribute"),
        ({"subject": USER, "attributes": ["mail"] * 257}, "limit of 256"),
        ({"certificate": pem(HOLDER)[:200]}, "cannot be read"),
        ({"certificate": "(null)"}, "cannot be read"),
        ({"certificate": pem(HOLDER), "format": "urn:x"}, "format goes with a subject"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_request_gets_a_clear_error(lab, body, words):
    body = body if isinstance(body, bytes) else json.dumps({"requester": SP} | body).encode()
    reply = send(lab, b"POST", body=body)
    answer = json.loads(reply.body)
    assert (reply.status, answer["status"], words in answer["message"]) == (400, "Requester", True)
    assert lab.audit[-1]["released"] == []


@pytest.mark.parametrize(
    "value",
    [
        quote(pem(CARD), safe=""),
        quote(pem(CARD), safe="+=/"),
        pem(CARD).replace("\n", " "),
        pem(CARD).replace("\n", "\t"),
        f"{OWN},{ISSUER}",
        quote(f"{OWN},{ISSUER},{ISSUER}", safe=""),
        f'Hash={hashlib.sha256(CARD.der_chain[0]).hexdigest()};Subject="CN=a,O=b";'
        f'Cert="{quote(pem(CARD))}";Chain="{quote(pem(CARD))}"',
    ],
    ids=["nginx", "AWS", "Apache", "old nginx", "HAProxy", "Traefik", "Envoy"],
)
def test_a_certificate_in_each_proxys_form(lab, value):
    lines = get(lab, value).attribute_lines.decode().splitlines()
    assert lines == [f"X-Attribute-{name}: {value}" for name, [value] in RELEASED.items()]
    assert get(lab, value[:300]).status == 400


def test_only_the_requesters_own_header_is_read(lab):
    value = quote(pem(HOLDER))
    assert [get(lab, none).status for none in (None, "", "(null)")] == [401] * 3
    assert get(lab, value, "x-client-certificate").status == 401
    twice = [(b"x-subject-certificate", value.encode())] * 2
    assert send(lab, b"GET", f"requester={SP}".encode(), twice).status == 400
    assert get(lab, f'Cert="{value}",Cert="{value}"').status == 400
    lab.configure(ON + "subject_header = 'X-Visitor'")
    assert (get(lab, value).status, get(lab, value, "x-visitor").status) == (401, 200)
    for query in ("", f"requester={SP}&requester={SP}", f"requester={SP}&subject=CN%3Da"):
        assert send(lab, b"GET", query.encode(), [(b"x-visitor", value.encode())]).status == 400
    lab.configure(ON + "subject_header = 'x-client-certificate'")
    with pytest.raises(InputError, match=r"must not be server\.certificate_header"):
        Site(lab.folder)


TEXT = st.text(st.sampled_from('a,%+ \t\r\n:;"\\é\u2028\x7f\x85'), min_size=1, max_size=8)


@settings(max_examples=30, suppress_health_check=list(HealthCheck))
@given(st.lists(TEXT.map("x{}x".format), min_size=1, max_size=3, unique=True))
def test_no_value_can_end_a_header_or_add_one(lab, values):
    releasing_titles(lab, [*values, "x\r\nX-Attribute-admin: yes"])
    reply = get(lab, pem(HOLDER))
    assert re.fullmatch(rb"(X-Attribute-\w+: [!-~]+\r\n){3}", reply.attribute_lines)
    encoded = re.search(r"X-Attribute-title: (\S+)", reply.attribute_lines.decode())[1]
    assert list(map(unquote, encoded.split(","))) == json.loads(reply.body)["attributes"]["title"]


@pytest.mark.parametrize(("count", "status"), [(70, 200), (90, 403)])
def test_an_answer_too_large_for_headers_is_refused(lab, count, status):
    releasing_titles(lab, [f"{number:099}" for number in range(count)])
    reply = get(lab, pem(HOLDER))
    assert (reply.status, bool(lab.audit[-1]["released"])) == (status, status == 200)
    assert status == 200 or (reply.attribute_lines, b"8000 bytes" in reply.body) == (b"", True)
    assert len(post(lab, certificate=pem(HOLDER))[1]["attributes"]["title"]) == count


@pytest.mark.parametrize("added", ["Chain={pem}", "Cert={pem}", "Hash={hash};Chain={pem}"])
def test_an_alternative_name_cannot_add_a_certificate_to_envoys_header(lab, added):
    own, other = pki.issue("CN=self-signed"), hashlib.sha256(HOLDER.der_chain[0]).hexdigest()
    name = "a.example.org;" + added.format(pem=quote(pem(HOLDER)), hash=other)
    start = f"Hash={hashlib.sha256(own.der_chain[0]).hexdigest()}"
    for details in ("", f';Cert="{quote(pem(own))}"'):
        assert get(lab, f"{start}{details};DNS={name}").status == 400
    assert get(lab, f'Hash={other};Cert="{quote(pem(HOLDER))}";DNS=a.example.org').status == 200


def test_through_the_server(lab):
    def exchange(wire, method, target="/attributes", body=None, headers=()):
        wire.request(method, target, body, dict(headers))
        reply = wire.getresponse()
        return reply, reply.read()

    asking = json.dumps({"requester": SP, "subject": USER})
    visitor = {"X-Subject-Certificate": quote(pem(HOLDER))}
    lab.configure("server.metrics_from = '127.0.0.1'\n" + ON)
    with lab.server(), lab.connect() as wire:
        assert json.loads(exchange(wire, "POST", body=asking)[1])["attributes"] == RELEASED
        reply, _ = exchange(wire, "GET", f"/attributes?requester={SP}", headers=visitor)
        assert reply.headers["X-Attribute-mail"] == "test1@example.org"
        assert "no-store" in reply.headers["Cache-Control"]
        assert exchange(wire, "GET", f"/attributes?requester={SP}")[0].status == 401
        assert exchange(wire, "PUT")[0].status == 405
        assert samples(lab)["aa_queries_total", "Success"] == 2
        reply, body = exchange(wire, "POST", body=" " * 300_000)
        assert (reply.status, b"request_bytes" in body) == (413, True)


def test_the_route_does_not_exist_until_it_is_needed(served):
    with served.connect() as wire:
        assert wire.get(f"/attributes?requester={SP}")[0] == 404
