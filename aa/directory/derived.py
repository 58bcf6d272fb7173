"""Identifiers that no entry stores, because they are computed from its values."""

from abc import ABC, abstractmethod
from typing import Protocol


class Readable(Protocol):
    """An entry."""

    def read(self, attribute: str) -> tuple[list[bytes], list[bytes]]: ...


class Derived(ABC):
    """It takes the place of a syntax: it gives the keys that an entry is indexed by."""

    # The attribute's name in a policy.
    name: str
    # Whether each requester has identifiers of its own.
    is_pairwise: bool
    # The directory attributes that the identifiers are computed from.
    sources: tuple[str, ...]

    @abstractmethod
    def key(self, requester: str, identifier: str) -> str:
        """The key of an identifier that this requester asks by."""

    @abstractmethod
    def issued(self, entry: Readable, requester: str) -> list[str]:
        """The identifiers that we would give this requester for the entry today."""

    def issued_keys(self, entry: Readable, requester: str) -> list[str]:
        return [self.key(requester, identifier) for identifier in self.issued(entry, requester)]

    @abstractmethod
    def possible_keys(self, entry: Readable) -> list[str]:
        """For all requesters, and also if the entry has several values and so gets none today."""


class Stored(ABC):
    """Pairwise identifiers that a database holds, each for a value of one directory attribute."""

    name: str
    attribute: str

    @abstractmethod
    def issued(self, entry: Readable, requester: str) -> list[str]:
        """The identifiers that we would give this requester for the entry today."""

    @abstractmethod
    def owner_of(self, requester: str, identifier: str) -> str | None:
        """The value of `attribute`. None only if the database shows that there is no such ID."""


def sources_of(attribute: str, syntax: object) -> tuple[str, ...]:
    """The directory attributes that an index reads."""
    return syntax.sources if isinstance(syntax, Derived) else (attribute,)
