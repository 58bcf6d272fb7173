"""Who the client is when a reverse proxy stands in front."""

import base64
import ipaddress
from collections.abc import Iterator, Sequence
from urllib.parse import unquote_to_bytes

from asn1crypto import parser

from aa.authority.issuer import Peer
from aa.base.addresses import Network, is_within
from aa.pki.pem import certificates_in

_CERTIFICATE = b"x-client-certificate"


def peer_of(direct: Peer, headers: list[tuple[bytes, bytes]], proxies: Sequence[Network]) -> Peer:
    """A proxy's own TLS certificate never speaks for those behind it."""
    if not is_within(direct.address, proxies):
        return direct
    hops = b",".join(value for name, value in headers if name == b"x-forwarded-for")
    address: str | None
    try:
        address = str(ipaddress.ip_address(hops.rpartition(b",")[2].strip().decode()))
    except ValueError:
        address = None if hops else direct.address
    # Two would mean that the proxy passed on the client's own header beside its own.
    values = [value for name, value in headers if name == _CERTIFICATE]
    try:
        return Peer(address, tuple(_chain(values[0])) if len(values) == 1 else ())
    except ValueError:
        return Peer(address)


def _chain(value: bytes) -> Iterator[bytes]:
    """nginx sends URL-encoded PEM. HAProxy sends base64 DER, then a comma and the issuers'."""
    if value.startswith(b"-"):
        yield from certificates_in(unquote_to_bytes(value))
        return
    own, _, issuers = value.partition(b",")
    der = base64.b64decode(own, validate=True)
    der += base64.b64decode(issuers, validate=True) if der else b""
    while der:
        length = parser.peek(der)
        yield der[:length]
        der = der[length:]
