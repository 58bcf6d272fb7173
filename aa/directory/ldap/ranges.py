"""Attributes that Active Directory sends a range at a time (MS-ADTS section 3.1.1.3.1.3.3)."""

import re
from collections.abc import Callable

from aa.directory.entries import Base, Entry, Search, description
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING

MAX_VALUES = 100_000

_RANGE = re.compile(r";range=([0-9]{1,10})-([0-9]{1,10}|\*)(?=;|$)")

Ask = Callable[[Search], list[Entry]]


def complete(entry: Entry, ask: Ask) -> None:
    """Put all values in the place of each range. A part could miss what a deny rule looks for."""
    for key in [key for key in entry.attributes if ";range=" in key]:
        attribute = description(_RANGE.sub("", key))
        values = _from_first(entry, attribute, ask)
        # Ranges are no snapshot: a value that goes from one makes the next skip another.
        again = _from_first(_ask_from(0, entry, attribute, ask), attribute, ask)
        if values != again or len(set(values)) < len(values):
            raise DirectoryError(f"the values of {attribute} changed while they were being read")
        del entry.attributes[key]
        entry.attributes[attribute] = values


def _from_first(entry: Entry, attribute: str, ask: Ask) -> list[bytes]:
    values: list[bytes] = []
    while True:
        part, is_last = _part(entry, attribute, len(values))
        values += part
        if len(values) > MAX_VALUES:
            raise DirectoryError(f"{attribute} has more than {MAX_VALUES} values")
        if is_last:
            return values
        entry = _ask_from(len(values), entry, attribute, ask)


def _ask_from(start: int, entry: Entry, attribute: str, ask: Ask) -> Entry:
    asked = (f"{attribute};range={start}-*",)
    found = ask(Search(Base.of(entry), ANYTHING, asked, 1, subtree=False))
    return found[0] if found else Entry(entry.dn, {})


def _part(entry: Entry, attribute: str, start: int) -> tuple[list[bytes], bool]:
    """The values from `start` on, and whether they are the last."""
    ranges = [
        (found, values)
        for key, values in entry.attributes.items()
        if (found := _RANGE.search(key)) and description(_RANGE.sub("", key)) == attribute
    ]
    if len(ranges) == 1 and not entry.values(attribute):
        found, values = ranges[0]
        if values and int(found[1]) == start and found[2] in ("*", str(start + len(values) - 1)):
            return values, found[2] == "*"
    raise DirectoryError(f"the directory gave only a part of the values of {attribute}")
