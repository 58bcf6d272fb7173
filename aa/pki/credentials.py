"""A private key with its certificate chain."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import final

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa, utils
from cryptography.hazmat.primitives.serialization import pkcs12

from aa.base.errors import InputError
from aa.base.files import naming, read_secret
from aa.pki.given import GivenCertificate, given_chains
from aa.pki.keys import key_bytes, key_in
from aa.pki.pem import ordered_chain, pem_blocks, read_certificates
from aa.pki.strict_der import as_x509
from aa.pki.tokens.key import CLIENT_SECONDS, Token, TokenKey
from aa.pki.tokens.pin_guard import Pin, user_notes
from aa.pki.tokens.uri import is_token_uri, parse_uri

PrivateKey = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey

SHARED_KEY_SIZES = (16, 24, 32)


class PasswordError(InputError):
    """The key is encrypted, and the password is missing or wrong."""


@final
class Credential:
    """A private key, its certificate, and the certificates that issued that one."""

    def __init__(
        self, key: PrivateKey | TokenKey, chain: GivenCertificate | Iterable[GivenCertificate]
    ) -> None:
        public, encoded = key_bytes(key.public_key()), given_chains(chain)
        own = next((der for der in encoded if _holds(der, public)), None)
        if own is None:
            raise InputError("the private key does not belong to the certificate")
        self.key = key
        # The chain as it was signed, which is what goes on the wire.
        self.der_chain = (own, *(der for der in encoded if der != own))

    @cached_property
    def certificate(self) -> x509.Certificate:
        return as_x509(self.der_chain[0])

    @cached_property
    def chain(self) -> tuple[x509.Certificate, ...]:
        return (self.certificate, *map(as_x509, self.der_chain[1:]))

    @classmethod
    def load(
        cls,
        certificate: str | os.PathLike[str],
        key: str | os.PathLike[str] | None = None,
        *,
        password: str | None = None,
    ) -> "Credential":
        """Read PEM or DER files. Without `key`, one file holds both: a proxy file, or PKCS#12.

        Either may be a PKCS#11 URI instead, and `password` is then the PIN.
        """
        if is_token_uri(key or certificate):
            return from_token(certificate, key, Pin(password) if password else None)
        if is_token_uri(certificate):
            raise InputError("a certificate in a token goes with a key in the token, not a file")
        secret = password.encode() if password else None
        key_path = Path(key or certificate)
        with naming(key_path):
            data = key_path.read_bytes()
            if key_path == Path(certificate) and not pem_blocks(data):
                return cls(*_open_pkcs12(data, secret))
            private = _open_key(data, secret)
        chain = read_certificates(Path(certificate))
        with naming(key_path):
            return cls(private, chain)


def from_token(
    certificate: str | os.PathLike[str], key: str | os.PathLike[str] | None, pin: Pin | None
) -> Credential:
    """Signs once, so that a wrong PIN or another's certificate shows now."""
    token = Token(parse_uri(os.fspath(key or certificate)), user_notes(), CLIENT_SECONDS, pin)
    token.keep_to_this_one()
    if not key:
        chain = [token.certificate()]
    elif is_token_uri(certificate):
        uri = replace(parse_uri(os.fspath(certificate)), names_certificate=True)
        chain = [Token(uri, user_notes(), CLIENT_SECONDS).certificate()]
    else:
        chain = read_certificates(Path(certificate))
        with naming(Path(certificate)):
            chain = ordered_chain(chain)
    with naming(token.uri):
        private = TokenKey(token, chain[0])
    private.prove()
    return Credential(private, chain)


def in_memory(credential: Credential) -> PrivateKey:
    """The key, for any use but an XML signature."""
    if isinstance(credential.key, TokenKey):
        raise InputError("a key in a token only signs SAML messages")
    return credential.key


def sign_ecdsa(key: ec.EllipticCurvePrivateKey, algorithm: ec.ECDSA, data: bytes) -> bytes:
    """XML Signature and JWS want the two numbers side by side, not in DER."""
    r, s = utils.decode_dss_signature(key.sign(data, algorithm))
    size = (key.key_size + 7) // 8
    return r.to_bytes(size) + s.to_bytes(size)


def read_shared_key(path: Path) -> bytes:
    """Only hex: 32 hex digits are also base64, so taking both would be a guess."""
    text = read_secret(path)
    with suppress(ValueError):
        if len(key := bytes.fromhex(text)) in SHARED_KEY_SIZES:
            return key
    raise InputError(f"{path}: expected an AES key in hex, as from `openssl rand -hex 32`")


def key_pem(key: PrivateKey, password: bytes | None = None) -> bytes:
    encryption = (
        serialization.BestAvailableEncryption(password)
        if password
        else serialization.NoEncryption()
    )
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption
    )


def _holds(certificate: bytes, public: bytes) -> bool:
    try:
        return key_in(certificate) == public
    except InputError:
        return False


def _open_key(data: bytes, secret: bytes | None) -> PrivateKey:
    blocks = pem_blocks(data)
    keys = [block for label, block in blocks if label.endswith("PRIVATE KEY")]
    if blocks and len(keys) != 1:
        raise InputError(f"expected one private key, found {len(keys)}")
    load = serialization.load_pem_private_key if keys else serialization.load_der_private_key
    encoded = keys[0] if keys else data
    try:
        return _usable(load(encoded, None))
    except TypeError:
        if secret is None:
            raise PasswordError("the key is encrypted; a password is needed") from None
    except InputError:
        raise
    except (ValueError, UnsupportedAlgorithm):
        raise InputError("not a readable private key; expected PEM or DER") from None
    try:
        key = load(encoded, secret)
    except (ValueError, UnsupportedAlgorithm):
        raise PasswordError("the password does not open the key") from None
    return _usable(key)


def _open_pkcs12(data: bytes, secret: bytes | None) -> tuple[PrivateKey, list[x509.Certificate]]:
    try:
        key, certificate, others = pkcs12.load_key_and_certificates(data, secret)
    except (ValueError, UnsupportedAlgorithm) as error:
        if "password" in str(error):
            raise PasswordError("the PKCS#12 password is missing or wrong") from None
        raise InputError("no private key here: neither PEM with a key nor PKCS#12") from None
    return _usable(key), [certificate, *others] if certificate else others


def _usable(key: object) -> PrivateKey:
    if not isinstance(key, PrivateKey):
        raise InputError("expected an RSA or elliptic-curve private key")
    return key
