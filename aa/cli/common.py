"""Arguments and output that the commands share."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import click
from cryptography import x509

from aa.base.errors import InputError
from aa.base.text import printable
from aa.base.times import format_time
from aa.base.xmltree import to_base64
from aa.client.assertion import Assertion
from aa.pki.certificates import read_certificates
from aa.pki.names import DistinguishedName
from aa.saml.requested_context import COMPARISONS, RequestedContext

FILE = click.Path(path_type=Path, dir_okay=False)
FOLDER = click.Path(path_type=Path, file_okay=False)

site_argument = click.argument("folder", metavar="SITE", type=FOLDER)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
metadata_option = click.option(
    "--metadata", required=True, multiple=True, type=FILE, help="The authority's metadata."
)


def _wanted(_context: object, _option: object, items: tuple[str, ...]) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for name, equals, value in (item.partition("=") for item in items):
        wanted.setdefault(name, []).extend([value] if equals else [])
    return wanted


attribute_option = click.option(
    "--attribute",
    "-a",
    "attributes",
    multiple=True,
    callback=_wanted,
    metavar="NAME[=VALUE]",
    help="Ask for this attribute, or only for this value of it.",
)


def _requested_context(
    _context: object, _option: object, pairs: tuple[tuple[str, str], ...]
) -> RequestedContext | None:
    parts = [RequestedContext(comparison, *classes.split()) for comparison, classes in pairs]
    return RequestedContext("all", *parts) if len(parts) > 1 else next(iter(parts), None)


context_option = click.option(
    "--context",
    type=(click.Choice(COMPARISONS), str),
    multiple=True,
    callback=_requested_context,
    metavar="COMPARISON CLASSES",
    help=f"Require assurance: {', '.join(COMPARISONS)}, then class URIs separated by spaces. "
    "If repeated, all must be met.",
)


def name_or_certificates(argument: str) -> DistinguishedName | list[x509.Certificate]:
    """A file if there is one by that name, and otherwise a DN."""
    if os.path.exists(argument):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        return read_certificates(Path(argument))
    if "=" not in argument:
        raise InputError(f"{argument}: no such file, and not a DN")
    try:
        # Under an ASCII locale, the other bytes of an argument arrive as surrogates.
        return DistinguishedName(argument.encode(errors="surrogateescape").decode())
    except UnicodeError:
        raise InputError("the DN is neither in the locale's encoding nor in UTF-8") from None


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


def attribute_rows(assertion: Assertion) -> list[tuple[str, str]]:
    return [
        (name, value if isinstance(value, str) else f"({len(value)} bytes)")
        for name, values in assertion.attributes.items()
        for value in values
    ]


def print_assertion(assertion: Assertion, as_json: bool) -> None:
    report: dict[str, object] = {
        "issuer": assertion.issuer,
        "subject": str(assertion.subject),
        "not_before": format_time(assertion.not_before),
        "not_on_or_after": format_time(assertion.not_on_or_after),
        "classes": list(assertion.classes),
    }
    if as_json:
        attributes = {
            name: [v if isinstance(v, str) else {"base64": to_base64(v)} for v in values]
            for name, values in assertion.attributes.items()
        }
        print_json({"id": assertion.id, **report, "attributes": attributes})
    else:
        print_report(report, as_json=False)
        click.echo()
        print_rows(attribute_rows(assertion))
