"""What a `pairwise` mapping looks for if the IDs are stored: the localId in the ID's row."""

import base64
from typing import TYPE_CHECKING, cast

from aa.directory.derived import Readable, Stored
from aa.directory.entries import tagged_key
from aa.directory.errors import NotForRequester, SeveralEntries
from aa.policy.attributes import Definition
from aa.sources.rows import SourceError
from aa.sources.source import IN_BASE64, Source

if TYPE_CHECKING:
    from aa.sources.sql.stored_ids import StoredIdTable


class StoredIds(Stored):
    def __init__(self, definition: Definition, source: Source) -> None:
        self._definition, self._source, [self._column] = definition, source, definition.sources
        self.name, self.attribute = definition.id, source.by(self._column)

    def issued(self, entry: Readable, requester: str) -> list[str]:
        plain, tagged = entry.read(self.attribute)
        own = {self.attribute: plain, tagged_key(self.attribute): tagged}
        return self._definition.values(self._source.read([self._column], own), requester)

    def owner_of(self, requester: str, identifier: str) -> str | None:
        if scope := self._definition.recipes[0].scope:
            identifier, _, given = identifier.rpartition("@")
            if given.lower() != scope.lower():
                return None
        spellings = [identifier]
        if not self._definition.case_exact:
            spellings = list(dict.fromkeys([identifier, identifier.upper(), identifier.lower()]))
        table = cast("StoredIdTable", self._source.client)
        rows = self._source.call(identifier, lambda: table.rows_with(requester, spellings))
        owners = {value for row in rows if row["active"] == [b"1"] for value in row["localid"]}
        if not rows:
            return None
        if not owners:
            # The person may well be active, under a new ID.
            raise NotForRequester("the stored ID is deactivated")
        if len(owners) > 1:
            raise SeveralEntries("several people have this stored ID")
        [owner] = owners
        try:
            raw = (
                base64.b64decode(owner, validate=True)
                if self._column.endswith(IN_BASE64)
                else owner
            )
        except ValueError:
            raise SourceError("a localId in shibpid is not base64") from None
        return raw.decode(errors="surrogateescape")
