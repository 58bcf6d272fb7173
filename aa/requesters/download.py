"""Fetching a document over HTTP, within a size and a time."""

import time
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass

import urllib3
from urllib3.exceptions import HTTPError

from aa.base.errors import InputError
from aa.base.http import read_reply


@dataclass(frozen=True, slots=True)
class Download:
    status: int
    body: bytes
    etag: str | None
    last_modified: str | None


def download(
    url: str, headers: dict[str, str], limit: int, seconds: float, report: Callable[[str], None]
) -> Download:
    headers = {
        "Accept": "application/samlmetadata+xml, */*;q=0.1",
        "Accept-Encoding": "gzip",
    } | headers
    deadline = time.monotonic() + seconds
    try:
        with _manager(url) as manager:
            reply = manager.request(
                "GET",
                url,
                headers=headers,
                preload_content=False,
                timeout=min(seconds, 30),
                retries=urllib3.Retry(total=None, connect=0, read=0, other=0, redirect=3),
            )
            with reply:
                wanted = reply.status == 200
                body = read_reply(reply, limit, deadline, report) if wanted else b""
    except (HTTPError, OSError) as error:
        raise InputError(f"cannot be fetched: {getattr(error, 'reason', None) or error}") from None
    return Download(
        reply.status, body, reply.headers.get("ETag"), reply.headers.get("Last-Modified")
    )


def _manager(url: str) -> urllib3.PoolManager:
    """Honours https_proxy, http_proxy and no_proxy."""
    parts = urllib3.util.parse_url(url)
    proxy = urllib.request.getproxies().get(parts.scheme or "")
    if proxy and not urllib.request.proxy_bypass(parts.host or ""):
        return urllib3.ProxyManager(proxy)
    return urllib3.PoolManager()
