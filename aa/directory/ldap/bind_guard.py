"""Keeps a wrong password from locking the account that we bind with."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from aa.base.circuit_breaker import ServerFailure
from aa.base.secret_guard import QueueStuck, SecretGuard, file_label, secret_mark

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
        account = file_label(f"{url} {bind_dn}".encode())
        mark = secret_mark(f"{account} {password}".encode())
        self._folder = folder
        self._guard = SecretGuard(
            lock=folder / f"account-{account}.lock" if folder else None,
            note=folder / f"bind-{account}-{mark}" if folder else None,
            # A full or read-only disk must not stop a bind with the right password.
            files_required=False,
        )

    def bind(self, attempt: Callable[[], None], timeout: float) -> None:
        try:
            with self._guard.turn(timeout):
                self._bind_unless_paused(attempt)
        except QueueStuck:
            raise ServerFailure("timed out") from None

    def _bind_unless_paused(self, attempt: Callable[[], None]) -> None:
        refusals, wait, cause = _read(self._guard.read_note())
        if wait > 0:
            remedy = ""
            if self._guard.note_is_in_file:
                # The note's full name holds the password's mark, which stays out of logs.
                remedy = f", or when {self._folder}/bind-* is removed"
            raise WrongPassword(
                f"{cause}; to keep the account from being locked, this password is next "
                f"tried within {math.ceil(wait / 60)} min{remedy}"
            )
        try:
            attempt()
        except WrongPassword as refusal:
            self._guard.write_note(f"{refusals + 1} {time.time()} {refusal}")
            raise
        self._guard.write_note("")


def _read(note: str) -> tuple[int, float, str]:
    """The number of refusals in a row, the seconds left of the pause, and the server's message."""
    try:
        count, when, cause = note.split(" ", 2)
        pause = PAUSES[0] if int(count) == 1 else PAUSES[1]
        return int(count), pause - abs(time.time() - float(when)), cause
    except ValueError:
        return 0, 0, ""
