"""Printing tables and reports, as text or as JSON."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence

import click

from aa.base.text import printable


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def print_rows(rows: Iterable[Sequence[object]], indent: str = "") -> None:
    table = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        cells = (cell.ljust(min(width, 48)) for cell, width in zip(row, widths, strict=True))
        click.echo(indent + "  ".join(cells).rstrip())


def print_report(report: Mapping[str, object], as_json: bool) -> None:
    """Facts by name. A list gets a row for each item, and a nested report is indented."""
    if as_json:
        print_json(report)
    else:
        print_rows(_report_rows(report, ""))


def _report_rows(report: Mapping[str, object], indent: str) -> Iterator[tuple[str, object]]:
    for key, value in report.items():
        label = indent + key.replace("_", " ")
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, dict):
                yield label, ""
                yield from _report_rows(item, indent + "  ")
            elif item is not None:
                yield label, item
