import asyncio
import http.client
import os
import re
import signal
import socket
import ssl
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest
import uvloop

from aa.server import connection
from aa.server.http import TEXT, Reply
from aa.server.tls import Tls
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
from tests.support.tools import AA, DATA, ROOT, Daemon, eventually, listening, run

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
    assert (
        raw(served, b"POST /aa HTTP/1.1\r\nHost: aa\r\nContent-Length: 9999999999\r\n\r\n")[0]
        == 413
    )


def test_a_client_that_waits_for_100_continue_and_one_that_pipelines(served):
    body = soap(query()).encode()
    head = b"POST /aa HTTP/1.1\r\nHost: aa\r\nContent-Length: %d\r\n" % len(body)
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
    return b"POST /aa HTTP/1.1\r\nHost: aa\r\n%s\r\n%s" % (head, body)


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
    assert raw(served, b"CONNECT 127.0.0.1:%d HTTP/1.1\r\nHost: aa\r\n\r\n" % served.port)[0] == 400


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
    assert (
        raw(served, b"GET /healthz HTTP/1.1\r\nHost: aa\r\nX: " + b"a" * 30_000 + b"\r\n\r\n")[0]
        == 200
    )
    status, text = raw(served, b"GET /healthz HTTP/1.1\r\nHost: aa\r\nX: " + b"a" * 200_000)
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
        plain.sendall(b"GET /healthz HTTP/1.1\r\nHost: aa\r\n\r\n")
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


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_worker_that_is_just_starting_hears_the_signal_to_stop(lab, number):
    slow_start = (
        "import os, time; from aa.cli import main;"
        "os.register_at_fork(after_in_child=lambda: (os.write(2, b'forked'), time.sleep(0.7)));"
        "main()"
    )
    command = [sys.executable, "-c", slow_start, "serve", lab.folder, "--workers", 1]
    with Daemon(command, lab.port, lab.folder / "serve.log") as server:
        eventually(lambda: "forked" in server.log.read_text())
        server.process.send_signal(number)
        assert server.process.wait(20) == 0
    assert "SIGKILL" not in server.log.read_text()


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


def get(path=b"/healthz", head=b"", version=b"1.1", host=b"Host: aa\r\n"):
    return b"GET %s HTTP/%s\r\n%s%s\r\n" % (path, version, host, head)


def coded(codings, version=b"1.1"):
    return get(head=b"Transfer-Encoding: %s\r\n" % codings, version=version) + b"0\r\n\r\n"


CLOSE = b"Connection: close\r\n"
LAST = get(b"/none", CLOSE)
CHUNKED = b"POST /healthz HTTP/1.1\r\nHost: aa\r\nTransfer-Encoding: chunked\r\n"


def rest(sock):
    return b"".join(iter(lambda: sock.recv(1 << 20), b""))


def statuses(received):
    return [int(status) for status in re.findall(rb"HTTP/1\.1 (\d+) ", received)]


EXCHANGES = {
    "in order": (get(b"/metadata") + get(b"/aa") + post() + LAST, [200, 405, 200, 404]),
    "bytes after close": (LAST + get() + b"\0", [404]),
    "HTTP/1.0": (get(head=b"Connection: keep-alive\r\n", version=b"1.0") + get(), [200]),
    "Expect in HTTP/1.0": (get(head=b"Expect: 100-continue\r\n", version=b"1.0"), [200]),
    "bad after good": (post() + get() + b"\0\r\n" + get(), [200, 200, 400]),
    "blank lines": (get() + b"\r\n\r\n" + LAST, [200, 404]),
    "other targets": (
        get(b"/%68ealthz?a") + get(b"https://aa.test/healthz") + LAST,
        [200, 200, 404],
    ),
    "a path not in ASCII": (get() + get(b"/\xff") + get(), [200, 400]),
    "a target that is no URL": (get() + get(b"http://[") + get(), [200, 400]),
    "two framings": (CHUNKED + b"Content-Length: 5\r\n\r\n0\r\n\r\n" + get(), [400]),
    "two lengths": (get(head=b"Content-Length: 0\r\nContent-Length: 1\r\n") + get(), [400]),
    "a bad chunk": (CHUNKED + b"\r\nx\r\n" + get(), [400]),
    "a folded header": (get(head=b"X: a\r\n b\r\n") + get(), [400]),
    "a space before the colon": (get(head=b"Connection: upgrade\r\nUpgrade : a\r\n"), [400]),
    "an upgrade in trailers": (
        CHUNKED + b"\r\n0\r\nConnection: upgrade\r\nUpgrade: a\r\n\r\n" + LAST,
        [405, 404],
    ),
    "endless trailers": (CHUNKED + b"\r\n0\r\nX: " + b"a" * 100_000, [400]),
    "a request in an unread body": (
        get(head=b"Content-Length: %d\r\n" % len(get())) + get() + LAST,
        [200, 404],
    ),
    "a request in a refused body": (
        b"POST /aa HTTP/1.1\r\nHost: aa\r\nExpect: 100-continue\r\nContent-Length: 999999\r\n\r\n"
        + get(),
        [413],
    ),
    "no Host": (get() + get(host=b"") + get(), [200, 400]),
    "no Host in HTTP/1.0": (get(host=b"", version=b"1.0"), [200]),
    "no Host in an upgrade": (get(host=b"", head=b"Connection: upgrade\r\nUpgrade: a\r\n"), [400]),
    "two Hosts": (get(head=b"HOST: aa\r\n") + get(), [400]),
    "two Hosts in HTTP/1.0": (get(head=b"Host: b\r\n", version=b"1.0"), [400]),
    **{
        f"Host: {host}": (get(host=b"Host: %s\r\n" % host.encode()) + LAST, expected)
        for expected, hosts in (
            ([200, 404], ["", "my_aa:8443", "[::1]:8443", "192.0.2.7", "aa.test.", "aa:"]),
            ([400], ["a b", "a/b", "a@b", "a:b", "::1", "[::1", ":1", "é"]),
        )
        for host in hosts
    },
    **{
        f"the target {target}": (get(target.encode()) + LAST, expected)
        for expected, targets in (
            ([200, 404], ["https://my_aa/healthz", "HTTP://[::1]:1/healthz?a", "https://aa?a"]),
            ([404, 404], ["//aa/healthz"]),
            ([400], ["ftp://aa/healthz", "https://a@aa/healthz", "https:///healthz", "*", "/#a"]),
        )
        for target in targets
    },
    "OPTIONS *": (get(b"*").replace(b"GET", b"OPTIONS") + LAST, [404, 404]),
    "an endless target": (b"GET /" + b"a" * 100_000, [414]),
    "chunked, in any case": (coded(b"Chunked") + coded(b", chunked") + LAST, [200, 200, 404]),
    "an unknown coding": (coded(b"foo, chunked") + get(), [501]),
    "a coding on its own line": (coded(b"gzip\r\nTransfer-Encoding: chunked") + get(), [501]),
    "no chunks": (coded(b"identity") + get(), [400]),
    "chunks not last": (coded(b"chunked, gzip") + get(), [400]),
    "chunks twice": (coded(b"chunked, chunked") + get(), [400]),
    "chunks in HTTP/1.0": (coded(b"chunked", b"1.0") + get(), [400]),
    "a chunk extension": (CHUNKED + b"\r\n1;a=b\r\nx\r\n0\r\n\r\n" + LAST, [405, 404]),
    "a huge chunk": (CHUNKED + b"\r\n" + b"f" * 20 + b"\r\n", [400]),
    "a bare CR": (get(head=b"X: a\rb\r\n") + get(), [400]),
    "RTSP": (b"GET /healthz RTSP/1.0\r\n\r\n", [400]),
    "HTTP/2.0": (get(version=b"2.0"), [505]),
    "no version": (b"GET /healthz\r\n\r\n", [400]),
    "headers do not add up": (
        get(head=b"X: %s\r\n" % (b"a" * 40_000)) * 3 + LAST,
        [200] * 3 + [404],
    ),
}


@pytest.mark.parametrize("name", EXCHANGES)
def test_what_one_connection_is_answered(served, name):
    requests, expected = EXCHANGES[name]
    with served.connect() as wire:
        wire.connect()
        wire.sock.sendall(requests)
        received = rest(wire.sock)
    assert statuses(received) == expected
    assert received.count(b"\r\nconnection: close\r\n") == 1
    assert "Traceback" not in (served.folder / "serve.log").read_text()


class Echo:
    """A server in this process. It answers with the path, and /slow only once it is let go."""

    max_body_bytes = 100
    # More than the kernel's buffers hold.
    BIG = 16 << 20

    def __init__(self):
        self.requests, self.let_go = [], asyncio.Event()
        self.loop = uvloop.new_event_loop()

    async def reply_to(self, request):
        self.requests.append(request)
        if request.path == "/slow":
            await self.let_go.wait()
        if request.path == "/defect":
            raise KeyError
        return Reply(200, TEXT, request.path.encode().ljust(self.BIG * (request.path == "/big")))

    def start(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop)

    def call(self, function):
        async def called():
            await asyncio.sleep(0.02)
            return function()

        return self.start(called()).result(30)

    def send(self, data):
        self.sock.sendall(data)
        eventually(lambda: self.requests)

    def run_out_of_time(self):
        def look():
            self.connection._timer.cancel()
            self.connection._deadline = 0
            self.connection._check_deadline()

        self.call(look)

    def let_pass(self, seconds):
        """As if the newest connection had had nothing to do for that long."""

        def look():
            self.connection._timer.cancel()
            self.connection._opened -= seconds
            self.connection._deadline -= seconds
            self.connection._check_deadline()

        self.call(look)

    def begin_handshake(self, version=ssl.TLSVersion.TLSv1_3):
        """A client that has been asked for its certificate, and has not answered yet."""
        context, outgoing = tls_context(pki.party("sp")), ssl.MemoryBIO()
        context.maximum_version = version
        incoming, plain = ssl.MemoryBIO(), socket.create_connection(self.address, timeout=8)
        tls = context.wrap_bio(incoming, outgoing)

        def drive(step):
            while True:
                with suppress(ssl.SSLWantReadError):
                    return step()
                plain.sendall(outgoing.read())
                if not (received := plain.recv(65536)):
                    raise ConnectionResetError
                incoming.write(received)

        def finish():
            try:
                drive(tls.do_handshake)
                tls.write(get())
                return statuses(drive(tls.read))
            except ConnectionError:
                return []

        with suppress(ssl.SSLWantReadError):
            tls.do_handshake()
        plain.sendall(outgoing.read())
        incoming.write(plain.recv(65536))
        return plain, finish


@pytest.fixture
def echo():
    echo, tls = Echo(), Tls(pki.party("sp"), "1.3")
    thread = threading.Thread(target=echo.loop.run_forever, daemon=True)
    thread.start()

    def accept():
        echo.connection = connection.Connection(lambda: tls, echo)
        return echo.connection

    server = echo.start(echo.loop.create_server(accept, "127.0.0.1", 0)).result()
    echo.address = server.sockets[0].getsockname()
    plain = socket.create_connection(echo.address, timeout=8)
    with tls_context(None).wrap_socket(plain) as echo.sock:
        yield echo
    aborts = [each._socket.abort for each in connection._open]
    for step in (echo.let_go.set, *aborts, server.close):
        echo.call(step)
    echo.loop.call_soon_threadsafe(echo.loop.stop)
    thread.join()
    echo.loop.close()


def test_a_request_has_only_its_own_headers_and_body(echo):
    echo.send(CHUNKED + b"A: 1 \r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\nTrailer: 2\r\n\r\n" + LAST)
    rest(echo.sock)
    assert [(request.headers, request.body) for request in echo.requests] == [
        ([(b"host", b"aa"), (b"transfer-encoding", b"chunked"), (b"a", b"1")], b"ab"),
        ([(b"host", b"aa"), (b"connection", b"close")], b""),
    ]


def test_head_has_the_length_and_no_body(echo):
    echo.send(b"HEAD /abc HTTP/1.1\r\nHost: aa\r\n\r\n" + LAST)
    received = rest(echo.sock)
    assert b"\r\ncontent-length: 4\r\n\r\nHTTP/1.1 200 OK\r\ndate: " in received


def test_a_defect_is_a_500_and_the_next_request_is_answered(echo, caplog):
    echo.send(get(b"/defect") + LAST)
    assert statuses(rest(echo.sock)) == [500, 200]
    assert "KeyError" in caplog.text


def test_100_continue_comes_in_its_turn(echo):
    echo.send(get(b"/slow") + get(head=CLOSE + b"Expect: 100-continue\r\nContent-Length: 1\r\n"))
    echo.call(echo.let_go.set)
    assert [statuses(echo.sock.recv(999)) for _ in range(2)] == [[200], [100]]
    echo.send(b"a")
    assert statuses(rest(echo.sock)) == [200]


@pytest.mark.parametrize("cut", [0, 9])
def test_our_own_slowness_does_not_use_up_the_clients_time(echo, cut):
    echo.send(get(b"/slow") + get() + LAST[:cut])
    echo.run_out_of_time()
    echo.call(echo.let_go.set)
    echo.send(LAST[cut:])
    assert statuses(rest(echo.sock)) == [200] * 3


@pytest.mark.parametrize("begun", [b"", b"GET /"])
def test_the_time_runs_out_after_an_answer_too(echo, begun):
    echo.send(get() + begun)
    assert statuses(echo.sock.recv(999)) == [200]
    echo.run_out_of_time()
    assert rest(echo.sock) == b""


def test_a_client_that_never_reads_is_made_to_wait_and_then_dropped(echo):
    echo.send(get(b"/big") * 3)
    eventually(lambda: echo.call(echo.connection._socket.get_write_buffer_size))
    assert not echo.call(echo.connection._socket.is_reading)
    echo.run_out_of_time()
    assert echo.call(lambda: echo.connection not in connection._open)
    assert len(echo.requests) == 1


def test_a_client_that_reads_late_gets_every_answer(echo, monkeypatch):
    monkeypatch.setattr(connection, "_LINGER_SECONDS", 0)
    echo.send(get(b"/big") + get())
    echo.send(get(b"/big", CLOSE))
    received = rest(echo.sock)
    assert statuses(received) == [200] * 3
    assert len(received.rpartition(b"\r\n\r\n")[2]) == echo.BIG


def test_shutdown_waits_until_the_answer_has_left(echo):
    echo.send(get(b"/big"))
    closed = echo.start(connection.close_all(30))
    eventually(lambda: echo.connection._closing)
    assert not any(echo.call(closed.done) for _ in range(5))
    assert len(rest(echo.sock)) > echo.BIG
    closed.result(8)


def test_an_answer_for_a_client_that_is_gone_is_dropped(echo):
    echo.send(get(b"/slow") + get())
    task = echo.call(lambda: echo.connection._http.answering)
    echo.call(echo.connection._socket.abort)
    echo.call(echo.let_go.set)
    eventually(task.done)
    assert (task.exception(), len(echo.requests)) == (None, 1)


def test_bytes_after_the_end_of_tls_are_not_kept(echo, monkeypatch):
    echo.send(get(b"/slow"))
    echo.sock.setblocking(False)
    with suppress(ssl.SSLWantReadError):
        echo.sock.unwrap()
    echo.sock.settimeout(8)
    eventually(lambda: echo.connection._http._ended)
    kept = []
    monkeypatch.setattr(echo.connection._session, "bio_write", lambda data: kept.append(len(data)))
    socket.socket.sendall(echo.sock, bytes(echo.BIG))
    echo.call(echo.let_go.set)
    assert statuses(echo.sock.recv(999)) == [200]
    assert not kept


@pytest.mark.parametrize("piece", [1, 3, 1000])
def test_rtsp_is_refused_only_in_a_request_line(echo, piece):
    line = b"GET / RTSP/1.1\r\n"
    quoting = get(host=b"X: %sHost: aa\r\n" % line, head=b"Content-Length: 14\r\n") + line[:14]
    requests = quoting + get() + line + b"Host: aa\r\n\r\n"
    for start in range(0, len(requests), piece):
        echo.sock.sendall(requests[start : start + piece])
    assert statuses(rest(echo.sock)) == [200, 200, 400]


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
@pytest.mark.parametrize(("seconds", "expected"), [(12, [200]), (115, [200]), (121, [])])
def test_a_person_has_time_to_type_a_pin(echo, version, seconds, expected):
    plain, finish = echo.begin_handshake(version)
    with plain:
        echo.let_pass(seconds)
        assert finish() == expected


@pytest.mark.parametrize("sent", [b"", b"\x16\x03\x01\x02"])
def test_without_a_whole_hello_there_is_no_time_for_a_pin(echo, sent):
    first = echo.connection
    with socket.create_connection(echo.address, timeout=8) as plain:
        plain.sendall(sent)
        eventually(lambda: echo.connection is not first)
        echo.let_pass(11)
        assert plain.recv(1) == b""


def test_the_time_for_a_pin_ends_with_the_handshake(echo):
    eventually(lambda: echo.connection._established)
    echo.let_pass(11)
    assert rest(echo.sock) == b""


def test_idle_handshakes_make_room_for_others(echo, monkeypatch):
    monkeypatch.setattr(connection, "MAX_CONNECTIONS", 6)
    echo.send(get())
    with ExitStack() as stack:
        waiting = [echo.begin_handshake() for _ in range(8)]
        for plain, _ in waiting:
            stack.enter_context(plain)
        assert [finish() for _, finish in waiting] == [[]] * 3 + [[200]] * 5
    echo.send(LAST)
    assert statuses(rest(echo.sock)) == [200, 200]


@pytest.mark.parametrize(("seconds", "is_closed"), [(70, False), (76, True)])
def test_an_idle_connection_outlasts_a_balancers(echo, seconds, is_closed):
    echo.send(get())
    assert statuses(echo.sock.recv(999)) == [200]
    echo.let_pass(seconds)
    echo.send(LAST)
    assert statuses(rest(echo.sock)) == ([] if is_closed else [200])


def test_a_busy_connection_is_closed_politely_when_it_is_old(echo):
    last = []
    for _ in range(52):
        echo.send(get())
        last.append(b"connection: close" in echo.sock.recv(999))
        echo.let_pass(70)
    echo.send(get() + get())
    received = rest(echo.sock)
    assert not any(last)
    assert (statuses(received), b"connection: close" in received) == ([200], True)
