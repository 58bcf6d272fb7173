"""DNs as directory attributes hold them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from aa.base.errors import InputError
from aa.directory.filters import Compare, Filter, HoldsName, Junction, Pattern, Syntax
from aa.pki.name_syntax import Rdn, Value, comma_value, hex_escaped, slash_value
from aa.pki.names import DistinguishedName, canonical, canonical_of, rdns_of, reverse, tidied

_SLASH_KEYWORDS: tuple[dict[str, str], ...] = (
    {"givenName": "GN"},
    {"givenName": "GN", "emailAddress": "Email", "UID": "USERID"},
    {"givenName": "GN", "emailAddress": "Email"},
    {"emailAddress": "E"},
)
_WINDOWS = {"emailAddress": "E", "ST": "S", "givenName": "G", "title": "T", "initials": "I"}
_WINDOWS_KEYWORDS: tuple[dict[str, str], ...] = (
    _WINDOWS | {"UID": "OID.0.9.2342.19200300.100.1.1"},
    _WINDOWS,
    {},
)


@dataclass(frozen=True, slots=True)
class StoredName:
    subject: DistinguishedName
    issuer: DistinguishedName | None = None


@lru_cache(maxsize=256)
def read_stored(value: bytes, syntax: Syntax) -> StoredName | None:
    """None if the value names no subject in this syntax."""
    try:
        text = value.decode()
        if syntax != "altSecurityIdentities":
            if text.startswith("/") != (syntax == "slash"):
                return None
            return StoredName(DistinguishedName(text, max_bytes=len(value)))
        head, found, subject = text.partition("<S>")
        if found and head.upper() == "X509:":
            return StoredName(_root_first(subject))
        if found and head[:8].upper() == "X509:<I>":
            return StoredName(_root_first(subject), _root_first(head[8:]))
    except (UnicodeError, InputError):
        pass
    return None


def stored_key(value: bytes, syntax: Syntax) -> str | None:
    """The canonical form of the subject that `read_stored` finds."""
    if syntax == "dn" and not value.startswith(b"/"):
        try:
            return canonical_of(value.decode())
        except (UnicodeError, InputError):
            return None
    stored = read_stored(value, syntax)
    return canonical(stored.subject) if stored else None


def stored_issuer(value: bytes, syntax: Syntax) -> DistinguishedName | None:
    stored = read_stored(value, syntax) if syntax == "altSecurityIdentities" else None
    return stored.issuer if stored else None


def _root_first(text: str) -> DistinguishedName:
    return reverse(DistinguishedName(text, max_bytes=4 * len(text)))


def server_form(name: DistinguishedName) -> str:
    """The name for a server's own DN matching, which prepares strings less than RFC 4518."""
    return str(tidied(name))


def server_filter(holds: HoldsName) -> Filter:
    """A filter that an LDAP server can evaluate.

    A server compares slash-form and altSecurityIdentities values as strings, so it is asked for
    each spelling in use. The caller reads what comes back and compares it as a DN.
    """
    attribute = holds.attribute
    if holds.syntax == "dn":
        return Compare(attribute, "=", server_form(holds.name))
    rdns = rdns_of(tidied(holds.name))[::-1]
    parts: list[Filter] = []
    if holds.syntax == "slash":
        parts += (Compare(attribute, "=", text) for text in dict.fromkeys(_slash_spellings(rdns)))
    else:
        for text in dict.fromkeys(_windows_spellings(rdns)):
            parts.append(Compare(attribute, "=", f"X509:<S>{text}"))
            parts.append(Pattern(attribute, ("X509:<I>", f"<S>{text}")))
    return Junction("|", tuple(parts))


def _spell(
    rdns: tuple[Rdn, ...], keywords: dict[str, str], write: Callable[[Value], str], plus: str
) -> Iterator[list[str]]:
    pairs = [[f"{keywords.get(kind, kind)}={write(value)}" for kind, value in rdn] for rdn in rdns]
    yield [plus.join(rdn) for rdn in pairs]
    yield [plus.join(reversed(rdn)) for rdn in pairs]


def _slash_spellings(rdns: tuple[Rdn, ...]) -> Iterator[str]:
    def openssl(case: Callable[[str], str], separators: bool) -> Callable[[Value], str]:
        def write(value: Value) -> str:
            if isinstance(value, bytes):
                return slash_value(value)
            # The server cannot ignore the case of a letter that is written as \xNN.
            text = value if value.isascii() else hex_escaped(case(value))
            return text.replace("/", "\\/").replace("+", "\\+") if separators else text

        return write

    cases: list[Callable[[str], str]] = [str, str.title]
    writers = [slash_value, *(openssl(*way) for way in product(cases, (False, True)))]
    for keywords, write in product(_SLASH_KEYWORDS, writers):
        yield from ("/" + "/".join(parts) for parts in _spell(rdns, keywords, write, "+"))


def _windows_spellings(rdns: tuple[Rdn, ...]) -> Iterator[str]:
    def quoted(value: Value) -> str:
        if isinstance(value, str) and any(character in value for character in ',+="<>#;'):
            return '"' + value.replace('"', '""') + '"'
        return comma_value(value)

    for keywords, write, plus in product(_WINDOWS_KEYWORDS, (quoted, comma_value), ("+", " + ")):
        for parts in _spell(rdns, keywords, write, plus):
            yield from (",".join(parts), ", ".join(parts))
