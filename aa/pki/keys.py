"""Public keys, in a form that can be compared."""

from functools import lru_cache

from asn1crypto import x509 as lenient_x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from aa.base.errors import InputError
from aa.pki.der import ASN1_ERRORS
from aa.pki.mending import mended

PublicKey = rsa.RSAPublicKey | ec.EllipticCurvePublicKey

# A public key as DER SubjectPublicKeyInfo: small, hashable, and equal for equal keys.
KeyBytes = bytes


def key_bytes(key: object) -> KeyBytes:
    """The comparable form of a key that is strong enough to rely on."""
    if not isinstance(key, PublicKey):
        raise InputError("the key is neither RSA nor elliptic-curve")
    least = 2048 if isinstance(key, rsa.RSAPublicKey) else 256
    if key.key_size < least:
        raise InputError(f"the key has {key.key_size} bits, fewer than {least}")
    return key.public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )


def load_key(der: bytes) -> PublicKey:
    try:
        key = serialization.load_der_public_key(der)
    except (ValueError, UnsupportedAlgorithm):
        raise InputError("the public key cannot be read") from None
    if not isinstance(key, PublicKey):
        raise InputError("the key is neither RSA nor elliptic-curve")
    return key


@lru_cache(maxsize=128)
def key_in(certificate: bytes) -> KeyBytes:
    """The key of a DER certificate that only wraps it, and so need not be strictly valid."""
    try:
        der = mended(lenient_x509.Certificate.load(certificate).public_key.dump())
    except ASN1_ERRORS:
        raise InputError("not a readable X.509 certificate") from None
    return key_bytes(load_key(der))
