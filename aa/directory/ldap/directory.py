"""An LDAP directory: pooled connections to several servers, with failover."""

import os
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import TypeVar

from aa.base import waiting
from aa.base.circuit_breaker import Breaker, ServerFailure
from aa.directory.entries import Base, Entry, Search, TooManyEntries, locate
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING, Compare, Filter, leaves
from aa.directory.ldap.bind_guard import BindGuard, WrongPassword
from aa.directory.ldap.connection import Connection, Endpoint, StoppedByServer
from aa.directory.ldap.schema import ServerSchema, read_schema
from aa.pki.names.dn import DistinguishedName

T = TypeVar("T")

# From one worker to one server. Further searches wait their turn.
MAX_CONNECTIONS = 128


class DirectoryDown(DirectoryError):
    """No server could be reached."""


class LdapDirectory:
    def __init__(
        self, endpoints: Sequence[Endpoint], folder: Path | None = None, bases: Sequence[Base] = ()
    ) -> None:
        """In `folder`, processes tell each other of a refused password.

        One of several servers is passed over while it lacks the `bases`, as an empty replica does.
        """
        needed = bases if len(endpoints) > 1 else ()
        self.bind_dn = endpoints[0].bind_dn
        self._pools = [_Pool(endpoint, folder, needed) for endpoint in endpoints]

    @property
    def url(self) -> str:
        return self._pools[0].endpoint.url

    def each_server(self) -> Iterator["LdapDirectory"]:
        """Without failover, but with the same connections."""
        for pool in self._pools:
            single = copy(self)
            single._pools = [pool]
            yield single

    def search(self, search: Search) -> list[Entry]:
        return self._first_up(lambda pool, has_fallback: pool.search(search, has_fallback))

    def locate(self, base: Base, named_in: str | None = None) -> DistinguishedName | None:
        return locate(self, base)

    def schema(self) -> ServerSchema:
        return self._first_up(_Pool.schema)

    def root_values(self, attribute: str) -> list[bytes]:
        """From the root DSE, which some servers, such as GLAuth, answer with an error."""

        def ask(pool: _Pool, has_fallback: bool) -> list[bytes]:
            try:
                search = Search(None, ANYTHING, (attribute,), 1, subtree=False)
                return [
                    v for root in pool.search(search, has_fallback) for v in root.values(attribute)
                ]
            except DirectoryError:
                return []

        return self._first_up(ask)

    def _first_up(self, ask: Callable[["_Pool", bool], T]) -> T:
        failures: dict[_Pool, ServerFailure] = {}
        passed_over, has_just_failed = [], False
        for number, pool in enumerate(self._pools, start=1):
            later, was_working = self._pools[number:], pool.is_working
            passed_over += [pool] * pool.is_passed_over
            try:
                return ask(pool, bool(later) and not all(each.is_passed_over for each in later))
            except ServerFailure as failure:
                failures[pool] = ServerFailure(failure, down=failure.down)
                has_just_failed |= was_working
        # The last good server is gone, and one that is being passed over may be back already.
        for pool in passed_over if has_just_failed else ():
            with suppress(ServerFailure):
                pool.try_again()
                return ask(pool, False)
        causes = "; ".join(f"{pool.endpoint.url}: {cause}" for pool, cause in failures.items())
        if all(failure.down for failure in failures.values()):
            raise DirectoryDown(f"the directory is down: {causes}")
        raise DirectoryError(f"the directory cannot be used: {causes}")


class _Pool:
    """With `has_fallback`, a silent server gets one time-out in all, since another can answer."""

    def __init__(self, endpoint: Endpoint, folder: Path | None, bases: Sequence[Base]) -> None:
        self.endpoint, self._bases = endpoint, bases
        self._guard = BindGuard(
            endpoint.url, endpoint.bind_dn or "", endpoint.password or "", folder
        )
        self._breaker: Breaker[ServerFailure] = Breaker()
        self._turns = waiting.Turns(MAX_CONNECTIONS)
        self._reading_schema = waiting.Turns(1)
        self._idle: list[Connection] = []
        self._process = os.getpid()
        self._schema: ServerSchema | None = None
        self._addresses: list[str] = []
        # When each of the host's addresses last failed. The others are tried first.
        self._failed_at: dict[str, float] = {}

    @property
    def is_passed_over(self) -> bool:
        return self._breaker.recent_failure(self.endpoint.url) is not None

    @property
    def is_working(self) -> bool:
        return not self._breaker.has_failed(self.endpoint.url)

    def try_again(self) -> None:
        """End the pause if the server answers now, or else raise ServerFailure."""
        with suppress(DirectoryError):
            self._attempt(Search(None, ANYTHING, (), 1, subtree=False), has_fallback=False)
        self._breaker.record_success(self.endpoint.url)

    def schema(self, has_fallback: bool) -> ServerSchema:
        if self._schema is None:
            with self._reading_schema:
                self._schema = self._schema or read_schema(lambda s: self._send(s, has_fallback))
        return self._schema

    def search(self, search: Search, has_fallback: bool) -> list[Entry]:
        self._check_times(search.filter, has_fallback)
        if search.references or not search.attributes:
            return self._send(search, has_fallback)
        schema = self.schema(has_fallback)
        try:
            entries = self._send(search, has_fallback)
            return [schema.as_asked(entry, search.attributes) for entry in entries]
        except TooManyEntries as error:
            first = [schema.as_asked(entry, search.attributes) for entry in error.first]
            raise TooManyEntries(first) from None

    def _check_times(self, tree: Filter, has_fallback: bool) -> None:
        """Samba takes a time's digits for a small number, and then no account has expired."""
        for leaf in leaves(tree):
            if isinstance(leaf, Compare) and leaf.is_now:
                schema = self.schema(has_fallback)
                if schema.is_number(leaf.attribute):
                    raise DirectoryError(
                        f"{{now}} is a GeneralizedTime, and {leaf.attribute} holds numbers"
                    )
                if not schema.knows(leaf.attribute):
                    raise DirectoryError(
                        f"{{now}} is compared with {leaf.attribute}, which the schema does "
                        "not show; check its name, or let the bind read the schema and reload"
                    )

    def _send(self, search: Search, has_fallback: bool) -> list[Entry]:
        url, timeout = self.endpoint.url, self.endpoint.timeout
        with self._turns:
            return self._breaker.call(url, lambda: self._attempt(search, has_fallback), timeout)

    def _attempt(self, search: Search, has_fallback: bool) -> list[Entry]:
        """The search is sent once more if a new connection, or another address, may do better."""
        began = time.monotonic()
        deadline = began + self.endpoint.timeout if has_fallback else None
        pooled = self._take()
        connection = pooled or self._connect_by(deadline)
        try:
            return self._use(connection, search)
        except ServerFailure:
            # A restart, an idle time-out or a firewall ends the whole pool without telling us.
            while stale := self._take():
                stale.close()
            untried = any(self._failed_at.get(each, 0) < began for each in self._addresses)
            if not (pooled or untried) or (deadline and time.monotonic() >= deadline):
                raise
        return self._use(self._connect_by(deadline), search)

    def _connect_by(self, deadline: float | None) -> Connection:
        try:
            return waiting.in_thread(self._connect, deadline and deadline - time.monotonic())
        except TimeoutError:
            raise ServerFailure("timed out") from None

    def _connect(self) -> Connection:
        host, port = self.endpoint.host, self.endpoint.port
        try:
            resolved = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise ServerFailure("its host name cannot be resolved") from None
        self._addresses = list(dict.fromkeys(str(address[0]) for *_, address in resolved))
        failures = []
        for address in sorted(self._addresses, key=lambda each: self._failed_at.get(each, 0)):
            try:
                return self._with_bases(Connection(self.endpoint, address, self._guard))
            except WrongPassword:
                raise
            except ServerFailure as failure:
                self._failed_at[address] = time.monotonic()
                failures.append(failure)
        # An address that answered has more to say than one that nothing listens on.
        raise min(failures, key=lambda failure: failure.down)

    def _with_bases(self, connection: Connection) -> Connection:
        try:
            for base in self._bases:
                with suppress(DirectoryError):  # The query's own search will meet it too.
                    if not connection.search(Search(base, ANYTHING, (), 1, subtree=False)):
                        raise ServerFailure(f"it does not show the base {base.text}", down=False)
        except ServerFailure:
            connection.close()
            raise
        return connection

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
        except BaseException as error:
            if isinstance(error, ServerFailure):
                self._failed_at[connection.address] = time.monotonic()
            connection.close()
            raise
        self._idle.append(connection)
        return entries
