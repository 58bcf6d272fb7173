"""Keeps a wrong password from locking the account that we bind with."""

import fcntl
import hashlib
import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from aa.base.circuit_breaker import ServerFailure

# The first is for a new password on its way to this server. The second is longer than
# directories usually remember a failure, so that the count starts again.
PAUSES = (60, 31 * 60)


class WrongPassword(ServerFailure):
    def __init__(self, cause: str) -> None:
        super().__init__(cause, down=False)


class BindGuard:
    """Binds go one at a time, since the password may have changed after any of them.

    Processes that share `folder` share the queue and the pause.
    """

    def __init__(self, url: str, bind_dn: str, password: str, folder: Path | None) -> None:
        name = hashlib.sha256(f"{url} {bind_dn}".encode()).hexdigest()[:16]
        # Enough to tell that the password is another, and too little to confirm a guess.
        mark = hashlib.sha256(f"{name} {password}".encode()).hexdigest()[:4]
        self._path = folder / f"bind-{name}-{mark}" if folder else None
        self._lock = threading.Lock()
        # How many refusals in a row, the time of the last, and what the server said.
        self._note = ""
        self._moved_at = 0.0

    def bind(self, attempt: Callable[[], None], timeout: float) -> None:
        with self._turn(timeout) as file:
            refusals, wait, cause = _read(file.read() if file else self._note)
            if wait > 0:
                # The file's own name says a little about the password.
                notes = self._path.with_name("bind-*") if file and self._path else None
                remedy = f", or when {notes} is removed" if notes else ""
                raise WrongPassword(
                    f"{cause}; to keep the account from being locked, this password is next "
                    f"tried within {math.ceil(wait / 60)} min{remedy}"
                )
            try:
                attempt()
            except WrongPassword as refusal:
                self._write(file, f"{refusals + 1} {time.time()} {refusal}")
                raise
            self._write(file, "")
            self._moved_at = time.monotonic()

    def _write(self, file: TextIO | None, note: str) -> None:
        self._note = note
        if file:
            try:
                os.ftruncate(file.fileno(), 0)
                os.write(file.fileno(), note.encode())
            except OSError:
                self._path = None

    @contextmanager
    def _turn(self, timeout: float) -> Iterator[TextIO | None]:
        """The file, locked, or None if there can be none: that must not stop a good bind."""
        began = time.monotonic()

        def patience() -> float:
            """A burst of queries makes a long queue, which times out only if it stands still."""
            if (left := max(began, self._moved_at) + timeout - time.monotonic()) <= 0:
                raise ServerFailure("timed out")
            return left

        with ExitStack() as stack:
            while not self._lock.acquire(timeout=patience()):
                pass
            stack.callback(self._lock.release)
            file = None
            with suppress(OSError):
                if self._path:
                    self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                    file = stack.enter_context(
                        self._path.open("a+", encoding="utf-8", errors="replace")
                    )
                    file.seek(0)
                    self._lock_file(file, patience)
            yield file

    def _lock_file(self, file: TextIO, patience: Callable[[], float]) -> None:
        """Another process writes to it after each of its binds."""
        written = os.fstat(file.fileno()).st_mtime_ns
        while True:
            with suppress(BlockingIOError):
                return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(min(0.005, patience()))
            if written != (written := os.fstat(file.fileno()).st_mtime_ns):
                self._moved_at = time.monotonic()


def _read(note: str) -> tuple[int, float, str]:
    """The number of refusals, the seconds left of the pause, and the cause."""
    try:
        count, when, cause = note.split(" ", 2)
        pause = PAUSES[0] if int(count) == 1 else PAUSES[1]
        return int(count), pause - abs(time.time() - float(when)), cause
    except ValueError:
        return 0, 0, ""
