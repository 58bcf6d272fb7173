"""Arguments and options that the commands share."""

import os
import re
import sys
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import click

from aa.base.errors import InputError
from aa.base.files import naming, read_secret
from aa.pki.certificate import Certificate
from aa.pki.given import given_chain
from aa.pki.names.dn import DistinguishedName
from aa.pki.pem import PasswordError, ordered_chain, says_ca
from aa.saml.requested_context import COMPARISONS, RequestedContext

Command = TypeVar("Command", bound=Callable[..., Any])

# As in the output of `openssl x509 -subject`, `keytool` and `certutil`.
_LABEL = re.compile(r"\s*(subject\s*=|subject:|owner:)\s*(?=\S.*=)", re.IGNORECASE)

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


def _remember_password_file(
    context: click.Context, _option: object, path: Path | None
) -> Path | None:
    context.meta["password_file"] = path
    return path


def password_option(*, expose_value: bool = False) -> Callable[[Command], Command]:
    """`certificates_at` finds its value in the context."""
    return click.option(
        "--password-file",
        type=FILE,
        expose_value=expose_value,
        callback=_remember_password_file,
        help="The password or PIN, instead of a prompt.",
    )


def certificates_at(path: Path) -> list[bytes]:
    """In the file's own order. A PKCS#12 file may need a password."""
    try:
        return list(given_chain(path))
    except PasswordError as error:
        if password_file := click.get_current_context().meta.get("password_file"):
            password = read_secret(password_file)
        elif sys.stdin.isatty():
            password = click.prompt("Password of the file", hide_input=True, err=True)
        else:
            raise InputError(f"{error}; give --password-file") from None
    return list(given_chain(path, password))


def chain_in(path: Path) -> list[bytes]:
    """The leaf is first."""
    certificates = certificates_at(path)
    with naming(path):
        return ordered_chain(certificates)


def visitors_chain(path: Path) -> list[bytes]:
    """A visitor may have sent any certificate after the one it proved.

    So the first gives way only if it is a CA whose key signed the next one down, all the way to the
    leaf. Whoever holds that key could have made the leaf anyway.
    """
    certificates = certificates_at(path)
    with naming(path):
        if not says_ca(certificates[0]):
            return certificates
        chain = ordered_chain(certificates)
        down_from_first = map(Certificate, chain[: chain.index(certificates[0]) + 1])
        issued = all(low.signature.is_by(high.key) for low, high in pairwise(down_from_first))
    return chain if issued else certificates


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
        text = argument.encode(errors="surrogateescape").decode()
        return DistinguishedName(text[label.end() :] if (label := _LABEL.match(text)) else text)
    except UnicodeError:
        raise InputError("the DN is neither in the locale's encoding nor in UTF-8") from None
