"""The embedded directory: an LDIF file, indexed in memory."""

import operator
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from aa.directory import filters
from aa.directory.entries import Entry, Search, TooManyEntries, description
from aa.directory.filters import Compare, Filter, HoldsName, Junction, Pattern, Syntax
from aa.directory.ldif import read_record, records
from aa.directory.stored_names import read_stored
from aa.errors import InputError
from aa.files import naming, read_text
from aa.pki.names import DistinguishedName, canonical
from aa.pki.preparation import fold
from aa.progress import progress

# An attribute, and the syntax of the DNs in it, or None for plain text.
Index = tuple[str, Syntax | None]
_Keys = tuple[str, tuple[tuple[str, ...], ...]]

OPERATORS = ("=", ">=", "<=", filters.BIT_AND, filters.BIT_OR)


class LdifReader:
    """Reads the file, and later only the records that are new, so that a change is quick."""

    def __init__(self, indexes: Iterable[Index]) -> None:
        self._indexes = list(dict.fromkeys((description(a), syntax) for a, syntax in indexes))
        # Each record's DN, and its keys in each index.
        self._known: dict[str, _Keys] = {}

    def read(self, path: Path) -> "EmbeddedDirectory":
        known: dict[str, _Keys] = {}
        by_dn: dict[str, str] = {}
        indexes: dict[Index, dict[str, list[str]]] = {index: {} for index in self._indexes}
        with naming(path), progress(path) as report:
            for line, record in records(read_text(path)):
                try:
                    keys = self._known.get(record) or self._keys(record)
                    if keys and keys[0] in by_dn:
                        raise InputError("an earlier record has the same dn")
                except InputError as error:
                    raise InputError(f"the record at line {line}: {error}") from None
                if keys is None:
                    continue
                known[record], by_dn[keys[0]] = keys, record
                for index, values in zip(indexes.values(), keys[1], strict=True):
                    for value in values:
                        index.setdefault(value, []).append(record)
                if len(known) % 1000 == 0:
                    report(f"reading entry {len(known)}")
        self._known = known
        return EmbeddedDirectory(by_dn, indexes)

    def _keys(self, record: str) -> _Keys | None:
        entry = read_record(record)
        if entry is None:
            return None
        values = tuple(tuple(_keys(entry, *index)) for index in self._indexes)
        return canonical(DistinguishedName(entry.dn)), values


class EmbeddedDirectory:
    """Entries stay LDIF text until a search needs them, which saves most of the memory."""

    def __init__(self, by_dn: dict[str, str], indexes: dict[Index, dict[str, list[str]]]) -> None:
        self._records, self._indexes = by_dn, indexes

    def search(self, search: Search) -> list[Entry]:
        candidates: Collection[str] | None
        if search.base is not None and not search.subtree:
            record = self._records.get(canonical(search.base))
            candidates = [record] if record else []
        else:
            candidates = self._candidates(search.filter)
        found = []
        for record in self._records.values() if candidates is None else dict.fromkeys(candidates):
            entry = read_record(record)
            assert entry is not None
            in_scope = search.base is None or entry.name.ends_with(search.base)
            if in_scope and _matches(search.filter, entry):
                found.append(entry)
                if len(found) > search.limit:
                    raise TooManyEntries(found)
        return found

    def _candidates(self, tree: Filter) -> list[str] | None:
        """Records that may match, or None if no index narrows them down."""
        match tree:
            case HoldsName(attribute, syntax, name):
                return self._look_up(attribute, syntax, canonical(name))
            case Compare(attribute, "=", value):
                return self._look_up(attribute, None, fold(value))
            case Junction("&", parts):
                narrowed = [
                    found for part in parts if (found := self._candidates(part)) is not None
                ]
                return min(narrowed, key=len, default=None)
            case Junction("|", parts):
                each = [self._candidates(part) for part in parts]
                return None if None in each else [r for found in each for r in found or ()]
        return None

    def _look_up(self, attribute: str, syntax: Syntax | None, key: str) -> list[str] | None:
        index = self._indexes.get((description(attribute), syntax))
        return None if index is None else index.get(key, [])


def _keys(entry: Entry, attribute: str, syntax: Syntax | None) -> Iterator[str]:
    for _, value in entry.variants(attribute):
        if syntax is None:
            yield fold(value.decode(errors="surrogateescape"))
        elif stored := read_stored(value, syntax):
            yield canonical(stored.subject)


def _matches(tree: Filter, entry: Entry) -> bool:
    """With no schema at hand, values compare as text without case, or as DNs or numbers."""
    match tree:
        case Junction(kind, parts):
            results = (_matches(part, entry) for part in parts)
            return all(results) if kind == "&" else any(results) == (kind == "|")
        case HoldsName(attribute, syntax, name):
            return canonical(name) in _keys(entry, attribute, syntax)
        case Pattern(attribute, pieces):
            if tree == filters.ANYTHING:
                return True
            return any(_fits(text, pieces) for text in _keys(entry, attribute, None))
        case Compare(attribute, "=", value):
            if fold(value) in _keys(entry, attribute, None):
                return True
            stored = read_stored(value.encode(), "dn") if "=" in value else None
            return stored is not None and canonical(stored.subject) in _keys(entry, attribute, "dn")
        case Compare(attribute, kind, value):
            return any(_compare(text, kind, fold(value)) for text in _keys(entry, attribute, None))


def _fits(text: str, pieces: tuple[str, ...]) -> bool:
    first, *middle, last = map(fold, pieces)
    if not text.startswith(first):
        return False
    rest = text[len(first) :]
    for piece in filter(None, middle):
        _, found, rest = rest.partition(piece)
        if not found:
            return False
    return rest.endswith(last)


def _compare(held: str, kind: str, wanted: str) -> bool:
    order = operator.ge if kind == ">=" else operator.le
    try:
        number, other = int(held), int(wanted)
    except ValueError:
        return kind in (">=", "<=") and bool(order(held, wanted))
    if kind == filters.BIT_AND:
        return number & other == other
    return bool(number & other if kind == filters.BIT_OR else order(number, other))
