"""The enabled accounts under the directory's bases, as one query sees them."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from aa.directory import filters
from aa.directory.active_directory import why_inactive
from aa.directory.entries import Backend, Base, Entry, Search, TooManyEntries
from aa.directory.errors import DirectoryError
from aa.directory.filters import Filter, Holds, Syntax
from aa.directory.name_index import NameIndex
from aa.directory.spellings import usual_spellings
from aa.directory.stored_names import server_form
from aa.pki.names import DistinguishedName

# More than one, because a server may offer entries that our own comparison then rejects.
CANDIDATES = 16


class People(NamedTuple):
    backend: Backend
    # None stands for the whole directory.
    bases: Sequence[Base | None]
    enabled: Filter | None
    attributes: tuple[str, ...]
    # Empty for the embedded directory, which matches stored names itself.
    indexes: Mapping[tuple[str, Syntax], NameIndex]
    now: datetime
    active_directory: bool

    def matching(self, tree: Filter, also: tuple[str, ...] = ()) -> list[Entry]:
        wanted, attributes = filters.both(tree, self.enabled), self.attributes + also
        found = []
        for base in self.bases:
            found += self._search(Search(base, wanted, attributes, CANDIDATES))
        return _distinct(found)

    def named(self, name: DistinguishedName) -> list[Entry]:
        if not any(base is None or name.ends_with(base.name) for base in self.bases):
            return []
        return self._at(Base(name, server_form(name)))

    def holding(self, holds: Holds, name: DistinguishedName | None) -> list[Entry]:
        """Those that may have one of the keys. The caller compares.

        Without a current index, the server is asked for the usual spellings of `name`, if given.
        """
        attribute, syntax, also = holds.attribute, holds.syntax, (holds.attribute,)
        index = self.indexes.get((attribute, syntax))
        if index is None:
            return self.matching(holds, also)
        hints, current = index.holders(holds.keys)
        if not current and name is None:
            raise DirectoryError(f"the index of {attribute} is not current; run `aa check`")
        # A server that compares DNs itself also knows of a value that was added a moment ago.
        found = []
        if name and (syntax == "dn" or not current):
            found = self.matching(usual_spellings(holds, name), also)
        # However old the index is, a holder that it names may make a subject ambiguous.
        known = {entry.dn for entry in found}
        others = [dn for dn in hints if dn not in known]
        if len(others) > 4 * CANDIDATES:
            raise TooManyEntries(found)
        for dn in others:
            found = found + self._at(Base.of(Entry(dn, {})), also)
        return _distinct(found)

    def _at(self, base: Base, also: tuple[str, ...] = ()) -> list[Entry]:
        enabled = self.enabled or filters.ANYTHING
        return self._search(Search(base, enabled, self.attributes + also, 1, subtree=False))

    def _search(self, search: Search) -> list[Entry]:
        entries = self.backend.search(search)
        if self.active_directory:
            return [entry for entry in entries if not why_inactive(entry, self.now)]
        return entries


def _distinct(entries: list[Entry]) -> list[Entry]:
    """Bases may overlap, and a hint may have an entry's DN in its former case."""
    return list({e.dn: e for e in entries}.values()) if len(entries) > 1 else entries
