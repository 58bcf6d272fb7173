"""What a mapping by definition looks for: the identifiers that an attribute is released with."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from aa.base.errors import InputError
from aa.base.files import is_readable
from aa.base.patterns import Regex
from aa.directory.derived import Derived, Readable
from aa.directory.entries import tagged_key
from aa.policy.attributes import Definition
from aa.policy.values import Doubt, with_origins
from aa.saml.elements import WHITE_SPACE
from aa.site.config import Config
from aa.sources.columns import is_column


def is_identifying(definition: Definition) -> bool:
    """Whether its values come from the person's own entry alone."""
    is_shared = any(recipe.may_be_shared for recipe in with_origins(definition.recipes))
    return not is_shared and not any(map(is_column, definition.sources))


class DerivedIdentifiers(Derived):
    def __init__(self, definition: Definition, requesters: Sequence[str], config: Config) -> None:
        if not is_identifying(definition):
            raise InputError(
                f"mapping: {definition.id} is made with values, groups or map, so people would "
                "share it, or from a source's column, which the index cannot list"
            )
        self._definition, self.is_pairwise = definition, definition.is_pairwise
        self.name, self.sources = definition.id, definition.sources
        self._requesters = sorted(requesters) if self.is_pairwise else [""]
        tables = {key.lower(): parts for key, parts in config.attributes.items()}
        recipe = _described(tables.get(definition.id.lower()), tables)
        self._identity = repr((definition.id, self._requesters, config.scope, recipe))

    def __repr__(self) -> str:
        """An index's file is named by a hash of this, so other identifiers get another index."""
        return self._identity

    def key(self, requester: str, identifier: str) -> str:
        identifier = identifier.strip(WHITE_SPACE)
        if not self._definition.case_exact:
            identifier = (
                identifier.encode(errors="surrogateescape").lower().decode(errors="replace")
            )
        return f"{requester} {identifier}" if self.is_pairwise else identifier

    def issued(self, entry: Readable, requester: str) -> list[str]:
        return self._definition.values(self._values_of(entry), requester)

    def possible_keys(self, entry: Readable) -> list[str]:
        values = self._values_of(entry)
        keys: list[str] = []
        # With one plain value in each source, the only possible identifier is the issued one.
        is_plain = len(values) == len(self.sources) and all(len(v) == 1 for v in values.values())
        for requester in self._requesters:
            identifiers = self._definition.values(values, requester)
            if not (is_plain and identifiers):
                with suppress(Doubt):
                    identifiers = identifiers + self._definition.possible_values(values, requester)
            keys += (self.key(requester, identifier) for identifier in identifiers)
        return list(dict.fromkeys(keys))

    def _values_of(self, entry: Readable) -> dict[str, list[bytes]]:
        values = {}
        for source in self.sources:
            values[source], tagged = entry.read(source)
            if tagged:
                values[tagged_key(source)] = tagged
        return values


def _described(setting: object, tables: Mapping[str, object]) -> object:
    """All that the identifiers depend on, in a form that is the same in every process."""
    if isinstance(setting, BaseModel):
        fields = [(name, _described(value, tables)) for name, value in setting]
        base = getattr(setting, "based_on", None)
        return fields, base and _described(tables.get(base.lower()), tables)
    if isinstance(setting, list):
        return [_described(item, tables) for item in setting]
    if isinstance(setting, Path):  # The salt.
        return is_readable(setting) and hashlib.sha256(setting.read_bytes()).hexdigest()
    return setting.pattern if isinstance(setting, Regex) else setting
