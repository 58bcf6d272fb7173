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
# A source that only certificates name is forgotten after failing so long, until one names it again.
FORGET_SECONDS = 7 * 86400
_PROBLEMS_SHOWN = 5


def feed_tasks(feeds: Iterable[Feed]) -> Iterator[Task]:
    for feed in feeds:
        due = min(_due_times(feed).values(), default=math.inf)
        pause = min(RETRY_SECONDS, feed.settings.refresh_seconds)
        yield Task(feed.settings.url, due, pause, partial(_refresh, feed))


def crl_tasks(trust: Trust, *, only_missing: bool = False) -> Iterator[Task]:
    online = trust.revocation.online
    if not online.fetches_crls:
        return
    configured = {online.notes.path(source): source for source in trust.crl_sources()}
    paths = {*configured, *online.notes.folder.glob("crl-*.json")}
    if only_missing:
        now = system_clock()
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


def _refresh_crl(trust: Trust, path: Path, configured: Source | None) -> None:
    note = read_note(path)
    forgotten = note is None or (note.failing_since or math.inf) < time.time() - FORGET_SECONDS
    source = configured or (note.source if note and not forgotten else None)
    if source is None or not (source.key or trust.keys(source.issuer)):
        path.unlink(missing_ok=True)
        return
    try:
        trust.revocation.crls.refresh(source, system_clock())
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
