"""A line on the terminal that shows how long work is getting on."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from aa.base.text import excerpt, printable

_INTERVAL = 0.2
_CLEAR = "\r\x1b[K"


@contextmanager
def progress(what: object) -> Iterator[Callable[[str], None]]:
    """Yields a function that takes the current stage. Short work and logs show nothing."""
    on_terminal, shown = sys.stderr.isatty(), False
    next_at, last = time.monotonic() + _INTERVAL, ""

    def report(stage: str) -> None:
        nonlocal next_at, shown, last
        now, kind = time.monotonic(), stage.partition(" ")[0]
        # A new kind of stage may be the last word for a long while, so it is not skipped.
        if on_terminal and (now >= next_at or (shown and kind != last)):
            sys.stderr.write(f"{_CLEAR}{printable(excerpt(str(what), 40))}: {stage}")
            sys.stderr.flush()
            next_at, shown, last = now + _INTERVAL, True, kind

    try:
        yield report
    finally:
        if shown:
            sys.stderr.write(_CLEAR)
            sys.stderr.flush()


def bar(done: int, total: int) -> str:
    return f"[{'#' * (20 * done // max(total, 1)):<20}] {done:,} of {total:,}"
