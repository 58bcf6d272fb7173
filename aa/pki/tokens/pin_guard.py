"""Keeps a wrong PIN from locking the token."""

import fcntl
import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from aa.base.files import replace_file
from aa.pki.tokens.errors import TokenError, WrongPin


@dataclass(frozen=True)
class Pin:
    value: str = field(repr=False)
    # A person has just typed it, so it is not tried again unless they type it again.
    typed: bool = False
    # They were told that it is the last try.
    warned: bool = False


class Tries(NamedTuple):
    """What the token says of its PIN."""

    some_failed: bool
    last: bool
    locked: bool


def user_notes() -> Path:
    """The folder for a program that has no site."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "aa")


def present(
    pin: Pin, token: bytes, folder: Path, tries: Callable[[], Tries], attempt: Callable[[], None]
) -> None:
    """Run `attempt`, which gives the PIN to the token, unless that is known to do harm.

    Processes that share `folder` go one at a time. The note is written before the attempt, so
    that neither a full disk nor a killed process leads to a second one.
    """
    if pin.typed:
        _check(pin, tries())
        attempt()
        return
    if pin.value != pin.value.strip() or "\n" in pin.value:
        raise TokenError("the PIN has white space at one end or several lines, so it is not tried")
    name = hashlib.sha256(token).hexdigest()[:16]
    note = folder / f"pin-{name}"
    # Enough to tell that the PIN is another.
    mark = hashlib.sha256(token + pin.value.encode()).hexdigest()[:4]
    refused, unanswered = f"refused {mark}\n".encode(), f"trying {mark}\n".encode()
    remedy = f"so as not to lock it, it is not tried again until it changes or {note} is removed"
    with _turn(folder / f"token-{name}.lock"):
        lines = note.read_bytes().splitlines(keepends=True) if note.exists() else []
        state = tries()
        if refused in lines or (unanswered in lines and state.some_failed):
            raise WrongPin(f"the token refused this PIN; {remedy}")
        _check(pin, state)
        others = [line for line in lines if line != unanswered]
        replace_file(note, [*others, unanswered])
        try:
            attempt()
        except WrongPin as refusal:
            replace_file(note, [*others, refused])
            raise WrongPin(f"{refusal}; {remedy}") from None
        note.unlink(missing_ok=True)


def _check(pin: Pin, tries: Tries) -> None:
    if tries.locked:
        raise TokenError("the token's PIN is locked; its administrator can unblock it")
    if tries.last and not pin.warned:
        raise TokenError(
            "one more wrong PIN would lock the token, so none is tried; "
            "log in to it once with a PIN that you type"
        )


@contextmanager
def _turn(lock: Path) -> Iterator[None]:
    try:
        lock.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Readable by all, since `aa check` may make it as another user than the server's.
        descriptor = os.open(lock, os.O_RDONLY | os.O_CREAT, 0o644)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)
    except OSError as error:
        raise TokenError(
            f"no PIN is tried unless a wrong one can be noted in {lock.parent}: {error.strerror}"
        ) from None
