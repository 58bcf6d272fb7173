import base64

import pytest
from lxml import etree

from aa.pki.pem import der_of
from tests.support import pki
from tests.support.messages import AUTHORITY, X509_SUBJECT, Answer, assert_valid, xmlsec1_verifies
from tests.support.tools import run, tool

PEOPLE = """
organization = { name = "R&D <Grid>", url = "https://www.example.org/" }
contacts = [{ type = "support", name = "Help desk", email = "help@example.org" }]
"""


def published(lab):
    document = lab.metadata().read_bytes()
    assert_valid(document)
    return Answer(200, document)


def certificates(metadata, use):
    path = f"//md:KeyDescriptor[@use='{use}']//ds:X509Certificate/text()"
    return list(map(base64.b64decode, metadata.all(path)))


def test_the_metadata_follows_section_3_8_1(lab):
    lab.configure("[metadata]" + PEOPLE)
    metadata = published(lab)
    assert metadata.one("/md:EntityDescriptor/@entityID") == AUTHORITY
    service = metadata.one("//md:AttributeService[@x509qry:supportsX509Query='true']")
    assert service.get("Binding") == "urn:oasis:names:tc:SAML:2.0:bindings:SOAP"
    assert service.get("Location") == lab.url
    assert metadata.one("//md:AttributeAuthorityDescriptor/md:NameIDFormat/text()") == X509_SUBJECT
    assert not metadata.all("//md:AttributeAuthorityDescriptor/saml:Attribute | //@validUntil")
    keys = [der_of(pki.party(name).certificate) for name in ("signing", "tls")]
    assert certificates(metadata, "signing") == keys
    assert certificates(metadata, "encryption") == [der_of(pki.party("encryption").certificate)]
    assert metadata.all("//md:EncryptionMethod/@Algorithm")[0].endswith("aes256-gcm")
    assert metadata.all("//md:AttributeService[@x509qry:supportsX509SelfQuery='true']") == [service]
    assert metadata.one("//*[local-name()='Scope']/text()") == "example.org"
    assert not [uri for uri in metadata.all("//alg:*/@Algorithm") if uri.endswith("sha1")]
    assert metadata.one("//md:OrganizationName/text()") == "R&D <Grid>"
    assert metadata.one("//md:EmailAddress/text()") == "mailto:help@example.org"


@pytest.mark.parametrize(("signer", "verifies"), [("signing", True), ("other", False)])
def test_signed_metadata_expires_and_verifies(lab, signer, verifies):
    lab.configure("[metadata]\nsign = true" + PEOPLE)
    metadata, credential = published(lab), pki.party(signer)
    assert metadata.one("/*/@validUntil")
    assert etree.QName(metadata.root[0]).localname == "Signature"
    assert xmlsec1_verifies(metadata.body, credential, "EntityDescriptor") == verifies
    command = [tool("samlsign"), "-c", pki.files(credential)[0], "-f", lab.folder / "authority.xml"]
    assert (run(*command, check=False).returncode == 0) == verifies
