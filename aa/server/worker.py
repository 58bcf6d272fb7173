"""A worker process: uvicorn on the shared socket, and a thread that follows the site's files."""

import logging
import os
import signal
import threading
import time
from functools import partial
from typing import Any

import uvicorn
import uvloop
from gunicorn.workers import base

from aa.base.errors import InputError
from aa.pki.tokens.key import TokenKey
from aa.server.connection import KEEP_ALIVE_SECONDS, Connection
from aa.server.node import Node
from aa.server.tls import Tls

log = logging.getLogger(__name__)

SHUTDOWN_SECONDS = 10
_POLL_SECONDS = 0.75


class Worker(base.Worker):  # type: ignore[misc]
    # SIGHUP is for the master. A worker that gets one too must not die of it.
    SIGNALS = [number for number in base.Worker.SIGNALS if number != signal.SIGHUP]

    def run(self) -> None:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        self._node: Node = self.app.node
        self._tls: Tls | None = None
        threading.Thread(target=self._follow, daemon=True).start()
        protocol: Any = partial(Connection, self._current_tls)
        self._server = uvicorn.Server(
            uvicorn.Config(
                self.wsgi,
                http=protocol,
                interface="asgi3",
                ws="none",
                lifespan="off",
                proxy_headers=False,
                server_header=False,
                log_config=None,
                log_level="error",
                access_log=False,
                timeout_keep_alive=KEEP_ALIVE_SECONDS,
                timeout_graceful_shutdown=SHUTDOWN_SECONDS,
                timeout_notify=0,
                callback_notify=self._every_second,
            )
        )
        uvloop.run(self._server.serve([listener.sock for listener in self.sockets]))

    def handle_quit(self, *_: object) -> None:
        """Ctrl-C. gunicorn would raise SystemExit, which uvicorn takes for a failed request."""
        os._exit(0)

    def _current_tls(self) -> Tls:
        site = self._node.site
        credential = site.keys.tls[0]
        if self._tls is None or self._tls.full or self._tls.credential is not credential:
            self._tls = Tls(credential, site.config.server.max_tls_version)
        return self._tls

    async def _every_second(self) -> None:
        self.notify()
        if not self.alive or os.getppid() != self.ppid:
            self._server.should_exit = True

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
