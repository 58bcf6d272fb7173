"""Failing fast while a server is down, so that waiting for it does not use up the threads."""

import logging
import threading
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0


class ServerFailure(Exception):
    """This server did not answer; another one might."""

    def __init__(self, cause: object) -> None:
        super().__init__(str(cause))
        self.timed_out = "timed out" in str(cause) or "Timeout" in str(cause)


class Breaker:
    """While the server is down, one call at a time tries it and the others fail at once."""

    def __init__(self, server: str, timeout: float) -> None:
        self._server, self._timeout = server, timeout
        self._failure: str | None = None
        self._retry_at = 0.0
        self._retrying = threading.Lock()

    def call(self, attempt: Callable[[], T]) -> T:
        failure = self._failure
        if failure is None:
            return self._attempt(attempt)
        if time.monotonic() < self._retry_at or not self._retrying.acquire(blocking=False):
            raise ServerFailure(failure)
        try:
            return self._attempt(attempt)
        finally:
            self._retrying.release()

    def _attempt(self, attempt: Callable[[], T]) -> T:
        was_down = self._failure
        try:
            result = attempt()
        except ServerFailure as failure:
            if self._failure is None:
                log.warning("%s is down: %s", self._server, failure)
            self._failure = str(failure)
            # Trying a frozen server costs a whole time-out, so it is tried less often.
            pause = 2 * self._timeout if failure.timed_out else RETRY_SECONDS
            self._retry_at = time.monotonic() + pause
            raise
        if was_down is not None:
            log.warning("%s is back", self._server)
            self._failure = None
        return result
