"""Asking an MDQ service about an Issuer that is not known yet."""

import threading
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from cachetools import TTLCache

from aa.base.errors import InputError
from aa.requesters.errors import UnknownRequester
from aa.requesters.feed_cache import Copy
from aa.requesters.feeds import Feed
from aa.saml.metadata import Requester
from aa.state.counters import Store, within_rate

MISS_SECONDS = 60
_AT_ONCE = 4


class Mdq:
    """Whoever can reach the authority chooses what is looked up, so all of it is bounded."""

    def __init__(self, feed: Feed, store: Store) -> None:
        self.feed, self._store = feed, store
        self._misses: TTLCache[str, None] = TTLCache(1024, MISS_SECONDS)
        self._lock, self._slots = threading.Lock(), threading.Semaphore(_AT_ONCE)
        self._read = lru_cache(maxsize=4096)(self._read_version)

    def known(self, entity_id: str) -> Requester | None:
        path = self.feed.path(entity_id)
        try:
            status = path.stat()
        except OSError:
            return None
        copy = self._read(path, status.st_ino, status.st_ctime_ns)
        return self.feed.description(copy, entity_id) if copy else None

    def look_up(self, entity_id: str, now: datetime) -> Requester | None:
        with self._lock:
            if ":" not in entity_id or len(entity_id) > 1024 or entity_id in self._misses:
                return None
        settings = self.feed.settings
        if not within_rate(self._store, f"mdq {settings.url}", settings.lookups_per_minute, now):
            raise UnknownRequester(
                "the requester is unknown, and MDQ look-ups are past their rate limit"
            )
        if not self._slots.acquire(blocking=False):
            raise UnknownRequester(
                "the requester is unknown, and too many MDQ look-ups are under way"
            )
        try:
            self.feed.refresh(entity_id, now)
        except InputError as error:
            raise UnknownRequester(
                f"the requester is unknown, and its look-up failed: {error}"
            ) from None
        finally:
            self._slots.release()
        requester = self.known(entity_id)
        if requester is None:
            with self._lock:
                self._misses[entity_id] = None
        return requester

    def _read_version(self, path: Path, *_version: int) -> Copy | None:
        return self.feed.stored(path)
