"""A few entries of a kind, for `aa check`."""

from collections.abc import Sequence

from aa.base.times import system_clock
from aa.directory import filters
from aa.directory.entries import Backend, Base, Entry, Search, first

SAMPLE = 16


def sample(
    backend: Backend, bases: Sequence[Base | None], tree: filters.Filter, *attributes: str
) -> list[Entry]:
    tree = filters.at(tree, system_clock())
    return [e for base in bases for e in first(backend, Search(base, tree, attributes, SAMPLE))]
