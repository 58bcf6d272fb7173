"""What `type = "active-directory"` knows: which accounts count, and who is in a group."""

import re
import uuid
from datetime import UTC, datetime, timedelta
from itertools import takewhile

from aa.directory.entries import Backend, Base, Entry, Search, TooManyEntries, description, text_of
from aa.directory.errors import DirectoryError
from aa.directory.filters import IN_CHAIN, Compare, Filter, Junction

ACCOUNT_STATE = ("userAccountControl", "accountExpires")
PRIMARY_GROUP = ("objectSid", "primaryGroupID")
CATALOG_PORTS = (3268, 3269)

CAPABILITY = b"1.2.840.113556.1.4.800"  # LDAP_CAP_ACTIVE_DIRECTORY_OID
_DISABLED = 0x2
# accountExpires counts tenths of a microsecond from here. Its other "never" is the largest number.
_EPOCH, _NEVER = datetime(1601, 1, 1, tzinfo=UTC), 0
_RDN = re.compile(r"(?:\\.|[^,\\])+")
_SID = re.compile(r"(S-1(?:-[0-9]+)+)-[0-9]+")


def why_inactive(entry: Entry, now: datetime) -> str | None:
    """Not left to a filter, in which a value that the bind cannot see would pass a negation."""
    if _number(entry, "userAccountControl") & _DISABLED:
        return "the account is disabled"
    expires = _number(entry, "accountExpires")
    if expires != _NEVER and expires <= (now - _EPOCH) // timedelta(microseconds=1) * 10:
        return "the account has expired"
    return None


def is_membership(leaf: Filter) -> bool:
    """Whether it is (member={dn}) in any spelling, before or after the DN is filled in."""
    return (
        isinstance(leaf, Compare)
        and description(leaf.attribute) in ("member", "2.5.4.31")
        and leaf.operator.lower() in ("=", "", "distinguishednamematch", "2.5.13.1", IN_CHAIN)
        and (leaf.is_dn or leaf.value.lower() in ("{dn}", "{distinguishedname}"))
    )


def membership(entry: Entry, backend: Backend) -> Filter:
    """Matches all of an account's groups. Its primary group does not list it as a member."""
    sid = _SID.fullmatch(text_of("objectSid", _only(entry, "objectSid")))
    if sid is None:
        raise DirectoryError("an entry's objectSid is not a SID")
    primary = Compare("objectSid", "=", f"{sid[1]}-{_number(entry, 'primaryGroupID')}")
    try:
        found = backend.search(Search(_domain_of(entry), primary, (), 1))
    except TooManyEntries:
        found = []
    if not found:
        raise DirectoryError(
            "an account's primary group cannot be found; let the bind read its objectSid"
        )
    chains = (Compare("member", IN_CHAIN, member.dn) for member in (entry, *found))
    return Junction("|", (primary, *chains))


def with_membership(tree: Filter, groups: Filter) -> Filter:
    if isinstance(tree, Junction):
        return Junction(tree.operator, tuple(with_membership(p, groups) for p in tree.parts))
    return groups if is_membership(tree) else tree


def is_identifier(attribute: str) -> bool:
    return description(attribute) in ("objectguid", "objectsid")


def identifier_text(attribute: str, value: bytes) -> str:
    """objectGUID and objectSid as Windows shows them. An export may have them as text already."""
    if len(value) == 16 and description(attribute) == "objectguid":
        return str(uuid.UUID(bytes_le=value))
    return text_of(attribute, value)


def _domain_of(entry: Entry) -> Base | None:
    rdns = takewhile(lambda rdn: rdn.upper().startswith("DC="), _RDN.findall(entry.dn)[::-1])
    domain = ",".join(list(rdns)[::-1])
    return Base.of(Entry(domain, {})) if domain else None


def _only(entry: Entry, attribute: str) -> bytes:
    values = entry.values(attribute)
    if len(values) != 1:
        raise DirectoryError(
            f"an entry does not show its {attribute}; let the bind read it, and on a global "
            "catalog add it to the partial attribute set; leave out what is no account "
            "with directory.filter"
        )
    return values[0]


def _number(entry: Entry, attribute: str) -> int:
    value = _only(entry, attribute)
    if not re.fullmatch(rb"-?[0-9]{1,19}", value):
        raise DirectoryError(f"an entry's {attribute} is not a number")
    return int(value)
