"""Asking an MDQ service about an Issuer that is not known yet."""

import threading
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path

from cachetools import TTLCache

from aa.base import waiting
from aa.base.circuit_breaker import Breaker, ServerFailure
from aa.base.errors import InputError
from aa.requesters.errors import LookUpFailed
from aa.requesters.feed_cache import Copy
from aa.requesters.feeds import MDQ_SECONDS, Feed
from aa.state.counters import Store, within_rate

MISS_SECONDS = 60
_LOOK_UPS_AT_ONCE = 4
# SAML Core 8.3.6.
_MAX_ENTITY_ID_LENGTH = 1024


class Mdq:
    """One MDQ service. Strangers choose what is looked up, so rate and memory are bounded."""

    def __init__(self, feed: Feed, store: Store) -> None:
        self.feed, self._store = feed, store
        self._lock = threading.Lock()
        # A miss is the service's answer that it has no such entity. Those of real entities are
        # kept apart, so that invented names cannot push them out.
        self._misses: TTLCache[str, bool] = TTLCache(1024, MISS_SECONDS)
        self._kept_misses: TTLCache[str, bool] = TTLCache(4096, feed.settings.refresh_seconds)
        # The entities whose answer had already expired when it came.
        self._expired: TTLCache[str, bool] = TTLCache(4096, MISS_SECONDS)
        self._breaker: Breaker[ServerFailure] = Breaker()
        self._slots = threading.Semaphore(_LOOK_UPS_AT_ONCE)
        self._read_cached = lru_cache(maxsize=4096)(self._read)

    def stored(self, entity_id: str) -> Copy | None:
        """The stored answer about the entity, if there is one that can be used."""
        path = self.feed.path(entity_id)
        try:
            status = path.stat()
        except OSError:
            return None
        return self._read_cached(path, status.st_ino, status.st_ctime_ns)

    def look_up(self, entity_id: str, now: datetime) -> Copy | None:
        """The service's answer, or None for a miss. Raises LookUpFailed if it gives neither."""
        # "." and ".." would name another path on the server.
        if not entity_id.strip(".") or len(entity_id) > _MAX_ENTITY_ID_LENGTH:
            return None
        with self._lock:
            caches = (self._misses, self._kept_misses, self._expired)
            missed = any(entity_id in cache for cache in caches)
        if missed:
            return self._read_back(entity_id)
        # A failure counts against this entity's URL alone. Otherwise a stranger who finds a name
        # that the service chokes on could have it passed over for every requester.
        url = self.feed.entity_url(entity_id)
        try:
            self._breaker.call(url, partial(self._fetch, entity_id, now), MDQ_SECONDS)
        except ServerFailure as failure:
            raise LookUpFailed(f"its look-up failed: {failure}") from None
        copy = self._read_back(entity_id)
        if copy is None or not (copy.requesters or copy.left_out):
            with self._lock:
                self._misses[entity_id] = True
        elif (requester := copy.requesters.get(entity_id)) and requester.expired(now):
            with self._lock:
                self._expired[entity_id] = True
        return copy

    def keep_miss(self, entity_id: str) -> None:
        """Remember any miss for `refresh_seconds`, because the entity has proved to be real.

        Asking again every minute for each such requester would use up the rate limit.
        """
        with self._lock:
            if self._misses.pop(entity_id, False):
                self._kept_misses[entity_id] = True

    def _fetch(self, entity_id: str, now: datetime) -> None:
        """Our own limits raise LookUpFailed, which the breaker does not count as a failure."""
        settings = self.feed.settings
        if not within_rate(self._store, f"mdq {settings.url}", settings.lookups_per_minute, now):
            raise LookUpFailed("MDQ look-ups are past their rate limit")
        if not self._slots.acquire(blocking=False):
            raise LookUpFailed("too many MDQ look-ups are under way")
        try:
            waiting.in_thread(lambda: self.feed.refresh(entity_id, now))
        except InputError as error:
            raise ServerFailure(error) from None
        finally:
            self._slots.release()

    def _read_back(self, entity_id: str) -> Copy | None:
        """The stored answer. Only a missing file is a miss: an unreadable one may hold anything."""
        if copy := self.stored(entity_id):
            return copy
        try:
            self.feed.path(entity_id).stat()
        except FileNotFoundError:
            return None
        except OSError:
            pass
        raise LookUpFailed(f"the answer of {self.feed.settings.url} cannot be read back")

    def _read(self, path: Path, _inode: int, _changed_at: int) -> Copy | None:
        """The unused arguments are part of the cache's key, so that a new file is read anew."""
        return self.feed.stored(path)
