"""Passing over a server that has just failed, so that not every query waits out its time-out."""

import logging
import threading
import time
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from cachetools import LRUCache

T = TypeVar("T")
Failure = TypeVar("Failure", bound=Exception)

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0
# Certificates and queries can name servers, so only this many failures are remembered.
_MAX_FAILURES = 1024
# An attempt that fails after this much of its time-out has hung. Timers can fire a little early.
_HUNG_SHARE = 0.9


class ServerFailure(Exception):
    """This server gave no answer that we can use; another one might."""

    def __init__(self, cause: object, *, down: bool = True) -> None:
        super().__init__(str(cause))
        self.down = down


class Breaker(Generic[Failure]):
    """Each server's last failure, and until when the server is passed over for it.

    Most callers need only `call`. One whose attempts outlive the query reports their outcome
    itself, with `record_failure` and `record_success`.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._failures: LRUCache[Hashable, tuple[Failure, float]] = LRUCache(_MAX_FAILURES)
        self._being_retried: set[str] = set()

    def recent_failure(self, server: Hashable) -> Failure | None:
        """The failure for which the server is still passed over, if there is one."""
        with self._lock:
            failure, retry_at = self._failures.get(server, (None, 0.0))
        return failure if time.monotonic() < retry_at else None

    def has_failed(self, server: Hashable) -> bool:
        """Whether the last attempt failed, however long ago."""
        with self._lock:
            return server in self._failures

    def record_failure(self, server: Hashable, failure: Failure, pause_seconds: float) -> None:
        with self._lock:
            self._failures[server] = (failure, time.monotonic() + pause_seconds)

    def record_success(self, server: Hashable) -> None:
        with self._lock:
            self._failures.pop(server, None)

    def call(
        self: "Breaker[ServerFailure]", server: str, attempt: Callable[[], T], timeout: float
    ) -> T:
        """Make the attempt, or repeat the server's last failure if it is being passed over.

        After the pause, one call tries the server again, while the others still fail at once.
        """
        with self._lock:
            failure, retry_at = self._failures.get(server, (None, 0.0))
            if failure is not None:
                if time.monotonic() < retry_at or server in self._being_retried:
                    raise ServerFailure(failure, down=failure.down)
                self._being_retried.add(server)
        if failure is None:
            return self._attempt(server, attempt, timeout)
        try:
            result = self._attempt(server, attempt, timeout)
            self.record_success(server)
            log.warning("%s is back", server)
            return result
        finally:
            with self._lock:
                self._being_retried.remove(server)

    def _attempt(
        self: "Breaker[ServerFailure]", server: str, attempt: Callable[[], T], timeout: float
    ) -> T:
        started = time.monotonic()
        try:
            return attempt()
        except ServerFailure as failure:
            with self._lock:
                is_news = server not in self._failures
            # Trying a frozen server costs a whole time-out, so it is tried less often.
            hung = failure.down and time.monotonic() - started >= _HUNG_SHARE * timeout
            pause = 2 * timeout if hung else RETRY_SECONDS
            # A copy, because the traceback would keep the query's data alive.
            self.record_failure(server, ServerFailure(failure, down=failure.down), pause)
            if is_news:
                state = "is down" if failure.down else "cannot be used"
                log.warning("%s %s: %s", server, state, failure)
            raise
