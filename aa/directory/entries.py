"""Entries, and the small interface that both directories have."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple, Protocol

from aa.base.errors import InputError
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING, Filter
from aa.pki.alternative_names import sid_text
from aa.pki.names.dn import DistinguishedName
from aa.saml.attribute_names import OIDS

# The standard types' other names (RFC 4519 and RFC 4524). A server's schema may add more.
_SYNONYMS = {oid: name.lower() for name, oid in OIDS.items()} | {
    "commonname": "cn",
    "gn": "givenname",
    "localityname": "l",
    "organizationalunitname": "ou",
    "organizationname": "o",
    "rfc822mailbox": "mail",
    "stateorprovincename": "st",
    "surname": "sn",
    "userid": "uid",
}
# Slash form, and what RFC 1779 and certificate tools allow but RFC 4514 does not.
_NOT_FOR_SERVERS = re.compile(
    r'^[/\s]|(?<!\\)(?:[";]|=[# ]| [,+=]|[\t\r\n]| $)|(?:^|[,+]) *(?:OID\.|(?:[EGIST]|Email)=)',
    re.IGNORECASE,
)
_NO_OPTIONS = frozenset[str]()


@lru_cache(maxsize=1024)
def description(attribute: str) -> str:
    """An attribute name with its options, in the form that entries are keyed by."""
    kind, *options = attribute.lower().split(";")
    return ";".join([_SYNONYMS.get(kind, kind), *sorted(set(options) - {"binary"})])


def text_of(attribute: str, value: bytes) -> str:
    """As Active Directory lets a filter write it. Bytes that are not UTF-8 become surrogates."""
    if value[:1] == b"\x01" and description(attribute) == "objectsid":
        with suppress(ValueError):
            return sid_text(value)
    return value.decode(errors="surrogateescape")


def tagged_key(source: str) -> str:
    """The key of a source's `Values.tagged` among a principal's sources."""
    return f"{source};*"


class Values(NamedTuple):
    plain: list[bytes]
    # Those with further options, but for voPerson's former values. Only denials look at them.
    tagged: list[bytes]


class Entry(NamedTuple):
    dn: str
    attributes: dict[str, list[bytes]]

    @property
    def name(self) -> DistinguishedName:
        try:
            return DistinguishedName(self.dn, max_bytes=4 * len(self.dn))
        except InputError as error:
            raise DirectoryError(f"the directory gave an entry with a {error}") from None

    def values(self, attribute: str) -> list[bytes]:
        """Values with exactly these options: `mail;internal` is not `mail`."""
        return self.attributes.get(description(attribute), [])

    def variants(self, attribute: str) -> list[tuple[frozenset[str], bytes]]:
        """Values with these options or more, as a filter sees them, each with its options."""
        wanted_key = description(attribute)
        if not self.has_options:
            return [(_NO_OPTIONS, value) for value in self.attributes.get(wanted_key, ())]
        kind, *wanted = wanted_key.split(";")
        found = []
        for key, values in self.attributes.items():
            if key.startswith(kind):
                held, *options = key.split(";")
                if held == kind and (tags := frozenset(options)).issuperset(wanted):
                    found += [(tags, value) for value in values]
        return found

    @property
    def has_options(self) -> bool:
        return ";" in "".join(self.attributes)

    def read(self, attribute: str) -> Values:
        if not self.has_options:
            return Values(self.values(attribute), [])
        named = frozenset(description(attribute).split(";")[1:])
        more = ((options - named, value) for options, value in self.variants(attribute))
        tagged = [value for options, value in more if options and "prior" not in options]
        return Values(self.values(attribute), tagged)


class Base(NamedTuple):
    """`name` is for our own comparisons. A server gets `text`, as it may prepare names less."""

    name: DistinguishedName
    text: str

    @classmethod
    def written(cls, text: str) -> "Base":
        name = DistinguishedName(text)
        return cls(name, str(name) if _NOT_FOR_SERVERS.search(text) else text)

    @classmethod
    def of(cls, entry: Entry) -> "Base":
        return cls(entry.name, entry.dn)


class Search(NamedTuple):
    """Without `subtree`, only the entry at `base` is looked at."""

    base: Base | None
    filter: Filter
    attributes: tuple[str, ...]
    limit: int
    subtree: bool = True
    # Whether each continuation reference is given too, as a nameless entry with `ref`.
    references: bool = False
    # Seconds to wait for each read, if that is longer than directory.timeout_seconds.
    patience: float = 0
    # Is told how a long list is getting on.
    report: Callable[[str], None] | None = None


class TooManyEntries(DirectoryError):
    """The search stopped at its limit, or at the server's."""

    def __init__(self, first: list[Entry]) -> None:
        super().__init__("the search stopped at a size limit")
        self.first = first


class Backend(Protocol):
    def search(self, search: Search) -> list[Entry]:
        """Every entry that matches. Raises DirectoryError rather than give a part of them."""

    def locate(self, base: Base, named_in: str | None = None) -> DistinguishedName | None:
        """The directory's own name for the base, or None if there is no such place.

        An export may hold people only. There, a DN in the attribute `named_in` is evidence too.
        """


def locate(server: Backend, base: Base) -> DistinguishedName | None:
    found = server.search(Search(base, ANYTHING, (), 1, subtree=False))
    return found[0].name if found else None


def first(backend: Backend, search: Search) -> list[Entry]:
    """The entries up to the search's limit, for where a few examples will do."""
    try:
        return backend.search(search)
    except TooManyEntries as error:
        return error.first
