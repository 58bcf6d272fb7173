"""The PKCS#11 C functions that signing needs.

python-pkcs11 supplies the constants, but its calls cannot serve every token. For example, it
lists no slot at all if one of them fails, and logs in only by opening a second session.
"""

import ctypes
from collections.abc import Mapping
from ctypes import Structure, byref, c_char, c_char_p, c_ubyte, c_ulong, c_void_p
from pathlib import Path

from aa.pki.tokens.errors import TokenError
from aa.pki.tokens.return_values import CKR, CallFailed

USER, CONTEXT_SPECIFIC = 1, 2
_SERIAL_SESSION, _RW_SESSION = 4, 2
_UNAVAILABLE_INFORMATION = c_ulong(-1).value

# Each function's place in CK_FUNCTION_LIST.
_PLACES = {
    "C_Initialize": 0,
    "C_Finalize": 1,
    "C_GetInfo": 2,
    "C_GetSlotList": 4,
    "C_GetSlotInfo": 5,
    "C_GetTokenInfo": 6,
    "C_GetMechanismList": 7,
    "C_OpenSession": 12,
    "C_CloseSession": 13,
    "C_Login": 18,
    "C_Logout": 19,
    "C_GetAttributeValue": 24,
    "C_FindObjectsInit": 26,
    "C_FindObjects": 27,
    "C_FindObjectsFinal": 28,
    "C_SignInit": 42,
    "C_Sign": 43,
}
_Version = c_ubyte * 2


class _FunctionList(Structure):
    _fields_ = (("version", _Version), ("functions", c_void_p * (max(_PLACES.values()) + 1)))


class _Info(Structure):
    _fields_ = (
        ("cryptoki_version", _Version),
        ("manufacturer", c_ubyte * 32),
        ("flags", c_ulong),
        ("description", c_ubyte * 32),
        ("version", _Version),
    )


class _SlotInfo(Structure):
    _fields_ = (
        ("description", c_ubyte * 64),
        ("manufacturer", c_ubyte * 32),
        ("flags", c_ulong),
        ("versions", _Version * 2),
    )


class _TokenInfo(Structure):
    _fields_ = (
        ("token", c_ubyte * 32),
        ("manufacturer", c_ubyte * 32),
        ("model", c_ubyte * 16),
        ("serial", c_ubyte * 16),
        ("flags", c_ulong),
        ("limits", c_ulong * 10),
        ("versions", _Version * 2),
        ("time", c_ubyte * 16),
    )


class _TypedValue(Structure):
    """The layout of both CK_ATTRIBUTE and CK_MECHANISM."""

    _fields_ = (("type", c_ulong), ("value", c_char_p), ("length", c_ulong))


class Cryptoki:
    """An initialised library. The `*_info` methods give padded texts, by their RFC 7512 names."""

    def __init__(self, path: Path) -> None:
        self.started_by_us = True
        try:
            get_function_list = ctypes.CDLL(str(path)).C_GetFunctionList
            get_function_list.restype = c_ulong
            table = ctypes.POINTER(_FunctionList)()
            if code := get_function_list(byref(table)):
                raise CallFailed("C_GetFunctionList", code)
            self._addresses = list(table.contents.functions)
            self._call("C_Initialize", None)
        except CallFailed as error:
            if error.code != CKR.CRYPTOKI_ALREADY_INITIALIZED:
                raise TokenError(f"cannot start {path}: {error}") from None
            self.started_by_us = False
        except (OSError, AttributeError) as error:
            raise TokenError(f"cannot start {path}: {error}") from None

    def finalize(self) -> None:
        self._call("C_Finalize", None)

    def library_info(self) -> dict[str, bytes]:
        info = _Info()
        self._call("C_GetInfo", byref(info))
        return {
            "library-manufacturer": bytes(info.manufacturer),
            "library-description": bytes(info.description),
            "library-version": b"%d.%d" % tuple(info.version),
        }

    def slots_with_tokens(self) -> list[int]:
        return self._list("C_GetSlotList", True)

    def slot_info(self, slot: int) -> dict[str, bytes]:
        info = _SlotInfo()
        self._call("C_GetSlotInfo", slot, byref(info))
        return {
            "slot-description": bytes(info.description),
            "slot-manufacturer": bytes(info.manufacturer),
        }

    def token_info(self, slot: int) -> tuple[dict[str, bytes], int]:
        """The token's texts and its flags."""
        info = _TokenInfo()
        self._call("C_GetTokenInfo", slot, byref(info))
        names = ("token", "manufacturer", "model", "serial")
        return {name: bytes(getattr(info, name)) for name in names}, info.flags

    def mechanisms(self, slot: int) -> list[int]:
        return self._list("C_GetMechanismList", slot)

    def open_session(self, slot: int) -> int:
        session = c_ulong()
        try:
            self._call("C_OpenSession", slot, _SERIAL_SESSION, None, None, byref(session))
        except CallFailed as refusal:
            # Some modules, such as CloudHSM's, have no read-only sessions.
            flags = _SERIAL_SESSION | _RW_SESSION
            try:
                self._call("C_OpenSession", slot, flags, None, None, byref(session))
            except CallFailed:
                raise refusal from None
        return session.value

    def close_session(self, session: int) -> None:
        self._call("C_CloseSession", session)

    def login(self, session: int, user: int, pin: bytes | None) -> None:
        self._call("C_Login", session, user, pin, len(pin or b""))

    def logout(self, session: int) -> None:
        self._call("C_Logout", session)

    def find(self, session: int, wanted: Mapping[int, bytes | int]) -> list[int]:
        template = (_TypedValue * len(wanted))()
        for index, (kind, value) in enumerate(wanted.items()):
            packed = value if isinstance(value, bytes) else bytes(c_ulong(value))
            template[index] = _TypedValue(kind, packed, len(packed))
        self._call("C_FindObjectsInit", session, template, len(template))
        found: list[int] = []
        batch, count = (c_ulong * 16)(), c_ulong()
        while True:
            self._call("C_FindObjects", session, batch, len(batch), byref(count))
            if count.value == 0:
                break
            found += batch[: count.value]
        self._call("C_FindObjectsFinal", session)
        return found

    def attribute(self, session: int, of: int, kind: int) -> bytes | None:
        """None if the object has no such attribute, or keeps it secret."""
        attribute = _TypedValue(kind)
        try:
            self._call("C_GetAttributeValue", session, of, byref(attribute), 1)
        except CallFailed as error:
            if error.code in (CKR.ATTRIBUTE_TYPE_INVALID, CKR.ATTRIBUTE_SENSITIVE):
                return None
            raise
        if attribute.length == _UNAVAILABLE_INFORMATION:
            return None
        value = (c_char * attribute.length)()
        attribute.value = ctypes.cast(value, c_char_p)
        self._call("C_GetAttributeValue", session, of, byref(attribute), 1)
        return bytes(value)[: attribute.length]

    def sign_init(self, session: int, mechanism: int, key: int) -> None:
        self._call("C_SignInit", session, byref(_TypedValue(mechanism)), key)

    def sign(self, session: int, data: bytes) -> bytes:
        # Enough for RSA-16384. Asking for the length first would be one more trip to an HSM.
        value = (c_char * 2048)()
        length = c_ulong(len(value))
        self._call("C_Sign", session, data, len(data), value, byref(length))
        return value.raw[: length.value]

    def _list(self, function: str, argument: int) -> list[int]:
        """A list may grow or shrink between the call that counts it and the one that reads it."""
        count = c_ulong()
        for _ in range(5):
            self._call(function, argument, None, byref(count))
            if count.value == 0:
                return []
            items = (c_ulong * count.value)()
            try:
                self._call(function, argument, items, byref(count))
            except CallFailed as error:
                if error.code != CKR.BUFFER_TOO_SMALL:
                    raise
            else:
                return list(items[: count.value])
        raise CallFailed(function, CKR.BUFFER_TOO_SMALL)

    def _call(self, name: str, *arguments: object) -> None:
        """ctypes releases the GIL meanwhile, so a token that hangs stops no other thread."""
        function = ctypes.CFUNCTYPE(c_ulong)(self._addresses[_PLACES[name]])
        if code := function(*(c_ulong(a) if isinstance(a, int) else a for a in arguments)):
            raise CallFailed(name, code)
