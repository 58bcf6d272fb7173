"""gunicorn's master process, and workers that each run uvicorn."""

import gc
import logging
import os
import resource
import socket
from contextlib import suppress
from functools import partial
from typing import Any

import uvicorn
import uvloop
from gunicorn.app.base import BaseApplication
from gunicorn.arbiter import Arbiter
from gunicorn.workers.base import Worker

from aa.authority import Authority
from aa.errors import InputError
from aa.files import naming
from aa.saml.status import Unavailable
from aa.server.connection import KEEP_ALIVE_SECONDS, MAX_CONNECTIONS, Connection
from aa.server.routes import Routes
from aa.server.tls import Tls
from aa.site import Site

log = logging.getLogger(__name__)

_SHUTDOWN_SECONDS = 10


def serve(site: Site, workers: int) -> None:
    """Run until SIGTERM or SIGINT. Workers are forked, so they share the loaded site."""
    _prepare_state(site)
    listener = _listen(*site.config.listen)
    _allow_open_files()
    for problem in site.listing.problems:
        log.warning("left out: %s", problem)
    log.info("serving %s with %d worker(s)", site.config.url, workers)
    gc.freeze()
    Arbiter(_Application(Authority(site), listener, workers)).run()


def _prepare_state(site: Site) -> None:
    for folder in (site.state_folder, site.config.audit.file.parent):
        with naming(folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        # Workers that all created the database at once would lock each other out.
        site.store.count(b"probe", 0, 0)
        site.audit.append(b"")
    except Unavailable as failure:
        raise InputError(failure.cause) from None
    finally:
        site.store.close()


def _listen(host: str, port: int) -> socket.socket:
    with naming(f"cannot listen on {host or '*'}:{port}"):
        if not host and socket.has_dualstack_ipv6():
            return socket.create_server(("", port), family=socket.AF_INET6, dualstack_ipv6=True)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)


def _allow_open_files() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2 * MAX_CONNECTIONS), hard))


class _Application(BaseApplication):  # type: ignore[misc]
    def __init__(self, authority: Authority, listener: socket.socket, workers: int) -> None:
        self.authority = authority
        self._settings = {
            "bind": f"fd://{listener.detach()}",
            "workers": workers,
            "worker_class": _Worker,
            "graceful_timeout": _SHUTDOWN_SECONDS + 2,
            "loglevel": "warning",
            "control_socket_disable": True,
        }
        super().__init__()

    def load_config(self) -> None:
        for key, value in self._settings.items():
            self.cfg.set(key, value)

    def load(self) -> Routes:
        return Routes(self.authority)


class _Worker(Worker):  # type: ignore[misc]
    def run(self) -> None:
        self._tls: Tls | None = None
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
                timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
                timeout_notify=0,
                callback_notify=self._every_second,
            )
        )
        uvloop.run(self._server.serve([listener.sock for listener in self.sockets]))

    def _current_tls(self) -> Tls:
        credential = self.app.authority.site.keys.tls[0]
        if self._tls is None or self._tls.full or self._tls.credential is not credential:
            self._tls = Tls(credential)
        return self._tls

    async def _every_second(self) -> None:
        self.notify()
        if not self.alive or os.getppid() != self.ppid:
            self._server.should_exit = True
