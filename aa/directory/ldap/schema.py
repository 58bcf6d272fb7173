"""The attribute types that an LDAP server publishes (RFC 4512 section 4.4)."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache

from aa.directory.entries import Base, Entry, Search, description
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING, Compare

_TYPE = re.compile(r"\(\s*(\S+)\s+NAME\s+('[^']*'|\([^)]*\))")

# Integer (RFC 4517 section 3.3.16), and Active Directory's LargeInteger.
_NUMBER = re.compile(
    rb"SYNTAX\s+'?(1\.3\.6\.1\.4\.1\.1466\.115\.121\.1\.27|1\.2\.840\.113556\.1\.4\.906)\b"
)
# The DN syntax (RFC 4517 section 3.3.9), or the type that has it.
_DN = re.compile(rb"SYNTAX\s+'?1\.3\.6\.1\.4\.1\.1466\.115\.121\.1\.12\b|SUP\s+distinguishedName\b")
_SUPERTYPE = re.compile(rb"\sSUP\s+'?([\w.-]+)")
# For an LDIF file, and a server that hides its schema. RFC 4519's other supertypes, `name` and
# `distinguishedName`, are on no entry, except in Active Directory, where they have no subtypes.
_STANDARD_SUPERTYPES = {"registeredaddress": "postaladdress"}


class ServerSchema:
    """Empty if the server does not show it."""

    def __init__(self, definitions: Iterable[bytes] = ()) -> None:
        self.names: list[str] = []
        self._synonyms: dict[str, list[str]] = {}
        self._numbers: set[str] = set()
        self._dns: set[str] = set()
        # Each subtype's first name, and its direct supertype.
        self._supertypes: dict[str, str] = {}
        self._distinct = lru_cache(maxsize=256)(self._are_distinct)
        self.subtypes = lru_cache(maxsize=256)(self._find_subtypes)
        for definition in definitions:
            if found := _TYPE.match(definition.decode(errors="replace")):
                names = re.findall("'([^']*)'", found[2])
                self.names += names
                keys = list(dict.fromkeys(map(description, (found[1], *names))))
                self._synonyms |= dict.fromkeys(keys, keys)
                if _NUMBER.search(definition):
                    self._numbers.update(keys)
                if _DN.search(definition):
                    self._dns.update(keys)
                if names and (supertype := _SUPERTYPE.search(definition)):
                    self._supertypes[description(names[0])] = _type_of(supertype[1].decode())

    def knows(self, attribute: str) -> bool:
        return _type_of(attribute) in self._synonyms

    def is_number(self, attribute: str) -> bool:
        return _type_of(attribute) in self._numbers

    def is_dn(self, attribute: str) -> bool:
        return _type_of(attribute) in self._dns

    def _find_subtypes(self, attribute: str) -> frozenset[str]:
        """The attribute's subtypes (RFC 4512 section 2.5.1), their subtypes, and so on."""
        supertypes = self._supertypes if self.names else _STANDARD_SUPERTYPES
        found: set[str] = set()
        waiting = [_type_of(attribute)]
        while waiting:
            parent = waiting.pop()
            parent_names = self._synonyms.get(parent, [parent])
            for subtype, supertype in supertypes.items():
                if supertype in parent_names and subtype not in found:
                    found.add(subtype)
                    waiting.append(subtype)
        return frozenset(found)

    def as_asked(self, entry: Entry, asked: tuple[str, ...]) -> Entry:
        """A server answers under its own name for an attribute, whichever one was asked for."""
        wanted = _types_of(asked)
        if wanted.issuperset(entry.attributes) and self._distinct(wanted):
            return entry
        lacking = wanted - set(map(_type_of, entry.attributes))
        for key, values in list(entry.attributes.items()):
            kind, separator, options = key.partition(";")
            synonyms = self._synonyms.get(kind)
            if synonyms is None and kind not in wanted and lacking:
                raise DirectoryError(f"the directory answered with {kind}; ask for it by that name")
            for name in lacking.intersection(synonyms or ()):
                entry.attributes.setdefault(name + separator + options, values)
        return entry

    def _are_distinct(self, types: frozenset[str]) -> bool:
        """Whether no two of them are names of one type."""
        return all(len(types.intersection(self._synonyms.get(kind, ()))) < 2 for kind in types)


@lru_cache(maxsize=256)
def _types_of(attributes: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(_type_of, attributes))


@lru_cache(maxsize=1024)
def _type_of(attribute: str) -> str:
    return description(attribute).partition(";")[0]


def read_schema(search: Callable[[Search], list[Entry]]) -> ServerSchema:
    try:
        for root in search(Search(None, ANYTHING, ("subschemaSubentry",), 1, subtree=False)):
            for dn in root.values("subschemaSubentry"):
                base = Base.of(Entry(dn.decode(errors="replace"), {}))
                subschema = Compare("objectClass", "=", "subschema")
                for entry in search(Search(base, subschema, ("attributeTypes",), 1, subtree=False)):
                    return ServerSchema(entry.values("attributeTypes"))
    except DirectoryError:
        # Many servers hide it. Without it, `as_asked` refuses a name that it cannot place.
        pass
    return ServerSchema()
