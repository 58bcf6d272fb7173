"""Refreshing in short-lived processes, so that no worker stalls or keeps what was downloaded."""

import logging
import os
import signal
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

log = logging.getLogger(__name__)

AT_ONCE = 8
MAX_SECONDS = 1200


class Task(NamedTuple):
    name: str
    # A task that succeeds changes this time.
    due: float
    # How long to wait after one that did not.
    pause: float
    run: Callable[[], None]
    # Queries are refused if it is late, so it waits neither for other tasks nor for an idle CPU.
    urgent: bool = False


class Refresher:
    """For the master process, which has no threads and so can fork safely."""

    def __init__(self) -> None:
        # Runs first in each new process.
        self.in_child: Callable[[], None] = lambda: None
        self._running: dict[str, int] = {}
        self._forced: set[str] = set()
        # The due time that each task's last process began with, and when that process ended.
        self._attempted: dict[str, float] = {}
        self._ended: dict[str, float] = {}

    def force(self, tasks: Iterable[Task]) -> None:
        """Have these run once, whether they are due or not."""
        self._forced |= {task.name for task in tasks}

    def is_busy_with(self, tasks: Iterable[Task]) -> bool:
        return any(task.name in self._running or task.name in self._forced for task in tasks)

    def tick(self, tasks: Iterable[Task]) -> None:
        """Start what is due."""
        now = time.time()
        for name in [name for name, process in self._running.items() if not _is_running(process)]:
            del self._running[name]
            self._ended[name] = now
        for task in sorted(tasks, key=lambda task: self._ended.get(task.name, 0)):
            failed = task.due == self._attempted.get(task.name)
            paused = failed and now < self._ended.get(task.name, now) + task.pause
            wanted = task.name in self._forced or (task.due <= now and not paused)
            has_room = task.urgent or len(self._running) < AT_ONCE
            if wanted and has_room and task.name not in self._running:
                self._start(task)

    def stop(self) -> None:
        for process in filter(_is_running, self._running.values()):
            os.kill(process, signal.SIGTERM)

    def _start(self, task: Task) -> None:
        self._forced.discard(task.name)
        self._attempted[task.name] = task.due
        if process := os.fork():
            self._running[task.name] = process
            return
        try:
            self.in_child()
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, signal.SIG_DFL)
            signal.alarm(MAX_SECONDS)
            os.nice(0 if task.urgent else 10)
            task.run()
        except Exception:
            log.exception("%s: the refresh failed", task.name)
        finally:
            os._exit(0)


def _is_running(process: int) -> bool:
    try:
        return os.waitpid(process, os.WNOHANG)[0] == 0
    except ChildProcessError:  # gunicorn has collected it already.
        return False
