import base64
import os
import re

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from lxml import etree

from aa import InputError
from aa.saml.security import encryption
from aa.site.site import Site
from tests.support import pki
from tests.support.ciphers import GCM, OAEP, XENC, decrypted, encrypted_id, encrypted_key
from tests.support.lab import HOLDER, OWN, RELEASED
from tests.support.messages import (
    DENIED,
    MORE,
    SP,
    USER,
    Answer,
    assert_valid,
    entity,
    key_descriptor,
    name_id,
    query,
    self_query,
    signed,
    xmlns,
    xmlsec1_verifies,
)
from tests.support.tools import free_port
from tests.support.web import web_server

KEY, OTHER_KEY = os.urandom(16), os.urandom(16)
REQUESTER = pki.party("sp")
CBC, XENC11 = XENC + "aes128-cbc", "http://www.w3.org/2009/xmlenc11#"
SHARED = 'shared_key_file = "shared"\n'
RETRIEVAL = f'<ds:RetrievalMethod URI="#k" Type="{XENC}EncryptedKey"/>'


@pytest.fixture
def lab(lab):
    lab.write("shared", KEY.hex() + "\r\n")
    return lab


def transported(plain=None, **options):
    return encrypted_id(plain or name_id(), KEY, inside=encrypted_key(KEY), **options)


def ask(lab, subject):
    return lab.ask(signed(query(subject=subject), REQUESTER), tls=None)


def opened(answer, key):
    """What xmlsec1 finds inside, once the rules for an encrypted reply are checked."""
    assert answer.status == "Success"
    assert_valid(answer.body)
    assert b"example.org</saml:AttributeValue>" not in answer.body
    assert len(answer.all("//xenc:EncryptedKey")) == (0 if isinstance(key, bytes) else 1)
    plain = decrypted(answer, key)
    assert xmlsec1_verifies(plain.body, pki.party("signing"), "Assertion")
    assert_valid(etree.tostring(plain.one("//saml:Assertion")))
    assert plain.one("//saml:NameID/text()") == USER
    return plain.attributes


@pytest.mark.parametrize("place", ["inside", "beside", "beside, with a RetrievalMethod"])
def test_a_transported_key_is_found_and_used_for_the_reply(lab, place):
    wrapped = encrypted_key(KEY, extra='Id="k"')
    inside = {"inside": wrapped, "beside": ""}.get(place, RETRIEVAL)
    subject = encrypted_id(
        name_id(), KEY, inside=inside, beside="" if place == "inside" else wrapped
    )
    answer = ask(lab, subject)
    assert opened(answer, KEY) == RELEASED
    assert decrypted(answer, OTHER_KEY) is None


@pytest.mark.parametrize("bits", [128, 192, 256])
@pytest.mark.parametrize("cipher", [GCM, XENC + "aes128-cbc"])
def test_every_aes_is_read_and_the_reply_is_in_the_same(lab, cipher, bits):
    key, cipher = os.urandom(bits // 8), cipher.replace("128", str(bits))
    answer = ask(lab, encrypted_id(name_id(), key, cipher=cipher, inside=encrypted_key(key)))
    assert opened(answer, key) == RELEASED
    assert answer.one("//xenc:EncryptionMethod/@Algorithm") == cipher


@pytest.mark.parametrize("sso", [False, True])
def test_an_established_key_is_used_both_ways(lab, sso):
    lab.write("metadata/sp.xml", entity(sso=sso))
    assert ask(lab, encrypted_id(name_id(), KEY)).status == DENIED
    lab.settings(SHARED)
    assert opened(ask(lab, encrypted_id(name_id(), KEY)), KEY) == RELEASED


def test_another_requester_cannot_use_an_established_key(lab):
    lab.configure(f'[requesters."urn:other"]\n{SHARED}')
    assert ask(lab, encrypted_id(name_id(), KEY)).status == DENIED


@pytest.mark.parametrize(
    ("sso", "setting", "key"),
    [(True, "", REQUESTER), (True, "query", KEY), (False, "fresh", REQUESTER)],
    ids=["SPSSODescriptor", "set to query", "set to fresh"],
)
def test_the_reply_key_follows_the_metadata_unless_it_is_set(lab, sso, setting, key):
    lab.write("metadata/sp.xml", entity(sso=sso))
    lab.settings(setting and f'reply_key = "{setting}"')
    assert opened(ask(lab, transported()), key) == RELEASED


@pytest.mark.parametrize(("more", "key"), [("", REQUESTER), (SHARED, KEY)], ids=["fresh", "shared"])
def test_an_operator_can_require_encrypted_assertions(lab, more, key):
    lab.settings("encrypt_assertion = true\nsign_response = true\n" + more)
    answer = lab.ask()
    assert opened(answer, key) == RELEASED
    assert xmlsec1_verifies(answer.body, pki.party("signing"), "Response")


@pytest.mark.parametrize(
    ("listed", "used"),
    [("aes128-cbc", XENC + "aes128-cbc"), ("tripledes-cbc", GCM.replace("128", "256"))],
)
def test_the_requesters_metadata_chooses_among_strong_ciphers(lab, listed, used):
    methods = "".join(f'<md:EncryptionMethod Algorithm="{XENC}{n}"/>' for n in (listed, "rsa-1_5"))
    lab.write("metadata/sp.xml", entity(SP, key_descriptor(REQUESTER, None, methods)))
    lab.settings("encrypt_assertion = true")
    answer = lab.ask()
    assert opened(answer, REQUESTER) == RELEASED
    assert answer.all("//xenc:EncryptionMethod/@Algorithm") == [used, XENC + "rsa-oaep-mgf1p"]


@pytest.mark.parametrize(
    "keys",
    ["", key_descriptor(pki.party("sp", "p256"), "encryption")],
    ids=["no key", "an ECDSA key"],
)
def test_encryption_that_is_impossible_is_an_error_and_never_plain_text(lab, keys):
    lab.write("metadata/sp.xml", entity(SP, key_descriptor(REQUESTER) + keys, sso=True))
    assert lab.ask().status == "Success"
    assert ask(lab, transported()).status == "Responder"
    lab.settings("encrypt_assertion = true")
    assert lab.ask().status == "Responder"
    assert "no RSA encryption key" in lab.cause


def listing(lab, methods, sso=True):
    lab.write("metadata/sp.xml", entity(SP, key_descriptor(REQUESTER, None, methods), sso=sso))


def method(algorithm, inner=""):
    start = f'<md:EncryptionMethod {xmlns("xenc")} Algorithm="{algorithm}">'
    return f"{start}{inner}</md:EncryptionMethod>"


@pytest.mark.parametrize(
    ("sso", "methods", "sent", "used"),
    [
        (True, "", CBC, CBC),
        (True, method(OAEP), CBC, CBC),
        (True, "", GCM, GCM.replace("128", "256")),
        (True, method(GCM), CBC, GCM),
        (False, method(GCM), CBC, GCM),
        (False, method(CBC.replace("128", "256")), CBC, CBC),
        (True, method(GCM, "<xenc:KeySize>128</xenc:KeySize>") + method(CBC), GCM, GCM),
        (True, method(GCM, "<xenc:KeySize>256</xenc:KeySize>") + method(CBC), GCM, CBC),
    ],
)
def test_the_cipher_is_a_listed_one_or_else_follows_the_query(lab, sso, methods, sent, used):
    listing(lab, methods, sso)
    answer = ask(lab, transported(cipher=sent))
    assert opened(answer, REQUESTER if sso else KEY) == RELEASED
    assert answer.all("//xenc:EncryptionMethod/@Algorithm")[0] == used


def parameters(digest, mask=None, label=b""):
    return (
        (f"<xenc:OAEPparams>{base64.b64encode(label).decode()}</xenc:OAEPparams>" * bool(label))
        + f'<ds:DigestMethod {xmlns("ds")} Algorithm="{digest}"/>'
        + f'<MGF xmlns="{XENC11}" Algorithm="{XENC11}mgf1{mask}"/>' * bool(mask)
    )


def oaep(digest, mask, label):
    digest, mask = (getattr(hashes, name.upper())() for name in (digest[-6:], mask or "sha1"))
    return padding.OAEP(padding.MGF1(mask), digest, label or None)


TRANSPORTS = pytest.mark.parametrize(
    ("algorithm", "digest", "mask", "label"),
    [
        (OAEP, XENC + "sha256", None, b""),
        (OAEP, MORE + "sha384", None, b"label"),
        (XENC11 + "rsa-oaep", XENC + "sha256", "sha256", b""),
        (XENC11 + "rsa-oaep", XENC + "sha384", None, b""),
        (XENC11 + "rsa-oaep", XENC + "sha512", "sha224", b"label"),
    ],
)


@TRANSPORTS
def test_a_key_is_wrapped_as_the_metadata_asks(lab, algorithm, digest, mask, label):
    unknown = method(OAEP, parameters(MORE + "md5"))
    listing(lab, unknown + method(algorithm, parameters(digest, mask, label)))
    answer = ask(lab, transported())
    wrapped = answer.one("//xenc:EncryptedKey")
    stated = [algorithm, digest] + [f"{XENC11}mgf1{mask}"] * bool(mask)
    assert wrapped.xpath(".//@Algorithm") == stated
    assert answer.all("//xenc:OAEPparams/text()") == ["bGFiZWw="] * bool(label)
    key = REQUESTER.key.decrypt(base64.b64decode(wrapped[1][0].text), oaep(digest, mask, label))
    wrapped.getparent().getparent().remove(wrapped.getparent())
    assert opened(Answer(200, etree.tostring(answer.root)), key) == RELEASED


@TRANSPORTS
def test_a_key_is_unwrapped_as_the_query_says(lab, algorithm, digest, mask, label):
    value = pki.party("encryption").key.public_key().encrypt(KEY, oaep(digest, mask, label))
    for said, status in ((digest, "Success"), (MORE + "sha224", DENIED)):
        wrapped = (
            f'<xenc:EncryptedKey><xenc:EncryptionMethod Algorithm="{algorithm}">'
            f"{parameters(said, mask, label)}</xenc:EncryptionMethod><xenc:CipherData>"
            f"<xenc:CipherValue>{base64.b64encode(value).decode()}</xenc:CipherValue>"
            "</xenc:CipherData></xenc:EncryptedKey>"
        )
        assert ask(lab, encrypted_id(name_id(), KEY, inside=wrapped)).status == status


def test_an_operator_can_require_signed_queries_and_encrypted_names(lab):
    lab.settings("require_signed_query = true")
    assert [lab.ask().status, ask(lab, name_id()).status] == [DENIED, "Success"]
    lab.settings("require_encrypted_name_id = true")
    assert [ask(lab, name_id()).status, ask(lab, transported()).status] == [DENIED, "Success"]


def test_nothing_is_decrypted_before_the_signature_is_checked(lab, monkeypatch):
    calls, real = [], encryption.decrypt
    monkeypatch.setattr(encryption, "decrypt", lambda *a: calls.append(a) or real(*a))
    request = query(subject=transported())
    assert lab.ask(request).status == DENIED
    assert lab.ask(signed(request, pki.party("other"))).status == DENIED
    assert calls == []
    assert lab.ask(signed(request, REQUESTER)).status == "Success"
    assert len(calls) == 1


def test_every_decryption_failure_looks_the_same(lab):
    def wrapped(key=KEY, **options):
        return encrypted_id(name_id(), KEY, inside=encrypted_key(key, **options))

    des = os.urandom(24)
    plain = "the EncryptedID does not decrypt to a NameID that a mapping takes"
    strangers = encrypted_key(KEY, recipient=pki.party("other"))
    failures = [
        (wrapped(OTHER_KEY), "the transported key does not open it"),
        (wrapped(KEY + OTHER_KEY), "the transported key has 256 bits"),
        (wrapped(recipient=pki.party("other")), "none of our keys opens its EncryptedKey"),
        (wrapped(extra='Recipient="urn:another"'), "no EncryptedKey for us, but one for 'urn:an"),
        (wrapped(transport=XENC + "rsa-1_5"), "the key transport is not RSA-OAEP"),
        (encrypted_id(name_id(), KEY), "no EncryptedKey, and there is no shared key"),
        (encrypted_id(name_id(), KEY, inside=strangers * 4 + encrypted_key(KEY)), "the first 4"),
        (
            encrypted_id(name_id(), des, cipher=XENC + "tripledes-cbc", inside=encrypted_key(des)),
            "tripledes-cbc' is not supported",
        ),
        (re.sub(r"(?s)(.*<xenc:CipherValue>)[^<]*", r"\1AAAA", transported()), "or damage"),
        (re.sub(r"(?s)(.*<xenc:CipherValue>)[^<]*", r"\1!", transported()), "is not base64"),
        ("<saml:EncryptedID/>", "has no EncryptedData"),
        (encrypted_id(name_id(), KEY, cipher=CBC, inside=encrypted_key(OTHER_KEY)), plain),
        (transported("not XML", cipher=CBC), plain),
        (transported("not XML"), plain),
        (transported(name_id() * 2), plain),
        (transported(name_id("not a DN")), plain),
        (transported(name_id().replace(",C=US", "<!---->,C=US")), plain),
        (transported(name_id().replace("X509SubjectName", "emailAddress")), plain),
        (transported(name_id().replace("NameID", "Issuer")), plain),
        (transported("<!DOCTYPE a>" + name_id()), plain),
    ]

    def sent(answer):
        return answer.http_status, re.sub(
            rb' (ID|InResponseTo|IssueInstant)="[^"]*"', b"", answer.body
        )

    denial = lab.ask(tls=None)
    assert denial.status == DENIED
    for subject, cause in failures:
        assert sent(ask(lab, subject)) == sent(denial)
        assert lab.cause == plain if cause == plain else cause in lab.cause
    lab.settings(SHARED)
    assert sent(ask(lab, encrypted_id(name_id(), OTHER_KEY))) == sent(denial)
    assert "the shared key does not open it" in lab.cause


def read_with_value(cipher, value):
    xml = encryption.encrypt_with(b"", "EncryptedID", KEY, [cipher])
    wrapper = etree.fromstring(xml)
    wrapper.find(".//{*}CipherValue").text = base64.b64encode(value)
    return encryption.decrypt(wrapper, [], KEY, None)


def test_only_the_last_byte_of_the_padding_counts():
    """XML Encryption 1.1, 5.2.1. The XML would parse whatever number of spaces were cut off."""

    def padded(last):
        encryptor = Cipher(algorithms.AES(KEY), modes.CBC(OTHER_KEY)).encryptor()
        return OTHER_KEY + encryptor.update(b"<a/>".ljust(47) + bytes([last]))

    for last in range(1, 17):
        assert read_with_value(CBC, padded(last)).key == KEY
    for last in (0, 17, 32, 255):
        with pytest.raises(encryption.Undecryptable):
            read_with_value(CBC, padded(last))


@pytest.mark.parametrize("cipher", [CBC, GCM])
def test_cipher_text_that_is_cut_anywhere_is_undecryptable(cipher):
    made = etree.fromstring(encrypted_id(name_id(), KEY, cipher=cipher).replace("saml:", ""))
    value = base64.b64decode(made.findtext(".//{*}CipherValue"))
    assert read_with_value(cipher, value).cipher == cipher
    for length in range(len(value)):
        with pytest.raises(encryption.Undecryptable):
            read_with_value(cipher, value[:length])


def test_a_message_cannot_make_the_authority_fetch_anything(lab):
    port, fetched = free_port(), []
    reference = f'<xenc:CipherReference URI="http://127.0.0.1:{port}/"/>'
    retrieval = RETRIEVAL.replace("#k", f"http://127.0.0.1:{port}/")
    with web_server(port, lambda *_: fetched.append(1) or (404, {}, b"")):
        for subject in (
            re.sub(
                r"(?s)(.*)<xenc:CipherValue>[^<]*</xenc:CipherValue>",
                rf"\1{reference}",
                transported(),
            ),
            encrypted_id(name_id(), KEY, inside=retrieval),
        ):
            assert ask(lab, subject).status == DENIED
    assert fetched == []


def test_a_self_query_can_be_encrypted(lab):
    answer = lab.ask(signed(self_query(subject=transported()), HOLDER), tls=None)
    assert opened(answer, KEY) == OWN
    other = transported(name_id("CN=Test User 2,C=US"))
    assert lab.ask(signed(self_query(subject=other), HOLDER), tls=None).status == DENIED
    lab.configure("[self_query]\nencrypt_assertion = true")
    assert opened(lab.ask(self_query(), tls=HOLDER), HOLDER) == OWN


@pytest.mark.parametrize("text", ["0011", "not hex", ""])
def test_a_bad_shared_key_is_named_and_not_shown(lab, text):
    lab.settings(SHARED)
    lab.write("shared", text)
    with pytest.raises(InputError, match=r"shared: (expected an AES key in hex|the file is empty)"):
        Site(lab.folder)
