"""Who the client is when a reverse proxy stands in front."""

import base64
import ipaddress
import re
from collections.abc import Callable, Iterator
from urllib.parse import unquote_to_bytes

from asn1crypto import parser

from aa.authority.issuer import Peer
from aa.base.addresses import is_within
from aa.base.errors import InputError
from aa.pki.pem import certificates_in, kind_of
from aa.site.config import ServerSettings

Headers = list[tuple[bytes, bytes]]

# What nginx, Apache and HAProxy write for a client that has no certificate.
_NONE = (b"", b"(null)", b",", b"::")
# RFC 8941 3.3.5. No parameters are defined for these headers, so any are passed over.
_BYTE_SEQUENCE = re.compile(rb':([A-Za-z0-9+/]*)={0,2}:(?:;[^"]*)?')
_LINE_END = re.compile(rb"(?<!-BEGIN)(?<!-END) ")


def peer_of(direct: Peer, headers: Headers, server: ServerSettings) -> Peer:
    """A proxy's own TLS certificate never speaks for those behind it."""
    if not is_within(direct.address, server.proxies):
        return direct
    hops = b",".join(_values(headers, "X-Forwarded-For"))
    address: str | None
    try:
        address = str(ipaddress.ip_address(hops.rpartition(b",")[2].strip().decode()))
    except ValueError:
        address = None if hops else direct.address
    try:
        return Peer(address, _forwarded(headers, server.certificate_header))
    except InputError as error:
        return Peer(address, unreadable=str(error))


def _forwarded(headers: Headers, name: str) -> tuple[bytes, ...]:
    """Only the header that the site names is read: a proxy passes on any other from the client."""
    values = _values(headers, name)
    if len(values) > 1:
        raise InputError(f"the {name} header came more than once; the proxy must replace it")
    if not values or values[0] in _NONE:
        return ()
    if name != "Client-Cert":
        return _read(name, _pem_or_der, values)
    # RFC 9440 2.3: a list, which may be spread over several lines.
    items = (item.strip() for item in b",".join(_values(headers, "Client-Cert-Chain")).split(b","))
    issuers = [item for item in items if item not in _NONE]
    return _read(name, _byte_sequence, values) + _read("Client-Cert-Chain", _byte_sequence, issuers)


def _values(headers: Headers, name: str) -> list[bytes]:
    wanted = name.lower().encode()
    return [value for key, value in headers if key == wanted]


def _read(
    name: str, decode: Callable[[bytes], list[bytes]], values: list[bytes]
) -> tuple[bytes, ...]:
    try:
        found = [decode(value) for value in values]
        if all(chain and all(kind_of(der) == "certificate" for der in chain) for chain in found):
            return tuple(der for chain in found for der in chain)
    except (InputError, ValueError):
        pass
    raise InputError(f"the proxy's {name} header cannot be read as a certificate")


def _pem_or_der(value: bytes) -> list[bytes]:
    """nginx sends URL-encoded PEM, and Apache PEM with spaces for line ends. HAProxy sends base64
    DER, then a comma and the issuers'."""
    if value.startswith(b"-"):
        return certificates_in(_LINE_END.sub(b"\n", unquote_to_bytes(value)))
    own, _, issuers = value.partition(b",")
    der = base64.b64decode(own, validate=True)
    return list(_split(der and der + base64.b64decode(issuers, validate=True)))


def _byte_sequence(item: bytes) -> list[bytes]:
    match = _BYTE_SEQUENCE.fullmatch(item)
    return list(_split(base64.b64decode(match[1] + b"=="))) if match else []


def _split(der: bytes) -> Iterator[bytes]:
    while der:
        length = parser.peek(der)
        yield der[:length]
        der = der[length:]
