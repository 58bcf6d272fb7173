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
from aa.pki.names import DistinguishedName, canonical, canonical_of, reverse, tidied

_WINDOWS_FORM = re.compile(
    r"X509:\s*(?:<I>(?P<issuer>.+?))??<(?P<tag>S|SR|SKI|SHA1-PUKEY|RFC822)>(?P<value>.+)",
    re.IGNORECASE | re.DOTALL,
)
# The US PIV guide joins the parts of an RDN with a space. Windows quotes any value that has =.
_QUOTED_OR_SPACE = re.compile(r'("(?:[^"]|"")*"|\\.)|(?<=[^,+;=\s]) +(?=OID\.\d[\d.]*=)')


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
    """The canonical form of its subject, or one of the `certificate_keys`, or nothing."""
    with suppress(ValueError):
        if syntax == "dn" and not value.startswith(b"/"):
            return [canonical_of(value.decode())]
        if stored := read_stored(value, syntax):
            return [canonical(stored.subject), *[published_key(value)] * (syntax == "certificate")]
        if syntax == "altSecurityIdentities":
            return _windows_keys(value.decode())
    return []


def published_key(certificate: bytes) -> str:
    return f"<certificate> {hashlib.sha256(certificate).hexdigest()}"


def certificate_keys(certificate: Certificate, *, installed: bool, believed: bool) -> Iterator[str]:
    """Its altSecurityIdentities forms other than names. The subject has proved its key.

    Any CA can call a sub-CA by another's name, so its issuer must be `installed`, and can write
    any key identifier or address, so for those its issuer must be `believed`.
    """
    # Microsoft documents a hash of the key, and Windows takes the certificate's thumbprint.
    for hashed in (certificate.der, certificate.key, der.members(certificate.key)[1].content[1:]):
        yield f"<SHA1-PUKEY> {hashlib.sha1(hashed).hexdigest()}"
    if installed and certificate.serial > 0:
        yield f"<SR> {certificate.serial:x} {canonical(certificate.issuer)}"
    if believed:
        yield from (f"<RFC822> {address.lower()}" for address in mailboxes(certificate))
        if identifier := certificate.extension(x509.SubjectKeyIdentifier):
            yield f"<SKI> {identifier.digest.hex()}"


def _windows_keys(text: str) -> list[str]:
    form = _WINDOWS_FORM.fullmatch(text.strip())
    if form is None or (tag := form["tag"].upper()) == "S" or bool(form["issuer"]) != (tag == "SR"):
        return []
    if tag == "RFC822":
        return [f"<RFC822> {form['value'].strip().lower()}"] if text.isascii() else []
    octets = bytes.fromhex(form["value"].replace(":", ""))
    if tag == "SR":  # Windows writes the serial number's bytes in reverse.
        return [
            f"<SR> {int.from_bytes(octets, 'little'):x} {canonical(_root_first(form['issuer']))}"
        ]
    return [f"<{tag}> {octets.hex()}"]


def _root_first(text: str) -> DistinguishedName:
    if text.startswith("/"):
        return DistinguishedName(text, max_bytes=4 * len(text))
    text = _QUOTED_OR_SPACE.sub(lambda match: match[1] or "+", text)
    try:
        return reverse(DistinguishedName(text, max_bytes=4 * len(text)))
    except InputError:  # To Windows, a backslash is a character like any other.
        return reverse(DistinguishedName(text.replace("\\", "\\\\"), max_bytes=8 * len(text)))


def server_form(name: DistinguishedName) -> str:
    """The name for a server's own DN matching, which prepares strings less than RFC 4518."""
    return str(tidied(name))
