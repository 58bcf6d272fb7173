"""Values that follow the files that they were read from."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Generic, TypeVar

from aa.base.errors import InputError
from aa.base.files import Unfinished, naming

Part = TypeVar("Part")
Whole = TypeVar("Whole")

# None for a file that cannot be reached.
_Stamp = tuple[tuple[int, ...], ...] | None

# Each file's size when it last ended a line. This outlives a site, because SIGHUP must heed it too.
_whole_sizes: dict[Path, int] = {}


class Watched(Generic[Part, Whole]):
    """Each file keeps its last good content, so one broken file does not hold up the others.

    A new file whose content `grants` something waits while any other new one is unusable: a CA
    must not arrive without the file that restricts it.

    `companions` are other files that `read` opens, such as a certificate's key. A change to one of
    them counts as a change to each file.
    """

    def __init__(
        self,
        source: Path,
        paths: Callable[[Path], Iterable[Path]],
        read: Callable[[Path], Part],
        combine: Callable[[list[Part]], Whole],
        *,
        grants: Callable[[Part], bool] = lambda _: False,
        companions: Sequence[Path] = (),
    ) -> None:
        self._source, self._paths, self._companions = source, paths, companions
        self._read, self._combine, self._grants = read, combine, grants
        self._seen = self._stamps()
        self._tried = dict(self._seen)
        self._parts = {path: read(path) for path in self._seen}
        self._waiting: dict[Path, Part] = {}
        self.value = combine(list(self._parts.values()))
        # Why each file's current content is not in use.
        self.problems: dict[Path, str] = {}

    def refresh(self) -> list[Path]:
        """Take in what has not changed since the last call. Returns the files that it tried."""
        try:
            before, self._seen = self._seen, self._stamps()
        except InputError as error:
            return [self._source] if self._is_news(self._source, str(error)) else []
        self.problems = {path: why for path, why in self.problems.items() if path in self._seen}
        due = [path for path, stamp in self._seen.items() if self._tried.get(path, ()) != stamp]
        gone = [path for path in self._tried if path not in self._seen and path not in before]
        parts = {path: part for path, part in self._parts.items() if path not in gone}
        for path in gone:
            del self._tried[path]
            self._waiting.pop(path, None)

        tried = [p for p in due if before.get(p, ()) == self._seen[p] and self._try(p, parts)]
        unusable = self._seen.keys() - parts.keys() - self._waiting.keys()
        for path in [
            p for p, part in self._waiting.items() if not (unusable and self._grants(part))
        ]:
            parts[path] = self._waiting.pop(path)
        if parts.keys() != self._parts.keys() or tried:
            self.value = self._combine([parts[path] for path in sorted(parts)])
            self._parts = parts
        return tried + gone

    def _try(self, path: Path, parts: dict[Path, Part]) -> bool:
        try:
            part = self._read(path)
        except Unfinished as error:
            # Closing a file does not change its stamp, so it stays due.
            return self._is_news(path, str(error))
        except InputError as error:
            self.problems[path] = str(error)
        else:
            if _stamp(path, *self._companions) != self._seen[path]:
                return False
            (parts if path in parts else self._waiting)[path] = part
            self.problems.pop(path, None)
        self._tried[path] = self._seen[path]
        return True

    def _is_news(self, path: Path, problem: str) -> bool:
        before, self.problems[path] = self.problems.get(path), problem
        return before != problem

    def _stamps(self) -> dict[Path, _Stamp]:
        with naming(self._source):
            return {path: _stamp(path, *self._companions) for path in self._paths(self._source)}


def watch_file(
    path: Path, read: Callable[[Path], Part], companions: Sequence[Path] = ()
) -> Watched[Part, Part]:
    return Watched(path, lambda only: [only], read, lambda parts: parts[0], companions=companions)


def watch_lines(path: Path, read: Callable[[Path], Part]) -> Watched[Part, Part]:
    """For a file that is still valid when it is cut short, and then ends in half a value."""

    def read_whole(path: Path) -> Part:
        with naming(path), path.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - 4, 0))
            whole = not size or file.read().rstrip(b"\0").endswith((b"\n", b"\r"))
            if not whole and size < _whole_sizes.get(path, 0):
                raise InputError("it has shrunk and ends in mid-line; if it is whole, end the line")
        part = read(path)
        _whole_sizes[path] = size if whole else 0
        return part

    return watch_file(path, read_whole)


def _stamp(*paths: Path) -> _Stamp:
    try:
        statuses = [path.stat() for path in paths]
    except OSError:
        return None
    return tuple((s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in statuses)
