from pathlib import Path

import pytest

from aa import InputError
from aa.pki.tokens.uri import parse_uri
from aa.site.site import read_config

MODULE = "?module-path=/m.so"


@pytest.mark.parametrize(
    ("source", "path"),
    [("file:///a/p", "/a/p"), ("file:/a/p", "/a/p"), ("/a/p", "/a/p"), ("file:k/p", "/site/k/p")],
)
def test_a_uri_is_decoded(source, path):
    text = f"PKCS11:Token=a%20b%3B;id=%00%ff;object=%C3%A9{MODULE}&pin-source={source}"
    uri = parse_uri(text, Path("/site"))
    assert (uri.token, uri.id, uri.label) == ({"token": b"a b;"}, b"\0\xff", "é")
    assert (uri.module, uri.pin_file) == (Path("/m.so"), Path(path))


@pytest.mark.parametrize(
    ("use", "key", "certificate", "message"),
    [
        ("signing", f"pkcs11:token=a{MODULE}&pin-value=8642", "c", "must not hold pin-value"),
        ("signing", f"pkcs11:token=a;PIN%2dvalue=8642{MODULE}", "c", "must not hold pin-value"),
        ("signing", f"pkcs11:token=a{MODULE}&pin=8642", "c", "only the names module-path"),
        ("signing", f"pkcs11:token=a{MODULE};pin=8642", "c", "; as %3B"),
        ("signing", f"pkcs11:token=a{MODULE}&pin-source=8642", "c", "must be file:PATH"),
        ("signing", f"pkcs11:token=a{MODULE}&pin-source=file://h/p", "c", "must be file:PATH"),
        ("signing", f"pkcs11:token=a;token=b{MODULE}", "c", "token twice"),
        ("signing", f"pkcs11:token=a;type=public{MODULE}", "c", "private or cert"),
        ("signing", f"pkcs11:object=a{MODULE}", "c", "name the token"),
        ("signing", "pkcs11:token=a", "c", "module-path"),
        ("signing", "k", "pkcs11:token=a?pin-value=8642", "certificate: must be a file"),
        ("tls", f"pkcs11:token=a{MODULE}", "c", "tls keys must be files"),
        ("encryption", f"pkcs11:token=a{MODULE}", "c", "encryption keys must be files"),
    ],
)
def test_a_faulty_uri_is_refused_and_not_quoted(lab, use, key, certificate, message):
    lab.configure(f'[keys.{use}]\nkey = "{key}"\ncertificate = "{certificate}"')
    with pytest.raises(InputError, match=message) as raised:
        read_config(lab.folder)
    assert "8642" not in str(raised.value).replace(str(lab.folder), "")
