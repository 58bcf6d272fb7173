"""Whether this node can give correct answers now."""

from collections.abc import Callable
from datetime import datetime

from aa.base.errors import Error
from aa.site.site import Site
from aa.state import counters


def readiness(site: Site, now: datetime) -> dict[str, bool]:
    """Without the causes, because the route is public; `aa check` gives those."""
    probes: dict[str, Callable[[], None]] = {
        "directory": lambda: _probe_directory(site),
        "replay_store": lambda: counters.probe(site.store, now),
        "metadata": lambda: _probe_metadata(site, now),
        "audit": site.audit.probe,
        "signing": site.probe_signing,
    }
    results = dict.fromkeys(probes, True)
    for name, probe in probes.items():
        try:
            probe()
        except Error:
            results[name] = False
    return results


def _probe_directory(site: Site) -> None:
    site.directory.probe()
    site.directory.probe_indexes()


def _probe_metadata(site: Site, now: datetime) -> None:
    for _, watched in site.requesters.aggregates:
        if (copy := watched.value) is None or copy.expired(now):
            raise Error("a feed has no current copy")
    ends = {requester.valid_until for requester in site.requesters.known()}
    if ends and all(end is not None and end <= now for end in ends):
        raise Error("every requester's metadata has expired")
