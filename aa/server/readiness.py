"""Whether this node can give correct answers now."""

from collections.abc import Callable
from datetime import datetime

from aa.base.errors import Error
from aa.site.site import Site
from aa.state import counters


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


_PROBES: dict[str, Callable[[Site, datetime], None]] = {
    "directory": lambda site, _: _probe_directory(site),
    "replay_store": lambda site, now: counters.probe(site.store, now),
    "metadata": _probe_metadata,
    "audit": lambda site, _: site.audit.probe(),
    "signing": lambda site, _: site.probe_signing(),
}
PARTS = tuple(_PROBES)


def readiness(site: Site, now: datetime) -> dict[str, bool]:
    """Without the causes, because the route is public; `aa check` gives those."""
    return {part: works(part, site, now) for part in PARTS}


def works(part: str, site: Site, now: datetime) -> bool:
    try:
        _PROBES[part](site, now)
    except Error:
        return False
    return True
