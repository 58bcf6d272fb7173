"""PKCS#11 URIs."""

import os
from pathlib import Path

from aa import InputError
from aa.pki.tokens.uri import is_token_uri, parse_uri
from tests.pki.tokens.test_uri import MODULE


def seeds():
    for text in (
        f"PKCS11:Token=a%20b%3B;id=%00%ff;object=%C3%A9{MODULE}&pin-source=file:k/p",
        f"pkcs11:slot-id=007;library-version=2;type=cert{MODULE}&pin-source=file://localhost/p",
        f"pkcs11:token=a{MODULE}&pin-value=8642",
        f"pkcs11:token=a;token=b{MODULE}",
    ):
        yield text.encode()


def check(data):
    text = os.fsdecode(data)  # as a command's argument arrives
    if not is_token_uri(text):
        return False
    try:
        uri = parse_uri(text, Path("/site"))
    except InputError:
        return False
    assert "?" not in str(uri)
    assert uri.module.is_absolute()
    assert b"\0" not in os.fsencode(uri.module) + os.fsencode(uri.pin_file or "")
    return True
