"""Everyone that a site's mappings could find, for `aa diff`."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from aa.directory import filters
from aa.directory.claims import Asked, Identifier, Subject
from aa.directory.entries import Search, TooManyEntries
from aa.directory.errors import DirectoryError
from aa.directory.name_index import MAX_ENTRIES
from aa.pki.names import DistinguishedName
from aa.site.site import Site


class Person(NamedTuple):
    """One way to ask about someone."""

    name: DistinguishedName | Identifier
    # The name is an entry's own, and stands for those that a mapping accepts but cannot list.
    by_entry: bool = False
    third_parties: bool = True

    def asked_by(self, requester: str) -> Asked:
        if isinstance(self.name, Identifier):
            return self.name._replace(requester=requester)
        return Subject(self.name, None, self.by_entry)


def population(site: Site, now: datetime) -> Iterator[Person]:
    """Disabled accounts too: the other site may not know that they are."""
    directory = site.directory
    attributes = tuple(
        attribute for mapping in directory.mappings for attribute, _ in mapping.indexes
    )
    for mapping in directory.mappings:
        yield from map(Person, mapping.listed_names())
    for base in directory.settings.bases:
        try:
            entries = directory.backend().search(
                Search(base, filters.ANYTHING, attributes, MAX_ENTRIES)
            )
        except TooManyEntries as error:
            raise DirectoryError(
                f"the server stopped listing at {len(error.first)} entries"
            ) from None
        for entry in entries:
            for mapping in directory.mappings:
                yield from map(Person, mapping.names_of(entry))
                if mapping.has_other_names(entry):
                    yield Person(
                        entry.name, by_entry=True, third_parties=mapping.takes_unlisted_dns
                    )
