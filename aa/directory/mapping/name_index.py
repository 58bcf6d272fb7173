"""Which entries hold which stored names, since a server cannot match every spelling of one.

It is only a hint: a query reads each entry that it names, and compares again.
So any server's listing will do, whichever server answers the query.
"""

import hashlib
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from aa.base import waiting
from aa.base.progress import progress
from aa.directory.derived import Derived, sources_of
from aa.directory.embedded.matching import keys_of
from aa.directory.entries import Entry
from aa.directory.errors import DirectoryError
from aa.directory.filters import Syntax
from aa.state.sqlite import is_locked

FORMAT = 3
# For so long after a pass has lost many entries, they may be on their way back in a bulk reload.
SHRUNK_SECONDS = 600
# How long a reader waits for a lock. A pass takes none that keeps readers out for longer.
LOCK_SECONDS = 0.2

_SCHEMA = """
PRAGMA busy_timeout = 10000;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS holders (key BLOB, dn TEXT, PRIMARY KEY (key, dn)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_dn ON holders (dn);
CREATE TABLE IF NOT EXISTS entries (dn TEXT PRIMARY KEY, digest BLOB) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS last_pass (began REAL, lifetime REAL, entries INT, shrunk INT);
CREATE TABLE IF NOT EXISTS former_sizes (until REAL, entries INT);
"""
_HOLDERS = (
    "SELECT began, lifetime, shrunk, dn FROM last_pass LEFT JOIN holders ON key = ? LIMIT 100"
)


class Hints(NamedTuple):
    # As the server gave them.
    dns: list[str]
    # Whether the last pass is recent enough to show that no other entry has the keys.
    is_current: bool = False
    # Whether the last pass had over a tenth fewer entries than one shortly before it.
    shrunk: bool = False
    # The seconds since the last pass began, if there was one.
    age: float | None = None


class Changes(NamedTuple):
    """How a listing differs from an index."""

    # The new and the altered entries, each with its digest.
    changed: list[tuple[Entry, bytes]]
    gone: list[str]
    # How many entries there are now.
    size: int


class NameIndex:
    """One attribute's index, in a file that the server's processes share, or else in memory."""

    def __init__(
        self,
        attribute: str,
        syntax: Syntax | Derived,
        path: Path | None,
        before_reading: Callable[["NameIndex"], None],
    ) -> None:
        self.attribute, self._syntax, self.path = attribute, syntax, path
        self.sources = sources_of(attribute, syntax)
        self.label = syntax.name if isinstance(syntax, Derived) else attribute
        self._before_reading = before_reading
        self._lock = threading.RLock()
        self._database: sqlite3.Connection | None = None
        self._process, self._inode = 0, 0

    def holders(self, keys: Sequence[str]) -> Hints:
        self._before_reading(self)
        rows: list[tuple[float, float, int, str | None]] = []
        try:
            for key in keys:
                rows += self._read(_HOLDERS, _hashed(key))
        except DirectoryError:  # No pass has succeeded yet, or the next one must mend the file.
            return Hints([])
        if not rows:
            return Hints([])
        began, lifetime, shrunk, _ = rows[0]
        age = time.time() - began
        dns = list({dn: None for *_, dn in rows if dn})
        return Hints(dns, abs(age) < lifetime, bool(shrunk), age)

    def status(self) -> Hints:
        return self.holders([""])

    @property
    def failure_note(self) -> Path:
        """Holds why the last pass failed, and is absent if it did not."""
        return Path(f"{self.path}.failure")

    def has_failed(self) -> bool:
        return self.path is None or self.failure_note.exists()

    def compare(self, entries: Sequence[Entry]) -> Changes:
        """Reading a name is slow, so a pass reads only the entries that have changed."""
        if self.path and not self._is_sound():
            self._discard()
        with self._connection(create=True) as database:
            before: dict[str, bytes] = dict(database.execute("SELECT dn, digest FROM entries"))
        changed = []
        for entry in entries:
            digest = hashlib.blake2s(repr(entry.attributes).encode(), digest_size=16).digest()
            if before.pop(entry.dn, None) != digest:
                changed.append((entry, digest))
        return Changes(changed, list(before), len(entries))

    def apply(self, changes: Changes, began: float, lifetime: Callable[[], float]) -> None:
        """`lifetime` gives for how long after `began` the index counts as current."""
        outdated = [(dn,) for dn in (*changes.gone, *(entry.dn for entry, _ in changes.changed))]
        digests = ((entry.dn, digest) for entry, digest in changes.changed)
        with self._connection(create=True) as database, database:
            database.executemany("DELETE FROM holders WHERE dn = ?", outdated)
            database.executemany("DELETE FROM entries WHERE dn = ?", outdated)
            database.executemany("INSERT INTO entries VALUES (?, ?)", digests)
            database.executemany("INSERT OR IGNORE INTO holders VALUES (?, ?)", self._rows(changes))
            shrunk = _has_shrunk(changes.size, database)
            database.execute("DELETE FROM last_pass")
            row = (began, lifetime(), changes.size, shrunk)
            database.execute("INSERT INTO last_pass VALUES (?, ?, ?, ?)", row)

    def _rows(self, changes: Changes) -> Iterator[tuple[bytes, str]]:
        with progress("index") as report:
            for number, (entry, _) in enumerate(changes.changed):
                report(f"reading entry {number} of {len(changes.changed)}")
                keys = keys_of(entry, self.attribute, self._syntax)
                yield from ((_hashed(key), entry.dn) for key in keys)

    def _is_sound(self) -> bool:
        """A pass that finds no change would not come upon the damage that stops the queries."""
        try:
            return self._read("PRAGMA quick_check(1)") == [("ok",)]
        except DirectoryError:
            return False

    def _read(self, statement: str, *parameters: bytes) -> list[Any]:
        def attempt() -> list[Any]:
            with self._connection() as database:
                return database.execute(statement, parameters).fetchall()

        try:
            return waiting.while_locked(attempt, LOCK_SECONDS)
        except TimeoutError as error:
            raise DirectoryError(f"the index {self.path} failed: {error.strerror}") from None

    def _discard(self) -> None:
        """With SQLite's other files, which a new one must not share with readers of the old."""
        with self._lock:
            self._close()
            for suffix in ("-wal", "-shm", ""):
                with suppress(OSError):
                    Path(f"{self.path}{suffix}").unlink()

    @contextmanager
    def _connection(self, *, create: bool = False) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                inode = self.path.stat().st_ino if self.path and not create else self._inode
                # A SQLite connection must not cross a fork, and the file may have been made anew.
                if self._database is None or (self._process, self._inode) != (os.getpid(), inode):
                    self._database = self._open(create)
                    self._process, self._inode = os.getpid(), inode
                if create:
                    self._database.executescript(_SCHEMA)
                yield self._database
            except (sqlite3.Error, OSError) as error:
                self._close()
                if is_locked(error) and not create:
                    raise BlockingIOError from None
                raise DirectoryError(f"the index {self.path} failed: {error}") from None

    def _open(self, create: bool) -> sqlite3.Connection:
        if self.path and create:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        location = (
            f"{self.path.absolute().as_uri()}?mode=rw{'c' * create}" if self.path else ":memory:"
        )
        # No timeout, because SQLite's own wait would hold up the worker's other requests.
        return sqlite3.connect(location, timeout=0, check_same_thread=False, uri=True)

    def _close(self) -> None:
        database, self._database = self._database, None
        if database is not None:
            database.close()


def _has_shrunk(size: int, database: sqlite3.Connection) -> bool:
    now = time.time()
    database.execute("INSERT INTO former_sizes SELECT ?, entries FROM last_pass", (now,))
    database.execute("DELETE FROM former_sizes WHERE abs(? - until) >= ?", (now, SHRUNK_SECONDS))
    [most] = database.execute("SELECT coalesce(max(entries), 0) FROM former_sizes").fetchone()
    return bool(most - size > max(1, most / 10))


def _hashed(key: str) -> bytes:
    return hashlib.blake2s(key.encode(errors="surrogateescape"), digest_size=12).digest()
