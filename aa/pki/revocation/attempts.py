"""Fetches that queries share and wait for briefly. A late answer serves the next query."""

import threading
from collections import Counter
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, TypeVar

from aa.base import waiting
from aa.base.circuit_breaker import Breaker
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
        self._breaker: Breaker[SourceError] = Breaker()

    def run(self, source: Source, about: Hashable, work: Callable[[], T]) -> T:
        """The result of `work`. Queries that need the same thing share one attempt.

        Raises Pending while the source has neither answered nor failed. A source that is passed
        over raises the same kind of error again, so a slow one never counts as having failed.
        """
        task, url = (source, about), source.url
        with self._lock:
            failure = self._breaker.recent_failure(url) or self._breaker.recent_failure(task)
            if failure is not None:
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
                    self._breaker.record_failure(url, slow, PAUSE_SECONDS)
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
            self._breaker.record_success(url)
            if isinstance(error, SourceError):
                # A bad answer counts against this task alone: other CAs may share the URL.
                culprit = url if error.reason == "unreachable" else task
                self._breaker.record_failure(culprit, error, PAUSE_SECONDS)
