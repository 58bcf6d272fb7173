"""Where a query may have its placeholder.

PyMySQL puts a value into the text itself, in quotes of its own. Inside the query's quotes those
would end the string, and the value would become SQL.
"""

import re

# As SQLAlchemy finds them, even in quotes and comments. `\:` is a plain colon.
_PLACEHOLDER = re.compile(r"(?<![:\w\\]):(\w+)(?!:)")
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`|/\*.*?\*/"""
_NOT_CODE = {
    False: re.compile(rf"{_QUOTED}|--[^\n]*|\$(\w*)\$.*?\$\1\$", re.DOTALL),
    True: re.compile(rf"{_QUOTED}|(?:--(?=\s)|#)[^\n]*", re.DOTALL),
}


def check_placeholders(query: str, by: str | None, *, is_mysql: bool) -> None:
    """Raises ValueError unless the query has `:by`, only as code, and no other placeholder."""
    if re.search(r"""\\['"]""", query):
        raise ValueError("query: servers differ on a backslash before a quote; double the quote")
    not_code = [match.span() for match in _NOT_CODE[is_mysql].finditer(query)]
    code = _NOT_CODE[is_mysql].sub(" ", query)
    if re.search(r"""['"`]""", code) or ";" in code.rstrip().rstrip(";"):
        raise ValueError("query: it must be one statement, with its quotes closed")
    found = list(_PLACEHOLDER.finditer(query))
    for placeholder in found:
        if any(start <= placeholder.start() < end for start, end in not_code):
            raise ValueError(
                f"query: {placeholder[0]} is in quotes or a comment; take the quotes away, "
                "or write \\: for a plain colon"
            )
        if placeholder[1] != by:
            allowed = f"the only placeholder is :{by}" if by else "it takes no placeholder"
            raise ValueError(f"query: {placeholder[0]} has no value; {allowed}")
    if by and not found:
        raise ValueError(f"query: it needs :{by}, which stands for the person")
