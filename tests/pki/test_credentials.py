import pytest
from cryptography.hazmat.primitives import serialization as encodings
from cryptography.hazmat.primitives.asymmetric import rsa

from aa import Credential, InputError
from aa.pki.credentials import key_pem
from aa.pki.pem import der_of, pem_of
from tests.support import pki

SP = pki.party("sp")
SAVED = {
    "clean": lambda pem: pem,
    "crlf": lambda pem: pem.replace(b"\n", b"\r\n"),
    "bom": lambda pem: b"\xef\xbb\xbf" + pem,
    "utf-16": lambda pem: pem.decode().encode("utf-16"),
    "text round it": lambda pem: b"Subject: caf\xe9\n" + pem + b"the end\n",
    "indented, with blank lines": lambda pem: b"  " + pem.replace(b"\n", b" \n\n  "),
}


def load(tmp_path, certificate, key, **options):
    (tmp_path / "a.crt").write_bytes(certificate)
    (tmp_path / "a.key").write_bytes(key)
    return Credential.load(tmp_path / "a.crt", tmp_path / "a.key", **options)


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_pem_as_people_save_it(tmp_path, save):
    loaded = load(tmp_path, save(pem_of(SP.certificate)), save(key_pem(SP.key)))
    assert loaded.certificate == SP.certificate


def test_der(tmp_path):
    key = SP.key.private_bytes(
        encodings.Encoding.DER, encodings.PrivateFormat.PKCS8, encodings.NoEncryption()
    )
    assert load(tmp_path, der_of(SP.certificate), key).certificate == SP.certificate


@pytest.mark.parametrize("form", ["PKCS8", "TraditionalOpenSSL"])
def test_an_encrypted_key_needs_its_password(tmp_path, form):
    key = SP.key.private_bytes(
        encodings.Encoding.PEM,
        getattr(encodings.PrivateFormat, form),
        encodings.BestAvailableEncryption(b"right"),
    )
    certificate = pem_of(SP.certificate)
    assert load(tmp_path, certificate, key, password="right").certificate == SP.certificate
    for password in (None, "wrong"):
        with pytest.raises(InputError, match=r"a\.key: .*password"):
            load(tmp_path, certificate, key, password=password)


def test_errors_name_the_file_and_the_cause(tmp_path):
    certificate, key = pem_of(SP.certificate), key_pem(SP.key)
    for given, problem in {
        (certificate, key_pem(pki.key("other"))): "a.key: the private key does not belong",
        (certificate[:300], key): "a.crt: its CERTIFICATE block has no END line",
        (b"hello", key): "a.crt: no certificate found",
        (certificate, certificate): "a.key: expected one private key, found 0",
        (certificate, key_pem(rsa.generate_private_key(65537, 1024))): "a.key: the key has 1024",
    }.items():
        with pytest.raises(InputError, match=problem):
            load(tmp_path, *given)
