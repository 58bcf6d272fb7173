"""Whether a search that finds nobody shows that there is nobody."""

import time
from collections.abc import Iterable, Sequence

from aa.directory.entries import Base, Search
from aa.directory.filters import Junction, present
from aa.directory.ldap import LdapDirectory
from aa.directory.samples import first

ASK_AGAIN_SECONDS = 30


class Sight:
    def __init__(self, server: LdapDirectory, bases: Sequence[Base | None]) -> None:
        self._server, self._bases = server, bases
        # When each server last let us search each attribute.
        self._seen_at: dict[tuple[str | None, str], float] = {}

    def why_blind(self, attributes: Iterable[str]) -> str | None:
        for attribute in attributes:
            if not self._may_search(attribute):
                return f"the bind may not search {attribute} under every base; give it that right"
        return None

    def compares_as_dn(self, attribute: str) -> bool:
        """Whether the server finds a DN in this attribute however it was spelled."""
        schema = self._server.schema()
        # 389 DS stores E= and GN= in such an attribute, and then does not match them.
        return schema.is_dn(attribute) and not schema.knows("nsUniqueId")

    def _may_search(self, attribute: str) -> bool:
        seen_at = self._seen_at.get((self._server.answering, attribute))
        if seen_at is not None and time.monotonic() < seen_at + ASK_AGAIN_SECONDS:
            return True
        schema = self._server.schema()
        if schema.names and not schema.knows(attribute):
            return True  # No entry can have it. `aa check` asks whether it is misspelt.
        if not all(self._can_test(attribute, base) for base in self._bases):
            return False
        self._seen_at[self._server.answering, attribute] = time.monotonic()
        return True

    def _can_test(self, attribute: str, base: Base | None) -> bool:
        """A test of a forbidden attribute is neither true nor false (RFC 4511 4.5.1.7)."""
        either = Junction("|", (present(attribute), Junction("!", (present(attribute),))))
        at_the_base = Search(base, either, (), 1, subtree=False)
        # The bind's rights may begin below the base.
        return bool(
            self._server.search(at_the_base)
            or first(self._server, at_the_base._replace(subtree=True))
        )
