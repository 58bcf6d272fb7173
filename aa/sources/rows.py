"""The small interface that both kinds of source have."""

from collections.abc import Collection
from datetime import date, time
from decimal import Decimal
from typing import NamedTuple, Protocol
from uuid import UUID

from aa.directory.errors import DirectoryError

MAX_ROWS = 5000

# By its name in lower case, each column's values: none for NULL, several for an array.
Row = dict[str, list[bytes]]


class SourceError(DirectoryError):
    """A source gave no answer that is known to be whole. The message holds no value."""


class Rows(NamedTuple):
    # Known even if there is no row, so that a misspelt column is not taken for an empty one.
    columns: Collection[str]
    rows: list[Row]


class Client(Protocol):
    def rows_for(self, value: str) -> Rows:
        """All rows for one person. It blocks.

        Raises ServerFailure if the server cannot be reached, and SourceError if it fails otherwise.
        """


def values_in(cell: object, column: str) -> list[bytes]:
    """A truth value is 1 or 0, since MariaDB and SQLite cannot tell it from a number."""
    match cell:
        case str():
            return [cell.encode(errors="surrogatepass")]
        case None:
            return []
        case list():
            # An empty array is a blank. It is not NULL, which stands for every requester.
            return [value for item in cell for value in values_in(item, column)] or [b""]
        case bytes() | bytearray() | memoryview():
            return [bytes(cell)]
        case bool():
            return [b"1" if cell else b"0"]
        case int() | float() | Decimal() | UUID():
            return [str(cell).encode()]
        case date() | time():
            return [cell.isoformat().encode()]
    raise SourceError(f"the column {column} holds a {type(cell).__name__}; make it text")


def too_many_rows() -> SourceError:
    return SourceError(f"it has more than the limit of {MAX_ROWS} rows for one person")
