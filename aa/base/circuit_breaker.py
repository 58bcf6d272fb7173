"""Failing fast while a server is down, so that not every query waits out its time-out."""

import logging
import threading
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0


class ServerFailure(Exception):
    """This server gave no answer that we can use; another one might."""

    def __init__(self, cause: object, *, down: bool = True) -> None:
        super().__init__(str(cause))
        self.down = down
        self.timed_out = down and ("timed out" in str(cause) or "Timeout" in str(cause))


class Breaker:
    """While the server is down, one call at a time tries it and the others fail at once."""

    def __init__(self, server: str, timeout: float) -> None:
        self._server, self._timeout = server, timeout
        self._failure: ServerFailure | None = None
        self._retry_at = 0.0
        self._retrying = threading.Lock()

    def call(self, attempt: Callable[[], T]) -> T:
        failure = self._failure
        if failure is None:
            return self._attempt(attempt)
        if time.monotonic() < self._retry_at or not self._retrying.acquire(blocking=False):
            raise ServerFailure(failure, down=failure.down)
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
                state = "is down" if failure.down else "cannot be used"
                log.warning("%s %s: %s", self._server, state, failure)
            self._failure = ServerFailure(failure, down=failure.down)
            # Trying a frozen server costs a whole time-out, so it is tried less often.
            pause = 2 * self._timeout if failure.timed_out else RETRY_SECONDS
            self._retry_at = time.monotonic() + pause
            raise
        if was_down is not None:
            log.warning("%s is back", self._server)
            self._failure = None
        return result
