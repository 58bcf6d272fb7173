"""The header in which a TCP balancer names its client: HAProxy's PROXY protocol, 1 and 2."""

import re
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from aa.base.errors import InputError, LimitError

# Version 1's is the specification's. Version 2 allows 64 KiB, of which balancers use a few hundred.
MAX_V1_BYTES, MAX_V2_BYTES = 107, 4096

_V1, _V2 = b"PROXY ", b"\r\n\r\n\0\r\nQUIT\n"
_V1_LINE = re.compile(rb"PROXY TCP([46]) ([0-9A-Fa-f:.]+) ([0-9A-Fa-f:.]+) (\d{1,5}) (\d{1,5})")
_LOCAL, _PROXY = 0x20, 0x21
_TCP4, _TCP6 = 0x11, 0x21


class ProxyHeader(NamedTuple):
    # None if the balancer speaks for itself, as in a health check, or its client has no IP address.
    client: str | None
    size: int


def read_proxy_header(data: bytes) -> ProxyHeader | None:
    """None while more bytes are needed. Raises InputError as soon as none could make a header."""
    if data.startswith(_V1):
        return _version_1(data)
    if data.startswith(_V2):
        return _version_2(data)
    if _V1.startswith(data) or _V2.startswith(data):
        return None
    raise InputError("it does not begin with a PROXY header")


def _version_1(data: bytes) -> ProxyHeader | None:
    end = data.find(b"\r\n", 0, MAX_V1_BYTES)
    if end < 0:
        if len(data) >= MAX_V1_BYTES:
            raise LimitError(f"its PROXY header is longer than {MAX_V1_BYTES} bytes")
        return None
    if data[:end].split(b" ")[1] == b"UNKNOWN":
        return ProxyHeader(None, end + 2)
    line = _V1_LINE.fullmatch(data[:end])
    try:
        if line is None or max(int(line[4]), int(line[5])) > 65535:
            raise ValueError
        kind = IPv4Address if line[1] == b"4" else IPv6Address
        client, _ = (kind(address.decode()) for address in (line[2], line[3]))
    except ValueError:
        raise InputError("its PROXY header is malformed") from None
    return ProxyHeader(str(client), end + 2)


def _version_2(data: bytes) -> ProxyHeader | None:
    if len(data) < 16:
        return None
    command, transport, size = data[12], data[13], 16 + int.from_bytes(data[14:16])
    if size > MAX_V2_BYTES:
        raise LimitError(f"its PROXY header is longer than {MAX_V2_BYTES} bytes")
    # The addresses of both ends come first, and then their ports.
    length = {_TCP4: 4, _TCP6: 16}.get(transport, 0) if command == _PROXY else 0
    is_known = command == _LOCAL or (
        command == _PROXY and transport >> 4 < 4 and transport & 15 < 3
    )
    if not is_known or (length and size < 16 + 2 * length + 4):
        raise InputError("its PROXY header is malformed")
    if len(data) < size:
        return None
    kind = IPv4Address if length == 4 else IPv6Address
    return ProxyHeader(str(kind(data[16 : 16 + length])) if length else None, size)
