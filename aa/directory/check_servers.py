"""What `aa check` finds wrong with each of a directory's servers, and with the indexes of them."""

from collections.abc import Generator, Iterator, Sequence

from aa.base.findings import FAULT, WARNING, Finding
from aa.directory.active_directory import CATALOG_PORTS, is_domain_controller
from aa.directory.errors import DirectoryError
from aa.directory.ldap import LdapDirectory
from aa.directory.ldap_connection import Endpoint
from aa.directory.resolver import Resolver

_WHERE = "aa.toml: directory"


def check_servers(directory: Resolver) -> Generator[Finding, None, bool]:
    """Returns whether any of them works. Failover would hide a bad one until it is needed."""
    settings, works = directory.settings, False
    endpoints: Sequence[Endpoint | None] = settings.endpoints()
    for endpoint in endpoints or [None]:
        server = LdapDirectory([endpoint]) if endpoint else None
        try:
            directory.probe(server)
            controller = server is not None and is_domain_controller(server)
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
    needed = {key for m in directory.mappings if m.needs_index for key in m.indexes}
    for (attribute, syntax), index in directory.indexes.items():
        try:
            index.refresh()
        except DirectoryError as failure:
            problem = f"aa.toml: mapping: the index of {attribute} cannot be built: {failure}"
            if (attribute, syntax) in needed:
                yield FAULT, f"{problem}. Until then, a query that reaches this mapping is refused"
            elif syntax == "dn":
                yield (
                    WARNING,
                    f"{problem}. Until then, only what the server itself matches is found",
                )
            else:
                cost = "only the usual spellings of a subject are found, and slowly"
                yield WARNING, f"{problem}. Until then, {cost}"
