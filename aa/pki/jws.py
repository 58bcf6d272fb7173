"""JSON Web Signatures (RFC 7515) and Keys (RFC 7517), by a key in a file or in a token."""

import base64
import hashlib
import json
from functools import lru_cache
from typing import Any

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa

from aa.base.errors import InputError
from aa.pki.credentials import Credential, sign_ecdsa
from aa.pki.keys import PublicKey

# RFC 7518 3.4 and 6.2.1.1
_CURVES: dict[str, tuple[str, str, hashes.HashAlgorithm]] = {
    "secp256r1": ("P-256", "ES256", hashes.SHA256()),
    "secp384r1": ("P-384", "ES384", hashes.SHA384()),
    "secp521r1": ("P-521", "ES512", hashes.SHA512()),
}

_to_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False, check_circular=False).encode


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def public_jwk(key: PublicKey) -> dict[str, str]:
    """Its `kid` is the key's thumbprint (RFC 7638), so every node gives the same."""
    if isinstance(key, rsa.RSAPublicKey):
        numbers, algorithm = key.public_numbers(), "RS256"
        e, n = (base64url(x.to_bytes((x.bit_length() + 7) // 8)) for x in (numbers.e, numbers.n))
        members = {"e": e, "kty": "RSA", "n": n}
    else:
        if key.curve.name not in _CURVES:
            raise InputError(f"a JWT cannot be signed with {key.curve.name}; use RSA or P-256")
        (curve, algorithm, _), point = _CURVES[key.curve.name], key.public_numbers()
        x, y = (base64url(each.to_bytes((key.key_size + 7) // 8)) for each in (point.x, point.y))
        members = {"crv": curve, "kty": "EC", "x": x, "y": y}
    thumbprint = base64url(hashlib.sha256(_to_json(members).encode()).digest())
    return members | {"kid": thumbprint, "alg": algorithm, "use": "sig"}


def signed_jwt(claims: dict[str, object], credential: Credential) -> str:
    key: Any = credential.key
    signed = f"{_header_of(credential)}.{_encoded(claims)}"
    if isinstance(public := key.public_key(), rsa.RSAPublicKey):
        value = key.sign(signed.encode(), padding=padding.PKCS1v15(), algorithm=hashes.SHA256())
    else:
        value = sign_ecdsa(key, ec.ECDSA(_CURVES[public.curve.name][2]), signed.encode())
    return f"{signed}.{base64url(value)}"


def jwt_length(claims: dict[str, object], key: PublicKey) -> int:
    signature = bytes((key.key_size + 7) // 8 * (1 if isinstance(key, rsa.RSAPublicKey) else 2))
    return len(f"{_header(key)}.{_encoded(claims)}.{base64url(signature)}")


@lru_cache(maxsize=4)
def _header_of(credential: Credential) -> str:
    return _header(credential.key.public_key())


def _header(key: PublicKey) -> str:
    jwk = public_jwk(key)
    return _encoded({"alg": jwk["alg"], "typ": "JWT", "kid": jwk["kid"]})


def _encoded(members: dict[str, object]) -> str:
    return base64url(_to_json(members).encode())
