"""Everyone that a database or a SCIM service lists."""

import re
from collections.abc import Callable, Iterable, Iterator

from aa.base.circuit_breaker import ServerFailure
from aa.base.errors import InputError
from aa.base.progress import bar
from aa.directory.embedded.directory import DISABLED
from aa.directory.filters import ATTRIBUTE
from aa.sources.rows import MAX_ROWS, Row, SourceError, too_many_rows
from aa.sources.settings import ImportSettings
from aa.sources.sql.connecting import need_drivers

MAX_PEOPLE = 5_000_000
# INDIGO IAM gives 100 people a page, and other servers as few as 10.
MAX_PAGES = MAX_PEOPLE // 10

Report = Callable[[str], None]

# In LDIF these are no attributes.
_RESERVED = ("dn", "changetype", "control", "version", DISABLED.lower())


class People:
    def __init__(self, key: str) -> None:
        self._key = key.lower()
        # Each column's name as it was written, by the one in lower case.
        self.names = {DISABLED.lower(): DISABLED}
        # By key, each row's columns and values in turn. That takes far less memory than dicts.
        self.values: dict[bytes, list[tuple[str, bytes]]] = {}
        self._more_rows: dict[bytes, int] = {}

    def name_columns(self, names: Iterable[str]) -> None:
        for name in names:
            if not re.fullmatch(ATTRIBUTE, name) or name.lower() in _RESERVED:
                raise InputError(f"the column {name} must be named as an attribute, such as mail")
            self.names[name.lower()] = name
        if self._key not in self.names:
            raise InputError(f"key is {self._key}, and there is no such column")

    def add(self, row: Row, *, is_only_row: bool = False) -> None:
        if len(row[self._key]) != 1 or not row[self._key][0].strip():
            raise SourceError(f"a row has no {self._key}, or several")
        [key] = row[self._key]
        if key in self.values:
            if is_only_row:
                raise SourceError(f"two accounts have the same {self._key}; choose another key")
            self._more_rows[key] = self._more_rows.get(key, 0) + 1
            if self._more_rows[key] >= MAX_ROWS:
                raise too_many_rows()
        elif len(self.values) >= MAX_PEOPLE:
            raise SourceError(f"it has more than the limit of {MAX_PEOPLE} people")
        pairs = [(name, value) for name, values in row.items() for value in values if value]
        self.values.setdefault(key, []).extend(pairs)


def read_people(settings: ImportSettings, report: Report) -> People:
    """All of them, or an error."""
    people = People(settings.key)
    try:
        (_from_scim if settings.is_http else _from_sql)(settings, people, report)
    except (ServerFailure, SourceError) as error:
        raise InputError(str(error)) from None
    return people


def _from_sql(settings: ImportSettings, people: People, report: Report) -> None:
    need_drivers(settings)
    from aa.sources.sql.database import Database

    def take(columns: list[str], rows: Iterator[Row]) -> None:
        people.name_columns(columns)
        for number, row in enumerate(rows):
            people.add(row)
            report(f"reading row {number:,}")

    report("asking the database")
    Database(settings).every_row(settings.query or "", take)


def _from_scim(settings: ImportSettings, people: People, report: Report) -> None:
    from aa.sources.http.client import WebService
    from aa.sources.http.json_rows import JsonTable
    from aa.sources.http.pages import is_scim_list, pages

    people.name_columns(settings.columns)
    table = JsonTable(settings.rows or "Resources", settings.columns)
    for document in pages(WebService(settings), settings.url, MAX_PAGES):
        if not is_scim_list(document):
            raise SourceError("its answer is no SCIM list, so we cannot tell whether it is whole")
        for user in table.items(document):
            if not isinstance(user, dict):
                raise SourceError("rows must find SCIM users")
            row = table.row(user)
            # RFC 7643 2.1: names ignore case.
            active = next((v for name, v in user.items() if name.lower() == "active"), None)
            if str(active).lower() != "true":
                row[DISABLED.lower()] = [b"TRUE"]
            people.add(row, is_only_row=True)
        report(f"reading {bar(len(people.values), document['totalResults'])}")
