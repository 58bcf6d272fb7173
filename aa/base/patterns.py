"""Operators' regular expressions, by RE2, which no text can make slow."""

from typing import Annotated, Any

from pydantic import PlainValidator

from aa.base.toml import string


class Regex:
    def __init__(self, pattern: str, *, ignore_case: bool = False) -> None:
        import re2  # Most sites have no pattern, and are spared its memory.

        options = re2.Options()
        options.log_errors, options.case_sensitive = False, not ignore_case
        try:
            self._compiled = re2.compile(pattern.encode(), options)
        except re2.error as error:
            cause = error.args[0].decode(errors="replace")
            raise ValueError(f"not a pattern that RE2 reads: {cause}") from None
        self.pattern = pattern
        self.names = [name.decode() for name in self._compiled.groupindex]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Regex) and self.pattern == other.pattern

    def __hash__(self) -> int:
        return hash(self.pattern)

    def named_groups(self, text: str) -> dict[str, str] | None:
        """None unless the whole text matches. A group that took no part is empty."""
        match = self._match(text)
        return match and {name: _text(match.group(name.encode())) for name in self.names}

    def kept(self, text: str) -> str | None:
        """Its first group, or all of it if there is none; None unless the whole text matches."""
        match = self._match(text)
        return match and _text(match.group(min(1, self._compiled.groups)))

    def _match(self, text: str) -> Any:
        return self._compiled.fullmatch(text.encode(errors="surrogateescape"))


def _text(group: bytes | None) -> str:
    return (group or b"").decode(errors="surrogateescape")


CaseExactRegex = Annotated[Regex, PlainValidator(lambda v: Regex(string(v)))]
CaseIgnoreRegex = Annotated[Regex, PlainValidator(lambda v: Regex(string(v), ignore_case=True))]
