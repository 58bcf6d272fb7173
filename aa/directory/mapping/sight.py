"""Whether a search that finds nobody shows that there is nobody."""

from collections.abc import Iterable, Sequence

from aa.directory.entries import Base, Entry, Search, first
from aa.directory.filters import ANYTHING, Compare, Filter, Junction, any_present, present
from aa.directory.ldap.connection import SearchNotAllowed
from aa.directory.ldap.directory import LdapDirectory
from aa.directory.stored_names import read_stored


class Sight:
    def __init__(self, server: LdapDirectory, bases: Sequence[Base | None]) -> None:
        self._server, self._bases = server, bases
        # An entry below each base that has passed each test. It is quicker to ask than a subtree.
        self._witnesses: dict[tuple[Base | None, Filter], Base] = {}

    def why_blind(self, attributes: Iterable[str], *, may_look_empty: bool = False) -> str | None:
        """Why the bind cannot search by these attributes, or None if it can.

        The server is asked each time, since a right can be taken away at any moment.
        """
        schema = self._server.schema()
        # No entry can have an attribute that the schema lacks. `aa check` asks if it is misspelt.
        names = [name for name in attributes if schema.knows(name) or not schema.names]
        if not names:
            return None
        test = Junction("&", tuple(map(_present_or_absent, names)))
        for base in self._bases:
            if cause := self._why_none_passes(base, test, names, may_look_empty):
                return cause
        return None

    def why_unseen(self, attributes: Sequence[str]) -> str | None:
        """In Active Directory, an attribute that the bind may not read just looks absent."""
        if not attributes or any(
            self._has_witness(b, any_present(attributes)) for b in self._bases
        ):
            return None
        return (
            f"no entry shows {' or '.join(attributes)}; let the bind read it, or remove its mapping"
        )

    def is_the_bind(self, entry: Entry) -> bool:
        """A bind that may read nobody else can usually read itself."""
        own = read_stored((self._server.bind_dn or "").encode(), "dn")
        return own is not None and own.subject == entry.name

    def compares_as_dn(self, attribute: str) -> bool:
        """Whether the server finds a DN in this attribute however it was spelled."""
        schema = self._server.schema()
        # 389 DS stores E= and GN= in such an attribute, and then does not match them.
        return schema.is_dn(attribute) and not schema.knows("nsUniqueId")

    def _why_none_passes(
        self, base: Base | None, test: Filter, names: list[str], may_look_empty: bool
    ) -> str | None:
        """The bind's rights on the base entry itself often differ from those on the people."""
        place = base.text if base else "the catalog"
        forbidden = (
            f"the bind may not search {' or '.join(names)} under {place}; give it that right"
        )
        try:
            if self._has_witness(base, test):
                return None
        except SearchNotAllowed:
            # A server may refuse every search that no index serves. Then only the base can tell.
            return None if self._passes_at(base, test) else forbidden
        if self._one_below(base, ANYTHING) or not self._passes_at(base, test):
            return forbidden
        # A base that hides its entries looks like an empty one, unless the server says which it is.
        if may_look_empty or self._passes_at(base, Compare("hasSubordinates", "=", "FALSE")):
            return None
        return f"{place} shows no entries; let the bind list it, or take it out of base"

    def _has_witness(self, base: Base | None, test: Filter) -> bool:
        witness = self._witnesses.get((base, test))
        if witness and self._passes_at(witness, test):
            return True
        if entry := self._one_below(base, test):
            self._witnesses[base, test] = Base.of(entry)
        return entry is not None

    def _passes_at(self, place: Base | None, test: Filter) -> bool:
        return bool(self._server.search(Search(place, test, (), 1, subtree=False)))

    def _one_below(self, base: Base | None, test: Filter) -> Entry | None:
        entries = first(self._server, Search(base, test, (), 2))
        return next((e for e in entries if base is None or e.name != base.name), None)


def _present_or_absent(attribute: str) -> Filter:
    """A test of a forbidden attribute is neither true nor false (RFC 4511 4.5.1.7)."""
    return Junction("|", (present(attribute), Junction("!", (present(attribute),))))
