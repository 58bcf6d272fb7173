"""Which attribute types are subtypes of another (RFC 4512 section 2.5.1), for `aa check`."""

import re
from collections.abc import Iterator
from contextlib import suppress

from aa.directory.entries import Base, Entry, Search, description
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING, Compare
from aa.directory.ldap.directory import LdapDirectory

_NAMES = re.compile(r"\(\s*(\S+)\s+NAME\s+('[^']*'|\([^)]*\))")
_SUPERTYPE = re.compile(r"\sSUP\s+'?([\w.-]+)")
# For an LDIF file, and a server that hides its schema. RFC 4519's other supertypes, `name` and
# `distinguishedName`, are on no entry, except in Active Directory, where they have no subtypes.
_STANDARD = {"registeredaddress": "postaladdress"}


class Subtypes:
    def __init__(self, server: LdapDirectory | None) -> None:
        # By each name of a type, the first one.
        self._usual: dict[str, str] = {}
        supertypes = {}
        for definition in _definitions(server) if server else ():
            if found := _NAMES.match(definition):
                names = [*map(description, re.findall("'([^']*)'", found[2])), found[1]]
                self._usual |= dict.fromkeys(names, names[0])
                if supertype := _SUPERTYPE.search(definition):
                    supertypes[names[0]] = supertype[1]
        if not self._usual:
            supertypes = _STANDARD
        self._supertypes = {sub: self._type(name) for sub, name in supertypes.items()}

    def of(self, attribute: str) -> set[str]:
        """At any depth."""
        found: set[str] = set()
        level = {self._type(attribute)}
        while level := {sub for sub, name in self._supertypes.items() if name in level} - found:
            found |= level
        return found

    def _type(self, attribute: str) -> str:
        kind = description(attribute).partition(";")[0]
        return self._usual.get(kind, kind)


def _definitions(server: LdapDirectory) -> Iterator[str]:
    subschema = Compare("objectClass", "=", "subschema")
    with suppress(DirectoryError):
        for root in server.search(Search(None, ANYTHING, ("subschemaSubentry",), 1, subtree=False)):
            for dn in root.values("subschemaSubentry"):
                base = Base.of(Entry(dn.decode(errors="replace"), {}))
                search = Search(base, subschema, ("attributeTypes",), 1, subtree=False)
                for entry in server.search(search):
                    yield from (v.decode(errors="replace") for v in entry.values("attributeTypes"))
