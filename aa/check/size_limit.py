"""Whether the list of a mapping's values is about to outgrow a server's size limit.

No server publishes the limit of a bind. It shows only when a search runs into it.
"""

import math

from aa.directory.entries import Base, Entry, Search, TooManyEntries
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING
from aa.directory.ldap.ber import PAGE_SIZE
from aa.directory.ldap.directory import LdapDirectory
from aa.directory.mapping.listing import READ_SECONDS

# The share of a limit from which `aa check` warns.
NEAR = 0.8

_OPENLDAP_SIZE_LIMIT = 500
# 389 DS applies its size limit to each page, and this one to the whole list.
_DS389_LOOK_THROUGH_LIMIT = 5000
# For more matches than this, it gives up its index and looks through all entries.
_DS389_ID_LIST_SCAN_LIMIT = 4000


def nearby_limit(server: LdapDirectory, base: Base | None, holders: int) -> str | None:
    """Describes the limit that a list of `holders` entries under `base` is near, if any."""
    enough = math.floor(holders / NEAR) + 1
    default = _default_limit(server)
    if default == _DS389_LOOK_THROUGH_LIMIT and enough > _DS389_ID_LIST_SCAN_LIMIT:
        enough = max(enough, default + 1)
    longest = holders
    for root in (base, *_contexts_above(server, base)):
        # In pages, as the index lists them: a server may have another limit for those.
        listing = Search(root, ANYTHING, (), max(enough, PAGE_SIZE + 1), patience=READ_SECONDS)
        try:
            longest = max(longest, len(server.search(listing)))
        except TooManyEntries as stopped:
            listed = len(stopped.first)
            return f"the server stops a list at {listed}" if listed < enough else None
        except DirectoryError as failure:
            # Above the base, the server may have given up on entries that the bind cannot see.
            if root is base:
                return f"a longer list fails ({failure})"
    if default and longest <= default < enough:
        return f"such a server stops a list at {default}, unless that limit has been lifted"
    return None


def _contexts_above(server: LdapDirectory, base: Base | None) -> list[Base]:
    if base is None:
        return []
    names = (name.decode(errors="replace") for name in server.root_values("namingContexts"))
    contexts = (Base.of(Entry(name, {})) for name in names if name)
    return [c for c in contexts if base.name.ends_with(c.name) and base.name != c.name]


def _default_limit(server: LdapDirectory) -> int | None:
    """Active Directory has none: it limits each page, but not their number."""
    if server.schema().knows("nsUniqueId"):
        return _DS389_LOOK_THROUGH_LIMIT
    if b"OpenLDAProotDSE" in server.root_values("objectClass"):
        return _OPENLDAP_SIZE_LIMIT
    return None
