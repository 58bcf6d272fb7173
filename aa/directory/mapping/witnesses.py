"""Whether a search for an identifier works under every base.

"Nobody has this identifier" can close an account. So it needs a witness under each base: an entry
that the same kind of search finds by its own identifier.
"""

from aa.directory.derived import sources_of
from aa.directory.entries import Base, Search, TooManyEntries, first
from aa.directory.filters import any_present
from aa.directory.mapping.comparison import Wanted, has_identifier
from aa.directory.mapping.kinds import ByIdentifier
from aa.directory.mapping.people import People

# A definition with `match` gives most entries no identifier. Servers give this many without pages.
SAMPLE = 500
# Each costs a search. One may fail by chance, for example because it is newer than the index.
TRIES = 8


class Witnesses:
    def __init__(self, mapping: ByIdentifier) -> None:
        self._mapping = mapping
        self._sources = sources_of(*mapping.indexes[0])
        # By base, the DN of the last witness and what it was found by.
        self._known: dict[Base | None, tuple[str, Wanted]] = {}

    def why_missing(self, people: People) -> str | None:
        """The server is asked each time, since a right can be taken away at any moment."""
        for base in people.bases:
            if not self._exists(people._replace(bases=[base], enabled=None), base):
                under = f" under {base.text}" if base else ""
                return (
                    f"no entry{under} is found by its own {self._mapping.label}; let the bind "
                    f"search and read {' and '.join(self._sources)}, or take an empty base out"
                )
        return None

    def _exists(self, people: People, base: Base | None) -> bool:
        if (known := self._known.get(base)) and _finds(people, *known):
            return True
        mapping = self._mapping
        requester = mapping.requesters[0] if mapping.requesters else ""
        listing = Search(base, any_present(self._sources), self._sources, SAMPLE)
        candidates = [
            (entry.dn, mapping.wanted_by(identifier, requester))
            for entry in first(people.backend, listing)
            if not (people.sight and people.sight.is_the_bind(entry))
            for identifier in mapping.identifiers_of(entry, requester)[:1]
        ]
        for candidate in candidates[:: max(1, len(candidates) // TRIES)]:
            if _finds(people, *candidate):
                self._known[base] = candidate
                return True
        return False


def _finds(people: People, dn: str, wanted: Wanted) -> bool:
    try:
        entries = people.candidates(wanted).entries
    except TooManyEntries:
        return False
    return any(entry.dn == dn and has_identifier(entry, wanted, people.now) for entry in entries)
