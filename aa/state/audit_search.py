"""Telling which records of the audit log are about one person."""

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from aa.base.errors import InputError
from aa.pki.names.dn import DistinguishedName, canonical, canonical_of
from aa.pki.names.stringprep import fold
from aa.state.audit import HASH_PREFIX, AuditLog

Name = DistinguishedName | str

_STRING = rb'("[^"\\]*(?:\\.[^"\\]*)*")'
_SUBJECT_AND_ENTRY = re.compile(rb'"subject": ?%s, ?"entry": ?%s' % (_STRING, _STRING))
# Only a name with one of these can differ from its canonical form by more than ASCII case. A
# backslash also begins JSON's escape for any character beyond ASCII.
_ODD_SPELLINGS = {b"\\", b"#", b"  "}


class Names:
    """A set of names that knows each in any spelling, and as its hash."""

    def __init__(self, log: AuditLog, names: Iterable[Name] = ()) -> None:
        self._log = log
        self._keys: set[str] = set()
        # A line of the log with none of these, and no odd spelling, has none of the names.
        self.signs: set[bytes] = set()
        for name in names:
            self._add(fold(name) if isinstance(name, str) else canonical(name))

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, logged: object) -> bool:
        if not isinstance(logged, str):
            return False
        if logged.startswith(HASH_PREFIX):
            return logged in self._keys
        return not self._keys.isdisjoint(_keys_of(logged))

    def add_logged(self, logged: str) -> None:
        if logged.startswith(HASH_PREFIX):
            self._keys.add(logged)
            self.signs.add(logged.lower().encode(errors="replace"))
        else:
            self._add(_keys_of(logged)[0])

    def _add(self, key: str) -> None:
        self._keys.add(key)
        if self._log.has_key:
            self.add_logged(self._log.hashed(key))
        # The first value of a DN is its most telling, and is written alike in every plain spelling.
        value = re.split(r"[,+]", key)[0].rpartition("=")[2] if "=" in key.rstrip("=") else key
        self.signs.add(value.lower().encode(errors="replace"))


class Person:
    """Whom a search is about: the names that were asked for, and what the directory adds."""

    def __init__(
        self, log: AuditLog, asked: Sequence[Name], names: Sequence[Name], entries: Iterable[Name]
    ) -> None:
        self._log, self._directory_names = log, names
        self._asked, self._names = Names(log, asked), Names(log, names)
        # A DN that was asked for may be an entry's own.
        self._entries = Names(log, [*entries, *(n for n in asked if not isinstance(n, str))])
        # Names that the log shows with one of the entries. Somebody else may have had them too.
        self._learned = Names(log)

    def signs(self) -> set[bytes]:
        """Parsing a million records would take too long. Only a line with one of these needs it."""
        every = (self._asked, self._names, self._entries, self._learned)
        return _ODD_SPELLINGS.union(*(names.signs for names in every))

    def learn_from(self, lines: Iterable[bytes]) -> bool:
        """Take in the entries and names that the log links to this person.

        That finds someone who has since been renamed or deleted. Returns whether there was a
        new entry, whose other names may be in the lines that have already gone by.
        """
        before = len(self._entries)
        for line in lines:
            if found := _SUBJECT_AND_ENTRY.search(line):
                subject, entry = _unquoted(found[1]), _unquoted(found[2])
                if subject in self._asked:
                    self._entries.add_logged(entry)
                elif entry in self._entries:
                    self._learned.add_logged(subject)
        return len(self._entries) > before

    def is_in(self, record: dict[str, Any]) -> bool:
        subject, entry = record.get("subject"), record.get("entry")
        if entry is not None:
            return entry in self._entries or subject in self._asked
        # A refusal may name no entry, and no record of a release before 1.2 does.
        return subject in self._asked or subject in self._names or subject in self._learned

    def shares_a_name_with(self, record: dict[str, Any]) -> bool:
        """For a record of another entry: that may be the person's former one, or a stranger's."""
        return record.get("subject") in self._names

    def names_among(self, subjects: Iterable[str]) -> list[str]:
        """The directory's spelling of these logged subjects, which may be hashes."""
        logged = Names(self._log)
        for subject in subjects:
            logged.add_logged(subject)
        own = (name for name in self._directory_names if self._log.subject_text(name) in logged)
        return list(dict.fromkeys(map(str, own)))


@lru_cache(maxsize=4096)
def _keys_of(logged: str) -> list[str]:
    """An identifier may look like a DN, so it is tried as both."""
    with suppress(InputError):
        if "=" in logged:
            return [canonical_of(logged), fold(logged)]
    return [fold(logged)]


def _unquoted(string: bytes) -> str:
    if b"\\" in string:
        with suppress(ValueError):
            return str(json.loads(string))
    return string[1:-1].decode(errors="replace")
