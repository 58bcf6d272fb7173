"""Walking DER without decoding it, for the parts that must stay exactly as they were signed."""

from datetime import UTC, datetime
from typing import NamedTuple

# What asn1crypto raises on malformed input.
ASN1_ERRORS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)

SEQUENCE = 0x30
TIMES = (0x17, 0x18)


class Item(NamedTuple):
    tag: int
    whole: bytes
    content: bytes


def extent(data: bytes, position: int = 0) -> tuple[int, int]:
    """Where the content of the item at `position` starts and ends."""
    length, start = data[position + 1], position + 2
    if length & 0x80:
        if length == 0x80:
            raise ValueError("an indefinite length")
        start += length & 0x7F
        length = int.from_bytes(data[position + 2 : start])
    if start + length > len(data):
        raise ValueError("an item is cut short")
    return start, start + length


def items(data: bytes) -> list[Item]:
    """The items that lie side by side in `data`. Raises ValueError or IndexError."""
    found, position = [], 0
    while position < len(data):
        start, end = extent(data, position)
        found.append(Item(data[position], data[position:end], data[start:end]))
        position = end
    return found


def members(sequence: bytes) -> list[Item]:
    [only] = items(sequence)
    if only.tag != SEQUENCE:
        raise ValueError("not a sequence")
    return items(only.content)


def time(item: Item) -> datetime:
    text = item.content.decode()
    if item.tag == 0x17:
        text = ("19" if text >= "50" else "20") + text  # RFC 5280 4.1.2.5.1
    if item.tag not in TIMES or not text.endswith("Z") or not text[:12].isdigit():
        raise ValueError("not a time")
    return datetime.fromisoformat(f"{text[:8]}T{text[8:]}").astimezone(UTC)


def encode(tag: int, *parts: bytes) -> bytes:
    content = b"".join(parts)
    if len(content) < 0x80:
        return bytes((tag, len(content))) + content
    size = (len(content).bit_length() + 7) // 8
    return bytes((tag, 0x80 | size)) + len(content).to_bytes(size) + content
