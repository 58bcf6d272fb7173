"""Prometheus metrics, summed over the server's processes."""

import ctypes
import math
import mmap
import threading
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from aa.directory.embedded.directory import EmbeddedDirectory
from aa.directory.errors import DirectoryError
from aa.directory.mapping.resolver import Resolver
from aa.saml.status import LABELS
from aa.server.revocation_metrics import revocation_metrics
from aa.site.site import Site
from aa.sources.source import Call
from aa.state.audit import Record

CONTENT_TYPE = b"text/plain; version=0.0.4; charset=utf-8"

_BUCKETS = (0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, math.inf)
_NAME_BYTES = 56
# For the workers that SIGTTIN adds. Any beyond these share the last row, and may lose counts.
_SPARE_ROWS = 64


class _Status(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char * _NAME_BYTES), ("count", ctypes.c_uint64))


class _SourceCounts(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char * _NAME_BYTES),
        ("calls", ctypes.c_uint64),
        ("failures", ctypes.c_uint64),
        ("seconds", ctypes.c_double),
    )


class _Row(ctypes.Structure):
    _fields_ = (
        ("seconds", ctypes.c_double),
        ("buckets", ctypes.c_uint64 * len(_BUCKETS)),
        ("statuses", _Status * 32),
        ("sources", _SourceCounts * 32),
    )


class Metrics(Collector):
    """Make it before forking. Each worker then counts in a row of its own, in shared memory.

    prometheus_client would count in files, and fail a query when they are removed or have no room.
    """

    def __init__(self, workers: int) -> None:
        rows = _Row * (workers + _SPARE_ROWS)
        self._rows = rows.from_buffer(mmap.mmap(-1, ctypes.sizeof(rows)))
        self._row = self._rows[0]
        self._counters: dict[str, _Status] = {}
        self._reload_failures = ctypes.c_uint64.from_buffer(mmap.mmap(-1, 8))
        self._lock = threading.Lock()

    def choose_row(self, taken: set[int]) -> int:
        """For the worker that is forked next, which adds to what a dead one left there."""
        number = min(set(range(len(self._rows))) - taken, default=-1)
        self._row, self._counters = self._rows[number], {}
        return number

    def observe(self, record: Record) -> None:
        with self._lock:
            self._row.seconds += record.seconds
            self._row.buckets[bisect_left(_BUCKETS, record.seconds)] += 1
            if counter := self._counters.get(record.status) or self._counter_for(record.status):
                counter.count += 1

    def _counter_for(self, status: str) -> _Status | None:
        """The place in this worker's row that counts a status, or the first free one."""
        name = status.encode()[:_NAME_BYTES]
        for counter in self._row.statuses:
            if counter.name == name or not counter.count:
                counter.name, self._counters[status] = name, counter
                found: _Status = counter
                return found
        return None

    def observe_call(self, call: Call) -> None:
        name = call.source.encode()[:_NAME_BYTES]
        with self._lock:
            for counts in self._row.sources:
                if counts.name == name or not counts.calls:
                    counts.name = name
                    counts.calls += 1
                    counts.failures += call.failure is not None
                    counts.seconds += call.seconds
                    return

    def source_metrics(self, names: Collection[str]) -> Iterator[Metric]:
        counted = [counts for row in self._rows for counts in row.sources if counts.calls]
        for field, text in (
            ("calls", "Calls to a source."),
            ("failures", "Calls to a source that failed."),
            ("seconds", "Time spent waiting for a source."),
        ):
            family = CounterMetricFamily(f"aa_source_{field}", text, labels=["source"])
            for name in names:
                own = (c for c in counted if c.name == name.encode()[:_NAME_BYTES])
                family.add_metric([name], sum(getattr(counts, field) for counts in own))
            yield family

    def reload_failed(self) -> None:
        self._reload_failures.value += 1

    def collect(self) -> Iterator[Metric]:
        # From 0, since Prometheus's increase() misses the first count of a new series.
        counts = Counter(dict.fromkeys(LABELS, 0))
        for status in (status for row in self._rows for status in row.statuses if status.count):
            counts[status.name.decode()] += status.count
        queries = CounterMetricFamily("aa_queries", "Queries by status.", labels=["status"])
        for name, count in counts.items():
            queries.add_metric([name], count)
        yield queries
        totals = accumulate(map(sum, zip(*(row.buckets for row in self._rows), strict=True)))
        yield HistogramMetricFamily(
            "aa_query_seconds",
            "Time to answer a query.",
            buckets=list(zip(map(floatToGoString, _BUCKETS), totals, strict=True)),
            sum_value=sum(row.seconds for row in self._rows),
        )
        yield CounterMetricFamily(
            "aa_reload_failures",
            "Changed files and SIGHUPs that were not taken.",
            self._reload_failures.value,
        )

    def exposition(self, site: Site, ready: dict[str, bool]) -> bytes:
        registry = CollectorRegistry()
        registry.register(self)
        registry.register(_State(site, ready, self))
        return generate_latest(registry)


@dataclass(eq=False)
class _State(Collector):
    site: Site
    ready: dict[str, bool]
    counters: Metrics

    def collect(self) -> Iterator[Metric]:
        ready = GaugeMetricFamily("aa_ready", "The parts of /readyz.", labels=["part"])
        for part, works in self.ready.items():
            ready.add_metric([part], works)
        expiry = GaugeMetricFamily(
            "aa_feed_expiry_timestamp_seconds", "The validUntil of a feed's copy.", labels=["feed"]
        )
        for feed, watched in self.site.requesters.aggregates:
            if (copy := watched.value) and copy.header.valid_until:
                expiry.add_metric([feed.settings.url], copy.header.valid_until.timestamp())
        requesters = sum(1 for _ in self.site.requesters.known())
        broken = sum(len(watched.problems) for watched in self.site.watched)
        yield from (ready, expiry, *revocation_metrics(self.site.trust))
        yield from self.counters.source_metrics(self.site.sources.by_name)
        yield from _directory_metrics(self.site.directory)
        yield GaugeMetricFamily("aa_requesters", "Requesters in files and feeds.", requesters)
        yield GaugeMetricFamily("aa_unusable_files", "Files whose content is not in use.", broken)


def _directory_metrics(directory: Resolver) -> Iterator[Metric]:
    up = GaugeMetricFamily("aa_ldap_server_up", "Whether it shows the bases.", labels=["url"])
    for server in directory.ldap.each_server() if directory.ldap else ():
        try:
            directory.probe(server)
        except DirectoryError:
            up.add_metric([server.url], 0)
        else:
            up.add_metric([server.url], 1)
    ages: dict[str, float] = {}
    for index in directory.indexes.values():
        age = index.status().age
        ages[index.label] = max(ages.get(index.label, 0), math.inf if age is None else age)
    old = GaugeMetricFamily(
        "aa_index_age_seconds", "Since its last good pass began.", labels=["attribute"]
    )
    for label, age in ages.items():
        old.add_metric([label], age)
    yield from (up, old)
    if isinstance(file := directory.backend(), EmbeddedDirectory):
        yield GaugeMetricFamily(
            "aa_ldif_timestamp_seconds", "When it was written.", file.written_at
        )
