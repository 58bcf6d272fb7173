"""`server.proxy_protocol`, with real HAProxy and with headers written by hand."""

import socket
import ssl
import time
from contextlib import suppress

import pytest

from aa import InputError
from aa.server.proxy_protocol import read_proxy_header
from tests.server.test_nodes import AS_NGINX
from tests.support import pki
from tests.support.lab import RELEASED
from tests.support.light_lab import LightLab
from tests.support.manual import blocks, page
from tests.support.messages import DENIED
from tests.support.tools import Daemon, free_port, tool


def v2(command, transport, body):
    return b"\r\n\r\n\0\r\nQUIT\n" + bytes([command, transport]) + len(body).to_bytes(2) + body


FOUR, SIX = bytes([192, 0, 2, 7]), bytes.fromhex("20010db8" + "00" * 11 + "07")
BAD = object()
HEADERS = {
    b"PROXY TCP4 192.0.2.7 192.0.2.1 51008 443\r\n": "192.0.2.7",
    b"PROXY TCP6 2001:DB8::7 2001:db8::1 51008 443\r\n": "2001:db8::7",
    b"PROXY UNKNOWN\r\n": None,
    b"PROXY UNKNOWN 192.0.2.7 192.0.2.1 51008 443\r\n": None,
    v2(0x21, 0x11, FOUR + bytes(8)): "192.0.2.7",
    v2(0x21, 0x21, SIX + bytes(20) + b"\xea\0\2id"): "2001:db8::7",
    v2(0x20, 0x11, FOUR + bytes(8)): None,
    v2(0x21, 0x00, b""): None,
    v2(0x21, 0x31, bytes(216)): None,
    b"PROXY TCP4 2001:db8::7 192.0.2.1 51008 443\r\n": BAD,
    b"PROXY TCP4 192.0.2.07 192.0.2.1 51008 443\r\n": BAD,
    b"PROXY TCP4 192.0.2.7 192.0.2.1 65536 443\r\n": BAD,
    b"PROXY TCP4 192.0.2.7 192.0.2.1 51008\r\n": BAD,
    b"PROXY \r\n": BAD,
    b"PROXY UNKNOWN" + b" " * 93 + b"\r\n": BAD,
    v2(0x21, 0x11, FOUR + bytes(7)): BAD,
    v2(0x22, 0x11, FOUR + bytes(8)): BAD,
    v2(0x21, 0x41, FOUR + bytes(8)): BAD,
    v2(0x21, 0x11, bytes(4081))[:16]: BAD,
    b"\x16\x03\x01": BAD,
}


@pytest.mark.parametrize(("header", "client"), HEADERS.items(), ids=range(len(HEADERS)))
def test_reading(header, client):
    if client is BAD:
        with pytest.raises(InputError):
            read_proxy_header(header)
    else:
        assert read_proxy_header(header + b"\x16\r\n") == (client, len(header))
        assert {read_proxy_header(header[:size]) for size in range(len(header))} == {None}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab = LightLab(tmp_path_factory.mktemp("site"))
    both = '["127.0.0.1", "192.0.2.7"]'
    lab.configure(f'[server]\nproxy_protocol = "127.0.0.1"\nmetrics_from = {both}')
    with lab.server():
        yield lab


def connect(lab, header, source="127.0.0.1", tls=True):
    wire = lab.connect(pki.party("sp") if tls else None)
    plain = socket.create_connection(("127.0.0.1", lab.port), 30, (source, 0))
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for piece in filter(None, (header[:3], header[3:-1], header[-1:])):
        plain.sendall(piece)
        time.sleep(0.01)
    wire.sock = wire._context.wrap_socket(plain)
    return wire


def test_the_header_gives_the_address(lab):
    for header, client in HEADERS.items():
        if client is BAD:
            continue
        with connect(lab, header) as wire:
            assert wire.ask().attributes == RELEASED
            assert lab.audit[-1]["address"] == (client or "127.0.0.1")
            assert wire.get("/metrics")[0] == (200 if client == "192.0.2.7" else 404)


@pytest.mark.parametrize(
    ("proxies", "believed"), [("192.0.2.7", False), ("127.0.0.1", False), ("192.0.2.8", True)]
)
def test_a_reverse_proxys_own_certificate_speaks_for_nobody(tmp_path, proxies, believed):
    lab = LightLab(tmp_path)
    lab.configure(f'[server]\nproxy_protocol = "127.0.0.1"\nproxies = "{proxies}"')
    header = next(iter(HEADERS))
    with lab.server():
        with connect(lab, header) as wire:
            assert (wire.ask().status != DENIED) == believed
        assert ("proxy_protocol" in (lab.audit[-1].get("cause") or "")) != believed
        with connect(lab, header, tls=False) as wire:
            assert wire.ask(headers=AS_NGINX).status == DENIED


def test_a_balancer_must_send_one_and_nobody_else_may(lab):
    header = next(iter(HEADERS))
    for sent, source in ((b"", "127.0.0.1"), (header, "127.0.0.2"), (header * 2, "127.0.0.1")):
        with pytest.raises((ssl.SSLError, ConnectionError)):
            connect(lab, sent, source).ask()
    with connect(lab, b"", "127.0.0.2") as wire:
        assert wire.ask().attributes == RELEASED
    assert "does not begin with a PROXY header" in (lab.folder / "serve.log").read_text()


def test_half_a_header_is_not_waited_for_for_ever(lab):
    with socket.create_connection(("127.0.0.1", lab.port), 30) as plain:
        plain.sendall(b"PROXY TCP4 ")
        with suppress(ConnectionResetError):
            assert plain.recv(1) == b""


@pytest.mark.parametrize("version", ["send-proxy-v2", "send-proxy"])
def test_behind_haproxy_as_printed(lab, tmp_path, version):
    port = free_port()
    [recipe] = (b for b in blocks("haproxy", page("reverse-proxies")) if "mode tcp" in b)
    recipe = recipe.replace(":443", f"127.0.0.1:{port}").replace("send-proxy-v2", version)
    recipe = recipe.replace("192.0.2.11:8443", f"127.0.0.1:{lab.port}")
    (tmp_path / "haproxy.cfg").write_text(recipe.replace("/etc/aa", str(lab.folder)))
    command = [tool("haproxy"), "-db", "-f", tmp_path / "haproxy.cfg"]
    with Daemon(command, port, tmp_path / "log"), lab.connect(port=port) as wire:
        time.sleep(1.2)  # A health check that failed would take the node out by now.
        wire.source_address = ("127.0.0.3", 0)
        assert (wire.ask().attributes, lab.audit[-1]["address"]) == (RELEASED, "127.0.0.3")
