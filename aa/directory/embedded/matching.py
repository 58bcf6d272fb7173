"""How the embedded directory tests an entry against a filter."""

import operator
import re
from collections.abc import Iterator
from datetime import date
from fractions import Fraction

from aa.base.errors import InputError
from aa.directory import filters
from aa.directory.derived import Derived
from aa.directory.entries import Entry, text_of
from aa.directory.errors import DirectoryError
from aa.directory.filters import Compare, Filter, Holds, Junction, Pattern, Syntax
from aa.directory.stored_names import stored_keys
from aa.pki.names.stringprep import fold

# GeneralizedTime (RFC 4517 section 3.3.13), after `fold`.
_TIME = re.compile(
    r"(\d{4})(\d\d)(\d\d)([01]\d|2[0-3])(?:([0-5]\d)([0-5]\d|60)?)?(?:[.,](\d{1,30}))?"
    r"(?:z|([+-])([01]\d|2[0-3])([0-5]\d)?)",
    re.ASCII,
)
_DAYS_IN_400_YEARS = 146097

OPERATORS = ("=", ">=", "<=", filters.BIT_AND, filters.BIT_OR)


def check_rules(tree: Filter | None) -> None:
    for leaf in filters.leaves(tree or filters.ANYTHING):
        if not isinstance(leaf, Compare):
            continue
        if leaf.in_dn or not leaf.attribute:
            raise InputError(f"the embedded directory cannot match {filters.as_text(leaf)}")
        if leaf.operator and leaf.operator not in OPERATORS:
            raise InputError(f"the embedded directory has no matching rule {leaf.operator}")
        if not leaf.operator:
            raise InputError(f"the embedded directory needs = for := after {leaf.attribute}")


def keys_of(entry: Entry, attribute: str, syntax: Syntax | Derived | None) -> Iterator[str]:
    if isinstance(syntax, Derived):
        yield from syntax.possible_keys(entry)
        return
    for _, value in entry.variants(attribute):
        if syntax is not None:
            yield from stored_keys(value, syntax)
        else:
            yield fold(text_of(attribute, value))


def matches(tree: Filter, entry: Entry) -> bool:
    """With no schema at hand, values compare as text without case, or as DNs, times or numbers."""
    match tree:
        case Junction(kind, parts):
            results = (matches(part, entry) for part in parts)
            return all(results) if kind == "&" else any(results) == (kind == "|")
        case Holds(attribute, syntax, keys):
            return any(key in keys for key in keys_of(entry, attribute, syntax))
        case Pattern(attribute, pieces):
            if tree == filters.ANYTHING:
                return True
            return any(_fits(text, pieces) for text in keys_of(entry, attribute, None))
        case Compare(attribute, "=", value):
            if fold(value) in keys_of(entry, attribute, None):
                return True
            if time := _as_time(fold(value)):
                return time in map(_as_time, keys_of(entry, attribute, None))
            key = _as_dn(value)
            return key is not None and key in keys_of(entry, attribute, "dn")
        case Compare(attribute, kind, value):
            return any(
                _compare(text, kind, fold(value)) for text in keys_of(entry, attribute, None)
            )


def index_keys(entry: Entry, attribute: str, syntax: Syntax | Derived | None) -> Iterator[str]:
    keys = keys_of(entry, attribute, syntax)
    return keys if syntax else map(text_key, keys)


def text_key(value: str) -> str:
    """One key for all that `matches` takes as equal, which includes the spellings of a DN."""
    text = fold(value)
    return _as_dn(text) or _as_time(text) or text


def _as_dn(value: str) -> str | None:
    keys = stored_keys(value.encode(errors="surrogateescape"), "dn") if "=" in value else []
    return keys[0] if keys else None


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
    if kind in (">=", "<=") and (time := _seconds(wanted)) is not None:
        if (held_time := _seconds(held)) is None:
            raise DirectoryError("a filter compares times, but a value is not one")
        return bool(order(held_time, time))
    try:
        number, other = int(held), int(wanted)
    except ValueError:
        # "No" would turn into "not disabled" under a negation.
        if kind not in (">=", "<=") or wanted.lstrip("-").isdecimal():
            raise DirectoryError("a filter compares numbers, but a value is not one") from None
        return bool(order(held, wanted))
    if kind == filters.BIT_AND:
        return number & other == other
    return bool(number & other if kind == filters.BIT_OR else order(number, other))


def _seconds(text: str) -> Fraction | None:
    """The time that a GeneralizedTime stands for, or None if it is not one."""
    found = _TIME.fullmatch(text)
    if found is None:
        return None
    year, month, day, hour, minute, second, fraction, sign, hours, minutes = found.groups("")
    # OpenLDAP marks a permanent lock with the year 0, which `date` does not have.
    cycles, rest = divmod(int(year), 400)
    try:
        days = cycles * _DAYS_IN_400_YEARS + date(400 + rest, int(month), int(day)).toordinal()
    except ValueError:
        return None
    offset = (int(hours or 0) * 3600 + int(minutes or 0) * 60) * (-1 if sign == "-" else 1)
    whole = days * 86400 + int(hour) * 3600 + int(minute or 0) * 60 + int(second or 0) - offset
    return whole + Fraction(f"0.{fraction}0") * (1 if second else 60 if minute else 3600)


def _as_time(text: str) -> str | None:
    """Only a time with seconds, as a shorter one looks too much like a staff number."""
    seconds = _seconds(text) if len(text) > 14 and text[:14].isdecimal() else None
    # `fold` leaves no capitals, so no text has this key.
    return None if seconds is None else f"T{seconds}"
