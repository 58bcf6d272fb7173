"""An LDAP directory: pooled connections to several servers, with failover."""

import logging
import os
import threading
import time
from collections.abc import Sequence

from aa.directory.entries import Entry, Search
from aa.directory.ldap_connection import Connection, Endpoint, ServerFailure
from aa.saml.status import Unavailable

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0


class LdapDirectory:
    def __init__(self, endpoints: Sequence[Endpoint]) -> None:
        self._servers = [_Server(endpoint) for endpoint in endpoints]

    def search(self, search: Search) -> list[Entry]:
        failures = []
        for server in self._servers:
            try:
                return server.search(search)
            except ServerFailure as failure:
                failures.append(f"{server.endpoint.url}: {failure}")
        raise Unavailable("the directory is down: " + "; ".join(failures))


class _Server:
    """While a server is down, one search at a time tries it and the others fail at once."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._idle: list[Connection] = []
        self._process = os.getpid()
        self._failure: str | None = None
        self._retry_at = 0.0
        self._retrying = threading.Lock()

    def search(self, search: Search) -> list[Entry]:
        failure = self._failure
        if failure is None:
            return self._attempt(search)
        if time.monotonic() < self._retry_at or not self._retrying.acquire(blocking=False):
            raise ServerFailure(failure)
        try:
            return self._attempt(search)
        finally:
            self._retrying.release()

    def _attempt(self, search: Search) -> list[Entry]:
        try:
            if pooled := self._take():
                try:
                    return self._use(pooled, search)
                except ServerFailure as failure:
                    # A restart or an idle time-out closes the whole pool without telling us.
                    while stale := self._take():
                        stale.close()
                    if failure.timed_out:
                        raise
            return self._use(Connection(self.endpoint), search)
        except ServerFailure as failure:
            if self._failure is None:
                log.warning("%s is down: %s", self.endpoint.url, failure)
            self._failure = str(failure)
            # Trying a frozen server costs a whole time-out, so it is tried less often.
            pause = 2 * self.endpoint.timeout if failure.timed_out else RETRY_SECONDS
            self._retry_at = time.monotonic() + pause
            raise

    def _take(self) -> Connection | None:
        if self._process != os.getpid():
            self._idle, self._process = [], os.getpid()
        try:
            return self._idle.pop()
        except IndexError:
            return None

    def _use(self, connection: Connection, search: Search) -> list[Entry]:
        try:
            entries = connection.search(search)
        except BaseException:
            connection.close()
            raise
        self._idle.append(connection)
        if self._failure is not None:
            log.warning("%s is back", self.endpoint.url)
            self._failure = None
        return entries
