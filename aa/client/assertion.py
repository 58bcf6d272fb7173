"""A verified assertion, and the checks that every assertion must pass."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from types import MappingProxyType

from lxml import etree

from aa.base import xmltree
from aa.base.errors import VerificationError
from aa.base.text import excerpt
from aa.base.times import format_time, parse_time
from aa.base.xmltree import Element, children, local_name, one, text_of
from aa.pki.names import DistinguishedName
from aa.policy.assurance_orders import is_level
from aa.saml import signature
from aa.saml.attribute_names import short_name
from aa.saml.elements import NameID
from aa.saml.metadata import Authority
from aa.saml.uris import DS, SAML, X509_SUBJECT, XSI

CLOCK_SKEW = timedelta(seconds=180)


@dataclass(frozen=True, kw_only=True)
class Assertion:
    """What an authority said about a subject. Only the library makes these.

    `attributes` is keyed by the LDAP name of a standard attribute, and by the SAML Name of any
    other. Binary values are bytes. `classes` says how a self-querying principal was identified.
    `xml` is a document of its own that still verifies.
    """

    id: str
    issuer: str
    subject: DistinguishedName
    not_before: datetime
    not_on_or_after: datetime
    classes: tuple[str, ...]
    attributes: Mapping[str, tuple[str | bytes, ...]] = field(repr=False)
    xml: bytes = field(repr=False)


def check_assertion(
    element: Element, authority: Authority, audience: str | None, now: datetime
) -> tuple[Assertion, Element]:
    """The assertion, and its signed Subject element for the caller's own checks."""
    signed = signature.verify(element, authority.signing_keys)
    if signed.get("Version") != "2.0":
        raise VerificationError("the assertion is not SAML 2.0")
    check_issuer(one(signed, SAML + "Issuer"), authority)
    subject = one(signed, SAML + "Subject")
    name_id = NameID.read(one(subject, SAML + "NameID"))
    if name_id.format not in (None, X509_SUBJECT):
        raise VerificationError("the assertion's subject is not an X509SubjectName")
    not_before, not_on_or_after = _check_conditions(one(signed, SAML + "Conditions"), audience, now)
    assertion = Assertion(
        id=signed.attrib["ID"],
        issuer=authority.entity_id,
        subject=DistinguishedName(name_id.text),
        not_before=not_before,
        not_on_or_after=not_on_or_after,
        classes=_classes(signed, authority),
        attributes=_attributes(signed),
        xml=_without_insertions(element),
    )
    return assertion, subject


def _without_insertions(element: Element) -> bytes:
    """A signature covers neither comments nor most of itself, so a presenter can write there."""
    for part in one(element, DS + "Signature").iter("*"):
        if part.tag == DS + "Object" or not str(part.tag).startswith("{http://www.w3.org/"):
            raise VerificationError("the assertion's signature carries something that is unsigned")
    etree.strip_elements(element, etree.Comment, with_tail=False)
    return xmltree.serialise(element)


def check_issuer(issuer: Element, authority: Authority) -> None:
    name = NameID.read(issuer).text.strip()
    if name != authority.entity_id:
        raise VerificationError(f"the issuer is {excerpt(name)}, not {authority.entity_id}")


def _check_conditions(
    conditions: Element, audience: str | None, now: datetime
) -> tuple[datetime, datetime]:
    not_before = parse_time(conditions.get("NotBefore"), "NotBefore")
    not_on_or_after = parse_time(conditions.get("NotOnOrAfter"), "NotOnOrAfter")
    if now + CLOCK_SKEW < not_before:
        raise VerificationError(f"the assertion is not valid before {format_time(not_before)}")
    if now >= not_on_or_after:
        raise VerificationError(f"the assertion expired at {format_time(not_on_or_after)}")
    for condition in children(conditions):
        # SAML Core 2.5.1.1: a condition that is not understood makes the assertion unusable.
        if condition.tag != SAML + "AudienceRestriction":
            raise VerificationError(f"the condition {local_name(condition.tag)} is not supported")
        if audience not in [text_of(a).strip() for a in condition.iterchildren(SAML + "Audience")]:
            raise VerificationError("the assertion is meant for another audience")
    return not_before, not_on_or_after


def _classes(assertion: Element, authority: Authority) -> tuple[str, ...]:
    path = f"{SAML}AuthnStatement/{SAML}AuthnContext/{SAML}AuthnContextClassRef"
    classes = tuple(text_of(element).strip() for element in assertion.iterfind(path))
    for uri in filter(is_level, classes):
        if uri not in authority.certified:
            raise VerificationError(f"the authority's metadata does not certify {excerpt(uri)}")
    return classes


def _attributes(assertion: Element) -> Mapping[str, tuple[str | bytes, ...]]:
    attributes: dict[str, tuple[str | bytes, ...]] = {}
    for attribute in assertion.iterfind(f"{SAML}AttributeStatement/{SAML}Attribute"):
        name = short_name(attribute.get("Name", ""))
        values = map(_value, attribute.iterchildren(SAML + "AttributeValue"))
        attributes[name] = tuple(dict.fromkeys((*attributes.get(name, ()), *values)))
    if not attributes:
        raise VerificationError("the assertion has no attributes")
    return MappingProxyType(attributes)


def _value(element: Element) -> str | bytes:
    binary = element.get(XSI + "type", "").rpartition(":")[2] == "base64Binary"
    return xmltree.base64_of(element) if binary else text_of(element)
