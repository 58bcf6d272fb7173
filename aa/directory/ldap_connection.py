"""One connection to one LDAP server. ldap3 opens, secures and binds it, with its unsafe
defaults turned off; searches then use its socket directly."""

import math
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import ldap3
from ldap3.core.exceptions import LDAPException

from aa.base.circuit_breaker import ServerFailure
from aa.directory import ber
from aa.directory.entries import Entry, Search, TooManyEntries
from aa.directory.errors import DirectoryError

MAX_ENTRY_BYTES = 16 * 1024 * 1024
MAX_EMPTY_PAGES = 1000

_SIZE_LIMIT_EXCEEDED, _ADMIN_LIMIT_EXCEEDED = 4, 11
_NO_SUCH_ENTRY = (32, 34)  # noSuchObject, invalidDNSyntax
_TRY_ANOTHER_SERVER = (3, 51, 52, 80)  # timeLimitExceeded, busy, unavailable, other


@dataclass(frozen=True)
class Endpoint:
    url: str
    host: str
    port: int
    ldaps: bool
    start_tls: bool
    tls: ssl.SSLContext | None
    timeout: float
    bind_dn: str | None
    password: str | None = field(repr=False)


class _VerifiedTls(ldap3.Tls):  # type: ignore[misc]
    """Leaves the host name check to OpenSSL; ldap3's own cannot match IP addresses."""

    def __init__(self, context: ssl.SSLContext | None) -> None:
        super().__init__(validate=ssl.CERT_REQUIRED)
        self._context = context

    def wrap_socket(self, connection: Any, do_handshake: bool = False) -> None:
        assert self._context is not None
        connection.socket = self._context.wrap_socket(
            connection.socket, server_hostname=connection.server.host
        )


class Connection:
    def __init__(self, endpoint: Endpoint) -> None:
        server = ldap3.Server(
            endpoint.host,
            endpoint.port,
            use_ssl=endpoint.ldaps,
            tls=_VerifiedTls(endpoint.tls),
            get_info=ldap3.NONE,
            connect_timeout=endpoint.timeout,
            allowed_referral_hosts=[],
        )
        self._ldap = ldap3.Connection(
            server,
            user=endpoint.bind_dn,
            # As bytes, the password is sent as it is, without SASLprep.
            password=endpoint.password.encode() if endpoint.password else None,
            auto_referrals=False,
            receive_timeout=math.ceil(endpoint.timeout),
        )
        self._unread = bytearray()
        try:
            self._open(endpoint)
        except (LDAPException, OSError) as error:
            self.close()
            raise ServerFailure(error) from None

    def _open(self, endpoint: Endpoint) -> None:
        self._ldap.open(read_server_info=False)
        self._ldap.socket.settimeout(endpoint.timeout)
        if endpoint.start_tls and not self._ldap.start_tls(read_server_info=False):
            raise LDAPException("StartTLS was refused")
        if endpoint.bind_dn and not self._ldap.bind(read_server_info=False):
            raise LDAPException(f"the bind was refused: {self._ldap.result['description']}")

    def close(self) -> None:
        with suppress(OSError, AttributeError):
            self._ldap.socket.close()

    def search(self, search: Search) -> list[Entry]:
        entries: list[Entry] = []
        paged = search.subtree and search.limit > ber.PAGE_SIZE
        try:
            done = self._pages(search, entries) if paged else self._exchange(search, entries)
            code = int.from_bytes(done.fields[0])
        except (OSError, ValueError, IndexError) as error:
            raise ServerFailure(error) from None
        if code == 0:
            return entries
        if code == _SIZE_LIMIT_EXCEEDED:
            raise TooManyEntries(entries)
        if code in _NO_SUCH_ENTRY and not search.subtree:
            return []
        problem = f"the search failed: {ldap3.core.results.RESULT_CODES.get(code, code)}"
        raise ServerFailure(problem) if code in _TRY_ANOTHER_SERVER else DirectoryError(problem)

    def _pages(self, search: Search, entries: list[Entry]) -> ber.Message:
        done = self._exchange(search, entries, b"")
        if int.from_bytes(done.fields[0]) == _ADMIN_LIMIT_EXCEEDED and not entries:
            # OpenLDAP's answer if pages are turned off, or must be smaller.
            return self._exchange(search, entries)
        empty = 0
        while not any(done.fields[0]) and (cookie := ber.read_cookie(done)):
            before = len(entries)
            done = self._exchange(search, entries, cookie)
            empty += len(entries) == before
            if empty > MAX_EMPTY_PAGES:
                raise DirectoryError(f"the search gave more than {MAX_EMPTY_PAGES} empty pages")
            if not any(done.fields[0]) and ber.read_cookie(done) is None:
                raise DirectoryError("the server did not say whether a page was the last")
        return done

    def _exchange(
        self, search: Search, entries: list[Entry], cookie: bytes | None = None
    ) -> ber.Message:
        """Send one request, add to `entries`, and return the message that ends the answer."""
        message_id = self._ldap.server.next_message_id()
        self._ldap.socket.sendall(ber.search_request(message_id, search, cookie))
        while True:
            message = ber.read_message(self._receive())
            if message.id != message_id:
                raise ValueError("the server is disconnecting, or answered another request")
            if message.operation == ber.SEARCH_DONE:
                return message
            if message.operation == ber.SEARCH_ENTRY:
                entries.append(ber.read_entry(message.fields))
                if len(entries) > search.limit:
                    raise TooManyEntries(entries)
            elif message.operation != ber.SEARCH_REFERENCE:
                raise ValueError("the server's answer is no search result")
            elif search.references and len(entries) < search.limit:
                entries.append(Entry("", {"ref": message.fields}))

    def _receive(self) -> bytes:
        """The content of the next message. None is shorter than the longest length field."""
        unread = self._unread
        while len(unread) < 6 or len(unread) < (span := ber.extent(unread))[1]:
            data = self._ldap.socket.recv(65536)
            if not data:
                raise OSError("the server closed the connection")
            unread += data
            if len(unread) > MAX_ENTRY_BYTES:
                raise DirectoryError(f"an entry is past the limit of {MAX_ENTRY_BYTES} bytes")
        content = bytes(unread[span[0] : span[1]])
        del unread[: span[1]]
        return content
