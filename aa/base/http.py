"""Outgoing HTTP, to a server that may send too much, or too slowly."""

import ssl
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from urllib.parse import urljoin, urlsplit

import urllib3
from urllib3 import BaseHTTPResponse
from urllib3.exceptions import HTTPError

from aa.base.errors import InputError, LimitError
from aa.base.proxies import manager_for
from aa.base.tls import client_context

MAX_REDIRECTS = 3

# It is called only for an https URL, since making a context is slow.
TlsContext = Callable[[], ssl.SSLContext]


@dataclass(frozen=True, slots=True)
class Download:
    status: int
    body: bytes
    etag: str | None
    last_modified: str | None


class TooLarge(HTTPError):
    pass


def is_http_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return (
            parts.scheme in ("http", "https")
            and bool(parts.hostname)
            and parts.username is None
            and parts.port != 0
        )
    except ValueError:
        return False


def add_anchors(context: ssl.SSLContext, cas: Iterable[bytes]) -> None:
    """Have the context trust these DER certificates.

    They are passed as PEM. With DER, `ssl` fails if another library in the process, such as a
    token's, has left an error in OpenSSL's queue.
    """
    context.load_verify_locations(cadata="".join(map(ssl.DER_cert_to_PEM_cert, cas)))


def also_trusting(cas: Iterable[bytes]) -> ssl.SSLContext:
    """A client's context that trusts these DER certificates as well as the system's CAs."""
    context = client_context(system_cas=True)
    for ca in cas:
        with suppress(ssl.SSLError):  # One that OpenSSL cannot read is not trusted.
            add_anchors(context, [ca])
    return context


def download(
    url: str,
    headers: dict[str, str],
    limit: int,
    seconds: float,
    report: Callable[[str], None] = lambda _: None,
    *,
    body: bytes | None = None,
    tls: TlsContext | None = None,
) -> Download:
    """With a `body` it is a POST. Raises LimitError for a reply that is too large."""
    headers = {"Accept-Encoding": "gzip"} | headers
    deadline = time.monotonic() + seconds
    try:
        # Not left to urllib3, which reads a redirect's body with no limit on size or time.
        for _ in range(MAX_REDIRECTS + 1):
            options = {"ssl_context": tls()} if tls and urlsplit(url).scheme == "https" else {}
            with (
                manager_for(url, **options) as manager,
                manager.request(
                    "POST" if body else "GET",
                    url,
                    body=body,
                    headers=headers,
                    preload_content=False,
                    redirect=False,
                    timeout=min(seconds, 30),
                    retries=urllib3.Retry(total=None, connect=0, read=0, other=0),
                ) as reply,
            ):
                if not (location := reply.get_redirect_location()):
                    wanted = reply.status == 200
                    content = read_reply(reply, limit, deadline, report) if wanted else b""
                    versions = map(reply.headers.get, ("ETag", "Last-Modified"))
                    return Download(reply.status, content, *versions)
            url, body = urljoin(url, location), None if reply.status == 303 else body
        raise HTTPError("too many redirects")
    except TooLarge as error:
        raise LimitError(f"cannot be fetched: {error}") from None
    except (HTTPError, InputError, OSError, ValueError) as error:
        raise InputError(f"cannot be fetched: {getattr(error, 'reason', None) or error}") from None


def read_reply(
    reply: BaseHTTPResponse,
    limit: int,
    deadline: float,
    report: Callable[[str], None] = lambda _: None,
) -> bytes:
    """The limit is on the decompressed size, and the deadline is by `time.monotonic`."""
    body = BytesIO()
    declared = reply.length_remaining or 0
    while max(declared, body.tell()) <= limit:
        chunk = reply.read1(1 << 18, decode_content=True)
        if not chunk:
            return body.getvalue()
        if time.monotonic() > deadline:
            raise HTTPError("the reply timed out")
        body.write(chunk)
        report(f"downloading {body.tell() >> 20} MiB")
    raise TooLarge(f"the reply is larger than the limit of {limit} bytes")
