"""An LDAP directory: pooled connections to several servers, with failover."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from aa.base import waiting
from aa.base.circuit_breaker import Breaker, ServerFailure
from aa.directory.entries import Base, Entry, Search, TooManyEntries, locate
from aa.directory.errors import DirectoryError
from aa.directory.filters import Compare, Filter, leaves
from aa.directory.ldap.bind_guard import BindGuard
from aa.directory.ldap.connection import Connection, Endpoint, StoppedByServer
from aa.directory.ldap.schema import ServerSchema, read_schema
from aa.pki.names.dn import DistinguishedName

T = TypeVar("T")

# From one worker to one server. Further searches wait their turn.
MAX_CONNECTIONS = 128


class LdapDirectory:
    def __init__(self, endpoints: Sequence[Endpoint], folder: Path | None = None) -> None:
        """In `folder`, processes tell each other of a refused password."""
        self._pools = [_Pool(endpoint, folder) for endpoint in endpoints]
        # The URL of the server that gave the latest search result.
        self.answering: str | None = None

    def search(self, search: Search) -> list[Entry]:
        def ask(pool: _Pool) -> list[Entry]:
            entries = pool.search(search)
            self.answering = pool.endpoint.url
            return entries

        return self._first_up(ask)

    def locate(self, base: Base, named_in: str | None = None) -> DistinguishedName | None:
        return locate(self, base)

    def schema(self) -> ServerSchema:
        return self._first_up(_Pool.schema)

    def _first_up(self, ask: Callable[["_Pool"], T]) -> T:
        failures, down = [], True
        for pool in self._pools:
            try:
                return ask(pool)
            except ServerFailure as failure:
                failures.append(f"{pool.endpoint.url}: {failure}")
                down &= failure.down
        state = "is down" if down else "cannot be used"
        raise DirectoryError(f"the directory {state}: " + "; ".join(failures))


class _Pool:
    def __init__(self, endpoint: Endpoint, folder: Path | None) -> None:
        self.endpoint = endpoint
        self._guard = BindGuard(
            endpoint.url, endpoint.bind_dn or "", endpoint.password or "", folder
        )
        self._breaker: Breaker[ServerFailure] = Breaker()
        self._turns = waiting.Turns(MAX_CONNECTIONS)
        self._reading_schema = waiting.Turns(1)
        self._idle: list[Connection] = []
        self._process = os.getpid()
        self._schema: ServerSchema | None = None

    def schema(self) -> ServerSchema:
        if self._schema is None:
            with self._reading_schema:
                self._schema = self._schema or read_schema(self._send)
        return self._schema

    def search(self, search: Search) -> list[Entry]:
        self._check_times(search.filter)
        if search.references or not search.attributes:
            return self._send(search)
        schema = self.schema()
        try:
            return [schema.as_asked(entry, search.attributes) for entry in self._send(search)]
        except TooManyEntries as error:
            first = [schema.as_asked(entry, search.attributes) for entry in error.first]
            raise TooManyEntries(first) from None

    def _check_times(self, tree: Filter) -> None:
        """Samba takes a time's digits for a small number, and then no account has expired."""
        for leaf in leaves(tree):
            if isinstance(leaf, Compare) and leaf.is_now:
                schema = self.schema()
                if schema.is_number(leaf.attribute):
                    raise DirectoryError(
                        f"{{now}} is a GeneralizedTime, and {leaf.attribute} holds numbers"
                    )
                if not schema.knows(leaf.attribute):
                    raise DirectoryError(
                        f"{{now}} is compared with {leaf.attribute}, which the schema does "
                        "not show; check its name, or let the bind read the schema and reload"
                    )

    def _send(self, search: Search) -> list[Entry]:
        url, timeout = self.endpoint.url, self.endpoint.timeout
        with self._turns:
            return self._breaker.call(url, lambda: self._attempt(search), timeout)

    def _attempt(self, search: Search) -> list[Entry]:
        if pooled := self._take():
            try:
                return self._use(pooled, search)
            except ServerFailure:
                # A restart, an idle time-out or a firewall ends the whole pool without telling us.
                while stale := self._take():
                    stale.close()
        return self._use(waiting.in_thread(lambda: Connection(self.endpoint, self._guard)), search)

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
        except StoppedByServer:
            self._idle.append(connection)
            raise
        except BaseException:
            connection.close()
            raise
        self._idle.append(connection)
        return entries
