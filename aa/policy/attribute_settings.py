"""The tables under `[attributes]` in aa.toml."""

import re
from typing import Annotated, Self

from pydantic import Field, model_validator

from aa.base.patterns import CaseExactRegex
from aa.base.toml import OneOrMore, Table, Text, Word
from aa.directory.filters import ATTRIBUTE
from aa.directory.settings import GroupSettings
from aa.policy.pairwise import PairwiseSettings
from aa.sources.columns import COLUMN, is_column

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
# An attribute of the directory, or a column of a source.
_SOURCE = f"(?:{ATTRIBUTE}|{COLUMN})"


class ValueSettings(Table):
    """Where values come from and how they are changed. Each item of a `first_of` is one."""

    source: Annotated[str, Field(pattern=f"^{_SOURCE}$")] | None = None
    values: OneOrMore[Text] | None = None
    groups: GroupSettings | None = None
    based_on: Word | None = None
    match: CaseExactRegex | None = None
    map: dict[str, OneOrMore[Text]] | None = None
    template: Text | None = None
    lower_case: bool = False
    scope: Word | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.origins) > 1:
            raise ValueError("give only one of source, values, groups, based_on and first_of")
        if self.template is not None:
            names = self.placeholders
            if re.search("[{}]", PLACEHOLDER.sub("", self.template)) or not names:
                raise ValueError("a template needs {attribute} or {value}, and no other braces")
            if not all(re.fullmatch(_SOURCE, name) for name in names):
                raise ValueError("a template's placeholders are {value} and names of attributes")
            if "value" not in names and (self.match or self.map or any(self.origins)):
                raise ValueError("the template does not use {value}, so the other keys do nothing")
        return self

    @property
    def origins(self) -> list[object]:
        keys = (self.source, self.values, self.groups, self.based_on)
        return [key for key in keys if key is not None]

    @property
    def says_where_from(self) -> bool:
        return bool(self.origins or self.template)

    @property
    def may_be_shared(self) -> bool:
        return any(key is not None for key in (self.values, self.groups, self.map))

    @property
    def placeholders(self) -> list[str]:
        return PLACEHOLDER.findall(self.template or "")


class AttributeSettings(ValueSettings):
    name: Word | None = None
    first_of: Annotated[list[ValueSettings], Field(min_length=1)] | None = None
    pairwise: PairwiseSettings | None = None
    binary: bool = False

    @model_validator(mode="after")
    def _consistent_as_a_whole(self) -> Self:
        if not all(choice.says_where_from for choice in self.first_of or ()):
            raise ValueError(
                "each table of first_of needs source, values, groups, based_on or template"
            )
        # A scope can follow the hash of a binary value, but not the value itself.
        scopes_bytes = self.scope and not self.pairwise
        if self.binary and any((self.values, self.groups, self.map, self.needs_text, scopes_bytes)):
            raise ValueError("a binary attribute takes only a name and a source, or pairwise too")
        if self.pairwise and not self.says_where_from:
            raise ValueError("pairwise needs a source or a template, to tell people apart")
        if self.pairwise and self.pairwise.stored:
            changes = self.needs_text or self.map is not None
            if changes or not self.source or is_column(self.source):
                raise ValueError(
                    "pairwise.stored takes only a source in the directory, and a scope"
                )
        return self

    @property
    def origins(self) -> list[object]:
        return [*super().origins, self.first_of] if self.first_of else super().origins

    @property
    def needs_text(self) -> bool:
        return any((self.match, self.template, self.lower_case, self.based_on, self.first_of))
