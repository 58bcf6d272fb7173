"""What we sign, xmlsec1 verifies."""

import pytest
from lxml import etree

from aa.base import xmltree
from aa.pki import generate
from aa.saml.security import signing
from tests.support import pki
from tests.support.lab import PEOPLE
from tests.support.messages import MORE, NS, SP, assert_valid, query, xmlsec1_verifies
from tests.support.slapd import line

LINE_ENDS = "\x85\u2028\u2029"
REFERENCES = b"&#x85;&#x2028;&#x2029;"


@pytest.mark.parametrize(("kind", "method"), [("rsa2048", "rsa"), ("p256", "ecdsa")])
@pytest.mark.parametrize("digest", ["sha256", "sha384"])
def test_a_tree_is_signed_with_its_xs_prefix(kind, method, digest):
    credential, method = pki.party("sp", kind), f"{MORE}{method}-{digest}"
    root = etree.fromstring(query(f"CN=a{LINE_ENDS}b", extra='xmlns:xs="urn:example:xs"'))
    signing.sign(root, credential, (method,))
    xml = xmltree.serialise(root)
    assert_valid(xml)
    assert REFERENCES in xml
    assert root.find(".//ds:SignatureMethod", NS).get("Algorithm") == method
    assert xmlsec1_verifies(xml, credential, "AttributeQuery")
    for old in (SP.encode(), b"urn:example:xs"):
        assert not xmlsec1_verifies(xml.replace(old, b"urn:other"), credential, "AttributeQuery")


def test_line_ends_stay_bare_where_a_reference_would_not_be_read():
    xml = f'<a b="{LINE_ENDS}"><!--{LINE_ENDS}--><?p {LINE_ENDS}?>é{LINE_ENDS}</a>'.encode()
    written = xmltree.serialise(xmltree.parse(xml))
    assert written.count(REFERENCES) == 2
    assert etree.tostring(etree.fromstring(written), encoding="UTF-8") == xml


def test_an_answer_has_line_ends_as_references_and_still_verifies(lab):
    ours = pki.party("signing")
    generate.save(ours, lab.folder / "keys" / "signing")
    lab.write("people.ldif", PEOPLE + line("mail", f"a{LINE_ENDS}b"))
    lab.settings("sign_response = true")
    answer = lab.ask()
    assert REFERENCES in answer.body
    assert f"a{LINE_ENDS}b" in answer.attributes["mail"]
    for element in ("Response", "Assertion"):
        assert xmlsec1_verifies(answer.body, ours, element)
        assert not xmlsec1_verifies(answer.body.replace(b"&#x85;", b"\n"), ours, element)
