"""Host names and network addresses."""

import ipaddress
from collections.abc import Sequence

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def is_within(address: str | None, networks: Sequence[Network]) -> bool:
    if not networks or address is None:
        return False
    parsed = ipaddress.ip_address(address)
    # A dual-stack socket shows an IPv4 peer as ::ffff:a.b.c.d.
    parsed = getattr(parsed, "ipv4_mapped", None) or parsed
    return any(parsed in network for network in networks)
