"""The HTTP routes."""

import asyncio
import json
import re
from collections.abc import Awaitable, Callable
from functools import partial
from urllib.parse import parse_qs

from cachetools import TTLCache

from aa.authority.issuer import Peer
from aa.authority.metadata import authority_metadata
from aa.base import waiting
from aa.base.addresses import is_within
from aa.pki.tokens.errors import TokenError
from aa.saml.status import TooLarge
from aa.server import lookups, metrics, pages, soap
from aa.server.http import TEXT, Reply, Request
from aa.server.node import Node
from aa.server.readiness import PARTS, readiness, works
from aa.server.reverse_proxy import peer_of
from aa.site.config import LOOKUPS, PRINCIPAL_PAGE, ROUTES
from aa.site.site import Site

JWT, KEY_SET = "/jwt", "/jwks.json"
_XML = b"text/xml; charset=utf-8"
_JSON = b"application/json"
_GET_OR_POST = Reply(405, TEXT, b"Use GET or POST\n", ((b"allow", b"GET, HEAD, POST"),))
_CHARSET = re.compile(rb'charset\s*=\s*"?([\w.:-]+)', re.IGNORECASE)


class Routes:
    def __init__(self, node: Node) -> None:
        self._authority, self._metrics = node.authority, node.metrics
        # Anyone can ask for these pages, so asking must not make the authority sign or search.
        self._hourly: TTLCache[object, Awaitable[Reply]] = TTLCache(8, ttl=3600)
        self._recent: TTLCache[object, Awaitable[Reply]] = TTLCache(4, ttl=0.5)
        self._probes: TTLCache[object, Awaitable[bool]] = TTLCache(len(PARTS), ttl=0.5)
        # The worker sets this at SIGTERM.
        self.draining = False

    @property
    def max_body_bytes(self) -> int:
        return self._authority.site.config.limits.request_bytes

    async def reply_to(self, request: Request) -> Reply:
        site = self._authority.site
        path, reading = request.path, request.method in (b"GET", b"HEAD")
        if path == site.config.path:
            if request.method == b"POST":
                return await self._query(request, site)
            if reading and request.query.lower() == b"wsdl":
                return await self._cached(self._hourly, self._wsdl, site)
            return Reply(405, TEXT, b"POST a SOAP message, or GET ?wsdl\n", ((b"allow", b"POST"),))
        if path == LOOKUPS and site.config.has_lookups:
            if not (reading or request.method == b"POST"):
                return _GET_OR_POST
            peer = _peer(request, site)
            return await waiting.run(partial(lookups.reply_to, request, peer, self._authority))
        if path == JWT and site.config.has_lookups:
            peer = _peer(request, site)
            return await waiting.run(
                partial(lookups.reply_with_jwt, request, peer, self._authority)
            )
        if path == PRINCIPAL_PAGE and site.config.server.principal_page:
            return await self._principal(request, site)
        hidden = path == "/metrics" and not _may_read_metrics(_peer(request, site), site)
        hidden |= path == KEY_SET and not site.config.has_lookups
        if hidden or path not in ("/", KEY_SET, *ROUTES):
            return Reply(404, TEXT, b"Not found\n")
        if not reading:
            return Reply(405, TEXT, b"Use GET\n", ((b"allow", b"GET, HEAD"),))
        if path == "/":
            return await self._cached(self._hourly, pages.home, site)
        if path == "/metadata":
            return await self._published(site)
        if path == KEY_SET:
            return await self._cached(self._hourly, lookups.key_set, site)
        if path == "/readyz":
            return await self._ready(request, site)
        if path == "/metrics":
            return await waiting.to_thread(lambda: self._measurements(site))
        return Reply(200, TEXT, b"ok\n")

    async def _query(self, request: Request, site: Site) -> Reply:
        body: bytes | TooLarge | None = request.body
        if body is None:
            body = TooLarge(f"the request is larger than the limit of {self.max_body_bytes} bytes")
        named = _CHARSET.search(dict(request.headers).get(b"content-type", b""))
        charset, peer = named[1].decode() if named else None, _peer(request, site)
        status, answer = await waiting.run(
            partial(soap.exchange, self._authority, body, charset, peer)
        )
        return Reply(status, _XML, answer)

    async def _principal(self, request: Request, site: Site) -> Reply:
        authority, peer = self._authority, _peer(request, site)
        if request.method in (b"GET", b"HEAD"):
            return await waiting.to_thread(lambda: pages.principal(authority, peer, request.query))
        if request.method != b"POST":
            return _GET_OR_POST
        # A browser presents its certificate for another site's form too.
        if dict(request.headers).get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            return Reply(403, TEXT, b"Use the button on the page itself\n")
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
            return Reply(503, TEXT, b"The metadata cannot be signed at the moment\n")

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

    async def _ready(self, request: Request, site: Site) -> Reply:
        parameters = parse_qs(request.query.decode("latin-1"), keep_blank_values=True)
        excluded = set(parameters.get("exclude", ()))
        if not excluded.issubset(PARTS):
            return Reply(400, TEXT, f"Each exclude takes one of {', '.join(PARTS)}\n".encode())
        if self.draining:
            return Reply(503, _JSON, b'{"draining": true}\n')
        probes = {part: self._probe(part, site) for part in PARTS if part not in excluded}
        results = dict(zip(probes, await asyncio.gather(*probes.values()), strict=True))
        status = 200 if all(results.values()) else 503
        return Reply(status, _JSON, json.dumps(results).encode() + b"\n")

    def _probe(self, part: str, site: Site) -> Awaitable[bool]:
        key = (part, site.keys)
        if (pending := self._probes.get(key)) is None:
            probe = partial(works, part, site, self._authority.clock())
            pending = self._probes[key] = waiting.to_thread(probe)
        return pending


def _peer(request: Request, site: Site) -> Peer:
    return peer_of(request.peer, request.headers, site.config.server)


def _may_read_metrics(peer: Peer, site: Site) -> bool:
    """A balancer's own address stands for any client that it does not name."""
    return peer.address != peer.balancer and is_within(
        peer.address, site.config.server.metrics_from
    )
