"""Odd pieces of a requester's metadata. `messages.entity` writes the usual ones."""

import base64

from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from tests.support import pki
from tests.support.messages import NS, SP, attribute, entity, stamp, xmlns

ENTITY_CATEGORY = "http://macedir.org/entity-category"
REGISTERED = '<mdrpi:RegistrationInfo registrationAuthority="urn:abroad"/>'


def extensions(inner):
    return f"<md:Extensions {xmlns('mdattr', 'mdrpi', 'saml')}>{inner}</md:Extensions>"


ASSERTED = "<saml:Assertion><saml:AttributeStatement>{}</saml:AttributeStatement></saml:Assertion>"
ENCRYPTED = ASSERTED.format("<saml:EncryptedAttribute/>")
ENTITY_END = "</md:EntityDescriptor>"


def in_role(inner):
    return entity().replace("<md:KeyDescriptor", extensions(inner) + "<md:KeyDescriptor", 1)


EXPIRED = 'validUntil="2001-01-01T00:00:00Z"'

CATEGORY = (
    "<mdattr:EntityAttributes>"
    + attribute("http://macedir.org/entity-category", "urn:research")
    + attribute("http://macedir.org/entity-category-support", "urn:supported")
    + "</mdattr:EntityAttributes>"
)

PAST, SOON = "2001-01-01T00:00:00Z", stamp(pki.now() + pki.DAY)
DS11 = 'xmlns="http://www.w3.org/2009/xmldsig11#"'


def bare(inner):
    return f"<md:KeyDescriptor><ds:KeyInfo>{inner}</ds:KeyInfo></md:KeyDescriptor>"


def encoded(key, *form):
    return base64.b64encode(key.public_key().public_bytes(*form)).decode()


SMALL = encoded(
    rsa.generate_private_key(65537, 1024), Encoding.DER, PublicFormat.SubjectPublicKeyInfo
)
WEAK = bare(f"<DEREncodedKeyValue {DS11}>{SMALL}</DEREncodedKeyValue>")


def saml1(entity_id=SP):
    return entity(entity_id, sso=True).replace(NS["samlp"], "urn:oasis:names:tc:SAML:1.1:protocol")
