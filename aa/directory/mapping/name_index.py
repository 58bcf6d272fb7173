"""Which entries hold which stored names, since a server cannot match every spelling of one.

It is only a hint: a query reads each entry that it names, and compares again.

Each pass lists all the values again. Following modifyTimestamp instead would miss deletions and
moves, and would need a right, an index and clocks that not every server has.
"""

import hashlib
import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from aa.base import waiting
from aa.directory import filters
from aa.directory.derived import Derived, sources_of
from aa.directory.embedded.matching import keys_of
from aa.directory.entries import Base, Entry, Search, TooManyEntries
from aa.directory.errors import DirectoryError
from aa.directory.filters import Syntax
from aa.directory.ldap.directory import LdapDirectory
from aa.directory.ldap.failures import RAISE_THE_LIMIT
from aa.directory.mapping.sight import Sight
from aa.state.sqlite import is_locked

FORMAT = 3
# The pause between passes.
REFRESH_SECONDS = 30
# A pass stops being evidence this long after it began, plus three times as long as it took.
STALE_SECONDS = 60
# A server that has no index for the attribute may be silent for long between two entries.
READ_SECONDS = 120
# For so long after a pass has lost many entries, they may be on their way back in a bulk reload.
SHRUNK_SECONDS = 600
MAX_ENTRIES = 5_000_000
# How long a reader waits for a lock. A pass takes none that keeps readers out for longer.
LOCK_SECONDS = 0.2

_SCHEMA = """
PRAGMA busy_timeout = 10000;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS holders (key BLOB, dn TEXT, PRIMARY KEY (key, dn)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_dn ON holders (dn);
CREATE TABLE IF NOT EXISTS entries (dn TEXT PRIMARY KEY, digest BLOB) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS passes (server TEXT, began REAL, seconds REAL, entries INT, shrunk INT);
CREATE TABLE IF NOT EXISTS former_sizes (until REAL, entries INT);
"""
_HOLDERS = (
    "SELECT server, began, seconds, shrunk, dn FROM passes LEFT JOIN holders ON key = ? LIMIT 100"
)


class Hints(NamedTuple):
    # As the server gave them.
    dns: list[str]
    # The URL of the server that was listed. None if there is no pass that is recent enough.
    server: str | None
    # Whether the last pass had over a tenth fewer entries than one shortly before it.
    shrunk: bool = False


class NameIndex:
    """The master refreshes it in `folder`. Without one it is in memory, and refreshes itself."""

    def __init__(
        self,
        attribute: str,
        syntax: Syntax | Derived,
        server: LdapDirectory,
        bases: Sequence[Base | None],
        folder: Path | None,
        whose: str,
    ) -> None:
        self.attribute, self._syntax, self._server, self._bases = attribute, syntax, server, bases
        self._sources = sources_of(attribute, syntax)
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
        if self.path and not os.access(self.path, os.F_OK):  # No pass has ever succeeded.
            return Hints([], None)
        rows: list[tuple[str, float, float, int, str | None]] = []
        try:
            for key in keys:
                rows += self._read(_HOLDERS, _hashed(key))
        except DirectoryError:
            return Hints([], None)
        if not rows:
            return Hints([], None)
        server, began, seconds, shrunk, _ = rows[0]
        is_recent = abs(time.time() - began) < STALE_SECONDS + 3 * seconds
        dns = list({dn: None for *_, dn in rows if dn})
        return Hints(dns, server if is_recent else None, bool(shrunk))

    def is_current(self, hints: Hints, *, just_searched: bool = False) -> bool:
        """Whether the hints are recent, and from the server that now answers."""
        if hints.server is None:
            return False
        if not just_searched:  # Only a search shows which server answers.
            self._server.search(Search(self._bases[0], filters.ANYTHING, (), 1, subtree=False))
        return hints.server == self._server.answering

    def is_ready(self) -> bool:
        return self.is_current(self.holders([""]))

    def refresh(self) -> int:
        """List all values again, or raise DirectoryError. Returns how many entries have any."""
        began = time.time()
        try:
            server, entries = self._list()
            if self.path and not self._is_sound():
                self._discard()
            with self._connection(create=True) as database, database:
                self._store(entries, database)
                shrunk = _has_shrunk(len(entries), database)
                database.execute("DELETE FROM passes")
                done = (server, began, time.time() - began, len(entries), shrunk)
                database.execute("INSERT INTO passes VALUES (?, ?, ?, ?, ?)", done)
        finally:
            self._tried = time.time()
        return len(entries)

    def _list(self) -> tuple[str | None, dict[str, Entry]]:
        """The server that answered, and its entries by DN."""
        entries: dict[str, Entry] = {}
        servers = set()
        wanted = filters.any_present(self._sources)
        for base in self._bases:
            # 389 DS answers a paged search under a missing base with success and no entries.
            if base and not self._server.locate(base):
                raise DirectoryError(f"the base {base.text} does not exist")
            search = Search(base, wanted, self._sources, MAX_ENTRIES, patience=READ_SECONDS)
            try:
                listed = self._server.search(search)
            except TooManyEntries as error:
                raise DirectoryError(
                    f"the server stopped listing {self.attribute} at {len(error.first)} entries; "
                    f"{RAISE_THE_LIMIT}"
                ) from None
            servers.add(self._server.answering)
            # An empty list would go on counting as evidence after the bind has got its right.
            if not listed and (cause := Sight(self._server, [base]).why_blind(self._sources)):
                raise DirectoryError(cause)
            entries |= {entry.dn: entry for entry in listed}
        if len(servers) > 1:
            raise DirectoryError("another server took over in the middle of the list")
        return servers.pop(), entries

    def _store(self, entries: dict[str, Entry], database: sqlite3.Connection) -> None:
        """Reading a name is slow, so only the entries that have changed are read."""
        before: dict[str, bytes] = dict(database.execute("SELECT dn, digest FROM entries"))
        changed = {}
        for dn, entry in entries.items():
            digest = hashlib.blake2s(repr(entry.attributes).encode(), digest_size=16).digest()
            if before.pop(dn, None) != digest:
                changed[dn] = digest
        outdated = [(dn,) for dn in (*before, *changed)]
        database.executemany("DELETE FROM holders WHERE dn = ?", outdated)
        database.executemany("DELETE FROM entries WHERE dn = ?", outdated)
        database.executemany("INSERT INTO entries VALUES (?, ?)", changed.items())
        rows = ((_hashed(key), dn) for dn in changed for key in self._keys(entries[dn]))
        database.executemany("INSERT OR IGNORE INTO holders VALUES (?, ?)", rows)

    def _keys(self, entry: Entry) -> list[str]:
        if not any(map(entry.variants, self._sources)):
            raise DirectoryError(f"the bind may search {self.attribute} but not read it")
        return list(keys_of(entry, self.attribute, self._syntax))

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
    database.execute("INSERT INTO former_sizes SELECT ?, entries FROM passes", (now,))
    database.execute("DELETE FROM former_sizes WHERE abs(? - until) >= ?", (now, SHRUNK_SECONDS))
    [most] = database.execute("SELECT coalesce(max(entries), 0) FROM former_sizes").fetchone()
    return bool(most - size > max(1, most / 10))


def _hashed(key: str) -> bytes:
    return hashlib.blake2s(key.encode(errors="surrogateescape"), digest_size=12).digest()
