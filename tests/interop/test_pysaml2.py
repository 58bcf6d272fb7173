import pytest
from saml2.client import Saml2Client
from saml2.config import SPConfig
from saml2.metadata import create_metadata_string
from saml2.sigver import SignatureError

from aa.pki import generate
from tests.support import pki
from tests.support.lab import RELEASED
from tests.support.messages import AUTHORITY, MORE, SHA256, SP, USER, X509_SUBJECT
from tests.support.tools import tool


@pytest.fixture
def client(lab, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    certificate, key = map(str, pki.files(pki.party("sp")))
    post = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"
    config = SPConfig().load(
        {
            "entityid": SP,
            "xmlsec_binary": tool("xmlsec1"),
            "key_file": key,
            "cert_file": certificate,
            "encryption_keypairs": [{"key_file": key, "cert_file": certificate}],
            "metadata": {"local": [str(lab.metadata())]},
            "verify_ssl_cert": True,
            "ca_certs": str(lab.folder / "keys/tls.crt"),
            "service": {
                "sp": {
                    "endpoints": {"assertion_consumer_service": [(SP + "/acs", post)]},
                    "want_assertions_signed": True,
                    "want_response_signed": False,
                }
            },
        }
    )
    lab.write("metadata/sp.xml", create_metadata_string(None, config))
    lab.settings("encrypt_assertion = true")
    return Saml2Client(config)


def ask(lab, client, **options):
    with lab.server():
        return client.do_attribute_query(AUTHORITY, USER, nameid_format=X509_SUBJECT, **options)


@pytest.mark.parametrize("sign", [False, True])
def test_pysaml2_gets_verified_attributes(lab, client, sign):
    algorithms = {"sign_alg": MORE + "rsa-sha256", "digest_alg": SHA256}
    assert ask(lab, client, sign=sign, **algorithms).ava == RELEASED
    assert ("signature" in lab.audit[-1]["authentication"]) == sign


def test_pysaml2_really_verifies(lab, client):
    generate.save(pki.party("other"), lab.folder / "keys/signing")
    with pytest.raises(SignatureError):
        ask(lab, client)
