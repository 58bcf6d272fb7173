"""Prometheus metrics, summed over the server's processes."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, values
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from aa.pki.trust import Trust
from aa.site.site import Site
from aa.state.audit import Record

CONTENT_TYPE = b"text/plain; version=0.0.4; charset=utf-8"

_BUCKETS = (0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)


class Metrics:
    """Make it before forking. Each process then counts in files of its own under `folder`."""

    def __init__(self, folder: str) -> None:
        self._folder = os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        values.ValueClass = values.get_value_class()  # type: ignore[no-untyped-call]
        queries = Counter("aa_queries", "Queries by status.", ["status"], registry=None)
        self._queries = cache(queries.labels)
        self._seconds = Histogram(
            "aa_query_seconds", "Time to answer a query.", buckets=_BUCKETS, registry=None
        )
        self.reload_failures = Counter(
            "aa_reload_failures", "Changed files and SIGHUPs that were not taken.", registry=None
        )

    def observe(self, record: Record) -> None:
        self._queries(record.status).inc()
        self._seconds.observe(record.seconds)

    def exposition(self, site: Site, ready: dict[str, bool]) -> bytes:
        registry = CollectorRegistry()
        MultiProcessCollector(registry, self._folder)  # type: ignore[no-untyped-call]
        registry.register(_State(site, ready))
        return generate_latest(registry)


@dataclass(eq=False)
class _State(Collector):
    site: Site
    ready: dict[str, bool]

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
        yield from (ready, expiry, *_revocation(self.site.trust))
        yield GaugeMetricFamily("aa_requesters", "Requesters in files and feeds.", requesters)
        yield GaugeMetricFamily("aa_unusable_files", "Files whose content is not in use.", broken)


def _revocation(trust: Trust) -> Iterator[Metric]:
    online = trust.revocation.online
    failing = GaugeMetricFamily(
        "aa_revocation_source_failing",
        "CRL and OCSP servers whose last answer was of no use.",
        labels=["kind", "url", "reason"],
    )
    notes = [
        n
        for n in online.notes.all()
        if (online.crls if n.source.kind == "crl" else online.responders)
    ]
    for labels in {
        (note.source.kind, note.source.url, note.reason) for note in notes if note.reason
    }:
        failing.add_metric(labels, 1)
    fetched = (online.crls.stored(note.source) for note in notes if online.crls)
    ends = {
        name: 0.0 for name in trust.cas if (demands := trust.demands(name)).crl or demands.crl_urls
    }
    for crl in filter(None, (*fetched, *(crl for crls in trust.crls.values() for crl in crls))):
        end = crl.next_update.timestamp() if crl.next_update else math.inf
        ends[crl.issuer] = max(ends.get(crl.issuer, 0), end)
    expiry = GaugeMetricFamily(
        "aa_crl_expiry_timestamp_seconds",
        "The latest nextUpdate of a CA's CRLs; 0 if one is missing.",
        labels=["ca"],
    )
    for name, end in ends.items():
        expiry.add_metric([str(name)], end)
    yield from (failing, expiry)
