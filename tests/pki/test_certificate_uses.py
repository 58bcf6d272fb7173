"""Server certificates, legacy proxies and old digests."""

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa.pki import der
from tests.support import pki
from tests.support.lab import CA, HOLDER
from tests.support.messages import DENIED, SP, USER, self_query


def for_use(use):
    return pki.issue(USER, CA, extensions=[(x509.ExtendedKeyUsage([use]), False)])


def test_a_server_certificate_serves_only_a_listed_service_that_is_allowed_one(lab):
    server = for_use(ExtendedKeyUsageOID.SERVER_AUTH)
    (lab.folder / "metadata/sp.xml").unlink()
    lab.settings(f'subject = "{USER}"')
    assert lab.ask(tls=server).status == DENIED
    assert "clientAuth" in lab.cause
    lab.settings(f'subject = "{USER}"\nallow_server_certificate = true')
    assert lab.ask(tls=server).all("//saml:Audience/text()") == [SP]
    assert lab.ask(tls=for_use(ExtendedKeyUsageOID.EMAIL_PROTECTION)).status == DENIED
    assert lab.ask(self_query(), server).status == DENIED
    assert "clientAuth" in lab.cause


def test_a_legacy_proxy_is_refused_as_one(lab):
    legacy = pki.chained(pki.issue(f"CN=proxy,{USER}", HOLDER), HOLDER)
    assert lab.ask(self_query(), legacy).status == DENIED
    assert "legacy proxy" in lab.cause
    assert lab.ask(self_query(), pki.proxy(HOLDER)).status == "Success"


def sha1_crl(*revoked):
    fields = [
        f.whole
        for f in der.members(der.members(pki.crl(CA, *revoked, encoding=Encoding.DER))[0].whole)
    ]
    fields[1] = bytes.fromhex("300d06092a864886f70d0101050500")
    signed = der.encode(0x30, *fields)
    bits = der.encode(0x03, b"\0", CA.key.sign(signed, padding.PKCS1v15(), hashes.SHA1()))
    return der.encode(0x30, signed, fields[1], bits)


@pytest.mark.parametrize("revoked", [False, True])
def test_a_crl_may_be_signed_with_sha1(lab, revoked):
    lab.configure("trust.require_crl = true")
    lab.write("trust/ca.crl", sha1_crl(*[HOLDER] * revoked))
    assert lab.ask(self_query(), HOLDER).status == (DENIED if revoked else "Success")
    assert not revoked or "revoked" in lab.cause
