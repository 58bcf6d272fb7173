"""How long the principal's page takes among many requesters."""

import statistics
import time
from contextlib import ExitStack

from tests.benchmark import sites, workload
from tests.support import pki
from tests.support.lab import CA

_SETTINGS = "server.principal_page = true\nself_query.queries_per_minute = 1000"


def stage(run):
    first, search = _median_ms(run.folder / "page", run.tenth)
    run.report.target(
        f"the principal's page: {run.tenth:,} requesters, 1,000 rules",
        f"p50 {first:.0f} ms; {search:.0f} ms for a search",
        "under 100 ms",
        max(first, search) < 100,
    )


def _median_ms(folder, requesters):
    """Of the first page, and of a search."""
    lab = sites.site(folder, workload.people(8), _SETTINGS, rules=1000)
    lab.write("metadata/others.xml", workload.feed(requesters))
    with ExitStack() as stack:
        sites.serve(lab, stack)
        wire = stack.enter_context(lab.connect(pki.issue(workload.SPELLINGS[0].format(1), CA)))
        return [
            statistics.median(_view_ms(wire, path) for _ in range(21))
            for path in ("/me", "/me?q=sp:7")
        ]


def _view_ms(wire, path):
    start = time.perf_counter()
    assert b"test1@example.org" in wire.get(path)[1]
    return (time.perf_counter() - start) * 1000
