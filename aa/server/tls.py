"""TLS that admits any client certificate, so that the authority can judge it query by query.

Python's own `ssl` cannot do that, and requesters' certificates are mostly self-signed.
"""

import time

from OpenSSL import SSL, crypto

from aa.pki.credentials import Credential
from aa.pki.paths.trust import MAX_CHAIN
from aa.site.tls_context import server_context

# A resumed TLS 1.3 session gets a new ticket without proving its key again, so a removed card
# would work for ever. Tickets end with the Tls that issued them.
TICKET_KEY_SECONDS = 2 * 3600
_REMEMBERED_BYTES = 8 * 1024 * 1024


class Tls:
    """One worker's own, so that only it can resume the sessions that it began."""

    def __init__(self, credential: Credential, max_version: str = "1.3") -> None:
        self.credential = credential
        self._context = server_context(credential, max_version)
        self._ends = time.monotonic() + TICKET_KEY_SECONDS
        self._issuers: dict[bytes, tuple[bytes, ...]] = {}
        self._remembered = 0

    def accept(self) -> SSL.Connection:
        """A server-side session that reads from and writes to memory."""
        session = SSL.Connection(self._context, None)
        session.set_accept_state()
        return session

    def peer_chain(self, session: SSL.Connection) -> tuple[bytes, ...]:
        """A session ticket holds only the client's own certificate, so the rest is kept here."""
        leaf = session.get_peer_certificate()
        if leaf is None:
            return ()
        own = _der(leaf)
        # One too many is kept, so that the authority can name the limit.
        issuers = tuple(map(_der, (session.get_peer_cert_chain() or ())[:MAX_CHAIN]))
        if issuers and issuers != self._issuers.get(own):
            self._remember(own, issuers)
        return (own, *(issuers or self._issuers.get(own, ())))

    def _remember(self, leaf: bytes, issuers: tuple[bytes, ...]) -> None:
        self._issuers[leaf] = issuers
        self._remembered += len(leaf) + sum(map(len, issuers))

    @property
    def spent(self) -> bool:
        """Time for a new Tls. Its ticket keys are new too, so no ticket outlives its chain."""
        return self._remembered > _REMEMBERED_BYTES or time.monotonic() > self._ends


def _der(certificate: crypto.X509) -> bytes:
    return crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate)
