"""The pages as HTML, against what real queries get."""

import hashlib
from base64 import b64decode, b64encode
from urllib.parse import quote

import pytest
from cryptography import x509
from lxml import etree, html

from aa.authority.issuer import Peer
from aa.base.errors import InputError
from aa.directory.errors import DirectoryError
from aa.pki.names import DistinguishedName
from aa.pki.pem import pem_of
from aa.server import pages
from tests.support import pki
from tests.support.lab import CA, HOLDER, OWN, PEOPLE, POLICY, RELEASED, Lab
from tests.support.messages import NS, SP, USER, aggregate, named_entity
from tests.support.slapd import Slapd

OTHER_CA = pki.ca("CN=Other CA,C=US")


def peer(credential):
    return Peer("127.0.0.1", credential.der_chain if credential else ())


def attributes(holder):
    found = {}
    for item in holder.xpath(".//dt | .//dd"):
        if item.tag == "dt":
            values = found[item.text] = []
        else:
            values.append(item.text_content())
    return found


class Page:
    def __init__(self, lab, credential=HOLDER, query=b"", reply=None):
        reply = reply or pages.principal(lab.authority, peer(credential), query)
        self.status, self.text = reply.status, reply.body.decode()
        self.root = html.fromstring(self.text)
        self.headline = self.root.findtext(".//h1")
        self.own = attributes(next(iter(self.root.xpath("//*[form/@method]")), html.Element("p")))
        self.services = {
            card[0].text_content(): attributes(card) or card[-1].text_content()
            for card in self.root.xpath("//li[h3]")
        }


def published(*credentials):
    return "".join(
        f"userCertificate;binary:: {b64encode(c.der_chain[0]).decode()}\n" for c in credentials
    )


def test_the_page_shows_what_queries_release_and_nothing_else(lab):
    page = Page(lab)
    assert (page.status, page.own, page.services) == (200, OWN, {SP: RELEASED})
    assert lab.ask().attributes == RELEASED
    for secret in ("payroll", "staff", "portal", "uid=test1"):
        assert secret not in page.text


def test_a_view_is_audited_and_is_not_counted_as_a_query(lab):
    observed = []
    lab.authority._observe = observed.append
    Page(lab)
    [record] = lab.audit
    assert record | {"time": 0, "duration_ms": 0} == {
        "format": 1,
        "time": 0,
        "duration_ms": 0,
        "address": "127.0.0.1",
        "reversed": False,
        "request_id": None,
        "assertion_id": None,
        "cause": None,
        "status": "Page/Registered",
        "requester": USER,
        "subject": USER,
        "authentication": "tls",
        "self_query": True,
        "mapping": "attribute voPersonCertificateDN",
        "released": [*OWN, "eduPersonPrincipalName", "isMemberOf"],
        "rules": ["self", "portal"],
        "services": [SP],
    }
    assert observed == []
    lab.ask()
    assert len(observed) == 1
    assert "services" not in lab.audit[-1]


def test_a_hashed_audit_log_names_no_visitor(lab):
    lab.write("keys/audit", "k" * 32)
    lab.configure('[audit]\nsubject_key_file = "keys/audit"')
    Page(lab), Page(lab, pki.issue(USER, OTHER_CA)), Page(lab, pki.issue(USER, CA, days=(-3, -2)))
    assert len(lab.audit) == 3
    assert "Test User" not in str(lab.audit)


def test_without_a_record_there_is_no_page(lab):
    (lab.folder / "state/audit.jsonl").mkdir()
    page = Page(lab)
    assert page.status == 503
    assert "test1" not in page.text
    assert Page(lab, pki.issue("CN=Nobody", CA)).text == page.text


FOR_MAIL = (x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.EMAIL_PROTECTION]), False)
ODD = (x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3.4"), b"\5\0"), True)
REVOKED = pki.issue(USER, CA), pki.issue(USER, CA, days=(-3, -2))
STALE_CA = pki.ca("CN=Stale CA,C=US")


@pytest.mark.parametrize(
    ("credential", "outcome", "words"),
    [
        (None, "NoCertificate", "no certificate"),
        (pki.issue(USER, OTHER_CA), "UnknownCA", "who issued"),
        (pki.issue(USER, pki.ca(), days=(-3, -2)), "UnknownCA", "who issued"),
        (pki.issue(USER, CA, days=(-3, -2)), "Expired", "expired"),
        (pki.proxy(HOLDER, days=(-0.5, -0.25)), "Expired", "expired"),
        (pki.issue(USER, CA, days=(2, 3)), "NotYetValid", "not valid yet"),
        (REVOKED[0], "Revoked", "has been revoked"),
        (REVOKED[1], "Revoked", "has been revoked"),
        (pki.issue(USER, STALE_CA), "StatusUnknown", "cannot tell"),
        (pki.issue(USER, CA, extensions=[FOR_MAIL]), "NotForAuthentication", "not for signing in"),
        (pki.issue(USER, CA, extensions=[ODD]), "Unusable", "cannot accept"),
        (CA, "Unusable", "cannot accept"),
    ],
)
def test_a_refused_certificate_is_told_why_and_nothing_of_the_directory(
    lab, credential, outcome, words
):
    lab.trust(STALE_CA)
    lab.write("trust/ca.crl", pki.crl(CA, *REVOKED))
    lab.write("trust/stale.crl", pki.crl(STALE_CA, days=(-5, -2)))
    searches = []
    lab.authority.site.directory.resolve = lambda *arguments: searches.append(arguments)
    page = Page(lab, credential)
    assert (page.status, lab.audit[-1]["status"]) == (403, f"Page/{outcome}")
    assert words in page.headline
    assert lab.cause not in page.text
    assert SP not in page.text
    assert pages.download(lab.authority, peer(credential)).status == 403
    assert searches == []


def test_no_entry_and_several_look_the_same(lab):
    lab.write("people.ldif", PEOPLE.replace(USER, "CN=Else"))
    none = Page(lab)
    lab.write("people.ldif", PEOPLE + "\n" + PEOPLE.replace("test1", "test2"))
    assert "not registered" in none.headline
    assert Page(lab).text == none.text
    assert SP not in none.text


def test_a_directory_that_fails_is_not_taken_for_an_answer(lab):
    directory = lab.authority.site.directory
    resolve = directory.resolve

    def only_for_the_holder(subjects, *rest):
        if subjects[0].identity is None:
            raise DirectoryError("the server went away")
        return resolve(subjects, *rest)

    directory.resolve = only_for_the_holder
    page = Page(lab)
    assert (page.status, page.own, page.services) == (503, {}, {})
    assert lab.cause == "the server went away"


def test_a_namesake_never_sees_the_entry_that_the_name_leads_to(lab):
    namesake = pki.issue(USER, OTHER_CA)
    lab.trust(OTHER_CA)
    lab.configure(
        '[[mapping]]\ntype = "attribute"\nattribute = "altSecurityIdentities"\n'
        'syntax = "altSecurityIdentities"\n[[mapping]]\ntype = "attribute"\n'
    )
    serial = namesake.certificate.serial_number
    serial = serial.to_bytes(serial.bit_length() // 8 + 1, "little").hex()
    second = PEOPLE.replace("test1", "test2").replace(
        f"voPersonCertificateDN: {USER}",
        f"altSecurityIdentities: X509:<I>C=US,CN=Other CA<SR>{serial}",
    )
    lab.write("people.ldif", PEOPLE + "\n" + second)
    assert lab.ask().attributes == Page(lab).services[SP] == RELEASED
    page = Page(lab, namesake)
    assert page.own["mail"] == ["test2@example.org"]
    assert "does not lead to your account" in page.services[SP]
    assert "test1" not in page.text


def test_a_service_that_would_be_refused_is_told_nothing(lab):
    lab.write("people.ldif", PEOPLE + published(pki.issue(USER, CA, days=(-3, -2))))
    assert lab.ask().status == "Requester/UnknownPrincipal"
    assert "no certificate with this subject that is still good" in Page(lab).services[SP]
    lab.write("people.ldif", PEOPLE + published(HOLDER))
    assert Page(lab).services[SP] == RELEASED


def test_each_service_has_its_own_answer(lab):
    more = [named_entity(f"urn:{name}", name) for name in ("unruled", "empty", "denied")]
    more.append(named_entity("urn:old", "old", extra='validUntil="2020-01-01T00:00:00Z"'))
    lab.write("metadata/more.xml", aggregate(*more))
    lab.configure('[requesters."urn:grid"]\nsubject = "CN=node.example.org"')
    lab.write(
        "policy.toml",
        POLICY + '[[rule]]\nid = "a"\nrequesters = "urn:empty"\nrelease = "displayName"\n'
        '[[rule]]\nid = "b"\nrequesters = ["urn:denied", "urn:old", "urn:grid"]\n'
        'release = ["sn", "mail"]\n[[rule]]\nid = "c"\nrequesters = "urn:denied"\ndeny = "mail"\n',
    )
    services = Page(lab).services
    assert "about anyone" in services["unruled"]
    assert "Nothing in your account" in services["empty"]
    assert "cannot ask" in services["old"]
    assert services["denied"] == {"sn": ["User"]}
    assert services["urn:grid"] == {"sn": ["User"], "mail": ["test1@example.org"]}


@pytest.mark.parametrize(("requester", "told"), [(SP, True), ("urn:another", False)])
def test_a_service_that_can_only_ask_by_an_identifier(lab, requester, told):
    lab.configure(
        '[[mapping]]\ntype = "certificate"\n[[mapping]]\ntype = "identifier"\n'
        f'formats = "urn:example:id"\nattribute = "uid"\nrequesters = "{requester}"\n'
    )
    second = PEOPLE.replace("test1", "test2") + published(pki.issue(USER, CA))
    lab.write("people.ldif", PEOPLE + published(HOLDER) + "\n" + second)
    page = Page(lab)
    assert (page.services[SP] == RELEASED) == ("another identifier" in page.text) == told


@pytest.mark.parametrize(
    ("query", "count"),
    [
        (b"", 20),
        (b"page=2", 6),
        (b"page=" + b"9" * 5000, 6),
        (b"page=-1&page=2&q=", 20),
        (b"page=%C2%B2", 20),
        (b"q=07+SERVICE", 1),
        (b"q=urn:n:24", 1),
        (b"q=%ff\xff%00%22><b>", 0),
    ],
)
def test_search_and_paging(lab, query, count):
    more = (named_entity(f"urn:n:{n}", f"Service {n:02}") for n in range(25))
    lab.write("metadata/more.xml", aggregate(*more))
    page = Page(lab, query=query)
    assert len(page.services) == len(lab.audit[-1]["services"]) == count
    assert page.root.find(".//b") is None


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


@pytest.mark.parametrize(("toml", "limit"), [("", 30), ("[self_query]\nqueries_per_minute = 2", 2)])
def test_views_are_limited_for_each_subject(lab, toml, limit):
    lab.configure(toml)
    lab.now = pki.now()
    assert Page(lab, pki.issue(USER, OTHER_CA)).status == 403
    assert [Page(lab).status for _ in range(limit)] == [200] * limit
    page = Page(lab, pki.proxy(HOLDER))
    assert (page.status, page.services, page.own) == (429, {}, {})
    assert "not registered" in Page(lab, pki.issue("CN=Nobody", CA)).headline
    lab.now += pki.DAY
    assert Page(lab).status == 200


def test_a_download_is_a_self_query(lab):
    lab.configure("[self_query]\nqueries_per_minute = 1")
    lab.now = pki.now()
    assertion = etree.fromstring(pages.download(lab.authority, peer(HOLDER)).body)
    [record] = lab.audit
    assert (record["status"], record["self_query"]) == ("Success", True)
    assert record["assertion_id"] == assertion.get("ID")
    again = Page(lab, reply=pages.download(lab.authority, peer(HOLDER)))
    assert again.status == 429
    assert "not issued" in again.root.findtext(".//*[@role='alert']")


@pytest.mark.parametrize(
    "key", ["require_signed_query", "require_encrypted_name_id", "encrypt_assertion", None]
)
def test_no_button_unless_a_browser_would_get_an_assertion(lab, key):
    if key:
        lab.configure(f"[self_query]\n{key} = true")
    else:
        lab.write("policy.toml", POLICY.rpartition("[[rule]]")[0])
    page = Page(lab)
    assert page.services == {SP: RELEASED}
    assert "Download" not in page.text
    assert "givenName" not in page.text
    assert pages.download(lab.authority, peer(HOLDER)).status == 403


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


def test_the_page_on_slapd_and_while_it_is_down(lab, tmp_path):
    with Slapd(tmp_path / "slapd", PEOPLE) as slapd:
        lab.configure(slapd.settings)
        page = Page(lab)
        assert (page.own, page.services) == (OWN, {SP: RELEASED})
    assert "cannot answer" in Page(lab).headline
