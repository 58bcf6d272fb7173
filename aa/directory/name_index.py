"""Which entries hold which stored names, since a server cannot match every spelling of one.

It is only a hint: a query reads each entry that it names, and compares again.
"""

import hashlib
import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from aa.directory import filters
from aa.directory.entries import Backend, Base, Entry, Search, TooManyEntries
from aa.directory.errors import DirectoryError
from aa.directory.filters import Compare, Junction, Syntax
from aa.directory.stored_names import stored_keys

FORMAT = 1
REFRESH_SECONDS = 20
# Past this, a missing hint is no evidence that nobody has the name.
STALE_SECONDS = 300
REBUILD_SECONDS = 3600
MAX_ENTRIES = 5_000_000

# A change can reach the server that we ask some time after it was dated.
_OVERLAP_SECONDS = 120
_CHANGED = "modifyTimestamp"
_CONTAINERS = (
    *("organizationalUnit", "organization", "locality", "country", "domain", "dcObject"),
    *("container", "nsContainer"),
)
_SCHEMA = """
PRAGMA busy_timeout = 10000;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS holders (key BLOB, dn TEXT, PRIMARY KEY (key, dn)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_dn ON holders (dn);
CREATE TABLE IF NOT EXISTS passes (rebuilt REAL, refreshed REAL, newest REAL);
"""
_HOLDERS = "SELECT refreshed, dn FROM passes LEFT JOIN holders ON key = ? LIMIT 100"


class Hints(NamedTuple):
    # As the server gave them.
    dns: list[str]
    current: bool


class NameIndex:
    """The master refreshes it in `folder`. Without one it is in memory, and refreshes itself."""

    def __init__(
        self,
        attribute: str,
        syntax: Syntax,
        server: Backend,
        bases: Sequence[Base | None],
        folder: Path | None,
        whose: str,
    ) -> None:
        self.attribute, self._syntax, self._server, self._bases = attribute, syntax, server, bases
        about = repr((whose, attribute.lower(), syntax, [base and base.text for base in bases]))
        name = f"{hashlib.sha256(about.encode()).hexdigest()[:32]}-{FORMAT}.sqlite"
        self.path = folder / name if folder else None
        self._lock = threading.RLock()
        self._database: sqlite3.Connection | None = None
        self._process, self._inode, self._tried = 0, 0, 0.0

    def holders(self, keys: Sequence[str]) -> Hints:
        if self.path is None and time.time() > self._tried + REFRESH_SECONDS:
            with suppress(DirectoryError):
                self.refresh()
        rows: list[tuple[float, str | None]] = []
        try:
            with self._connection() as database:
                for key in keys:
                    rows += database.execute(_HOLDERS, (_hashed(key),))
        except DirectoryError:
            return Hints([], False)
        current = bool(rows) and abs(time.time() - rows[0][0]) < STALE_SECONDS
        return Hints(list({dn: None for _, dn in rows if dn}), current)

    def refresh(self) -> None:
        """Take in what has changed, or raise DirectoryError and leave it as it is."""
        self._tried = now = time.time()
        # 389 DS answers a paged search under a missing base with success and no entries.
        for base in self._bases:
            if base and not self._server.locate(base):
                raise DirectoryError(f"the base {base.text} does not exist")
        if self.path and not self._is_sound():
            self._discard()
        with self._connection(create=True) as database:
            passes = database.execute("SELECT * FROM passes").fetchone()
        rebuilt, refreshed, newest = passes or (0, 0, 0)
        entries = None
        if newest and 0 <= now - rebuilt < REBUILD_SECONDS:
            entries = self._changes(min(newest + 1, refreshed - _OVERLAP_SECONDS))
        whole = entries is None
        if entries is None:
            entries, rebuilt, newest = self._search(None), now, 0
        newest = max([newest, *map(_changed_at, entries)])
        rows = (
            (_hashed(key), entry.dn)
            for entry in entries
            for _, value in entry.variants(self.attribute)
            for key in stored_keys(value, self._syntax)
        )
        with self._connection(create=True) as database, database:
            database.execute("DELETE FROM passes")
            if whole:
                database.execute("DELETE FROM holders")
            else:
                database.executemany("DELETE FROM holders WHERE dn = ?", ((e.dn,) for e in entries))
            database.executemany("INSERT OR IGNORE INTO holders VALUES (?, ?)", rows)
            database.execute("INSERT INTO passes VALUES (?, ?, ?)", (rebuilt, now, newest))

    def _changes(self, since: float) -> list[Entry] | None:
        """None if all must be read again. Renaming a container moves entries without a trace."""
        recent = Compare(
            _CHANGED, ">=", filters.generalized_time(datetime.fromtimestamp(since, UTC))
        )
        entries = self._search(recent)
        return entries if all(entry.variants(self.attribute) for entry in entries) else None

    def _search(self, narrowing: filters.Filter | None) -> list[Entry]:
        """Containers too, or one that is newer than every holder would always look just renamed."""
        containers = (Compare("objectClass", "=", name) for name in _CONTAINERS)
        tree = filters.both(
            Junction("|", (filters.present(self.attribute), *containers)), narrowing
        )
        searches = (
            Search(base, tree, (self.attribute, _CHANGED), MAX_ENTRIES) for base in self._bases
        )
        try:
            return [entry for search in searches for entry in self._server.search(search)]
        except TooManyEntries as error:
            raise DirectoryError(
                f"the server stopped listing {self.attribute} at {len(error.first)} entries; "
                "raise its size limit for the bind"
            ) from None

    def _is_sound(self) -> bool:
        """A pass that finds no change would not come upon the damage that stops the queries."""
        try:
            with self._connection() as database:
                return bool(database.execute("PRAGMA quick_check(1)").fetchone() == ("ok",))
        except DirectoryError:
            return False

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
                raise DirectoryError(f"the index {self.path} failed: {error}") from None

    def _open(self, create: bool) -> sqlite3.Connection:
        if self.path and create:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        location = (
            f"{self.path.absolute().as_uri()}?mode=rw{'c' * create}" if self.path else ":memory:"
        )
        return sqlite3.connect(location, timeout=0.2, check_same_thread=False, uri=True)

    def _close(self) -> None:
        database, self._database = self._database, None
        if database is not None:
            database.close()


def _hashed(key: str) -> bytes:
    return hashlib.blake2s(key.encode(errors="surrogateescape"), digest_size=12).digest()


def _changed_at(entry: Entry) -> float:
    """0 if the server does not say, and then every pass reads everything."""
    with suppress(ValueError, IndexError):
        text = entry.values(_CHANGED)[0].decode()
        return datetime.fromisoformat(f"{text[:8]}T{text[8:14]}Z").timestamp()
    return 0
