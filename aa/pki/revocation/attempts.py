"""Fetches that a query waits for, such that a dead server holds up only its own CA's subjects."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, TypeVar

from cachetools import TTLCache

from aa.base import waiting
from aa.pki.revocation.sources import Pending, Source, SourceError

T = TypeVar("T")

# A query waits this long. The attempt goes on for LATE_SECONDS, to serve the next query.
SECONDS = 2
LATE_SECONDS = 10
PAUSE_SECONDS = 5
AT_ONCE = 32


class Attempts:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: dict[tuple[Source, Hashable], Future[Any]] = {}
        self._waiting: Counter[str] = Counter()
        self._failed: TTLCache[object, SourceError] = TTLCache(1024, PAUSE_SECONDS, time.monotonic)

    def run(self, source: Source, about: Hashable, work: Callable[[], T]) -> T:
        """Queries that need the same thing share one attempt. A failure is repeated for a while."""
        task, url = (source, about), source.url
        with self._lock:
            if failure := self._failed.get(url) or self._failed.get(task):
                raise type(failure)(failure.reason, failure)
            under_way = sum(running.url == url for running, _ in self._running)
            if max(self._waiting[url], under_way) >= AT_ONCE:
                raise Pending("unreachable", f"{AT_ONCE} queries are waiting for it already")
            self._waiting[url] += 1
            future = self._running.get(task) or self._start(task, work)
        try:
            result: T = waiting.result_of(future, SECONDS)
        except TimeoutError:
            slow = Pending("unreachable", f"it did not answer within {SECONDS} s")
            with self._lock:
                if task in self._running:
                    self._failed[url] = slow
            raise slow from None
        finally:
            with self._lock:
                self._waiting -= Counter([url])
        return result

    def _start(self, task: tuple[Source, Hashable], work: Callable[[], T]) -> "Future[T]":
        """In a thread of its own, because no time-out bounds a name look-up or dribbled headers."""
        future: Future[T] = Future()

        def attempt() -> None:
            try:
                result = work()
            except Exception as error:
                self._finish(task, error)
                future.set_exception(error)
            else:
                self._finish(task, None)
                future.set_result(result)

        threading.Thread(target=attempt, daemon=True).start()
        self._running[task] = future
        return future

    def _finish(self, task: tuple[Source, Hashable], error: Exception | None) -> None:
        url = task[0].url
        with self._lock:
            del self._running[task]
            self._failed.pop(url, None)
            if isinstance(error, SourceError):
                self._failed[url if error.reason == "unreachable" else task] = error
