"""A worker process: an event loop, and a thread that follows the site's files."""

import asyncio
import logging
import os
import signal
import socket
import threading
import time
from contextlib import suppress

import uvloop
from gunicorn.workers import base

from aa.base.errors import InputError
from aa.pki.tokens.key import TokenKey
from aa.server.connection import MAX_CONNECTIONS, Connection, close_all, end_all_after_next
from aa.server.node import Node
from aa.server.tls import Tls

log = logging.getLogger(__name__)

SHUTDOWN_SECONDS = 10
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT)
_POLL_SECONDS = 0.75


class Worker(base.Worker):  # type: ignore[misc]
    # SIGHUP is for the master. A worker that gets one too must not die of it.
    SIGNALS = [number for number in base.Worker.SIGNALS if number != signal.SIGHUP]

    def run(self) -> None:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        self._node: Node = self.app.node
        self._tls = self._new_tls()
        threading.Thread(target=self._follow, daemon=True).start()
        uvloop.run(self._serve())

    def handle_quit(self, *_: object) -> None:
        """Ctrl-C. gunicorn would raise SystemExit in the middle of whatever is running."""
        os._exit(0)

    async def _serve(self) -> None:
        loop = asyncio.get_running_loop()
        self._stop = asyncio.Event()
        loop.add_signal_handler(signal.SIGTERM, self._drain)
        loop.add_signal_handler(signal.SIGINT, self._stop.set)
        # A server closes its socket, and `_accept_waiting` needs the listener after that.
        servers = [
            await loop.create_server(self._connect, sock=each.sock.dup(), backlog=self.cfg.backlog)
            for each in self.sockets
        ]
        while self.alive and os.getppid() == self.ppid and not self._stop.is_set():
            self.notify()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), 1)
        for server in servers:
            server.close()
        for listener in self.sockets:
            # A worker that makes way for another leaves the waiting clients to that one.
            waiting = _accept_waiting(listener.sock) if self._stop.is_set() else []
            listener.close()
            for client in waiting:
                with suppress(OSError):
                    await loop.connect_accepted_socket(self._connect, client)
        await close_all(SHUTDOWN_SECONDS)

    def _connect(self) -> Connection:
        balancers = self._node.site.config.server.proxy_protocol
        connection = Connection(self._current_tls, self.wsgi, balancers)
        if self.wsgi.draining:
            connection.end_after_next()
        return connection

    def _drain(self) -> None:
        """Go on answering while the balancer notices that we are leaving."""
        self.wsgi.draining = True
        end_all_after_next()
        seconds = self._node.site.config.server.drain_seconds
        asyncio.get_running_loop().call_later(seconds, self._stop.set)

    def _current_tls(self) -> Tls:
        if self._tls.spent or self._tls.credential is not self._node.site.keys.tls[0]:
            try:
                self._tls = self._new_tls()
            except Exception:
                # If it escaped, uvloop would stop accepting and the worker would live on.
                log.exception("this worker cannot set up TLS, and makes way for another")
                self.alive = False
        return self._tls

    def _new_tls(self) -> Tls:
        site = self._node.site
        return Tls(site.keys.tls[0], site.config.server.max_tls_version)

    def _try_token(self) -> None:
        """The master cannot, and the operator should hear of a fault before a requester does."""
        if isinstance(key := self._node.site.keys.signing[0].key, TokenKey):
            try:
                key.prove()
            except InputError as error:
                log.error("%s; this worker answers Responder until it can sign", error)

    def _follow(self) -> None:
        """The master reports what changed and what is broken, so a worker does not."""
        tried = None
        try:
            while True:
                if tried is not self._node.site.keys:
                    tried = self._node.site.keys
                    threading.Thread(target=self._try_token, daemon=True).start()
                time.sleep(_POLL_SECONDS)
                for watched in self._node.site.watched:
                    watched.refresh()
                try:
                    self._node.catch_up()
                except InputError as error:
                    log.error("%s; this worker keeps its old settings and tries again", error)
                    time.sleep(4 * _POLL_SECONDS)
        except Exception:
            # Going on would mean serving a policy that may have been withdrawn.
            log.exception("this worker cannot follow the site's files, and makes way for another")
            self.alive = False


def _accept_waiting(listener: socket.socket) -> list[socket.socket]:
    """The kernel has accepted these clients already, and would reset them with the listener."""
    clients: list[socket.socket] = []
    with suppress(OSError):
        while len(clients) < MAX_CONNECTIONS:
            clients.append(listener.accept()[0])
    return clients
