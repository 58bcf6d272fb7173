"""Refreshing feeds in short-lived processes, so that no worker stalls or keeps their XML."""

import logging
import math
import os
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from aa.base.errors import InputError
from aa.base.times import system_clock
from aa.requesters.feed_cache import read_copy
from aa.requesters.feeds import AGGREGATE_SECONDS, Feed

log = logging.getLogger(__name__)

RETRY_SECONDS = 60
_PROBLEMS_SHOWN = 5


@dataclass
class _Job:
    feed: Feed
    forced: bool
    process: int | None = None
    ended: float = -math.inf
    # The earliest due time when the last process began. If it still is, that process failed.
    attempted: float | None = None


class Refresher:
    """For the master process, which has no threads and so can fork safely."""

    def __init__(
        self, feeds: Sequence[Feed], in_child: Callable[[], None], *, at_once: bool
    ) -> None:
        """With `at_once`, each aggregate is refreshed on the first tick, whether due or not."""
        self._jobs = [_Job(feed, at_once and not feed.settings.mdq) for feed in feeds]
        self._in_child = in_child

    def tick(self) -> None:
        now = time.time()
        for job in self._jobs:
            if job.process is not None:
                if _is_running(job.process):
                    continue
                job.process, job.ended = None, now
            due = min(_due_times(job.feed).values(), default=math.inf)
            pause = min(RETRY_SECONDS, job.feed.settings.refresh_seconds)
            if job.forced or (due <= now and (due != job.attempted or now >= job.ended + pause)):
                self._start(job, due)

    def wait(self) -> None:
        for job in self._jobs:
            while job.process is not None and _is_running(job.process):
                time.sleep(0.05)

    def stop(self) -> None:
        for job in self._jobs:
            if job.process is not None and _is_running(job.process):
                os.kill(job.process, signal.SIGTERM)

    def _start(self, job: _Job, due: float) -> None:
        job.forced, job.attempted, job.process = False, due, os.fork()
        if job.process == 0:
            try:
                self._in_child()
                for number in (signal.SIGTERM, signal.SIGINT):
                    signal.signal(number, signal.SIG_DFL)
                signal.alarm(2 * AGGREGATE_SECONDS)
                os.nice(5)
                _refresh(job.feed)
            except Exception:
                log.exception("%s: the refresh failed", job.feed.settings.url)
            finally:
                os._exit(0)


def _is_running(process: int) -> bool:
    try:
        return os.waitpid(process, os.WNOHANG)[0] == 0
    except ChildProcessError:  # gunicorn has collected it already.
        return False


def _due_times(feed: Feed) -> dict[Path, float]:
    times = {} if feed.settings.mdq else {feed.path(): 0.0}
    for path in feed.folder.glob("*.jsonl"):
        with suppress(OSError):
            times[path] = path.stat().st_mtime
    return times


def _refresh(feed: Feed) -> None:
    url = feed.settings.url
    for path, due in _due_times(feed).items():
        entity_id = None
        if feed.settings.mdq:
            if due > time.time():
                continue
            copy = read_copy(path)
            entity_id = copy.header.entity_id if copy else None
            if entity_id is None:
                path.unlink(missing_ok=True)
                continue
        try:
            problems = feed.refresh(entity_id, system_clock())
        except InputError as error:
            log.error("%s; any last good copy stays until it expires", error)
            continue
        if problems:
            shown = "; ".join(problems[:_PROBLEMS_SHOWN])
            log.warning("%s: left out %d entities, such as %s", url, len(problems), shown)
