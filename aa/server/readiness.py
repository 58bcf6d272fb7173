"""Whether this node can give correct answers now."""

import logging
from collections.abc import Callable
from datetime import datetime

from aa.saml.status import Unavailable
from aa.site import Site

log = logging.getLogger(__name__)


def readiness(site: Site, now: datetime) -> dict[str, bool]:
    """The causes go to the log only, because the route is public."""
    second = int(now.timestamp())
    probes: dict[str, Callable[[], object]] = {
        "directory": site.directory.probe,
        "replay_store": lambda: site.store.count(b"probe", second, second + 1),
    }
    results = dict.fromkeys(probes, True)
    for name, probe in probes.items():
        try:
            probe()
        except Unavailable as failure:
            log.warning("not ready: %s", failure)
            results[name] = False
    return results
