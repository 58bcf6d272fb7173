from types import SimpleNamespace

import pytest

from aa.base import circuit_breaker
from aa.base.circuit_breaker import Breaker, ServerFailure

TIMEOUT = 5


@pytest.mark.parametrize(
    ("text", "takes", "pause"), [("timed out", 0, 1), ("no reply", TIMEOUT, 2 * TIMEOUT)]
)
def test_the_pause_depends_on_the_time_lost_and_not_on_the_text(monkeypatch, text, takes, pause):
    clock = SimpleNamespace(seconds=0, monotonic=lambda: clock.seconds)
    monkeypatch.setattr(circuit_breaker, "time", clock)
    breaker = Breaker()

    def fail():
        clock.seconds += takes
        raise ServerFailure(text)

    def is_passed_over(server="a"):
        try:
            return breaker.call(server, lambda: False, TIMEOUT)
        except ServerFailure:
            return True

    with pytest.raises(ServerFailure):
        breaker.call("a", fail, TIMEOUT)
    clock.seconds += pause - 0.5
    assert (is_passed_over(), is_passed_over("b")) == (True, False)
    clock.seconds += 0.5
    # While one call tries the server again, a second still fails at once.
    assert breaker.call("a", is_passed_over, TIMEOUT)
    assert not breaker.call("a", is_passed_over, TIMEOUT)
