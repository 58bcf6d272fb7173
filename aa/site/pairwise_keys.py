"""What a `pairwise` mapping looks for: the identifiers that an attribute's definition issues."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from aa.base.errors import InputError
from aa.base.patterns import Regex
from aa.directory.derived import Derived, Readable
from aa.directory.entries import tagged_key
from aa.directory.mapping.settings import PairwiseMapping
from aa.policy.attributes import Definitions
from aa.policy.values import Doubt, Sources
from aa.site.config import Config


class PairwiseKeys(Derived):
    def __init__(self, settings: PairwiseMapping, definitions: Definitions, config: Config) -> None:
        self._definition = definition = definitions.named(settings.attribute)
        if not definition.is_pairwise:
            raise InputError(f"mapping: {definition.id} is not defined with pairwise")
        self._requesters, self.sources = settings.requesters, definition.sources
        tables = {key.lower(): parts for key, parts in config.attributes.items()}
        recipe = _described(tables[definition.id.lower()], tables)
        self._identity = repr((definition.id, sorted(settings.requesters), config.scope, recipe))

    def __repr__(self) -> str:
        """An index's file is named by a hash of this, so other identifiers get another index."""
        return self._identity

    def key(self, requester: str, identifier: str) -> str:
        if not self._definition.case_exact:
            identifier = (
                identifier.encode(errors="surrogateescape").lower().decode(errors="replace")
            )
        return f"{requester} {identifier}"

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

    def _values_of(self, entry: Readable) -> Sources:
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
        return hashlib.sha256(setting.read_bytes()).hexdigest()
    return setting.pattern if isinstance(setting, Regex) else setting
