"""The bytes of one connection, sent at once and in pieces. Both must give the same requests.

TLS is OpenSSL's to parse, so the session here passes bytes through unchanged.
"""

import asyncio
import re

from OpenSSL import SSL

from aa.server.connection import Connection
from aa.server.http import MAX_HEADER_BYTES, TEXT, Reply
from tests.server.test_http import EXCHANGES, get

_STATUS_LINE = re.compile(rb"HTTP/1\.1 (\d+) [\w -]+\r\n")


class PlainTls:
    """Stands for both a Tls and its one session."""

    def __init__(self):
        self._received, self._sent = bytearray(), bytearray()
        self.bio_write, self.sendall = self._received.extend, self._sent.extend

    def accept(self):
        return self

    def peer_chain(self, _):
        return ()

    def do_handshake(self):
        pass

    def shutdown(self):
        pass

    def recv(self, size):
        return _take(self._received, size)

    def bio_read(self, size):
        return _take(self._sent, size)


def _take(buffer, size):
    if not buffer:
        raise SSL.WantReadError
    taken = bytes(buffer[:size])
    del buffer[:size]
    return taken


class Transport(asyncio.Transport):
    def __init__(self):
        super().__init__({"peername": ("127.0.0.1", 1)})
        self.written, self.ended, self.reading = bytearray(), False, True

    def write(self, data):
        assert not self.ended
        self.written += data

    def close(self):
        self.ended = True

    write_eof = close

    def is_closing(self):
        return self.ended

    def pause_reading(self):
        self.reading = False

    def resume_reading(self):
        self.reading = True


class Application:
    max_body_bytes = 100

    def __init__(self):
        self.requests = []

    async def reply_to(self, request):
        self.requests.append(request)
        return Reply(200, TEXT, b"")


def seeds():
    yield from (sent for sent, _ in EXCHANGES.values() if len(sent) < 1000)
    upgrade = b"Connection: upgrade\r\nUpgrade: a\r\n"
    yield get(head=upgrade + b"Expect: 100-continue\r\nContent-Length: 1\r\n") + b"a" + get()


def check(data):
    size = 1 + len(data) % 13 + len(data) // 100
    pieces = [data[start : start + size] for start in range(0, len(data), size)]
    at_once, in_pieces = asyncio.run(_both([data], pieces))
    # The limit on a head is checked once for each piece.
    if len(data) < MAX_HEADER_BYTES:
        assert at_once == in_pieces
    requests, statuses = at_once
    assert statuses.count(200) == len(requests)
    assert set(statuses) <= {100, 200, 400, 414, 501, 505}
    for request in requests:
        assert request.body is None or len(request.body) <= Application.max_body_bytes
        assert not any(re.search(rb"[\0\r\n]", name + value) for name, value in request.headers)
    return set(statuses) - {100} == {200}


async def _both(first, second):
    return await _exchange(first), await _exchange(second)


async def _exchange(pieces):
    """The requests that the application got, and the statuses that the client got."""
    application, transport = Application(), Transport()
    connection = Connection(PlainTls, application)
    connection.connection_made(transport)
    try:
        for piece in pieces:
            connection.data_received(piece)
            while answering := connection._http.answering:
                await answering
            assert transport.reading
        connection.eof_received()
        assert transport.ended
    finally:
        connection.connection_lost(None)
    return application.requests, list(map(int, _STATUS_LINE.findall(transport.written)))
