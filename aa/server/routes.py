"""The HTTP routes, as an ASGI application."""

import json
import re
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from cachetools import TTLCache

from aa.authority.issuer import Peer
from aa.authority.metadata import authority_metadata
from aa.base import waiting
from aa.base.addresses import is_within
from aa.pki.tokens.errors import TokenError
from aa.saml.status import TooLarge
from aa.server import metrics, pages, soap
from aa.server.node import Node
from aa.server.readiness import readiness
from aa.server.reply import NO_CACHE, RETRY_LATER, Reply
from aa.server.reverse_proxy import peer_of
from aa.site.config import PRINCIPAL_PAGE, ROUTES
from aa.site.site import Site

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

_XML = b"text/xml; charset=utf-8"
_TEXT = b"text/plain; charset=utf-8"
_CHARSET = re.compile(rb'charset\s*=\s*"?([\w.:-]+)', re.IGNORECASE)
_BY_STATUS = {413: ((b"connection", b"close"),), 429: RETRY_LATER}


class Routes:
    def __init__(self, node: Node) -> None:
        self._authority, self._metrics = node.authority, node.metrics
        # Anyone can ask for these pages, so asking must not make the authority sign or search.
        self._hourly: TTLCache[object, Awaitable[Reply]] = TTLCache(6, ttl=3600)
        self._recent: TTLCache[object, Awaitable[Reply]] = TTLCache(4, ttl=0.5)

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        reply = await self._route(scope, receive)
        if reply is None:
            return
        length = (b"content-length", b"%d" % len(reply.body))
        headers = [(b"content-type", reply.content_type), length, *reply.headers]
        await send({"type": "http.response.start", "status": reply.status, "headers": headers})
        await send({"type": "http.response.body", "body": reply.body})

    async def _route(self, scope: Message, receive: Receive) -> Reply | None:
        site = self._authority.site
        path, reading = scope["path"], scope["method"] in ("GET", "HEAD")
        if path == site.config.path:
            if scope["method"] == "POST":
                return await self._query(scope, receive, site)
            if reading and scope["query_string"].lower() == b"wsdl":
                return await self._cached(self._hourly, self._wsdl, site)
            return Reply(405, _TEXT, b"POST a SOAP message, or GET ?wsdl\n", ((b"allow", b"POST"),))
        if path == PRINCIPAL_PAGE and site.config.server.principal_page:
            return await self._principal(scope, site)
        hidden = path == "/metrics" and not is_within(
            _peer(scope, site).address, site.config.server.metrics_from
        )
        if hidden or path not in ("/", *ROUTES):
            return Reply(404, _TEXT, b"Not found\n")
        if not reading:
            return Reply(405, _TEXT, b"Use GET\n", ((b"allow", b"GET, HEAD"),))
        if path == "/":
            return await self._cached(self._hourly, pages.home, site)
        if path == "/metadata":
            return await self._published(site)
        if path == "/readyz":
            return await self._cached(self._recent, self._ready, site)
        if path == "/metrics":
            return await waiting.to_thread(lambda: self._measurements(site))
        return Reply(200, _TEXT, b"ok\n")

    async def _query(self, scope: Message, receive: Receive, site: Site) -> Reply | None:
        headers = dict(scope["headers"])
        length = int(headers.get(b"content-length", 0))
        body = await _read_body(receive, length, site.config.limits.request_bytes)
        if body is None:
            return None
        charset = _CHARSET.search(headers.get(b"content-type", b""))
        peer = _peer(scope, site)
        exchange = partial(
            soap.exchange, self._authority, body, charset and charset[1].decode(), peer
        )
        status, answer = await waiting.run(exchange)
        return Reply(status, _XML, answer, NO_CACHE + _BY_STATUS.get(status, ()))

    async def _principal(self, scope: Message, site: Site) -> Reply:
        authority, peer = self._authority, _peer(scope, site)
        if scope["method"] in ("GET", "HEAD"):
            query = scope["query_string"]
            return await waiting.to_thread(lambda: pages.principal(authority, peer, query))
        if scope["method"] != "POST":
            return Reply(405, _TEXT, b"Use GET or POST\n", ((b"allow", b"GET, HEAD, POST"),))
        # A browser presents its certificate for another site's form too.
        if dict(scope["headers"]).get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            return Reply(403, _TEXT, b"Use the button on the page itself\n")
        return await waiting.to_thread(lambda: pages.download(authority, peer))

    async def _published(self, site: Site) -> Reply:
        key = (self._metadata, site.keys)
        # A failure is remembered for a moment, not for the hour.
        pending = self._recent.get(key) or self._cached(self._hourly, self._metadata, site)
        try:
            return await pending
        except TokenError:
            if self._hourly.get(key) is pending:
                self._recent[key] = self._hourly.pop(key)
            return Reply(503, _TEXT, b"The metadata cannot be signed at the moment\n")

    def _cached(
        self, cache: "TTLCache[object, Awaitable[Reply]]", page: Callable[[Site], Reply], site: Site
    ) -> Awaitable[Reply]:
        key = (page, site.keys)  # Each reload has Keys of its own.
        if (pending := cache.get(key)) is None:
            pending = cache[key] = waiting.to_thread(lambda: page(site))
        return pending

    def _wsdl(self, site: Site) -> Reply:
        return Reply(200, _XML, soap.wsdl(site.config.url))

    def _metadata(self, site: Site) -> Reply:
        document = authority_metadata(site.config, site.keys, self._authority.clock())
        return Reply(200, b"application/samlmetadata+xml", document)

    def _measurements(self, site: Site) -> Reply:
        ready = readiness(site, self._authority.clock())
        return Reply(200, metrics.CONTENT_TYPE, self._metrics.exposition(site, ready))

    def _ready(self, site: Site) -> Reply:
        results = readiness(site, self._authority.clock())
        status = 200 if all(results.values()) else 503
        return Reply(status, b"application/json", json.dumps(results).encode() + b"\n")


def _peer(scope: Message, site: Site) -> Peer:
    direct = Peer(scope["client"][0] if scope["client"] else None, scope["state"]["chain"])
    return peer_of(direct, scope["headers"], site.config.server)


async def _read_body(receive: Receive, length: int, limit: int) -> bytes | TooLarge | None:
    """None if the client went away."""
    body = bytearray()
    while max(length, len(body)) <= limit:
        message = await receive()
        if message["type"] != "http.request":
            return None
        body += message["body"]
        if not message["more_body"] and len(body) <= limit:
            return bytes(body)
    return TooLarge(f"the request is larger than the limit of {limit} bytes")
