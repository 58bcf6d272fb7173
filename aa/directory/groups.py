"""The names of an entry's groups: all of them, or a refusal."""

from datetime import datetime
from itertools import chain

from aa.directory import filters
from aa.directory.embedded.directory import Index
from aa.directory.entries import (
    Backend,
    Base,
    Entry,
    Search,
    TooManyEntries,
    Values,
    description,
    first,
)
from aa.directory.errors import DirectoryError
from aa.directory.ldap.active_directory import (
    PRIMARY_GROUP,
    is_membership,
    membership,
    with_membership,
)
from aa.directory.settings import GroupSettings
from aa.directory.stored_names import read_stored
from aa.pki.names.dn import DistinguishedName, rdns_of

MAX_GROUPS = 5000
# The types that hold a group's plain name, unlike the NAME@DOMAIN of Kanidm's `spn`.
USUAL_NAMES = ("cn", "ou")


class Groups:
    def __init__(self, settings: GroupSettings, active_directory: bool) -> None:
        if active_directory and settings.filter:
            # Membership tests are rewritten to the one form that is recognised with a DN in it.
            usual = with_membership(settings.filter, filters.Compare("member", "=", "{dn}"))
            settings = settings.model_copy(update={"filter": usual})
        self.settings = settings
        # The policy trusts a DN to give these two. Of any other `name`, it is wary by itself.
        is_trusted = description(settings.name) in ("cn", "name")
        self._needs_usual_name = is_trusted and "name" in settings.model_fields_set
        uses = filters.placeholders(settings.filter) if settings.filter else []
        self.indexes: list[Index] = [(a, "dn" if filters.is_dn(p) else None) for a, p in uses]
        # The attributes of the member's entry that are needed.
        self.sources = [p for _, p in uses if not filters.is_dn(p)] if uses else ["memberOf"]
        # Whether nested and primary groups are added.
        self.nested = active_directory and (
            settings.filter is None or any(map(is_membership, filters.leaves(settings.filter)))
        )
        self.attributes = [*self.sources, *(PRIMARY_GROUP if self.nested else ())]

    def of(self, entry: Entry, backend: Backend, now: datetime) -> Values:
        if self.settings.filter is None:
            return self._from_member_of(entry, backend)
        template = filters.at(self.settings.filter, now)
        values = {source: entry.read(source) for source in self.sources}
        for source, (plain, tagged) in values.items():
            if tagged and not plain:
                raise DirectoryError(
                    f"the group search needs {source}, which has only options here"
                )
        found = self._from_search(entry, template, {s: v.plain for s, v in values.items()}, backend)
        if any(v.tagged for v in values.values()):
            # Like the values with options themselves, their groups count only for a denial.
            every = {source: v.plain + v.tagged for source, v in values.items()}
            found.tagged.extend(chain(*self._from_search(entry, template, every, backend)))
        return found

    def _from_member_of(self, entry: Entry, backend: Backend) -> Values:
        plain, tagged = ([_group(v) for v in values if v] for values in entry.read("memberOf"))
        bases = [_located(base, plain, backend) for base in self.settings.base]

        def is_covered(group: DistinguishedName) -> bool:
            return any(base is None or group.ends_with(base) for base in bases)

        if self.nested:
            # memberOf still counts: it can name a group whose entry the bind may not read.
            found = self._search(membership(entry, backend), (), backend)
            plain = list(dict.fromkeys([*plain, *(group.name for group in found)]))
        names = [self._names(group) for group in plain if is_covered(group)]
        result = Values([], [])
        for group in tagged:
            if is_covered(group):
                result.tagged.extend(self._names(group))
        for first_name, *other_names in names:
            result.plain.append(first_name)
            # The other parts of a multi-valued RDN count only for a denial, like tagged values.
            result.tagged.extend(other_names)
        return result

    def _names(self, group: DistinguishedName) -> list[bytes]:
        """The parts of an RDN have no order, so the one of the type `name` is put first."""
        wanted = description(self.settings.name)
        parts = sorted(rdns_of(group)[0], key=lambda part: description(part[0]) != wanted)
        if self._needs_usual_name and description(parts[0][0]) not in (wanted, *USUAL_NAMES):
            raise DirectoryError(
                f"a group in memberOf is named by {parts[0][0]}, not by {self.settings.name}; "
                "give groups a filter, or remove name"
            )
        names = [value.encode() for _, value in parts if value and isinstance(value, str)]
        if len(names) < len(parts):
            raise DirectoryError("a group in memberOf has a name that is not text")
        return names

    def _from_search(
        self,
        entry: Entry,
        template: filters.Filter,
        own: dict[str, list[bytes]],
        backend: Backend,
    ) -> Values:
        parts = {"dn": [entry.dn]}
        for source, values in own.items():
            if values:
                parts[source] = [value.decode(errors="surrogateescape") for value in values]
        absent = set(self.sources) - parts.keys()
        possible = filters.without(template, absent)
        if possible is None:
            return Values([], [])
        if negated := absent.intersection(part for _, part in filters.placeholders(possible)):
            raise DirectoryError(
                f"the group search excludes by {min(negated)}, which the entry lacks"
            )
        name = self.settings.name
        wanted = filters.fill(possible, parts)
        if self.nested:
            wanted = with_membership(wanted, membership(entry, backend))
        found = Values([], [])
        for group in self._search(wanted, (name,), backend):
            values, tagged = group.read(name)
            if not any(values):
                raise DirectoryError(f"a group has no {name} that the bind can read")
            found.plain.extend(values)
            found.tagged.extend(tagged)
        return found

    def _search(
        self, tree: filters.Filter, attributes: tuple[str, ...], backend: Backend
    ) -> list[Entry]:
        groups: dict[str, Entry] = {}
        for base in self.settings.base:
            try:
                found = backend.search(Search(base, tree, attributes, MAX_GROUPS))
            except TooManyEntries:
                raise DirectoryError("the group search stopped at a size limit") from None
            # 389 DS answers a paged search under a missing base with success and no entries.
            if base and not found and backend.locate(base) is None:
                raise DirectoryError(f"the group base {base.text} does not exist")
            if base is None and not found:
                # It does the same under "", and fails only a search that is not paged.
                first(backend, Search(None, filters.ANYTHING, (), 1))
            groups |= {group.dn: group for group in found}
        return list(groups.values())


def _located(
    base: Base | None, groups: list[DistinguishedName], backend: Backend
) -> DistinguishedName | None:
    """A base that none of the groups is under may be misspelt, or spelt otherwise by the server."""
    if base is None or any(group.ends_with(base.name) for group in groups):
        return base.name if base else None
    if located := backend.locate(base, named_in="memberOf"):
        return located
    raise DirectoryError(f"the group base {base.text} does not exist")


def _group(value: bytes) -> DistinguishedName:
    stored = read_stored(value, "dn")
    if stored is None:
        raise DirectoryError("a value of memberOf cannot be read as a DN")
    return stored.subject
