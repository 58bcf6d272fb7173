"""What a certificate calls its holder besides the subject.

A name that cannot be read is an error: passing over it could leave a wrong one to decide.
"""

import re
from collections.abc import Iterable
from typing import TypeVar

from cryptography import x509

from aa.base.errors import InputError, VerificationError
from aa.pki import der
from aa.pki.certificate import Certificate
from aa.pki.der import ASN1_ERRORS
from aa.pki.names.dn import DistinguishedName

Name = TypeVar("Name", bound=x509.GeneralName)

UPN = x509.ObjectIdentifier("1.3.6.1.4.1.311.20.2.3")
# MS-WCCE 2.2.2.7.7.4: the extension, and the encoded type of the otherName in it.
_NTDS_SECURITY = x509.ObjectIdentifier("1.3.6.1.4.1.311.25.2")
_OBJECT_SID = bytes.fromhex("060a2b060104018237190201")
_SID_TAG = "tag:microsoft.com,2022-09-14:sid:"
_SID = re.compile(r"S-1-(0|[1-9][0-9]{0,14})(-(0|[1-9][0-9]{0,9})){1,15}")
_LABELS: dict[type, str] = {
    x509.RFC822Name: "email",
    x509.DNSName: "DNS",
    x509.UniformResourceIdentifier: "URI",
    x509.IPAddress: "IP",
}


class UnreadableName(InputError, VerificationError):
    """Bad input to a command, and to a query a certificate that must not be believed."""


def upns(certificate: Certificate) -> list[str]:
    others = _names(certificate, x509.OtherName)
    try:
        return _distinct(_only(n.value, 0x0C).decode() for n in others if n.type_id == UPN)
    except ASN1_ERRORS:
        raise UnreadableName("the certificate's UPN cannot be read") from None


def mailboxes(certificate: Certificate) -> list[str]:
    """The rfc822Names, without any emailAddress in the subject."""
    return _distinct(name.value for name in _names(certificate, x509.RFC822Name))


def sids(certificate: Certificate) -> list[str]:
    """From Active Directory's extension, then from the URIs that other CAs write instead."""
    uris = [name.value for name in _names(certificate, x509.UniformResourceIdentifier)]
    tagged = [uri[len(_SID_TAG) :] for uri in uris if uri.lower().startswith(_SID_TAG)]
    extension = certificate.raw_extension(_NTDS_SECURITY)
    try:
        found = [] if extension is None else list(map(_object_sid, der.members(extension)))
        found += map(str.upper, tagged)
        if all(map(_SID.fullmatch, found)):
            return _distinct(found)
    except ASN1_ERRORS:
        pass
    raise UnreadableName("the certificate's SID cannot be read")


def sid_text(sid: bytes) -> str:
    """A binary SID, such as a value of objectSid, as S-1-5-21-... (MS-DTYP 2.4.2)."""
    if len(sid) < 12 or sid[0] != 1 or sid[1] > 15 or len(sid) != 8 + 4 * sid[1]:
        raise InputError("not a binary SID")
    parts = (int.from_bytes(sid[start : start + 4], "little") for start in range(8, len(sid), 4))
    return "-".join(map(str, ("S", 1, int.from_bytes(sid[2:8]), *parts)))


def alternative_names(certificate: Certificate) -> list[str]:
    """Each with its kind, for people to read."""
    return list(map(_labelled, certificate.extension(x509.SubjectAlternativeName) or ()))


def _labelled(name: x509.GeneralName) -> str:
    if isinstance(name, x509.OtherName):
        return f"otherName:{name.type_id.dotted_string}:#{name.value.hex()}"
    if isinstance(name, x509.DirectoryName):
        return f"DN:{DistinguishedName.from_der(name.value.public_bytes()) if name.value else ''}"
    if isinstance(name, x509.RegisteredID):
        return f"OID:{name.value.dotted_string}"
    return f"{_LABELS[type(name)]}:{name.value}"


def _names(certificate: Certificate, kind: type[Name]) -> list[Name]:
    listed = certificate.extension(x509.SubjectAlternativeName) or ()
    return [name for name in listed if isinstance(name, kind)]


def _object_sid(name: der.Item) -> str:
    kind, value = der.items(_only(name.whole, 0xA0))
    if kind.whole != _OBJECT_SID:
        raise ValueError("another type of name")
    return _only(_only(value.whole, 0xA0), 0x04).decode("ascii").upper()


def _only(encoded: bytes, tag: int) -> bytes:
    [item] = der.items(encoded)
    if item.tag != tag:
        raise ValueError("an unexpected tag")
    return item.content


def _distinct(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))
