"""Writing metadata."""

from collections.abc import Iterable

from cryptography.hazmat.primitives.asymmetric import rsa
from lxml import etree

from aa.base.xmltree import Element, add, guard_line_ends, template
from aa.pki.keys import key_in, load_key
from aa.saml.elements import RequestedAttribute, add_key_info
from aa.saml.security import algorithms, encryption
from aa.saml.security.key_transport import KEY_TRANSPORTS
from aa.saml.uris import ALG, DS, MD, MDUI, PROTOCOL, QUERY, X509_SUBJECT, XML, XSI, declare


def new_entity(entity_id: str, **namespaces: str) -> Element:
    """An EntityDescriptor whose Extensions list the signature algorithms that we accept."""
    entity = template(f"<md:EntityDescriptor {declare(md=MD, ds=DS, alg=ALG, **namespaces)}/>")
    entity.set("entityID", entity_id)
    extensions = add(entity, MD + "Extensions")
    for digest in algorithms.DIGESTS:
        add(extensions, ALG + "DigestMethod", Algorithm=digest)
    for method in algorithms.METHODS:
        add(extensions, ALG + "SigningMethod", Algorithm=method)
    return entity


def add_keys(role: Element, signing: Iterable[bytes], encrypting: Iterable[bytes]) -> None:
    for certificate in dict.fromkeys(signing):
        add_key_info(add(role, MD + "KeyDescriptor", use="signing"), [certificate])
    for certificate in encrypting:
        descriptor = add(role, MD + "KeyDescriptor", use="encryption")
        add_key_info(descriptor, [certificate])
        for algorithm in (*encryption.CIPHERS, *KEY_TRANSPORTS):
            add(descriptor, MD + "EncryptionMethod", Algorithm=algorithm)


def add_english(parent: Element, tag: str, text: str) -> None:
    add(parent, MD + tag, text).set(XML + "lang", "en")


def requester_entity(
    entity_id: str, certificate: bytes, requested: Iterable[RequestedAttribute], name: str | None
) -> bytes:
    """Section 3.8.2 of the X.509 profile."""
    namespaces = {"mdui": MDUI} if name else {}
    entity = new_entity(entity_id, query=QUERY, xsi=XSI, **namespaces)
    role = add(entity, MD + "RoleDescriptor", protocolSupportEnumeration=PROTOCOL)
    role.set(XSI + "type", "query:AttributeQueryDescriptorType")
    if name:
        # A ServiceName alone would not do: the schema allows it only with requested attributes.
        info = add(add(role, MD + "Extensions"), MDUI + "UIInfo")
        add(info, MDUI + "DisplayName", name).set(XML + "lang", "en")
    can_decrypt = isinstance(load_key(key_in(certificate)), rsa.RSAPublicKey)
    add_keys(role, [certificate], [certificate] if can_decrypt else [])
    add(role, MD + "NameIDFormat", X509_SUBJECT)
    if requested := list(requested):
        service = add(role, MD + "AttributeConsumingService", index="0", isDefault="true")
        add_english(service, "ServiceName", name or entity_id)
        for attribute in requested:
            attribute.write(service, MD + "RequestedAttribute")
    etree.indent(entity)
    return as_document(entity)


def as_document(entity: Element) -> bytes:
    return guard_line_ends(etree.tostring(entity, encoding="UTF-8", xml_declaration=True)) + b"\n"
