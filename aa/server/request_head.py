"""The checks of a request's head that RFC 9112 asks of a server, and that llhttp does not make."""

import re
from urllib.parse import unquote

# RFC 3986 3.2.2 and 3.2.3. A name may have an underscore, as those of containers do.
_AUTHORITY = rb"(?:\[[\w.:%~-]+\]|[\w.~%!$&'()*+,;=-]+)(?::\d*)?"
_HOST = re.compile(rb"(?:%s)?" % _AUTHORITY)
# 3.2.1 and 3.2.2. RFC 9110 4.2 rules out an empty host, and a user name before it.
_TARGET = re.compile(
    rb"(?:(?=/)|(?i:https?)://%s)(?P<path>/[^?#\x80-\xff]*)?(?:\?(?P<query>[^#]*))?" % _AUTHORITY
)


class BadHead(Exception):
    def __init__(self, status: int, why: str) -> None:
        self.status, self.why = status, why


def path_and_query(method: bytes, target: bytes) -> tuple[str, bytes]:
    if match := _TARGET.fullmatch(target):
        return unquote((match["path"] or b"/").decode()), match["query"] or b""
    if (method, target) == (b"OPTIONS", b"*"):  # 3.2.4
        return "*", b""
    raise BadHead(400, "The request's target must be a path, or an http or https URL.")


def check_head(version: str, headers: list[tuple[bytes, bytes]]) -> None:
    if version not in ("1.1", "1.0"):
        # llhttp calls a request line without any version 0.9.
        raise BadHead(400 if version == "0.9" else 505, "Use HTTP/1.1 or HTTP/1.0.")
    hosts, codings = [], []
    for name, value in headers:
        if name == b"host":
            hosts.append(value)
        elif name == b"transfer-encoding":
            codings += value.lower().split(b",")
    # 3.2
    if len(hosts) > 1 or (not hosts and version == "1.1"):
        raise BadHead(400, "The request must have one Host header.")
    if hosts and not _HOST.fullmatch(hosts[0]):
        raise BadHead(400, "The Host header must be HOST or HOST:PORT.")
    if codings:
        _check_codings(version, [coding.strip() for coding in codings if coding.strip()])


def _check_codings(version: str, codings: list[bytes]) -> None:
    """6.1 and 6.3. A proxy in front might disagree with us on where such a body ends."""
    if version == "1.0":
        raise BadHead(400, "HTTP/1.0 has no Transfer-Encoding; send Content-Length.")
    if codings[-1:] != [b"chunked"]:
        raise BadHead(400, "Transfer-Encoding must end in chunked.")
    if len(codings) > 1:
        raise BadHead(501, "The only Transfer-Encoding that is understood is chunked.")
