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
_CONTAINERS = {b"organizationalunit", b"organization", b"container", b"nscontainer"}
_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS holders (key BLOB, dn TEXT, PRIMARY KEY (key, dn)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_dn ON holders (dn);
CREATE TABLE IF NOT EXISTS passes (rebuilt REAL, refreshed REAL, newest REAL);
"""
_HOLDERS = "SELECT refreshed, dn FROM passes LEFT JOIN holders ON key = ? LIMIT 100"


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
        self._process, self._tried = 0, 0.0

    def holders(self, keys: Sequence[str]) -> list[str] | None:
        """Their DNs as the server gave them, or None if the index is not current."""
        if self.path is None and time.time() > self._tried + REFRESH_SECONDS:
            with suppress(DirectoryError):
                self.refresh()
        try:
            with self._connection() as database:
                rows = [row for key in keys for row in database.execute(_HOLDERS, (_hashed(key),))]
                if rows and abs(time.time() - rows[0][0]) < STALE_SECONDS:
                    return list(dict.fromkeys(dn for _, dn in rows if dn))
                if self.path:  # It may have been deleted and made anew.
                    self._close()
        except DirectoryError:
            pass
        return None

    def refresh(self) -> None:
        """Take in what has changed, or raise DirectoryError and leave it as it is."""
        self._tried = now = time.time()
        with self._connection(create=True) as database:
            passes = database.execute("SELECT * FROM passes").fetchone()
        rebuilt, refreshed, newest = passes or (0, 0, 0)
        entries = None
        if newest and 0 <= now - rebuilt < REBUILD_SECONDS:
            entries = self._changes(min(newest + 1, refreshed - _OVERLAP_SECONDS))
        whole = entries is None
        if entries is None:
            entries, rebuilt, newest = self._search(filters.present(self.attribute)), now, 0
        newest = max([newest, *map(_changed_at, entries)])
        rows = (
            (_hashed(key), entry.dn)
            for entry in entries
            for _, value in entry.variants(self.attribute)
            for key in stored_keys(value, self._syntax)
        )
        with self._connection() as database, database:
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
        containers = (Compare("objectClass", "=", name.decode()) for name in sorted(_CONTAINERS))
        relevant = Junction("|", (filters.present(self.attribute), *containers))
        entries = self._search(filters.both(recent, relevant))
        return entries if all(entry.variants(self.attribute) for entry in entries) else None

    def _search(self, tree: filters.Filter) -> list[Entry]:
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

    @contextmanager
    def _connection(self, *, create: bool = False) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                # A SQLite connection must not cross a fork.
                if self._database is None or self._process != os.getpid():
                    self._database, self._process = self._open(create), os.getpid()
                yield self._database
            except (sqlite3.Error, OSError) as error:
                self._close()
                if create and self.path and type(error) is sqlite3.DatabaseError:
                    self.path.unlink(
                        missing_ok=True
                    )  # It is damaged, and the next pass makes another.
                raise DirectoryError(f"the index {self.path} failed: {error}") from None

    def _open(self, create: bool) -> sqlite3.Connection:
        if self.path and create:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        location = (
            f"{self.path.absolute().as_uri()}?mode=rw{'c' * create}" if self.path else ":memory:"
        )
        database = sqlite3.connect(
            location, timeout=10 if create else 0.2, check_same_thread=False, uri=True
        )
        if create:
            database.executescript(_SCHEMA)
        return database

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
