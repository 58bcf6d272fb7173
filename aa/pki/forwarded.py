"""Client certificates as web servers and proxies pass them on, in a header or a variable."""

import base64
import hashlib
import re
from collections.abc import Iterator
from functools import lru_cache
from urllib.parse import unquote_to_bytes

from aa.base.errors import InputError
from aa.pki import der
from aa.pki.pem import certificates_in, kind_of

# What nginx, Apache and HAProxy write for a client that has no certificate.
NO_CERTIFICATE = (b"", b"(null)", b",", b"::")

_MAX_REMEMBERED_BYTES = 8192

# RFC 8941 3.3.5. No parameters are defined for these headers, so any are passed over.
_BYTE_SEQUENCE = re.compile(rb':([A-Za-z0-9+/]*)={0,2}:(?:;[^",]*)?')
_SPACE_FOR_A_LINE_END = re.compile(rb"(?<!-BEGIN)(?<!-END)[ \t]")
_ENVOY_PAIR = re.compile(rb'([A-Za-z]+)=(?:"((?:[^"\\]|\\.)*)"|([^";,]*))(?:;|\Z)')
_ENVOY_START = re.compile(rb"(?i)(?:By|Hash|Cert|Chain|Subject|URI|DNS)=")


def forwarded_chain(value: bytes) -> tuple[bytes, ...]:
    """The DER of the client's certificate and of any issuers. Empty if the client had none."""
    return _remembered(value) if len(value) <= _MAX_REMEMBERED_BYTES else _chain_in(value)


def _chain_in(value: bytes) -> tuple[bytes, ...]:
    value = value.strip()
    if value in NO_CERTIFICATE:
        return ()
    try:
        chain = tuple(_decoded(value))
    except (ValueError, IndexError):
        chain = ()
    if not chain or any(kind_of(encoded) != "certificate" for encoded in chain):
        raise InputError("it cannot be read as a certificate")
    return chain


# A returning visitor sends the same bytes with every request.
_remembered = lru_cache(maxsize=256)(_chain_in)


def is_byte_sequence(value: bytes) -> bool:
    """Whether it is one certificate in the form of RFC 9440."""
    return bool(_BYTE_SEQUENCE.fullmatch(value))


def _decoded(value: bytes) -> list[bytes]:
    if match := _BYTE_SEQUENCE.fullmatch(value):
        return list(_split(base64.b64decode(match[1] + b"==")))
    if _ENVOY_START.match(value):
        return _from_envoy(value)
    # nginx and AWS URL-encode PEM. Apache has spaces for its line ends.
    value = unquote_to_bytes(value)
    if value.startswith(b"-"):
        return certificates_in(_SPACE_FOR_A_LINE_END.sub(b"\n", value))
    # Caddy, HAProxy and Traefik send base64 DER. The last two add issuers after commas.
    own, *issuers = (base64.b64decode(part, validate=True) for part in value.split(b","))
    return list(_split(own + b"".join(issuers))) if own else []


def _from_envoy(value: bytes) -> list[bytes]:
    """The certificates in X-Forwarded-Client-Cert.

    Several elements, which commas separate, are refused: a client may have written the first.
    """
    fields, position = {}, 0
    while position < len(value):
        pair = _ENVOY_PAIR.match(value, position)
        if pair is None:
            raise ValueError("not one element")
        key = pair[1].lower()
        if key in fields and key in (b"hash", b"cert", b"chain"):
            raise ValueError("two certificates")
        fields[key], position = pair[2] or pair[3] or b"", pair.end()
    # Chain has the client's certificate too.
    chain = certificates_in(unquote_to_bytes(fields.get(b"chain") or fields.get(b"cert") or b""))
    # Envoy copies a client's alternative names unquoted, so a name can add a Cert or a Chain.
    # It always writes Hash before them.
    if hashlib.sha256(chain[0]).hexdigest().encode() != fields.get(b"hash", b"").lower():
        raise ValueError("not the certificate whose key the client proved")
    return chain


def _split(encoded: bytes) -> Iterator[bytes]:
    return (item.whole for item in der.items(encoded))
