"""Loopback stand-ins for what no server here does: Windows' ranges, and a network gone quiet."""

import select
import socketserver
import threading
from contextlib import suppress
from socket import create_connection

from aa.directory.ldap.ber import extent


def item(tag, *parts):
    content = b"".join(part.encode() if isinstance(part, str) else part for part in parts)
    return bytes((tag, 0x84)) + len(content).to_bytes(4) + content


def items(data):
    found, end = [], 0
    while end < len(data):
        start, end = extent(data, end)
        found.append(data[start:end])
    return found


def entry(dn, attributes):
    pairs = (
        item(0x30, item(4, name), item(0x31, *(item(4, value) for value in values)))
        for name, values in attributes.items()
    )
    return item(0x64, item(4, dn), item(0x30, *pairs))


def done(code=0, message="", cookie=None):
    result = item(0x65, item(0x0A, bytes([code])), item(4), item(4, message))
    if cookie is None:
        return result
    value = item(0x30, item(2, b"\0"), item(4, cookie))
    return result + item(0xA0, item(0x30, item(4, "1.2.840.113556.1.4.319"), item(4, value)))


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), None)
        self.url = f"ldap://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def finish_request(self, request, _):
        with suppress(OSError):
            self.talk(request)

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class MockLdap(_Server):
    """`answer` gets the base and the attributes of a search, and gives the messages."""

    def __init__(self, answer):
        self.answer = answer
        super().__init__()

    def talk(self, client):
        while request := client.recv(65536):
            number, search, *_ = items(items(request)[0])
            base, *_, attributes = items(search)
            asked = [name.decode() for name in items(attributes)]
            messages = self.answer(base.decode(), asked) if base else [done()]
            client.sendall(b"".join(item(0x30, item(2, number), part) for part in messages))


class Relay(_Server):
    """After `forget`, what is sent on the connections of that moment goes nowhere.

    While `thawed` is clear, what is sent waits, and is noted in `held`.
    """

    def __init__(self, port):
        self.port, self.connections, self._forgotten = port, 0, 0
        self.thawed, self.held = threading.Event(), []
        self.thawed.set()
        super().__init__()

    def forget(self):
        self._forgotten = self.connections

    def talk(self, client):
        self.connections = number = self.connections + 1
        with create_connection(("127.0.0.1", self.port)) as server:
            while True:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(65536)):
                    return
                if not self.thawed.is_set():
                    self.held.append(data)
                    self.thawed.wait()
                if number > self._forgotten:
                    (server if source is client else client).sendall(data)
