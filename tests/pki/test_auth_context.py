import json
import re
from datetime import UTC, datetime

import pytest
from asn1crypto import core, parser
from cryptography import x509

import aa
from aa.pki.pem import read_certificates
from tests.support import pki
from tests.support.lab import CA, HOLDER
from tests.support.messages import DENIED, MAIL, USER, self_query
from tests.support.tools import public_data

SACI = "http://id.elegnamnden.se/auth-cont/1.0/saci"
EPPN = "urn:oid:1.3.6.1.4.1.5923.1.1.1.6"
UPN = "1.3.6.1.4.1.311.20.2.3"
BIRTH = "1.3.6.1.5.5.7.9.1"
XML = (
    f'<c:SAMLAuthContext xmlns:c="{SACI}" xmlns:s="urn:oasis:names:tc:SAML:2.0:assertion">'
    '<c:AuthContextInfo IdentityProvider="urn:idp" AuthnContextClassRef="urn:class"'
    ' AuthenticationInstant="2013-03-05T22:59:57.000+01:00"><local/></c:AuthContextInfo>'
    f'<c:IdAttributes><c:AttributeMapping Type="san" Ref="1"><s:Attribute Name="{MAIL}"/><local/>'
    "</c:AttributeMapping></c:IdAttributes></c:SAMLAuthContext>"
)
READ = aa.AuthContext(
    identity_provider="urn:idp",
    instant=datetime(2013, 3, 5, 21, 59, 57, tzinfo=UTC),
    class_ref="urn:class",
    mappings=(aa.AttributeMapping("san", "1", MAIL),),
)


def sequence(*parts, tag=16):
    return parser.emit(0, 1, tag, b"".join(parts))


def carrying(*contexts, critical=False):
    """A certificate with an extension that is put together by hand."""
    der = sequence(*(sequence(*(core.UTF8String(s).dump() for s in c)) for c in contexts))
    extension = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.752.201.5.1"), der)
    return pki.issue(USER, CA, extensions=[(extension, critical)])


def test_several_contexts_are_read_and_unknown_ones_ignored():
    certificate = carrying((SACI, XML), ("urn:other", "x"), ("urn:bare",), (SACI, XML)).certificate
    assert aa.auth_contexts(certificate) == (READ, READ)
    assert aa.auth_contexts(HOLDER.certificate) == ()


def test_what_is_encoded_reads_back():
    mapping = aa.AttributeMapping("sda", BIRTH, "urn:birth", ("<é&>", "b"), "Birth")
    contexts = (READ, aa.AuthContext(mappings=(mapping,)))
    extension = aa.auth_context_extension(contexts)
    assert b"<?xml" not in extension.value
    assert aa.auth_contexts(pki.issue(USER, extensions=[(extension, True)]).certificate) == contexts


@pytest.mark.parametrize(
    "contexts",
    [
        [],
        [aa.AuthContext(class_ref="urn:without-a-provider")],
        [aa.AuthContext(mappings=(aa.AttributeMapping("rdn", "CN", MAIL),))],
        [aa.AuthContext(mappings=(aa.AttributeMapping("rdn", "2.5.4.3", MAIL, ("\0",)),))],
    ],
)
def test_what_the_rfc_forbids_is_not_encoded(contexts):
    with pytest.raises(aa.InputError):
        aa.auth_context_extension(contexts)


@pytest.mark.parametrize(
    "contexts",
    [
        [],
        [("urn:other", "x")],
        [(SACI, "<not XML")],
        [(SACI, "<!DOCTYPE a>" + XML)],
        [(SACI, XML.replace("IdentityProvider", "Other"))],
        [(SACI, XML.replace('Type="san"', 'Type="other"'))],
    ],
    ids=["empty", "unknown", "not XML", "DOCTYPE", "no provider", "bad type"],
)
def test_an_unusable_context_rejects_the_certificate_only_if_critical_or_required(lab, contexts):
    assert lab.ask(self_query(), tls=carrying(*contexts)).status == "Success"
    assert lab.ask(self_query(), tls=carrying(*contexts, critical=True)).status == DENIED
    lab.configure("[trust]\nrequire_context = true")
    assert lab.ask(self_query(), tls=carrying(*contexts)).status == DENIED


@pytest.mark.parametrize("tail", ["0900", "0700", "2800", "0300"])
def test_malformed_der_is_only_an_unusable_context(lab, tail):
    der = bytes.fromhex("300a30080c01610c0162" + tail)
    extension = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.752.201.5.1"), der)
    for critical, status in ((False, "Success"), (True, DENIED)):
        assert (
            lab.ask(self_query(), tls=pki.proxy(HOLDER, more=[(extension, critical)])).status
            == status
        )


def test_a_critical_extension_passes_only_if_all_of_it_is_understood(lab):
    assert lab.ask(self_query(), tls=carrying((SACI, XML), critical=True)).status == "Success"
    mixed = carrying((SACI, XML), ("urn:other",), critical=True)
    assert lab.ask(self_query(), tls=mixed).status == DENIED


def test_a_context_can_be_required_of_one_ca(lab):
    for ca, status in (("CN=Other CA", "Success"), ("CN=Test CA,C=US", DENIED)):
        lab.configure(f'[[ca]]\nsubject = "{ca}"\nrequire_context = true')
        assert lab.ask(self_query(), tls=HOLDER).status == status
        assert lab.ask(self_query(), tls=carrying((SACI, XML))).status == "Success"


def with_fields(*mappings):
    names = [
        x509.RFC822Name("mail@example.org"),
        x509.OtherName(x509.ObjectIdentifier(UPN), core.UTF8String("upn@example.org").dump()),
        x509.DNSName("a.example.org"),
        x509.DNSName("b.example.org"),
    ]
    birth = sequence(
        core.ObjectIdentifier(BIRTH).dump(), sequence(b"\x18\x0f19700101120000Z", tag=17)
    )
    directory = x509.UnrecognizedExtension(x509.ObjectIdentifier("2.5.29.9"), sequence(birth))
    extensions = [(x509.SubjectAlternativeName(names), False), (directory, False)]
    return pki.issue(
        USER, extensions=[*extensions, pki.context("urn:class", *mappings)]
    ).certificate


@pytest.mark.parametrize(
    ("kind", "ref", "value"),
    [
        ("rdn", "2.5.4.3", "Test User 1"),
        ("san", "1", "mail@example.org"),
        ("san", UPN, "upn@example.org"),
        ("sda", BIRTH, "19700101120000Z"),
    ],
)
def test_a_mapping_without_values_takes_the_certificates(kind, ref, value):
    certificate = with_fields(aa.AttributeMapping(kind, ref, "urn:id"))
    assert aa.certificate_belongs_to(certificate, {"urn:id": [value]}, identifier="urn:id")
    assert not aa.certificate_belongs_to(certificate, {"urn:id": value + "x"}, identifier="urn:id")


def test_a_certificate_belongs_to_a_user_only_beyond_doubt():
    def belongs(*mappings, held=("a.example.org", "mail@example.org"), **options):
        certificate = with_fields(*(aa.AttributeMapping(*mapping) for mapping in mappings))
        attributes = {"eduPersonPrincipalName": held, "mail": held}
        return aa.certificate_belongs_to(certificate, attributes, identifier=EPPN, **options)

    assert belongs(("san", "1", EPPN), identity_provider="urn:idp")
    assert not belongs(("san", "1", EPPN), identity_provider="urn:other")
    assert not belongs(("san", "1", EPPN), held=())
    assert not belongs(("san", "1", EPPN, ("stated@example.org",)))
    assert not belongs(("san", "1", MAIL))
    assert not belongs(("san", "2", EPPN))
    assert not belongs(("san", "1", EPPN), ("san", "1", MAIL))
    assert not belongs(("san", "1", EPPN), ("rdn", "2.5.4.3", EPPN))


def test_inspect_shows_contexts_and_why_others_are_ignored(cli):
    path = pki.files(carrying((SACI, XML), ("urn:other",)))[0]
    report = json.loads(cli("inspect", path, "--json").stdout)
    assert report["contexts"][0]["instant"] == "2013-03-05T21:59:57Z"
    assert report["ignored"] == ["the context type urn:other is unknown"]
    assert re.search(r"\n    field +san 1\n", cli("inspect", path).stdout)


def test_a_sweden_connect_certificate(cli):
    path = public_data("data/rfc7773/signcert.crt")
    [certificate] = map(x509.load_der_x509_certificate, read_certificates(path))
    [context] = json.loads(cli("inspect", path, "--json").stdout)["contexts"]
    assert context["class"] == "http://id.elegnamnden.se/loa/1.0/loa3"
    assert [mapping["field"] for mapping in context["mappings"]] == [
        f"rdn 2.5.4.{number}" for number in (5, 42, 3, 4)
    ]
    [serial] = certificate.subject.get_attributes_for_oid(x509.NameOID.SERIAL_NUMBER)
    number = "urn:oid:1.2.752.29.4.13"
    assert aa.certificate_belongs_to(certificate, {number: [serial.value]}, identifier=number)
