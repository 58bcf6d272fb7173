"""The searches that a dry run sends, for `aa explain`."""

from typing import NamedTuple

from aa.directory.entries import Backend, Base, Entry, Search, TooManyEntries
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING
from aa.pki.names.dn import DistinguishedName


class Sent(NamedTuple):
    search: Search
    found: list[Entry]
    failure: str | None = None


class RecordingDirectory(NamedTuple):
    backend: Backend
    sent: list[Sent]

    def search(self, search: Search) -> list[Entry]:
        try:
            entries = self.backend.search(search)
        except TooManyEntries as error:
            self.sent.append(Sent(search, error.first, "it stopped at a size limit"))
            raise
        except DirectoryError as error:
            self.sent.append(Sent(search, [], str(error)))
            raise
        self.sent.append(Sent(search, entries))
        return entries

    def locate(self, base: Base, named_in: str | None = None) -> DistinguishedName | None:
        search = Search(base, ANYTHING, (), 1, subtree=False)
        try:
            name = self.backend.locate(base, named_in)
        except DirectoryError as error:
            self.sent.append(Sent(search, [], str(error)))
            raise
        self.sent.append(Sent(search, [Entry(str(name), {})] if name else []))
        return name
