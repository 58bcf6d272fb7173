"""A site's indexes, and the passes over the directory that refresh them all at once."""

import hashlib
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from aa.directory.derived import Derived
from aa.directory.entries import Base
from aa.directory.errors import DirectoryError
from aa.directory.filters import Syntax
from aa.directory.ldap.connection import SearchNotAllowed
from aa.directory.ldap.directory import DirectoryDown, LdapDirectory
from aa.directory.mapping.listing import ListCutShort, Listing
from aa.directory.mapping.name_index import FORMAT, Changes, NameIndex

# The least pause between passes.
REFRESH_SECONDS = 30
# The pause is at least so many times the CPU time of a pass, which keeps them under 5% of a core.
PAUSE_PER_CPU_SECOND = 22
# The least time for which a pass counts.
STALE_SECONDS = 60
# The pause after a pass that reached no server.
RETRY_SECONDS = 2
# How long after it is due a pass may begin, since the master looks about once a second.
LATE_SECONDS = 2

IndexKey = tuple[str, Syntax | Derived]


class Pass(NamedTuple):
    seconds: float
    # Until the next one.
    pause: float
    # How many entries each index has now, or why it could not be refreshed.
    sizes: dict[NameIndex, int]
    failures: dict[NameIndex, str]


def lifetime(pause: float, seconds: float) -> float:
    """From its start, a pass counts for long enough that one more may fail, or be slow."""
    return max(STALE_SECONDS, 2 * pause) + 2 * LATE_SECONDS + 3 * seconds


class Indexer:
    """The master refreshes the indexes in `folder`. Without one, they refresh themselves in memory.

    `whose` tells apart the accounts and servers, since each may show other entries.
    """

    def __init__(
        self,
        keys: Iterable[IndexKey],
        directory: LdapDirectory,
        bases: Sequence[Base | None],
        folder: Path | None = None,
        whose: str = "",
    ) -> None:
        self._directory, self._bases, self.folder = directory, bases, folder
        self.indexes: dict[IndexKey, NameIndex] = {}
        for attribute, syntax in keys:
            about = repr((whose, attribute.lower(), syntax, [b and b.text for b in bases]))
            name = f"{hashlib.sha256(about.encode()).hexdigest()[:32]}-{FORMAT}.sqlite"
            path = folder / name if folder else None
            self.indexes[attribute, syntax] = NameIndex(attribute, syntax, path, self._catch_up)
        self._due: dict[NameIndex, float] = {}

    def refresh(self, only: Sequence[NameIndex] | None = None) -> Pass:
        """What one server cannot list is asked of the next."""
        began, cpu_began = time.time(), time.process_time()
        waiting = list(self.indexes.values() if only is None else only)
        changes: dict[NameIndex, Changes] = {}
        errors: dict[NameIndex, list[DirectoryError]] = {index: [] for index in waiting}
        for server in self._directory.each_server():
            for index, result in self._compare(waiting, server).items():
                if isinstance(result, Changes):
                    changes[index] = result
                    waiting.remove(index)
                else:
                    errors[index].append(result)
        # Reading the changed entries is left out: it is slow only the first time.
        pause = max(REFRESH_SECONDS, PAUSE_PER_CPU_SECOND * (time.process_time() - cpu_began))
        sizes = {}
        for index, change in changes.items():
            try:
                index.apply(change, began, lambda: lifetime(pause, time.time() - began))
                sizes[index] = change.size
            except DirectoryError as error:
                errors[index] = [error]
        failed = {index: found for index, found in errors.items() if index not in sizes}
        if failed and all(isinstance(e, DirectoryDown) for found in failed.values() for e in found):
            pause = min(pause, RETRY_SECONDS)
        self._due |= dict.fromkeys(errors, time.time() + pause)
        failures = {i: "; ".join(dict.fromkeys(map(str, found))) for i, found in failed.items()}
        return Pass(time.time() - began, pause, sizes, failures)

    def _compare(
        self, indexes: Sequence[NameIndex], server: LdapDirectory
    ) -> dict[NameIndex, Changes | DirectoryError]:
        if not indexes:
            return {}
        attributes = list(dict.fromkeys(source for index in indexes for source in index.sources))
        results: dict[NameIndex, Changes | DirectoryError] = {}
        try:
            listing = Listing(server, self._bases, attributes)
        except DirectoryError as error:
            if len(indexes) == 1 or not isinstance(error, ListCutShort | SearchNotAllowed):
                return dict.fromkeys(indexes, error)
            # The server's limits may still let the shorter lists through.
            for index in indexes:
                results |= self._compare([index], server)
            return results
        for index in indexes:
            try:
                results[index] = index.compare(listing.having(index.sources))
            except DirectoryError as error:
                results[index] = error
        return results

    def _catch_up(self, index: NameIndex) -> None:
        if self.folder is None and time.time() > self._due.get(index, 0):
            self.refresh([index])
