"""Writing assertions and responses."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from cryptography import x509
from lxml import etree

from aa.saml.elements import NameID, add_key_info, new_message
from aa.saml.uris import DS, HOLDER_OF_KEY, SAML, SAMLP, SENDER_VOUCHES, X500, XS, XSI, declare
from aa.times import format_time
from aa.xmltree import Element, add

_RESPONSE = f"<samlp:Response {declare(samlp=SAMLP, saml=SAML)}/>"
_ASSERTION = f"<saml:Assertion {declare(saml=SAML, xs=XS, xsi=XSI, x500=X500)}/>"
_STRING = {XSI + "type": "xs:string"}
_BINARY = {XSI + "type": "xs:base64Binary"}


@dataclass(frozen=True, slots=True)
class Attribute:
    """An attribute to assert. Binary values are already base64."""

    name: str
    name_format: str
    friendly_name: str
    values: tuple[str, ...]
    binary: bool


@dataclass(frozen=True, slots=True)
class Validity:
    not_before: datetime
    not_on_or_after: datetime


def write_response(
    issuer: str, in_response_to: str | None, codes: Sequence[str], message: str, now: datetime
) -> Element:
    response = new_message(_RESPONSE, NameID(issuer, {}), now)
    if in_response_to:
        response.set("InResponseTo", in_response_to)
    parent = status = add(response, SAMLP + "Status")
    for code in codes:
        parent = add(parent, SAMLP + "StatusCode", Value=code)
    if message:
        add(status, SAMLP + "StatusMessage", message)
    return response


def start_assertion(issuer: str, name_id: NameID, now: datetime) -> tuple[Element, Element]:
    """An assertion and its Subject. Add the rest in the order of the functions below."""
    assertion = new_message(_ASSERTION, NameID(issuer, {}), now)
    subject = add(assertion, SAML + "Subject")
    name_id.write(subject)
    return assertion, subject


def add_sender_vouches(subject: Element, recipient: str, query_id: str, until: datetime) -> None:
    add(
        add(subject, SAML + "SubjectConfirmation", Method=SENDER_VOUCHES),
        SAML + "SubjectConfirmationData",
        Recipient=recipient,
        InResponseTo=query_id,
        NotOnOrAfter=format_time(until),
    )


def add_holder_of_key(subject: Element, certificate: x509.Certificate) -> None:
    confirmation = add(subject, SAML + "SubjectConfirmation", Method=HOLDER_OF_KEY)
    data = etree.SubElement(
        confirmation,
        SAML + "SubjectConfirmationData",
        {XSI + "type": "saml:KeyInfoConfirmationDataType"},
        nsmap={"ds": DS[1:-1]},
    )
    add_key_info(data, [certificate])


def add_conditions(assertion: Element, validity: Validity, audience: str | None) -> None:
    conditions = add(
        assertion,
        SAML + "Conditions",
        NotBefore=format_time(validity.not_before),
        NotOnOrAfter=format_time(validity.not_on_or_after),
    )
    if audience is not None:
        add(add(conditions, SAML + "AudienceRestriction"), SAML + "Audience", audience)


def add_authn_statement(assertion: Element, class_uri: str, now: datetime) -> None:
    statement = add(assertion, SAML + "AuthnStatement", AuthnInstant=format_time(now))
    add(add(statement, SAML + "AuthnContext"), SAML + "AuthnContextClassRef", class_uri)


def add_attributes(assertion: Element, attributes: Iterable[Attribute]) -> None:
    statement = add(assertion, SAML + "AttributeStatement")
    for attribute in attributes:
        names = {
            "Name": attribute.name,
            "NameFormat": attribute.name_format,
            "FriendlyName": attribute.friendly_name,
        }
        if attribute.name.startswith("urn:oid:"):
            names[X500 + "Encoding"] = "LDAP"
        element = etree.SubElement(statement, SAML + "Attribute", names)
        value_type = _BINARY if attribute.binary else _STRING
        for value in attribute.values:
            etree.SubElement(element, SAML + "AttributeValue", value_type).text = value
