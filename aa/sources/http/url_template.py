"""A URL in which a person's value stays one path segment, or one parameter's text."""

import json
import re
from collections.abc import Callable
from urllib.parse import quote, unquote, urlsplit

from aa.sources.rows import SourceError

# What an operator's own text may keep. A space or a double quote is encoded for them.
_AS_WRITTEN = "%/:?&=@!$'()*+,;[]"


class UrlTemplate:
    def __init__(self, url: str, by: str) -> None:
        """Raises ValueError if the value could become syntax."""
        pieces = url.split(f"{{{by}}}")
        if len(pieces) < 2 or re.search("[{}]", "".join(pieces)):
            raise ValueError(f"url: it needs {{{by}}}, and takes no other braces")
        if not urlsplit(pieces[0]).path:
            raise ValueError(f"url: {{{by}}} must come after the host and a slash")
        self._pieces = [quote(piece, safe=_AS_WRITTEN) for piece in pieces]
        self._writers = [
            _writer("x".join(pieces[:number]), "x".join(pieces[number:]), by)
            for number in range(1, len(pieces))
        ]

    def filled(self, value: str) -> str:
        written = (quote(write(value), safe="") for write in self._writers)
        return self._pieces[0] + "".join(map(str.__add__, written, self._pieces[1:]))


def _writer(before: str, after: str, by: str) -> Callable[[str], str]:
    """Percent-encoding protects the URL, but not a filter that the server reads inside it."""
    is_in_query = "?" in before
    start = re.split("[&?]" if is_in_query else "/", before)[-1]
    if is_in_query and "=" not in start:
        raise ValueError(f"url: {{{by}}} cannot be the name of a parameter")
    start = unquote(start.partition("=")[2] if is_in_query else start)
    if start.count('"') % 2:  # SCIM, RFC 7644 3.4.2.2
        return lambda value: json.dumps(value, ensure_ascii=False)[1:-1]
    if start.count("'") % 2:  # OData
        return lambda value: value.replace("'", "''")
    if not is_in_query:
        return _segment
    if not re.fullmatch(r"[\w.@-]*", start + unquote(after.partition("&")[0])):
        raise ValueError(f"url: in a parameter that has more text, put {{{by}}} in quotes")
    return str


def _segment(value: str) -> str:
    """Some servers decode a slash before they route."""
    if not value.strip(".") or re.search(r"(^|[/\\])\.\.?($|[/\\;])", value):
        raise SourceError("the entry's value would lead to another path")
    return value
