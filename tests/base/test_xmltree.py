"""No reader of XML opens anything that a document names."""

import base64
from contextlib import suppress

import pytest
import xmlsec
from cryptography import x509
from lxml import etree

import aa
from aa.base import xmltree
from aa.pki import auth_context
from aa.pki.certificate import certificate_of
from aa.site.site import Site
from tests.support import pki
from tests.support.ciphers import XENC, encrypted_id, encrypted_key
from tests.support.client import assertion, client, relay
from tests.support.federation import ENTITY_PATH, feed
from tests.support.lab import HOLDER
from tests.support.messages import (
    DENIED,
    NS,
    SP,
    USER,
    Answer,
    entity,
    name_id,
    query,
    self_query,
    signed,
    soap,
    xmlns,
)
from tests.support.pipe import watched_pipe
from tests.support.web import web_server

KEY = bytes(range(16))


def declaring(name, codec=None):
    return lambda xml: f'<?xml version="1.0" encoding="{name}"?>{xml}'.encode(codec or name)


def utf7(xml):
    """With no markup left in plain sight."""
    return b"+" + base64.b64encode(xml.encode("utf-16-be")).rstrip(b"=") + b"-"


ENCODINGS = {
    "UTF-8": str.encode,
    "after a prolog": lambda xml: f"\n<?xml version='1.0'?><!-- <a> --><?b c?>\n{xml}".encode(),
    **{
        f"{codec}{' marked' * len(mark)}": lambda xml, c=codec, m=mark: (m + xml).encode(c)
        for codec in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    },
    **{name: declaring(name) for name in ("ISO-8859-1", "Shift_JIS", "IBM037", "IBM500")},
    "UTF-16 in name only": declaring("utf-16", "utf-8"),
    "UTF-7": lambda xml: declaring("UTF-7", "ascii")("") + utf7(xml),
}


@pytest.fixture
def pipe(tmp_path):
    with watched_pipe(tmp_path / "pipe") as pipe:
        yield pipe
    assert not pipe.opened


def doctypes(path):
    return [
        f'<!DOCTYPE a SYSTEM "{path}"><a/>',
        f'<!DOCTYPE a [<!ENTITY % p SYSTEM "{path.as_uri()}">%p;]><a/>',
        f'<!DOCTYPE a [<!ENTITY e SYSTEM "{path}">]><a>&e;</a>',
    ]


@pytest.fixture
def lures(pipe):
    return [encode(xml) for xml in doctypes(pipe.path) for encode in ENCODINGS.values()]


def test_the_pipe_notices_a_careless_parser(tmp_path):
    with watched_pipe(tmp_path / "pipe") as pipe:
        etree.fromstring(doctypes(pipe.path)[0], etree.XMLParser(load_dtd=True))
    assert pipe.opened


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_doctype_is_refused_in_every_encoding_that_is_read(pipe, encoding):
    encode = ENCODINGS[encoding]
    assert xmltree.parse(encode("<a>§<![CDATA[<!DOCTYPE a>]]></a>")).text == "§<!DOCTYPE a>"
    assert xmltree.parse(encode("<!-- - <!DOCTYPE a> --><a/>")).tag == "a"
    for xml in doctypes(pipe.path):
        with pytest.raises(aa.InputError, match="a DOCTYPE is not allowed"):
            xmltree.parse(encode(xml))


def test_a_doctype_cannot_hide_behind_a_second_encoding_or_a_broken_prolog(pipe):
    xml = doctypes(pipe.path)[0]
    prologs = ("\ufeff\ufeff", "<!--->", "<!-- -- >", "<? ", "<?xml version='1.0'>", "\0", "x")
    hidden = [(prolog + xml + "<?a ?><!-- --><a/>").encode() for prolog in prologs]
    for inner in [encode(xml) for encode in ENCODINGS.values()]:
        hidden += [
            inner.decode("latin-1").encode("utf-16"),
            declaring("ISO-8859-1")("") + inner,
            b"\xef\xbb\xbf" + inner,
            b" " + inner,
        ]
    for document in hidden:
        with pytest.raises(aa.InputError):
            xmltree.parse(document)


def test_the_parser_itself_loads_nothing_and_reads_only_utf_8(pipe):
    """Should a DOCTYPE ever get past `parse`."""
    for xml in doctypes(pipe.path):
        with suppress(etree.XMLSyntaxError):
            etree.fromstring(xml.encode(), xmltree.parser())
        assert not pipe.opened
    for encoding in ("UTF-7", "utf-16-le marked", "utf-32-be"):
        with pytest.raises(etree.XMLSyntaxError):
            etree.fromstring(ENCODINGS[encoding]("<a/>"), xmltree.parser())


@pytest.mark.parametrize("name", ["punycode", "unicode_escape", "hex", "aliases", "utf-9"])
def test_only_character_sets_are_decoded(name):
    with pytest.raises(aa.InputError, match="cannot be read as"):
        xmltree.parse(declaring(name, "ascii")("<a/>-"))


def test_an_anonymous_post_opens_nothing_and_learns_of_no_file(served, pipe):
    def post(body, charset):
        wire.request("POST", "/aa", body, {"Content-Type": f"text/xml; charset={charset}"})
        reply = wire.getresponse()
        answer = Answer(reply.status, reply.read())
        return answer.status, answer.message

    paths = (pipe.path, served.folder / "aa.toml", served.folder / "absent", served.folder)
    with served.connect(None) as wire:
        answers = set()
        for xml in (xml for path in paths for xml in doctypes(path)):
            answers |= {post(encode(xml), "utf-8") for encode in ENCODINGS.values()}
            answers |= {post(utf7(xml), "utf-7"), post(xml.encode("cp037"), "IBM037")}
        assert answers == {("Fault/Client", "a DOCTYPE is not allowed")}
        assert wire.get("/healthz")[0] == 200


def test_decrypted_text_opens_nothing(lab, pipe):
    def ask(plain, kind):
        subject = encrypted_id(plain, KEY, inside=encrypted_key(KEY))
        subject = subject.replace(XENC + "Element", XENC + kind)
        return lab.ask(signed(query(subject=subject), pki.party("sp")), tls=None).status

    assert ask(name_id(), "Element") == "Success"
    for xml, kind in zip(doctypes(pipe.path), ("Element", "Content", "Element"), strict=True):
        assert ask(xml.replace("<a/>", name_id()), kind) == DENIED


def test_a_metadata_file_opens_nothing(lab, lures):
    for lure in lures:
        path = lab.write("metadata/sp.xml", lure)
        for read in (lambda _: Site(lab.folder), aa.Verifier, aa.requested_by):
            with pytest.raises(aa.InputError, match="DOCTYPE"):
                read(path)


def test_a_feed_or_an_mdq_answer_opens_nothing(lab, federation, lures):
    for lure in lures:
        federation.documents["/feed"] = lure
        with pytest.raises(aa.InputError, match="DOCTYPE"):
            federation.refresh()
    federation.configure("mdq = true", "/mdq")
    for lure in lures:
        federation.documents[ENTITY_PATH] = lure
        assert lab.ask().status == DENIED
        assert "DOCTYPE" in lab.cause


def test_a_certificates_extension_opens_nothing(pipe):
    texts = [*doctypes(pipe.path), ENCODINGS["UTF-7"](doctypes(pipe.path)[0]).decode()]
    items = [{"type": auth_context.SAML_CONTEXT, "info": text} for text in texts]
    value = x509.UnrecognizedExtension(auth_context.EXTENSION, auth_context._Contexts(items).dump())
    name, key = HOLDER.certificate.subject, HOLDER.key
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, pki.now(), pki.now())
    certificate = builder.add_extension(value, False).sign(
        key, HOLDER.certificate.signature_hash_algorithm
    )
    ignored = auth_context.read_extension(certificate_of(certificate)).ignored
    assert ["DOCTYPE" in cause for cause in ignored] == [True] * len(texts)


def test_an_answer_or_a_pushed_assertion_opens_nothing(lab, lures):
    verifier, answers = aa.Verifier(lab.metadata()), iter(lures)
    server = web_server(lab.port, lambda *_: (200, {}, next(answers)), pki.party("tls"))
    for lure in lures:
        with pytest.raises(aa.VerificationError, match="DOCTYPE"):
            verifier.verify(lure, HOLDER.certificate)
    with server, client(lab) as requester:
        for _ in ENCODINGS:
            with pytest.raises(aa.TransportError, match="without a SOAP reply"):
                requester.query(USER)


@pytest.fixture
def given_to_xmlsec(monkeypatch):
    """Whether xmlsec follows a reference depends on its version, so it must be given none."""
    given = []

    class Signatures(xmlsec.SignatureContext):
        def verify(self, node):
            given.extend(node.xpath(".//@URI"))
            return super().verify(node)

    class Ciphers(xmlsec.EncryptionContext):
        def decrypt(self, node):
            given.extend(node.xpath(".//@URI"))
            return super().decrypt(node)

    monkeypatch.setattr(xmlsec, "SignatureContext", Signatures)
    monkeypatch.setattr(xmlsec, "EncryptionContext", Ciphers)
    return given


def references(uri):
    """Changes to a signed document, each of which asks its reader to load `uri`."""
    include = f'<xi:include xmlns:xi="http://www.w3.org/2001/XInclude" href="{uri}"/>'
    hints = f'{xmlns("xsi")} xsi:schemaLocation="urn:a {uri}" xsi:noNamespaceSchemaLocation="{uri}"'
    reference = (
        f'<ds:Reference URI="{uri}"><ds:DigestMethod Algorithm="{NS["ds"]}sha1"/>'
        "<ds:DigestValue/></ds:Reference>"
    )
    changes = [
        ("<ds:SignedInfo", f"<ds:SignedInfo {hints}"),
        ("<ds:KeyInfo>", f'<ds:KeyInfo><a xmlns="urn:a" {hints}/>{include}'),
        ("<ds:KeyInfo>", f'<ds:KeyInfo><ds:RetrievalMethod URI="{uri}"/>'),
        ('<ds:Reference URI="', f'<ds:Reference URI="{uri}" Id="'),
        ("</ds:SignedInfo>", reference + "</ds:SignedInfo>"),
        (
            "</ds:KeyInfo>",
            f"</ds:KeyInfo><ds:Object><ds:Manifest>{reference}</ds:Manifest></ds:Object>",
        ),
        ("</ds:Signature>", f'</ds:Signature>{include}<?xml-stylesheet href="{uri}"?>'),
    ]
    for old, new in changes:
        yield lambda xml, old=old, new=new: replaced(xml, old, new)


def replaced(xml, old, new):
    assert old in xml
    return xml.replace(old, new, 1)


def test_no_reference_in_a_signed_document_is_followed(lab, federation, pipe, given_to_xmlsec):
    federation.refresh()
    request, document = signed(query(), pki.party("sp")), feed(entity(SP))
    pushed = assertion(lab.ask(self_query(), tls=HOLDER)).decode()
    verifier = aa.Verifier(lab.metadata())
    for change in references(pipe.path.as_uri()):
        assert lab.post(soap(change(request))).status != "Responder"
        federation.documents["/feed"] = change(document)
        with suppress(aa.InputError):
            federation.refresh()
        with suppress(aa.VerificationError):
            verifier.verify(change(pushed).encode(), HOLDER.certificate)
        with relay(lab, change), client(lab) as requester, suppress(aa.VerificationError):
            requester.query(USER)
        assert not pipe.opened
    assert "#_feed" in given_to_xmlsec
    assert {uri[:2] for uri in given_to_xmlsec} == {"#_"}


def test_no_reference_in_encrypted_data_is_followed(lab, pipe, given_to_xmlsec):
    uri = pipe.path.as_uri()
    retrieved = f'<ds:RetrievalMethod URI="{uri}" Type="{XENC}EncryptedKey"/>'
    subjects = [encrypted_id(name_id(), KEY, inside=retrieved)]
    for place in (0, 1):
        root = etree.fromstring(
            query(subject=encrypted_id(name_id(), KEY, inside=encrypted_key(KEY)))
        )
        value = root.xpath("//xenc:CipherValue", namespaces=NS)[place]
        value.tag, value.text = f"{{{XENC}}}CipherReference", None
        value.set("URI", uri)
        subjects.append(etree.tostring(root[-1][0]).decode())
    for number, subject in enumerate(subjects):
        request = signed(query(subject=subject, id=f"_{number}"), pki.party("sp"))
        assert lab.ask(request).status == DENIED
        assert "cannot be decrypted" in lab.cause
    assert given_to_xmlsec == ["#_0", "#_1", "#_2"]
