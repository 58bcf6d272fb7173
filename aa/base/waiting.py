"""Waiting for another server without holding up a worker's other requests.

A query is plain, blocking code, which the commands run too. The server runs it in a greenlet on the
event loop, and these functions then hand the loop back while they wait. That costs far less than
passing each query to a thread and back. Anywhere else they simply block.

So whatever a query may wait long for goes through here, and never while it holds a lock.
"""

import asyncio
import errno
import fcntl
import select
import socket
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar, cast

from greenlet import getcurrent, greenlet

T = TypeVar("T")

# How long a query waits for a file that another process has locked.
LOCK_SECONDS = 2

# Started only as needed, and as many as a worker has connections, so that those which wait for a
# dead server never leave another request without one.
_threads = ThreadPoolExecutor(1000)


class _Query(greenlet):
    """Yields what it waits for, and then None. It is used again, since a new one needs a stack."""

    def run(self, work: Callable[[], object]) -> None:
        while True:
            self.result = work()
            del work
            work = _await(None)


_idle: list[_Query] = []


async def run(work: Callable[[], T]) -> T:
    query = _idle.pop() if _idle else _Query()
    awaited = query.switch(work)
    while awaited is not None:
        try:
            value = await awaited
        except BaseException as error:
            awaited = query.throw(error)
        else:
            awaited = query.switch(value)
    _idle.append(query)
    return cast(T, vars(query).pop("result"))


def _on_the_loop() -> bool:
    return type(getcurrent()) is _Query


def _await(awaitable: Awaitable[T] | None) -> T:
    result: T = getcurrent().parent.switch(awaitable)  # type: ignore[union-attr]
    return result


def to_thread(work: Callable[[], T]) -> "asyncio.Future[T]":
    return asyncio.get_running_loop().run_in_executor(_threads, work)


def in_thread(work: Callable[[], T], seconds: float | None = None) -> T:
    """For a library that can only block.

    After `seconds`, a query gets TimeoutError and leaves the thread to end by itself.
    """
    if not _on_the_loop():
        return work()
    return _await(
        to_thread(work) if seconds is None else asyncio.wait_for(to_thread(work), seconds)
    )


def result_of(future: "Future[T]", seconds: float) -> T:
    return in_thread(lambda: future.result(seconds))


def for_socket(connection: socket.socket, seconds: float, *, writing: bool) -> None:
    """Returns when it is ready, or the time is up."""
    if not _on_the_loop():
        poll = select.poll()
        poll.register(connection, select.POLLOUT if writing else select.POLLIN)
        poll.poll(seconds * 1000)
        return

    def wake() -> None:
        if not woken.done():
            woken.set_result(None)

    loop, descriptor = asyncio.get_running_loop(), connection.fileno()
    woken: asyncio.Future[None] = loop.create_future()
    (loop.add_writer if writing else loop.add_reader)(descriptor, wake)
    timer = loop.call_later(seconds, wake)
    try:
        _await(woken)
    finally:
        timer.cancel()
        (loop.remove_writer if writing else loop.remove_reader)(descriptor)


def lock_file(descriptor: int, seconds: float = LOCK_SECONDS) -> None:
    """Take an exclusive flock, or raise TimeoutError. Closing the file releases it."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        while_locked(lambda: fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB), seconds)


def while_locked(attempt: Callable[[], T], seconds: float = LOCK_SECONDS) -> T:
    """Repeat `attempt` while it raises BlockingIOError, and raise TimeoutError after `seconds`.

    It polls, because a thread that is blocked on a lock cannot be called back when time is up.
    """
    deadline, pause = time.monotonic() + seconds, 0.001
    while True:
        try:
            return attempt()
        except BlockingIOError:
            if time.monotonic() >= deadline:
                problem = f"another process has kept it locked for {seconds:g} s"
                raise TimeoutError(errno.ETIMEDOUT, problem) from None
        if _on_the_loop():
            _await(asyncio.sleep(pause))
        else:
            time.sleep(pause)
        pause = min(2 * pause, 0.05)


class Turns:
    """Lets only so many of the loop's queries in at once. Other callers are few, and pass."""

    def __init__(self, count: int) -> None:
        self._free = asyncio.Semaphore(count)

    def __enter__(self) -> None:
        if _on_the_loop():
            _await(self._free.acquire())

    def __exit__(self, *_: object) -> None:
        if _on_the_loop():
            self._free.release()
