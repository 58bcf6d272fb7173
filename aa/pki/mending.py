"""Rewriting a value with small encoding faults as DER, in ways that cannot change its meaning.

Every function raises one of ASN1_ERRORS if the value is beyond mending.
"""

import re
from collections.abc import Callable

from asn1crypto import parser
from cryptography import x509
from cryptography.x509.oid import ExtensionOID

from aa.pki import der
from aa.pki.der import SEQUENCE

_MAX_MENDED_BYTES = 65536
_PRINTABLE = re.compile(rb"[A-Za-z0-9 '()+,./:=?-]*")


def mended(encoded: bytes) -> bytes:
    """The DER of one item, whatever its type."""
    if len(encoded) > _MAX_MENDED_BYTES:
        raise ValueError("too large to mend")
    length = parser.peek(encoded)
    if any(encoded[length:]):
        raise ValueError("a second value, and not just padding")
    return _as_der(encoded[:length])


def mended_extension(oid: x509.ObjectIdentifier, value: bytes) -> bytes:
    value = mended(value)
    return _MENDS[oid](value) if oid in _MENDS else value


def _as_der(encoded: bytes) -> bytes:
    tag, content = encoded[0], parser.parse(encoded, strict=True)[4]
    if tag & 0x1F == 0x1F:
        return encoded
    if tag == 0x01:
        content = b"\xff" if is_true(content) else b"\0"
    elif tag in (0x02, 0x0A):
        content = _integer(content)
    elif tag & 0x20:
        parts = []
        while content:
            length = parser.peek(content)
            parts.append(_as_der(content[:length]))
            content = content[length:]
        if tag == SEQUENCE and len(parts) == 2 and parts[0][0] == 0x06:
            parts[1] = _attribute_value(parts[1])
        content = b"".join(sorted(parts) if tag == 0x31 else parts)
    return der.encode(tag, content)


def _attribute_value(encoded: bytes) -> bytes:
    """A part of a DN whose string type does not allow its characters, such as `_` or `@`."""
    [item] = der.items(encoded)
    if item.tag == 0x13 and item.content.isascii() and not _PRINTABLE.fullmatch(item.content):
        return der.encode(0x0C, item.content)
    if item.tag == 0x14:
        try:
            item.content.decode()
        except UnicodeDecodeError:
            return der.encode(0x0C, item.content.decode("latin-1").encode())
    return encoded


def is_true(content: bytes) -> bool:
    [byte] = content
    return byte != 0


def _integer(content: bytes) -> bytes:
    if not content:
        raise ValueError("an empty integer")
    number = int.from_bytes(content, signed=True)
    return number.to_bytes(max(number, ~number).bit_length() // 8 + 1, signed=True)


def _flags(item: der.Item, keep: int | None = None) -> bytes:
    """A BIT STRING without its padding and its last zeros, and with only `keep` bits if given."""
    unused, *octets = item.content
    if unused > 7:
        raise ValueError("not a bit string")
    bits = "".join(f"{octet:08b}" for octet in octets)
    bits = bits[: len(bits) - unused][:keep].rstrip("0")
    unused = -len(bits) % 8
    value = int(bits or "0", 2) << unused
    return der.encode(item.tag, bytes([unused]), value.to_bytes((len(bits) + 7) // 8))


def _key_usage(value: bytes) -> bytes:
    """encipherOnly and decipherOnly, the last two bits, mean nothing without keyAgreement."""
    [bits] = der.items(value)
    key_agreement = any(octet & 0x08 for octet in bits.content[1:2])
    return _flags(bits, keep=None if key_agreement else 7)


def _basic_constraints(value: bytes) -> bytes:
    """A path length means nothing unless the subject is a CA (RFC 5280 4.2.1.9)."""
    fields = [field.whole for field in der.members(value)]
    if fields[:1] == [b"\x01\x01\x00"]:
        del fields[0]
    if [field[0] for field in fields] == [0x02]:
        fields = []
    return der.encode(SEQUENCE, *fields)


def _policies(value: bytes) -> bytes:
    """Without their notices, which nothing reads and which often have the wrong string type."""
    oids = (der.members(policy.whole)[0].whole for policy in der.members(value))
    return der.encode(SEQUENCE, *(der.encode(SEQUENCE, oid) for oid in oids))


def _policy_constraints(value: bytes) -> bytes:
    counts = (der.encode(count.tag, _integer(count.content)) for count in der.members(value))
    return der.encode(SEQUENCE, *counts)


def _name_constraints(value: bytes) -> bytes:
    """Without a minimum of 0, which is the default."""
    lists = []
    for subtrees in der.members(value):
        kept = []
        for subtree in der.items(subtrees.content):
            fields = (f.whole for f in der.members(subtree.whole) if f.whole != b"\x80\x01\x00")
            kept.append(der.encode(SEQUENCE, *fields))
        lists.append(der.encode(subtrees.tag, *kept))
    return der.encode(SEQUENCE, *lists)


def _distribution_points(value: bytes) -> bytes:
    points = []
    for point in der.members(value):
        fields = (_flags(f) if f.tag == 0x81 else f.whole for f in der.members(point.whole))
        points.append(der.encode(SEQUENCE, *fields))
    return der.encode(SEQUENCE, *points)


def _issuing_point(value: bytes) -> bytes:
    """Field 3 has the reasons. Fields 1, 2, 4 and 5 are booleans, false by default."""
    fields = []
    for field in der.members(value):
        if field.tag not in (0x81, 0x82, 0x84, 0x85):
            fields.append(_flags(field) if field.tag == 0x83 else field.whole)
        elif is_true(field.content):
            fields.append(der.encode(field.tag, b"\xff"))
    return der.encode(SEQUENCE, *fields)


# The faults that only an extension's own syntax shows.
_MENDS: dict[x509.ObjectIdentifier, Callable[[bytes], bytes]] = {
    ExtensionOID.KEY_USAGE: _key_usage,
    ExtensionOID.BASIC_CONSTRAINTS: _basic_constraints,
    ExtensionOID.CERTIFICATE_POLICIES: _policies,
    ExtensionOID.POLICY_CONSTRAINTS: _policy_constraints,
    ExtensionOID.NAME_CONSTRAINTS: _name_constraints,
    ExtensionOID.CRL_DISTRIBUTION_POINTS: _distribution_points,
    ExtensionOID.FRESHEST_CRL: _distribution_points,
    ExtensionOID.ISSUING_DISTRIBUTION_POINT: _issuing_point,
}
