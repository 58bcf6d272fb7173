"""How a source's columns stand among a principal's values, beside the directory's attributes.

`roles.role` holds the values for every requester, and `roles.role ID` those for one. Each has a
tagged twin, as an attribute has, whose values count only for denials.
"""

import re
from collections.abc import Iterable, Mapping, Sequence

from aa.directory.entries import tagged_key

NAME = r"[A-Za-z][A-Za-z0-9_-]*"
COLUMN = rf"{NAME}\.{NAME}"
# A tagged value that says that the source could not be asked, since the entry lacks `by`.
NOT_ASKED = b"\xff not asked"

Values = Mapping[str, Sequence[bytes]]

_COLUMN = re.compile(COLUMN)


def is_column(source: str) -> bool:
    """No LDAP attribute has a dot after a letter."""
    return bool(_COLUMN.match(source))


def requester_key(column: str, requester: str) -> str:
    return f"{column} {requester}"


def denial_key(column: str, requester: str) -> str:
    """A row that names the requester in another case, or with padding, counts for a denial."""
    return tagged_key(requester_key(column, requester.strip().lower()))


def for_requester(values: Values, columns: Iterable[str], requester: str | None) -> Values:
    """With this requester's own rows added to those for all."""
    if requester is None:
        return values
    merged = dict(values)
    for column in columns:
        for key, own in (
            (column, requester_key(column, requester)),
            (tagged_key(column), denial_key(column, requester)),
        ):
            if own in values:
                merged[key] = list(dict.fromkeys([*values.get(key, ()), *values[own]]))
    return merged


def requesters_in(values: Values) -> set[str]:
    """Those that have rows of their own."""
    return {key.partition(" ")[2].removesuffix(tagged_key("")) for key in values if " " in key}
