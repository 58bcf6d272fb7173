"""One database: its pooled connections, and its errors in words that hold no value."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import sqlalchemy
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from aa.base.circuit_breaker import ServerFailure
from aa.base.text import excerpt
from aa.sources.rows import MAX_ROWS, Row, Rows, SourceError, too_many_rows, values_in
from aa.sources.settings import ServerSettings
from aa.sources.sql.connecting import connector

T = TypeVar("T")

_KEPT_CONNECTIONS = 16
# MariaDB's errors that quote only names: of a column, a right, or a table.
_ABOUT_NAMES = (1054, 1060, 1142, 1143, 1146)


class Database:
    def __init__(self, settings: ServerSettings) -> None:
        self._dialect, self._connect = connector(settings)
        self._lock = threading.Lock()
        self._engines: dict[int, sqlalchemy.Engine] = {}

    def select(self, statement: sqlalchemy.TextClause, parameters: Mapping[str, str]) -> Rows:
        """For a statement from `limited`."""

        def read(connection: sqlalchemy.Connection) -> Rows:
            result = connection.execute(statement, parameters)
            columns = _names(result)
            return Rows(columns, [_row(columns, cells) for cells in result])

        found = self.use(read)
        if len(found.rows) > MAX_ROWS:
            raise too_many_rows()
        return found

    def every_row(self, query: str, take: Callable[[list[str], Iterator[Row]], T]) -> T:
        """`take` gets the columns' names as the server gives them, and the rows one by one."""

        def read(connection: sqlalchemy.Connection) -> T:
            result = connection.execute(sqlalchemy.text(query))
            columns = _names(result)
            return take(list(result.keys()), (_row(columns, cells) for cells in result))

        return self.use(read)

    def use(self, work: Callable[[sqlalchemy.Connection], T]) -> T:
        """If a connection from the pool turns out to be dead, the work is done on a new one."""
        while True:
            engine = self._engine()
            try:
                connection = engine.connect()
            except Exception as error:  # Drivers let the errors of sockets and of TLS through.
                raise ServerFailure(_cause_of_no_connection(error)) from None
            was_idle = connection.info.get("used", False)
            try:
                with connection:
                    try:
                        connection.info["used"] = True
                        return work(connection)
                    except (OSError, DBAPIError) as error:
                        if _is_lost(error):
                            connection.invalidate()
                        raise
            except (OSError, SQLAlchemyError, UnicodeError) as error:
                if not _is_lost(error):
                    raise SourceError(f"the query failed: {_cause(error)}") from None
                engine.dispose()  # A restart or a firewall has ended the others too.
                if not was_idle:
                    raise ServerFailure("it timed out, or the connection broke") from None

    def _engine(self) -> sqlalchemy.Engine:
        """One for each process: two on one connection would read each other's rows."""
        with self._lock:
            if (engine := self._engines.get(os.getpid())) is None:
                pool: dict[str, Any] = {"pool_size": _KEPT_CONNECTIONS, "max_overflow": -1}
                if self._dialect == "sqlite":  # The file may be replaced at any moment.
                    pool = {"poolclass": sqlalchemy.NullPool}
                engine = self._engines[os.getpid()] = sqlalchemy.create_engine(
                    f"{self._dialect}://",
                    creator=self._connect,
                    isolation_level="AUTOCOMMIT",
                    skip_autocommit_rollback=True,
                    hide_parameters=True,
                    **pool,
                )
            return engine


def limited(query: str) -> sqlalchemy.TextClause:
    """The drivers read all rows before they give any, so the server must stop at the limit."""
    inner = query.rstrip().rstrip(";")
    return sqlalchemy.text(f"SELECT * FROM (\n{inner}\n) AS person LIMIT {MAX_ROWS + 1}")


class SqlClient:
    def __init__(self, settings: ServerSettings, by: str) -> None:
        self._database, self._by = Database(settings), by
        self._statement = limited(settings.query or "")

    def rows_for(self, value: str) -> Rows:
        found = self._database.select(self._statement, {self._by: value})
        if self._by.lower() not in found.columns:
            raise SourceError(f"the query must return {self._by}, so that we can compare it too")
        return found


def _names(result: sqlalchemy.CursorResult[Any]) -> list[str]:
    """In lower case, as PostgreSQL makes an alias that is not in quotes."""
    names = [name.lower() for name in result.keys()]  # noqa: SIM118 (it is no dict)
    if len(set(names)) < len(names):
        raise SourceError("the query returns two columns of one name")
    return names


def _row(columns: list[str], cells: sqlalchemy.Row[Any]) -> Row:
    return {name: values_in(cell, name) for name, cell in zip(columns, cells, strict=True)}


def _detail(error: BaseException) -> tuple[object, str]:
    """The server's code, if it gave one, and its message."""
    match getattr(error, "orig", error).args:
        case ({"C": code, "M": message}, *_) | (int(code), str(message)):
            return code, message
        case arguments:
            return None, " ".join(map(str, arguments))


def _is_lost(error: BaseException) -> bool:
    if isinstance(error, OSError) or getattr(error, "connection_invalidated", False):
        return True
    code, message = _detail(error)
    # 57P01 to 57P05: PostgreSQL has ended the session.
    return str(code).startswith("57P") or (code is None and "network error" in message)


def _cause_of_no_connection(error: BaseException) -> str:
    """No value has been sent yet, so the server's own words are safe."""
    original = getattr(error, "orig", error)
    return f"cannot connect: {excerpt(_detail(original.__cause__ or original)[1], 200)}"


def _cause(error: BaseException) -> str:
    """A server's message may quote the value, so only those about names are passed on."""
    code, message = _detail(error)
    is_about_names = (
        code in _ABOUT_NAMES
        or (isinstance(code, str) and code.startswith("42"))
        or (code is None and message.startswith(("no such", "near", "interrupted", "database is")))
    )
    if is_about_names:
        return excerpt(message, 200)
    return f"error {code}" if code else type(getattr(error, "orig", error)).__name__
