"""Whether an entry claims a subject. A server only offers candidates; every mapping compares here.

A server's own matching is looser than ours. It takes a former value, which voPerson marks with
the option `prior`, for a current one. It also takes a Kelvin sign for K and ß for ss, which would
let the owner of one address pass for the owner of another.
"""

from collections.abc import Mapping
from datetime import datetime
from enum import Enum, auto
from typing import NamedTuple

from aa.base.errors import InputError
from aa.directory import filters
from aa.directory.derived import Derived, sources_of
from aa.directory.embedded.matching import keys_of, text_key
from aa.directory.entries import Entry, text_of
from aa.directory.errors import DirectoryError
from aa.directory.filters import Compare, Filter, Holds, Junction
from aa.directory.mapping.claims import Claim, Registration
from aa.directory.stored_names import read_stored, stored_keys
from aa.pki.certificate import parse_certificate
from aa.pki.names.dn import DistinguishedName


class Equality(Enum):
    # Equal but for the case of ASCII letters: a UPN, an e-mail address, an account name.
    IDENTIFIER = auto()
    # Equal as the parts of two DNs are, since both spellings name one subject.
    NAME = auto()


class WantedName(NamedTuple):
    """The entry whose own DN this is."""

    name: DistinguishedName


class WantedKeys(NamedTuple):
    """An entry that stores the subject's DN or certificate, in any spelling."""

    holds: Holds
    # The name whose usual spellings a server is asked for while there is no current index.
    # None if the keys cannot be guessed.
    guess: DistinguishedName | None
    # Who asks, if the keys are those of a pairwise identifier.
    requester: str = ""


class WantedValues(NamedTuple):
    """An entry that matches a filter."""

    filter: Filter
    # The parts of the filter that name the subject. The others are the server's to judge.
    compared: Mapping[Compare, Equality]


Wanted = WantedName | WantedKeys | WantedValues


def attributes_compared(wanted: Wanted) -> tuple[str, ...]:
    match wanted:
        case WantedName():
            return ()
        case WantedKeys(holds):
            return sources_of(holds.attribute, holds.syntax)
        case WantedValues(_, compared):
            return tuple(dict.fromkeys(leaf.attribute for leaf in compared))


def attributes_searched(wanted: Wanted) -> tuple[str, ...]:
    """Those that hide a claimant if the bind may not search them."""
    match wanted:
        case WantedName():
            return ("objectClass",)
        case WantedKeys(holds):
            return sources_of(holds.attribute, holds.syntax)
        case WantedValues(tree):
            names = (leaf.attribute for leaf in filters.leaves(tree) if leaf.attribute)
            return tuple(dict.fromkeys(names))


def has_or_had(entry: Entry, holds: Holds) -> bool:
    """Whether a value, even a former one, is a reason for the index to name this entry."""
    return any(key in holds.keys for key in keys_of(entry, holds.attribute, holds.syntax))


def would_also_find(entry: Entry, found_by: Wanted, other: Wanted | None) -> bool:
    """Whether `other` looks for all that the entry was found by."""
    match found_by, other:
        case WantedValues(), WantedValues():
            return _values_found(entry, found_by) <= _values_found(entry, other)
        case WantedKeys(holds), WantedKeys():
            return holds == other.holds
        case _:
            return found_by == other


def _values_found(entry: Entry, wanted: WantedValues) -> set[tuple[str, str]]:
    held = (leaf for leaf, how in wanted.compared.items() if _has_value(entry, leaf, how))
    return {(leaf.attribute, text_key(leaf.value)) for leaf in held}


def has_identifier(entry: Entry, wanted: Wanted, now: datetime) -> bool:
    """For an entry that no server has offered as a match."""
    if isinstance(wanted, WantedValues):
        return bool(_values_found(entry, wanted))
    return claim_of(entry, wanted, now) is not None


def claim_of(entry: Entry, wanted: Wanted, now: datetime) -> Claim | None:
    """None if the entry does not claim the subject. Raises DirectoryError if we cannot tell."""
    match wanted:
        case WantedName(name):
            return Claim(entry) if entry.name == name else None
        case WantedKeys(Holds(_, Derived() as derived, [key])):
            if key in derived.issued_keys(entry, wanted.requester):
                return Claim(entry)
            if key in derived.possible_keys(entry):
                raise DirectoryError(
                    "an entry may have this identifier, but its source is in doubt"
                )
            return None
        case WantedKeys(holds) if holds.syntax == "certificate":
            return _certificate_claim(entry, holds, now)
        case WantedKeys(holds):
            registrations = [
                Registration(options, _issuer_in(value, holds))
                for options, value in _values_with_a_key(entry, holds)
            ]
            return Claim(entry, registrations) if registrations else None
        case WantedValues():
            return Claim(entry) if _has_values(entry, wanted) else None


def current_values(entry: Entry, attribute: str) -> list[tuple[frozenset[str], bytes]]:
    return [
        (options, value) for options, value in entry.variants(attribute) if "prior" not in options
    ]


def _values_with_a_key(entry: Entry, holds: Holds) -> list[tuple[frozenset[str], bytes]]:
    assert not isinstance(holds.syntax, Derived)
    return [
        (options, value)
        for options, value in current_values(entry, holds.attribute)
        if any(key in holds.keys for key in stored_keys(value, holds.syntax))
    ]


def _issuer_in(value: bytes, holds: Holds) -> DistinguishedName | None:
    if holds.syntax != "altSecurityIdentities":
        return None
    stored = read_stored(value, "altSecurityIdentities")
    return stored.issuer if stored else None


def _certificate_claim(entry: Entry, holds: Holds, now: datetime) -> Claim | None:
    """An e-mail or encryption certificate claims nobody. An expired one is an unusable claim."""
    claim = None
    for _, encoded in _values_with_a_key(entry, holds):
        try:
            certificate = parse_certificate(encoded)
            if certificate.why_not_for_authentication():
                continue
            if certificate.is_current(now):
                return Claim(entry)
            claim = Claim(entry, unusable="its certificate is expired or not yet valid")
        except InputError:
            claim = Claim(entry, unusable="its certificate cannot be read")
    return claim


def _has_values(entry: Entry, wanted: WantedValues) -> bool:
    """The server has said that the entry matches the whole filter."""
    failed = {leaf for leaf, how in wanted.compared.items() if not _has_value(entry, leaf, how)}
    if not failed:
        return True
    misleading = any(_looks_as_if_it_has(entry, leaf) for leaf in failed)
    if _matches_without(wanted.filter, failed):
        if misleading and _has_conditional_alternative(wanted.filter, wanted):
            raise DirectoryError("an entry may match a mapping's filter by a former value alone")
        return True
    for leaf in failed:
        if not misleading and not entry.variants(leaf.attribute):
            raise DirectoryError(
                f"an entry matches but shows no {leaf.attribute}; let the bind read it"
            )
    return False


def _has_value(entry: Entry, leaf: Compare, equality: Equality) -> bool:
    held = (text_of(leaf.attribute, value) for _, value in current_values(entry, leaf.attribute))
    return any(_are_equal(text, leaf.value, equality) for text in held)


def _are_equal(held: str, wanted: str, equality: Equality) -> bool:
    # A filter may put an identifier into a DN, as in (owner=uid={UID},dc=org).
    may_be_a_dn = "=" in wanted and held.isascii() and wanted.isascii()
    if equality is Equality.NAME or may_be_a_dn:
        return text_key(held) == text_key(wanted)
    return _ascii_lower(held) == _ascii_lower(wanted)


def _ascii_lower(text: str) -> bytes:
    return text.encode(errors="surrogateescape").strip().lower()


def _looks_as_if_it_has(entry: Entry, leaf: Compare) -> bool:
    """Whether a former value or a look-alike explains why the server matched it."""
    held = (text_of(leaf.attribute, value) for _, value in entry.variants(leaf.attribute))
    return text_key(leaf.value) in map(text_key, held)


def _matches_without(tree: Filter, failed: set[Compare]) -> bool:
    if not isinstance(tree, Junction):
        return tree not in failed
    if tree.operator == "!":
        return True
    results = [_matches_without(part, failed) for part in tree.parts]
    return all(results) if tree.operator == "&" else any(results)


def _has_conditional_alternative(tree: Filter, wanted: WantedValues) -> bool:
    """In (|(&(uid=x)(type=a))(&(mail=x)(type=b))), the server does not say which type matched."""
    if not isinstance(tree, Junction):
        return False
    if tree.operator == "|":
        return any(leaf not in wanted.compared for leaf in filters.leaves(tree))
    return any(_has_conditional_alternative(part, wanted) for part in tree.parts)
