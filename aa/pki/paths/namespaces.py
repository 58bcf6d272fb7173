"""Which subjects a CA may sign, from IGTF's .namespaces and Globus's .signing_policy files."""

import fnmatch
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from aa.base.errors import InputError
from aa.pki.names.dn import DistinguishedName, tidied
from aa.pki.names.stringprep import tidy
from aa.pki.names.syntax import read_hex_escapes
from aa.pki.names.types import type_name

_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_STATEMENT = re.compile(
    rf"TO\s+Issuer\s+(?:{_QUOTED}|SELF)\s+(PERMIT|DENY)\s+Subject\s+{_QUOTED}\s*", re.IGNORECASE
)
_POLICY_LINE = re.compile(r"""(\w+)\s+\w+\s+(?:'(.*)'|"(.*)"|(\S+))\s*(?:#.*)?""")
_KEYWORD = re.compile(r"(?<=/)[A-Za-z]+(?==)")


@dataclass(frozen=True, slots=True)
class NamespaceRule:
    issuer: DistinguishedName
    permit: bool
    # Some published rules leave a name's brackets unescaped, so it also counts as it stands.
    literal: str
    regex: re.Pattern[str]

    def covers(self, slash_form: str) -> bool:
        return slash_form.lower() == self.literal.lower() or bool(self.regex.fullmatch(slash_form))


def permits(rules: Sequence[NamespaceRule], subject: DistinguishedName) -> bool:
    """The slash form escapes what could pass for a separator, so a value cannot fake a prefix."""
    text = tidied(subject).slash_form()
    verdicts = {rule.permit for rule in rules if rule.covers(text)}
    return verdicts == {True}


def read_namespaces(text: str, own_ca: Callable[[], DistinguishedName]) -> Iterator[NamespaceRule]:
    """`own_ca` gives the CA that the file is named after, for `TO Issuer SELF`."""
    rest = " ".join(line.removesuffix("\\") for line in _lines(text))
    position = 0
    while position < len(rest):
        statement = _STATEMENT.match(rest, position)
        if statement is None:
            raise InputError(f"not a namespace rule: {rest[position : position + 60]!r}")
        issuer = own_ca() if statement[1] is None else DistinguishedName(statement[1])
        pattern = _prepared(statement[3])
        yield _rule(issuer, statement[2].upper() == "PERMIT", pattern, pattern)
        position = statement.end()


def read_signing_policy(text: str) -> Iterator[NamespaceRule]:
    issuer, may_sign = None, False
    for line in _lines(text):
        match = _POLICY_LINE.fullmatch(line)
        keyword = match[1].lower() if match else None
        value = (match[2] or match[3] or match[4] or "") if match else ""
        if keyword == "access_id_ca":
            issuer, may_sign = DistinguishedName(value), False
        elif keyword == "pos_rights" and value.lower() == "ca:sign":
            may_sign = True
        elif keyword == "cond_subjects" and issuer and may_sign:
            for glob in map(_prepared, re.findall(_QUOTED, value) or [value]):
                # No number of stars makes fnmatch's patterns slow. A bracket is plain text here.
                regex = fnmatch.translate(glob.replace("[", "[[]"))
                yield _rule(issuer, True, glob, regex)
        else:
            raise InputError(f"not a signing policy line: {line[:60]!r}")


def _lines(text: str) -> list[str]:
    stripped = (line.strip() for line in text.split("\n"))
    return [line for line in stripped if line and not line.startswith("#")]


def _prepared(pattern: str) -> str:
    """The pattern spelled as `permits` spells names."""
    return tidy(_KEYWORD.sub(lambda match: type_name(match[0]), read_hex_escapes(pattern)))


def _rule(issuer: DistinguishedName, permit: bool, literal: str, regex: str) -> NamespaceRule:
    try:
        if "[[:" in regex:
            raise re.error("POSIX character classes are not supported")
        return NamespaceRule(issuer, permit, literal, re.compile(regex, re.IGNORECASE))
    except (re.error, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{literal[:200]!r} is not a usable pattern: {error}") from None
