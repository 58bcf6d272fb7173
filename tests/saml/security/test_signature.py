"""Signatures that the JDK and xmlsec1 made, each with a twin that was tampered with."""

import base64
import re
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding
from lxml import etree

from aa.base import xmltree
from aa.base.errors import VerificationError
from aa.pki.keys import key_bytes
from aa.saml.security import signature
from tests.support import pki
from tests.support.messages import (
    DENIED,
    EXCLUSIVE,
    MORE,
    NS,
    SHA256,
    SP,
    USER,
    aggregate,
    entity,
    fill_signature,
    name_id,
    query,
    signed,
    soap,
    xmlns,
)
from tests.support.tools import run, tool

KEY = pki.party("sp")
TRUSTED = [key_bytes(KEY.key.public_key())]
INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
INCLUSIVE_1_1 = "http://www.w3.org/2006/12/xml-c14n11"
C14N = [
    *(EXCLUSIVE, EXCLUSIVE + "WithComments"),
    *(INCLUSIVE, INCLUSIVE + "#WithComments"),
    *(INCLUSIVE_1_1, INCLUSIVE_1_1 + "#WithComments"),
]
PSS = "http://www.w3.org/2007/05/xmldsig-more#{}-rsa-MGF1"


class Case(NamedTuple):
    c14n: str
    transform: str
    prefix_list: str
    prefix: str
    default_namespace: str
    method: str = MORE + "rsa-sha256"

    def document(self, place=""):
        """With `place` where the Signature belongs."""
        issuer = f"<saml:Issuer>{SP}</saml:Issuer>{place} "
        xml = query(issuer=issuer, subject=f"<!-- a comment -->{name_id()}")
        context = 'xmlns:xs="urn:example:xs" xmlns:unused="urn:example:unused" xml:lang="en"'
        if self.default_namespace == "envelope":
            context += ' xmlns="urn:example:default"'
        elif self.default_namespace == "query":
            xml = xml.replace("xmlns:saml=", "xmlns=").replace("<saml:", "<")
            xml = xml.replace("</saml:", "</")
        return soap(xml).replace("<S:Body", f"<S:Body {context}")


PAIRS = [*product(C14N[:4], [*C14N[:4], ""]), (C14N[4], C14N[5]), (C14N[5], C14N[4])]
CASES = [
    Case(*pair, *rest)
    for pair in PAIRS
    for rest in product(["", "xs", "#default xs"], ["ds", ""], ["", "envelope", "query"])
    if not rest[0] or EXCLUSIVE in "".join(pair)
]
PSS_CASES = [CASES[0]._replace(method=PSS.format(f"sha{bits}")) for bits in (256, 384, 512)]


@pytest.fixture(scope="module")
def by_jdk(tmp_path_factory):
    key = tmp_path_factory.mktemp("jdk") / "key.der"
    form = serialization.Encoding.DER, serialization.PrivateFormat.PKCS8
    key.write_bytes(KEY.key.private_bytes(*form, serialization.NoEncryption()))
    cases = CASES + PSS_CASES
    lines = "\n".join("\t".join([*case[:4], case.method, case.document()]) for case in cases)
    made = run(
        tool("java"), "-XX:+UseSerialGC", Path(__file__).with_name("Sign.java"), key, input=lines
    ).stdout.split()
    return {case: base64.b64decode(xml).decode() for case, xml in zip(cases, made, strict=True)}


def by_xmlsec1(case):
    """Unlike the JDK, it can sign a comment inside the SignedInfo."""

    def step(tag, algorithm):
        listed = f'<e:InclusiveNamespaces xmlns:e="{EXCLUSIVE}" PrefixList="{case.prefix_list}"/>'
        inner = listed if case.prefix_list and EXCLUSIVE in algorithm else ""
        return algorithm and f'<ds:{tag} Algorithm="{algorithm}">{inner}</ds:{tag}>'

    form = (
        f"<ds:Signature {xmlns('ds')}><ds:SignedInfo><!-- signed? -->"
        f"{step('CanonicalizationMethod', case.c14n)}{step('SignatureMethod', case.method)}"
        '<ds:Reference URI="#_q"><ds:Transforms>'
        f"{step('Transform', NS['ds'] + 'enveloped-signature')}{step('Transform', case.transform)}"
        f"</ds:Transforms>{step('DigestMethod', SHA256)}<ds:DigestValue/></ds:Reference>"
        "</ds:SignedInfo><ds:SignatureValue/></ds:Signature>"
    )
    if not case.prefix:
        form = form.replace("xmlns:ds", "xmlns").replace("ds:", "")
    return fill_signature(re.sub(' ID="[^"]*"', ' ID="_q"', case.document(form)), KEY)


def read(xml, keys=TRUSTED):
    """What was signed, or else why not."""
    root = xmltree.parse_message(xml.encode())
    before = etree.tostring(root)
    try:
        return signature.verify(next(root.iter("{*}AttributeQuery")), keys)
    except VerificationError as error:
        return str(error)
    finally:
        assert etree.tostring(root) == before


def check(case, xml):
    tree = read(xml.replace("Test User", "Test <!-- unsigned -->User"))
    assert not isinstance(tree, str), (case, tree)
    assert tree.findtext("saml:Subject/saml:NameID", namespaces=NS) == USER, case
    assert [xmltree.local_name(node.tag) for node in tree.iter()] == [
        *("AttributeQuery", "Issuer", "Subject", "NameID")
    ]
    assert tree[0].tail == " "
    exclusive = EXCLUSIVE in case.transform
    assert ("unused" in tree.nsmap) == (not exclusive), case
    assert ("xs" in tree.nsmap) == (not exclusive or "xs" in case.prefix_list), case
    twins = [xml.replace("User 1", "User 2"), xml.replace("SignedInfo>", "SignedInfo> ", 1)]
    if "xs" in tree.nsmap:
        twins.append(xml.replace("urn:example:xs", "urn:example:other"))
    if "#default" in case.prefix_list and case.default_namespace == "envelope" and exclusive:
        twins.append(xml.replace("urn:example:default", "urn:example:other"))
    for twin in twins:
        assert read(twin) == "the signature does not verify with any trusted key", case


def test_every_form_that_the_jdk_signs_is_verified(by_jdk):
    for case, xml in by_jdk.items():
        check(case, xml)


def test_forms_that_xmlsec1_signs_are_verified():
    for case in CASES[::13]:
        xml = by_xmlsec1(case)
        check(case, xml)
        assert isinstance(read(xml.replace("signed?", "x")), str) == ("Comments" in case.c14n)


def test_the_authority_answers_the_jdk(lab, by_jdk):
    for case in (
        Case(EXCLUSIVE, EXCLUSIVE, "#default xs", "ds", "envelope"),
        Case(INCLUSIVE, INCLUSIVE, "", "", "query"),
        Case(C14N[1], C14N[1], "", "ds", ""),
        PSS_CASES[0],
    ):
        assert lab.post(by_jdk[case].replace("User 1", "User 2"), tls=None).status == DENIED
        assert lab.post(by_jdk[case], tls=None).status == "Success", case


def test_only_a_trusted_key_will_do(by_jdk):
    others = [key_bytes(pki.key("other", kind).public_key()) for kind in ("p256", "rsa2048")]
    for xml in (signed(query(), KEY), by_jdk[PSS_CASES[0]]):
        assert read(xml, others + TRUSTED).get("Version") == "2.0"
        assert "any trusted key" in read(xml, others)
        assert "any trusted key" in read(xml, [])


@pytest.mark.parametrize("name", ["ID", "Id", "xml:id"])
def test_a_duplicate_id_is_refused(name):
    xml = signed(query(id="_q"), KEY)
    assert read(soap(xml, f'<a {name}="_other"/>')).get("ID") == "_q"
    assert read(soap(xml, f'<a {name}="_q"/>')) == "another element has the signed element's ID"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("_q", "xpointer(/)", "ID is malformed"),
        ("_q", "a b", "ID is malformed"),
        ("</ds:SignatureValue>", "<a/></ds:SignatureValue>", "markup inside"),
        ("<ds:KeyInfo>", "<ds:SignatureValue/><ds:KeyInfo>", "more than one SignatureValue"),
        (MORE + "rsa-sha256", MORE + "hmac-sha256", "not accepted"),
        (MORE + "rsa-sha256", SHA256, "not accepted"),
        (MORE + "rsa-sha256", PSS.format("sha1"), "not accepted"),
        (
            f'{EXCLUSIVE}"/>',
            f'{EXCLUSIVE}"><InclusiveNamespaces xmlns="{EXCLUSIVE}" PrefixList="{"a " * 300}"/>'
            "</ds:CanonicalizationMethod>",
            "limit of 256 prefixes",
        ),
    ],
    ids=range(8),
)
def test_an_odd_signature_is_refused_with_its_cause(old, new, cause):
    assert cause in read(signed(query(id="_q"), KEY).replace(old, new, 2 if old == "_q" else 1))


@pytest.mark.parametrize("uri", ["", "#_feed"])
def test_a_feed_keeps_no_comment_and_no_unsigned_part_of_its_signature(uri):
    xml = signed(aggregate(entity(extensions="<a>one two</a>"), extra='ID="_feed"'), KEY, uri=uri)
    xml = xml.replace("one two", "one<!-- --> two")
    xml = xml.replace("</ds:Signature>", f"<ds:Object>{entity('urn:x')}</ds:Object></ds:Signature>")
    root = xmltree.parse(xml.encode())
    assert signature.verify_in_place(root, TRUSTED, allow_sha1=False) == TRUSTED[0]
    assert root.findtext(".//a") == "one two"
    assert root.xpath("//@entityID") == [SP]
    tampered = xmltree.parse(xml.replace("> two<", "> too<").encode())
    with pytest.raises(VerificationError, match="does not verify"):
        signature.verify_in_place(tampered, TRUSTED, allow_sha1=False)


def test_many_namespaces_in_a_large_message_are_refused_before_it_is_canonicalised():
    declared = " ".join(f'xmlns:n{number}="urn:{number}"' for number in range(200))
    header = f"<h {declared}>{'<a/>' * 5000}</h>"
    for c14n, prefixes in ((INCLUSIVE, ""), (EXCLUSIVE, "a b c d e f")):
        xml = by_xmlsec1(Case(c14n, EXCLUSIVE, prefixes, "ds", ""))
        assert read(xml.replace("<S:Body", f"<h>{'<a/>' * 5000}</h><S:Body")).get("ID") == "_q"
        assert "too many namespaces" in read(xml.replace("<S:Body", header + "<S:Body"))


def test_the_name_that_xml_encryption_gives_to_sha384_is_read():
    """Neither the JDK nor xmlsec1 knows it, so the SignedInfo is renamed and signed again."""
    xml = signed(query(), KEY, digest=MORE + "sha384")
    xml = xml.replace(MORE + "sha384", SHA256.replace("256", "384"))
    assert "message was changed" in read(xml)
    root = etree.fromstring(xml)
    info = etree.tostring(root.find(".//ds:SignedInfo", NS), method="c14n", exclusive=True)
    value = base64.b64encode(KEY.key.sign(info, padding.PKCS1v15(), hashes.SHA256())).decode()
    xml = xml.replace(root.findtext(".//ds:SignatureValue", namespaces=NS), value)
    assert read(xml).findtext(".//saml:NameID", namespaces=NS) == USER
    assert "message was changed" in read(xml.replace("User 1", "User 2"))


def test_only_a_whole_feed_may_be_signed_by_an_empty_reference():
    assert read(signed(query(id="_q"), KEY, uri="#_q")).get("ID") == "_q"
    assert isinstance(read(signed(query(id="_q"), KEY, uri="")), str)


def test_what_was_signed_has_no_signature_and_no_comment_in_it():
    case = Case(EXCLUSIVE, EXCLUSIVE + "WithComments", "", "ds", "")
    check(case, by_xmlsec1(case))


def test_sha1_is_noticed_in_the_method_or_the_digest_alone():
    def uses_sha1(**algorithms):
        return signature.uses_sha1(xmltree.parse(signed(query(), KEY, **algorithms).encode()))

    assert not uses_sha1()
    assert uses_sha1(method=NS["ds"] + "rsa-sha1")
    assert uses_sha1(digest=NS["ds"] + "sha1")
