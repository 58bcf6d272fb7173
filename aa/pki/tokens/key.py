"""A private key that stays in its token."""

from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa, utils
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15

from aa.base.errors import InputError
from aa.base.files import naming, read_secret
from aa.pki.keys import PublicKey, key_in, load_key
from aa.pki.tokens.calls import call
from aa.pki.tokens.errors import TokenError
from aa.pki.tokens.pin_guard import Pin
from aa.pki.tokens.uri import TokenUri

if TYPE_CHECKING:
    from aa.pki.tokens.library import Session

T = TypeVar("T")

# The authority answers before a requester gives up. A card may be waiting to be touched.
SERVER_SECONDS = 5
CLIENT_SECONDS = 30


def need_extra() -> None:
    if find_spec("pkcs11") is None:
        raise TokenError("a key in a token needs the pkcs11 extra: pip install '.[pkcs11]'")


class Token:
    """Nothing is loaded before the first use, so a process that only holds one can fork."""

    def __init__(self, uri: TokenUri, notes: Path, seconds: float, pin: Pin | None = None) -> None:
        self.uri, self._notes, self._seconds, self._given = uri, notes, seconds, pin

    def use(self, work: Callable[["Session"], T]) -> T:
        def run() -> T:
            try:
                from aa.pki.tokens.library import library_at
            except ImportError:
                need_extra()
                raise
            return library_at(self.uri.module).use(self, self.uri, self._pin, self._notes, work)

        with naming(self.uri):
            return call(run, self._seconds)

    def keep_to_this_one(self) -> None:
        """Another card that fits the URI may be put in later, and must not get this one's PIN."""
        serial = self.use(lambda session: session.serial())
        self.uri = replace(self.uri, token=self.uri.token | {"serial": serial})

    def certificate(self) -> bytes:
        return self.use(lambda session: session.certificate())

    def _pin(self) -> Pin | None:
        """The file is read at each login, so mending it is enough."""
        if self._given or self.uri.pin_file is None:
            return self._given
        try:
            return Pin(read_secret(self.uri.pin_file))
        except InputError as error:
            raise TokenError(f"pin-source: {error}") from None


class TokenKey:
    """What `saml.signing` and signxml use of cryptography's private keys."""

    def __init__(self, token: Token, certificate: bytes) -> None:
        self._token, self._public = token, load_key(key_in(certificate))
        self.key_size = self._public.key_size

    def public_key(self) -> PublicKey:
        return self._public

    def sign(
        self,
        data: bytes,
        signature_algorithm: ec.ECDSA | None = None,
        *,
        padding: PKCS1v15 | None = None,
        algorithm: hashes.HashAlgorithm | None = None,
    ) -> bytes:
        """An EC key takes `signature_algorithm`, and an RSA key the other two."""
        digest = signature_algorithm.algorithm if signature_algorithm else algorithm
        if not isinstance(digest, hashes.HashAlgorithm) or not isinstance(padding, PKCS1v15 | None):
            raise TypeError("a token signs with ECDSA or PKCS #1 v1.5")
        return self._token.use(lambda session: self._signed(session, data, digest))

    def prove(self) -> None:
        """Raises unless the token can sign now, with the certificate's key."""
        self._token.use(lambda session: self._signed(session, b"probe", hashes.SHA256()))

    def _signed(self, session: "Session", data: bytes, digest: hashes.HashAlgorithm) -> bytes:
        value, public = session.sign(data, digest, self.key_size), self._public
        if isinstance(public, ec.EllipticCurvePublicKey):
            half = len(value) // 2
            r, s = int.from_bytes(value[:half]), int.from_bytes(value[half:])
            value = utils.encode_dss_signature(r, s)
        # Once in each session: the token that comes back may hold another key of that name.
        if not session.proved:
            try:
                if isinstance(public, rsa.RSAPublicKey):
                    public.verify(value, data, PKCS1v15(), digest)
                else:
                    public.verify(value, data, ec.ECDSA(digest))
            except InvalidSignature:
                raise TokenError("the private key does not belong to the certificate") from None
            session.proved = True
        return value
