"""Opening a read-only session with each kind of database, with its driver's unsafe defaults off."""

import importlib.util
import sqlite3
import ssl
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote, urlsplit

from aa.base.addresses import is_loopback
from aa.base.errors import InputError
from aa.sources.settings import ServerSettings

# By a URL's scheme: SQLAlchemy's dialect, the driver, and the extra that installs it.
_DRIVERS = {
    "postgresql": ("postgresql+pg8000", "pg8000", "postgresql"),
    "mysql": ("mysql+pymysql", "pymysql", "mysql"),
    "mariadb": ("mysql+pymysql", "pymysql", "mysql"),
    "sqlite": ("sqlite", "sqlite3", "sqlite"),
}


def need_drivers(settings: ServerSettings) -> None:
    _, driver, extra = _DRIVERS[settings.scheme]
    if not all(map(importlib.util.find_spec, (driver, "sqlalchemy"))):
        raise InputError(f"a {settings.scheme} url needs an extra: pip install '.[{extra}]'")


def connector(settings: ServerSettings) -> tuple[str, Callable[[], Any]]:
    """The dialect, and a function that opens a connection. The secrets are read now."""
    dialect, driver, _ = _DRIVERS[settings.scheme]
    seconds = settings.timeout_seconds
    if file := settings.sqlite_file:
        return dialect, lambda: _sqlite(f"{file.absolute().as_uri()}?mode=ro", seconds)
    url = urlsplit(settings.url)
    uses_tls = settings.ca_file or settings.certificate or not is_loopback(url.hostname or "")
    tls = settings.tls.tls_context() if uses_tls else None
    account = {
        "host": url.hostname,
        "user": unquote(url.username or ""),
        "password": (settings.password() or "").encode(),
        "database": unquote(url.path.strip("/")),
    }
    if driver == "pg8000":
        return dialect, lambda: _postgresql(account, url.port or 5432, tls, seconds)
    return dialect, lambda: _mysql(account, url.port or 3306, tls, seconds)


def _postgresql(
    account: dict[str, Any], port: int, tls: ssl.SSLContext | None, seconds: float
) -> Any:
    import pg8000

    # Without a context of ours, pg8000 would take any certificate.
    connection = pg8000.connect(
        **account, port=port, ssl_context=tls or False, timeout=seconds, application_name="aa"
    )
    connection.autocommit = True
    # With row security on, a table that has no policy for us looks empty. Off, that is an error.
    connection.cursor().execute(
        "SET default_transaction_read_only = on; SET row_security = off; "
        f"SET statement_timeout = {int(seconds * 1000) + 1000}"
    )
    return connection


def _mysql(account: dict[str, Any], port: int, tls: ssl.SSLContext | None, seconds: float) -> Any:
    import pymysql
    from pymysql.constants import FIELD_TYPE
    from pymysql.converters import conversions

    connection = pymysql.connect(
        **account,
        port=port,
        # Given a context, PyMySQL refuses a server that has no TLS.
        ssl=tls,
        ssl_disabled=tls is None,
        charset="utf8mb4",
        # Otherwise BIT(1), a common truth value, would come as a control code.
        conv={**conversions, FIELD_TYPE.BIT: int.from_bytes},  # type: ignore[dict-item]
        autocommit=True,
        connect_timeout=seconds,
        read_timeout=seconds,
        write_timeout=seconds,
    )
    is_mariadb = "MariaDB" in connection.get_server_info()
    limit = (
        f"max_statement_time = {seconds + 1}"
        if is_mariadb
        else f"max_execution_time = {int(seconds * 1000) + 1000}"
    )
    connection.query("SET SESSION TRANSACTION READ ONLY")
    connection.query(f"SET SESSION {limit}")
    return connection


def _sqlite(uri: str, seconds: float) -> sqlite3.Connection:
    connection = sqlite3.connect(uri, timeout=seconds, uri=True)
    deadline = time.monotonic() + seconds
    connection.set_progress_handler(lambda: time.monotonic() > deadline, 10_000)
    return connection
