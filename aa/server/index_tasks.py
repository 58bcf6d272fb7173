"""The master's part in keeping the indexes fresh. It opens no index, since it forks."""

import gc
import hashlib
import logging
import os
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from aa.directory.mapping import indexer
from aa.directory.mapping.resolver import Resolver
from aa.server.refresher import Task

log = logging.getLogger(__name__)


class IndexTask:
    """The passes for a site's indexes, or for those of them that the site `in_use` lacks."""

    def __init__(self, directory: Resolver, in_use: Resolver | None = None) -> None:
        self._directory = directory
        known = {index.path for index in in_use.indexes.values()} if in_use else set()
        self._indexes = [index for index in directory.indexes.values() if index.path not in known]
        paths = sorted(str(index.path) for index in self._indexes)
        label = hashlib.sha256(repr(paths).encode()).hexdigest()[:16]
        # An empty file. Its time says when the next pass is due.
        self._schedule = Path(paths[0]).with_name(f"next-pass-{label}") if paths else None

    def tasks(self) -> list[Task]:
        if self._schedule is None:
            return []
        name = self._schedule.name
        return [Task(name, self._due(), indexer.REFRESH_SECONDS, self._refresh, urgent=True)]

    def has_run(self) -> bool:
        """Whether a pass has ended, well or not, and the next is not long overdue."""
        return self._schedule is None or time.time() < self._due() + indexer.REFRESH_SECONDS / 2

    def why_unusable(self) -> str | None:
        """After a pass: why an index that a mapping cannot do without was not built."""
        for index in self._directory.required_indexes():
            if index in self._indexes:
                with suppress(FileNotFoundError):
                    return f"{index.label} cannot be indexed: {index.failure_note.read_text()}"
        return None

    def files(self) -> list[str]:
        """The starts of their names."""
        return [str(path) for path in (self._schedule, *(i.path for i in self._indexes)) if path]

    def _due(self) -> float:
        assert self._schedule is not None
        with suppress(OSError):
            status = self._schedule.stat()
            # If the clock has been set back since, the time in the file is too late.
            return status.st_mtime if status.st_ctime <= time.time() + 1 else 0
        return 0

    def _refresh(self) -> None:
        """Each pass is a new process, so a file remembers which failure has been logged."""
        assert self._directory.indexer is not None and self._schedule is not None
        gc.disable()  # A listing makes no cycles, and the process ends with it.
        done = self._directory.indexer.refresh(self._indexes)
        self._schedule.parent.mkdir(mode=0o700, exist_ok=True)
        for index in self._indexes:
            note, failure = index.failure_note, ascii(done.failures.get(index, ""))[1:-1]
            if not failure:
                note.unlink(missing_ok=True)
            elif not note.exists() or note.read_text() != failure:
                log.warning("%s cannot be indexed: %s", index.label, failure)
                note.write_text(failure)
        self._schedule.touch()
        os.utime(self._schedule, (time.time() + done.pause,) * 2)


def remove_unused_indexes(folder: Path, tasks: Collection[IndexTask]) -> None:
    """Each change of a mapping leaves one behind, and they can be large."""
    in_use = tuple(name for task in tasks for name in task.files())
    for path in (*folder.glob("*.sqlite*"), *folder.glob("next-pass-*")):
        if not str(path).startswith(in_use):
            with suppress(OSError):
                path.unlink()
