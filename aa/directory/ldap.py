"""An LDAP directory: pooled connections to several servers, with failover."""

import os
from collections.abc import Sequence

from aa.breaker import Breaker, ServerFailure
from aa.directory.entries import Entry, Search
from aa.directory.ldap_connection import Connection, Endpoint
from aa.saml.status import Unavailable


class LdapDirectory:
    def __init__(self, endpoints: Sequence[Endpoint]) -> None:
        self._pools = [_Pool(endpoint) for endpoint in endpoints]

    def search(self, search: Search) -> list[Entry]:
        failures = []
        for pool in self._pools:
            try:
                return pool.search(search)
            except ServerFailure as failure:
                failures.append(f"{pool.endpoint.url}: {failure}")
        raise Unavailable("the directory is down: " + "; ".join(failures))


class _Pool:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._breaker = Breaker(endpoint.url, endpoint.timeout)
        self._idle: list[Connection] = []
        self._process = os.getpid()

    def search(self, search: Search) -> list[Entry]:
        return self._breaker.call(lambda: self._attempt(search))

    def _attempt(self, search: Search) -> list[Entry]:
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

    def _take(self) -> Connection | None:
        # Two processes on one connection would read each other's entries.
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
        return entries
