"""The signatures on certificates and CRLs."""

import hashlib
from functools import lru_cache
from typing import NamedTuple

from asn1crypto import algos
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, padding, rsa, utils
from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes

from aa.pki.der import ASN1_ERRORS

_HASHES: dict[str, hashes.HashAlgorithm] = {
    algorithm.name.replace("-", "_"): algorithm
    for algorithm in (
        *(hashes.MD5(), hashes.SHA1(), hashes.SHA224(), hashes.SHA256(), hashes.SHA384()),
        *(hashes.SHA512(), hashes.SHA3_256(), hashes.SHA3_384(), hashes.SHA3_512()),
    )
}


class _Method(NamedTuple):
    kind: str
    hash: str | None = None
    pss: padding.PSS | None = None


class Signature:
    """It keeps only a digest of what was signed, so a huge CRL is hashed once for all keys."""

    def __init__(self, algorithm: bytes, bits: bytes, digest: bytes) -> None:
        """`bits` is the content of a BIT STRING, whose first byte counts its unused bits."""
        self._method, self.digest = _method(algorithm), digest
        self._value = bits[1:] if bits[:1] == b"\0" else b""
        self._verdicts: dict[bytes, bool] = {}

    @property
    def hash(self) -> str | None:
        return self._method.hash

    @property
    def supported(self) -> bool:
        return self._method.kind != "unknown"

    def is_by(self, key: bytes) -> bool:
        """`key` is a SubjectPublicKeyInfo."""
        verdict = self._verdicts.get(key)
        if verdict is None:
            if len(self._verdicts) > 32:
                self._verdicts.clear()
            verdict = self._verdicts[key] = self._verifies(key)
        return verdict

    def _verifies(self, encoded: bytes) -> bool:
        kind, name, pss = self._method
        signed = (self._value, self.digest)
        try:
            key = _public_key(encoded)
            if name is None:
                edwards = isinstance(key, ed25519.Ed25519PublicKey | ed448.Ed448PublicKey)
                if not (edwards and type(key).__name__.lower().startswith(kind)):
                    return False
                key.verify(*signed)  # type: ignore[union-attr, call-arg]
                return True
            hashed = utils.Prehashed(_HASHES[name])
            if kind.startswith("rsa") and isinstance(key, rsa.RSAPublicKey):
                key.verify(*signed, pss or padding.PKCS1v15(), hashed)
            elif kind == "ecdsa" and isinstance(key, ec.EllipticCurvePublicKey):
                key.verify(*signed, ec.ECDSA(hashed))
            else:
                return False
        except (InvalidSignature, UnsupportedAlgorithm, ValueError):
            return False
        return True


def digest_of(algorithm: bytes, message: bytes) -> bytes:
    """What `Signature` needs of the message. EdDSA has no separate digest, and needs it all."""
    name = _method(algorithm).hash
    return hashlib.new(name, message).digest() if name else message


@lru_cache(maxsize=512)
def _public_key(encoded: bytes) -> PublicKeyTypes:
    return serialization.load_der_public_key(encoded)


@lru_cache(maxsize=64)
def _method(algorithm: bytes) -> _Method:
    try:
        parsed = algos.SignedDigestAlgorithm.load(algorithm)
        kind = parsed.signature_algo
        if kind in ("ed25519", "ed448"):
            return _Method(kind)
        pss = None
        if kind == "rsassa_pss":
            parameters = parsed["parameters"].native
            mask = _HASHES[parameters["mask_gen_algorithm"]["parameters"]["algorithm"]]
            pss = padding.PSS(padding.MGF1(mask), min(parameters["salt_length"], 4096))
        if kind != "dsa" and parsed.hash_algo in _HASHES:
            return _Method(kind, parsed.hash_algo, pss)
    except ASN1_ERRORS:
        pass
    return _Method("unknown")
