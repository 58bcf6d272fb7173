"""A Shibboleth IdP's stored IDs, in its table `shibpid`."""

import sqlalchemy

from aa.sources.rows import Row, Rows, SourceError
from aa.sources.settings import ServerSettings
from aa.sources.sql.database import Database, limited

_SELECT = """
SELECT localEntity, peerEntity, persistentId, localId,
    CASE WHEN deactivationDate IS NULL OR deactivationDate > CURRENT_TIMESTAMP THEN 1 ELSE 0 END
    AS active
FROM shibpid WHERE localEntity = :authority AND
"""
_BY_PERSON = limited(f"{_SELECT} localId = :value")
_BY_ID = limited(f"{_SELECT} peerEntity = :requester AND persistentId = :value")
_ANY = limited(f"{_SELECT} peerEntity = :requester LIMIT 1")


class StoredIdTable:
    """MariaDB ignores case, accents and padding, so each row is compared again."""

    def __init__(self, settings: ServerSettings, authority: str) -> None:
        self._database, self._authority = Database(settings), authority

    def rows_for(self, value: str) -> Rows:
        """The person's active IDs, for every requester."""
        rows = self._select(_BY_PERSON, value=value)
        return Rows(("localid", "peerentity", "persistentid"), list(filter(is_active, rows)))

    def rows_with(self, requester: str, identifiers: list[str]) -> list[Row]:
        """Active or not. None is evidence only if the table has other IDs for this requester."""
        found = [
            row
            for identifier in identifiers
            for row in self._select(_BY_ID, requester=requester, value=identifier)
            if (row["peerentity"], row["persistentid"])
            == ([requester.encode()], [identifier.encode()])
        ]
        if not found:
            others = self._select(_ANY, requester=requester)
            if not any(row["peerentity"] == [requester.encode()] for row in others):
                raise SourceError(f"shibpid has no ID from {self._authority} for {requester}")
        return found

    def has_index_by_person(self) -> bool:
        """The table's key does not serve a search by localId."""

        def inspect(connection: sqlalchemy.Connection) -> bool:
            for index in sqlalchemy.inspect(connection).get_indexes("shibpid"):
                names = [(name or "").lower() for name in index["column_names"]]
                if names[:1] == ["localid"] or names[:2] == ["localentity", "localid"]:
                    return True
            return False

        return self._database.use(inspect)

    def _select(self, statement: sqlalchemy.TextClause, **values: str) -> list[Row]:
        rows = self._database.select(statement, {"authority": self._authority, **values}).rows
        return [row for row in rows if row["localentity"] == [self._authority.encode()]]


def is_active(row: Row) -> bool:
    return row["active"] == [b"1"]
