"""Encryption and decryption by xmlsec1."""

import re
import tempfile
from pathlib import Path

from lxml import etree

from tests.support import pki
from tests.support.messages import NS, Answer, xmlns, xmlsec1

XENC = NS["xenc"]
GCM = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
OAEP = XENC + "rsa-oaep-mgf1p"
_EMPTY = "<xenc:CipherData><xenc:CipherValue/></xenc:CipherData>"


def _encrypt(kind, algorithm, plain, key_option, key):
    template = (
        f"<xenc:EncryptedData {xmlns('xenc')}{kind}>"
        f'<xenc:EncryptionMethod Algorithm="{algorithm}"/>{_EMPTY}</xenc:EncryptedData>'
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plain").write_bytes(plain)
        Path(folder, "key").write_bytes(key)
        options = (key_option, Path(folder, "key"), "--binary-data", Path(folder, "plain"))
        return xmlsec1("--encrypt", *options, document=template).stdout.partition("?>")[2].strip()


def encrypted_key(key, recipient=None, transport=OAEP, extra=""):
    certificate = pki.files(recipient or pki.party("encryption"))[0].read_bytes()
    data = _encrypt("", transport, key, "--pubkey-cert-pem", certificate)
    return data.replace("EncryptedData ", f"EncryptedData {extra} ").replace("dData", "dKey")


def encrypted_id(plain, key, *, cipher=GCM, inside="", beside=""):
    """`plain` uses the saml prefix of the query round it."""
    option = "--deskey" if "des" in cipher else "--aeskey"
    data = _encrypt(f' Type="{XENC}Element"', cipher, plain.encode(), option, key)
    key_info = inside and f"<ds:KeyInfo {xmlns('ds')}>{inside}</ds:KeyInfo>"
    data = re.sub("<xenc:CipherData>", lambda match: key_info + match[0], data, count=1)
    return f"<saml:EncryptedID>{data}{beside}</saml:EncryptedID>"


def decrypted(answer, key):
    """The answer in plain text, by AES key or by credential; None if xmlsec1 cannot read it."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(key, bytes):
            Path(folder, "key").write_bytes(key)
            options = ("--aeskey", Path(folder, "key"))
        else:
            options = ("--privkey-pem", pki.files(key)[1])
        done = xmlsec1("--decrypt", *options, document=answer.body, check=False)
    return (
        None
        if done.returncode
        else Answer(200, etree.tostring(etree.fromstring(done.stdout.encode())))
    )
