"""Messages written and read without the product's own SAML code."""

import base64
import tempfile
import uuid
from functools import cache
from pathlib import Path
from xml.sax.saxutils import escape

from lxml import etree

from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.tools import installed, run, tool

AUTHORITY = "https://idp.example.org/saml"
SP = "https://sp.example.org/saml"
USER = "CN=Test User 1,O=Example Grid,C=US"
X509_SUBJECT = "urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName"
MAIL = "urn:oid:0.9.2342.19200300.100.1.3"
DENIED = "Requester/RequestDenied"
UNKNOWN = "Requester/UnknownPrincipal"
UNSUPPORTED = "Requester/RequestUnsupported"
NOTHING = "Requester/InvalidAttrNameOrValue"
NS = {
    "S": "http://schemas.xmlsoap.org/soap/envelope/",
    "saml": "urn:oasis:names:tc:SAML:2.0:assertion",
    "samlp": "urn:oasis:names:tc:SAML:2.0:protocol",
    "md": "urn:oasis:names:tc:SAML:2.0:metadata",
    "ds": "http://www.w3.org/2000/09/xmldsig#",
    "xenc": "http://www.w3.org/2001/04/xmlenc#",
    "xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "query": "urn:oasis:names:tc:SAML:metadata:ext:query",
    "alg": "urn:oasis:names:tc:SAML:metadata:algsupport",
    "mdattr": "urn:oasis:names:tc:SAML:metadata:attribute",
    "mdrpi": "urn:oasis:names:tc:SAML:metadata:rpi",
    "x509qry": "urn:oasis:names:tc:SAML:metadata:X509:query",
    "rac": "urn:oasis:names:tc:SAML:protocol:ext:rac",
}
MORE = "http://www.w3.org/2001/04/xmldsig-more#"
SHA256 = "http://www.w3.org/2001/04/xmlenc#sha256"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_ID_ATTRIBUTES = [
    argument
    for name in (
        "AttributeQuery",
        "Response",
        "Assertion",
        "EntityDescriptor",
        "EntitiesDescriptor",
    )
    for argument in ("--id-attr:ID", name)
]


def xmlns(*prefixes):
    return " ".join(f'xmlns:{prefix}="{NS[prefix]}"' for prefix in prefixes)


def stamp(time):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


def name_id(dn=USER):
    return f'<saml:NameID Format="{X509_SUBJECT}">{escape(dn)}</saml:NameID>'


def query(dn=USER, *, issuer=SP, subject=None, asks="", extra="", at=None, id=None, extensions=""):
    issuer = issuer if issuer.startswith("<") else f"<saml:Issuer>{escape(issuer)}</saml:Issuer>"
    extensions = extensions and f"<samlp:Extensions>{extensions}</samlp:Extensions>"
    return (
        f'<samlp:AttributeQuery {xmlns("samlp", "saml")} ID="{id or "_" + uuid.uuid4().hex}"'
        f' Version="2.0" IssueInstant="{stamp(at or pki.now())}" {extra}>{issuer}{extensions}'
        f"<saml:Subject>{name_id(dn) if subject is None else subject}</saml:Subject>{asks}"
        "</samlp:AttributeQuery>"
    )


def self_query(dn=USER, **options):
    issuer = f'<saml:Issuer Format="{X509_SUBJECT}">{escape(dn)}</saml:Issuer>'
    return query(dn, issuer=issuer, **options)


def attribute(name, *values, extra=""):
    inner = "".join(f"<saml:AttributeValue>{escape(v)}</saml:AttributeValue>" for v in values)
    return f'<saml:Attribute Name="{name}" {extra}>{inner}</saml:Attribute>'


def soap(body, header=""):
    header = header and f"<S:Header>{header}</S:Header>"
    return f"<S:Envelope {xmlns('S')}>{header}<S:Body>{body}</S:Body></S:Envelope>"


def xmlsec1(*arguments, document, check=True):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "document.xml")
        path.write_bytes(document if isinstance(document, bytes) else document.encode())
        return run(tool("xmlsec1"), *arguments, path, check=check)


def fill_signature(template, credential):
    with tempfile.TemporaryDirectory() as folder:
        chain = [Path(folder, f"{number}.pem") for number in range(len(credential.chain))]
        for path, certificate in zip(chain, credential.chain, strict=True):
            path.write_bytes(pem_of(certificate))
        keys = ",".join(map(str, [pki.files(credential)[1], *chain]))
        signed = xmlsec1("--sign", "--privkey-pem", keys, *_ID_ATTRIBUTES, document=template).stdout
    return signed.partition("?>")[2].strip()


def signed(xml, credential, *, method=None, digest=SHA256, uri=None, transform=""):
    """The document with an enveloped signature made by xmlsec1."""
    root = etree.fromstring(xml)
    kind = "ecdsa" if hasattr(credential.key, "curve") else "rsa"
    uri = "#" + root.get("ID") if uri is None else uri
    signature = etree.fromstring(
        f"<ds:Signature {xmlns('ds')}><ds:SignedInfo>"
        f'<ds:CanonicalizationMethod Algorithm="{EXCLUSIVE}"/>'
        f'<ds:SignatureMethod Algorithm="{method or f"{MORE}{kind}-sha256"}"/>'
        f'<ds:Reference URI="{uri}"><ds:Transforms>'
        f'<ds:Transform Algorithm="{NS["ds"]}enveloped-signature"/>{transform}'
        f'<ds:Transform Algorithm="{EXCLUSIVE}"/></ds:Transforms>'
        f'<ds:DigestMethod Algorithm="{digest}"/><ds:DigestValue/></ds:Reference></ds:SignedInfo>'
        "<ds:SignatureValue/><ds:KeyInfo><ds:X509Data/></ds:KeyInfo></ds:Signature>"
    )
    root.insert(1 if root[0].tag.endswith("}Issuer") else 0, signature)
    return fill_signature(etree.tostring(root), credential)


def xmlsec1_verifies(document, credential, element):
    """Whether the signature of the first such element is by this credential's key."""
    arguments = ["--verify", "--pubkey-cert-pem", pki.files(credential)[0], *_ID_ATTRIBUTES]
    arguments += ["--enabled-key-data", "key-name", "--node-xpath"]
    arguments += [f"//*[local-name()='{element}']/*[local-name()='Signature']"]
    return xmlsec1(*arguments, document=document, check=False).returncode == 0


def key_descriptor(credential, use="signing", inner=""):
    certificate = base64.b64encode(credential.der_chain[0]).decode()
    use = f'use="{use}"' if use else ""
    return (
        f"<md:KeyDescriptor {use}><ds:KeyInfo><ds:X509Data><ds:X509Certificate>{certificate}"
        f"</ds:X509Certificate></ds:X509Data></ds:KeyInfo>{inner}</md:KeyDescriptor>"
    )


def entity(entity_id=SP, keys=None, *, sso=False, extra="", extensions="", requests=""):
    """A requester's metadata, with the profile's descriptor or with an SPSSODescriptor."""
    keys = key_descriptor(pki.party("sp"), None) if keys is None else keys
    tag = "md:SPSSODescriptor" if sso else "md:RoleDescriptor"
    kind = "" if sso else 'xsi:type="query:AttributeQueryDescriptorType"'
    consumer = sso * (
        '<md:AssertionConsumerService index="0" Location="https://sp.example.org/acs"'
        ' Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"/>'
    )
    extensions = extensions and f"<md:Extensions>{extensions}</md:Extensions>"
    requests = requests and (
        '<md:AttributeConsumingService index="0"><md:ServiceName xml:lang="en">Test'
        f"</md:ServiceName>{requests}</md:AttributeConsumingService>"
    )
    declared = xmlns("md", "ds", "saml", "xsi", "query", "alg", "mdattr", "mdrpi")
    return (
        f'<md:EntityDescriptor {declared} entityID="{entity_id}" {extra}>{extensions}'
        f'<{tag} {kind} protocolSupportEnumeration="{NS["samlp"]}">{keys}{consumer}{requests}'
        f"</{tag}></md:EntityDescriptor>"
    )


def named_entity(entity_id, name, **options):
    text = entity(entity_id, requests=f'<md:RequestedAttribute Name="{MAIL}"/>', **options)
    return text.replace(">Test</md:ServiceName>", f">{escape(name)}</md:ServiceName>")


def aggregate(*entities, extra=""):
    return (
        f"<md:EntitiesDescriptor {xmlns('md')} {extra}>{''.join(entities)}</md:EntitiesDescriptor>"
    )


@cache
def _schema():
    files = [
        *(
            f"xmltooling/{n}"
            for n in ("xml", "xmldsig-core-schema", "xenc-schema", "soap-envelope")
        ),
        *(f"opensaml/saml-schema-{n}-2.0" for n in ("assertion", "protocol", "metadata", "x500")),
        "opensaml/sstc-saml-metadata-ext-query",
        "opensaml/sstc-saml-metadata-algsupport-v1.0",
        "opensaml/sstc-metadata-attr",
    ]
    paths = [installed(f"/usr/share/xml/{name}.xsd") for name in files]
    imports = "".join(
        f'<import namespace="{etree.parse(path).getroot().get("targetNamespace")}"'
        f' schemaLocation="{path}"/>'
        for path in paths
    )
    return etree.XMLSchema(
        etree.fromstring(f'<schema xmlns="http://www.w3.org/2001/XMLSchema">{imports}</schema>')
    )


def assert_valid(document):
    """Against the OASIS schemas. An envelope's own schema would skip what is in its Body."""
    root = etree.fromstring(document)
    for element in (root, *root.xpath("S:Body/*", namespaces=NS)):
        _schema().assertValid(element)


class Answer:
    def __init__(self, http_status, body):
        self.http_status, self.body = http_status, body
        self.root = etree.fromstring(body)

    def all(self, path):
        return self.root.xpath(path, namespaces=NS)

    def one(self, path):
        [found] = self.all(path)
        return found

    @property
    def status(self):
        """Such as Success, Requester/RequestDenied or Fault/Client."""
        if self.all("//S:Fault"):
            return "Fault/" + self.one("//faultcode/text()").partition(":")[2]
        codes = [code.rpartition(":")[2] for code in self.all("//samlp:StatusCode/@Value")]
        carried = self.all("//saml:Assertion | //saml:EncryptedAssertion")
        assert self.http_status == 200
        assert len(carried) == (codes == ["Success"])
        return "/".join(codes[:2])

    @property
    def message(self):
        return self.one("//samlp:StatusMessage/text() | //faultstring/text()")

    @property
    def attributes(self):
        return {
            element.get("FriendlyName"): [value.text for value in element]
            for element in self.all("//saml:Attribute")
        }


def nested(levels):
    """A query in an envelope that is this many levels deep."""
    return soap(query(extensions="<a xmlns='urn:a'>" * (levels - 4) + "</a>" * (levels - 4)))


def asking(count):
    return soap(
        query(asks="".join(attribute(f"a{n}") for n in range(count - 1)) + attribute("mail"))
    )
