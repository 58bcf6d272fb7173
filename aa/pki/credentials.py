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

from aa.base.errors import InputError
from aa.base.files import naming, read_secret
from aa.pki.given import GivenCertificate, given_chains
from aa.pki.keys import key_bytes, key_in
from aa.pki.pem import (
    PasswordError,
    chain_from,
    is_pkcs12,
    open_pkcs12,
    pem_blocks,
    read_certificates,
    read_chain,
)
from aa.pki.strict_der import as_x509
from aa.pki.tokens.key import CLIENT_SECONDS, Token, TokenKey
from aa.pki.tokens.pin_guard import Pin, user_notes
from aa.pki.tokens.uri import is_token_uri, parse_uri

PrivateKey = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey

SHARED_KEY_SIZES = (16, 24, 32)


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
        self.der_chain = tuple(chain_from(own, encoded))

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
        """Read PEM, DER, PKCS#7 or PKCS#12 files. Without `key`, one file holds both.

        Either may be a PKCS#11 URI instead, and `password` is then the PIN.
        """
        if is_token_uri(key or certificate):
            return from_token(certificate, key, Pin(password) if password else None)
        if is_token_uri(certificate):
            raise InputError("a certificate in a token goes with a key in the token, not a file")
        key_path = Path(key or certificate)
        with naming(key_path):
            data = key_path.read_bytes()
            if is_pkcs12(data):
                private = _usable(open_pkcs12(data, password)[0])
            elif key is None and not pem_blocks(data):
                raise InputError("no private key here: neither PEM with a key nor PKCS#12")
            else:
                private = _open_key(data, password.encode() if password else None)
        chain = read_certificates(Path(certificate), password)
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
        chain = read_chain(Path(certificate))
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


def _usable(key: object) -> PrivateKey:
    if not isinstance(key, PrivateKey):
        raise InputError("expected an RSA or elliptic-curve private key")
    return key


def load_for_site(
    certificate: Path, key: Path, password_file: Path | None, setting: str = "password_file"
) -> Credential:
    """A server cannot ask for a password, so the error names the `setting` that gives one."""
    password = read_secret(password_file) if password_file else None
    try:
        return Credential.load(certificate, key, password=password)
    except PasswordError as error:
        raise PasswordError(f"{error}; put it in a file, and name that in {setting}") from None
