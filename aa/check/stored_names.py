"""What `aa check` finds wrong with the names that entries hold."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from aa.check.findings import NOTE, WARNING, Finding
from aa.directory.errors import DirectoryError
from aa.directory.ldap.active_directory import ACCOUNT_STATE, why_inactive
from aa.directory.mapping.resolver import Resolver
from aa.directory.mapping.stored_values import REVERSED, UNREADABLE, stored_values, why_unmatchable
from aa.directory.stored_names import read_stored, stored_keys
from aa.pki.names.dn import canonical

_SHOWN = 3
_EFFECTS = {
    UNREADABLE: "cannot be read, and so match nobody",
    REVERSED: "are in reverse order, so the person's own certificate does not find them",
}


def check_stored_names(directory: Resolver, now: datetime) -> Iterator[Finding]:
    is_active_directory = directory.settings.active_directory
    also_read = ACCOUNT_STATE if is_active_directory else ()
    problems: list[str] = []
    # By attribute and kind of mistake, the entries with their causes.
    mistaken: dict[tuple[str, str], list[str]] = defaultdict(list)
    holders: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    active = directory.people((), now).enabled
    for entry, attribute, syntax, value in stored_values(directory, problems, active, also_read):
        with suppress(DirectoryError):  # `DirectoryCheck.people` reports it.
            if is_active_directory and why_inactive(entry, now):
                continue
        if problem := why_unmatchable(value, syntax):
            kind, _, cause = problem.partition(": ")
            mistaken[attribute, kind].append(f"{entry.dn!r} ({cause})")
        stored = read_stored(value, syntax)
        for key in [canonical(stored.subject)] if stored else stored_keys(value, syntax):
            holders[attribute, key][entry.dn] = None
    for (attribute, kind), examples in mistaken.items():
        yield _finding(attribute, _EFFECTS[kind], examples)
    shared: dict[str, list[str]] = defaultdict(list)
    for (attribute, _), entries in holders.items():
        if len(entries) > 1:
            shared[attribute].append(" and ".join(map(repr, list(entries)[:_SHOWN])))
    for attribute, examples in shared.items():
        effect = "are held by several active entries, so a query by the name finds none"
        yield _finding(attribute, effect, examples)
    yield from ((NOTE, f"not all stored names were checked: {problem}") for problem in problems)


def _finding(attribute: str, effect: str, examples: list[str]) -> Finding:
    some = "; ".join(examples[:_SHOWN])
    return WARNING, f"{attribute}: {len(examples):,} stored name(s) {effect}: see {some}"
