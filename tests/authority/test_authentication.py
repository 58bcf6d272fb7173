import re
from datetime import timedelta
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from lxml import etree

from aa.directory.mapping.resolver import Resolver
from aa.pki.pem import der_of
from aa.saml.security import signature, signing
from aa.site.config import MAX_CLOCK_SKEW_SECONDS
from tests.support import pki
from tests.support.lab import POLICY, RELEASED
from tests.support.messages import (
    DENIED,
    MORE,
    NS,
    SP,
    USER,
    entity,
    key_descriptor,
    name_id,
    query,
    signed,
    soap,
    stamp,
    xmlns,
)
from tests.support.slapd import person

OTHER = "https://other.example.org/saml"
VICTIM = "CN=Test User 2,O=Example Grid,C=US"
KEY = pki.party("sp")


@pytest.fixture
def lab(lab):
    """With a second requester and a second person, so that a wrong release is possible."""
    lab.write("metadata/other.xml", entity(OTHER, key_descriptor(pki.party("other"))))
    lab.write("policy.toml", POLICY.replace(f'"{SP}"', '"*"'))
    people = (lab.folder / "people.ldif").read_text()
    lab.write("people.ldif", people + "\n" + person("test2", ("voPersonCertificateDN", VICTIM)))
    return lab


def signature_of(xml):
    return re.search(r"<ds:Signature .*</ds:Signature>", xml, re.DOTALL)[0]


def test_a_tls_key_from_the_metadata_authenticates(lab):
    assert lab.ask().attributes == RELEASED
    assert lab.audit[-1]["authentication"] == "tls"


@pytest.mark.parametrize("kind", ["rsa2048", "p256"])
def test_a_signature_authenticates(lab, kind):
    credential = pki.party("sp", kind)
    lab.write("metadata/sp.xml", entity(SP, key_descriptor(credential)))
    assert lab.ask(signed(query(), credential), tls=None).attributes == RELEASED
    assert lab.audit[-1]["authentication"] == "signature"


def test_an_unauthenticated_query_is_denied(lab):
    assert lab.ask(tls=None).status == DENIED
    assert lab.ask(tls=pki.party("stranger")).status == DENIED
    assert lab.ask(signed(query(), pki.party("stranger")), tls=None).status == DENIED


def test_an_unknown_requester_gets_the_same_denial(lab):
    unknown = lab.ask(query(issuer="https://unknown.example.org"))
    assert (unknown.status, unknown.message) == (DENIED, lab.ask(tls=None).message)


def test_one_requesters_key_under_anothers_issuer_is_denied(lab):
    other = pki.party("other")
    assert lab.ask(query(issuer=OTHER), tls=other).status == "Success"
    assert lab.ask(query(issuer=SP), tls=other).status == DENIED
    assert lab.ask(signed(query(issuer=SP), other), tls=None).status == DENIED


def test_the_key_counts_and_not_its_certificate(lab):
    expired = pki.issue("CN=another name", days=(-9, -8), private=KEY.key)
    assert lab.ask(tls=expired).status == "Success"
    lab.write("metadata/sp.xml", entity(SP, key_descriptor(expired)))
    assert lab.ask(signed(query(), KEY), tls=None).status == "Success"
    assert lab.ask(tls=pki.issue(KEY.certificate.subject)).status == DENIED


def test_an_encryption_key_does_not_authenticate(lab):
    keys = key_descriptor(pki.party("other")) + key_descriptor(KEY, "encryption")
    lab.write("metadata/sp.xml", entity(SP, keys))
    assert lab.ask().status == DENIED
    assert lab.ask(signed(query(), KEY), tls=None).status == DENIED


def test_any_of_several_signing_keys_will_do(lab):
    lab.write("metadata/sp.xml", entity(SP, key_descriptor(pki.party("old")) + key_descriptor(KEY)))
    without_hint = re.sub(r"(?s)<ds:KeyInfo>.*</ds:KeyInfo>", "", signed(query(), KEY))
    assert lab.ask(without_hint, tls=None).status == "Success"
    assert lab.ask(signed(query(), KEY), tls=None).status == "Success"


def test_a_bad_signature_is_fatal_even_over_good_tls(lab):
    assert lab.ask(signed(query(), KEY)).status == "Success"
    assert lab.ask(signed(query(), KEY).replace(USER, VICTIM)).status == DENIED


@pytest.mark.parametrize("same_id", [False, True])
@pytest.mark.parametrize("place", ["extensions", "header", "object"])
def test_a_signature_that_covers_another_element_is_denied(lab, place, same_id):
    genuine = signed(query(id="_genuine"), KEY)
    stolen = signature_of(genuine)
    hidden = genuine.replace(stolen, "")
    if place == "object":
        stolen = stolen.replace(
            "</ds:Signature>", f"<ds:Object>{hidden}</ds:Object></ds:Signature>"
        )
    forged = query(
        VICTIM,
        id="_genuine" if same_id else "_forged",
        issuer=f"<saml:Issuer>{SP}</saml:Issuer>{stolen}",
        extensions=hidden if place == "extensions" else "",
    )
    assert lab.post(soap(forged, hidden if place == "header" else ""), tls=None).status == DENIED
    assert lab.ask(genuine, tls=None).status == "Success"


def test_a_signed_query_inside_an_unsigned_one_proves_nothing(lab):
    assert lab.ask(query(VICTIM, extensions=signed(query(), KEY)), tls=None).status == DENIED


def test_a_signature_over_the_whole_document_is_denied(lab):
    assert lab.ask(signed(query(), KEY, uri=""), tls=None).status == DENIED
    assert lab.cause == "the signature covers another element"


def test_a_transform_cannot_leave_the_subject_unsigned(lab):
    transform = (
        '<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116">'
        f"<ds:XPath {xmlns('saml')}>not(ancestor-or-self::saml:Subject)</ds:XPath></ds:Transform>"
    )
    forged = signed(query(), KEY, transform=transform).replace(USER, VICTIM)
    assert lab.ask(forged, tls=None).status == DENIED
    assert "transform" in lab.cause


def test_two_signatures_are_refused(lab):
    genuine = signed(query(), KEY)
    doubled = genuine.replace(signature_of(genuine), signature_of(genuine) * 2)
    assert lab.ask(doubled).status == "Requester"


@pytest.mark.parametrize("inside", ["<!-- -->", "<?p i?>", "<b/>"])
def test_a_comment_inside_the_name_id_is_refused(lab, inside):
    genuine = signed(query(VICTIM + ",O=Elsewhere"), KEY)
    answer = lab.ask(genuine.replace(",O=Elsewhere", inside + ",O=Elsewhere"), tls=None)
    assert answer.status == "Requester"
    assert answer.message == "NameID has a comment or markup inside it"


def test_a_comment_elsewhere_does_no_harm(lab):
    commented = query(subject=f"<!-- a -->{name_id()}<!-- b -->")
    assert lab.ask(signed(commented, KEY), tls=None).status == "Success"


@pytest.mark.parametrize(
    "weak", [{"method": NS["ds"] + "rsa-sha1"}, {"digest": NS["ds"] + "sha1"}], ids=str
)
def test_sha1_needs_a_setting(lab, weak):
    assert lab.ask(signed(query(), KEY, **weak), tls=None).status == DENIED
    assert "allow_sha1" in lab.cause
    lab.settings("allow_sha1 = true")
    assert lab.ask(signed(query(), KEY, **weak), tls=None).status == "Success"


def test_sha384_and_sha512_are_accepted_and_md5_never(lab):
    lab.settings("allow_sha1 = true")
    for method, status in {
        "rsa-sha384": "Success",
        "rsa-sha512": "Success",
        "rsa-md5": DENIED,
    }.items():
        assert lab.ask(signed(query(), KEY, method=MORE + method), tls=None).status == status


@pytest.mark.parametrize(
    ("seconds", "status"), [(-181, DENIED), (-180, "Success"), (180, "Success"), (181, DENIED)]
)
def test_freshness(lab, seconds, status):
    lab.now = pki.now()
    assert lab.ask(query(at=lab.now + timedelta(seconds=seconds))).status == status


def test_destination(lab):
    for destination, status in {
        lab.url: "Success",
        lab.url.replace("https", "HTTPS"): "Success",
        lab.url + "/": DENIED,
        lab.url.replace("https", "http"): DENIED,
        "https://other.example.org/aa": DENIED,
        "https://[": DENIED,
        "": DENIED,
    }.items():
        assert lab.ask(query(extra=f'Destination="{destination}"')).status == status


def test_a_signed_query_is_accepted_once(lab):
    request = signed(query(), KEY)
    assert [lab.ask(request, tls=None).status for _ in range(2)] == ["Success", DENIED]
    assert lab.cause == "the query is a replay, or reuses an ID"


def test_a_query_signed_over_tls_may_be_repeated_only_there(lab):
    request = signed(query(), KEY)
    assert [lab.ask(request).status for _ in range(2)] == ["Success", "Success"]
    assert lab.ask(request, tls=None).status == DENIED


def test_nobody_can_use_up_anothers_query_id(lab):
    lab.ask(signed(query(id="_1", issuer=OTHER), pki.party("other")), tls=None)
    lab.ask(signed(query(id="_1"), pki.party("stranger")), tls=None)
    assert lab.ask(signed(query(id="_1"), KEY), tls=None).status == "Success"


def test_a_replay_is_remembered_for_as_long_as_it_could_be_fresh(lab):
    lab.configure("clock_skew_seconds = 900")
    lab.now = start = pki.now()
    request = signed(query(at=start + timedelta(seconds=900)), KEY)
    assert lab.ask(request, tls=None).status == "Success"
    lab.now = start + timedelta(seconds=1800)
    assert lab.ask(request, tls=None).status == DENIED
    assert lab.cause == "the query is a replay, or reuses an ID"


def test_without_the_replay_store_a_signed_query_fails_closed(lab):
    lab.write("state/store-1.sqlite", b"not a database" * 100)
    assert lab.ask(signed(query(), KEY), tls=None).status == "Responder"
    assert lab.ask().status == "Success"


def test_metadata_expires_while_running(lab):
    lab.now = pki.now()
    lab.write("metadata/sp.xml", entity(extra=f'validUntil="{stamp(lab.now + pki.DAY)}"'))
    assert lab.ask().status == "Success"
    lab.now += pki.DAY
    assert lab.ask().status == DENIED
    assert "expired" in lab.cause


def test_nothing_is_searched_or_signed_before_authentication(lab, monkeypatch):
    lab.settings("sign_response = true")
    calls = []
    monkeypatch.setattr(Resolver, "resolve", lambda *_: calls.append("resolve"))
    monkeypatch.setattr(signing, "signature_over", lambda *_: calls.append("sign") or "")
    assert lab.ask(tls=None).status == DENIED
    assert calls == []
    lab.ask()
    assert calls == ["resolve", "sign"]


def test_a_destination_on_another_port_is_denied(lab):
    lab.url = "https://aa.example.org/aa"
    lab.configure()
    for port, status in {443: "Success", 8443: DENIED}.items():
        destination = f'Destination="https://aa.example.org:{port}/aa"'
        assert lab.ask(query(extra=destination)).status == status


def test_an_issuer_of_another_format_is_denied(lab):
    for kind, status in {"entity": "Success", "persistent": DENIED}.items():
        extra = f'Format="urn:oasis:names:tc:SAML:2.0:nameid-format:{kind}"'
        assert lab.ask(query(issuer=f"<saml:Issuer {extra}>{SP}</saml:Issuer>")).status == status


def test_the_issuer_that_was_signed_must_be_the_one_whose_key_was_used(lab, monkeypatch):
    """As if the signature library were tricked into returning another element."""
    for issuer, status in {SP: "Success", OTHER: DENIED}.items():
        element = etree.fromstring(query(issuer=issuer))
        monkeypatch.setattr(signature, "verify", lambda *_, element=element, **__: element)
        assert lab.ask(signed(query(), KEY), tls=None).status == status


def test_each_requester_has_a_rate_limit_of_its_own(lab):
    lab.now = pki.now()
    lab.configure('[requesters."*"]\nqueries_per_minute = 2')
    assert [bool(lab.ask().attributes) for _ in range(3)] == [True, True, False]
    assert lab.ask(query(issuer=OTHER), tls=pki.party("other")).status == "Success"


def test_a_tls_key_too_weak_to_compare_is_nobodys(lab):
    name, now = KEY.certificate.subject, pki.now()
    weak = rsa.generate_private_key(65537, 1024).public_key()
    for key, status in ((KEY.key.public_key(), "Success"), (weak, DENIED)):
        builder = x509.CertificateBuilder(name, name, key, 1, now, now + pki.DAY)
        presented = SimpleNamespace(der_chain=(der_of(builder.sign(KEY.key, hashes.SHA256())),))
        assert lab.ask(tls=presented).status == status


def test_a_query_that_reuses_an_id_is_remembered_for_its_own_time(lab):
    start, second = pki.now(), pki.DAY / 86400
    forgotten = start + (MAX_CLOCK_SKEW_SECONDS + 60) * second
    for lab.now in (start, forgotten - 5 * second):
        request = signed(query(id="_same", at=lab.now), pki.party("sp"))
        assert lab.ask(request).status == "Success"
    lab.now = forgotten + 5 * second
    assert lab.ask(request, tls=None).status == DENIED
    assert "replay" in lab.cause
