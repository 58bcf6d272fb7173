from types import SimpleNamespace

import pytest

from aa.base import circuit_breaker


@pytest.fixture
def breaker_clock(monkeypatch):
    """The circuit breaker's time stands still, until a test adds to `seconds`."""
    clock = SimpleNamespace(seconds=0, monotonic=lambda: clock.seconds)
    monkeypatch.setattr(circuit_breaker, "time", clock)
    return clock
