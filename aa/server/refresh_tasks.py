"""What the master keeps fresh: feeds and CRLs."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from aa.base.errors import InputError
from aa.base.times import system_clock
from aa.pki.paths.trust import Trust
from aa.pki.revocation.sources import Source, SourceError, read_note
from aa.requesters.feed_cache import read_copy
from aa.requesters.feeds import Feed
from aa.server.refresher import Task

log = logging.getLogger(__name__)

RETRY_SECONDS = 60
FORGET_EVERY_SECONDS = 3600
_PROBLEMS_SHOWN = 5


def feed_tasks(feeds: Iterable[Feed]) -> Iterator[Task]:
    for feed in feeds:
        due = min(_due_times(feed).values(), default=math.inf)
        pause = min(RETRY_SECONDS, feed.settings.refresh_seconds)
        yield Task(feed.settings.url, due, pause, partial(_refresh, feed))


def crl_tasks(trust: Trust, *, only_missing: bool = False) -> Iterator[Task]:
    online, sources, now = trust.revocation.online, trust.crl_sources(), system_clock()
    online.notes.adopt_older_state(sources, now.timestamp())
    if online.notes.folder.is_dir() and not only_missing:
        yield Task("unused revocation sources", 0, FORGET_EVERY_SECONDS, partial(_forget, trust))
    if not online.fetches_crls:
        return
    configured = {online.notes.path(source): source for source in sources}
    paths = {*configured, *online.notes.folder.glob("crl-*.json")}
    if only_missing:
        paths = {
            path for path, source in configured.items() if not online.crls.current(source, now)
        }
    for path in paths:
        due = 0.0
        with suppress(OSError):
            due = path.stat().st_mtime
        yield Task(
            path.name, due, RETRY_SECONDS, partial(_refresh_crl, trust, path, configured.get(path))
        )


def _forget(trust: Trust) -> None:
    trust.revocation.crls.fetcher.forget_unused(system_clock())


def _refresh_crl(trust: Trust, path: Path, configured: Source | None) -> None:
    fetcher, note, now = trust.revocation.crls.fetcher, read_note(path), system_clock()
    source = configured or (note.source if note else None)
    if source is None:
        path.unlink(missing_ok=True)
    elif not fetcher.is_in_use(source, now):
        fetcher.online.notes.remove(source)
    else:
        try:
            fetcher.refresh(source, now)
        except SourceError as error:
            log.error("%s: %s; any last good CRL stays until it expires", source.url, error)


def _due_times(feed: Feed) -> dict[Path, float]:
    times = {} if feed.settings.mdq else {feed.path(): 0.0}
    for path in feed.folder.glob("*.jsonl"):
        with suppress(OSError):
            times[path] = path.stat().st_mtime
    return times


def _refresh(feed: Feed) -> None:
    url = feed.settings.url
    for path, due in _due_times(feed).items():
        entity_id = None
        if feed.settings.mdq:
            if due > time.time():
                continue
            copy = read_copy(path)
            entity_id = copy.header.entity_id if copy else None
            if entity_id is None:
                path.unlink(missing_ok=True)
                continue
        try:
            problems = feed.refresh(entity_id, system_clock())
        except InputError as error:
            log.error("%s; any last good copy stays until it expires", error)
            continue
        if problems:
            shown = "; ".join(problems[:_PROBLEMS_SHOWN])
            log.warning("%s: left out %d entities, such as %s", url, len(problems), shown)
