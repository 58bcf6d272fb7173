import base64
from datetime import timedelta

import pytest

from aa.pki.pem import der_of
from tests.support import pki
from tests.support.lab import CA, HOLDER, OWN, PEOPLE, POLICY, RELEASED
from tests.support.messages import (
    DENIED,
    NS,
    SP,
    UNKNOWN,
    USER,
    X509_SUBJECT,
    assert_valid,
    attribute,
    name_id,
    query,
    self_query,
    signed,
    stamp,
    xmlsec1_verifies,
)
from tests.support.slapd import person

OTHER = "CN=Test User 2,O=Example Grid,C=US"
SERVICE = "CN=host/node.example.org,O=Example Grid,C=US"
CLASSES = "urn:oasis:names:tc:SAML:2.0:ac:classes:"


@pytest.fixture
def lab(lab):
    lab.write("people.ldif", PEOPLE + "\n" + person("test2", ("voPersonCertificateDN", OTHER)))
    return lab


@pytest.fixture(params=["TLSClient", "XMLDSig"])
def ask(lab, request):
    """Asks with a credential, by each way of proving it."""

    def by_tls(credential, xml=None):
        return lab.ask(xml or self_query(), tls=credential)

    def by_signature(credential, xml=None):
        return lab.ask(signed(xml or self_query(), credential), tls=None)

    way = by_tls if request.param == "TLSClient" else by_signature
    way.class_uri = CLASSES + request.param
    return way


def bound_certificate(answer):
    path = "//saml:SubjectConfirmation[contains(@Method, ':cm:holder-of-key')]"
    return base64.b64decode(
        answer.one(f"{path}/saml:SubjectConfirmationData//ds:X509Certificate").text
    )


def test_the_assertion_follows_section_4_4_2(lab, ask):
    lab.now = pki.now()
    answer = ask(HOLDER)
    assert_valid(answer.body)
    assert answer.attributes == OWN
    assert xmlsec1_verifies(answer.body, pki.party("signing"), "Assertion")
    assert bound_certificate(answer) == der_of(HOLDER.certificate)
    assert answer.one("//saml:AuthnStatement//saml:AuthnContextClassRef/text()") == ask.class_uri
    assert answer.one("//saml:Conditions/@NotOnOrAfter") == stamp(lab.now + timedelta(hours=12))
    assert not answer.all("//saml:AudienceRestriction")
    assert lab.audit[-1]["self_query"]


def test_the_validity_fits_inside_every_certificate_of_the_chain(lab, ask):
    ca = pki.ca("CN=Short CA", days=(-1, 0.01))
    lab.trust(ca)
    proxy = pki.proxy(pki.issue(USER, ca), days=(0, 1))
    conditions = ask(proxy).one("//saml:Conditions")
    assert conditions.get("NotBefore") == stamp(proxy.certificate.not_valid_before_utc)
    assert conditions.get("NotOnOrAfter") == stamp(ca.certificate.not_valid_after_utc)


def test_a_query_shaped_like_the_example_of_section_4_5(ask):
    names = ("2.5.4.42", "2.5.4.4", "1.3.6.1.4.1.1466.115.121.1.26")
    asks = "".join(attribute(f"urn:oid:{oid}") for oid in names)
    answer = ask(HOLDER, self_query("\n C=US, O=Example Grid, CN=Test User 1\n ", asks=asks))
    assert answer.attributes == OWN
    assert answer.all("//saml:Attribute/@Name") == [f"urn:oid:{oid}" for oid in names]


def test_asking_about_anyone_else_is_refused(ask):
    assert ask(pki.issue(OTHER, CA), self_query(OTHER)).status == "Success"
    assert ask(HOLDER, self_query(OTHER)).status == DENIED
    assert ask(HOLDER, self_query(subject=name_id(OTHER))).status == DENIED
    assert ask(HOLDER, self_query(OTHER, subject=name_id(USER))).status == DENIED
    assert ask(HOLDER, query(USER, issuer=USER)).status == DENIED
    assert ask(HOLDER, query(USER, issuer=SP)).status == DENIED


def test_a_third_partys_key_makes_no_self_query(lab):
    assert lab.ask(self_query()).status == DENIED
    assert lab.ask(self_query(), tls=None).status == DENIED


def test_somebody_elses_certificate_in_the_signature_proves_nothing(lab):
    thief = pki.issue(USER, private=pki.key("other"))
    encoded = [base64.b64encode(der_of(c.certificate)).decode() for c in (thief, HOLDER)]
    forged = "".join(signed(self_query(), thief).split("\n"))
    assert encoded[0] in forged
    assert lab.ask(forged.replace(*encoded), tls=None).status == DENIED
    assert "does not verify" in lab.cause


def test_a_signed_self_query_is_accepted_once_and_binds_the_signer(lab):
    request = signed(self_query(), HOLDER)
    answer = lab.ask(request, tls=pki.issue(OTHER, CA))
    assert bound_certificate(answer) == der_of(HOLDER.certificate)
    assert answer.one("//saml:AuthnContextClassRef/text()") == CLASSES + "XMLDSig"
    assert lab.ask(request, tls=pki.issue(OTHER, CA)).status == DENIED


def test_the_certificates_name_is_never_reversed_for_the_look_up(ask):
    mirrored = "C=US,O=Example Grid,CN=Test User 1"
    assert ask(pki.issue(mirrored, CA), self_query(mirrored)).status == UNKNOWN


def test_star_does_not_cover_self_queries(lab, ask):
    lab.write("policy.toml", POLICY.replace("self = true", 'requesters = ["*"]'))
    assert ask(HOLDER).status == DENIED


def test_a_proxy_of_a_proxy_stands_for_the_end_entity(ask):
    proxy = pki.proxy(pki.proxy(HOLDER))
    for name in (USER, proxy.certificate.subject.rfc4514_string()):
        answer = ask(proxy, self_query(name))
        assert answer.attributes == OWN
        assert bound_certificate(answer) == der_of(proxy.certificate)


def test_a_proxy_named_like_another_principal_is_still_its_owner(lab, ask):
    nested = f"CN=4711,{USER}"
    lab.write("people.ldif", PEOPLE + "\n" + person("nested", ("voPersonCertificateDN", nested)))
    assert ask(pki.proxy(HOLDER), self_query(nested)).attributes == OWN


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pki.issue(USER, CA, days=(-2, -1)), "expired"),
        (lambda: pki.issue(USER, CA, days=(1, 2)), "not yet valid"),
        (lambda: pki.issue(USER), "self-signed"),
        (lambda: pki.issue(USER, pki.ca()), "not trusted"),
        (lambda: pki.chained(pki.issue(USER, ca := pki.ca("CN=Own")), ca), "not trusted"),
        (lambda: pki.chained(pki.issue(USER, o := pki.issue(OTHER, CA)), o), "not trusted"),
        (lambda: pki.proxy(pki.issue(OTHER, CA), USER), "proxy subject name violation"),
        (lambda: pki.proxy(pki.issue(OTHER, CA), f"CN=1,{USER}"), "proxy subject name violation"),
        (lambda: pki.proxy(HOLDER, days=(-2, -1)), "expired"),
        (lambda: pki.proxy(pki.issue(USER, CA, days=(-2, -1))), "expired"),
        (lambda: pki.proxy(HOLDER, language=2), "independent or restricted"),
        (lambda: pki.proxy(pki.proxy(HOLDER, language=2)), "independent or restricted"),
    ],
)
def test_a_certificate_that_does_not_validate_is_refused(lab, ask, make, cause):
    assert ask(make()).status == DENIED
    assert cause in lab.cause


def test_the_chain_limit(lab):
    chain = HOLDER
    for _ in range(15):
        chain = pki.proxy(chain)
    assert lab.ask(self_query(), tls=chain).status == "Success"
    answer = lab.ask(self_query(), tls=pki.proxy(chain))
    assert (answer.status, "limit of 16" in answer.message) == ("Fault/Client", True)


@pytest.mark.parametrize(
    "issuer",
    [
        "urn:grid",
        "/C=US/O=Example Grid/CN=host/node.example.org",
        f'<saml:Issuer Format="{X509_SUBJECT}">{SERVICE}</saml:Issuer>',
    ],
    ids=["its ID", "slash form", "X509SubjectName"],
)
def test_a_grid_service_can_be_listed_by_its_subject(lab, ask, issuer):
    service = pki.issue(SERVICE, CA)
    lab.write("policy.toml", POLICY.replace(SP, "urn:grid"))
    assert ask(service, query(issuer=issuer)).status == DENIED
    lab.configure(f'[requesters."urn:grid"]\nsubject = "{SERVICE}"')
    answer = ask(service, query(issuer=issuer))
    assert answer.attributes == RELEASED
    assert answer.one("//saml:Audience/text()") in issuer
    assert not answer.all("//saml:SubjectConfirmation | //saml:AuthnStatement")
    assert lab.audit[-1]["requester"] == "urn:grid"
    for impostor in (HOLDER, pki.issue(SERVICE), pki.issue(SERVICE, CA, days=(-2, -1))):
        assert ask(impostor, query(issuer=issuer)).status == DENIED


def test_a_rule_for_every_requester_does_not_let_a_principal_ask_about_others(lab, ask):
    lab.write("policy.toml", POLICY.replace(f'"{SP}"', '"*"'))
    assert ask(HOLDER).attributes == OWN
    assert ask(HOLDER, self_query(subject=name_id(OTHER))).status == DENIED
    assert lab.cause.startswith("a principal may ask only about itself")


def test_the_name_id_of_a_self_query_must_be_its_issuer(lab):
    proxy = pki.proxy(HOLDER)
    assert lab.ask(self_query(), tls=proxy).status == "Success"
    for name in (proxy.certificate.subject.rfc4514_string(), "no name"):
        assert lab.ask(self_query(subject=name_id(name)), tls=proxy).status == DENIED


def test_a_listed_service_asks_about_itself_only_by_its_subject(lab):
    lab.write("policy.toml", POLICY.replace(SP, "urn:grid"))
    lab.configure(f'[requesters."urn:grid"]\nsubject = "{USER}"')
    assert lab.ask(self_query(), tls=HOLDER).attributes == OWN
    assert lab.ask(query(issuer=USER), tls=HOLDER).attributes == RELEASED


@pytest.mark.parametrize("listed", [False, True])
def test_a_self_query_is_held_to_the_settings_for_self_queries(lab, listed):
    service = listed * f'[requesters."urn:grid"]\nsubject = "{USER}"'
    lab.configure(f"[self_query]\nrequire_signed_query = true\n{service}")
    assert lab.ask(signed(self_query(), HOLDER), tls=HOLDER).status == "Success"
    assert lab.ask(self_query(), tls=HOLDER).status == DENIED


def test_sha1_for_requesters_is_not_for_principals(lab):
    request = signed(self_query(), HOLDER, digest=NS["ds"] + "sha1")
    lab.configure('[requesters."*"]\nallow_sha1 = true')
    assert lab.ask(request, tls=None).status == DENIED
    lab.configure("[self_query]\nallow_sha1 = true")
    assert lab.ask(request, tls=None).status == "Success"


def test_a_principals_proxies_and_spellings_share_its_rate_limit(lab):
    lab.now = pki.now()
    lab.configure("[self_query]\nqueries_per_minute = 1")
    assert lab.ask(self_query(), tls=HOLDER).attributes
    assert not lab.ask(self_query(), tls=pki.proxy(HOLDER)).attributes
    assert not lab.ask(self_query(), tls=pki.issue(USER.upper(), CA)).attributes
    assert lab.ask(self_query(OTHER), tls=pki.issue(OTHER, CA)).attributes


def test_a_chain_that_cannot_be_read_proves_nothing(lab):
    request = signed(self_query(), pki.chained(HOLDER, CA))
    unreadable = request.replace("<ds:X509Certificate>MII", "<ds:X509Certificate>AAA", 1)
    assert lab.ask(unreadable, tls=HOLDER).status == DENIED
    assert lab.ask(request, tls=HOLDER).status == "Success"
