"""Reading LDIF (RFC 2849) as slapcat, ldapsearch and ldifde write it."""

import binascii
import re
from collections.abc import Iterator
from functools import lru_cache

from aa.directory.entries import Entry, description
from aa.directory.filters import ATTRIBUTE
from aa.errors import InputError

_RECORD = re.compile(r"(?:[^\n]+\n?)+")
_BLANKISH = re.compile(r"\n[ \t]+(?=\n(?:\n|\Z|[dD][nN]:|#))")
_ATTRIBUTE = re.compile(ATTRIBUTE)


def records(text: str) -> Iterator[tuple[int, str]]:
    """Each record, unfolded, with the line that it starts on."""
    text = _BLANKISH.sub("\n", text)
    line, position = 1, 0
    for match in _RECORD.finditer(text):
        line += text.count("\n", position, match.start())
        position = match.start()
        yield line, match[0].replace("\n ", "")


def read_record(record: str) -> Entry | None:
    """None for a record that describes no entry: comments, the version, ldapsearch's notes."""
    attributes: dict[str, list[bytes]] = {}
    for line in record.split("\n"):
        if not line or line[0] == "#" or line.isspace():
            continue
        name, colon, text = line.partition(":")
        key = _key(name if colon else "")
        value = _encoded(name, text) if text.startswith((":", "<")) else text.strip(" ").encode()
        if key in attributes:
            attributes[key].append(value)
        else:
            attributes[key] = [value]
    return _entry(attributes)


@lru_cache(maxsize=1024)
def _key(name: str) -> str:
    if not _ATTRIBUTE.fullmatch(name):
        raise InputError("a line is not of the form `attribute: value`")
    return description(name)


def _encoded(name: str, text: str) -> bytes:
    if text[0] == "<":
        raise InputError(f"{name} refers to a URL; put the value itself in the file")
    try:
        return binascii.a2b_base64(text[1:].strip(), strict_mode=True)
    except ValueError:
        raise InputError(f"{name} is not valid base64") from None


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
