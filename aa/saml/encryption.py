"""XML Encryption of a NameID or an assertion (SAML Core 6)."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import xmlsec
from cryptography.hazmat.primitives.asymmetric import rsa

from aa.base import xmltree
from aa.base.errors import InputError, VerificationError
from aa.base.text import excerpt
from aa.base.xmltree import Element, add, base64_of, one, to_base64
from aa.pki.credentials import Credential
from aa.pki.keys import KeyBytes, load_key
from aa.saml.elements import preferred
from aa.saml.key_transport import KEY_TRANSPORTS, Oaep
from aa.saml.metadata_keys import EncryptionKey
from aa.saml.uris import DS, SAML, XENC, XENC11, declare

Wrapper = Literal["EncryptedID", "EncryptedAssertion"]

# Key sizes in bytes, in our order of preference.
CIPHERS = {
    **{f"{XENC11[1:-1]}aes{bits}-gcm": bits // 8 for bits in (256, 128, 192)},
    **{f"{XENC[1:-1]}aes{bits}-cbc": bits // 8 for bits in (256, 128, 192)},
}

# Each costs a private-key operation for each of our keys.
_MAX_ENCRYPTED_KEYS = 4
_DATA = f"<xenc:EncryptedData {declare(xenc=XENC, ds=DS)}/>"


class Undecryptable(VerificationError):
    """Its message is the same for every failure, so that it is no oracle.

    `cause` is for the operator. It is None if it would say something of the plain text.
    """

    def __init__(self, cause: str | None = None) -> None:
        super().__init__("decryption failed")
        self.cause = cause


@dataclass(frozen=True, slots=True)
class Decrypted:
    element: Element
    key: bytes = field(repr=False)
    transported: bool
    cipher: str


def encrypt_with(
    xml: bytes, tag: Wrapper, key: bytes, accepted: Collection[str] = (), seen: str | None = None
) -> Element:
    """With a key that the reader already has, so without an EncryptedKey.

    `seen` is a cipher that the reader has used itself, which counts if none that it lists fits.
    """
    fitting = [cipher for cipher, size in CIPHERS.items() if size == len(key)]
    modes = tuple(cipher[-3:] for cipher in accepted if cipher in CIPHERS)
    choices = [c for c in fitting if c in accepted] + [c for c in fitting if c == seen]
    choices += [c for c in fitting if c.endswith(modes)] + fitting
    data = _encrypt(xml, _aes(key), choices[0])
    data.set("Type", XENC[1:-1] + "Element")
    wrapper = xmltree.template(f"<saml:{tag} {declare(saml=SAML)}/>")
    wrapper.append(data)
    return wrapper


def encrypt_for(
    xml: bytes, tag: Wrapper, keys: Sequence[EncryptionKey], recipient: str, seen: str | None = None
) -> tuple[Element, bytes]:
    """With a fresh key, which is returned too, wrapped for the first RSA key that suits."""
    usable = [(key, public) for key in keys if (public := _public(key.key))]
    if not usable:
        raise InputError("the recipient has no RSA encryption key that can be used")
    listed, public = min(usable, key=lambda pair: _lists_none_of_ours(pair[0]))
    # Whoever sends CBC and lists no cipher may not know GCM.
    ours = [seen, *CIPHERS] if seen and seen.endswith("cbc") else list(CIPHERS)
    cipher = next((c for c in CIPHERS if c in listed.algorithms), ours[0])
    key = os.urandom(CIPHERS[cipher])
    wrapper = encrypt_with(xml, tag, key, [cipher])
    transport = listed.transport or Oaep(preferred(KEY_TRANSPORTS, listed.algorithms))
    key_info = add(wrapper[0], DS + "KeyInfo")
    wrapped = add(key_info, XENC + "EncryptedKey", Recipient=recipient)
    transport.write(wrapped)
    value = to_base64(public.encrypt(key, transport.padding()))
    add(add(wrapped, XENC + "CipherData"), XENC + "CipherValue", value)
    wrapper[0].insert(1, key_info)
    return wrapper, key


def _lists_none_of_ours(key: EncryptionKey) -> bool:
    return bool(key.algorithms) and {*CIPHERS, *KEY_TRANSPORTS}.isdisjoint(key.algorithms)


def decrypt(
    wrapper: Element,
    credentials: Sequence[Credential],
    known_key: bytes | None,
    recipient: str | None,
) -> Decrypted:
    """Raises Undecryptable for every failure."""
    try:
        data = one(wrapper, XENC + "EncryptedData")
        cipher = one(data, XENC + "EncryptionMethod").get("Algorithm", "")
        if cipher not in CIPHERS:
            raise InputError(f"the cipher {excerpt(cipher)!r} is not supported")
        value = _cipher_value(data)
        wrapped = data.findall(f"{DS}KeyInfo/{XENC}EncryptedKey")
        wrapped += wrapper.findall(XENC + "EncryptedKey")
        if wrapped:
            keys = _unwrap(_addressed_to(recipient, wrapped), credentials)
        elif known_key:
            keys = iter([known_key])
        else:
            raise InputError("it has no EncryptedKey, and there is no shared key")
        cause: str | None = "none of our keys opens its EncryptedKey: a wrong key, or damage"
        which = "transported" if wrapped else "shared"
        for key in keys:
            if len(key) != CIPHERS[cipher]:
                cause = f"the {which} key has {len(key) * 8} bits, which do not fit {cipher}"
            elif (plain := _decrypt(value, key, cipher)) is not None:
                return Decrypted(_parsed(plain, wrapper), key, bool(wrapped), cipher)
            elif cipher.endswith("gcm"):
                cause = f"the {which} key does not open it: a wrong key, or damage"
            else:
                # CBC fails only by its padding, which is part of the plain text.
                cause = None
    except InputError as error:
        cause = str(error)
    raise Undecryptable(cause)


def _parsed(plain: bytes, wrapper: Element) -> Element:
    try:
        return xmltree.parse_within(plain, wrapper)
    except InputError:
        raise Undecryptable from None


def _addressed_to(recipient: str | None, wrapped: list[Element]) -> list[Element]:
    ours = [
        key for key in wrapped if recipient is None or key.get("Recipient") in (None, recipient)
    ]
    if not ours:
        other = excerpt(wrapped[0].get("Recipient", ""))
        raise InputError(f"it has no EncryptedKey for us, but one for {other!r}")
    return ours


def _unwrap(wrapped: list[Element], credentials: Sequence[Credential]) -> Iterator[bytes]:
    """Raises InputError if none opens, and one could not even be tried."""
    private = [c.key for c in credentials if isinstance(c.key, rsa.RSAPrivateKey)]
    if not private:
        raise InputError("we have no RSA key to decrypt with")
    untried = None
    if len(wrapped) > _MAX_ENCRYPTED_KEYS:
        untried = f"only the first {_MAX_ENCRYPTED_KEYS} of its EncryptedKeys are tried"
    opened = False
    for element in wrapped[:_MAX_ENCRYPTED_KEYS]:
        try:
            padding = Oaep.read(one(element, XENC + "EncryptionMethod")).padding()
            value = _cipher_value(element)
        except InputError as error:
            untried = untried or str(error)
            continue
        for key in private:
            with suppress(ValueError):
                yield key.decrypt(value, padding)
                opened = True
    if untried and not opened:
        raise InputError(untried)


def _cipher_value(encrypted: Element) -> bytes:
    return base64_of(one(one(encrypted, XENC + "CipherData"), XENC + "CipherValue"))


def _template(algorithm: str, value: str | None) -> Element:
    data = xmltree.template(_DATA)
    add(data, XENC + "EncryptionMethod", Algorithm=algorithm)
    add(add(data, XENC + "CipherData"), XENC + "CipherValue", value)
    return data


def _encrypt(plain: bytes, key: xmlsec.Key, algorithm: str) -> Element:
    context = xmlsec.EncryptionContext()
    context.key = key
    return context.encrypt_binary(_template(algorithm, None), plain)


def _decrypt(value: bytes, key: bytes, cipher: str) -> bytes | None:
    """xmlsec sees only a clean copy, so a message cannot send it to a URL or to another key."""
    clean = _template(cipher, to_base64(value))
    context = xmlsec.EncryptionContext()
    context.key = _aes(key)
    try:
        plain = context.decrypt(clean)
    except xmlsec.Error:
        return None
    return plain if isinstance(plain, bytes) else None


def _aes(key: bytes) -> xmlsec.Key:
    return xmlsec.Key.from_binary_data(xmlsec.constants.KeyDataAes, key)


@lru_cache(maxsize=256)
def _public(key: KeyBytes) -> rsa.RSAPublicKey | None:
    public = load_key(key)
    return public if isinstance(public, rsa.RSAPublicKey) else None
