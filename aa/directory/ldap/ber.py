"""Search requests and their results as bytes (RFC 4511).

A search through ldap3 costs about as much CPU as the signature, mostly to encode the request.
"""

from functools import lru_cache
from typing import NamedTuple

from aa.directory.entries import Entry, Search, description
from aa.directory.filters import Compare, Filter, Holds, Junction, Pattern

SEARCH_ENTRY, SEARCH_DONE, SEARCH_REFERENCE = 0x64, 0x65, 0x73
PAGED_RESULTS = b"1.2.840.113556.1.4.319"
PAGE_SIZE = 500

_JUNCTIONS = {"&": 0xA0, "|": 0xA1, "!": 0xA2}
_COMPARISONS = {"=": 0xA3, ">=": 0xA5, "<=": 0xA6, "~=": 0xA8}


class Message(NamedTuple):
    id: int
    operation: int
    fields: list[bytes]
    controls: bytes


def search_request(message_id: int, search: Search, cookie: bytes | None = None) -> bytes:
    """With a cookie, which is empty at first, it asks for one page (RFC 2696)."""
    request = (
        _text(search.base.text if search.base else "")
        + _number(0x0A, 2 if search.subtree else 0)
        + b"\x0a\x01\x00"  # Aliases are never followed.
        # Servers differ on what a limit means among pages, so there the caller counts.
        + _number(0x02, search.limit if cookie is None else 0)
        + b"\x02\x01\x00\x01\x01\x00"  # No time limit; values as well as types.
        + _filter(search.filter)
        + _attributes(search.attributes)
    )
    controls = b"" if cookie is None else _item(0xA0, _page_control(cookie))
    return _item(0x30, _number(0x02, message_id) + _item(0x63, request) + controls)


def _page_control(cookie: bytes) -> bytes:
    """It is not critical, so a server that has no pages answers as usual."""
    value = _item(0x30, _number(0x02, PAGE_SIZE) + _item(0x04, cookie))
    return _item(0x30, _item(0x04, PAGED_RESULTS) + _item(0x04, value))


def _item(tag: int, content: bytes) -> bytes:
    length = len(content)
    if length < 0x80:
        return bytes((tag, length)) + content
    return bytes((tag, 0x84)) + length.to_bytes(4) + content


def _number(tag: int, value: int) -> bytes:
    return _item(tag, value.to_bytes(value.bit_length() // 8 + 1))


def _text(text: str, tag: int = 0x04) -> bytes:
    """Surrogates stand for the bytes of a value that was not UTF-8."""
    return _item(tag, text.encode(errors="surrogateescape"))


@lru_cache(maxsize=256)
def _attributes(names: tuple[str, ...]) -> bytes:
    """An empty list would ask for every attribute, and 1.1 asks for none."""
    return _item(0x30, b"".join(map(_text, names or ("1.1",))))


def _filter(tree: Filter) -> bytes:
    match tree:
        case Holds():
            raise TypeError("a server cannot test this")
        case Compare(attribute, operator, value) if operator in _COMPARISONS:
            return _item(_COMPARISONS[operator], _text(attribute) + _text(value))
        case Compare(attribute, rule, value):
            named = (_text(name, tag) for name, tag in ((rule, 0x81), (attribute, 0x82)) if name)
            dn_attributes = b"\x84\x01\xff" if tree.in_dn else b""
            return _item(0xA9, b"".join(named) + _text(value, 0x83) + dn_attributes)
        case Junction(kind, parts):
            return _item(_JUNCTIONS[kind], b"".join(map(_filter, parts)))
        case Pattern(attribute, pieces):
            if not any(pieces):
                return _text(attribute, 0x87)
            tags = (0x80, *[0x81] * (len(pieces) - 2), 0x82)
            given = (_text(piece, tag) for piece, tag in zip(pieces, tags, strict=True) if piece)
            return _item(0xA4, _text(attribute) + _item(0x30, b"".join(given)))


def extent(data: bytes | bytearray, position: int = 0) -> tuple[int, int]:
    """Where the content of the item at `position` starts and ends."""
    length, start = data[position + 1], position + 2
    if length & 0x80:
        start += length & 0x7F
        length = int.from_bytes(data[position + 2 : start])
    return start, start + length


def _contents(data: bytes) -> list[bytes]:
    contents, end, size = [], 0, len(data)
    while end < size:
        if (length := data[end + 1]) < 0x80:
            start = end + 2
            end = start + length
        else:
            start, end = extent(data, end)
        contents.append(data[start:end])
    if end != size:
        raise ValueError("an item is cut short")
    return contents


def read_message(content: bytes) -> Message:
    message_id, operation, *controls = _contents(content)
    tag = content[extent(content)[1]]
    return Message(int.from_bytes(message_id), tag, _contents(operation), b"".join(controls[:1]))


def read_result(done: Message) -> tuple[int, str]:
    """The result code and the diagnostic message."""
    code, _, diagnostic, *_ = done.fields
    # An ENUMERATED of LDAP fits in 32 bits, and Python cannot print a number of any length.
    if not 0 < len(code) <= 4:
        raise ValueError("a result has no code, or an impossible one")
    return int.from_bytes(code), diagnostic.decode(errors="replace")


def read_cookie(done: Message) -> bytes | None:
    """Empty after the last page, and None if the answer is not a page."""
    for kind, *rest in map(_contents, _contents(done.controls)):
        if kind == PAGED_RESULTS:
            (value,) = _contents(rest[-1])
            _, cookie = _contents(value)
            return cookie
    return None


def read_entry(fields: list[bytes]) -> Entry:
    dn, attributes = fields
    entry = Entry(dn.decode(), {})
    for name, values in map(_contents, _contents(attributes)):
        entry.attributes.setdefault(description(name.decode()), []).extend(_contents(values))
    return entry
