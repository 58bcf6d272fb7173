"""Who the client is when a reverse proxy stands in front."""

import ipaddress
import re
from contextlib import suppress

from aa.authority.issuer import Peer
from aa.base.addresses import is_within
from aa.base.errors import InputError
from aa.pki.forwarded import NO_CERTIFICATE, forwarded_chain, is_byte_sequence
from aa.site.config import ServerSettings

Headers = list[tuple[bytes, bytes]]

# Azure's and AWS's balancers may add the client's port, and IPv6 then has brackets.
_WITH_PORT = re.compile(rb"\[(?P<v6>.+)\](?::\d{1,5})?|(?P<v4>[\d.]+):\d{1,5}")
# Python takes any text for the zone of an IPv6 address, and the address goes into the audit log.
_ADDRESS = re.compile(rb"[\w.:]+(?:%[\w.-]{1,64})?")
_PROXY_AND_BALANCER = (
    "no certificate is believed on a connection to which both proxies and proxy_protocol apply"
)


def peer_of(direct: Peer, headers: Headers, server: ServerSettings) -> Peer:
    """A proxy's own TLS certificate never speaks for those behind it."""
    if not any(is_within(each, server.proxies) for each in (direct.address, direct.balancer)):
        return direct
    # Whoever is behind a TCP balancer writes the headers, whatever address the balancer gives.
    if direct.balancer:
        return direct._replace(chain=(), unreadable=_PROXY_AND_BALANCER)
    address = direct.address
    hops = b",".join(_values(headers, "X-Forwarded-For"))
    # Each of our proxies adds the one before it. The client wrote all that precedes its own.
    for hop in reversed(hops.split(b",")) if hops else ():
        address = _address(hop.strip())
        if not is_within(address, server.proxies):
            break
    try:
        return Peer(address, forwarded_in(headers, server.certificate_header))
    except InputError as error:
        return Peer(address, unreadable=str(error))


def forwarded_in(headers: Headers, name: str) -> tuple[bytes, ...]:
    """The chain in this header. No other is read, since a proxy passes those on from the client."""
    values = _values(headers, name)
    if len(values) > 1:
        raise InputError(f"the {name} header came more than once; the proxy must replace it")
    if not values or values[0] in NO_CERTIFICATE:
        return ()
    chain = _read(name, values[0])
    if name.lower() == "client-cert":
        # RFC 9440 2.3: a list, which may be spread over several lines.
        for item in b",".join(_values(headers, "Client-Cert-Chain")).split(b","):
            if item.strip() not in NO_CERTIFICATE:
                chain += _read("Client-Cert-Chain", item.strip())
    return chain


def _address(hop: bytes) -> str | None:
    if match := _WITH_PORT.fullmatch(hop):
        hop = match["v6"] or match["v4"]
    if not _ADDRESS.fullmatch(hop):
        return None
    try:
        return str(ipaddress.ip_address(hop.decode()))
    except ValueError:
        return None


def _values(headers: Headers, name: str) -> list[bytes]:
    wanted = name.lower().encode()
    return [value for key, value in headers if key == wanted]


def _read(name: str, value: bytes) -> tuple[bytes, ...]:
    follows_rfc_9440 = name.lower() in ("client-cert", "client-cert-chain")
    with suppress(InputError):
        if is_byte_sequence(value) or not follows_rfc_9440:
            return forwarded_chain(value)
    raise InputError(f"the proxy's {name} header cannot be read as a certificate")
