"""The pages as HTML, and as they are served."""

import hashlib
from base64 import b64decode, b64encode
from urllib.parse import quote

import pytest
from cryptography import x509
from lxml import etree, html

from aa.base.errors import InputError
from aa.pki.names.dn import DistinguishedName
from aa.pki.pem import pem_of
from aa.saml.attribute_names import OIDS
from aa.server.attribute_words import WORDS
from tests.support import pki
from tests.support.lab import HOLDER, PEOPLE, POLICY, Lab
from tests.support.messages import NS, entity
from tests.support.page import OTHER_CA, Page, attributes


def test_a_binary_value_is_shown_by_its_size(lab):
    lab.write("people.ldif", PEOPLE + "jpegPhoto:: /9j/4A==\n")
    lab.write("policy.toml", POLICY.replace('"givenName"', '"jpegPhoto"'))
    assert Page(lab).own["jpegPhoto"] == ["Binary data, 4 bytes"]


def test_an_odd_dn_is_shown_as_text_that_is_the_same_dn(lab):
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "<b>a\u202eb\u00a0c")])
    odd = pki.issue(name, OTHER_CA)
    shown = Page(lab, odd).root.findtext(".//code")
    assert shown.isascii()
    assert DistinguishedName(shown) == DistinguishedName.from_certificate(odd.certificate)


def test_support_is_the_contact_if_there_is_one(lab):
    technical = '{ email = "mailto:a@example.org" }'
    for contacts, link in (
        (technical, "mailto:a@example.org"),
        (
            technical + ', { type = "support", email = "b?c@example.org" }',
            "mailto:b%3Fc@example.org",
        ),
    ):
        lab.configure(f"[metadata]\ncontacts = [{contacts}]")
        assert Page(lab, None).root.xpath("//main//a/@href") == [link]


def test_an_endpoint_at_me_works_unless_the_page_is_turned_on(lab):
    lab.url = lab.url.replace("/aa", "/me")
    lab.configure()
    with lab.server(), lab.connect() as wire:
        assert b"AttributeQuery" in wire.get("/me?wsdl")[1]
        assert b'"/me"' not in wire.get("/")[1]
    lab.configure("[server]\nprincipal_page = true")
    with pytest.raises(InputError, match="principal_page needs /me"):
        lab.metadata()


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("proxied"))
    lab.configure('[server]\nprincipal_page = true\nproxies = "127.0.0.1"')
    with lab.server():
        yield lab


FORWARDED = {"X-Client-Certificate": quote(pem_of(HOLDER.certificate))}


def test_behind_a_proxy_only_the_forwarded_certificate_counts(proxied):
    with proxied.connect(HOLDER) as wire:
        assert b"sent no certificate" in wire.get("/me")[1]
        assert b"cannot accept" in wire.get("/me", {"X-Client-Certificate": "odd"})[1]
        assert b"test1@example.org" in wire.get("/me", FORWARDED)[1]


@pytest.mark.parametrize("path", ["/", "/me"])
def test_the_pages_cannot_be_framed_cached_or_scripted(proxied, path):
    with proxied.connect(None) as wire:
        style = html.fromstring(wire.get(path, FORWARDED)[1]).findtext(".//style")
        headers = wire.reply.headers
    digest = b64encode(hashlib.sha256(style.encode()).digest()).decode()
    assert headers["Content-Security-Policy"] == (
        f"default-src 'none'; style-src 'sha256-{digest}'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    )
    assert "no-store" in headers["Cache-Control"]
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert headers["Referrer-Policy"] == "no-referrer"


@pytest.mark.parametrize(("site", "status"), [("same-origin", 200), ("cross-site", 403)])
def test_another_sites_form_gets_no_assertion(proxied, site, status):
    with proxied.connect(None) as wire:
        wire.request("POST", "/me", headers=FORWARDED | {"Sec-Fetch-Site": site})
        assert wire.getresponse().status == status


def test_the_home_page_has_the_fingerprints_of_the_metadata(proxied):
    with proxied.connect(None) as wire:
        home, metadata = html.fromstring(wire.get("/")[1]), wire.get("/metadata")[1]
    certificates = etree.fromstring(metadata).iterfind(".//ds:X509Certificate", NS)
    shown = attributes(home.find(".//*[@aria-labelledby='keys']")).values()
    assert {bytes.fromhex(text.replace(":", "")) for [text] in shown} == {
        hashlib.sha256(b64decode(c.text)).digest() for c in certificates
    }


def test_every_standard_attribute_has_everyday_words_beside_its_name(lab):
    assert OIDS.keys() - WORDS.keys() == set()
    terms = [term.text_content() for term in Page(lab).root.xpath("//li//dt")]
    assert "E-mail address mail" in terms


@pytest.mark.parametrize(("others", "query", "shown"), [(9, b"", 0), (10, b"", 1), (0, b"q=x", 1)])
def test_the_search_is_shown_only_for_a_long_list(lab, others, query, shown):
    for number in range(others):
        lab.write(f"metadata/{number}.xml", entity(f"urn:{number}"))
    assert len(Page(lab, query=query).root.xpath("//*[@role='search']")) == shown
