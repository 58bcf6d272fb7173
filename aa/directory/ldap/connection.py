"""One connection to one LDAP server. ldap3 opens, secures and binds it, with its unsafe
defaults turned off; searches then use its socket directly."""

import math
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import ldap3
from ldap3.core.exceptions import LDAPException

from aa.base import waiting
from aa.base.circuit_breaker import ServerFailure
from aa.directory.entries import Entry, Search, TooManyEntries
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING
from aa.directory.ldap import ber, ranges
from aa.directory.ldap.base_search import MAX_OFFERED, entry_asked_for
from aa.directory.ldap.bind_guard import BindGuard, WrongPassword
from aa.directory.ldap.failures import connection_failure, handshake_failure, result_text

A = TypeVar("A")
R = TypeVar("R")

MAX_ENTRY_BYTES = 16 * 1024 * 1024
MAX_EMPTY_PAGES = 1000
# After so long, a firewall may have forgotten the connection.
IDLE_SECONDS = 10

_SIZE_LIMIT_EXCEEDED, _ADMIN_LIMIT_EXCEEDED = 4, 11
_INVALID_CREDENTIALS = 49
_UNWILLING_TO_PERFORM = 53
_NO_SUCH_ENTRY = (32, 34)  # noSuchObject, invalidDNSyntax
_WHO_AM_I = "1.3.6.1.4.1.4203.1.11.3"
_ANONYMOUS = (None, b"", b"dn:", b"dn: ", b"dn: anonymous", b"u:NT AUTHORITY\\ANONYMOUS LOGON")
_TRY_ANOTHER_SERVER = (3, 51, 52, 80)  # timeLimitExceeded, busy, unavailable, other


class SearchNotAllowed(DirectoryError):
    """The server's own rules forbid this search, for example because no index serves it."""


class StoppedByServer(TooManyEntries):
    """The server has ended its answer, so the connection can be used again."""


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
    # Whether `tls` has a certificate of ours. Without a `bind_dn`, we bind by it.
    has_certificate: bool = False


class _VerifiedTls(ldap3.Tls):  # type: ignore[misc]
    """Leaves the host name check to OpenSSL; ldap3's own cannot match IP addresses."""

    def __init__(self, context: ssl.SSLContext | None, host: str) -> None:
        super().__init__(validate=ssl.CERT_REQUIRED)
        self._context, self._host = context, host
        self.begun = False
        # ldap3 passes on only its text.
        self.error: OSError | None = None

    def wrap_socket(self, connection: Any, do_handshake: bool = False) -> None:
        assert self._context is not None
        self.begun = True
        try:
            connection.socket = self._context.wrap_socket(
                connection.socket, server_hostname=self._host
            )
        except OSError as error:
            self.error = error
            raise


class Connection:
    def __init__(self, endpoint: Endpoint, address: str, guard: BindGuard) -> None:
        self.address, self._guard = address, guard
        # A second connection, which asks whether the server lives while this one waits.
        self._probe: Connection | None = None
        self._tls = tls = _VerifiedTls(endpoint.tls, endpoint.host)
        server = ldap3.Server(
            address,
            endpoint.port,
            use_ssl=endpoint.ldaps,
            tls=tls,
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
        self._timeout = endpoint.timeout
        self._endpoint = endpoint
        self._answered = False
        try:
            self._open(endpoint, guard)
        except ServerFailure:
            self.close()
            raise
        except (LDAPException, OSError) as error:
            self.close()
            raise self._failure(tls.error or error) from None
        self._socket = self._ldap.socket
        self._socket.setblocking(False)
        self._heard_at = time.monotonic()

    def _failure(self, error: Exception) -> ServerFailure:
        """In TLS 1.3, a server judges our certificate after our side of the handshake is done."""
        if self._tls.begun and not self._answered:
            return handshake_failure(error, has_certificate=self._endpoint.has_certificate)
        return connection_failure(error)

    def _open(self, endpoint: Endpoint, guard: BindGuard) -> None:
        self._ldap.open(read_server_info=False)
        self._ldap.socket.settimeout(endpoint.timeout)
        if endpoint.start_tls:
            self._start_tls()
        if endpoint.bind_dn:
            guard.bind(self._bind, endpoint.timeout)
            self._answered = True
        elif endpoint.has_certificate:
            self._bind_by_certificate()
            self._answered = True

    def _start_tls(self) -> None:
        try:
            if self._ldap.start_tls(read_server_info=False):
                return
        except LDAPException:
            if not (self._ldap.result and self._ldap.result["result"]):
                raise
        raise ServerFailure(f"StartTLS was refused: {self._last_result()}", down=False)

    def _bind(self) -> None:
        if not self._ldap.bind(read_server_info=False):
            cause = f"the bind was refused: {self._last_result()}"
            if self._ldap.result["result"] == _INVALID_CREDENTIALS:
                raise WrongPassword(cause)
            raise ServerFailure(cause, down=False)

    def _bind_by_certificate(self) -> None:
        """SASL EXTERNAL, RFC 4513 section 5.2.3. Without it, OpenLDAP takes us for anonymous."""
        if self._endpoint.ldaps and self._is_known_already():
            return
        self._ldap.authentication, self._ldap.sasl_mechanism = ldap3.SASL, ldap3.EXTERNAL
        self._ldap.sasl_credentials = ""
        if not self._ldap.bind(read_server_info=False):
            raise ServerFailure(
                f"the bind by our certificate (SASL EXTERNAL) was refused: {self._last_result()}; "
                "the server must ask for client certificates and trust its CA, or set bind_dn",
                down=False,
            )

    def _is_known_already(self) -> bool:
        """On ldaps, Active Directory takes the certificate at once, and forbids a bind by it
        (MS-ADTS 5.1.1.2). "Who am I?" (RFC 4532) has an empty answer for the anonymous."""
        self._ldap.extended(_WHO_AM_I)
        result = self._ldap.result
        return bool(result["result"] == 0 and result.get("responseValue") not in _ANONYMOUS)

    def _last_result(self) -> str:
        result = self._ldap.result
        return result_text(result["result"], result["message"] or "") if result else "no result"

    def close(self) -> None:
        if self._probe:
            self._probe.close()
        with suppress(OSError, AttributeError):
            self._ldap.socket.close()

    def search(self, search: Search) -> list[Entry]:
        entries = self._search(search)
        for entry in entries:
            ranges.complete(entry, self._search)
        return entries

    def _search(self, search: Search) -> list[Entry]:
        entries: list[Entry] = []
        paged = search.subtree and search.limit > ber.PAGE_SIZE
        try:
            done = self._pages(search, entries) if paged else self._exchange(search, entries)
            code, diagnostic = ber.read_result(done)
        except OSError as error:
            raise self._failure(error) from None
        except (ValueError, IndexError):
            raise ServerFailure("its answer is not an LDAP search result", down=False) from None
        if not search.subtree and code in (0, _SIZE_LIMIT_EXCEEDED):
            return entry_asked_for(search, entries, is_whole=code == 0)
        if code == 0:
            return entries
        if code == _SIZE_LIMIT_EXCEEDED:
            raise StoppedByServer(entries)
        if code in _NO_SUCH_ENTRY and not search.subtree:
            return []
        problem = f"the search failed: {result_text(code, diagnostic, search)}"
        if code in _TRY_ANOTHER_SERVER:
            raise ServerFailure(problem, down=False)
        if code in (_ADMIN_LIMIT_EXCEEDED, _UNWILLING_TO_PERFORM):
            raise SearchNotAllowed(problem)
        raise DirectoryError(problem)

    def _pages(self, search: Search, entries: list[Entry]) -> ber.Message:
        done = self._exchange(search, entries, b"")
        if int.from_bytes(done.fields[0]) == _ADMIN_LIMIT_EXCEEDED and not entries:
            # OpenLDAP's answer if pages are turned off, or must be smaller.
            return self._exchange(search, entries)
        empty = 0
        while not any(done.fields[0]) and (cookie := ber.read_cookie(done)):
            before = len(entries)
            if search.report:
                search.report(f"listing entry {before}")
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
        self._write(ber.search_request(message_id, search, cookie))
        while True:
            message = ber.read_message(self._receive(search.patience))
            if message.id == 0:  # RFC 4511 section 4.4.1
                said = result_text(*ber.read_result(message), search)
                raise ServerFailure(f"the server ended the connection: {said}")
            if message.id != message_id:
                raise ValueError("the server answered another request")
            if message.operation == ber.SEARCH_DONE:
                return message
            if message.operation == ber.SEARCH_ENTRY:
                entries.append(ber.read_entry(message.fields))
                if len(entries) > (search.limit if search.subtree else MAX_OFFERED):
                    raise TooManyEntries(entries)
            elif message.operation != ber.SEARCH_REFERENCE:
                raise ValueError("the server's answer is no search result")
            elif search.references and len(entries) < search.limit:
                entries.append(Entry("", {"ref": message.fields}))

    def _receive(self, patience: float) -> bytes:
        """The content of the next message. None is shorter than the longest length field."""
        unread = self._unread
        while len(unread) < 6 or len(unread) < (span := ber.extent(unread))[1]:
            unread += self._read(patience)
            if len(unread) > MAX_ENTRY_BYTES:
                raise DirectoryError(f"an entry is past the limit of {MAX_ENTRY_BYTES} bytes")
        content = bytes(unread[span[0] : span[1]])
        del unread[: span[1]]
        return content

    def _write(self, data: bytes) -> None:
        while data:
            data = data[self._when_ready(self._socket.send, data, self._timeout, writing=True) :]

    def _read(self, patience: float) -> bytes:
        if patience > self._timeout:
            data = self._read_patiently(patience)
        else:
            # After a long silence it soon gives up, and the search is sent on a new connection.
            idle = time.monotonic() - self._heard_at > IDLE_SECONDS
            seconds = min(self._timeout / 4, 0.5) if idle else self._timeout
            data = self._when_ready(self._socket.recv, 65536, seconds, writing=False)
        if not data:
            raise OSError("the server closed the connection")
        self._heard_at, self._answered = time.monotonic(), True
        return data

    def _read_patiently(self, patience: float) -> bytes:
        """A long search may be silent for long, but a server that is frozen answers nothing."""
        deadline, half = time.monotonic() + patience, self._timeout / 2
        while True:
            try:
                data: bytes = self._when_ready(self._socket.recv, 65536, half, writing=False)
                return data
            except TimeoutError:
                if time.monotonic() > deadline:
                    raise
            if self._probe is None:
                hurried = replace(self._endpoint, timeout=half)
                self._probe = Connection(hurried, self.address, self._guard)
            with suppress(DirectoryError):  # Any answer will do. Silence is a ServerFailure.
                self._probe.search(Search(None, ANYTHING, (), 1, subtree=False))

    def _when_ready(
        self, call: Callable[[A], R], argument: A, seconds: float, *, writing: bool
    ) -> R:
        """The only place where a search waits. TLS may have to read to write, or the reverse."""
        deadline = time.monotonic() + seconds
        while True:
            try:
                return call(argument)
            except BlockingIOError:
                needs_writing = writing
            except (ssl.SSLWantReadError, ssl.SSLWantWriteError) as error:
                needs_writing = isinstance(error, ssl.SSLWantWriteError)
            # Only after a last try: a busy event loop may come late to an answer that was in time.
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError("timed out")
            waiting.for_socket(self._socket, left, writing=needs_writing)
