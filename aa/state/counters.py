"""What replay detection and rate limits need of a store: counters that expire."""

import hashlib
from datetime import datetime
from typing import Protocol

# A node of a Redis Cluster takes some keys and refuses the others, so one key would prove little.
_PROBES = 16


class Store(Protocol):
    def count(self, key: bytes, now: int, expires: int) -> int:
        """How often `key` has been counted, this time included. It is kept until `expires`."""


def count(store: Store, what: str, now: datetime, expires: float) -> int:
    key = hashlib.sha256(what.encode()).digest()
    return store.count(key, int(now.timestamp()), int(expires))


def within_rate(store: Store, who: str, per_minute: int, now: datetime) -> bool:
    """Counts by the minutes of the clock."""
    minute = int(now.timestamp()) // 60
    return count(store, f"rate {minute} {who}", now, (minute + 2) * 60) <= per_minute


def probe(store: Store, now: datetime) -> None:
    """Raise StateError unless the store counts."""
    for number in range(_PROBES):
        count(store, f"probe {number}", now, now.timestamp() + 1)
