"""The one way into PKCS#11 libraries: a thread of their own, and a time limit.

A library is initialised without locks, and a call to one cannot be interrupted.
"""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

from aa.base import waiting
from aa.pki.tokens.errors import TokenError

T = TypeVar("T")


class _Caller:
    def __init__(self) -> None:
        self.jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        self.busy_since: float | None = None
        # An executor's thread would keep the process from ending while a token hangs.
        threading.Thread(target=self._run, daemon=True, name="pkcs11").start()

    def _run(self) -> None:
        while True:
            work, result = self.jobs.get()
            if result.set_running_or_notify_cancel():
                self.busy_since = time.monotonic()
                try:
                    result.set_result(work())
                except Exception as error:
                    result.set_exception(error)
                self.busy_since = None


# By process ID, because a thread does not survive a fork.
_callers: dict[int, _Caller] = {}
_starting = threading.Lock()


def call(work: Callable[[], T], seconds: float) -> T:
    """While an earlier call is overdue, this one fails at once."""
    with _starting:
        if (caller := _callers.get(os.getpid())) is None:
            caller = _callers[os.getpid()] = _Caller()
    since = caller.busy_since
    if since is None or time.monotonic() - since < seconds:
        result: Future[T] = Future()
        caller.jobs.put((work, result))
        try:
            return waiting.result_of(result, seconds)
        except TimeoutError:
            result.cancel()
    raise TokenError(f"the token has not answered within {seconds:g} s")
