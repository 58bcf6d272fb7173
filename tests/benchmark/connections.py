"""Clients as lean as they can be, so that the server has the machine."""

import re
import select
import socket
import ssl
import time
from contextlib import ExitStack, contextmanager

_LENGTH = re.compile(rb"(?i)content-length: (\d+)")


class Connection:
    def __init__(self, port, context):
        plain = socket.create_connection(("127.0.0.1", port), timeout=60)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket, self._data = context.wrap_socket(plain), b""

    def exchange(self, request):
        self.socket.sendall(request)
        while (body := self.receive()) is None:
            pass
        return body

    def receive(self):
        """Reads once, and gives the answer's body if it is now whole."""
        try:
            data = self.socket.recv(65536)
        except ssl.SSLWantReadError:
            return None
        assert data, "the server closed the connection"
        self._data += data
        head, blank, body = self._data.partition(b"\r\n\r\n")
        if not blank or len(body) < int(_LENGTH.search(head)[1]):
            return None
        self._data = b""
        return body or head  # The answer of /jwt is a header.

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


@contextmanager
def crowd(port, context, count):
    """A function that sends questions over so many connections, each as soon as one is free.

    It yields each question with its answer's body and its latency.
    """

    def exchange(questions):
        waiting, asked = iter(questions), {}

        def ask(descriptor):
            if question := next(waiting, None):
                asked[descriptor] = question, time.perf_counter()
                connections[descriptor].socket.sendall(question.http)

        for descriptor in connections:
            ask(descriptor)
        while asked:
            ready = poll.poll(60)
            assert ready, "the server does not answer"
            for descriptor, _ in ready:
                if (body := connections[descriptor].receive()) is not None:
                    question, start = asked.pop(descriptor)
                    yield question, body, time.perf_counter() - start
                    ask(descriptor)

    with ExitStack() as stack, select.epoll() as poll:
        opened = [stack.enter_context(Connection(port, context)) for _ in range(count)]
        connections = {connection.socket.fileno(): connection for connection in opened}
        for connection in opened:
            connection.socket.setblocking(False)
            poll.register(connection.socket, select.EPOLLIN)
        yield exchange
