"""How an attribute's values are made from the directory's."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Protocol

from aa.base.patterns import Regex
from aa.base.xmltree import to_base64
from aa.directory.entries import description, tagged_key
from aa.directory.ldap.active_directory import identifier_text, is_identifier
from aa.pki.names.stringprep import fold, tidy
from aa.policy.attribute_settings import PLACEHOLDER, ValueSettings
from aa.policy.pairwise import Pairwise
from aa.sources.columns import NOT_ASKED, for_requester, is_column

Sources = Mapping[str, Sequence[bytes]]

_SURROGATE = re.compile("[\udc80-\udcff]")
_MAX_COMBINATIONS = 10_000
_GUID_BYTES = 16


class Doubt(Exception):
    """The directory's values do not settle what this attribute's are."""


class Origin(Protocol):
    """What a recipe starts from in place of a source: a `first_of`, or another definition."""

    @property
    def recipes(self) -> tuple["Recipe", ...]: ...

    @property
    def sources(self) -> tuple[str, ...]: ...

    def settled_values(self, sources: Sources, requester: str | None) -> list[str]:
        """All of its values. Raises Doubt rather than give only some."""

    def possible_values(self, sources: Sources, requester: str | None) -> list[str]: ...


class Recipe:
    """Values go through `match`, `map`, `template`, `lower_case`, `pairwise` and `scope`."""

    def __init__(
        self,
        settings: ValueSettings,
        source: str,
        origin: Origin | None = None,
        *,
        binary: bool = False,
        pairwise: Pairwise | None = None,
        scope: str | None = None,
    ) -> None:
        self._settings, self._binary, self.scope = settings, binary, settings.scope or scope
        self.origin, self.pairwise = origin, pairwise
        # The template's text and the names of its placeholders, alternating.
        self._pieces = PLACEHOLDER.split(settings.template or "")
        names = settings.placeholders
        reads_source = not origin and settings.values is None and (not names or "value" in names)
        self._source = source if reads_source else None
        self._others = tuple(name for name in names if name != "value")
        self.own_sources = (self._source, *self._others) if self._source else self._others
        self.sources = (*origin.sources, *self.own_sources) if origin else self.own_sources
        self._columns = tuple(filter(is_column, self.sources))
        self.may_be_shared, self.lower_case = settings.may_be_shared, settings.lower_case
        self._hashes_guid = binary and pairwise and description(source) == "objectguid"
        self.groups = settings.groups
        self._map: dict[str, list[str]] = {}
        for old, new in (settings.map or {}).items():
            self._map.setdefault(fold(old), []).extend(new)
        # For deny rules, `match` is also tried ignoring case, stray spaces and line breaks.
        self._loose = settings.match and Regex(settings.match.pattern, ignore_case=True)
        steps = (binary, settings.match, settings.map is not None, names, pairwise, self.scope)
        self.changes_more_than_case = any(steps)
        # The source, if its values are text and are taken as they are. Most attributes are such.
        self.copies_but_for_case = None if any(steps) or is_identifier(source) else self._source
        self.copies = None if self.lower_case or self._columns else self.copies_but_for_case

    def values(self, sources: Sources, requester: str | None) -> list[str]:
        """Bytes that are not UTF-8 become surrogates, which no assertion can carry.

        Raises Doubt if a template has several values of two attributes, or the origin is in doubt.
        """
        if self._columns:
            sources = for_requester(sources, self._columns, requester)
        return self._made(sources, requester, lax=False)

    def possible_values(self, sources: Sources, requester: str | None) -> list[str]:
        """The values for a deny rule's condition, including those with options (`title;lang-sv`).

        Raises Doubt if a value is not UTF-8, a source could not be asked, or a template has too
        many combinations.
        """
        if self._columns:
            sources = for_requester(sources, self._columns, requester)
            if any(NOT_ASKED in sources.get(tagged_key(column), ()) for column in self._columns):
                raise Doubt
        every = _with_options(sources, self.own_sources)
        if not self._binary and _has_broken_text(every):
            raise Doubt
        return self._made({**sources, **every} if self.origin else every, requester, lax=True)

    def may_hide_values(self, sources: Sources, requester: str | None) -> bool:
        """For a recipe that gave nothing: whether it missed a value with options, or not UTF-8."""
        every = _with_options(for_requester(sources, self._columns, requester), self.sources)
        return _has_broken_text(every) or bool(self.values(every, requester))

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
            elif self.origin and not settings.match:
                outlines = [each for recipe in self.origin.recipes for each in recipe.outlines()]
            else:
                outlines = ["*"]
            if settings.template:
                others = re.sub(r"\{(?!value\})[^{}]*\}", "*", settings.template)
                outlines = [others.replace("{value}", outline) for outline in outlines or ["*"]]
            if self.lower_case:
                outlines = [outline.lower() for outline in outlines]
        return [f"{outline}@{self.scope}" for outline in outlines] if self.scope else outlines

    def _made(self, sources: Sources, requester: str | None, *, lax: bool) -> list[str]:
        settings = self._settings
        raw = sources[self._source] if self._source else ()
        if self.origin:
            read = self.origin.possible_values if lax else self.origin.settled_values
            values = list(dict.fromkeys(read(sources, requester)))
        elif self._binary:
            # An export may hold a GUID as text, whose hash would be another identifier.
            if self._hashes_guid and any(len(value) != _GUID_BYTES for value in raw):
                raise Doubt
            values = list(map(to_base64, raw))
            if not self.pairwise:
                return values
        else:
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
        if self.lower_case:
            values = list(dict.fromkeys(value.lower() for value in values))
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


def with_origins(recipes: Iterable[Recipe]) -> list[Recipe]:
    """These recipes, and all that they take values from, at any depth."""
    found = []
    for recipe in recipes:
        found.append(recipe)
        if recipe.origin:
            found += with_origins(recipe.origin.recipes)
    return list(dict.fromkeys(found))


def makers(recipes: Iterable[Recipe], *, ignore_case: bool) -> list[Recipe]:
    """These recipes, with each that only hands on its origin's values replaced by the origin's."""
    found = []
    for recipe in recipes:
        changes = recipe.changes_more_than_case or (recipe.lower_case and not ignore_case)
        if recipe.origin and not changes:
            found += makers(recipe.origin.recipes, ignore_case=ignore_case)
        else:
            found.append(recipe)
    return found


def _with_options(sources: Sources, names: Iterable[str]) -> Sources:
    return {name: [*sources[name], *sources.get(tagged_key(name), ())] for name in names}


def _has_broken_text(sources: Sources) -> bool:
    texts = (text for source, raw in sources.items() for text in _texts(source, raw))
    return any(map(_SURROGATE.search, texts))


def _texts(source: str, raw: Sequence[bytes]) -> list[str]:
    return [identifier_text(source, value) for value in raw if value]
