"""Telling apart two people whom one mapping fits, such as a leaver and a joiner with one CN."""

from collections.abc import Sequence
from enum import IntEnum

from aa.directory.entries import Entry
from aa.directory.filters import Syntax
from aa.directory.mapping.claims import Subject
from aa.directory.mapping.comparison import current_values
from aa.directory.stored_names import certificate_keys, read_stored, stored_keys
from aa.pki.names.dn import DistinguishedName, canonical, from_rdns, rdns_of

# The attributes in which entries hold subjects' names or certificates.
Holders = Sequence[tuple[str, Syntax]]


class Evidence(IntEnum):
    """What an entry holds of a subject, besides what the mapping looked for."""

    NONE = 0
    NAME = 1
    CERTIFICATE = 2

    @classmethod
    def best_for(cls, subject: Subject) -> "Evidence":
        return cls.CERTIFICATE if subject.identity else cls.NAME


def have_same_parts(one: DistinguishedName, other: DistinguishedName) -> bool:
    """In any order, and however they are grouped into RDNs."""
    return one == other or sorted(parts_of(one)) == sorted(parts_of(other))


def parts_of(name: DistinguishedName) -> list[str]:
    """Each type with its value, in canonical form, the most specific first."""
    return [canonical(from_rdns(((part,),))) for rdn in rdns_of(name) for part in rdn]


def evidence_in(entry: Entry, subject: Subject, holders: Holders, *, disabled: bool) -> Evidence:
    """A certificate that cannot be read may be the subject's, which counts only for a refusal."""
    values = [(v, syntax) for name, syntax in holders for _, v in current_values(entry, name)]
    if identity := subject.identity:
        presented = identity.end_entity
        own = set(certificate_keys(presented, installed=identity.issuer_installed, believed=False))
        for value, syntax in values:
            if value == presented.der or (
                syntax == "altSecurityIdentities" and own.intersection(stored_keys(value, syntax))
            ):
                return Evidence.CERTIFICATE
    for value, syntax in values:
        if stored := read_stored(value, syntax):
            if have_same_parts(stored.subject, subject.name):
                return Evidence.NAME
        elif disabled and syntax == "certificate":
            return Evidence.NAME
    return Evidence.NAME if have_same_parts(entry.name, subject.name) else Evidence.NONE
