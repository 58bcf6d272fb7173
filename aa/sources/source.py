"""One source: it turns an attribute of the entry into the values of its columns."""

import base64
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeVar

from cachetools import TTLCache

from aa.base import waiting
from aa.base.circuit_breaker import Breaker, ServerFailure
from aa.directory.entries import tagged_key
from aa.directory.ldap.active_directory import identifier_text
from aa.sources.columns import NOT_ASKED, Values, denial_key, requester_key
from aa.sources.rows import MAX_ROWS, Client, Row, Rows, SourceError, too_many_rows
from aa.sources.settings import SourceSettings

T = TypeVar("T")

# From one worker. Further queries wait their turn.
AT_ONCE = 16
MAX_VALUES_OF_BY = 16
_CACHED_ROWS = 50_000
# Ends the name of a column of stored IDs whose localId is the base64 of a binary attribute.
IN_BASE64 = ";base64"


class Call(NamedTuple):
    source: str
    # For `aa explain` alone.
    value: str
    rows: int
    seconds: float
    failure: str | None = None


Observer = Callable[[Call], None]


class Source:
    def __init__(
        self, name: str, settings: SourceSettings, client: Client, cache_seconds: float
    ) -> None:
        self.name, self.settings, self.client = name, settings, client
        self._breaker: Breaker[ServerFailure] = Breaker()
        self._turns, self._lock = waiting.Turns(AT_ONCE), threading.Lock()
        self._cache: TTLCache[str, Rows] | None = None
        if cache_seconds:
            self._cache = TTLCache(_CACHED_ROWS, cache_seconds, getsizeof=lambda r: len(r.rows) + 1)
        # The server counts each call through this.
        self.observe: Observer = lambda _: None

    def by(self, column: str) -> str:
        """The entry's attribute to ask by. Stored IDs have it in the place of a column's name."""
        return self.settings.by or column.partition(".")[2].removesuffix(IN_BASE64)

    def read(
        self, columns: Collection[str], entry: Values, calls: list[Call] | None = None
    ) -> dict[str, list[bytes]]:
        """The values of columns that have one `by`, keyed as `aa.sources.columns` describes."""
        found: dict[str, list[bytes]] = {column: [] for column in columns}
        any_column = next(iter(columns))
        by = self.by(any_column)
        plain, tagged = entry[by], entry.get(tagged_key(by), ())
        if len(plain) + len(tagged) > MAX_VALUES_OF_BY:
            raise self._failure(f"the entry has more than {MAX_VALUES_OF_BY} values of {by}")
        texts = {raw: _text(by, raw, any_column) for raw in (*tagged, *plain)}
        if not plain or not all(texts.values()):
            found |= {tagged_key(column): [NOT_ASKED] for column in columns}
        count = 0
        for raw, text in texts.items():
            rows = self._rows_for(text, columns, calls) if text else []
            if (count := count + len(rows)) > MAX_ROWS:
                raise self._failure(too_many_rows())
            for row in rows:
                is_theirs = raw in plain and self._is_for(row, text)
                for column in columns:
                    for key in self._keys(column, row, is_theirs):
                        found.setdefault(key, []).extend(row[self._field(column)])
        return {key: list(dict.fromkeys(filter(None, values))) for key, values in found.items()}

    def call(self, value: str, work: Callable[[], T], calls: list[Call] | None = None) -> T:
        """In a thread, so that it holds up no other query. It may meet one dead connection."""
        seconds, began = self.settings.timeout_seconds, time.perf_counter()

        def attempt() -> T:
            try:
                return waiting.in_thread(work, 2 * seconds + 1)
            except TimeoutError:
                raise ServerFailure("timed out") from None

        def record(rows: int, failure: str | None) -> None:
            made = Call(self.name, value, rows, time.perf_counter() - began, failure)
            self.observe(made)
            if calls is not None:
                calls.append(made)

        try:
            with self._turns:
                result = self._breaker.call(f"source {self.name}", attempt, seconds)
        except (ServerFailure, SourceError) as error:
            record(0, str(error))
            raise self._failure(error) from None
        record(len(result.rows) if isinstance(result, Rows) else 0, None)
        return result

    def _rows_for(
        self, value: str, columns: Collection[str], calls: list[Call] | None
    ) -> list[Row]:
        found = None
        if self._cache is not None:
            with self._lock:
                found = self._cache.get(value)
        if found is None:
            found = self.call(value, lambda: self.client.rows_for(value), calls)
            if self._cache is not None:
                with self._lock, suppress(ValueError):
                    self._cache[value] = found
        for field in (*map(self._field, columns), self._requester_field):
            if field and field not in found.columns:
                raise self._failure(f"it has no column {field}, only {', '.join(found.columns)}")
        return found.rows

    def _is_for(self, row: Row, value: str) -> bool:
        """MariaDB takes JOSE and josé for jose. A web service need not say whom a row is about."""
        held = row.get((self.settings.by or "localId").lower())
        return held is None or value.encode() in held

    def _keys(self, column: str, row: Row, is_theirs: bool) -> Iterator[str]:
        named = row[self._requester_field] if self._requester_field else []
        if not named:
            yield column if is_theirs else tagged_key(column)
        for requester in (value.decode(errors="replace") for value in named):
            # A blank is not NULL. It is for nobody, but may have been meant for all.
            yield denial_key(column, requester) if requester.strip() else tagged_key(column)
            if is_theirs:
                yield requester_key(column, requester)

    def _field(self, column: str) -> str:
        return "persistentid" if self.settings.type else column.partition(".")[2].lower()

    @property
    def _requester_field(self) -> str:
        return (
            "peerentity" if self.settings.type else (self.settings.requester_column or "").lower()
        )

    def _failure(self, cause: object) -> SourceError:
        return SourceError(f"source {self.name}: {cause}")


def _text(attribute: str, value: bytes, column: str) -> str:
    """Empty if it cannot be sent."""
    if column.endswith(IN_BASE64):
        return base64.b64encode(value).decode()
    text = identifier_text(attribute, value)
    return text if text.isprintable() else ""
