"""Asking a server for a stored DN by guessing how it is spelled.

That is slow and incomplete unless the server compares DNs itself. It serves directories that do not
let the bind list all values for `name_index`, as OpenLDAP does not by default past 500 entries.
"""

from collections.abc import Callable, Iterator
from itertools import product

from aa.directory.filters import Compare, Filter, Holds, Junction, Pattern
from aa.directory.stored_names import server_form
from aa.pki.names.dn import DistinguishedName, rdns_of, tidied
from aa.pki.names.syntax import Rdn, Value, comma_value, hex_escaped, slash_value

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


def usual_spellings(holds: Holds, name: DistinguishedName) -> Filter:
    """The caller reads what comes back, and compares it by its keys."""
    attribute, syntax = holds.attribute, holds.syntax
    if syntax == "dn":
        return Compare(attribute, "=", server_form(name))
    rdns = rdns_of(tidied(name))[::-1]
    parts: list[Filter] = []
    if syntax == "slash":
        parts += (Compare(attribute, "=", text) for text in dict.fromkeys(_slash_spellings(rdns)))
    else:
        for text in dict.fromkeys(_windows_spellings(rdns)):
            parts.append(Compare(attribute, "=", f"X509:<S>{text}"))
            parts.append(Pattern(attribute, ("X509:<I>", f"<S>{text}")))
        parts += (form for key in holds.keys for form in _certificate_forms(attribute, key))
    return Junction("|", tuple(parts))


def _certificate_forms(attribute: str, key: str) -> Iterator[Filter]:
    """For those of the `certificate_keys` that need no believed issuer."""
    tag, _, rest = key.partition(" ")
    if tag == "<SHA1-PUKEY>":
        yield Compare(attribute, "=", f"X509:{tag}{rest}")
    elif tag == "<SR>":
        serial = int(rest.partition(" ")[0], 16)
        # With and without the zero that DER puts before a high bit.
        for size in sorted({(serial.bit_length() + 7) // 8, serial.bit_length() // 8 + 1}):
            yield Pattern(attribute, ("X509:<I>", f"{tag}{serial.to_bytes(size, 'little').hex()}"))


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
