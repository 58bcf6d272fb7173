"""Search filters as trees. A subject's text only ever becomes a value in one, never syntax."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import product
from typing import Literal

from aa.base.errors import InputError
from aa.directory.derived import Derived
from aa.directory.errors import DirectoryError

# How an attribute's values name a subject.
Syntax = Literal["dn", "slash", "altSecurityIdentities", "certificate"]

_OID = r"(?:[A-Za-z][A-Za-z0-9-]*|[0-9]+(?:\.[0-9]+)+)"
ATTRIBUTE = rf"{_OID}(?:;[A-Za-z0-9-]+)*"
MAX_CHOICES = 256
BIT_AND = "1.2.840.113556.1.4.803"
BIT_OR = "1.2.840.113556.1.4.804"
IN_CHAIN = "1.2.840.113556.1.4.1941"
COMPARISONS = ("=", ">=", "<=", "~=")

# The rules by which a value picks out particular entries.
_SELECTIVE = {
    *("=", IN_CHAIN, "distinguishednamematch", "2.5.13.1"),
    *("caseignorematch", "2.5.13.2", "caseexactmatch", "2.5.13.5"),
    *("caseexactia5match", "1.3.6.1.4.1.1466.109.114.1"),
}
_ITEM = re.compile(rf"({ATTRIBUTE})([<>~]?=)([^()]*)")
_EXTENSIBLE = re.compile(rf"({ATTRIBUTE})?(:[Dd][Nn])?(?::({_OID}))?:=([^()]*)")
_ESCAPE = re.compile(rb"\\([0-9A-Fa-f]{2})?")
_NOW = re.compile(r"\{now\}", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"\{(?!now\})([^{}]*)\}", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Junction:
    operator: Literal["&", "|", "!"]
    parts: tuple["Filter", ...]


@dataclass(frozen=True, slots=True)
class Compare:
    """`operator` is one of COMPARISONS, a matching rule, or "" for the attribute's own rule.

    With a matching rule, `attribute` may be "", which stands for any.
    """

    attribute: str
    operator: str
    value: str
    # The value is the DN of an entry, as the directory gave it.
    is_dn: bool = False
    # `:dn:`, by which the parts of the entry's DN count as its values.
    in_dn: bool = False
    # The value is the time of the query.
    is_now: bool = False


@dataclass(frozen=True, slots=True)
class Pattern:
    """The pieces between the stars; two empty ones test for presence."""

    attribute: str
    pieces: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Holds:
    """A value that has one of these `stored_keys`. Only the embedded directory can test it."""

    attribute: str
    syntax: Syntax | Derived
    keys: tuple[str, ...]


Filter = Junction | Compare | Pattern | Holds


def present(attribute: str) -> Filter:
    return Pattern(attribute, ("", ""))


def any_present(attributes: Sequence[str]) -> Filter:
    tests = tuple(map(present, attributes))
    return tests[0] if len(tests) == 1 else Junction("|", tests)


ANYTHING = present("objectClass")


def both(first: Filter, second: Filter | None) -> Filter:
    return Junction("&", (first, second)) if second else first


def parse_filter(text: str) -> Filter:
    """Read an RFC 4515 filter that an operator wrote."""
    text = text.strip()
    if text.count("(") > 200:
        raise InputError("the filter has more than 200 parts")
    result, end = _parse(text, 0)
    if end != len(text):
        raise InputError(f"the filter goes on after its end, at character {end + 1}")
    return result


def _parse(text: str, start: int) -> tuple[Filter, int]:
    if not text.startswith("(", start):
        raise InputError(f"the filter needs ( at character {start + 1}")
    result: Filter
    operator = text[start + 1 : start + 2]
    if operator in ("&", "|", "!"):
        parts: list[Filter] = []
        end = _skip_space(text, start + 2)
        while not parts or (operator != "!" and text.startswith("(", end)):
            part, end = _parse(text, end)
            parts.append(part)
        result = Junction(operator, tuple(parts))  # type: ignore[arg-type]
    elif item := _ITEM.match(text, start + 1):
        attribute, operator, value = item.groups()
        if operator == "=" and "*" in value:
            result = Pattern(attribute, tuple(map(_unescape, value.split("*"))))
        else:
            result = Compare(attribute, operator, _unescape(value))
        end = item.end()
    elif (item := _EXTENSIBLE.match(text, start + 1)) and (item[1] or item[3]):
        attribute, in_dn, rule, value = item.groups("")
        result, end = Compare(attribute, rule, _unescape(value), in_dn=bool(in_dn)), item.end()
    else:
        raise InputError(f"the filter needs attribute=value at character {start + 2}")
    if not text.startswith(")", end):
        raise InputError(f"the filter needs ) at character {end + 1}")
    return result, _skip_space(text, end + 1)


def _skip_space(text: str, position: int) -> int:
    return len(text) - len(text[position:].lstrip())


def _unescape(value: str) -> str:
    """Bytes that are not UTF-8 become surrogates."""
    try:
        raw = _ESCAPE.sub(lambda match: bytes([int(match[1], 16)]), value.encode())
    except (TypeError, UnicodeError):
        raise InputError("in a filter, a backslash starts a hex-escaped byte") from None
    return raw.decode(errors="surrogateescape")


def as_text(tree: Filter) -> str:
    """In the form of RFC 4515, and safe to print. `Holds` has none, so it gets a made-up rule."""
    match tree:
        case Junction(operator, parts):
            return f"({operator}{''.join(map(as_text, parts))})"
        case Pattern(attribute, pieces):
            return f"({attribute}={'*'.join(map(_escape, pieces))})"
        case Holds(attribute, _, keys):
            each = tuple(Compare(attribute, "anySpelling", key) for key in keys)
            return as_text(each[0] if len(each) == 1 else Junction("|", each))
        case Compare(attribute, operator, value):
            if operator not in COMPARISONS:
                operator = ":dn" * tree.in_dn + (operator and f":{operator}") + ":="
            return f"({attribute}{operator}{_escape(value)})"


def _escape(value: str) -> str:
    return "".join(
        character
        if character.isprintable() and character not in "()*\\"
        else "\\" + character.encode(errors="surrogateescape").hex("\\")
        for character in value
    )


def leaves(tree: Filter) -> Iterator[Compare | Pattern | Holds]:
    if isinstance(tree, Junction):
        for part in tree.parts:
            yield from leaves(part)
    else:
        yield tree


def placeholders(tree: Filter) -> list[tuple[str, str]]:
    """Each attribute that is compared with a {placeholder}, and that placeholder."""
    return [
        (leaf.attribute, name)
        for leaf in leaves(tree)
        if isinstance(leaf, Compare)
        for name in _PLACEHOLDER.findall(leaf.value)
    ]


def parse_template(text: str) -> Filter:
    """Read a filter with placeholders, which cannot match an entry without one of them."""
    tree = parse_filter(text)
    if len(placeholders(tree)) != len(_PLACEHOLDER.findall(text)) or not _is_selective(tree):
        raise InputError("every way to match the filter must include an attribute={placeholder}")
    return tree


def _is_selective(tree: Filter) -> bool:
    if isinstance(tree, Junction):
        combine = any if tree.operator == "&" else all
        return tree.operator != "!" and combine(map(_is_selective, tree.parts))
    if not isinstance(tree, Compare) or tree.in_dn or not tree.attribute:
        return False
    return (tree.operator.lower() or "=") in _SELECTIVE and bool(placeholders(tree))


def equality_templates(tree: Filter) -> Iterator[Compare]:
    """The tests, outside any negation, that an attribute equals something with a placeholder."""
    if isinstance(tree, Junction):
        for part in tree.parts if tree.operator != "!" else ():
            yield from equality_templates(part)
    elif isinstance(tree, Compare) and _is_selective(tree) and tree.operator != IN_CHAIN:
        yield tree


def is_dn(placeholder: str) -> bool:
    return placeholder.lower() == "dn"


def without(tree: Filter, absent: Collection[str]) -> Filter | None:
    """What can still match when these placeholders have no value. Negations stay whole."""
    if not isinstance(tree, Junction):
        return None if any(name in absent for _, name in placeholders(tree)) else tree
    if tree.operator == "!":
        return tree
    parts = tuple(kept for part in tree.parts if (kept := without(part, absent)))
    if not parts or (tree.operator == "&" and len(parts) < len(tree.parts)):
        return None
    return Junction(tree.operator, parts)


def fill(tree: Filter, values: Mapping[str, Sequence[str]]) -> Filter:
    """The template with values in place of its placeholders. Any one of several will do."""
    if isinstance(tree, Junction):
        return Junction(tree.operator, tuple(fill(part, values) for part in tree.parts))
    if not isinstance(tree, Compare):
        return tree
    pieces = _PLACEHOLDER.split(tree.value)
    choices = [
        values["dn" if is_dn(piece) else piece] if number % 2 else [piece]
        for number, piece in enumerate(pieces)
    ]
    if math.prod(map(len, choices)) > MAX_CHOICES:
        raise DirectoryError(f"a filter's placeholders have more than {MAX_CHOICES} values")
    whole_dn = tree.value.lower() == "{dn}"
    parts = tuple(replace(tree, value="".join(c), is_dn=whole_dn) for c in product(*choices))
    return parts[0] if len(parts) == 1 else Junction("|", parts)


def at(tree: Filter, now: datetime) -> Filter:
    """With the time in place of {now}."""
    if isinstance(tree, Junction):
        return Junction(tree.operator, tuple(at(part, now) for part in tree.parts))
    if isinstance(tree, Compare) and "{" in tree.value:
        is_now = bool(_NOW.fullmatch(tree.value))
        return replace(tree, value=_NOW.sub(generalized_time(now), tree.value), is_now=is_now)
    return tree


def timeless(tree: Filter) -> Filter:
    """The same for each time that `at` may have put in."""
    if isinstance(tree, Junction):
        return Junction(tree.operator, tuple(map(timeless, tree.parts)))
    return replace(tree, value="") if isinstance(tree, Compare) and tree.is_now else tree


def generalized_time(time: datetime) -> str:
    """Active Directory insists on the fraction."""
    return f"{time:%Y%m%d%H%M%S}.0Z"
