"""Turning XML in any encoding into UTF-8, so that we and the parser read the same characters."""

import encodings
import pkgutil
import re
from contextlib import suppress
from encodings.aliases import aliases
from functools import cache

from aa.base.errors import InputError
from aa.base.files import marked_encoding
from aa.base.text import excerpt

_DECLARATION = re.compile(r"\A<\?xml\s[^>]*\?>")
_DECLARED = re.compile(rb"""<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]*)""")
_EBCDIC = "<?xm".encode("cp037")
# Python also has codecs that are no character sets, and punycode takes quadratic time.
_NO_CHARSETS = {"punycode", "idna", "unicode_escape", "raw_unicode_escape", "charmap", "undefined"}


def as_utf8(data: bytes, charset: str | None) -> bytes:
    """`charset` is what the transport said. The document's own word counts for more."""
    # An editor that saves as UTF-16 leaves the declaration as it was, so the mark wins.
    encoding = marked_encoding(data)
    if encoding is None:
        data = data.lstrip()
        encoding = _declared(data) or charset or "utf-8"
    if encoding.lower() == "utf-8":
        return data
    with suppress(LookupError, ValueError):
        text = data.decode(_codec(encoding)).lstrip(" \t\r\n")
        return _DECLARATION.sub('<?xml version="1.0"?>', text, count=1).encode()
    raise InputError(f"the XML cannot be read as {excerpt(encoding)!r}")


def _declared(data: bytes) -> str | None:
    head = data[:256].decode("cp037").encode() if data.startswith(_EBCDIC) else data
    name = match[1].decode("latin-1") if (match := _DECLARED.match(head)) else None
    # .NET declares UTF-16 for any string. Had that been true, it could not have been read here.
    return None if name and name.lower().startswith(("utf-16", "utf16")) else name


def _codec(name: str) -> str:
    """Python remembers every name that it is asked for, so it gets only those that it has."""
    key = re.sub(r"[^a-z0-9]+", "_", name.lower())
    codec = aliases.get(key) or key.replace("windows_", "cp")
    if codec not in _charsets():
        raise LookupError(name)
    return codec


@cache
def _charsets() -> set[str]:
    return {module.name for module in pkgutil.iter_modules(encodings.__path__)} - _NO_CHARSETS
