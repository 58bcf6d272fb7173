"""XML Encryption of a NameID or an assertion (SAML Core 6)."""

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

import xmlsec
from cryptography.hazmat.primitives.asymmetric import rsa

from aa.base import xmltree
from aa.base.errors import InputError, VerificationError
from aa.base.xmltree import Element, add, base64_of, one, to_base64
from aa.pki.credentials import Credential, key_pem
from aa.pki.keys import KeyBytes, load_key
from aa.saml.elements import preferred
from aa.saml.metadata import EncryptionKey
from aa.saml.uris import DS, SAML, XENC, XENC11, declare

Wrapper = Literal["EncryptedID", "EncryptedAssertion"]

# Key sizes in bytes, in our order of preference.
CIPHERS = {
    **{f"{XENC11[1:-1]}aes{bits}-gcm": bits // 8 for bits in (256, 128, 192)},
    **{f"{XENC[1:-1]}aes{bits}-cbc": bits // 8 for bits in (256, 128, 192)},
}
KEY_TRANSPORTS = (XENC[1:-1] + "rsa-oaep-mgf1p", XENC11[1:-1] + "rsa-oaep")

# Each costs a private-key operation for each of our keys.
_MAX_ENCRYPTED_KEYS = 4
_OAEP_HASHES = ("sha1", "sha224", "sha256", "sha384", "sha512")
_DATA = f"<xenc:EncryptedData {declare(xenc=XENC, ds=DS)}/>"


@dataclass(frozen=True, slots=True)
class Decrypted:
    element: Element
    key: bytes = field(repr=False)
    transported: bool


def encrypt_with(xml: bytes, tag: Wrapper, key: bytes, accepted: Collection[str] = ()) -> Element:
    """With a key that the reader already has, so without an EncryptedKey."""
    fitting = [cipher for cipher, size in CIPHERS.items() if size == len(key)]
    data = _encrypt(xml, _aes(key), preferred(fitting, accepted))
    data.set("Type", XENC[1:-1] + "Element")
    wrapper = xmltree.template(f"<saml:{tag} {declare(saml=SAML)}/>")
    wrapper.append(data)
    return wrapper


def encrypt_for(
    xml: bytes, tag: Wrapper, keys: Sequence[EncryptionKey], recipient: str
) -> tuple[Element, bytes]:
    """With a fresh key, which is returned too, wrapped for the first RSA key among `keys`."""
    usable = next((key for key in keys if _public(key.key) is not None), None)
    if usable is None:
        raise InputError("the recipient has no RSA encryption key")
    cipher = preferred(CIPHERS, usable.algorithms)
    key = os.urandom(CIPHERS[cipher])
    wrapper = encrypt_with(xml, tag, key, [cipher])
    # The binding fills in only EncryptedData, and an EncryptedKey has the same content.
    wrapped = _encrypt(key, _public(usable.key), preferred(KEY_TRANSPORTS, usable.algorithms))
    wrapped.tag = XENC + "EncryptedKey"
    wrapped.set("Recipient", recipient)
    key_info = add(wrapper[0], DS + "KeyInfo")
    key_info.append(wrapped)
    wrapper[0].insert(1, key_info)
    return wrapper, key


def decrypt(
    wrapper: Element,
    credentials: Sequence[Credential],
    known_key: bytes | None,
    recipient: str | None,
) -> Decrypted:
    """Every failure is the same error, so that it is no oracle."""
    try:
        data = one(wrapper, XENC + "EncryptedData")
        wrapped = data.findall(f"{DS}KeyInfo/{XENC}EncryptedKey")
        wrapped += wrapper.findall(XENC + "EncryptedKey")
        known = [known_key] if known_key else []
        for key in _unwrap(wrapped, credentials, recipient) if wrapped else known:
            if CIPHERS.get(_algorithm(data)) == len(key) and (plain := _decrypt(data, _aes(key))):
                return Decrypted(xmltree.parse_within(plain, wrapper), key, bool(wrapped))
    except InputError:
        pass
    raise VerificationError("decryption failed")


def _unwrap(
    wrapped: list[Element], credentials: Sequence[Credential], recipient: str | None
) -> Iterator[bytes]:
    ours = [
        key for key in wrapped if recipient is None or key.get("Recipient") in (None, recipient)
    ]
    for element in ours[:_MAX_ENCRYPTED_KEYS]:
        if _algorithm(element) in KEY_TRANSPORTS:
            yield from filter(None, (_decrypt(element, _private(c)) for c in credentials))


def _algorithm(encrypted: Element) -> str:
    return one(encrypted, XENC + "EncryptionMethod").get("Algorithm", "")


def _template(algorithm: str, value: str | None) -> Element:
    data = xmltree.template(_DATA)
    add(data, XENC + "EncryptionMethod", Algorithm=algorithm)
    add(add(data, XENC + "CipherData"), XENC + "CipherValue", value)
    return data


def _encrypt(plain: bytes, key: Any, algorithm: str) -> Element:
    context = xmlsec.EncryptionContext()
    context.key = key
    return context.encrypt_binary(_template(algorithm, None), plain)


def _decrypt(encrypted: Element, key: Any) -> bytes | None:
    """xmlsec sees only a clean copy, so a message cannot send it to a URL or to another key."""
    value = base64_of(one(one(encrypted, XENC + "CipherData"), XENC + "CipherValue"))
    clean = _template(_algorithm(encrypted), to_base64(value))
    for parameter in one(encrypted, XENC + "EncryptionMethod").iterchildren("*"):
        if parameter.tag == XENC + "OAEPparams":
            add(clean[0], XENC + "OAEPparams", to_base64(base64_of(parameter)))
        elif parameter.tag in (DS + "DigestMethod", XENC11 + "MGF"):
            algorithm = parameter.get("Algorithm", "")
            if not algorithm.endswith(_OAEP_HASHES):
                return None
            add(clean[0], str(parameter.tag), Algorithm=algorithm)
    context = xmlsec.EncryptionContext()
    context.key = key
    try:
        plain = context.decrypt(clean)
    except xmlsec.Error:
        return None
    return plain if isinstance(plain, bytes) else None


def _aes(key: bytes) -> xmlsec.Key:
    return xmlsec.Key.from_binary_data(xmlsec.constants.KeyDataAes, key)


@lru_cache(maxsize=16)
def _private(credential: Credential) -> xmlsec.Key:
    return xmlsec.Key.from_memory(key_pem(credential.key), xmlsec.constants.KeyDataFormatPem)


@lru_cache(maxsize=256)
def _public(key: KeyBytes) -> xmlsec.Key | None:
    if not isinstance(load_key(key), rsa.RSAPublicKey):
        return None
    return xmlsec.Key.from_memory(key, xmlsec.constants.KeyDataFormatDer)
