"""Certificates, CRLs and OCSP answers written byte by byte, and properly signed."""

import hashlib
from datetime import timedelta
from types import SimpleNamespace

from asn1crypto import core
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from aa.pki import der
from aa.pki.certificate import Certificate
from tests.support import pki

TRUE, FALSE, ONE, NULL = b"\1\1\xff", b"\1\1\0", b"\1\1\1", b"\5\0"
ECDSA = bytes.fromhex("06082a8648ce3d040302")


def tlv(tag, *parts):
    """Parts that are text are hexadecimal."""
    return der.encode(tag, *(bytes.fromhex(p) if isinstance(p, str) else p for p in parts))


def seq(*parts):
    return tlv(0x30, *parts)


def long(encoded):
    """With more bytes for its length than it needs."""
    [item] = der.items(encoded)
    return bytes([item.tag, 0x83]) + len(item.content).to_bytes(3) + item.content


def oid(dotted):
    return core.ObjectIdentifier(dotted).dump()


def ext(name, value, critical=b""):
    """A number is an extension under 2.5.29."""
    return seq(oid(f"2.5.29.{name}" if isinstance(name, int) else name), critical, tlv(4, value))


def name(text, tag=0x13):
    return seq(tlv(0x31, seq(oid("2.5.4.3"), tlv(tag, text))))


def when(hours, form="%y%m%d%H%M%SZ"):
    text = (pki.now() + timedelta(hours=hours)).strftime(form).encode()
    return tlv(0x18 if "%Y" in form else 0x17, text)


def generalized(hours, end="Z"):
    return when(hours, "%Y%m%d%H%M%S" + end)


def integer(number):
    return core.Integer(number).dump()


def parsed(credential):
    return Certificate(credential.der_chain[0])


def signed(content, signer, algorithm, *more):
    bits = tlv(3, b"\0", signer.key.sign(content, ec.ECDSA(hashes.SHA256())))
    return seq(content, algorithm, bits, *more)


def certificate(model, issuer, *extensions, **changes):
    """`model` with these extensions. A change is a field's new bytes, or a function of the old."""
    names = ("version", "serial", "algorithm", "name", "validity", "subject", "key")
    old = der.members(der.members(model.der_chain[0])[0].whole)
    fields = {key: field.whole for key, field in zip(names, old, strict=False)}
    fields["extensions"] = tlv(0xA3, seq(*extensions)) if extensions else b""
    fields = _changed(fields, changes)
    encoded = signed(seq(*fields.values()), issuer, fields["algorithm"])
    return SimpleNamespace(key=model.key, der_chain=[encoded])


def crl(issuer, serial, /, *extensions, entry=(), **changes):
    """It lists `serial`, with the extensions in `entry`."""
    listing = {"serial": integer(serial), "date": when(-2), "own": seq(*entry) if entry else b""}
    listing = _changed(listing, changes)
    fields = {
        "version": integer(1),
        "algorithm": seq(ECDSA),
        "name": parsed(issuer).raw_subject,
        "start": when(-1),
        "end": when(24),
        "entries": seq(seq(*listing.values())),
        "extensions": tlv(0xA0, seq(*extensions)) if extensions else b"",
    }
    fields = _changed(fields, changes)
    return signed(seq(*fields.values()), issuer, fields["algorithm"])


def answer(ca, signer, serial, revoked, *, reason=b"", extra=(), **changes):
    """An OCSP answer that carries the certificates in `extra` before its signer's."""

    def key_hash(credential):
        return tlv(4, hashlib.sha1(der.members(parsed(credential).key)[1].content[1:]).digest())

    name_hash = tlv(4, hashlib.sha1(parsed(ca).raw_subject).digest())
    about = {"hash": seq(oid("1.3.14.3.2.26"), NULL), "hashes": name_hash + key_hash(ca)}
    single = {
        "about": seq(*_changed(about, changes).values(), integer(serial)),
        "status": tlv(0xA1, generalized(-2), reason) if revoked else tlv(0x80),
        "start": generalized(-1),
        "end": tlv(0xA0, generalized(24)),
        "own": b"",
    }
    fields = {
        "version": b"",
        "responder": tlv(0xA2, key_hash(signer)),
        "produced": generalized(-1),
        "answers": seq(seq(*_changed(single, changes).values())),
        "extensions": b"",
    }
    outer = {"algorithm": seq(ECDSA), "carried": tlv(0xA0, seq(*extra, signer.der_chain[0]))}
    basic = signed(
        seq(*_changed(fields, changes).values()), signer, *_changed(outer, changes).values()
    )
    whole = seq("0a0100", tlv(0xA0, seq(oid("1.3.6.1.5.5.7.48.1.1"), tlv(4, basic))))
    return _changed({"whole": whole}, changes)["whole"]


def _changed(fields, changes):
    new = {key: changes.get(key, old) for key, old in fields.items()}
    return {key: value(fields[key]) if callable(value) else value for key, value in new.items()}
