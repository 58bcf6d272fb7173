"""The master's part in keeping the indexes fresh."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from aa.directory.errors import DirectoryError
from aa.directory.mapping import name_index
from aa.directory.mapping.name_index import NameIndex
from aa.directory.mapping.resolver import Resolver
from aa.server.refresher import Task

log = logging.getLogger(__name__)


def index_tasks(directory: Resolver) -> Iterator[Task]:
    for index in directory.indexes.values():
        refresh = partial(_refresh_index, index)
        yield Task(str(index.path), 0, name_index.REFRESH_SECONDS, refresh, urgent=True)


def _refresh_index(index: NameIndex) -> None:
    """Each pass is a new process, so a file remembers which failure has been logged."""
    logged = Path(f"{index.path}.failure")
    try:
        index.refresh()
    except DirectoryError as error:
        with suppress(OSError):
            if logged.read_text() == ascii(error):
                return
        log.warning("%s cannot be indexed: %s", index.attribute, error)
        with suppress(OSError):
            logged.write_text(ascii(error))
    else:
        logged.unlink(missing_ok=True)
