"""What `aa check` finds wrong with a site's sources, by asking them about a few people."""

from collections.abc import Iterator
from datetime import datetime

from aa.check.directory import DirectoryCheck
from aa.check.findings import FAULT, WARNING, Finding
from aa.check.samples import sample
from aa.directory import filters
from aa.directory.entries import tagged_key
from aa.site.site import Site
from aa.sources.columns import is_column
from aa.sources.rows import SourceError
from aa.sources.source import Source


def check_sources(site: Site, check: DirectoryCheck, now: datetime) -> Iterator[Finding]:
    """It leaves the values that it has seen in `check.column_samples`."""
    needed = (s for definition in site.definitions.configured for s in definition.sources)
    plan = site.sources.plan(tuple(dict.fromkeys(filter(is_column, needed))))
    for name in site.sources.by_name.keys() - {source.name for source, _ in plan.columns}:
        yield WARNING, f"aa.toml: source.{name}: no attribute reads it, so it is never asked"
    denials = site.policy.denials_by_source()
    for source, columns in plan.columns:
        where = f"aa.toml: source.{source.name}"
        yield from check.source(f"{where}.by", source.by(columns[0]), FAULT)
        try:
            seen, has_loose_rows = _sampled(site, source, columns, now)
            if source.settings.type and not _has_index(source):
                remedy = "CREATE INDEX shibpid_local_id ON shibpid (localId)"
                yield WARNING, f"{where}: each query reads the whole table; run {remedy}"
        except SourceError as failure:
            yield FAULT, f"aa.toml: {failure}"
            continue
        check.column_samples |= seen
        if has_loose_rows:
            problem = "some rows' values of it differ from the entry's, so they only deny"
            yield WARNING, f"{where}.by: {problem}; mend their case or padding"
        for column in columns:
            if column in denials and not seen[column]:
                problem = f"no sampled person has a value of {column}"
                yield WARNING, f"{denials[column]}, and {problem}; check the source and its rights"
            elif source.settings.type and not seen[column]:
                problem = f"no sampled person has a stored ID from {site.config.entity_id}"
                yield WARNING, f"{where}: {problem}; compare it with localEntity and localId"


def _sampled(
    site: Site, source: Source, columns: list[str], now: datetime
) -> tuple[dict[str, list[str]], bool]:
    """Each column's values, and whether the server took somebody else's row for the person's."""
    by, people = source.by(columns[0]), site.directory.people((), now)
    entries = sample(
        people.backend, people.bases, filters.both(filters.present(by), people.enabled), by
    )
    seen: dict[str, list[str]] = {column: [] for column in columns}
    has_loose_rows = False
    # With nobody to ask about, the connection and the columns can still be tried.
    for values in [entry.values(by) for entry in entries if entry.values(by)] or [[b"0"]]:
        found = source.read(columns, {by: values})
        for column in columns:
            has_loose_rows |= bool(found.get(tagged_key(column)))
            own = (held for key, held in found.items() if key.partition(" ")[0] == column)
            seen[column] += (value.decode(errors="replace") for held in own for value in held)
    return seen, has_loose_rows


def _has_index(source: Source) -> bool:
    from aa.sources.sql.stored_ids import StoredIdTable

    assert isinstance(source.client, StoredIdTable)
    return source.call("", source.client.has_index_by_person)
