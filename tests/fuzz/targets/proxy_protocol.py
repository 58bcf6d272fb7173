"""The PROXY header of a TCP balancer."""

from ipaddress import ip_address

from aa import InputError
from aa.server.proxy_protocol import MAX_V2_BYTES, read_proxy_header
from tests.server.test_proxy_protocol import HEADERS


def seeds():
    yield from HEADERS


def check(data):
    try:
        header = read_proxy_header(data)
    except InputError:
        return False
    if header is None:
        assert len(data) < MAX_V2_BYTES
        return False
    assert header.client is None or ip_address(header.client)
    # However the bytes are split, the result is the same.
    assert read_proxy_header(data[: header.size]) == header
    assert all(read_proxy_header(data[:size]) is None for size in range(min(header.size, 200)))
    return True
