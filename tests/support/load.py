"""Bounded background load on a served lab."""

import http.client
import threading
import time
from collections import Counter

from tests.support.lab import RELEASED
from tests.support.messages import query

BROKEN = "broken connection"


class Load:
    """Counts outcomes over a few kept-alive connections, for two minutes at most.

    A Success with anything but the right attributes counts as WRONG.
    """

    def __init__(self, lab, connections=3, request=query, **options):
        self.outcomes, self._lock, self._done = Counter(), threading.Lock(), threading.Event()
        self._threads = [
            threading.Thread(target=self._run, args=(lab.connect(**options), request))
            for _ in range(connections)
        ]

    def _run(self, wire, request):
        deadline = time.monotonic() + 120
        with wire:
            while not self._done.wait(0.02) and time.monotonic() < deadline:
                try:
                    answer = wire.ask(request())
                    right = answer.attributes == (RELEASED if answer.status == "Success" else {})
                    outcome = answer.status if right else "WRONG"
                except (OSError, http.client.HTTPException):
                    wire.close()
                    outcome = BROKEN
                with self._lock:
                    self.outcomes[outcome] += 1

    def sees(self, outcome, times=10):
        """Wait for so many more of an outcome."""
        goal, deadline = self.outcomes[outcome] + times, time.monotonic() + 30
        while self.outcomes[outcome] < goal:
            assert time.monotonic() < deadline, self.outcomes
            time.sleep(0.02)

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        for thread in self._threads:
            thread.join()
