"""Assertions are signed as they are written, so what is written must be canonical."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from aa.base.xmltree import can_carry
from aa.pki.pem import der_of
from aa.saml import response, signing
from aa.saml.elements import NameID
from tests.support import pki
from tests.support.messages import NS

texts = st.one_of(
    st.text(st.sampled_from("&<>\"'\r\n\t ;#]é\U0001f600\x85\u2028a"), min_size=1, max_size=6),
    st.text(min_size=1, max_size=6).filter(can_carry),
)
qualifiers = st.dictionaries(
    st.sampled_from(["SPProvidedID", "NameQualifier", "SPNameQualifier", "Format"]), texts
)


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
                [response.Attribute(prefix + text, text, text, (text, text), holder)]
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
    assert signing.canonical_form(root) == whole
    assert signing.canonical_form(root[-1]) == assertion
    leaves = "//saml:Issuer | //saml:NameID | //saml:AttributeValue | //samlp:StatusMessage"
    assert [element.text for element in root.xpath(leaves, namespaces=NS)] == [text] * 6
    assert root.xpath("//@FriendlyName | /*/@InResponseTo") == [text] * 2
    assert dict(root.find(".//saml:NameID", NS).attrib) == attributes


@pytest.mark.parametrize("text", ["\0", "\x1b", "\ud800", "\uffff"], ids=ascii)
def test_what_xml_cannot_carry_is_never_written(text):
    for arguments in ((text, {}), ("fine", {"Format": text})):
        with pytest.raises(ValueError, match="cannot carry"):
            written(*arguments, False, "")
