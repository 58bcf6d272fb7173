"""Reading LDIF (RFC 2849) as slapcat, ldapsearch and ldifde write it."""

import binascii
import re
from collections.abc import Iterator
from functools import lru_cache
from urllib.parse import unquote

from aa.base.errors import InputError
from aa.directory.entries import Entry, description
from aa.directory.filters import ATTRIBUTE

_BLANKISH = re.compile(r"\n[ \t]+(?=\n(?:\n|\Z|[dD][nN]:|#))")
_REFERENCE = re.compile(rb"^(?:ref: *|# ref)(ldaps?://[^/\n]*/([^?\n]*).*)", re.MULTILINE)
_ATTRIBUTE = re.compile(ATTRIBUTE.encode())


def records(text: str) -> Iterator[tuple[int, bytes]]:
    """Each record, unfolded, with the line that it starts on."""
    line = 1
    for block in _BLANKISH.sub("\n", text).encode().split(b"\n\n"):
        record = block.lstrip(b"\n")
        yield line + len(block) - len(record), record.replace(b"\n ", b"")
        line += block.count(b"\n") + 2


def read_record(record: bytes) -> Entry | None:
    """None for a record that describes no entry: comments, the version, ldapsearch's notes."""
    attributes: dict[str, list[bytes]] = {}
    for line in record.split(b"\n"):
        name, _, value = line.partition(b": ")
        if key := _key(name) if value else None:
            value = value.strip(b" ")
        elif not line.strip() or line.startswith(b"#"):
            continue
        else:
            key, value = _uncommon(line)
        if key in attributes:
            attributes[key].append(value)
        else:
            attributes[key] = [value]
    return _entry(attributes)


def references(record: bytes) -> list[Entry]:
    """The search references that ldapsearch noted, each under the DN that it points to."""
    found = _REFERENCE.findall(record)
    return [Entry(unquote(dn.decode()), {"ref": [url]}) for url, dn in found]


@lru_cache(maxsize=1024)
def _key(name: bytes) -> str | None:
    return description(name.decode()) if _ATTRIBUTE.fullmatch(name) else None


def _uncommon(line: bytes) -> tuple[str, bytes]:
    """Any line but `attribute: text`."""
    name, colon, text = line.partition(b":")
    key = _key(name) if colon else None
    if key is None:
        raise InputError("a line is not of the form `attribute: value`")
    if text.startswith(b"<"):
        raise InputError(f"{key} refers to a URL; put the value itself in the file")
    if not text.startswith(b":"):
        return key, text.strip(b" ")
    try:
        return key, binascii.a2b_base64(text[1:].strip(), strict_mode=True)
    except ValueError:
        raise InputError(f"{key} is not valid base64") from None


def _entry(attributes: dict[str, list[bytes]]) -> Entry | None:
    names = attributes.pop("dn", None)
    if names is None:
        if not attributes.get("result", [b"0"])[0].startswith(b"0"):
            raise InputError("ldapsearch reported an error here, so the export is incomplete")
        if attributes.keys() - {"version", "search", "result", "ref", "control", "pagedresults"}:
            raise InputError("the record has no dn line")
        return None
    if len(names) > 1:
        raise InputError("two dn lines in one record; a blank line must separate entries")
    if attributes.pop("changetype", [b"add"])[0].lower() != b"add":
        raise InputError("only entries are allowed, not changes to them")
    try:
        return Entry(names[0].decode(), attributes)
    except UnicodeError:
        raise InputError("the dn is not UTF-8") from None
