"""Asking an MDQ service about an Issuer that is not known yet."""

import threading
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path

from cachetools import TTLCache

from aa.base import waiting
from aa.base.errors import InputError
from aa.base.files import replace_file
from aa.requesters.errors import LookUpFailed
from aa.requesters.feed_cache import Copy
from aa.requesters.feeds import Feed
from aa.state.counters import Store, within_rate

MISS_SECONDS = 60
_REST = timedelta(seconds=10)
_AT_ONCE = 4
# How long after it was due a stored miss still stands in for a service that fails.
_ABSENCE_SECONDS = 86400


def absences(feed: Feed) -> dict[Path, float]:
    """The stored misses, each with the time to delete it."""
    times = {}
    for path in feed.folder.glob("*.absent"):
        with suppress(OSError):
            times[path] = path.stat().st_mtime + _ABSENCE_SECONDS
    return times


class Mdq:
    """Whoever can reach the authority chooses what is looked up, so all of it is bounded."""

    def __init__(self, feed: Feed, store: Store) -> None:
        self.feed, self._store = feed, store
        self._misses: TTLCache[str, None] = TTLCache(1024, MISS_SECONDS)
        self._resting: TTLCache[str, datetime] = TTLCache(1024, MISS_SECONDS)
        self._lock, self._slots = threading.Lock(), threading.Semaphore(_AT_ONCE)
        self._read = lru_cache(maxsize=4096)(self._read_version)

    def known(self, entity_id: str) -> Copy | None:
        path = self.feed.path(entity_id)
        try:
            status = path.stat()
        except OSError:
            return None
        return self._read(path, status.st_ino, status.st_ctime_ns)

    def look_up(self, entity_id: str, now: datetime) -> Copy | None:
        """Raises LookUpFailed if the service may describe the entity, but has not said."""
        # Dots alone would be a step in the URL's path. SAML Core 8.3.6 gives the length.
        if not entity_id.strip(".") or len(entity_id) > 1024:
            return None
        with self._lock:
            if entity_id in self._misses:
                return self._answer(entity_id)
            resting = now < self._resting.get(entity_id, now)
        absence, absent_until = self._absence(entity_id), None
        with suppress(OSError):
            absent_until = absence.stat().st_mtime
        if absent_until is not None and now.timestamp() < absent_until:
            return self._answer(entity_id)
        try:
            if resting:
                raise LookUpFailed(f"its look-up at {self.feed.settings.url} failed just now")
            self._refresh(entity_id, now)
        except LookUpFailed:
            if absent_until is None:
                raise
            return self._answer(entity_id)
        copy = self._answer(entity_id)
        if copy and (copy.requesters or copy.left_out):
            with suppress(OSError):
                absence.unlink()
        else:
            with self._lock:
                self._misses[entity_id] = None
        return copy

    def passed_over(self, entity_id: str, now: datetime) -> None:
        """A later service describes the entity, so its queries need not wait for this one.

        A miss is stored only now, because only now is it known to be about a real entity.
        """
        with self._lock:
            missed = entity_id in self._misses
            if not missed and self._resting.get(entity_id, now) <= now:
                self._resting[entity_id] = now + _REST
        if missed:
            with suppress(OSError, InputError):
                due = now.timestamp() + self.feed.settings.refresh_seconds
                replace_file(self._absence(entity_id), [], due)
                with self._lock:
                    self._misses.pop(entity_id, None)

    def _answer(self, entity_id: str) -> Copy | None:
        """A copy that cannot be read is no miss: a later service would take its place."""
        copy = self.known(entity_id)
        if copy is None:
            try:
                self.feed.path(entity_id).stat()
            except FileNotFoundError:
                return None
            except OSError:
                pass
            raise LookUpFailed(f"the answer of {self.feed.settings.url} cannot be read back")
        return copy

    def _absence(self, entity_id: str) -> Path:
        return self.feed.path(entity_id).with_suffix(".absent")

    def _refresh(self, entity_id: str, now: datetime) -> None:
        settings = self.feed.settings
        if not within_rate(self._store, f"mdq {settings.url}", settings.lookups_per_minute, now):
            raise LookUpFailed("MDQ look-ups are past their rate limit")
        if not self._slots.acquire(blocking=False):
            raise LookUpFailed("too many MDQ look-ups are under way")
        try:
            waiting.in_thread(lambda: self.feed.refresh(entity_id, now))
        except InputError as error:
            raise LookUpFailed(f"its look-up failed: {error}") from None
        finally:
            self._slots.release()

    def _read_version(self, path: Path, *_version: int) -> Copy | None:
        return self.feed.stored(path)
