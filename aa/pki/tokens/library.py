"""A PKCS#11 library and our one session with it. Only the thread of `calls` comes here."""

import ctypes
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import pkcs11
from asn1crypto.algos import DigestInfo
from cryptography.hazmat.primitives import hashes
from pkcs11 import Attribute, KeyType, Mechanism, ObjectClass, TokenFlag

from aa.pki.tokens.errors import LastPinNeeded, PinNeeded, TokenError, WrongPin
from aa.pki.tokens.pin_guard import Pin, Tries, present
from aa.pki.tokens.uri import TokenUri

T = TypeVar("T")

_REFUSALS = (pkcs11.PinIncorrect, pkcs11.PinInvalid, pkcs11.PinLenRange, pkcs11.PinExpired)


class Session:
    """Logs in when the key is first needed."""

    def __init__(self, token: Any, uri: TokenUri, pin: Callable[[], Pin | None], notes: Path):
        self._token, self._uri, self._pin, self._notes = token, uri, pin, notes
        self._mechanisms = token.slot.get_mechanisms()
        self._session = token.open()
        self._key: Any = None
        self._always_authenticate = False
        # Whether one of its signatures has been verified with the certificate.
        self.proved = False

    def serial(self) -> bytes:
        return bytes(self._token.serial)

    def certificate(self) -> bytes:
        uri = self._uri
        if uri.names_certificate:
            found = self._one(ObjectClass.CERTIFICATE, uri.label, uri.id)
        else:
            found = self._partner(ObjectClass.CERTIFICATE, self._private_key())
        return bytes(found[Attribute.VALUE])

    def sign(self, data: bytes, algorithm: hashes.HashAlgorithm) -> bytes:
        key = self._private_key()
        mechanism, data = self._prepared(key.key_type, data, algorithm)
        if not hasattr(key, "sign"):
            raise TokenError("the token does not let this key sign")
        sign = partial(key.sign, data, mechanism=mechanism)
        if self._always_authenticate:
            return bytes(self._with_pin(lambda pin: sign(pin=pin)))
        return bytes(sign())

    def close(self) -> None:
        with suppress(pkcs11.PKCS11Error):
            self._session.close()

    def _prepared(
        self, kind: KeyType, data: bytes, algorithm: hashes.HashAlgorithm
    ) -> tuple[Mechanism, bytes]:
        """Many tokens, PIV cards among them, sign only what has been hashed for them."""
        if kind not in (KeyType.RSA, KeyType.EC):
            raise TokenError("the key is neither RSA nor elliptic-curve")
        name = algorithm.name.upper()
        combined = Mechanism[f"{name}_RSA_PKCS" if kind == KeyType.RSA else f"ECDSA_{name}"]
        if combined in self._mechanisms:
            return combined, data
        digest = hashes.Hash.hash(algorithm, data)
        if kind == KeyType.EC:
            return Mechanism.ECDSA, digest
        info = DigestInfo({"digest_algorithm": {"algorithm": algorithm.name}, "digest": digest})
        return Mechanism.RSA_PKCS, info.dump()

    def _private_key(self) -> Any:
        if self._key is None:
            uri = self._uri
            if self._token.flags & TokenFlag.LOGIN_REQUIRED:
                # python-pkcs11 logs in only as it opens a session.
                anonymous = self._session
                self._session = self._with_pin(lambda pin: self._token.open(user_pin=pin))
                anonymous.close()
            if uri.names_certificate:
                certificate = self._one(ObjectClass.CERTIFICATE, uri.label, uri.id)
                self._key = self._partner(ObjectClass.PRIVATE_KEY, certificate)
            else:
                self._key = self._one(ObjectClass.PRIVATE_KEY, uri.label, uri.id)
            with suppress(pkcs11.AttributeTypeInvalid):
                self._always_authenticate = self._key[Attribute.ALWAYS_AUTHENTICATE]
        return self._key

    def _partner(self, kind: ObjectClass, of: Any) -> Any:
        """On a card, a key and its certificate have the same ID and different labels."""
        shared = of[Attribute.ID]
        return self._one(kind, None if shared else of[Attribute.LABEL], shared or None)

    def _one(self, kind: ObjectClass, label: str | None, object_id: bytes | None) -> Any:
        wanted = {Attribute.CLASS: kind, Attribute.LABEL: label, Attribute.ID: object_id}
        found = list(self._session.get_objects({k: v for k, v in wanted.items() if v is not None}))
        what = kind.name.lower().replace("_", " ")
        if not found:
            raise TokenError(f"the token has no such {what}")
        if len(found) > 1:
            raise TokenError(f"{len(found)} {what}s match; choose one with object= or id=")
        return found[0]

    def _with_pin(self, use: Callable[[str], T]) -> T:
        if (pin := self._pin()) is None:
            needed = LastPinNeeded if _tries(self._token).last else PinNeeded
            raise needed("the token needs its PIN")
        results: list[T] = []

        def attempt() -> None:
            try:
                results.append(use(pin.value))
            except _REFUSALS as refusal:
                raise WrongPin(f"the token refused this PIN ({type(refusal).__name__})") from None
            except pkcs11.PKCS11Error as error:
                # It may have cost a try, and a typed PIN has no note to stop a second one.
                if pin.typed:
                    raise _failure(error) from None
                raise

        token = self._token
        name = repr((token.manufacturer_id, token.model, token.serial, token.label)).encode()
        present(pin, name, self._notes, partial(_tries, token), attempt)
        return results[0]


class Library:
    """A login counts for the whole process. So that no key is used on the strength of another's
    PIN, only one has a session at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._library: Any = None
        self._pid = os.getpid()
        self._owner: object = None
        self._session: Session | None = None

    def use(
        self,
        owner: object,
        uri: TokenUri,
        pin: Callable[[], Pin | None],
        notes: Path,
        work: Callable[[Session], T],
    ) -> T:
        if self._pid != os.getpid():
            self._reset()
        if self._session and self._owner is not owner:
            self._session.close()
            self._session = None
        # A token that was away, or was put in since, shows only to a fresh start.
        second_chance = self._library is not None
        while True:
            try:
                if self._session is None:
                    self._session, self._owner = Session(self._token(uri), uri, pin, notes), owner
                return work(self._session)
            except Exception as error:
                failed = isinstance(error, pkcs11.PKCS11Error)
                again = second_chance and (failed or self._session is None)
                self._reset()
                if again:
                    second_chance = False
                elif failed:
                    raise _failure(error) from None
                else:
                    raise

    def _token(self, uri: TokenUri) -> Any:
        if self._library is None:
            try:
                self._library = pkcs11.lib(str(self._path))
            except pkcs11.PKCS11Error as error:
                cause = str(error) or type(error).__name__
                raise TokenError(f"cannot start {self._path}: {cause}") from None
        found = []
        for slot in self._library.get_slots(token_present=True):
            with suppress(pkcs11.TokenNotPresent, pkcs11.TokenNotRecognised):
                token = slot.get_token()
                fits = uri.token.items() <= _described(self._library, token).items()
                if fits and token.flags & TokenFlag.TOKEN_INITIALIZED:
                    found.append(token)
        if not found:
            raise TokenError("no such token is present")
        if len(found) > 1:
            raise TokenError(f"{len(found)} tokens match; choose one with token= or serial=")
        return found[0]

    def _reset(self) -> None:
        library, self._library, self._session = self._library, None, None
        self._pid = os.getpid()
        if library is not None:
            # python-pkcs11 holds the GIL in C_Finalize, where a dead HSM would stop every thread.
            with suppress(OSError, AttributeError):
                ctypes.CDLL(str(self._path)).C_Finalize(None)
            with suppress(pkcs11.PKCS11Error):
                library.finalize()


def library_at(path: Path) -> Library:
    """Two paths to one file are one library to the process."""
    return _library(path.resolve())


_library = cache(Library)


def _failure(error: Exception) -> TokenError:
    return TokenError(f"the token failed: {type(error).__name__} {error}".strip())


def _tries(token: Any) -> Tries:
    flags = token.slot.get_token().flags
    return Tries(
        some_failed=bool(flags & TokenFlag.USER_PIN_COUNT_LOW),
        last=bool(flags & TokenFlag.USER_PIN_FINAL_TRY),
        locked=bool(flags & TokenFlag.USER_PIN_LOCKED),
    )


def _described(library: Any, token: Any) -> dict[str, bytes]:
    texts = {
        "token": token.label,
        "manufacturer": token.manufacturer_id,
        "model": token.model,
        "slot-id": str(token.slot.slot_id),
        "slot-description": token.slot.slot_description,
        "slot-manufacturer": token.slot.manufacturer_id,
        "library-manufacturer": library.manufacturer_id,
        "library-description": library.library_description,
        "library-version": "{}.{}".format(*library.library_version),
    }
    return {"serial": token.serial} | {name: text.encode() for name, text in texts.items()}
