"""Putting the records of several nodes' audit logs in order of time."""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from operator import itemgetter
from typing import Any

# A record has the time when its query came, but is written after those of quicker queries. This
# many of each log are held back, for it to take its place among.
HELD_RECORDS = 5000

_Timed = tuple[datetime, int, dict[str, Any]]


def instant(text: str) -> datetime:
    time = datetime.fromisoformat(text)
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def in_order_of_time(logs: Iterable[Iterable[dict[str, Any]]]) -> Iterator[dict[str, Any]]:
    return (record for _, _, record in heapq.merge(*map(_sorted, logs), key=itemgetter(0)))


def _sorted(records: Iterable[dict[str, Any]]) -> Iterator[_Timed]:
    held: list[_Timed] = []
    time = datetime.min.replace(tzinfo=UTC)
    for number, record in enumerate(records):
        # A record whose time is unreadable stays behind the one before it.
        with suppress(ValueError, OverflowError):
            time = instant(record["time"])
        heapq.heappush(held, (time, number, record))
        if len(held) > HELD_RECORDS:
            yield heapq.heappop(held)
    yield from sorted(held)
