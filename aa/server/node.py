"""What the processes of one server have in common."""

import gc
import mmap
from datetime import datetime

from aa.authority.authority import Authority
from aa.base.errors import InputError
from aa.base.files import naming
from aa.server.metrics import Metrics
from aa.site.site import Site
from aa.state import counters
from aa.state.errors import StateError
from aa.state.sqlite import EmbeddedStore


class Node:
    """A reload swaps the site under the open connections, so none of them has to close."""

    def __init__(self, site: Site, metrics: Metrics) -> None:
        self.metrics = metrics
        self.authority = Authority(self._counted(site), observe=metrics.observe)
        # How often the master has reloaded, in memory that the workers share, and how far
        # this process has followed.
        self._reloads = memoryview(mmap.mmap(-1, 8)).cast("Q")
        self._followed = 0
        # Frozen objects are not visited by the collector, so their pages stay shared.
        gc.freeze()

    @property
    def site(self) -> Site:
        return self.authority.site

    def publish(self, site: Site) -> None:
        """In the master: take the new site, and have the workers load it too."""
        self._take(site)
        self._reloads[0] = self._followed = self._followed + 1

    def catch_up(self) -> None:
        reloads = self._reloads[0]
        if reloads != self._followed:
            self._take(Site(self.site.folder, serving=True, previous=self.site))
            self._followed = reloads

    def _counted(self, site: Site) -> Site:
        for source in site.sources.by_name.values():
            source.observe = self.metrics.observe_call
        return site

    def _take(self, site: Site) -> None:
        self.authority.site = self._counted(site)
        gc.unfreeze()
        gc.collect()
        gc.freeze()


def prepare_state(site: Site, now: datetime) -> None:
    """Create what the workers will write to, so that a mistake shows now and not in a query."""
    for folder in (site.state_folder, site.config.audit.file.parent):
        with naming(folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        site.audit.append(b"")
        if isinstance(site.store, EmbeddedStore):
            counters.probe(site.store, now)
            site.store.close()
    except StateError as failure:
        raise InputError(str(failure)) from None
