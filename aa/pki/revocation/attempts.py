"""Fetches that queries share and wait for briefly. A late answer serves the next query.

This is rules 2 and 3 of `crl.fetching`: how often a source is asked, and who waits for it.
"""

import math
import time
from collections.abc import Callable, Hashable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from threading import Lock, Thread
from typing import Any, NamedTuple, TypeVar

from cachetools import LRUCache

from aa.base import waiting
from aa.pki.revocation.sources import Pending, Source, SourceError

T = TypeVar("T")

# A query waits this long. The attempt goes on for LATE_SECONDS, to serve the next query.
SECONDS = 2
LATE_SECONDS = 10
# What has failed is not repeated for this long, and nobody waits for it for twice as long.
PAUSE_SECONDS = {"crl": 60, "ocsp": 5}
AT_ONCE = 32

# A source, and what it is asked about.
Question = tuple[Source, Hashable]


class _Failure(NamedTuple):
    error: SourceError
    retry_at: float
    known_until: float

    def again(self) -> SourceError:
        """Of the same kind, so that a slow source never counts as having failed."""
        return type(self.error)(self.error.reason, self.error)


class Attempts:
    def __init__(self) -> None:
        self._lock = Lock()
        # Each with the time at which it started.
        self._running: dict[Question, tuple[Future[Any], float]] = {}
        self._failures: LRUCache[Question | Source, _Failure] = LRUCache(1024)
        self._answered_at: LRUCache[Source, float] = LRUCache(1024)

    def start(self, question: Question, work: Callable[[], T]) -> "Future[T]":
        """Raises SourceError if the source is known to be failing, though it may ask it again."""
        source, now = question[0], time.monotonic()
        with self._lock:
            failure = self._failures.get(source) or self._failures.get(question)
            starts = [at for (other, _), (_, at) in self._running.items() if other == source]
            is_paused = failure is not None and now < failure.retry_at
            if question not in self._running and not is_paused and len(starts) < AT_ONCE:
                future: Future[T] = Future()
                # A thread of its own, since no time-out bounds a name look-up or dribbled headers.
                arguments = (question, work, future, now)
                Thread(target=self._attempt, args=arguments, daemon=True).start()
                self._running[question] = future, now
            if failure is not None and now < failure.known_until:
                raise failure.again()
            if any(self._is_silent(source, since=at, now=now) for at in starts):
                raise _no_answer()
            if question not in self._running:
                raise Pending("unreachable", f"{AT_ONCE} queries are waiting for it already")
            return self._running[question][0]

    def _is_silent(self, source: Source, since: float, now: float) -> bool:
        return now - since >= SECONDS and self._answered_at.get(source, -math.inf) < since

    def _attempt(
        self, question: Question, work: Callable[[], T], future: "Future[T]", started: float
    ) -> None:
        try:
            result = work()
        except Exception as error:
            self._finish(question, started, error)
            future.set_exception(error)
        else:
            self._finish(question, started, None)
            future.set_result(result)

    def _finish(self, question: Question, started: float, error: Exception | None) -> None:
        source, now = question[0], time.monotonic()
        with self._lock:
            del self._running[question]
            self._failures.pop(source, None)
            self._failures.pop(question, None)
            is_down = error is not None and self._is_silent(source, started, now)
            if not is_down:
                self._answered_at[source] = now
            if isinstance(error, SourceError):
                pause = PAUSE_SECONDS[source.kind]
                # A copy, because the traceback would keep the query's data alive.
                failure = _Failure(
                    type(error)(error.reason, error), started + pause, now + 2 * pause
                )
                # Only silence counts against other questions: an error may be about this one.
                self._failures[source if is_down else question] = failure


class Round:
    """One query's questions about one certificate. It asks them all, waits, and looks again."""

    def __init__(self, attempts: Attempts, *, patient: bool) -> None:
        """A command is `patient`: no server will finish its fetches, so it waits for them all."""
        self._attempts, self._patient, self._started = attempts, patient, time.monotonic()
        self._futures: dict[Question, Future[Any]] = {}
        # As of the last wait, so that nothing counts as done whose copy the caller has not read.
        self._done: set[Future[Any]] = set()
        self._awaited: set[Future[Any]] = set()
        self._is_over = False

    def has_asked(self, question: Question) -> bool:
        return question in self._futures

    def ask(self, question: Question, work: Callable[[], T]) -> T:
        """The result of `work`. Raises Pending while the source has neither answered nor failed."""
        if question not in self._futures:
            self._futures[question] = self._attempts.start(question, work)
        future: Future[T] = self._futures[question]
        if future not in self._done:
            self._awaited.add(future)
            raise _no_answer()
        return future.result()

    def wait(self, until: float, share: float = 1) -> bool:
        """For one more answer, during this share of the query's time.

        Returns whether to look again. That is so after a wait in vain too, since another query may
        have heard of a hold in the meantime.
        """
        awaited, self._awaited = self._awaited, set()
        if not awaited or self._is_over:
            return False
        allowed = share * min(SECONDS, until - self._started)
        seconds = None if self._patient else max(self._started + allowed - time.monotonic(), 0)
        done = waiting.in_thread(lambda: wait(awaited, seconds, FIRST_COMPLETED).done)
        self._done |= done
        self._is_over = not done
        return True

    def resume(self) -> bool:
        """Wait again for the sources that were given up on. Returns whether there are any."""
        was_over, self._is_over = self._is_over, False
        return was_over


def _no_answer() -> Pending:
    return Pending("unreachable", f"it did not answer within {SECONDS} s")
