"""A site's sources, of which a query asks only those that it needs."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from aa.base.errors import InputError
from aa.base.files import naming
from aa.base.toml import suggestion
from aa.sources.columns import Values, is_column
from aa.sources.rows import Client, Rows, SourceError
from aa.sources.settings import SourceSettings
from aa.sources.source import Call, Source
from aa.sources.sql.connecting import need_drivers

# So that `aa diff` reads a person once, however many requesters ask.
_DRY_RUN_CACHE_SECONDS = 60


class Plan(NamedTuple):
    """What to read from the directory, and then from each source."""

    attributes: tuple[str, ...]
    columns: list[tuple[Source, list[str]]]

    def values(self, entry: Values, calls: list[Call] | None) -> dict[str, list[bytes]]:
        found: dict[str, list[bytes]] = {}
        for source, columns in self.columns:
            found |= source.read(columns, entry, calls)
        return found


class SourceRegistry:
    def __init__(
        self,
        configured: Mapping[str, SourceSettings],
        authority: str,
        why_unusable: Callable[[str, SourceSettings], str | None] | None = None,
    ) -> None:
        """Only a dry run, which may lack secrets, gives `why_unusable`."""
        self.by_name: dict[str, Source] = {}
        self.unusable: set[str] = set()
        for name, settings in configured.items():
            cause = why_unusable(name, settings) if why_unusable else None
            self.unusable.update([name] if cause else ())
            with naming(f"source.{name}"):
                client = _Unusable(cause) if cause else _client(settings, authority)
            seconds = _DRY_RUN_CACHE_SECONDS if why_unusable else settings.cache_seconds
            self.by_name[name] = Source(name, settings, client, seconds)
        self.plan = lru_cache(maxsize=256)(self._plan)

    def of(self, column: str) -> Source:
        name = column.partition(".")[0]
        if name not in self.by_name:
            hint = suggestion(name, list(self.by_name))
            raise InputError(f"there is no [source.{name}]{hint}")
        return self.by_name[name]

    def check_column(self, column: str, *, is_stored_id: bool) -> None:
        """An SQL query's columns show only when it runs."""
        settings, field = self.of(column).settings, column.partition(".")[2]
        if is_stored_id != (settings.type == "shibpid"):
            raise InputError('pairwise.stored goes with a source of type = "shibpid", and no other')
        if settings.is_http and field.lower() not in map(str.lower, settings.columns):
            raise InputError(f"{column}: the source's columns do not have {field}")

    def differ_by_requester(self, needed: Iterable[str]) -> bool:
        sources = (self.of(column).settings for column in filter(is_column, needed))
        return any(settings.type or settings.requester_column for settings in sources)

    def _plan(self, needed: tuple[str, ...]) -> Plan:
        groups: dict[tuple[Source, str], list[str]] = {}
        for column in filter(is_column, needed):
            source = self.of(column)
            # Each column of stored IDs is asked by an attribute of its own.
            groups.setdefault((source, source.settings.by or column), []).append(column)
        attributes = (self.of(each).by(each) if is_column(each) else each for each in needed)
        return Plan(tuple(dict.fromkeys(attributes)), [(s, c) for (s, _), c in groups.items()])


def _client(settings: SourceSettings, authority: str) -> Client:
    """Imported here, so that a site without such a source loads none of their libraries."""
    if settings.is_http:
        from aa.sources.http.json_rows import HttpClient

        return HttpClient(settings, settings.by or "")
    need_drivers(settings)
    if settings.type == "shibpid":
        from aa.sources.sql.stored_ids import StoredIdTable

        return StoredIdTable(settings, authority)
    from aa.sources.sql.database import SqlClient

    return SqlClient(settings, settings.by or "")


class _Unusable(NamedTuple):
    cause: str

    def rows_for(self, value: str) -> Rows:
        raise SourceError(self.cause)

    def rows_with(self, *_: object) -> Rows:
        raise SourceError(self.cause)
