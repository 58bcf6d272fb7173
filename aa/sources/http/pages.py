"""Reading every page of a list. Anything that hints at a page that we cannot get is a refusal."""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import urljoin, urlsplit

import jmespath

from aa.sources.http.client import Reply, WebService
from aa.sources.rows import SourceError

# RFC 8288
_LINK = re.compile(r"""<([^<>]*)>[^<]*?;\s*rel\s*=\s*(?:"[^"]*)?\bnext\b""", re.IGNORECASE)
_NEXT = jmespath.compile(
    '"@odata.nextLink" || nextLink || next || next_url || next_page || links.next || _links.next'
    " || paging.next || pagination.next || meta.next || (links[?rel == 'next'] | [0])"
)
_MORE = jmespath.compile(
    "nextPageToken || next_page_token || nextCursor || next_cursor || nextToken || NextToken"
    " || has_more || hasMore || IsTruncated || response_metadata.next_cursor || meta.next_token"
    " || pageInfo.hasNextPage || nextPage || last == `false` || meta.next_cursor"
    " || pagination.has_more"
)


class NotFound(SourceError):
    """404 for the first page, which a wrong path gives as well as an unknown person."""


def pages(service: WebService, first: str, limit: int) -> Iterator[Any]:
    """Each page's JSON."""
    url: str | None = first
    scim = _ScimCount()
    for number in range(limit):
        assert url is not None
        reply = service.get(url)
        if reply.status != 200:
            is_missing = (reply.status, number) == (404, 0)
            raise (NotFound if is_missing else SourceError)(f"it answered HTTP {reply.status}")
        if is_scim_list(reply.document):
            url = scim.next_page(reply.document, first)
        else:
            url = _next_page(reply, url)
        yield reply.document
        if url is None:
            return
    raise SourceError(f"its answer has more than the limit of {limit} pages")


def is_scim_list(document: Any) -> bool:
    return isinstance(document, dict) and "totalResults" in document


def _next_page(reply: Reply, url: str) -> str | None:
    header = _LINK.search(reply.headers.get("Link", ""))
    link = header[1] if header else _NEXT.search(reply.document)
    link = link.get("href", True) if isinstance(link, dict) else link
    if not link:
        if _MORE.search(reply.document) or reply.headers.get("X-Next-Page"):
            raise SourceError("it has more pages, but gives no link to the next")
        return None
    if not isinstance(link, str) or not link.startswith(("http", "/", "?")):
        raise SourceError("it has more pages, but its link to the next is no URL")
    try:
        following = urljoin(url, link)
        is_ours = _origin(following) == _origin(url)
    except ValueError:
        is_ours = False
    if not is_ours:
        raise SourceError("its next page is on another server, which must not get our token")
    return following


def _origin(url: str) -> tuple[object, ...]:
    parts = urlsplit(url)
    usual_port = 443 if parts.scheme == "https" else 80
    return parts.scheme, parts.username, parts.hostname, parts.port or usual_port


class _ScimCount:
    """RFC 7644 3.4.2.4 pages by position, so a list that changes meanwhile can skip somebody."""

    def __init__(self) -> None:
        self._total: int | None = None
        self._count = 0
        self._ids: set[str] = set()

    def next_page(self, document: dict[str, Any], first: str) -> str | None:
        total, resources = document["totalResults"], document.setdefault("Resources", [])
        if not isinstance(total, int) or not isinstance(resources, list):
            raise SourceError("its answer is no SCIM list")
        ids = [str(item["id"]) for item in resources if isinstance(item, dict) and "id" in item]
        known = len(self._ids)
        self._ids.update(ids)
        if self._total not in (None, total) or len(self._ids) != known + len(ids):
            raise SourceError("the list changed, or repeated itself, between two pages")
        self._total, self._count = total, self._count + len(resources)
        if self._count == total:
            return None
        if self._count > total or not resources:
            raise SourceError(f"it counts {total} results, but gave {self._count}")
        address, _, query = first.partition("?")
        kept = [pair for pair in query.split("&") if pair and not pair.startswith("startIndex=")]
        return f"{address}?{'&'.join([*kept, f'startIndex={self._count + 1}'])}"
