"""The authority's own metadata (3.8.1 and 4.6.1)."""

from datetime import datetime, timedelta

from lxml import etree

from aa.base.times import format_time
from aa.base.xmltree import Element, add
from aa.pki.credentials import Credential
from aa.saml.elements import new_id
from aa.saml.metadata.descriptors import add_english, add_keys, as_document, new_entity
from aa.saml.security import signing
from aa.saml.uris import (
    CERTIFICATION,
    MD,
    MDATTR,
    PROTOCOL,
    RAC,
    SAML,
    SHIBMD,
    SOAP_BINDING,
    URI_FORMAT,
    X500,
    X509_SUBJECT,
    X509QRY,
)
from aa.site.config import Config, MetadataSettings
from aa.site.key_settings import KeyFiles
from aa.site.site import Keys

# A signed document that never expired could be replayed for ever.
_SIGNED_VALID_DAYS = 14


def authority_metadata(config: Config, keys: Keys, now: datetime) -> bytes:
    settings = config.metadata
    entity = new_entity(
        config.entity_id, shibmd=SHIBMD, x509qry=X509QRY, rac=RAC, mdattr=MDATTR, saml=SAML
    )
    if certified := config.assurance.certified:
        attributes = add(entity[0], MDATTR + "EntityAttributes")
        attribute = add(attributes, SAML + "Attribute", Name=CERTIFICATION, NameFormat=URI_FORMAT)
        for uri in certified:
            add(attribute, SAML + "AttributeValue", uri)
    _add_role(entity, config, keys)
    _add_people(entity, settings)
    if days := settings.valid_days or (settings.sign and _SIGNED_VALID_DAYS):
        entity.set("validUntil", format_time(now + timedelta(days=days)))
    etree.indent(entity)
    if settings.sign:
        entity.set("ID", new_id())
        signing.sign(entity, keys.signing[0])
    return as_document(entity)


def _add_role(entity: Element, config: Config, keys: Keys) -> None:
    role = add(entity, MD + "AttributeAuthorityDescriptor", protocolSupportEnumeration=PROTOCOL)
    if config.scope:
        extensions = add(role, MD + "Extensions")
        for scope in config.scope:
            add(extensions, SHIBMD + "Scope", scope, regexp="false")
    # Requesters look for the TLS key among the signing keys.
    published = published_certificates(config, keys)
    add_keys(role, published["Signing"] + published["TLS"], published["Encryption"])
    service = add(role, MD + "AttributeService", Binding=SOAP_BINDING, Location=config.url)
    service.set(X509QRY + "supportsX509Query", "true")
    service.set(X509QRY + "supportsX509SelfQuery", "true")
    service.set(RAC + "supportsRequestedACComb", "true")
    for name_format in (X509_SUBJECT, *config.identifier_formats):
        add(role, MD + "NameIDFormat", name_format)
    add(role, MD + "AttributeProfile", X500[1:-1])


def published_certificates(config: Config, keys: Keys) -> dict[str, list[bytes]]:
    return {
        "Signing": _published(config.keys.signing, keys.signing),
        "Encryption": _published(config.keys.encryption, keys.encryption),
        "TLS": _published(config.keys.tls, keys.tls),
    }


def _published(files: list[KeyFiles], credentials: list[Credential]) -> list[bytes]:
    return [c.der_chain[0] for pair, c in zip(files, credentials, strict=True) if pair.publish]


def _add_people(entity: Element, settings: MetadataSettings) -> None:
    if organization := settings.organization:
        element = add(entity, MD + "Organization")
        add_english(element, "OrganizationName", organization.name)
        add_english(
            element, "OrganizationDisplayName", organization.display_name or organization.name
        )
        add_english(element, "OrganizationURL", organization.url)
    for contact in settings.contacts:
        element = add(entity, MD + "ContactPerson", contactType=contact.type)
        if contact.name:
            add(element, MD + "GivenName", contact.name)
        add(element, MD + "EmailAddress", "mailto:" + contact.email.removeprefix("mailto:"))
