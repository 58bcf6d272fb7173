"""Keeps a wrong PIN from locking the token."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from aa.base.secret_guard import QueueStuck, SecretGuard, file_label, secret_mark
from aa.pki.tokens.errors import PinNotChecked, TokenError, WrongPin

# How long to wait for another process's login to the same token.
WAIT_SECONDS = 10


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

    Processes that share `folder` go one at a time, and never try a refused PIN again.
    """
    if pin.typed:
        _check(pin, tries())
        attempt()
        return
    if pin.value != pin.value.strip() or "\n" in pin.value:
        raise TokenError("the PIN has white space at one end or several lines, so it is not tried")
    label = file_label(token)
    note = folder / f"pin-{label}"
    guard = SecretGuard(folder / f"token-{label}.lock", note, files_required=True)
    mark = secret_mark(token + pin.value.encode())
    refused, unanswered = f"refused {mark}\n", f"trying {mark}\n"
    remedy = f"so as not to lock it, it is not tried again until it changes or {note} is removed"
    try:
        with guard.turn(WAIT_SECONDS):
            lines = guard.read_note().splitlines(keepends=True)
            state = tries()
            if refused in lines or (unanswered in lines and state.some_failed):
                raise WrongPin(f"the token refused this PIN; {remedy}")
            _check(pin, state)
            other_pins = "".join(line for line in lines if line != unanswered)
            # Noted first, so that neither a full disk nor a killed process leads to a second try.
            guard.write_note(other_pins + unanswered)
            try:
                attempt()
            except PinNotChecked:
                guard.write_note("".join(lines))
                raise
            except WrongPin as refusal:
                guard.write_note(other_pins + refused)
                raise WrongPin(f"{refusal}; {remedy}") from None
            guard.write_note("")
    except QueueStuck:
        raise TokenError(
            f"another process has been logging in to the token for over {WAIT_SECONDS:g} s"
        ) from None
    except OSError as error:
        raise TokenError(
            f"no PIN is tried unless a wrong one can be noted in {folder}: {error.strerror}"
        ) from None


def _check(pin: Pin, tries: Tries) -> None:
    if tries.locked:
        raise TokenError("the token's PIN is locked; its administrator can unblock it")
    if tries.last and not pin.warned:
        raise TokenError(
            "one more wrong PIN would lock the token, so none is tried; "
            "log in to it once with a PIN that you type"
        )
