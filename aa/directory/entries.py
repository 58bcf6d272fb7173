"""Entries, and the small interface that both directories have."""

from functools import lru_cache
from typing import NamedTuple, Protocol

from aa.directory.filters import Filter
from aa.errors import InputError
from aa.pki.names import DistinguishedName
from aa.saml.status import Unavailable


@lru_cache(maxsize=1024)
def description(attribute: str) -> str:
    """An attribute name with its options, in the form that entries are keyed by."""
    return attribute.lower().replace(";binary", "")


class Entry(NamedTuple):
    dn: str
    attributes: dict[str, list[bytes]]

    @property
    def name(self) -> DistinguishedName:
        try:
            return DistinguishedName(self.dn, max_bytes=4 * len(self.dn))
        except InputError as error:
            raise Unavailable(f"the directory gave an entry with a {error}") from None

    def values(self, attribute: str) -> list[bytes]:
        """Values with exactly these options: `mail;internal` is not `mail`."""
        return self.attributes.get(description(attribute), [])

    def variants(self, attribute: str) -> list[tuple[frozenset[str], bytes]]:
        """Values with these options or more, as a filter sees them, each with its options."""
        wanted = description(attribute)
        return [
            (frozenset(key.split(";")[1:]), value)
            for key, values in self.attributes.items()
            if wanted in key and (key == wanted or key.startswith(wanted + ";"))
            for value in values
        ]


class Search(NamedTuple):
    """Without `subtree`, only the entry at `base` is looked at."""

    base: DistinguishedName | None
    filter: Filter
    attributes: tuple[str, ...]
    limit: int
    subtree: bool = True


class TooManyEntries(Exception):
    """The search stopped at its limit, or at the server's."""

    def __init__(self, first: list[Entry]) -> None:
        super().__init__()
        self.first = first


class Backend(Protocol):
    def search(self, search: Search) -> list[Entry]:
        """Every entry that matches. Raises Unavailable rather than give a part of them."""
