"""The embedded replay store, which the workers of one node share."""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path

from aa.base import waiting
from aa.state.errors import StateError

# The file name carries the format version.
FILE_NAME = "store-1.sqlite"

# Nothing here may be newer than SQLite 3.34, which RHEL 9 ships.
_MODES = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS counts (
    key BLOB PRIMARY KEY, count INTEGER NOT NULL, expires INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_expiry ON counts (expires);
"""
_FIRST = "INSERT OR IGNORE INTO counts VALUES (?, 1, ?)"
_AGAIN = """
INSERT INTO counts VALUES (?, 1, ?)
ON CONFLICT (key) DO UPDATE SET count = count + 1, expires = max(expires, excluded.expires)
"""


def is_locked(error: Exception) -> bool:
    """Whether it failed only because another process holds a lock."""
    # The low byte of an extended result code is the primary one.
    code: int = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code == sqlite3.SQLITE_BUSY or isinstance(error, BlockingIOError)


class EmbeddedStore:
    """It connects on first use, because a SQLite connection must not cross a fork."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._files = [f"{self._path}{suffix}" for suffix in ("", "-wal", "-shm")]
        self._opened: list[tuple[int, ...]] | None = None
        self._database: sqlite3.Connection | None = None
        self._lock = threading.Lock()
        self._swept = 0

    def count(self, key: bytes, now: int, expires: int) -> int:
        try:
            return waiting.while_locked(lambda: self._count(key, now, expires))
        except TimeoutError as error:
            raise self._failed(error) from None

    def _count(self, key: bytes, now: int, expires: int) -> int:
        """Raises BlockingIOError, and has then counted nothing, if the store is locked."""
        with self._connection() as database:
            if now != self._swept:
                database.execute("DELETE FROM counts WHERE expires < ?", (now,))
                self._swept = now
            if database.execute(_FIRST, (key, expires)).rowcount:
                return 1
            with database:
                database.execute("BEGIN IMMEDIATE")
                database.execute(_AGAIN, (key, expires))
                [(count,)] = database.execute("SELECT count FROM counts WHERE key = ?", (key,))
            return int(count)

    def rehearse(self) -> None:
        """Raise StateError unless a store that exists would count. It is left as it is."""
        location = f"{self._path.absolute().as_uri()}?mode=rw"
        try:
            if self._path.exists():
                with closing(sqlite3.connect(location, timeout=2, uri=True)) as database:
                    database.executescript(f"BEGIN IMMEDIATE; {_SCHEMA}")
                    database.execute(_AGAIN, (b"", 0))
                    database.rollback()
        except (sqlite3.Error, OSError) as error:
            raise self._failed(error) from None

    def close(self) -> None:
        database, self._database = self._database, None
        if database is not None:
            database.close()

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        if not self._lock.acquire(timeout=2):
            raise StateError("the replay store is busy")
        try:
            # Counting on in a file that was removed would hide a query from the other workers.
            if self._database is None or self._identity() != self._opened:
                self.close()
                yield self._open()
            else:
                yield self._database
        except (sqlite3.Error, OSError) as error:
            if is_locked(error):
                raise BlockingIOError from None
            self.close()
            raise self._failed(error) from None
        finally:
            self._lock.release()

    def _open(self) -> sqlite3.Connection:
        self._path.parent.mkdir(mode=0o700, exist_ok=True)
        folder = os.open(self._path.parent, os.O_RDONLY)
        try:
            # Workers that all created the database at once would lock each other out.
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # Each file describes the one before it, and would mislead about a new one.
            for described, file in pairwise(map(Path, self._files)):
                if not described.exists():
                    file.unlink(missing_ok=True)
            # No timeout, because SQLite's own wait would hold up the worker's other requests.
            self._database = sqlite3.connect(
                self._path, timeout=0, isolation_level=None, check_same_thread=False
            )
            self._database.executescript(_MODES + _SCHEMA)
            self._opened = self._identity()
            if self._opened is None:
                raise OSError("one of its files is missing")
            return self._database
        except sqlite3.Error:
            self.close()
            raise
        finally:
            os.close(folder)

    def _identity(self) -> list[tuple[int, ...]] | None:
        """With the permissions, so that this worker fails if a new one would."""
        try:
            return [(s.st_ino, s.st_mode, s.st_uid) for s in map(os.stat, self._files)]
        except FileNotFoundError:
            return None

    def _failed(self, error: Exception) -> StateError:
        cause = error.strerror if isinstance(error, TimeoutError) else error
        return StateError(f"the replay store {self._path} failed: {cause}")
