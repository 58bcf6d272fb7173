"""A fake clock. Threads and the master's processes become greenlets that take turns on it."""

import heapq
from itertools import count
from types import SimpleNamespace

from greenlet import getcurrent, greenlet


class Clock:
    def __init__(self, now):
        self.now, self._main, self._due, self._order = now, getcurrent(), [], count()

    def spawn(self, work, delay=0):
        self._wake(greenlet(work, self._main), delay)

    def sleep(self, seconds):
        if getcurrent() is self._main:
            self._run(seconds, until=lambda: False)
        else:
            self._wake(getcurrent(), seconds)
            self._main.switch()

    def thread(self, target, args, daemon):
        return SimpleNamespace(start=lambda: self.spawn(lambda: target(*args)))

    def wait_for_first(self, futures, seconds, _when):
        self._run(seconds, until=lambda: any(future.done() for future in futures))
        return SimpleNamespace(done={future for future in futures if future.done()})

    def _wake(self, task, delay):
        heapq.heappush(self._due, (self.now + delay, next(self._order), task))

    def _run(self, seconds, until):
        end = self.now + seconds
        while not until():
            if not self._due or self._due[0][0] > end:
                self.now = end
                return
            self.now, _, task = heapq.heappop(self._due)
            task.switch()
