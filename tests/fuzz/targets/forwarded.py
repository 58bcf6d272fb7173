"""A client's certificate and address in the headers of a reverse proxy."""

from aa import InputError
from aa.authority.issuer import Peer
from aa.pki.forwarded import forwarded_chain
from aa.pki.given import given_chain
from aa.pki.pem import kind_of
from aa.server.reverse_proxy import peer_of
from aa.site.config import ServerSettings
from tests.server.test_reverse_proxy import FRONT_ENDS, PEMS, SP

_SERVERS = [
    ServerSettings(proxies=["127.0.0.1"], certificate_header=name)
    for name in ("Client-Cert", "X-Certificate")
]
_HEADERS = (b"client-cert", b"client-cert-chain", b"x-certificate", b"x-forwarded-for")


def seeds():
    yield from (value.encode() for _, value, _ in FRONT_ENDS.values())
    yield from (SP.encode(), PEMS[0].replace(b"\n", b" "), PEMS[0][:200])
    yield from (b"(null)", b"192.0.2.7:51008", b"192.0.2.7, [2001:db8::1%eth0]:1")


def check(data):
    headers = [(name, data) for name in _HEADERS]
    for server in _SERVERS:
        peer = peer_of(Peer("127.0.0.1"), headers, server)
        assert not (peer.chain and peer.unreadable)
        assert peer.address is None or peer.address.isprintable()
    return all([_is_read(data, forwarded_chain), _is_read(data, given_chain)])


def _is_read(data, read):
    try:
        chain = read(data)
    except InputError:
        return False
    assert all(kind_of(encoded) == "certificate" for encoded in chain)
    return True
