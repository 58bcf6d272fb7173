"""Arguments and options that the commands share."""

import os
from collections.abc import Callable
from pathlib import Path

import click

from aa.base.errors import InputError
from aa.base.files import naming
from aa.pki.given import given_chain
from aa.pki.names.dn import DistinguishedName
from aa.pki.pem import ordered_chain
from aa.saml.requested_context import COMPARISONS, RequestedContext

FILE = click.Path(path_type=Path, dir_okay=False)
FOLDER = click.Path(path_type=Path, file_okay=False)

site_argument = click.argument("folder", metavar="SITE", type=FOLDER)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
format_option = click.option(
    "--format",
    "name_format",
    metavar="URI",
    help="The subject is a NameID of this format, not a DN.",
)
metadata_option = click.option(
    "--metadata",
    required=True,
    multiple=True,
    # Not a Path, which would take a slash out of a URL.
    type=click.Path(dir_okay=False),
    metavar="FILE|URL",
    help="The authority's metadata.",
)
metadata_certificate_option = click.option(
    "--metadata-cert", type=FILE, help="The certificate that signs the metadata at a URL."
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


def chain_in(path: Path) -> list[bytes]:
    """The leaf is first."""
    certificates = given_chain(path)
    with naming(path):
        return ordered_chain(certificates)


def name_or_certificates(
    argument: str, read: Callable[[Path], list[bytes]] = chain_in
) -> DistinguishedName | list[bytes]:
    """A file if there is one by that name, and otherwise a DN."""
    if os.path.exists(argument):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        return read(Path(argument))
    if "=" not in argument:
        raise InputError(f"{argument}: no such file, and not a DN")
    try:
        # Under an ASCII locale, the other bytes of an argument arrive as surrogates.
        return DistinguishedName(argument.encode(errors="surrogateescape").decode())
    except UnicodeError:
        raise InputError("the DN is neither in the locale's encoding nor in UTF-8") from None
