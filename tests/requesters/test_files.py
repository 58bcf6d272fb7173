import base64
import re

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa

from aa import InputError
from aa.pki.pem import der_of
from aa.site.site import Site
from tests.support import pki
from tests.support.messages import (
    DENIED,
    NS,
    SP,
    aggregate,
    entity,
    key_descriptor,
    query,
    signed,
    stamp,
    xmlns,
)


def test_aggregates_nest_and_pass_their_expiry_down(lab):
    for days, status in ((1, "Success"), (-1, DENIED)):
        expiry = f'validUntil="{stamp(pki.now() + days * pki.DAY)}"'
        own = entity(extra='validUntil="2999-01-01T00:00:00Z"')
        lab.write("metadata/sp.xml", aggregate(aggregate(own), extra=expiry))
        assert lab.ask().status == status


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: xml.replace("SPSSODescriptor", "IDPSSODescriptor"),
        lambda xml: xml.replace(NS["samlp"], "urn:oasis:names:tc:SAML:1.1:protocol"),
        lambda xml: aggregate(f"<ds:Signature {xmlns('ds')}>{xml}</ds:Signature>"),
    ],
    ids=["another role", "SAML 1", "inside a signature"],
)
def test_only_a_saml_2_requester_role_makes_a_requester(lab, change):
    lab.write("metadata/sp.xml", entity(sso=True))
    assert lab.ask().status == "Success"
    lab.write("metadata/sp.xml", change(entity(sso=True)))
    assert lab.ask().status == DENIED


def test_a_bare_rsa_key_is_enough(lab):
    modulus = base64.b64encode(pki.key("sp").public_key().public_numbers().n.to_bytes(256)).decode()
    keys = (
        f"<md:KeyDescriptor><ds:KeyInfo><ds:KeyValue><ds:RSAKeyValue><ds:Modulus>{modulus}"
        "</ds:Modulus><ds:Exponent>AQAB</ds:Exponent></ds:RSAKeyValue></ds:KeyValue></ds:KeyInfo>"
        "</md:KeyDescriptor>"
    )
    lab.write("metadata/sp.xml", entity(SP, keys))
    assert lab.ask().status == "Success"
    assert lab.ask(signed(query(), pki.party("sp")), tls=None).status == "Success"


def test_of_a_chain_in_any_order_only_the_last_issued_key_counts(lab):
    ca = pki.ca()
    leaf = pki.issue("CN=leaf", ca)
    issuer = re.search("<ds:X509Certificate>.*</ds:X509Certificate>", key_descriptor(ca))[0]
    lab.write(
        "metadata/sp.xml",
        entity(SP, key_descriptor(leaf).replace("<ds:X509Data>", "<ds:X509Data>" + issuer)),
    )
    assert [lab.ask(tls=leaf).status, lab.ask(tls=ca).status] == ["Success", DENIED]


def test_one_bad_entity_does_not_spoil_the_others(lab):
    small, name = rsa.generate_private_key(65537, 1024), x509.Name([])
    builder = x509.CertificateBuilder(name, name, small.public_key(), 1, pki.now(), pki.now())
    encoded = [
        base64.b64encode(der_of(certificate)).decode()
        for certificate in (pki.party("sp").certificate, builder.sign(small, hashes.SHA256()))
    ]
    bad = [entity("urn:weak").replace(*encoded), entity("urn:undated", extra='validUntil="soon"')]
    lab.write("metadata/sp.xml", aggregate(*bad, entity()))
    listing = Site(lab.folder).requesters.files.value
    assert list(listing.requesters) == [SP]
    assert "urn:weak: it has no signing key" in listing.problems[0]
    assert "urn:undated: validUntil" in listing.problems[1]


def test_two_different_descriptions_leave_the_requester_out(lab):
    other = entity(SP, key_descriptor(pki.party("other")))
    lab.write("metadata/copy.XML", entity())
    assert lab.ask().status == "Success"
    for content in (other, aggregate(entity(), other)):
        (lab.folder / "metadata/sp.xml").unlink(missing_ok=True)
        lab.write("metadata/copy.XML", content)
        if content == other:
            lab.write("metadata/sp.xml", entity())
        assert lab.ask().status == DENIED
        assert lab.ask(tls=pki.party("other")).status == DENIED


def test_a_declared_legacy_encoding_is_honoured(lab):
    declaration = '<?xml version="1.0" encoding="ISO-8859-1"?>'
    lab.write("metadata/sp.xml", (declaration + entity("urn:café")).encode("latin-1"))
    assert list(Site(lab.folder).requesters.files.value.requesters) == ["urn:café"]


@pytest.mark.parametrize(
    ("content", "problem"),
    [("<a", "not well-formed"), ("<a/>", "not SAML 2.0 metadata"), ("<!DOCTYPE a><a/>", "DOCTYPE")],
)
def test_an_unusable_file_is_named(lab, content, problem):
    lab.write("metadata/sp.xml", content)
    with pytest.raises(InputError, match=rf"sp\.xml: .*{problem}"):
        Site(lab.folder)
