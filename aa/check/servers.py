"""What `aa check` finds wrong with each of a directory's servers, and with the indexes of them."""

import math
from collections.abc import Generator, Iterator, Sequence

from aa.check.findings import FAULT, NOTE, WARNING, Finding
from aa.check.size_limit import nearby_limit
from aa.directory.derived import Derived, sources_of
from aa.directory.entries import Search
from aa.directory.errors import DirectoryError
from aa.directory.filters import Syntax, present
from aa.directory.ldap.active_directory import CAPABILITY, CATALOG_PORTS
from aa.directory.ldap.connection import Endpoint
from aa.directory.ldap.directory import LdapDirectory
from aa.directory.ldap.failures import RAISE_THE_LIMIT
from aa.directory.mapping.indexer import Indexer
from aa.directory.mapping.kinds import ByIdentifier
from aa.directory.mapping.listing import MAX_ENTRIES, READ_SECONDS
from aa.directory.mapping.resolver import Resolver
from aa.directory.mapping.sight import Sight

_WHERE = "aa.toml: directory"


def check_servers(directory: Resolver) -> Generator[Finding, None, bool]:
    """Returns whether any of them works. Failover would hide a bad one until it is needed."""
    settings, works = directory.settings, False
    endpoints: Sequence[Endpoint | None] = settings.endpoints()
    for endpoint in endpoints or [None]:
        server = LdapDirectory([endpoint]) if endpoint else None
        try:
            directory.probe(server)
            controller = server is not None and CAPABILITY in server.root_values(
                "supportedCapabilities"
            )
        except DirectoryError as failure:
            url = f"{endpoint.url}: " if endpoint and endpoint.url not in str(failure) else ""
            yield FAULT, f"{_WHERE}: {url}{failure}; check url, ca_file, bind_dn and base"
            continue
        works = True
        if endpoint is None:
            continue
        where = f"{_WHERE}: {endpoint.url}"
        if controller and not settings.active_directory:
            risk = "disabled and expired accounts may be answered, and nested groups missed"
            remedy = 'add type = "active-directory"'
            yield WARNING, f"{where} is a domain controller, so {risk}; {remedy}"
        elif settings.active_directory and not controller:
            yield FAULT, f"{where} does not say that it is a domain controller; check url and type"
        if controller and endpoint.port in CATALOG_PORTS and directory.groups:
            problem = "of other domains' groups, it knows the members of universal ones only"
            yield WARNING, f"{where} is a global catalog: {problem}; deny by no other kind"
    return works


def check_indexes(directory: Resolver) -> Iterator[Finding]:
    """Each server has rights and limits of its own, which failover would hide."""
    for endpoint in directory.settings.endpoints():
        server, where = LdapDirectory([endpoint]), f"aa.toml: mapping: {endpoint.url}"
        try:
            directory.probe(server)
        except DirectoryError:
            continue  # `check_servers` reports it.
        try:
            for level, text in _check_mappings(directory, server):
                yield level, f"{endpoint.url}: {text}" if level == NOTE else f"{where}: {text}"
        except DirectoryError as failure:
            yield FAULT, f"{where}: {failure}; check the bind's rights and limits"


def _check_mappings(directory: Resolver, server: LdapDirectory) -> Iterator[Finding]:
    bases = directory.settings.bases
    sight = Sight(server, bases)
    indexer = Indexer(directory.indexes, server, bases)
    done = indexer.refresh()
    for attribute, syntax in dict.fromkeys(key for m in directory.mappings for key in m.indexes):
        sources = sources_of(attribute, syntax)
        blind = sight.why_blind(sources) if attribute else None
        if attribute and directory.settings.active_directory:
            blind = blind or sight.why_unseen(sources)
        if blind:
            cost = "a subject that this mapping does not find is refused with Responder"
            yield FAULT, f"{blind}. Until then, {cost}"
        elif syntax:
            index = indexer.indexes[attribute, syntax]
            if failure := done.failures.get(index):
                level, cost = _without_index(directory, sight, attribute, syntax)
                problem = f"the index of {attribute} cannot be built: {failure}"
                yield level, f"{problem}. Until then, {cost}"
            else:
                yield from _check_room(directory, server, attribute, done.sizes[index])
    if done.sizes:
        seconds = 10 * math.ceil((done.pause + 2 * done.seconds) / 10)
        yield NOTE, f"the index notices a new, moved or deleted entry within {seconds} s"


def _without_index(
    directory: Resolver, sight: Sight, attribute: str, syntax: Syntax | Derived
) -> Finding:
    """What queries lose while this index is missing, and how grave that is."""
    mappings = [m for m in directory.mappings if not isinstance(m, ByIdentifier)]
    users = [m for m in mappings if (attribute, syntax) in m.indexes]
    if isinstance(syntax, Derived) or any(mapping.needs_index for mapping in users):
        return FAULT, "a query that reaches this mapping is refused"
    if syntax == "dn" and sight.compares_as_dn(attribute):
        return WARNING, "only what the server itself matches as a DN is found"
    cost = "only the usual spellings of a subject are found; any other gets Responder"
    if users[0] is mappings[-1]:
        return WARNING, cost
    return FAULT, f"{cost}, and no later mapping is tried"


def _check_room(
    directory: Resolver, server: LdapDirectory, attribute: str, holders: int
) -> Iterator[Finding]:
    bases = directory.settings.bases
    for base in bases:
        count = holders
        if len(bases) > 1:  # A limit is for one search, and each base has its own.
            listing = Search(base, present(attribute), (), MAX_ENTRIES, patience=READ_SECONDS)
            count = len(server.search(listing))
        if count and (limit := nearby_limit(server, base, count)):
            under = f" under {base.text}" if base else ""
            problem = f"{count} entries{under} have {attribute}, and {limit}"
            yield WARNING, f"{problem}. Before the index outgrows that, {RAISE_THE_LIMIT}"
