"""The embedded directory: an LDIF file, indexed in memory."""

import gc
import hashlib
import marshal
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from aa.base.errors import InputError
from aa.base.files import naming, read_text
from aa.base.progress import progress
from aa.directory.derived import Derived
from aa.directory.embedded.ldif import read_record, records, references
from aa.directory.embedded.matching import index_keys, keys_of, matches, text_key
from aa.directory.entries import Base, Entry, Search, TooManyEntries, description
from aa.directory.errors import DirectoryError
from aa.directory.filters import Compare, Filter, Holds, Junction, Syntax, present
from aa.directory.stored_names import read_stored
from aa.pki.names.dn import DistinguishedName, canonical, canonical_of

# An attribute, and the syntax of the DNs in it, or None for plain text.
Index = tuple[str, Syntax | Derived | None]
# `aa import` gives this attribute to an account that is not active.
DISABLED = "aaDisabled"
NOT_DISABLED = Junction("!", (present(DISABLED),))


class _Stored(NamedTuple):
    dn: str
    # Its keys in each index.
    keys: tuple[tuple[str, ...], ...]
    # The entry, marshalled: a fraction of the size of its objects, and quick to unpack.
    packed: bytes


@contextmanager
def _without_collection() -> Iterator[None]:
    """Loading makes no cycles, and the collector would visit all that is loaded again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class LdifReader:
    """Reads the file, and later only the records that are new, so that a change is quick."""

    def __init__(self, indexes: Iterable[Index]) -> None:
        self._indexes = list(dict.fromkeys((description(a), syntax) for a, syntax in indexes))
        self._by_digest: dict[bytes, _Stored] = {}

    def read(self, path: Path) -> "EmbeddedDirectory":
        by_digest: dict[bytes, _Stored] = {}
        by_dn: dict[str, bytes] = {}
        indexes: dict[Index, dict[str, list[bytes]]] = {index: {} for index in self._indexes}
        noted: list[Entry] = []
        with naming(path), progress(path) as report, _without_collection():
            written_at, text = path.stat().st_mtime, read_text(path)
            for line, record in records(text):
                digest = hashlib.blake2s(record).digest()
                try:
                    stored = self._by_digest.get(digest) or self._store(record)
                    if stored and stored.dn in by_dn:
                        raise InputError("an earlier record has the same dn")
                except InputError as error:
                    raise InputError(f"the record at line {line}: {error}") from None
                if stored is None:
                    noted += references(record)
                    continue
                by_digest[digest], by_dn[stored.dn] = stored, stored.packed
                for index, keys in zip(indexes.values(), stored.keys, strict=True):
                    for key in keys:
                        index.setdefault(key, []).append(stored.packed)
                if len(by_dn) % 1000 == 0:
                    report(f"reading entry {len(by_dn)}")
        self._by_digest = by_digest
        return EmbeddedDirectory(by_dn, indexes, noted, written_at, f"\n{DISABLED}:" in text)

    def _store(self, record: bytes) -> _Stored | None:
        entry = read_record(record)
        if entry is None:
            return None
        keys = tuple(tuple(index_keys(entry, *index)) for index in self._indexes)
        packed = marshal.dumps((entry.dn, entry.attributes))
        return _Stored(canonical_of(entry.dn), keys, packed)


class EmbeddedDirectory:
    def __init__(
        self,
        by_dn: dict[str, bytes],
        indexes: dict[Index, dict[str, list[bytes]]],
        noted: list[Entry],
        written_at: float,
        has_disabled: bool,
    ) -> None:
        self.written_at, self.has_disabled = written_at, has_disabled
        self._references = noted
        self._by_dn, self._indexes = by_dn, indexes
        self._places: dict[tuple[Base, str | None], bool] = {}

    def check_age(self, max_hours: float | None, now: datetime) -> None:
        if max_hours and now.timestamp() - self.written_at > max_hours * 3600:
            raise DirectoryError(
                f"the directory's file is older than max_age_hours ({max_hours:g}), so it may "
                "have people who have left; write it anew, as `aa import` does"
            )

    def locate(self, base: Base, named_in: str | None = None) -> DistinguishedName | None:
        """An export need not have the entries above its own, so one below the base will do."""
        if (base, named_in) not in self._places:
            entries = (Entry(*marshal.loads(packed)) for packed in self._by_dn.values())
            named = (key for e in entries for key in keys_of(e, named_in, "dn")) if named_in else ()
            suffix = f",{canonical(base.name)}"
            found = any(f",{key}".endswith(suffix) for key in chain(self._by_dn, named))
            self._places[base, named_in] = found
        return base.name if self._places[base, named_in] else None

    def search(self, search: Search) -> list[Entry]:
        candidates: Collection[bytes] | None
        if search.base is not None and not search.subtree:
            packed = self._by_dn.get(canonical(search.base.name))
            candidates = [packed] if packed else []
        else:
            candidates = self._candidates(search.filter)
        # An index settles a bare name. The rest of a larger filter is still to be checked.
        settled = candidates is not None and search.subtree and isinstance(search.filter, Holds)
        found = []
        for packed in self._by_dn.values() if candidates is None else dict.fromkeys(candidates):
            entry = Entry(*marshal.loads(packed))
            in_scope = search.base is None or entry.name.ends_with(search.base.name)
            if in_scope and (settled or matches(search.filter, entry)):
                found.append(entry)
                if len(found) > search.limit:
                    raise TooManyEntries(found)
        if not found and search.subtree and search.base and not self.locate(search.base):
            raise DirectoryError(f"the search failed: no entry is at or under {search.base.text}")
        if search.references:
            found += (entry for entry in self._references if _may_lie_under(entry, search.base))
        return found

    def _candidates(self, tree: Filter) -> list[bytes] | None:
        """Records that may match, or None if no index narrows them down."""
        match tree:
            case Holds(attribute, syntax, keys):
                each = [self._look_up(attribute, syntax, key) for key in keys]
                return None if None in each else [r for found in each for r in found or ()]
            case Compare(attribute, "=", value, is_dn=True):
                return self._look_up(attribute, "dn", canonical_of(value))
            case Compare(attribute, "=", value):
                return self._look_up(attribute, None, text_key(value))
            case Junction("&", parts):
                narrowed = [
                    found for part in parts if (found := self._candidates(part)) is not None
                ]
                return min(narrowed, key=len, default=None)
            case Junction("|", parts):
                each = [self._candidates(part) for part in parts]
                return None if None in each else [r for found in each for r in found or ()]
        return None

    def _look_up(
        self, attribute: str, syntax: Syntax | Derived | None, key: str
    ) -> list[bytes] | None:
        index = self._indexes.get((description(attribute), syntax))
        return None if index is None else index.get(key, [])


def _may_lie_under(entry: Entry, base: Base | None) -> bool:
    stored = read_stored(entry.dn.encode(), "dn")
    return base is None or stored is None or stored.subject.ends_with(base.name)
