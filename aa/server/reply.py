"""An HTTP reply."""

from typing import NamedTuple

# SAML Bindings 3.2.3.2
NO_CACHE = (
    (b"cache-control", b"no-cache, no-store, must-revalidate, private"),
    (b"pragma", b"no-cache"),
)
RETRY_LATER = ((b"retry-after", b"60"),)


class Reply(NamedTuple):
    status: int
    content_type: bytes
    body: bytes
    headers: tuple[tuple[bytes, bytes], ...] = NO_CACHE
