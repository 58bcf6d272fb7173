"""The names of an entry's groups."""

from aa.directory import filters
from aa.directory.embedded import Index
from aa.directory.entries import Backend, Entry, Search, TooManyEntries
from aa.directory.settings import GroupSettings
from aa.directory.stored_names import read_stored
from aa.pki.names import DistinguishedName, rdns_of
from aa.saml.status import Unavailable

MAX_GROUPS = 5000


class Groups:
    def __init__(self, settings: GroupSettings) -> None:
        self._settings = settings
        uses = filters.placeholders(settings.filter) if settings.filter else []
        self.indexes: list[Index] = [(a, "dn" if part == "dn" else None) for a, part in uses]
        # The attributes of the member's entry that are needed.
        self.sources = [part for _, part in uses if part != "dn"] if uses else ["memberOf"]

    def of(self, entry: Entry, backend: Backend) -> list[bytes]:
        if self._settings.filter is None:
            return self._listed(entry)
        return self._searched(entry, self._settings.filter, backend)

    def evidence(self, people: DistinguishedName | None) -> tuple[DistinguishedName | None, str]:
        """A base, and an attribute that some entry under it has unless nobody has any groups."""
        settings = self._settings
        return (settings.base, settings.name) if settings.filter else (people, "memberOf")

    def _listed(self, entry: Entry) -> list[bytes]:
        stored = (read_stored(value, "dn") for value in entry.values("memberOf"))
        groups = [s.subject for s in stored if s and s.subject.ends_with(self._settings.base)]
        names = (rdns_of(group)[0][0][1] for group in groups)
        return [name.encode() for name in names if isinstance(name, str)]

    def _searched(self, entry: Entry, template: filters.Filter, backend: Backend) -> list[bytes]:
        parts: dict[str, str | DistinguishedName] = {"dn": entry.name}
        for source in self.sources:
            values = entry.values(source)
            if not values:
                return []
            if len(values) > 1:
                raise Unavailable(f"the group search needs one {source}, but the entry has several")
            parts[source] = values[0].decode(errors="replace")
        base, name = self._settings.base, self._settings.name
        search = Search(base, filters.fill(template, parts.__getitem__), (name,), MAX_GROUPS)
        try:
            return [value for group in backend.search(search) for value in group.values(name)]
        except TooManyEntries:
            raise Unavailable("the group search stopped at a size limit") from None
