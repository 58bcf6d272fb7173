"""Assertions are signed as they are written, so what is written must be canonical."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from aa.base.xmltree import can_carry
from aa.pki.keys import key_in
from aa.pki.pem import der_of
from aa.saml import response
from aa.saml.elements import NameID
from aa.saml.metadata.keys import EncryptionKey
from aa.saml.security import encryption, signing
from aa.saml.security.key_transport import KEY_TRANSPORTS, Oaep
from tests.support import pki
from tests.support.messages import NS, SHA256

texts = st.one_of(
    st.text(st.sampled_from("&<>\"'\r\n\t ;#]é\U0001f600\x85\u2028a"), min_size=1, max_size=6),
    st.text(min_size=1, max_size=6).filter(can_carry),
)
qualifiers = st.dictionaries(
    st.sampled_from(["SPProvidedID", "NameQualifier", "SPNameQualifier", "Format"]), texts
)


def canonical(element):
    return etree.tostring(element, method="c14n", exclusive=True, inclusive_ns_prefixes=["xs"])


def written(text, attributes, holder, prefix):
    now = pki.now()
    confirmation = (
        response.holder_of_key(der_of(pki.party("sp").certificate))
        if holder
        else response.sender_vouches(text, text, now)
    )
    assertion = response.assertion(
        text,
        now,
        [
            response.subject(NameID(text, attributes), confirmation),
            response.conditions(response.Validity(now, now), None if holder else text),
            response.authn_statement(text, now),
            response.attribute_statement(
                [response.Attribute(prefix + text, text, text, (text, text), holder)], text, text
            ),
        ],
    )
    signature = signing.signature_over(b"", text, pki.party("signing", "p256"), ())
    inner = assertion.head + signature + assertion.tail
    whole = response.response(text, text, (text, text), now, message=text, assertion=inner)
    return inner.encode(), (whole.head + whole.tail).encode()


@given(texts, qualifiers, st.booleans(), st.sampled_from(["", "urn:oid:"]))
def test_any_text_stays_text_and_the_xml_is_canonical(text, attributes, holder, prefix):
    assertion, whole = written(text, attributes, holder, prefix)
    root = etree.fromstring(whole)
    assert canonical(root) == whole
    assert canonical(root[-1]) == assertion
    leaves = "//saml:Issuer | //saml:NameID | //saml:AttributeValue | //samlp:StatusMessage"
    assert [element.text for element in root.xpath(leaves, namespaces=NS)] == [text] * 6
    assert root.xpath("//@FriendlyName | /*/@InResponseTo") == [text] * 2
    assert dict(root.find(".//saml:NameID", NS).attrib) == attributes


@pytest.mark.parametrize("text", ["\0", "\x1b", "\ud800", "\uffff"], ids=ascii)
def test_what_xml_cannot_carry_is_never_written(text):
    for arguments in ((text, {}), ("fine", {"Format": text})):
        with pytest.raises(ValueError, match="cannot carry"):
            written(*arguments, False, "")


@given(texts, st.sampled_from([None, SHA256]), st.booleans(), st.binary(max_size=2))
def test_what_is_encrypted_is_canonical_too(recipient, digest, mask, label):
    mgf = "http://www.w3.org/2009/xmlenc11#mgf1sha256" if mask else None
    transport = Oaep(KEY_TRANSPORTS[1], digest, mgf, label)
    keys = [EncryptionKey(key_in(pki.party("sp").der_chain[0]), (), transport)]
    xml, key = encryption.encrypt_for(b"<a/>", "EncryptedAssertion", keys, recipient)
    for text in (xml, encryption.encrypt_with(b"<a/>", "EncryptedAssertion", key)):
        assert canonical(etree.fromstring(text)) == text.encode()
    assert etree.fromstring(xml).xpath("//@Recipient") == [recipient]
