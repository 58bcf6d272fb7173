"""Every name that entries hold for a mapping, and what is wrong with one, for the operator."""

from collections.abc import Iterator
from typing import NamedTuple

from aa.base.progress import progress
from aa.directory import filters
from aa.directory.entries import Entry, Search, TooManyEntries
from aa.directory.filters import Filter, Syntax
from aa.directory.mapping.comparison import current_values
from aa.directory.mapping.listing import MAX_ENTRIES, READ_SECONDS
from aa.directory.mapping.resolver import Resolver
from aa.directory.stored_names import read_stored, stored_keys
from aa.pki.names.dn import rdns_of
from aa.pki.names.types import is_known, is_oid

UNREADABLE, REVERSED = "cannot be read", "is in reverse order"


class StoredValue(NamedTuple):
    entry: Entry
    attribute: str
    syntax: Syntax
    value: bytes


def stored_values(
    directory: Resolver,
    problems: list[str],
    only: Filter | None = None,
    also_read: tuple[str, ...] = (),
) -> Iterator[StoredValue]:
    """Adds to `problems` if the server cuts a list short."""
    held = (index for mapping in directory.mappings for index in mapping.indexes)
    for attribute, syntax in dict.fromkeys(held):
        for base in directory.settings.bases if isinstance(syntax, str) else ():
            assert isinstance(syntax, str)
            wanted, asked = filters.both(filters.present(attribute), only), (attribute, *also_read)
            with progress(attribute) as report:
                search = Search(
                    base, wanted, asked, MAX_ENTRIES, patience=READ_SECONDS, report=report
                )
                try:
                    entries = directory.backend().search(search)
                except TooManyEntries as error:
                    entries = error.first
                    problems.append(
                        f"the server lists only {len(entries)} entries with {attribute}"
                    )
                for number, entry in enumerate(entries):
                    report(f"reading name {number} of {len(entries)}")
                    for _, value in current_values(entry, attribute):
                        yield StoredValue(entry, attribute, syntax, value)


def why_unmatchable(value: bytes, syntax: Syntax) -> str | None:
    """Why no ordinary certificate finds this value. It begins with UNREADABLE or REVERSED."""
    stored = read_stored(value, syntax)
    if stored is None:
        text = value.strip()
        # Active Directory keeps Kerberos names in the same attribute.
        if syntax == "altSecurityIdentities" and text.lower().startswith(b"kerberos:"):
            return None
        return None if stored_keys(value, syntax) else f"{UNREADABLE}: {_hint(text, syntax)}"
    if syntax == "certificate":
        return None
    rdns = rdns_of(stored.subject)
    for kind in (kind for rdn in rdns for kind, _ in rdn):
        if not is_known(kind) and not is_oid(kind):
            return f"{UNREADABLE}: {kind} is no part of a DN"
    starts, ends = ({kind for kind, _ in rdn} & {"C", "DC"} for rdn in (rdns[0], rdns[-1]))
    if starts and not ends:
        root = "end with" if syntax == "dn" else "begin with"
        return f"{REVERSED}: it must {root} the root, such as C or DC"
    return None


def _hint(text: bytes, syntax: Syntax) -> str:
    if syntax == "certificate":
        return "it is no certificate"
    if text[:1] in (b'"', b"'"):
        return "remove the quotes round it"
    if syntax == "altSecurityIdentities":
        return "write it as X509:<S>…, X509:<I>…<S>… or X509:<I>…<SR>…"
    if text.startswith(b"/") != (syntax == "slash"):
        return (
            f'it is in {"comma" if syntax == "slash" else "slash"} form, but syntax is "{syntax}"'
        )
    return "a comma or a plus sign in a value needs a backslash before it"
