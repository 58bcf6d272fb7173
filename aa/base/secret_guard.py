"""Keeps a wrong secret, such as a password or a PIN, from locking what it is meant to open.

Threads and processes try the secret one at a time, and each first reads the note that the
earlier ones left of a refusal. What the note says, and for how long it counts, is up to the user.
"""

import fcntl
import hashlib
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from aa.base.files import replace_file

_POLL_SECONDS = 0.005


class QueueStuck(Exception):
    """Another thread or process has kept its turn past the time limit."""


def file_label(account: bytes) -> str:
    """A name for an account or a token that is safe in a file's name."""
    return hashlib.sha256(account).hexdigest()[:16]


def secret_mark(salted_secret: bytes) -> str:
    """16 bits of a hash: enough to see that a secret has changed, too few to confirm a guess."""
    return hashlib.sha256(salted_secret).hexdigest()[:4]


class SecretGuard:
    """The queue for trying one secret, and the note of its refusals.

    If `lock` or `note` cannot be used, OSError is raised when `files_required` is set. Otherwise
    the guard works within this process alone, as it does when they are None.
    """

    def __init__(self, lock: Path | None, note: Path | None, *, files_required: bool) -> None:
        self._lock, self._note, self._files_required = lock, note, files_required
        self._thread_lock = threading.Lock()
        self._queue_moved_at = 0.0
        # The latest note, if it could not be written to its file.
        self._unsaved_note: str | None = None

    @contextmanager
    def turn(self, timeout: float) -> Iterator[None]:
        """Wait until nobody else is trying the secret. Read and write the note only in a turn.

        A burst of queries makes a long queue, so `timeout` starts again whenever a turn ends
        without an error. Raises QueueStuck when it runs out.
        """
        began = time.monotonic()
        while not self._thread_lock.acquire(timeout=self._seconds_left(began, timeout)):
            pass
        with ExitStack() as stack:
            stack.callback(self._thread_lock.release)
            descriptor = None
            if self._lock:
                with self._using_files():
                    self._lock.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                    # Readable by all: `aa check` may make it as another user than the server's.
                    descriptor = os.open(self._lock, os.O_RDONLY | os.O_CREAT, 0o644)
                    stack.callback(os.close, descriptor)
                    self._wait_for_other_processes(descriptor, began, timeout)
            yield
            self._queue_moved_at = time.monotonic()
            if descriptor is not None:
                # The file's time shows other processes that the queue has moved.
                with suppress(OSError):
                    os.utime(descriptor)

    @property
    def note_is_in_file(self) -> bool:
        return self._note is not None and self._unsaved_note is None

    def read_note(self) -> str:
        if self._unsaved_note is not None:
            return self._unsaved_note
        if self._note:
            with self._using_files(), suppress(FileNotFoundError):
                return self._note.read_bytes().decode(errors="replace")
        return ""

    def write_note(self, text: str) -> None:
        """An empty text removes the note."""
        self._unsaved_note = text or None
        if self._note:
            with self._using_files():
                if text:
                    replace_file(self._note, [text.encode(errors="replace")])
                else:
                    self._note.unlink(missing_ok=True)
                self._unsaved_note = None

    @contextmanager
    def _using_files(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            if self._files_required:
                raise

    def _wait_for_other_processes(self, descriptor: int, began: float, timeout: float) -> None:
        last_touched = os.fstat(descriptor).st_mtime_ns
        while True:
            with suppress(BlockingIOError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            time.sleep(min(_POLL_SECONDS, self._seconds_left(began, timeout)))
            touched = os.fstat(descriptor).st_mtime_ns
            if touched != last_touched:
                last_touched = touched
                self._queue_moved_at = time.monotonic()

    def _seconds_left(self, began: float, timeout: float) -> float:
        left = max(began, self._queue_moved_at) + timeout - time.monotonic()
        if left <= 0:
            raise QueueStuck
        return left
