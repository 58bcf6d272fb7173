"""Signing with whichever mechanism the token and the key allow."""

import sys
from collections.abc import Callable
from contextlib import suppress

from asn1crypto.algos import DigestInfo
from cryptography.hazmat.primitives import hashes
from pkcs11 import Attribute, KeyType, Mechanism

from aa.pki.tokens.errors import TokenError
from aa.pki.tokens.return_values import CKR, CallFailed
from aa.pki.tokens.slots import Slot

# These say that the mechanism is at fault, and not the session or the token.
_UNSUITABLE = (
    CKR.MECHANISM_INVALID,
    CKR.MECHANISM_PARAM_INVALID,
    CKR.KEY_FUNCTION_NOT_PERMITTED,
    CKR.KEY_TYPE_INCONSISTENT,
    CKR.KEY_SIZE_RANGE,
    CKR.FUNCTION_NOT_SUPPORTED,
    CKR.DATA_LEN_RANGE,
)


class Signer:
    """A private key in an open session.

    The token's list of mechanisms only sets the order in which they are tried. A listed one may
    be barred for this key, by CKA_ALLOWED_MECHANISMS or by a policy that no attribute shows.
    """

    def __init__(self, slot: Slot, session: int, key: int) -> None:
        self._api, self._session, self.key = slot.api, session, key
        kind = self._api.attribute(session, key, Attribute.KEY_TYPE)
        self._kind = int.from_bytes(kind, sys.byteorder) if kind else None
        if self._kind not in (KeyType.RSA, KeyType.EC):
            raise TokenError("the key is neither RSA nor elliptic-curve")
        self._preferred: set[int] = set()
        with suppress(CallFailed):
            self._preferred = set(self._api.mechanisms(slot.id))
        self.always_authenticate = False
        # Tokens older than this attribute fail in many ways when they are asked for it.
        with suppress(CallFailed):
            value = self._api.attribute(session, key, Attribute.ALWAYS_AUTHENTICATE)
            self.always_authenticate = any(value or b"")

    def sign(
        self,
        data: bytes,
        algorithm: hashes.HashAlgorithm,
        key_bits: int,
        log_in: Callable[[], None] | None = None,
    ) -> bytes:
        """`log_in` is called at most once, between C_SignInit and C_Sign."""
        inputs = (
            _rsa_inputs(data, algorithm, key_bits)
            if self._kind == KeyType.RSA
            else _ec_inputs(data, algorithm)
        )
        failures: dict[Mechanism, CallFailed] = {}
        for mechanism in sorted(inputs, key=lambda mechanism: mechanism not in self._preferred):
            started = False
            try:
                self._api.sign_init(self._session, mechanism, self.key)
                started = True
                if log_in:
                    log_in()
                signature = self._api.sign(self._session, inputs[mechanism])
            except CallFailed as error:
                # Going on would present the PIN again, or ask for another touch of the card.
                if started and (log_in or error.code not in _UNSUITABLE):
                    raise
                failures[mechanism] = error
            else:
                self._preferred = (self._preferred - failures.keys()) | {mechanism}
                return signature
        for failure in failures.values():
            if failure.code not in _UNSUITABLE:
                raise failure
        causes = (f"for CKM_{mechanism.name}, {why}" for mechanism, why in failures.items())
        raise TokenError(f"the token does not let this key sign: {'; '.join(causes)}")


def _rsa_inputs(data: bytes, algorithm: hashes.HashAlgorithm, bits: int) -> dict[Mechanism, bytes]:
    """What each mechanism must be given to make the same signature (RFC 8017, section 9.2)."""
    digest = hashes.Hash.hash(algorithm, data)
    info = DigestInfo({"digest_algorithm": {"algorithm": algorithm.name}, "digest": digest}).dump()
    padding = b"\xff" * ((bits + 7) // 8 - len(info) - 3)
    return {
        Mechanism[f"{algorithm.name.upper()}_RSA_PKCS"]: data,
        Mechanism.RSA_PKCS: info,
        Mechanism.RSA_X_509: b"\0\1" + padding + b"\0" + info,
    }


def _ec_inputs(data: bytes, algorithm: hashes.HashAlgorithm) -> dict[Mechanism, bytes]:
    return {
        Mechanism[f"ECDSA_{algorithm.name.upper()}"]: data,
        Mechanism.ECDSA: hashes.Hash.hash(algorithm, data),
    }
