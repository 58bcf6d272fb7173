"""Reading the audit log and its rotated files, a block of lines at a time."""

import bz2
import codecs
import gzip
import json
import lzma
import os
import re
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from io import BufferedIOBase
from itertools import chain
from pathlib import Path
from typing import Any

from aa.base.errors import InputError
from aa.base.files import marked_encoding

# No record is nearly this long, so a longer line is damage, and is not held in memory.
BLOCK_BYTES = 256 * 1024

_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}
# It stands for the start of such a line, so that the line still counts as damaged.
_OVERLONG = b"\0"
_RECORD_START = b'{"format": '
_ZSTANDARD = b"\x28\xb5"
_TIME = re.compile(rb'"time": ?"([^"]*)"')
_from_json = json.JSONDecoder().decode


def log_files(path: Path) -> list[Path]:
    """The log and what rotation has made of it, such as audit.jsonl.2.gz. The oldest is first."""
    stem, suffix = re.escape(path.stem), re.escape(path.suffix)
    rotated = re.compile(rf"{stem}([._-].*)?{suffix}([._-].*)?")
    try:
        found = [file for file in path.parent.iterdir() if rotated.fullmatch(file.name)]
    except FileNotFoundError:
        return []
    return sorted((file for file in found if not file.is_dir()), key=_first_time)


def files_by_log(own: Path, others: Sequence[Path]) -> list[list[Path]]:
    """The files of each log, the site's own first. No file is in two, however it is named."""
    files: dict[Path, list[Path]] = {path: [] for path in (own, *others)}
    taken: set[Path] = set()
    # Beside audit.jsonl, audit-b.jsonl passes for a rotated file. So the longer name chooses first.
    for path in sorted(files, key=lambda path: -len(path.name)):
        # A search reads a file more than once, and would miss what a pipe gave the first time.
        if path in others and path.exists() and not path.is_file():
            raise InputError(f"{path}: it is not a regular file; name a node's audit log")
        found = log_files(path)
        if path in others and not found:
            raise InputError(f"{path}: there is no such log, nor a rotated file of it")
        for file in found:
            if (real := Path(os.path.realpath(file))) not in taken:
                taken.add(real)
                files[path].append(file)
    return list(files.values())


def blocks_of(path: Path) -> Iterator[bytes]:
    """Each is whole lines. Raises InputError where the file cannot be read any further."""
    pending = bytearray()
    try:
        with _opened(path) as file:
            for piece in _in_utf8(file):
                pending += piece
                if len(pending) < BLOCK_BYTES:
                    continue
                if end := pending.rfind(b"\n") + 1:
                    yield bytes(pending[:end])
                    del pending[:end]
                else:
                    pending = bytearray(_OVERLONG)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, InputError) as error:
        if end := pending.rfind(b"\n") + 1:
            yield bytes(pending[:end])
        raise InputError(getattr(error, "strerror", None) or str(error)) from None
    if pending:
        yield bytes(pending.removesuffix(b"\n")) + b"\n"


def _in_utf8(file: BufferedIOBase) -> Iterator[bytes]:
    # Unlike read, read1 hands over what comes before the damage in a compressed file.
    pieces = iter(lambda: file.read1(BLOCK_BYTES), b"")
    first = next(pieces, b"")
    encoding = marked_encoding(first)
    # A stray zero byte at the start of a log would pass for UTF-16.
    if not encoding or _RECORD_START[:2].decode() not in first.decode(encoding, errors="replace"):
        encoding = "utf-8"
    if encoding.startswith("utf-8"):
        yield from chain([first], pieces)
        return
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    for piece in chain([first], pieces):
        own, appended, _ = piece.partition(_RECORD_START)
        yield decoder.decode(own).encode()
        if appended:
            raise InputError(f"it begins in {encoding} and goes on in UTF-8")


def looks_whole(block: bytes, lines: int) -> bool:
    """Whether each line begins and ends like one record. It is much quicker than parsing them."""
    return (
        block.startswith(_RECORD_START)
        and block.endswith(b"}\n")
        and block.count(b"}\n" + _RECORD_START) == lines - 1
        and block.count(_RECORD_START) == lines
        and b"\0" not in block
    )


def lines_with(block: bytes, signs: Collection[bytes]) -> Iterator[tuple[int, bytes]]:
    """The lines that have one of the lower-case signs, each with its index in the block.

    A sign that ends in a letter or digit counts only at the end of a word.
    """
    lowered, starts = block.lower(), set()
    for sign in signs:
        found = lowered.find(sign)
        while 0 <= found < len(block):
            end = found + len(sign)
            if sign[-1:].isalnum() and lowered[end : end + 1].isalnum():
                found = lowered.find(sign, found + 1)
            else:
                starts.add(block.rfind(b"\n", 0, found) + 1)
                found = lowered.find(sign, block.index(b"\n", found) + 1)
    index = previous = 0
    for start in sorted(starts):
        index += block.count(b"\n", previous, start)
        previous = start
        yield index, block[start : block.index(b"\n", start)]


def record_in(line: bytes) -> dict[str, Any] | None:
    """None if the line is damaged."""
    try:
        record = _from_json(line.decode().removeprefix("\ufeff"))
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) and isinstance(record.get("time"), str) else None


def _opened(path: Path) -> BufferedIOBase:
    with path.open("rb") as file:
        start = file.read(2)
    if start == _ZSTANDARD:
        raise InputError("it is compressed with zstd; unpack it, or have it rotated with gzip")
    opened: BufferedIOBase = _OPENERS[start](path) if start in _OPENERS else path.open("rb")
    return opened


def _first_time(path: Path) -> tuple[bytes, str]:
    """Neither the names nor the times of the files tell their order for certain."""
    with suppress(InputError):
        for block in blocks_of(path):
            if found := _TIME.search(block):
                return found[1], path.name
    return b"", path.name
