"""Each kind of signature on a certificate, genuine and damaged."""

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ed448, ed25519, padding
from cryptography.hazmat.primitives.serialization import Encoding

from aa.pki import der
from aa.pki.certificate import Certificate
from tests.support import pki

NAME = x509.Name.from_rfc4514_string("CN=Test CA")
SHA256 = hashes.SHA256()
KINDS = {
    "RSA": (pki.key("ca"), SHA256, None),
    "PSS": (pki.key("ca"), SHA256, padding.PSS(padding.MGF1(SHA256), 32)),
    "ECDSA": (pki.key("ca", "p256"), SHA256, None),
    "Ed25519": (ed25519.Ed25519PrivateKey.generate(), None, None),
    "Ed448": (ed448.Ed448PrivateKey.generate(), None, None),
}


def self_signed(kind):
    key, digest, rsa_padding = KINDS[kind]
    now = pki.now()
    builder = x509.CertificateBuilder(NAME, NAME, key.public_key(), 1, now, now + pki.DAY)
    return builder.sign(key, digest, rsa_padding=rsa_padding).public_bytes(Encoding.DER)


@pytest.mark.parametrize("kind", KINDS)
def test_a_signature_holds_only_for_its_key_and_its_content(kind):
    encoded = self_signed(kind)
    genuine = Certificate(encoded)
    assert genuine.signature.is_by(genuine.key)
    assert not Certificate(encoded.replace(b"Test CA", b"Best CA")).signature.is_by(genuine.key)
    for other in {Certificate(self_signed(other)).key for other in KINDS} - {genuine.key}:
        assert not genuine.signature.is_by(other)


def test_a_signature_with_unused_bits_is_none():
    signed, algorithm, bits = der.members(self_signed("ECDSA"))
    for unused in (0, 1):
        padded = der.encode(bits.tag, bytes([unused]), bits.content[1:])
        certificate = Certificate(der.encode(der.SEQUENCE, signed.whole, algorithm.whole, padded))
        assert certificate.signature.is_by(certificate.key) == (not unused)
