"""The embedded replay store, which the workers of one node share."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from aa.state.errors import StateError

# The file name carries the format version.
FILE_NAME = "store-1.sqlite"

_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS counts (
    key BLOB PRIMARY KEY, count INTEGER NOT NULL, expires INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_expiry ON counts (expires);
"""
_COUNT = """
INSERT INTO counts VALUES (?, 1, ?) ON CONFLICT (key) DO UPDATE SET count = count + 1
RETURNING count
"""


class EmbeddedStore:
    """It connects on first use, because a SQLite connection must not cross a fork."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._database: sqlite3.Connection | None = None
        self._lock = threading.Lock()
        self._swept = 0

    def count(self, key: bytes, now: int, expires: int) -> int:
        with self._connection() as database:
            if now != self._swept:
                database.execute("DELETE FROM counts WHERE expires < ?", (now,))
                self._swept = now
            return int(database.execute(_COUNT, (key, expires)).fetchall()[0][0])

    def close(self) -> None:
        database, self._database = self._database, None
        if database is not None:
            database.close()

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        if not self._lock.acquire(timeout=2):
            raise StateError("the replay store is busy")
        try:
            if self._database is None:
                self._path.parent.mkdir(mode=0o700, exist_ok=True)
                self._database = sqlite3.connect(
                    self._path, timeout=2, isolation_level=None, check_same_thread=False
                )
                self._database.executescript(_SCHEMA)
            yield self._database
        except (sqlite3.Error, OSError) as error:
            self.close()
            raise StateError(f"the replay store {self._path} failed: {error}") from None
        finally:
            self._lock.release()
