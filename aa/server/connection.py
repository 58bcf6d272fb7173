"""One client connection: pyOpenSSL between the socket and uvicorn's HTTP protocol."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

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
        self._established = self._closing = False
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
        if self._closing:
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
        except SSL.Error:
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
        if not self._socket.is_closing():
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
    """Adds what uvicorn lacks: a deadline for each request, and a limit on all but its body."""

    connection: Connection
    _receiving = True
    _framing = 0

    def data_received(self, data: bytes) -> None:
        if not self._receiving:
            self._receiving = True
            self.connection.allow(REQUEST_SECONDS)
        self._framing += len(data)
        super().data_received(data)
        if self._framing > MAX_HEADER_BYTES:
            self.send_400_response(f"The headers are past the limit of {MAX_HEADER_BYTES} bytes.")

    def on_response_complete(self) -> None:
        self.connection.flush()
        super().on_response_complete()

    def on_body(self, body: bytes) -> None:
        self._framing -= len(body)
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._receiving, self._framing = False, 0
        self.connection.request_arrived()
        super().on_message_complete()
