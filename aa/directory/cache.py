"""Search results kept for a while. A failure is an exception, so it is never kept."""

import threading
from contextlib import suppress

from cachetools import TTLCache

from aa.directory.entries import Backend, Base, Entry, Search, locate
from aa.directory.filters import timeless
from aa.pki.names.dn import DistinguishedName

MAX_BYTES = 16 * 1024 * 1024

# Roughly what Python needs round a search, and round each value.
_PER_SEARCH, _PER_VALUE = 3000, 150


class CachedDirectory:
    def __init__(self, backend: Backend, seconds: float) -> None:
        self._backend, self._lock = backend, threading.Lock()
        self._results: TTLCache[Search, list[Entry]] = TTLCache(MAX_BYTES, seconds, getsizeof=_size)

    def search(self, search: Search) -> list[Entry]:
        key = search._replace(filter=timeless(search.filter))
        with self._lock:
            entries = self._results.get(key)
        if entries is None:
            entries = self._backend.search(search)
            with self._lock, suppress(ValueError):  # It is larger than the whole cache.
                self._results[key] = entries
        return entries

    def locate(self, base: Base, named_in: str | None = None) -> DistinguishedName | None:
        return locate(self, base)


def _size(entries: list[Entry]) -> int:
    values = (value for entry in entries for held in entry.attributes.values() for value in held)
    return _PER_SEARCH + sum(_PER_VALUE + len(value) for value in values)
