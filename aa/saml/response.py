"""Writing assertions and responses.

They are written as text that is already in exclusive canonical form, which costs a fraction of
building a tree and canonicalising it. So attributes are in alphabetical order, namespaces are
declared where they are first used, no tag is self-closing, and every value goes through `escape`
or `quote`. A property test holds this to lxml's canonicalisation.
"""

from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from aa.base.times import format_time
from aa.base.xmltree import escape, quote, to_base64
from aa.saml.elements import NameID, new_id
from aa.saml.uris import (
    DS,
    HOLDER_OF_KEY,
    PERSISTENT,
    SAML,
    SAMLP,
    SENDER_VOUCHES,
    X500,
    XS,
    XSI,
    declare,
)

_RESPONSE_NAMESPACES = declare(samlp=SAMLP)
_ASSERTION_NAMESPACES = declare(saml=SAML, xs=XS)
_ISSUER = f"<saml:Issuer {declare(saml=SAML)}>"
_STRING = f'<saml:AttributeValue {declare(xsi=XSI)} xsi:type="xs:string">'
_BINARY = _STRING.replace("xs:string", "xs:base64Binary")


class Attribute(NamedTuple):
    """An attribute to assert. Binary values are already base64."""

    name: str
    name_format: str
    friendly_name: str
    values: tuple[str, ...]
    binary: bool
    # Whether each value goes inside a persistent NameID.
    is_name_id: bool = False


class Validity(NamedTuple):
    not_before: datetime
    not_on_or_after: datetime


class Unsigned(NamedTuple):
    """An element, in two parts with its signature's place between them."""

    id: str
    head: str
    tail: str


def response(
    issuer: str,
    in_response_to: str | None,
    codes: tuple[str, ...],
    now: datetime,
    *,
    message: str = "",
    assertion: str = "",
) -> Unsigned:
    """`assertion` is XML, in canonical form if the Response is to be signed."""
    own_id = new_id()
    answers = f" InResponseTo={quote(in_response_to)}" if in_response_to else ""
    return Unsigned(
        own_id,
        f'<samlp:Response {_RESPONSE_NAMESPACES} ID="{own_id}"{answers}'
        f' IssueInstant="{format_time(now)}" Version="2.0">{_ISSUER}{escape(issuer)}</saml:Issuer>',
        f"{_status(codes, message)}{assertion}</samlp:Response>",
    )


@lru_cache(maxsize=32)
def _status(codes: tuple[str, ...], message: str) -> str:
    opening = "".join(f"<samlp:StatusCode Value={quote(code)}>" for code in codes)
    reason = f"<samlp:StatusMessage>{escape(message)}</samlp:StatusMessage>" if message else ""
    return f"<samlp:Status>{opening}{'</samlp:StatusCode>' * len(codes)}{reason}</samlp:Status>"


def assertion(issuer: str, now: datetime, parts: Iterable[str]) -> Unsigned:
    """`parts` come from the functions below: the subject, the conditions, the statements."""
    own_id = new_id()
    return Unsigned(
        own_id,
        f'<saml:Assertion {_ASSERTION_NAMESPACES} ID="{own_id}" IssueInstant="{format_time(now)}"'
        f' Version="2.0"><saml:Issuer>{escape(issuer)}</saml:Issuer>',
        "".join(parts) + "</saml:Assertion>",
    )


def subject(name_id: NameID, confirmation: str) -> str:
    echoed = "".join(f" {key}={quote(value)}" for key, value in sorted(name_id.attributes.items()))
    name = f"<saml:NameID{echoed}>{escape(name_id.text)}</saml:NameID>"
    return f"<saml:Subject>{name}{confirmation}</saml:Subject>"


def sender_vouches(recipient: str, query_id: str, until: datetime) -> str:
    return (
        f'<saml:SubjectConfirmation Method="{SENDER_VOUCHES}"><saml:SubjectConfirmationData'
        f' InResponseTo={quote(query_id)} NotOnOrAfter="{format_time(until)}"'
        f" Recipient={quote(recipient)}></saml:SubjectConfirmationData></saml:SubjectConfirmation>"
    )


def holder_of_key(certificate: bytes) -> str:
    return (
        f'<saml:SubjectConfirmation Method="{HOLDER_OF_KEY}"><saml:SubjectConfirmationData'
        f' {declare(xsi=XSI)} xsi:type="saml:KeyInfoConfirmationDataType">'
        f"<ds:KeyInfo {declare(ds=DS)}><ds:X509Data><ds:X509Certificate>"
        f"{to_base64(certificate)}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>"
        "</saml:SubjectConfirmationData></saml:SubjectConfirmation>"
    )


def conditions(validity: Validity, audience: str | None) -> str:
    restriction = audience and (
        f"<saml:AudienceRestriction><saml:Audience>{escape(audience)}</saml:Audience>"
        "</saml:AudienceRestriction>"
    )
    return (
        f'<saml:Conditions NotBefore="{format_time(validity.not_before)}"'
        f' NotOnOrAfter="{format_time(validity.not_on_or_after)}">{restriction or ""}'
        "</saml:Conditions>"
    )


def authn_statement(class_uri: str, now: datetime) -> str:
    return (
        f'<saml:AuthnStatement AuthnInstant="{format_time(now)}"><saml:AuthnContext>'
        f"<saml:AuthnContextClassRef>{escape(class_uri)}</saml:AuthnContextClassRef>"
        "</saml:AuthnContext></saml:AuthnStatement>"
    )


def attribute_statement(attributes: Iterable[Attribute], issuer: str, requester: str) -> str:
    parts = ["<saml:AttributeStatement>"]
    for name, name_format, friendly_name, values, binary, is_name_id in attributes:
        parts.append(_attribute_tag(name, name_format, friendly_name, is_name_id))
        start, end = _BINARY if binary else _STRING, "</saml:AttributeValue>"
        if is_name_id:
            qualifiers = f"NameQualifier={quote(issuer)} SPNameQualifier={quote(requester)}"
            start = f'<saml:AttributeValue><saml:NameID Format="{PERSISTENT}" {qualifiers}>'
            end = "</saml:NameID>" + end
        for value in values:
            parts += (start, escape(value), end)
        parts.append("</saml:Attribute>")
    return "".join(parts) + "</saml:AttributeStatement>"


@lru_cache(maxsize=1024)
def _attribute_tag(name: str, name_format: str, friendly_name: str, is_name_id: bool) -> str:
    names = (
        f"FriendlyName={quote(friendly_name)} Name={quote(name)} NameFormat={quote(name_format)}"
    )
    if name.startswith("urn:oid:") and not is_name_id:
        return f'<saml:Attribute {declare(x500=X500)} {names} x500:Encoding="LDAP">'
    return f"<saml:Attribute {names}>"
