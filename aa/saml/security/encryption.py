"""XML Encryption of a NameID or an assertion (SAML Core 6).

What is encrypted is written as text in canonical form, like the Response that it goes into.
"""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.ciphers.modes import CBC

from aa.base import xmltree
from aa.base.errors import InputError, VerificationError
from aa.base.text import excerpt
from aa.base.xmltree import Element, base64_of, one, quote, to_base64
from aa.pki.credentials import Credential
from aa.pki.keys import KeyBytes, load_key
from aa.saml.elements import preferred
from aa.saml.metadata.keys import EncryptionKey
from aa.saml.security.key_transport import KEY_TRANSPORTS, Oaep
from aa.saml.uris import DS, SAML, XENC, XENC11, declare

Wrapper = Literal["EncryptedID", "EncryptedAssertion"]

# Key sizes in bytes, in our order of preference.
CIPHERS = {
    **{f"{XENC11[1:-1]}aes{bits}-gcm": bits // 8 for bits in (256, 128, 192)},
    **{f"{XENC[1:-1]}aes{bits}-cbc": bits // 8 for bits in (256, 128, 192)},
}

# Each costs a private-key operation for each of our keys.
_MAX_ENCRYPTED_KEYS = 4
_BLOCK, _NONCE = 16, 12
_DATA = f'<xenc:EncryptedData {declare(xenc=XENC)} Type="{XENC[1:-1]}Element">'
_SAML, _DS = declare(saml=SAML), declare(ds=DS)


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
) -> str:
    """Encrypt with a key that the reader already has, so without an EncryptedKey.

    `seen` is a cipher that the reader has used itself, which counts if none that it lists fits.
    """
    fitting = [cipher for cipher, size in CIPHERS.items() if size == len(key)]
    accepted_modes = tuple(cipher[-3:] for cipher in accepted if cipher in CIPHERS)
    best_first = [
        *(cipher for cipher in fitting if cipher in accepted),
        *(cipher for cipher in fitting if cipher == seen),
        *(cipher for cipher in fitting if cipher.endswith(accepted_modes)),
        *fitting,
    ]
    return _wrapper(xml, tag, key, best_first[0], "")


def encrypt_for(
    xml: bytes, tag: Wrapper, keys: Sequence[EncryptionKey], recipient: str, seen: str | None = None
) -> tuple[str, bytes]:
    """Encrypt with a fresh key, which is returned too, wrapped for the first RSA key that suits."""
    usable = [(key, public) for key in keys if (public := _public(key.key))]
    if not usable:
        raise InputError("the recipient has no RSA encryption key that can be used")
    listed, public = min(usable, key=lambda pair: _lists_none_of_ours(pair[0]))
    # Whoever sends CBC and lists no cipher may not know GCM.
    ours = [seen, *CIPHERS] if seen and seen.endswith("cbc") else list(CIPHERS)
    cipher = next((c for c in CIPHERS if c in listed.algorithms), ours[0])
    key = os.urandom(CIPHERS[cipher])
    transport = listed.transport or Oaep(preferred(KEY_TRANSPORTS, listed.algorithms))
    key_info = (
        f"<ds:KeyInfo {_DS}><xenc:EncryptedKey Recipient={quote(recipient)}>{transport.xml()}"
        f"{_cipher_data(public.encrypt(key, transport.padding()))}</xenc:EncryptedKey></ds:KeyInfo>"
    )
    return _wrapper(xml, tag, key, cipher, key_info), key


def _wrapper(xml: bytes, tag: Wrapper, key: bytes, cipher: str, key_info: str) -> str:
    method = f'<xenc:EncryptionMethod Algorithm="{cipher}"></xenc:EncryptionMethod>'
    data = _cipher_data(_encrypt(xml, key, cipher))
    return f"<saml:{tag} {_SAML}>{_DATA}{method}{key_info}{data}</xenc:EncryptedData></saml:{tag}>"


def _cipher_data(value: bytes) -> str:
    inner = f"<xenc:CipherValue>{to_base64(value)}</xenc:CipherValue>"
    return f"<xenc:CipherData>{inner}</xenc:CipherData>"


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
    """The keys inside the EncryptedKeys. Raises InputError if none opens and one was skipped."""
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


def _encrypt(plain: bytes, key: bytes, cipher: str) -> bytes:
    """XML Encryption 1.1, 5.2: the IV comes first, and GCM's tag last."""
    if cipher.endswith("gcm"):
        nonce = os.urandom(_NONCE)
        return nonce + AESGCM(key).encrypt(nonce, plain, None)
    iv, count = os.urandom(_BLOCK), _BLOCK - len(plain) % _BLOCK
    encryptor = Cipher(AES(key), CBC(iv)).encryptor()
    return iv + encryptor.update(plain + bytes([count]) * count) + encryptor.finalize()


def _decrypt(value: bytes, key: bytes, cipher: str) -> bytes | None:
    try:
        if cipher.endswith("gcm"):
            return AESGCM(key).decrypt(value[:_NONCE], value[_NONCE:], None)
        decryptor = Cipher(AES(key), CBC(value[:_BLOCK])).decryptor()
        padded = decryptor.update(value[_BLOCK:]) + decryptor.finalize()
    except (InvalidTag, ValueError):
        return None
    # Unlike in PKCS #7, only the last byte of the padding is prescribed.
    return padded[: -padded[-1]] if padded and 0 < padded[-1] <= _BLOCK else None


@lru_cache(maxsize=256)
def _public(key: KeyBytes) -> rsa.RSAPublicKey | None:
    public = load_key(key)
    return public if isinstance(public, rsa.RSAPublicKey) else None
