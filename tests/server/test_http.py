import http.client
import os
import re
import signal
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tests.support import pki
from tests.support.lab import RELEASED, tls_context
from tests.support.messages import (
    DENIED,
    Answer,
    assert_valid,
    fill_signature,
    query,
    signed,
    soap,
    stamp,
    xmlsec1_verifies,
)
from tests.support.tools import AA, DATA, ROOT, eventually, listening, run

RECORDED = sorted(path.name for path in (DATA / "requests").iterdir() if "gcm" not in path.name)


def raw(lab, request, tls=None):
    with lab.connect(tls) as wire:
        wire.connect()
        wire.sock.sendall(request)
        reply = http.client.HTTPResponse(wire.sock)
        reply.begin()
        return reply.status, reply.read()


def test_answers_carry_the_bindings_headers_and_keep_the_connection(served):
    with served.connect() as wire:
        answer = wire.ask()
        first = wire.sock
        assert answer.attributes == RELEASED
        assert xmlsec1_verifies(answer.body, pki.party("signing"), "Assertion")
        assert wire.ask(query("CN=Nobody")).http_status == 200
        assert wire.sock is first
        assert wire.reply.headers.get_content_type() == "text/xml"
        assert "no-cache, no-store" in wire.reply.headers["Cache-Control"]
        assert wire.reply.headers["Pragma"] == "no-cache"


def test_the_tls_key_decides(served):
    expired = pki.issue("CN=expired", days=(-9, -8), private=pki.key("sp"))
    for credential, status in ((expired, "Success"), (pki.party("other"), DENIED), (None, DENIED)):
        with served.connect(credential) as wire:
            assert wire.ask().status == status


@pytest.mark.parametrize("name", RECORDED)
def test_requests_recorded_from_real_clients(served, name):
    """Only the time, the address, the signature and the length are renewed."""
    head, body = re.split(
        r"\r?\n\r?\n", (DATA / "requests" / name).read_bytes().decode(), maxsplit=1
    )
    body = re.search(r"(?s)<.*>", body)[0].replace("https://127.0.0.1:19002/aa", served.url)
    body = re.sub(r'IssueInstant="[^"]*"', f'IssueInstant="{stamp(pki.now())}"', body)
    body = body.replace("urn:oid:2.5.4.4", "urn:oid:0.9.2342.19200300.100.1.3")
    is_signed = "SignatureValue" in body
    if is_signed:
        body = re.sub(r"(?s)<(\w+:)?KeyInfo>.*</(\w+:)?KeyInfo>", "", body)
        body = fill_signature(body, pki.party("sp"))
    head = re.sub(r"Content-Length: \d+", f"Content-Length: {len(body)}", head)
    if "chunked" in head:
        body = "".join(f"{len(part):x}\r\n{part}\r\n" for part in (body[:99], body[99:], ""))
    request = "\r\n".join([*head.splitlines(), "", body]).encode()
    answer = Answer(*raw(served, request, None if is_signed else pki.party("sp")))
    assert answer.attributes == ({"mail": RELEASED["mail"]} if "designator" in name else RELEASED)


def test_http_1_0_as_axis_speaks_it(served):
    body = soap(query())
    head = f'POST /aa HTTP/1.0\r\nSOAPAction: ""\r\nContent-Length: {len(body)}\r\n\r\n'
    assert Answer(*raw(served, (head + body).encode(), pki.party("sp"))).attributes == RELEASED


@pytest.mark.parametrize("chunked", [False, True])
def test_the_size_limit(served, chunked):
    def post(size):
        body = soap(query()).ljust(size).encode()
        with served.connect() as wire:
            wire.request("POST", "/aa", iter([body]) if chunked else body)
            reply = wire.getresponse()
            return Answer(reply.status, reply.read())

    assert post(256 * 1024).status == "Success"
    for size in (256 * 1024 + 1, 8_000_000):
        answer = post(size)
        assert (answer.http_status, answer.status) == (413, "Fault/Client")
        assert "limit of 262144 bytes" in answer.message


def test_a_declared_size_is_refused_before_the_body_is_sent(served):
    assert raw(served, b"POST /aa HTTP/1.1\r\nContent-Length: 9999999999\r\n\r\n")[0] == 413


def test_a_client_that_waits_for_100_continue_and_one_that_pipelines(served):
    body = soap(query()).encode()
    head = b"POST /aa HTTP/1.1\r\nContent-Length: %d\r\n" % len(body)
    with served.connect() as wire:
        wire.connect()
        wire.sock.sendall(head + b"Expect: 100-continue\r\n\r\n")
        assert wire.sock.recv(100).startswith(b"HTTP/1.1 100 ")
        wire.sock.sendall(body + head + b"Connection: close\r\n\r\n" + body)
        assert b"".join(iter(lambda: wire.sock.recv(65536), b"")).count(b"status:Success") == 2


def post(head=b"", chunked=False):
    body = soap(query()).encode()
    if chunked:
        head += b"Transfer-Encoding: chunked\r\n"
        body = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
    else:
        head += b"Content-Length: %d\r\n" % len(body)
    return b"POST /aa HTTP/1.1\r\n%s\r\n%s" % (head, body)


@pytest.mark.parametrize("piece", [7, 100_000])
def test_an_upgrade_is_declined_and_the_query_answered(served, piece):
    offer = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
    last = post(b"Connection: close, upgrade\r\nUPGRADE: websocket\r\n")
    requests = post(offer) + post(offer, chunked=True) + post() + last
    with served.connect() as wire:
        wire.connect()
        for start in range(0, len(requests), piece):
            wire.sock.sendall(requests[start : start + piece])
        assert b"".join(iter(lambda: wire.sock.recv(65536), b"")).count(b"status:Success") == 4
    assert raw(served, post(offer + b"Content-Length: 1\r\n"))[0] == 400
    assert raw(served, b"CONNECT 127.0.0.1:%d HTTP/1.1\r\n\r\n" % served.port)[0] == 400


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
@pytest.mark.parametrize("ends", ["tcp", "tls", "tls tcp"])
@pytest.mark.parametrize(("cut", "answers"), [(None, 3), (-1, 2), (50, 0)])
def test_a_client_that_half_closes_gets_its_answers(served, version, ends, cut, answers):
    context, incoming, outgoing = tls_context(pki.party("sp")), ssl.MemoryBIO(), ssl.MemoryBIO()
    context.maximum_version = version
    tls, received = context.wrap_bio(incoming, outgoing), b""
    with socket.create_connection(("127.0.0.1", served.port), timeout=8) as plain:
        while True:
            with suppress(ssl.SSLWantReadError):
                tls.do_handshake()
                break
            plain.sendall(outgoing.read())
            incoming.write(plain.recv(65536))
        tls.write((post() * 3)[:cut])
        if "tls" in ends:
            with suppress(ssl.SSLWantReadError):
                tls.unwrap()
        plain.sendall(outgoing.read())
        if "tcp" in ends:
            plain.shutdown(socket.SHUT_WR)
        incoming.write(b"".join(iter(lambda: plain.recv(65536), b"")))
    with suppress(ssl.SSLZeroReturnError):
        while chunk := tls.read(65536):
            received += chunk
    assert received.count(b"status:Success") == answers
    assert "Traceback" not in (served.folder / "serve.log").read_text()


def test_endless_headers_are_refused(served):
    assert raw(served, b"GET /healthz HTTP/1.1\r\nX: " + b"a" * 30_000 + b"\r\n\r\n")[0] == 200
    status, text = raw(served, b"GET /healthz HTTP/1.1\r\nX: " + b"a" * 200_000)
    assert (status, b"limit" in text) == (400, True)


def test_routes(served):
    with served.connect(None) as wire:
        assert wire.get("/healthz") == (200, b"ok\n")
        assert wire.get("/readyz")[0] == 200
        status, metadata = wire.get("/metadata")
        assert (status, metadata) == (200, served.metadata().read_bytes())
        assert_valid(metadata)
        assert [wire.get(path)[0] for path in ("/aa", "/me", "/aa.toml")] == [405, 404, 404]
        wsdl = Answer(*wire.get("/aa?wsdl"))
    assert wsdl.one("//*[local-name()='address']/@location") == served.url
    assert set(wsdl.all("//*[local-name()='operation']/@name")) == {"AttributeQuery"}
    elements = [name.partition(":")[2] for name in wsdl.all("//*[local-name()='part']/@element")]
    assert elements == ["AttributeQuery", "Response"]


def test_what_is_not_modern_tls_is_dropped(served):
    with socket.create_connection(("127.0.0.1", served.port), timeout=30) as plain:
        plain.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
        assert b"HTTP" not in plain.recv(100)
    context = tls_context(None)
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with context.wrap_socket(socket.create_connection(("127.0.0.1", served.port))) as modern:
        assert modern.version() == "TLSv1.2"
    context.set_ciphers("AES128-SHA")
    with socket.create_connection(("127.0.0.1", served.port)) as old, pytest.raises(ssl.SSLError):
        context.wrap_socket(old)


def test_a_signed_query_is_accepted_once_across_workers_and_restarts(lab):
    request = signed(query(), pki.party("sp"))

    def status(_):
        with lab.connect(None) as wire:
            return wire.ask(request).status

    with lab.server(workers=3), ThreadPoolExecutor(12) as threads:
        assert sorted(threads.map(status, range(24))) == [DENIED] * 23 + ["Success"]
    with lab.server():
        assert status(0) == DENIED
    assert lab.cause == "the query is a replay, or reuses an ID"


def test_shutdown_finishes_the_query_under_way(lab):
    body = soap(query()).encode()
    with lab.server() as server, lab.connect() as wire, lab.connect() as idle:
        assert idle.ask().status == "Success"
        wire.putrequest("POST", "/aa")
        wire.putheader("Content-Length", len(body))
        wire.endheaders(body[:50])
        assert idle.ask().status == "Success"
        server.process.terminate()
        eventually(lambda: not listening(lab.port))
        wire.send(body[50:])
        reply = wire.getresponse()
        assert Answer(reply.status, reply.read()).attributes == RELEASED
        assert server.process.wait(20) == 0
    assert "Traceback" not in server.log.read_text()


def test_ctrl_c_stops_cleanly(lab):
    with lab.server(workers=2) as server, lab.connect() as wire:
        assert wire.ask().status == "Success"
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(20) == 0
    assert not listening(lab.port)
    assert len(server.log.read_text().splitlines()) == 1


def test_a_taken_port_is_named(served):
    done = run(*AA, "serve", served.folder, check=False)
    assert done.returncode == 1
    assert done.stderr.startswith(f"Error: cannot listen on 127.0.0.1:{served.port}: Address")


def test_systemd_is_told_when_the_server_is_ready(lab):
    assert "\nType=notify\n" in (ROOT / "conf/aa.service").read_text()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0aa-test-{lab.port}")
        systemd.settimeout(30)
        with lab.server(env=os.environ | {"NOTIFY_SOCKET": f"@aa-test-{lab.port}"}):
            assert b"READY=1" in systemd.recv(4096)
            with lab.connect() as wire:
                assert wire.ask().status == "Success"
