"""The line at which a file is not TOML, and what its writer probably meant."""

import re

from aa.base.text import excerpt

_PLACE = re.compile(r"\(at (?:line (\d+), column (\d+)|end of document)\)")
_MAY_BE_SECRET = re.compile(r"(?i)pin-value|://[^/]*:[^/]*@|(password|secret|token|salt)\s*[=:]")
# By the parser's message.
_BY_MESSAGE = (
    (r"Cannot declare .* twice", "this table is there already; move these keys up into it"),
    (r"Cannot overwrite|Cannot mutate|Cannot redefine|Duplicate", "this key is set twice"),
    (r"Unescaped|Invalid hex", "in double quotes a backslash is an escape; use single quotes"),
    (r"Illegal character '\\n'|Unterminated string", "a closing quote is missing"),
    (r"Unclosed inline table", "check the commas, and keep a table in braces on one line"),
    (r"Unclosed array", "a comma or a closing bracket is missing"),
    (r"Expected '='", 'write key = "value"; a key with dots, colons or spaces needs quotes'),
)
# By the text from where the parser stopped.
_BY_TEXT = (
    ("[\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb]", 'it has curly quotes; type straight ones, "'),
    (r"[^\S \t\n]|[\u200b-\u200f\u2060\ufeff]", "it has a no-break or invisible space; retype it"),
    (r"(?i)(true|false|yes|no|on|off)\s*($|[,}#])", "write true or false, in lower case"),
    (r";|//", "a comment begins with #"),
)


def describe_syntax_error(message: str, text: str) -> str:
    place = _PLACE.search(message)
    if place is None:
        return message
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(place[1] or len(lines)), len(lines)) - 1]
    rest = line[int(place[2] or 1) - 1 :]
    hints = [hint for pattern, hint in _BY_TEXT if re.match(pattern, rest)]
    hints += (hint for pattern, hint in _BY_MESSAGE if re.match(pattern, message))
    hints += (hint for pattern, hint in _BY_TEXT[:2] if re.search(pattern, line))
    if message.startswith("Invalid value"):
        hints.append("text needs quotes")
    shown = "" if _MAY_BE_SECRET.search(line) else f": {excerpt(line.strip())}"
    return f"{message}{shown}" + (f"; {hints[0]}" if hints else "")
