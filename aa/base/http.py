"""Reading an HTTP reply from a server that may send too much, or too slowly."""

import time
from collections.abc import Callable
from io import BytesIO

from urllib3 import BaseHTTPResponse
from urllib3.exceptions import HTTPError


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
    raise HTTPError(f"the reply is larger than the limit of {limit} bytes")
