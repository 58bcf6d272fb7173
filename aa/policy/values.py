"""How an attribute's values are made from the directory's."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Self

from pydantic import model_validator

from aa.base.patterns import CaseExactRegex, Regex
from aa.base.toml import OneOrMore, Table, Text, Word
from aa.base.xmltree import to_base64
from aa.directory.entries import tagged_key
from aa.directory.filters import ATTRIBUTE
from aa.directory.ldap.active_directory import identifier_text, is_identifier
from aa.directory.settings import AttributeName, GroupSettings
from aa.pki.names.stringprep import fold, tidy
from aa.policy.pairwise import Pairwise, PairwiseSettings

Sources = Mapping[str, Sequence[bytes]]

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_SURROGATE = re.compile("[\udc80-\udcff]")
_MAX_COMBINATIONS = 10_000


class AttributeSettings(Table):
    name: Word | None = None
    source: AttributeName | None = None
    values: OneOrMore[Text] | None = None
    groups: GroupSettings | None = None
    match: CaseExactRegex | None = None
    map: dict[str, OneOrMore[Text]] | None = None
    template: Text | None = None
    pairwise: PairwiseSettings | None = None
    scope: Word | None = None
    binary: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        origins = [self.source, self.values, self.groups]
        if origins.count(None) < 2:
            raise ValueError("give only one of source, values and groups")
        changes = (self.match, self.map, self.template, self.pairwise, self.scope)
        if self.binary and (self.values or self.groups or any(changes)):
            raise ValueError("a binary attribute takes only a name and a source")
        if self.pairwise and not (self.source or self.template):
            raise ValueError("pairwise needs a source or a template, to tell people apart")
        if self.pairwise and self.may_be_shared:
            raise ValueError("pairwise takes no values, groups or map: people would share a value")
        if self.template is not None:
            names = self.placeholders
            if re.search("[{}]", _PLACEHOLDER.sub("", self.template)) or not names:
                raise ValueError("a template needs {attribute} or {value}, and no other braces")
            if not all(re.fullmatch(ATTRIBUTE, name) for name in names):
                raise ValueError("a template's placeholders are {value} and names of attributes")
            if "value" not in names and (self.match or self.map or any(origins)):
                raise ValueError("the template does not use {value}, so the other keys do nothing")
        return self

    @property
    def may_be_shared(self) -> bool:
        return any(key is not None for key in (self.values, self.groups, self.map))

    @property
    def placeholders(self) -> list[str]:
        return _PLACEHOLDER.findall(self.template or "")


class Doubt(Exception):
    """The directory's values do not settle what this attribute's are."""


class Recipe:
    """Values go through `match`, `map`, `template`, `pairwise` and `scope`, in that order."""

    def __init__(
        self,
        settings: AttributeSettings,
        source: str,
        *,
        binary: bool,
        scope: str | None,
        encoding: str,
    ) -> None:
        self._settings, self._binary, self.scope = settings, binary, settings.scope or scope
        # The template's text and the names of its placeholders, alternating.
        self._pieces = _PLACEHOLDER.split(settings.template or "")
        names = settings.placeholders
        reads_source = settings.values is None and (not names or "value" in names)
        self._source = source if reads_source else None
        self._others = tuple(name for name in names if name != "value")
        self.sources = (self._source, *self._others) if self._source else self._others
        self.groups = settings.groups
        self._map: dict[str, list[str]] = {}
        for old, new in (settings.map or {}).items():
            self._map.setdefault(fold(old), []).extend(new)
        # For deny rules, `match` is also tried ignoring case, stray spaces and line breaks.
        self._loose = settings.match and Regex(settings.match.pattern, ignore_case=True)
        steps = (settings.match, settings.map is not None, names, settings.pairwise, self.scope)
        # The source, if its values are text and are taken as they are. Most attributes are such.
        self.copies = None if binary or any(steps) or is_identifier(source) else self._source
        self.pairwise = Pairwise(settings.pairwise, encoding) if settings.pairwise else None

    def values(self, sources: Sources, requester: str | None) -> list[str]:
        """Bytes that are not UTF-8 become surrogates, which no assertion can carry.

        Raises Doubt if a template has several values of two attributes.
        """
        return self._made(sources, requester, lax=False)

    def possible_values(self, sources: Sources, requester: str | None) -> list[str]:
        """The values for a deny rule's condition, including those with options (`title;lang-sv`).

        Raises Doubt if a value is not UTF-8, or a template has too many combinations.
        """
        every = {s: [*sources[s], *sources.get(tagged_key(s), ())] for s in self.sources}
        texts = (text for source, raw in every.items() for text in _texts(source, raw))
        if not self._binary and any(map(_SURROGATE.search, texts)):
            raise Doubt
        return self._made(every, requester, lax=True)

    def outlines(self) -> list[str]:
        """Patterns, with * for any text, that between them cover every value that it can give."""
        settings = self._settings
        if self._binary or self.pairwise:
            outlines = ["*"]
        else:
            if settings.map is not None:
                outlines = [new for values in settings.map.values() for new in values]
            elif settings.values and not settings.match:
                outlines = settings.values
            else:
                outlines = ["*"]
            if settings.template:
                others = re.sub(r"\{(?!value\})[^{}]*\}", "*", settings.template)
                outlines = [others.replace("{value}", outline) for outline in outlines or ["*"]]
        return [f"{outline}@{self.scope}" for outline in outlines] if self.scope else outlines

    def _made(self, sources: Sources, requester: str | None, *, lax: bool) -> list[str]:
        settings = self._settings
        raw = sources[self._source] if self._source else ()
        if self._binary:
            return list(map(to_base64, raw))
        values = _texts(self._source or "", raw) or list(settings.values or ())
        if settings.match:
            kept = list(map(settings.match.kept, values))
            if lax and self._loose:
                kept += map(self._loose.kept, [*values, *map(tidy, values)])
            values = list(dict.fromkeys(filter(None, kept)))
        if settings.map is not None:
            values = [new for value in values for new in self._map.get(fold(value), ())]
        if settings.template:
            values = self._filled(
                {n: _texts(n, sources[n]) for n in self._others} | {"value": values}, lax
            )
        if self.pairwise:
            # LDAP gives values no order, so the first of several would not stay the same.
            if requester is None or (len(values) > 1 and not lax):
                return []
            values = [self.pairwise.of(requester, value) for value in values if tidy(value)]
        return [f"{value}@{self.scope}" for value in values] if self.scope else values

    def _filled(self, parts: Mapping[str, list[str]], lax: bool) -> list[str]:
        names = list(dict.fromkeys(self._pieces[1::2]))
        counts = [len(parts[name]) for name in names]
        # With several values of two attributes, which go together would be a guess.
        # A deny rule need not guess, since it tries every combination.
        limit = _MAX_COMBINATIONS if lax else max(counts)
        if math.prod(counts) > limit:
            raise Doubt
        choices = (
            dict(zip(names, c, strict=True)) for c in product(*map(parts.__getitem__, names))
        )
        return [
            "".join(choice[piece] if n % 2 else piece for n, piece in enumerate(self._pieces))
            for choice in choices
        ]


def _texts(source: str, raw: Sequence[bytes]) -> list[str]:
    return [identifier_text(source, value) for value in raw if value]
