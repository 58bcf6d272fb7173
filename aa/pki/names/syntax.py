"""Reading and writing distinguished names: comma form, slash form and DER."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from asn1crypto import core, parser

from aa.base.errors import InputError
from aa.pki.names.types import is_known, type_name

# A value that is no ASN.1 string stays as its DER bytes.
Value = str | bytes
Rdn = tuple[tuple[str, Value], ...]

SPACE = " \t\r\n"
_KEYWORD = r"[A-Za-z][A-Za-z0-9-]*|[0-9]+(?:\.[0-9]+)+"
_TYPE = re.compile(rf"[{SPACE}]*(?:[Oo][Ii][Dd]\.)?({_KEYWORD})[{SPACE}]*=[{SPACE}]*")
_SPECIAL = re.compile(r'[;+"\\#]')
_QUOTED = re.compile(rf'"((?:[^"\\]|\\.|"")*)"[{SPACE}]*', re.DOTALL)
_BARE = re.compile(r'[^,;+"\\]*(?:\\.[^,;+"\\]*)*', re.DOTALL)
_HEX = re.compile(r"#(?:[0-9A-Fa-f]{2})+")
_COMMA_ESCAPE = re.compile(rb'\\([0-9A-Fa-f]{2})|\\([ "#+,;<=>\\/])|"(")|\\')
_NEEDS_ESCAPE = re.compile(r'["+,;<>\\\x00-\x1f\x7f]|\A[ #]| \Z')
_SLASH_SEPARATOR = re.compile(rf"(?<!\\)([/+])({_KEYWORD})=")
_SLASH_ESCAPE = re.compile(rb"\\x([0-9A-Fa-f]{2})|\\([/+])")
_NON_ASCII_ESCAPE = re.compile(rb"\\x([89A-Fa-f][0-9A-Fa-f])")
_SLASH_HAZARD = re.compile(
    rf"[/+](?=({_KEYWORD})=)|[\x00-\x1f\x7f]|\\(?=x[0-9A-Fa-f]{{2}}|[/+\\\x00-\x1f\x7f-\U0010ffff]|\Z)"
)
_STRING_TAGS = {
    12: "utf-8",
    18: "ascii",
    19: "ascii",
    20: "latin-1",
    22: "ascii",
    26: "ascii",
    28: "utf-32-be",
    30: "utf-16-be",
}


def read_comma_form(text: str) -> Iterable[Rdn]:
    """RFC 4514, with the quotes, semicolons, spaces and `OID.` prefixes of RFC 1779."""
    if not _SPECIAL.search(text):
        rdns = [rdn for part in text.split(",") if (rdn := _plain_rdn(part))]
        if len(rdns) == text.count(",") + 1:
            return rdns
    return _read_any_comma_form(text)


@lru_cache(maxsize=512)
def _plain_rdn(text: str) -> Rdn | None:
    """Nearly all names have no quotes or escapes, and most share all but their first RDN."""
    head = _TYPE.match(text)
    return ((type_name(head[1]), text[head.end() :].rstrip(SPACE)),) if head else None


def _read_any_comma_form(text: str) -> Iterator[Rdn]:
    position = 0
    rdn: list[tuple[str, Value]] = []
    while True:
        head = _TYPE.match(text, position)
        if head is None:
            raise InputError(f"expected TYPE=value at character {position + 1}")
        value, position = _comma_value(text, head.end())
        rdn.append((type_name(head[1]), value))
        separator = text[position : position + 1]
        if separator not in ("", ",", ";", "+"):
            raise InputError(f"a quote or backslash is out of place at character {position + 1}")
        if separator != "+":
            yield tuple(rdn)
            rdn = []
        if not separator:
            return
        position += 1


def _comma_value(text: str, start: int) -> tuple[Value, int]:
    if quoted := _QUOTED.match(text, start):
        return _unescape(_COMMA_ESCAPE, quoted[1]), quoted.end()
    bare = _BARE.match(text, start)
    assert bare is not None
    value = bare[0].rstrip(SPACE)
    # Printers escape a leading # or space, but not a # after a leading tab or line break.
    if value.startswith("#") and text[:start].rstrip(" ").endswith("="):
        if not _HEX.fullmatch(value):
            raise InputError(f"the value at character {start + 1} starts with # but is not hex")
        return _der_value(bytes.fromhex(value[1:])), bare.end()
    if "\\" not in value:
        return value, bare.end()
    if (len(value) - len(value.rstrip("\\"))) % 2:
        value = bare[0][: len(value) + 1]
    return _unescape(_COMMA_ESCAPE, value), bare.end()


def _unescape(escape: re.Pattern[bytes], value: str) -> str:
    def replace(match: re.Match[bytes]) -> bytes:
        if match.lastindex is None:
            raise InputError("a backslash escapes nothing; write \\\\ for a backslash")
        return bytes([int(match[1], 16)]) if match[1] else match[match.lastindex]

    try:
        return escape.sub(replace, value.encode()).decode()
    except UnicodeError:
        raise InputError("its escaped bytes are not UTF-8") from None


def read_slash_form(text: str) -> Iterator[Rdn]:
    """OpenSSL's one-line form, root first.

    It has no reliable escaping, so `/` and `+` separate only in front of a type that we know:
    `/CN=host/node.example.org` is one RDN.
    """
    heads = [head for head in _SLASH_SEPARATOR.finditer(text) if _is_slash_type(head[2])]
    if not heads or heads[0].start() != 0:
        raise InputError("expected /TYPE=value with a known type at character 1")
    rdn: list[tuple[str, Value]] = []
    for head, end in zip(heads, [h.start() for h in heads[1:]] + [len(text)], strict=True):
        if head[1] == "/" and rdn:
            yield tuple(rdn)
            rdn = []
        value = text[head.end() : end]
        rdn.append(
            (type_name(head[2]), _unescape(_SLASH_ESCAPE, value) if "\\" in value else value)
        )
    yield tuple(rdn)


def _is_slash_type(keyword: str) -> bool:
    return is_known(keyword) or keyword[0].isdigit()


def read_der(der: bytes) -> Iterator[Rdn]:
    """An X.501 Name, root first."""
    try:
        for rdn in _items(der, 16):
            pairs = [tuple(_items(pair, 16)) for pair in _items(rdn, 17)]
            if not pairs:
                raise ValueError("an empty RDN")
            yield tuple((_der_type(oid), _der_value(value)) for oid, value in pairs)
    except (ValueError, TypeError) as error:
        raise InputError(f"not a DER name: {error}") from None


@lru_cache(maxsize=128)
def _der_type(der: bytes) -> str:
    # asn1crypto also decodes padded and cut-off OIDs, which would give one type many encodings.
    dotted = core.ObjectIdentifier.load(der).dotted
    if "." not in dotted or core.ObjectIdentifier(dotted).dump() != der:
        raise ValueError("a malformed OID")
    return type_name(dotted)


def _items(der: bytes, tag: int) -> Iterator[bytes]:
    *kind, _, content, _ = parser.parse(der, strict=True)
    if kind != [0, 1, tag]:
        raise ValueError("an unexpected tag")
    while content:
        length = parser.peek(content)
        yield content[:length]
        content = content[length:]


def _der_value(der: bytes) -> Value:
    try:
        tag_class, constructed, tag, _, content, _ = parser.parse(der, strict=True)
        if tag_class or constructed or tag not in _STRING_TAGS:
            return der
        return str(content.decode(_STRING_TAGS[tag]))
    except ValueError:
        raise InputError("a value is not valid DER") from None


@lru_cache(maxsize=512)
def comma_rdn(rdn: Rdn) -> str:
    return "+".join(f"{name}={comma_value(value)}" for name, value in rdn)


def comma_value(value: Value) -> str:
    if isinstance(value, bytes):
        return "#" + value.hex()
    return _NEEDS_ESCAPE.sub(_comma_escape, value)


def _comma_escape(match: re.Match[str]) -> str:
    return "\\" + match[0] if match[0].isprintable() else f"\\{ord(match[0]):02X}"


def slash_value(value: Value) -> str:
    """The value with just those characters escaped that would be misread."""
    if isinstance(value, bytes):
        return "#" + value.hex()
    return _SLASH_HAZARD.sub(_slash_escape, value)


def _slash_escape(match: re.Match[str]) -> str:
    if match[1] is None:
        return f"\\x{ord(match[0]):02X}"
    return "\\" + match[0] if _is_slash_type(match[1]) else match[0]


def hex_escaped(text: str) -> str:
    """Non-ASCII characters as OpenSSL writes them in slash form."""
    return "".join(chr(byte) if byte < 128 else f"\\x{byte:02X}" for byte in text.encode())


def read_hex_escapes(text: str) -> str:
    """The inverse of `hex_escaped`."""
    return _unescape(_NON_ASCII_ESCAPE, text)
