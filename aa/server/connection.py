"""One client connection: TLS by pyOpenSSL, its deadlines, and its end."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import cast

from OpenSSL import SSL

from aa.authority.issuer import Peer
from aa.base.addresses import Network, is_within
from aa.base.errors import InputError
from aa.server.http import Application, Http
from aa.server.proxy_protocol import read_proxy_header
from aa.server.tls import Tls

log = logging.getLogger(__name__)

REQUEST_SECONDS = 10
# A browser stops in the middle of the handshake to ask for a card's PIN.
HANDSHAKE_SECONDS = 120
# Longer than the 60 s for which balancers commonly keep a connection, so that they close first.
KEEP_ALIVE_SECONDS = 75
# Only a handshake proves the client's key, and its card may have been removed since.
MAX_AGE_SECONDS = 3600
MAX_CONNECTIONS = 1000

_LINGER_SECONDS = 2
_CHUNK = 32 * 1024

# This worker's connections, the one that has waited longest for a request first.
_open: dict["Connection", None] = {}
# Those of them whose handshake is not finished, the oldest first.
_handshaking: dict["Connection", None] = {}


class Connection(asyncio.Protocol):
    """It always has a deadline running."""

    def __init__(
        self, tls: Callable[[], Tls], application: Application, balancers: Sequence[Network] = ()
    ) -> None:
        """Connections from `balancers` must begin with a PROXY header."""
        self._balancers = balancers
        self._tls = tls()
        self._session = self._tls.accept()
        self._loop = asyncio.get_running_loop()
        self._http = Http(self, application)
        self._established = self._used = self._closing = False
        self._tls_ended = self._at_eof = False
        self._reading = self._writable = True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        address = transport.get_extra_info("peername")
        self.peer = Peer(address[0] if address else None)
        # What has come of the PROXY header, while one is awaited. It shares the first deadline.
        self._preamble = b"" if is_within(self.peer.address, self._balancers) else None
        self._opened = self._loop.time()
        self._deadline = self._opened + REQUEST_SECONDS
        self._timer = self._loop.call_later(REQUEST_SECONDS, self._check_deadline)
        if len(_open) >= MAX_CONNECTIONS:
            _make_room()
        _open[self] = _handshaking[self] = None

    def data_received(self, data: bytes) -> None:
        # After the client's close_notify, OpenSSL would keep whatever it is given.
        if self._closing or self._tls_ended:
            return
        if self._preamble is not None and not (data := self._after_proxy_header(data)):
            return
        self._session.bio_write(data)
        handshaking = not self._established
        try:
            if handshaking:
                self._session.do_handshake()
                self._established = True
                _handshaking.pop(self, None)
                self._deadline = self._loop.time() + REQUEST_SECONDS
                self.peer = self.peer._replace(chain=self._tls.peer_chain(self._session))
            while True:
                self._http.feed(self._session.recv(_CHUNK))
        except SSL.WantReadError:
            if handshaking and self._send_records() and not self._established:
                # We have answered the client's hello, and asked for its certificate.
                self._deadline = self._opened + HANDSHAKE_SECONDS
        except SSL.ZeroReturnError:
            self._tls_ended = True
            self._http.end()
        except SSL.Error:
            self._close()
        self.proceed()

    def _after_proxy_header(self, data: bytes) -> bytes:
        self._preamble = data = (self._preamble or b"") + data
        try:
            header = read_proxy_header(data)
        except InputError as error:
            _warn_once(f"closed a connection from an address in proxy_protocol: {error}")
            self._closing = True
            self._socket.abort()
            return b""
        if header is None:
            return b""
        self._preamble = None
        self.peer = Peer(header.client or self.peer.address, balancer=self.peer.address)
        return data[header.size :]

    def eof_received(self) -> bool:
        """A client that has no more to send may still be waiting for its answers."""
        self._at_eof = True
        self._http.end()
        return not self._closing

    def pause_writing(self) -> None:
        self._writable = False

    def resume_writing(self) -> None:
        self._writable = True
        self.proceed()

    def connection_lost(self, exc: Exception | None) -> None:
        self._forget()
        self._timer.cancel()
        self._closing = True
        # This object is in a cycle, but the TLS buffers need not wait for the collector.
        del self._session

    def request_begins(self) -> None:
        # The first one has had its time running since the handshake.
        if self._used:
            self._deadline = self._loop.time() + REQUEST_SECONDS

    def request_arrived(self) -> None:
        self._used, self._deadline = True, self._loop.time() + KEEP_ALIVE_SECONDS
        if self in _open:
            _open[self] = _open.pop(self)

    def send(self, data: bytes) -> None:
        if not self._closing:
            with suppress(SSL.Error):
                self._session.sendall(data)
            self._send_records()

    def proceed(self) -> None:
        """A client that sends faster than it reads is made to wait."""
        if self._closing:
            return
        if self._writable:
            self._http.answer_next()
        if self._http.done:
            self._close()
        elif self._reading == self._http.backlog and not self._at_eof:
            self._reading = not self._reading
            (self._socket.resume_reading if self._reading else self._socket.pause_reading)()

    def end_after_next(self) -> None:
        self._http.end_after_next()

    def _forget(self) -> None:
        _open.pop(self, None)
        _handshaking.pop(self, None)

    @property
    def _unsent(self) -> int:
        return self._socket.get_write_buffer_size()

    def _check_deadline(self) -> None:
        """Looking every so often is cheaper than a new timer for each request."""
        if self._loop.time() - self._opened >= MAX_AGE_SECONDS:
            self._http.end_after_next()
        if self._http.answering:
            # The wait is ours. The client's time starts no sooner than the next look.
            allowed = REQUEST_SECONDS if self._http.receiving else KEEP_ALIVE_SECONDS
            self._deadline = self._loop.time() + REQUEST_SECONDS + allowed
        left = self._deadline - self._loop.time()
        if left > 0:
            self._timer = self._loop.call_later(min(left, REQUEST_SECONDS), self._check_deadline)
        elif self._established and not self._unsent:
            # RFC 9112 9.8 asks for a closure alert.
            self._close()
        else:
            self._socket.abort()

    def _close(self) -> None:
        """Go on reading for a moment: a reset would keep a refusal from a client still sending."""
        self._closing = True
        with suppress(SSL.Error):
            self._session.shutdown()
        self._send_records()
        if self._at_eof:
            self._socket.close()
        elif not self._socket.is_closing():
            self._socket.resume_reading()
            self._socket.write_eof()
        self._timer.cancel()
        self._timer = self._loop.call_later(_LINGER_SECONDS, self._stop_lingering)

    def _stop_lingering(self) -> None:
        """The last answer has as long to be read as any other."""
        seconds = KEEP_ALIVE_SECONDS if self._unsent else 0
        self._timer = self._loop.call_later(seconds, self._socket.abort)

    def _send_records(self) -> bool:
        """Whether there were any."""
        sent = False
        with suppress(SSL.WantReadError):
            while not self._socket.is_closing():
                records = self._session.bio_read(_CHUNK)
                self._socket.write(records)
                sent = True
                if len(records) < _CHUNK:
                    break
        return sent


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def _make_room() -> None:
    """Unfinished handshakes may stay long, so they cannot push others out of more than half."""
    crowded = len(_handshaking) >= MAX_CONNECTIONS // 2
    oldest = next(iter(_handshaking if crowded else _open))
    oldest._forget()
    oldest._socket.abort()


def end_all_after_next() -> None:
    for connection in _open:
        connection.end_after_next()


async def close_all(seconds: float) -> None:
    """Requests that have begun get this long to be answered, and so does a connection's first.

    Clients expect a connection that they have used to be closed, but not a new one.
    """
    await asyncio.sleep(0)  # A connection joins `_open` one turn after it was accepted.
    end_all_after_next()
    for connection in list(_open):
        if connection._used:
            connection._http.retire()
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while any(each._unsent or not each._closing for each in _open):
                await asyncio.sleep(0.05)
