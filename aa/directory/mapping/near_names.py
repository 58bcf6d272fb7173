"""Stored names that nearly match a subject. Only `aa explain` asks: no requester may learn this."""

import heapq
import re
from collections import Counter
from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import NamedTuple

from aa.base.text import excerpt
from aa.directory.errors import DirectoryError
from aa.directory.filters import Syntax
from aa.directory.mapping.namesakes import parts_of
from aa.directory.mapping.resolver import Resolver
from aa.directory.mapping.stored_values import StoredValue, stored_values, why_unmatchable
from aa.directory.stored_names import read_stored
from aa.pki.names.dn import DistinguishedName, rdns_of
from aa.pki.names.syntax import comma_rdn

SHOWN = 3
# Sharing words is a rough test, but quick. Only so many are then read as names.
_SHORTLIST = 50
_WORD = re.compile(r"\w+")


class NearName(NamedTuple):
    entry: str | None
    stored: str | None
    differs: str


def near_names(directory: Resolver, subject: DistinguishedName) -> list[NearName]:
    own = _words(str(subject))

    def distance(held: StoredValue) -> tuple[int, int]:
        words = _words(_text(held.value, held.syntax))
        return len(own - words), len(words - own)

    problems: list[str] = []
    try:
        shortlist = heapq.nsmallest(_SHORTLIST, stored_values(directory, problems), key=distance)
    except DirectoryError as failure:
        return [NearName(None, None, f"the stored names cannot be listed: {failure}")]
    found = [
        (*difference, held) for held in shortlist if (difference := _difference(held, subject, own))
    ]
    found.sort(key=lambda item: item[0])
    near = [
        NearName(h.entry.dn, excerpt(_text(h.value, h.syntax), 300), why) for _, why, h in found
    ]
    return near[:SHOWN] + [NearName(None, None, problem) for problem in problems]


def _difference(
    held: StoredValue, subject: DistinguishedName, own: set[str]
) -> tuple[int, str] | None:
    """How far it is from the subject, and in what. None if it is plainly someone else's."""
    stored = read_stored(held.value, held.syntax)
    if problem := why_unmatchable(held.value, held.syntax):
        lacking = len(own - _words(_text(held.value, held.syntax)))
        return (0, f"it {problem}") if lacking == 0 else None
    if stored is None:
        return None
    ours, theirs = Counter(parts_of(subject)), Counter(parts_of(stored.subject))
    missing, extra = _written(subject, ours - theirs), _written(stored.subject, theirs - ours)
    if not missing and not extra:
        return (0, "it has the same parts, in another order") if stored.subject != subject else None
    shares_the_first = parts_of(subject)[0] in theirs or parts_of(stored.subject)[0] in ours
    is_a_typo = SequenceMatcher(None, " ".join(missing), " ".join(extra)).ratio() >= 0.85
    if max(len(missing), len(extra)) > 2 or not (shares_the_first or is_a_typo):
        return None
    clauses = [f"{verb} {', '.join(p)}" for verb, p in (("has", extra), ("lacks", missing)) if p]
    return len(missing) + len(extra) + 4 * (not shares_the_first), "it " + ", and ".join(clauses)


def _written(name: DistinguishedName, wanted: Counter[str]) -> list[str]:
    parts: Iterator[str] = (comma_rdn((part,)) for rdn in rdns_of(name) for part in rdn)
    return [text for text, key in zip(parts, parts_of(name), strict=True) if key in wanted]


def _text(value: bytes, syntax: Syntax) -> str:
    if syntax == "certificate":
        stored = read_stored(value, syntax)
        return str(stored.subject) if stored else ""
    return value.decode(errors="replace")


def _words(text: str) -> set[str]:
    return set(_WORD.findall(text.casefold()))
