"""The metrics of CRLs and OCSP responders."""

import math
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric

from aa.base.times import system_clock
from aa.pki.paths.trust import Trust


def revocation_metrics(trust: Trust) -> Iterator[Metric]:
    online = trust.revocation.online
    failing = GaugeMetricFamily(
        "aa_revocation_source_failing",
        "CRL and OCSP servers whose last answer was of no use.",
        labels=["kind", "url", "reason"],
    )
    notes = trust.revocation.crls.fetcher.notes_in_use(system_clock())
    for labels in {
        (note.source.kind, note.source.url, note.reason) for note in notes if note.reason
    }:
        failing.add_metric(labels, 1)
    fetched = (online.crls.stored(note.source) for note in notes)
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
