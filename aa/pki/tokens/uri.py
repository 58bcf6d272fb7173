"""PKCS#11 URIs (RFC 7512). A fault in one is not quoted: a slip may have put a PIN there."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, unquote_to_bytes

from aa.base.errors import InputError

_SCHEME = "pkcs11:"
_PATH = (
    *("token", "serial", "manufacturer", "model", "object", "id", "type"),
    *("slot-id", "slot-description", "slot-manufacturer"),
    *("library-manufacturer", "library-description", "library-version"),
)
_QUERY = ("module-path", "pin-source")


@dataclass(frozen=True, eq=False)
class TokenUri:
    # The URI without its query.
    name: str
    # What the token, its slot and its library must be.
    token: dict[str, bytes]
    label: str | None
    id: bytes | None
    names_certificate: bool
    module: Path
    pin_file: Path | None

    def __str__(self) -> str:
        return self.name


def is_token_uri(value: object) -> bool:
    return isinstance(value, str | os.PathLike) and (
        str(value).lstrip().lower().startswith(_SCHEME)
    )


def parse_uri(text: str, folder: Path = Path()) -> TokenUri:
    """A relative pin-source is in `folder`."""
    if "pin-value" in unquote(text).lower():
        raise InputError(
            "a PKCS#11 URI must not hold pin-value, which others could read; "
            "put the PIN in a file, and name it with pin-source=file:PATH"
        )
    path, _, query = text.strip()[len(_SCHEME) :].partition("?")
    wanted, options = _attributes(path, ";", _PATH), _attributes(query, "&", _QUERY)
    kind = wanted.pop("type", b"private").lower()
    if kind not in (b"private", b"cert"):
        raise InputError("a PKCS#11 URI's type must be private or cert")
    module = options.get("module-path", b"")
    if not module.startswith(b"/") or b"\0" in module:
        raise InputError("a PKCS#11 URI needs ?module-path= with the full path of the library")
    if "library-version" in wanted and b"." not in wanted["library-version"]:
        wanted["library-version"] += b".0"
    for number in wanted.keys() & {"slot-id", "library-version"}:
        wanted[number] = re.sub(rb"\b0+(?=\d)", b"", wanted[number])
    label, object_id = wanted.pop("object", None), wanted.pop("id", None)
    source = options.get("pin-source")
    return TokenUri(
        name=_SCHEME + path,
        token=wanted,
        label=None if label is None else label.decode(errors="surrogateescape"),
        id=object_id,
        names_certificate=kind == b"cert",
        module=Path(os.fsdecode(module)),
        pin_file=None if source is None else folder / _pin_file(source),
    )


def _attributes(text: str, separator: str, known: tuple[str, ...]) -> dict[str, bytes]:
    """An unknown one is refused: to ignore it would be to match more than was meant."""
    found: dict[str, bytes] = {}
    for part in filter(None, text.split(separator)):
        name, equals, value = part.partition("=")
        name = name.strip().lower()
        if not equals or name not in known:
            side = "before" if separator == ";" else "after"
            raise InputError(
                f"{side} its ?, a PKCS#11 URI takes NAME=VALUE joined by {separator}, "
                f"and only the names {', '.join(known)}"
            )
        if name in found:
            raise InputError(f"the PKCS#11 URI has {name} twice")
        if re.search(r"%(?![0-9A-Fa-f]{2})|;", value):
            raise InputError(f"in the PKCS#11 URI's {name}, write % as %25 and ; as %3B")
        found[name] = unquote_to_bytes(os.fsencode(value))
    return found


def _pin_file(source: bytes) -> str:
    match = re.fullmatch(rb"(?i:file:(?://(?:localhost)?(?=/))?|(?=/))(?!//)([^\0]+)", source)
    if match is None:
        raise InputError("a PKCS#11 URI's pin-source must be file:PATH")
    return os.fsdecode(match[1])
