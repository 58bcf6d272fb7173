"""What directory attributes hold to claim a subject, and the keys that both compare by."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from cryptography import x509

from aa.base.errors import InputError
from aa.directory.filters import Syntax
from aa.pki import der
from aa.pki.alternative_names import mailboxes
from aa.pki.certificate import Certificate
from aa.pki.names.dn import DistinguishedName, canonical, canonical_of, reverse, tidied

_WINDOWS_FORM = re.compile(
    r"X509:\s*(?:<I>(?P<issuer>.+?))??<(?P<tag>S|SR|SKI|SHA1-PUKEY|RFC822)>(?P<value>.+)",
    re.IGNORECASE | re.DOTALL,
)
# Windows joins the parts of an RDN with a space, and quotes any value that has =.
_WINDOWS_TYPE = (
    r"OID\.\d[\d.]*|[CEGILOST]|CN|DC|OU|SN|SERIALNUMBER|STREET|dnQualifier|Description|PostalCode"
    r"|POBox|Phone|X21Address"
)
_QUOTED_OR_SPACE = re.compile(
    rf'("(?:[^"\\]|\\.)*"|\\.)|(?<=[^,+;=\s]) +(?=(?:{_WINDOWS_TYPE})=)', re.DOTALL
)
# The hex escapes that programs write: of a byte beyond ASCII, or of what needs one just there.
_LIKELY_ESCAPE = re.compile(
    r"\\(?:\W|[89a-f][0-9a-f]|2[2bcf]|3[b-e]|5c|20(?= *(?:[,+;]|$)))|= *\\2[03]", re.IGNORECASE
)


class StoredName(NamedTuple):
    subject: DistinguishedName
    issuer: DistinguishedName | None = None


@lru_cache(maxsize=256)
def read_stored(value: bytes, syntax: Syntax) -> StoredName | None:
    """None if the value names no subject in this syntax."""
    with suppress(UnicodeError, InputError):
        if syntax == "certificate":
            return StoredName(Certificate(value).name)
        text = value.decode()
        if syntax != "altSecurityIdentities":
            fits = text.startswith("/") == (syntax == "slash")
            return StoredName(DistinguishedName(text, max_bytes=len(value))) if fits else None
        if (form := _WINDOWS_FORM.fullmatch(text.strip())) and form["tag"].upper() == "S":
            issuer = _root_first(form["issuer"]) if form["issuer"] else None
            return StoredName(_root_first(form["value"]), issuer)
    return None


def stored_keys(value: bytes, syntax: Syntax) -> list[str]:
    """The keys that a stored value is found by: its canonical subject, or a certificate's key."""
    with suppress(ValueError):
        if syntax == "dn" and not value.startswith(b"/"):
            return [canonical_of(value.decode())]
        if stored := read_stored(value, syntax):
            keys = [canonical(stored.subject)]
            if syntax == "certificate":
                keys.append(published_key(value))
            return keys
        if syntax == "altSecurityIdentities":
            return _windows_keys(value.decode())
    return []


def published_key(certificate: bytes) -> str:
    return f"<certificate> {hashlib.sha256(certificate).hexdigest()}"


def certificate_keys(certificate: Certificate, *, installed: bool, believed: bool) -> Iterator[str]:
    """The altSecurityIdentities forms, other than names, of a certificate whose key is proved.

    Any CA can call a sub-CA by another's name, so its issuer must be `installed`, and can write
    any key identifier or address, so for those its issuer must be `believed`.
    """
    # Microsoft documents a hash of the key, and Windows takes the certificate's thumbprint.
    for hashed in (certificate.der, certificate.key, der.members(certificate.key)[1].content[1:]):
        yield f"<SHA1-PUKEY> {hashlib.sha1(hashed).hexdigest()}"
    if installed and certificate.serial > 0:
        yield f"<SR> {certificate.serial:x} {canonical(certificate.issuer)}"
    if believed:
        yield from (f"<RFC822> {a.lower()}" for a in mailboxes(certificate) if a.isascii())
        if identifier := certificate.extension(x509.SubjectKeyIdentifier):
            yield f"<SKI> {identifier.digest.hex()}"


def _windows_keys(text: str) -> list[str]:
    form = _WINDOWS_FORM.fullmatch(text.strip())
    if form is None:
        return []
    tag = form["tag"].upper()
    # <S> is a name, which `read_stored` reads. Of the others, <SR> alone comes with an issuer.
    needs_issuer = tag == "SR"
    if tag == "S" or bool(form["issuer"]) != needs_issuer:
        return []
    if tag == "RFC822":
        return [f"<RFC822> {form['value'].strip().lower()}"] if text.isascii() else []
    octets = bytes.fromhex(form["value"].replace(":", ""))
    if tag != "SR":
        return [f"<{tag}> {octets.hex()}"] if octets else []
    # Windows writes the bytes in reverse. Someone who forgot that means 256 by 0100, and not 1.
    serial = int.from_bytes(octets, "little")
    if len(octets) > serial.bit_length() // 8 + 1:
        return []
    return [f"<SR> {serial:x} {canonical(_root_first(form['issuer']))}"]


def _root_first(text: str) -> DistinguishedName:
    if text.startswith("/"):
        return DistinguishedName(text, max_bytes=4 * len(text))
    if "\\" not in _LIKELY_ESCAPE.sub("", text):
        with suppress(InputError):
            return _reversed(text)
    # To Windows, a backslash is a character like any other: CORP\4101 is not CORPA01.
    return _reversed(text.replace("\\", "\\\\"))


def _reversed(text: str) -> DistinguishedName:
    text = _QUOTED_OR_SPACE.sub(lambda match: match[1] or "+", text)
    return reverse(DistinguishedName(text, max_bytes=4 * len(text)))


def server_form(name: DistinguishedName) -> str:
    """The name for a server's own DN matching, which prepares strings less than RFC 4518."""
    return str(tidied(name))
