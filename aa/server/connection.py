"""One client connection: pyOpenSSL between the socket and uvicorn's HTTP protocol."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import httptools
from OpenSSL import SSL
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from aa.server.tls import Tls

REQUEST_SECONDS = 10
KEEP_ALIVE_SECONDS = 60
MAX_HEADER_BYTES = 64 * 1024
MAX_CONNECTIONS = 1000

_LINGER_SECONDS = 2
_CHUNK = 32 * 1024

# This worker's connections, the one that has waited longest for a request first.
_open: dict["Connection", None] = {}


class Connection(asyncio.Protocol):
    """A protocol to the socket, and a transport to HTTP. It always has a deadline running."""

    def __init__(self, tls: Callable[[], Tls], **uvicorn_arguments: Any) -> None:
        self._tls = tls()
        self._session = self._tls.accept()
        self._loop = asyncio.get_running_loop()
        self._http = _Http(**uvicorn_arguments)
        self._http.connection = self
        self._established = self._closing = self._half_closed = self._at_eof = False
        self._outgoing: list[bytes] = []

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self.get_extra_info = self._socket.get_extra_info
        self.pause_reading = self._socket.pause_reading
        self.resume_reading = self._socket.resume_reading
        self.allow(REQUEST_SECONDS)
        self._timer = self._loop.call_later(REQUEST_SECONDS, self._check_deadline)
        if len(_open) >= MAX_CONNECTIONS:
            oldest = next(iter(_open))
            del _open[oldest]
            oldest._socket.abort()
        _open[self] = None
        self._http.connection_made(cast(asyncio.Transport, self))

    def allow(self, seconds: float) -> None:
        self._deadline = self._loop.time() + seconds

    def _check_deadline(self) -> None:
        """Looking every so often is cheaper than a new timer for each request."""
        left = self._deadline - self._loop.time()
        if left > 0:
            self._timer = self._loop.call_later(min(left, REQUEST_SECONDS), self._check_deadline)
        else:
            self._socket.abort()

    def request_arrived(self) -> None:
        self.allow(KEEP_ALIVE_SECONDS + REQUEST_SECONDS)
        if self in _open:
            _open[self] = _open.pop(self)

    def data_received(self, data: bytes) -> None:
        if self._closing or self._half_closed:
            return
        self._session.bio_write(data)
        handshaking = not self._established
        try:
            if handshaking:
                self._session.do_handshake()
                self._established = True
                self._http.app_state = {"chain": self._tls.peer_chain(self._session)}
            while not self._closing:
                self._http.data_received(self._session.recv(_CHUNK))
        except SSL.WantReadError:
            if handshaking:
                self._send_records()
        except SSL.ZeroReturnError:
            self._half_closed = True
            self.close_if_done()
        except SSL.Error:
            self.close()

    def eof_received(self) -> bool:
        """A client that has no more to send may still be waiting for its answers."""
        self._half_closed = self._at_eof = True
        self.close_if_done()
        return not self._closing

    def close_if_done(self) -> None:
        if self._half_closed and self._http.unanswered <= 0:
            self.close()

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        _open.pop(self, None)
        self._timer.cancel()
        if not self._closing:
            self._closing = True
            self._http.connection_lost(None)
        # This object is in a cycle, but the TLS buffers need not wait for the collector.
        del self._session

    def write(self, data: bytes) -> None:
        """uvicorn writes head and body apart; they leave in one record and one system call."""
        self._outgoing.append(data)
        if data.startswith(b"HTTP/1.1 100 "):
            self.flush()

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        """Go on reading for a moment: a reset would keep a refusal from a client still sending."""
        if self._closing:
            return
        self.flush()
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
        self._timer = self._loop.call_later(_LINGER_SECONDS, self._socket.abort)
        self._loop.call_soon(self._http.connection_lost, None)

    def flush(self) -> None:
        data, self._outgoing = b"".join(self._outgoing), []
        if data and not self._closing:
            with suppress(SSL.Error):
                self._session.sendall(data)
            self._send_records()

    def _send_records(self) -> None:
        with suppress(SSL.WantReadError):
            while not self._socket.is_closing():
                records = self._session.bio_read(_CHUNK)
                self._socket.write(records)
                if len(records) < _CHUNK:
                    return


class _Http(HttpToolsProtocol):
    """Adds what uvicorn lacks: a deadline for each request, a limit on all but its body, and a
    way to decline an upgrade."""

    connection: Connection
    unanswered = 0
    _receiving = True
    _framing = 0

    def data_received(self, data: bytes) -> None:
        if not self._receiving:
            self._receiving = True
            self.connection.allow(REQUEST_SECONDS)
        self._framing += len(data)
        self._unset_keepalive_if_required()
        try:
            self._parse(data)
        except httptools.HttpParserError:
            self.send_400_response("Invalid HTTP request received.")
        if self._framing > MAX_HEADER_BYTES:
            self.send_400_response(f"The headers are past the limit of {MAX_HEADER_BYTES} bytes.")

    def _parse(self, data: bytes) -> None:
        """RFC 9110 7.8 lets us ignore Upgrade. The parser takes the body for the new protocol, so
        the request is read again without that header."""
        while True:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                method, version = self.parser.get_method(), self.parser.get_http_version()
                if method == b"CONNECT":
                    raise httptools.HttpParserError from None
                lines = [b"%s %s HTTP/%s" % (method, self.url, version.encode())]
                lines += [
                    b"%s: %s" % pair for pair in self.scope["headers"] if pair[0] != b"upgrade"
                ]
                data = b"\r\n".join([*lines, b"", data[upgrade.args[0] :]])
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_headers_complete()
        # uvicorn would add trailers to the headers, and a reverse proxy does not clean trailers.
        self.headers = []

    def on_response_complete(self) -> None:
        self.connection.flush()
        self.unanswered -= 1
        self.connection.close_if_done()
        super().on_response_complete()

    def on_body(self, body: bytes) -> None:
        self._framing -= len(body)
        super().on_body(body)

    def on_message_complete(self) -> None:
        if self.parser.should_upgrade():
            return
        self.unanswered += 1
        self._receiving, self._framing = False, 0
        self.connection.request_arrived()
        super().on_message_complete()
