"""A TCP relay on loopback that adds a round-trip time: relay.py PORT TARGET_PORT MILLISECONDS."""

import select
import socket
import sys
import time
from collections import deque
from contextlib import suppress


def relay(port, target, delay):
    listener = socket.create_server(("127.0.0.1", port), backlog=1024)
    poll, routes, under_way = select.epoll(), {}, deque()
    poll.register(listener, select.EPOLLIN)
    while True:
        wait = max(0, under_way[0][0] - time.monotonic()) if under_way else None
        for descriptor, _ in poll.poll(wait):
            if descriptor == listener.fileno():
                pair = listener.accept()[0], socket.create_connection(("127.0.0.1", target))
                for source, sink in (pair, pair[::-1]):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    routes[source.fileno()] = source, sink
                    poll.register(source, select.EPOLLIN)
                continue
            (source, sink), data = routes[descriptor], b""
            with suppress(ConnectionError):
                data = source.recv(65536)
            if not data:
                poll.unregister(descriptor)
                del routes[descriptor]  # A socket closes with the last reference to it.
            under_way.append((time.monotonic() + delay, sink, data))
        while under_way and under_way[0][0] <= time.monotonic():
            _deliver(*under_way.popleft()[1:])


def _deliver(sink, data):
    with suppress(OSError):
        if data:
            sink.sendall(data)
        else:
            sink.shutdown(socket.SHUT_WR)


if __name__ == "__main__":
    relay(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]) / 2000)
