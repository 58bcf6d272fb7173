"""Listing every entry that has some attributes, from one server, for the indexes.

Following modifyTimestamp instead would miss deletions and moves, and would need a right, an index
and clocks that not every server has.
"""

from collections.abc import Sequence

from aa.base.progress import progress
from aa.directory.entries import Base, Entry, Search, TooManyEntries, description
from aa.directory.errors import DirectoryError
from aa.directory.filters import any_present
from aa.directory.ldap.directory import LdapDirectory
from aa.directory.ldap.failures import RAISE_THE_LIMIT
from aa.directory.mapping.sight import Sight

MAX_ENTRIES = 5_000_000
# A server that has no index for the attribute may be silent for long between two entries.
READ_SECONDS = 120


class ListCutShort(DirectoryError):
    """The server's size limit has stopped the list."""


class Listing:
    def __init__(
        self, server: LdapDirectory, bases: Sequence[Base | None], attributes: Sequence[str]
    ) -> None:
        self._server = server
        self._by_base: dict[Base | None, list[Entry]] = {}
        for base in bases:
            # 389 DS answers a paged search under a missing base with success and no entries.
            if base and not server.locate(base):
                raise DirectoryError(f"the base {base.text} does not exist")
            self._by_base[base] = self._list(base, attributes, with_values=True)

    def having(self, attributes: Sequence[str]) -> list[Entry]:
        """Those with any of these attributes, and without their others. All, or an error."""
        kinds = {description(attribute).partition(";")[0] for attribute in attributes}
        found: dict[str, Entry] = {}
        for base, entries in self._by_base.items():
            shown = {}
            for entry in entries:
                own = {k: v for k, v in entry.attributes.items() if k.partition(";")[0] in kinds}
                if own:
                    shown[entry.dn] = Entry(entry.dn, own)
            if len(shown) < len(entries):
                self._check_readable(base, attributes, shown)
            # An empty list would go on counting as evidence after the bind has got its right.
            sight = Sight(self._server, [base])
            if not shown and (cause := sight.why_blind(attributes, may_look_empty=True)):
                raise DirectoryError(cause)
            found |= shown
        return list(found.values())

    def _check_readable(
        self, base: Base | None, attributes: Sequence[str], shown: dict[str, Entry]
    ) -> None:
        """An entry that shows no value may have none, or the bind may search but not read it."""
        for entry in self._list(base, attributes, with_values=False):
            if entry.dn not in shown:  # Or it has just got a value, which a second look shows.
                again = Search(Base.of(entry), any_present(attributes), (*attributes,), 1, False)
                if not all(any(map(e.variants, attributes)) for e in self._server.search(again)):
                    raise DirectoryError(f"the bind may search {attributes[0]} but not read it")

    def _list(
        self, base: Base | None, attributes: Sequence[str], *, with_values: bool
    ) -> list[Entry]:
        asked = tuple(attributes) if with_values else ()
        search = Search(base, any_present(attributes), asked, MAX_ENTRIES, patience=READ_SECONDS)
        try:
            with progress("index") as report:
                return self._server.search(search._replace(report=report))
        except TooManyEntries as error:
            raise ListCutShort(
                f"the server stopped listing {' and '.join(attributes)} at "
                f"{len(error.first)} entries; {RAISE_THE_LIMIT}"
            ) from None
