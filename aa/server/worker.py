"""A worker process: an event loop, and a thread that follows the site's files."""

import asyncio
import logging
import os
import signal
import threading
import time
from contextlib import suppress
from functools import partial

import uvloop
from gunicorn.workers import base

from aa.base.errors import InputError
from aa.pki.tokens.key import TokenKey
from aa.server.connection import Connection, close_all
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
        loop, told_to_stop = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, told_to_stop.set)
        connection = partial(Connection, self._current_tls, self.wsgi)
        servers = [
            await loop.create_server(connection, sock=listener.sock, backlog=self.cfg.backlog)
            for listener in self.sockets
        ]
        while self.alive and os.getppid() == self.ppid and not told_to_stop.is_set():
            self.notify()
            with suppress(TimeoutError):
                await asyncio.wait_for(told_to_stop.wait(), 1)
        for server in servers:
            server.close()
        await close_all(SHUTDOWN_SECONDS)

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
