"""Certificates in any form that a program, a person or a web server hands to the Python API."""

import os
from collections.abc import Iterable
from pathlib import Path

from cryptography import x509

from aa.base.errors import InputError, LimitError
from aa.base.files import marked_encoding, naming, read_bytes
from aa.pki.forwarded import forwarded_chain
from aa.pki.pem import der_of, file_certificates, is_der, is_pkcs12

GivenCertificate = x509.Certificate | str | bytes | bytearray | memoryview | os.PathLike[str]

MAX_BYTES = 1024 * 1024


def given_certificate(given: GivenCertificate) -> bytes:
    """The DER of the first certificate. In a chain, only that one's key was proved by TLS."""
    return given_chain(given)[0]


def given_chain(given: GivenCertificate, password: str | None = None) -> tuple[bytes, ...]:
    """The DER of each certificate; at least one.

    A str is never a file's name, because it may come from a header that a visitor wrote.
    """
    if isinstance(given, x509.Certificate):
        return (der_of(given),)
    if isinstance(given, os.PathLike):
        with naming(os.fspath(given)):
            data = read_bytes(Path(given), MAX_BYTES)
            return tuple(file_certificates(data, password)) if is_pkcs12(data) else _chain_in(data)
    if isinstance(given, str):
        try:
            return _chain_in(given.encode(errors="replace"))
        except InputError as error:
            raise type(error)(f"{error} (to name a file, pass a pathlib.Path)") from None
    if isinstance(given, bytes | bytearray | memoryview):
        return _chain_in(bytes(given))
    raise InputError(
        "a certificate must be text, bytes, a Path or cryptography's Certificate, "
        f"not {type(given).__name__}"
    )


def given_chains(given: GivenCertificate | Iterable[GivenCertificate]) -> list[bytes]:
    """The DER of each certificate in one value, or in several."""
    if isinstance(given, str | bytes | bytearray | memoryview) or not isinstance(given, Iterable):
        return list(given_chain(given))
    return [der for each in given for der in given_chain(each)]


def _chain_in(data: bytes) -> tuple[bytes, ...]:
    if len(data) > MAX_BYTES:
        raise LimitError(f"the certificate is larger than the limit of {MAX_BYTES} bytes")
    # DER first: a name or an extension in it may hold another certificate as text.
    if is_der(data):
        return _as_file(data)
    if encoding := marked_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    try:
        chain = forwarded_chain(data)
    except InputError:
        # A file may have text round its PEM. In a header, a visitor may have written that PEM.
        if len(data.strip().splitlines()) > 1:
            return _as_file(data)
        raise InputError(
            "no certificate found; expected PEM, DER, PKCS#7 or a web server's header"
        ) from None
    if not chain:
        raise InputError("no certificate found; the value is empty, or a web server's 'none'")
    return chain


def _as_file(data: bytes) -> tuple[bytes, ...]:
    if is_pkcs12(data):
        raise InputError("PKCS#12 is read only from a file")
    return tuple(file_certificates(data))
