"""Rows and columns in JSON, by JMESPath, and a source that reads them for one person."""

from typing import Any

import jmespath
from jmespath.exceptions import JMESPathError

from aa.base.errors import InputError
from aa.sources.http.client import WebService
from aa.sources.http.pages import NotFound, pages
from aa.sources.http.url_template import UrlTemplate
from aa.sources.rows import MAX_ROWS, Row, Rows, SourceError, too_many_rows, values_in
from aa.sources.settings import SourceSettings

MAX_PAGES = 100


class JsonTable:
    def __init__(self, rows: str, columns: dict[str, str]) -> None:
        self._rows = _compiled("rows", rows)
        self.columns = {n.lower(): _compiled(f"columns.{n}", text) for n, text in columns.items()}

    def items(self, document: Any) -> list[Any]:
        """JMESPath gives null for a list that is missing, and that is not an empty list."""
        found = _search(self._rows, document)
        if not isinstance(found, list | dict):
            raise SourceError("rows finds neither a list nor an object in its answer")
        return found if isinstance(found, list) else [found]

    def row(self, item: Any) -> Row:
        cells = ((name, _search(path, item)) for name, path in self.columns.items())
        return {name: values_in(_as_written(cell), name) for name, cell in cells}


class HttpClient:
    def __init__(self, settings: SourceSettings, by: str) -> None:
        self._service, self._url = WebService(settings), UrlTemplate(settings.url, by)
        self._table = JsonTable(settings.rows or "", settings.columns)
        self._not_found = settings.not_found

    def rows_for(self, value: str) -> Rows:
        rows: list[Row] = []
        try:
            for document in pages(self._service, self._url.filled(value), MAX_PAGES):
                items = self._table.items(document)
                if len(rows) + len(items) > MAX_ROWS:
                    raise too_many_rows()
                rows += map(self._table.row, items)
            total = document.get("total") if isinstance(document, dict) else None
            if isinstance(total, int) and total > len(rows):
                raise SourceError(f"it counts {total} results, but gave {len(rows)}")
        except NotFound as error:
            if self._not_found is None:
                raise SourceError(
                    f'{error}; if that means none, set not_found = "no rows"'
                ) from None
        # Such as an error message that came with HTTP 200.
        if not all(any(row.values()) for row in rows):
            raise SourceError("columns finds nothing in an item of its answer")
        return Rows(self._table.columns, rows)


def _compiled(key: str, expression: str) -> Any:
    try:
        return jmespath.compile(expression)
    except JMESPathError:
        raise InputError(f"{key}: not JMESPath; a name with : or - needs double quotes") from None


def _search(expression: Any, document: Any) -> Any:
    try:
        return expression.search(document)
    except (JMESPathError, TypeError, RecursionError):  # Their text may hold a value.
        raise SourceError(f"{expression.expression} does not fit its answer") from None


def _as_written(cell: Any) -> Any:
    if isinstance(cell, list):
        return list(map(_as_written, cell))
    return str(cell).lower() if isinstance(cell, bool) else cell
