"""A PKCS#11 library and our one session with it. Only the thread of `calls` comes here."""

import atexit
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

from cryptography.hazmat.primitives import hashes
from pkcs11 import Attribute, ObjectClass, TokenFlag

from aa.pki.tokens.calls import call
from aa.pki.tokens.cryptoki import CONTEXT_SPECIFIC, USER, Cryptoki
from aa.pki.tokens.errors import LastPinNeeded, PinNeeded, PinNotChecked, TokenError, WrongPin
from aa.pki.tokens.mechanisms import Signer
from aa.pki.tokens.pin_guard import Pin, Tries, present
from aa.pki.tokens.return_values import CKR, CallFailed
from aa.pki.tokens.slots import Slot, find_slot
from aa.pki.tokens.uri import TokenUri

T = TypeVar("T")

_REFUSALS = (CKR.PIN_INCORRECT, CKR.PIN_INVALID, CKR.PIN_LEN_RANGE, CKR.PIN_EXPIRED)
# Stands for the PIN that a token gets by itself, on its "protected authentication path".
_PIN_PAD = Pin("")


class Session:
    """Logs in when the key is first needed."""

    def __init__(self, slot: Slot, uri: TokenUri, pin: Callable[[], Pin | None], notes: Path):
        self._slot, self._uri, self._pin, self._notes = slot, uri, pin, notes
        self._api = slot.api
        self._handle = self._api.open_session(slot.id)
        self._logged_in = False
        self._signer: Signer | None = None
        # Whether one of its signatures has been verified with the certificate.
        self.proved = False

    def serial(self) -> bytes:
        return self._slot.token["serial"]

    def certificate(self) -> bytes:
        if self._uri.names_certificate:
            found = self._named(ObjectClass.CERTIFICATE)
        else:
            found = self._partner(ObjectClass.CERTIFICATE, self._private_key().key)
        if not (value := self._api.attribute(self._handle, found, Attribute.VALUE)):
            raise TokenError("the token does not give out the certificate; name a file instead")
        return value

    def sign(self, data: bytes, algorithm: hashes.HashAlgorithm, key_bits: int) -> bytes:
        signer = self._private_key()
        if not signer.always_authenticate:
            return signer.sign(data, algorithm, key_bits)

        def sign_with(pin: bytes | None) -> bytes:
            log_in = partial(self._api.login, self._handle, CONTEXT_SPECIFIC, pin)
            return signer.sign(data, algorithm, key_bits, log_in)

        return self._with_pin(sign_with)

    def close(self) -> None:
        try:
            if self._logged_in:
                self._api.logout(self._handle)
        finally:
            self._api.close_session(self._handle)

    def _private_key(self) -> Signer:
        if self._signer is None:
            if self._slot.flags & TokenFlag.LOGIN_REQUIRED:
                with suppress(PinNotChecked):
                    self._with_pin(partial(self._api.login, self._handle, USER))
                    self._logged_in = True
            if self._uri.names_certificate:
                key = self._partner(ObjectClass.PRIVATE_KEY, self._named(ObjectClass.CERTIFICATE))
            else:
                key = self._named(ObjectClass.PRIVATE_KEY)
            self._signer = Signer(self._slot, self._handle, key)
        return self._signer

    def _named(self, kind: ObjectClass) -> int:
        label = self._uri.label
        encoded = None if label is None else label.encode(errors="surrogateescape")
        return self._one(kind, encoded, self._uri.id)

    def _partner(self, kind: ObjectClass, of: int) -> int:
        """On a card, a key and its certificate have the same ID and different labels."""
        if shared := self._api.attribute(self._handle, of, Attribute.ID):
            return self._one(kind, None, shared)
        return self._one(kind, self._api.attribute(self._handle, of, Attribute.LABEL), None)

    def _one(self, kind: ObjectClass, label: bytes | None, object_id: bytes | None) -> int:
        wanted = {Attribute.CLASS: kind, Attribute.LABEL: label, Attribute.ID: object_id}
        found = self._api.find(self._handle, {k: v for k, v in wanted.items() if v is not None})
        what = kind.name.lower().replace("_", " ")
        if not found:
            raise TokenError(f"the token has no such {what}")
        if len(found) > 1:
            raise TokenError(f"{len(found)} {what}s match; choose one with object= or id=")
        return found[0]

    def _with_pin(self, use: Callable[[bytes | None], T]) -> T:
        pin = self._pin()
        if pin is None and self._slot.flags & TokenFlag.PROTECTED_AUTHENTICATION_PATH:
            pin = _PIN_PAD
        if pin is None:
            needed = LastPinNeeded if _tries(self._slot).last else PinNeeded
            raise needed("the token needs its PIN")
        results: list[T] = []

        def attempt() -> None:
            try:
                results.append(use(None if pin is _PIN_PAD else pin.value.encode()))
            except CallFailed as error:
                if error.code in _REFUSALS:
                    raise WrongPin(f"the token refused this PIN ({error})") from None
                if error.code == CKR.USER_ALREADY_LOGGED_IN:
                    raise PinNotChecked(f"the token failed: {error}") from None
                # It may have cost a try, and only a person may decide on a second one.
                if pin.typed or pin is _PIN_PAD:
                    raise _failure(error) from None
                raise

        present(pin, self._slot.name_in_notes(), self._notes, partial(_tries, self._slot), attempt)
        return results[0]


class Library:
    """A login counts for the whole process. So that no key is used on the strength of another's
    PIN, only one has a session at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._api: Cryptoki | None = None
        self._pid = os.getpid()
        self._owner: object = None
        self._session: Session | None = None
        atexit.register(self._at_exit)

    def use(
        self,
        owner: object,
        uri: TokenUri,
        pin: Callable[[], Pin | None],
        notes: Path,
        work: Callable[[Session], T],
    ) -> T:
        if self._pid != os.getpid():
            self._start_in_child()
        # A token that was away, or was put in since, shows only to a fresh start.
        second_chance = self._api is not None
        while True:
            try:
                if self._session and self._owner is not owner:
                    self._session.close()
                    self._session = None
                if self._session is None:
                    self._api = self._api or Cryptoki(self._path)
                    slot = find_slot(self._api, uri)
                    self._session, self._owner = Session(slot, uri, pin, notes), owner
                return work(self._session)
            except Exception as error:
                failed = isinstance(error, CallFailed)
                again = second_chance and (failed or self._session is None)
                self._reset()
                if again:
                    second_chance = False
                elif failed:
                    raise _failure(error) from None
                else:
                    raise

    def _start_in_child(self) -> None:
        """After a fork, C_Initialize comes first: C_Finalize could end the parent's sessions."""
        inherited = self._api
        self._api, self._session, self._pid = None, None, os.getpid()
        if inherited:
            self._api = Cryptoki(self._path)
            if inherited.started_by_us and not self._api.started_by_us:
                # This library has not noticed the fork, and still holds the parent's login.
                self._api.started_by_us = True
                self._reset()

    def _reset(self) -> None:
        api, session = self._api, self._session
        self._api, self._session, self._pid = None, None, os.getpid()
        with suppress(CallFailed):
            if api and api.started_by_us:
                api.finalize()
            elif session:
                session.close()

    def _at_exit(self) -> None:
        """Otherwise a card could stay unlocked, and an HSM could go on counting our session."""
        if self._api and self._pid == os.getpid():
            with suppress(TokenError):
                call(self._reset, seconds=1)


def library_at(path: Path) -> Library:
    """Two paths to one file are one library to the process."""
    return _library(path.resolve())


_library = cache(Library)


def _failure(error: Exception) -> TokenError:
    return TokenError(f"the token failed: {error}")


def _tries(slot: Slot) -> Tries:
    _, flags = slot.api.token_info(slot.id)
    return Tries(
        some_failed=bool(flags & TokenFlag.USER_PIN_COUNT_LOW),
        last=bool(flags & TokenFlag.USER_PIN_FINAL_TRY),
        locked=bool(flags & TokenFlag.USER_PIN_LOCKED),
    )
