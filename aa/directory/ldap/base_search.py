"""A search of one entry, on a server that ignores the scope.

lldap answers one at its suffix with every person and group, and has no entry for the suffix.
"""

from aa.directory.entries import Entry, Search
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING
from aa.pki.names.dn import rdns_of

MAX_OFFERED = 200_000


def entry_asked_for(search: Search, offered: list[Entry], *, is_whole: bool) -> list[Entry]:
    """A server may spell the name in its own way, but cannot change the number of its RDNs."""
    base = search.base
    if is_whole and len(offered) == 1 and offered[0].dn == (base.text if base else ""):
        return offered
    depth = len(rdns_of(base.name)) if base else 0
    found = [e for e in offered if (len(rdns_of(e.name)) if e.dn else 0) == depth]
    if base and (len(found) > 1 or not is_whole):
        found = [entry for entry in found if entry.name == base.name]
        is_whole = False
    if len(found) == 1:
        return found
    # An entry below the base shows that the base exists, and nothing else about it.
    only_existence = search.filter == ANYTHING and not search.attributes
    if base and only_existence and any(e.dn and e.name.ends_with(base.name) for e in offered):
        return [Entry(base.text, {})]
    if found or not is_whole:
        raise DirectoryError("the server answered a search of one entry with others")
    return []
