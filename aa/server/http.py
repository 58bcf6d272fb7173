"""HTTP/1.1 on one connection. llhttp parses, and whole requests are answered in order."""

import asyncio
import logging
import re
import time
from collections import deque
from email.utils import formatdate
from functools import lru_cache
from http import HTTPStatus
from typing import NamedTuple, Protocol

import httptools

from aa.authority.issuer import Peer
from aa.server.request_head import BadHead, check_head, path_and_query

log = logging.getLogger(__name__)

MAX_HEADER_BYTES = 64 * 1024
_RTSP = b" RTSP/"
_FOLDED = re.compile(rb"-----BEGIN CERTIFICATE-----\r?\n[ \t]")

Headers = tuple[tuple[bytes, bytes], ...]
TEXT = b"text/plain; charset=utf-8"
# SAML Bindings 3.2.3.2
NO_CACHE = (
    (b"cache-control", b"no-cache, no-store, must-revalidate, private"),
    (b"pragma", b"no-cache"),
)


class Request(NamedTuple):
    method: bytes
    path: str
    query: bytes
    # Their names are in lower case. Trailers are not among them: a reverse proxy cleans none.
    headers: list[tuple[bytes, bytes]]
    # None if it is past the limit.
    body: bytes | None
    peer: Peer


class Reply(NamedTuple):
    status: int
    content_type: bytes
    body: bytes
    # Only ever our own text.
    headers: Headers = NO_CACHE
    # Whole header lines with a person's attributes, which the caller has percent-encoded.
    attribute_lines: bytes = b""


_CONTINUE = Reply(100, b"", b"")


class Application(Protocol):
    @property
    def max_body_bytes(self) -> int: ...

    async def reply_to(self, request: Request) -> Reply: ...


class Channel(Protocol):
    peer: Peer

    def send(self, data: bytes) -> None: ...

    def request_begins(self) -> None: ...

    def request_arrived(self) -> None: ...

    def proceed(self) -> None:
        """Called whenever `Http.backlog` or `Http.done` may have changed."""


class Http:
    def __init__(self, channel: Channel, application: Application) -> None:
        self._channel, self._application = channel, application
        self._parser = httptools.HttpRequestParser(self)
        # What is still to be answered. A Reply is one that the application has no part in.
        self._queue: deque[Request | Reply] = deque()
        self.answering: asyncio.Task[None] | None = None
        self.receiving = False
        # Whether no further request is taken, and whether that is so after the one being received.
        self._ended = self._retiring = False
        # The bytes of the present request, apart from its body.
        self._framing = 0
        self._in_request_line = False
        # The last few bytes received, in case _RTSP comes in two parts.
        self._tail = b""

    @property
    def backlog(self) -> bool:
        return bool(self._queue)

    @property
    def done(self) -> bool:
        return self._ended and not (self._queue or self.answering)

    def end(self) -> None:
        """Answer the requests that are whole, and take no others."""
        self._ended = True
        self._channel.proceed()

    def end_after_next(self) -> None:
        """The next answer tells the client that it is the last, so no request is lost."""
        self._retiring = True

    def retire(self) -> None:
        """Like `end`, but a request that has begun may finish."""
        self.end_after_next()
        if not self.receiving:
            self.end()

    def feed(self, data: bytes) -> None:
        """llhttp takes RTSP for HTTP without telling, so we stop wherever that word comes."""
        self._framing += len(data)
        start, data = len(self._tail), self._tail + data
        self._tail = data[1 - len(_RTSP) :]
        found = data.find(_RTSP)
        while found >= 0:
            end = found + len(_RTSP)
            self._feed_lines(data[start:end])
            if self._in_request_line:
                self._refuse("Use HTTP/1.1 or HTTP/1.0.")
            start, found = end, data.find(_RTSP, end)
        self._feed_lines(data[start:])
        if self._framing > MAX_HEADER_BYTES:
            if self._in_request_line:
                self._refuse(f"The target is past the limit of {MAX_HEADER_BYTES} bytes.", 414)
            else:
                self._refuse(f"The headers are past the limit of {MAX_HEADER_BYTES} bytes.")

    def answer_next(self) -> None:
        if self._queue and not self.answering:
            self.answering = asyncio.create_task(self._answer(self._queue.popleft()))

    def _feed_lines(self, data: bytes) -> None:
        """The parser tells when a request line begins, but not when it ends."""
        cut = data.rfind(b"\n") + 1
        if cut:
            self._feed_parser(data[:cut])
            self._in_request_line = False
        self._feed_parser(data[cut:])

    def _feed_parser(self, data: bytes) -> None:
        try:
            while data and not self._ended:
                data = self._parse(data)
        except httptools.HttpParserError as error:
            # The parser wraps what its callbacks raise.
            if isinstance(bad := error.__context__, BadHead):
                self._refuse(bad.why, bad.status)
            elif _FOLDED.search(data):
                self._refuse(
                    "A header is folded over several lines. In nginx, forward "
                    "$ssl_client_escaped_cert, not $ssl_client_cert."
                )
            else:
                self._refuse("Invalid HTTP request received.")

    def _parse(self, data: bytes) -> bytes:
        """RFC 9110 7.8 lets us ignore Upgrade. The parser takes the body for the new protocol, so
        this returns the request without that header, to be read again."""
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            method, version = self._parser.get_method(), self._parser.get_http_version()
            if method == b"CONNECT":
                raise httptools.HttpParserError from None
            lines = [b"%s %s HTTP/%s" % (method, self._url, version.encode())]
            lines += [b"%s: %s" % pair for pair in self._headers if pair[0] != b"upgrade"]
            self._parser = httptools.HttpRequestParser(self)
            return b"\r\n".join([*lines, b"", data[upgrade.args[0] :]])
        return b""

    def _refuse(self, why: str, status: int = 400) -> None:
        self._take(Reply(status, TEXT, why.encode()), last=True)

    def _take(self, request: Request | Reply, *, last: bool) -> None:
        if not self._ended:
            self._queue.append(request)
            self._ended, self.receiving, self._framing = last or self._retiring, False, 0
            self._channel.request_arrived()

    def _request(self, body: bytes | None) -> Request:
        method, peer = self._parser.get_method(), self._channel.peer
        return Request(method, self._path, self._query, self._headers, body, peer)

    async def _answer(self, request: Request | Reply) -> None:
        if isinstance(request, Reply):
            if request is _CONTINUE:
                self.answering = None
                self._channel.send(b"HTTP/1.1 100 Continue\r\n\r\n")
                self._channel.proceed()
                return
            reply, body = request, request.body
        else:
            try:
                reply = await self._application.reply_to(request)
            except Exception:
                log.exception("a request failed")
                reply = Reply(500, TEXT, b"Internal Server Error\n")
            body = b"" if request.method == b"HEAD" else reply.body
        self.answering = None
        head = _head(reply.status, reply.content_type, reply.headers, self.done, int(time.time()))
        self._channel.send(
            b"%s%d\r\n%s\r\n%s" % (head, len(reply.body), reply.attribute_lines, body)
        )
        self._channel.proceed()

    # The parser calls the rest.

    def on_message_begin(self) -> None:
        self._url, self._body, self._in_head = b"", bytearray(), True
        self._in_request_line = True
        self._headers: list[tuple[bytes, bytes]] = []
        self._limit = self._application.max_body_bytes
        if not self.receiving:
            self.receiving = True
            self._channel.request_begins()

    def on_url(self, url: bytes) -> None:
        self._url += url

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._in_head:
            self._headers.append((name.lower(), value.rstrip(b" \t")))

    def on_headers_complete(self) -> None:
        self._in_head, headers = False, dict(self._headers)
        version = self._parser.get_http_version()
        check_head(version, self._headers)
        self._path, self._query = path_and_query(self._parser.get_method(), self._url)
        if self._parser.should_upgrade():
            return
        if int(headers.get(b"content-length", 0)) > self._limit:
            self._take(self._request(None), last=True)
        elif (
            headers.get(b"expect", b"").lower() == b"100-continue"
            and version == "1.1"
            and not self._ended
        ):
            # Out of turn it would seem to be about an earlier request.
            self._queue.append(_CONTINUE)

    def on_body(self, body: bytes) -> None:
        self._framing -= len(body)
        self._body += body
        if len(self._body) > self._limit:
            self._take(self._request(None), last=True)

    def on_message_complete(self) -> None:
        parser = self._parser
        if not parser.should_upgrade():
            last = parser.get_http_version() != "1.1" or not parser.should_keep_alive()
            self._take(self._request(bytes(self._body)), last=last)
            self._body.clear()


@lru_cache(maxsize=16)
def _head(status: int, content_type: bytes, headers: Headers, last: bool, second: int) -> bytes:
    """Up to the value of Content-Length."""
    date = formatdate(second, usegmt=True).encode()
    fields = [(b"date", date), (b"content-type", content_type), *headers]
    if status == HTTPStatus.TOO_MANY_REQUESTS:
        fields.append((b"retry-after", b"60"))  # Rate limits count by the minute.
    if last:
        fields.append((b"connection", b"close"))
    start = f"HTTP/1.1 {status} {HTTPStatus(status).phrase}".encode()
    return b"\r\n".join([start, *map(b": ".join, fields), b"content-length: "])
