"""A verified assertion, and the checks that every assertion must pass."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from types import MappingProxyType
from typing import Any

from aa.base import xmltree
from aa.base.errors import VerificationError
from aa.base.text import excerpt
from aa.base.times import format_time, parse_time
from aa.base.xmltree import Element, children, local_name, one, optional, text_of
from aa.client.signatures import Signed
from aa.pki.names.dn import DistinguishedName
from aa.policy.assurance_orders import is_level
from aa.saml.attribute_names import short_name
from aa.saml.elements import WHITE_SPACE, NameID
from aa.saml.metadata.authorities import Authority
from aa.saml.uris import SAML, X509_SUBJECT, XSI

CLOCK_SKEW = timedelta(seconds=180)
# SAML Core 2.5.1.2: a time that is left out sets no limit.
NO_START = datetime(1970, 1, 1, tzinfo=UTC)
NO_END = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)

Values = tuple[str | bytes, ...]
# Gives the element inside an EncryptedAssertion, an EncryptedID or an EncryptedAttribute.
Decrypt = Callable[[Element], Element]


@dataclass(frozen=True, kw_only=True)
class Assertion:
    """What an authority said about a subject. Only the library makes these.

    `attributes` is keyed by the LDAP name of a standard attribute, and by the SAML Name of any
    other. Binary values are bytes. `classes` says how a self-querying principal was identified.
    `xml` is a document of its own that still verifies; it is empty unless the answer was one
    assertion with its own signature. If `one_time_use`, do not keep the answer for later.
    `subject` is a DistinguishedName unless the query gave a `format`: then it is the text asked by.
    """

    id: str
    issuer: str
    subject: DistinguishedName | str
    not_before: datetime
    not_on_or_after: datetime
    classes: tuple[str, ...]
    attributes: Mapping[str, Values] = field(repr=False)
    xml: bytes = field(repr=False)
    one_time_use: bool = False

    def as_dict(self) -> dict[str, Any]:
        """Plain data, as `aa query --json` prints it. A binary value is {"base64": TEXT}."""
        return {
            "id": self.id,
            "issuer": self.issuer,
            "subject": str(self.subject),
            "not_before": format_time(self.not_before),
            "not_on_or_after": format_time(self.not_on_or_after),
            "classes": list(self.classes),
            "attributes": {
                name: [
                    v if isinstance(v, str) else {"base64": xmltree.to_base64(v)} for v in values
                ]
                for name, values in self.attributes.items()
            },
        }


def check_assertion(
    signed: Signed,
    authority: Authority,
    audience: str | None,
    now: datetime,
    decrypt: Decrypt,
    name_format: str | None = None,
) -> Assertion:
    element = signed.element
    if element.get("Version") != "2.0" or not element.get("ID"):
        raise VerificationError("the assertion is not SAML 2.0")
    check_issuer(one(element, SAML + "Issuer"), authority)
    subject = _subject(one(element, SAML + "Subject"), decrypt, name_format)
    conditions = optional(element, SAML + "Conditions")
    not_before, not_on_or_after = (
        (NO_START, NO_END) if conditions is None else _check_conditions(conditions, audience, now)
    )
    return Assertion(
        id=element.attrib["ID"],
        issuer=authority.entity_id,
        subject=subject,
        not_before=not_before,
        not_on_or_after=not_on_or_after,
        classes=_classes(element, authority),
        attributes=_gathered(_attributes(element, decrypt)),
        xml=signed.document,
        one_time_use=element.find(f"{SAML}Conditions/{SAML}OneTimeUse") is not None,
    )


def combined(assertions: Sequence[Assertion]) -> Assertion:
    """All that one authority's assertions about one subject say, while all of them hold."""
    if len(assertions) == 1:
        return assertions[0]
    return replace(
        assertions[0],
        not_before=max(each.not_before for each in assertions),
        not_on_or_after=min(each.not_on_or_after for each in assertions),
        classes=tuple(dict.fromkeys(uri for each in assertions for uri in each.classes)),
        attributes=_gathered(pair for each in assertions for pair in each.attributes.items()),
        xml=b"",
        one_time_use=any(each.one_time_use for each in assertions),
    )


def nothing_asserted(response_id: str, issuer: str, subject: DistinguishedName | str) -> Assertion:
    return Assertion(
        id=response_id,
        issuer=issuer,
        subject=subject,
        not_before=NO_START,
        not_on_or_after=NO_END,
        classes=(),
        attributes=_gathered(()),
        xml=b"",
    )


def check_issuer(issuer: Element, authority: Authority) -> None:
    name = NameID.read(issuer).text.strip()
    if name != authority.entity_id:
        raise VerificationError(f"the issuer is {excerpt(name)}, not {authority.entity_id}")


def in_clear(element: Element, tag: str, decrypt: Decrypt) -> Element:
    """The element itself if it is a `tag`, or else the `tag` that it holds encrypted."""
    plain = element if element.tag == SAML + tag else decrypt(element)
    if plain.tag != SAML + tag:
        raise VerificationError(f"the {local_name(element.tag)} holds no {tag}")
    return plain


def _subject(
    subject: Element, decrypt: Decrypt, name_format: str | None
) -> DistinguishedName | str:
    names = list(subject.iterchildren(SAML + "NameID", SAML + "EncryptedID"))
    if len(names) != 1:
        raise VerificationError("the assertion's Subject needs one NameID or EncryptedID")
    name_id = NameID.read(in_clear(names[0], "NameID", decrypt))
    if name_format:
        if name_id.format != name_format:
            raise VerificationError(
                "the assertion's subject is not in the format that was asked by"
            )
        return name_id.text.strip(WHITE_SPACE)
    if name_id.format not in (None, X509_SUBJECT):
        raise VerificationError("the assertion's subject is not an X509SubjectName")
    return DistinguishedName(name_id.text)


def _check_conditions(
    conditions: Element, audience: str | None, now: datetime
) -> tuple[datetime, datetime]:
    start, end = conditions.get("NotBefore"), conditions.get("NotOnOrAfter")
    not_before = NO_START if start is None else parse_time(start, "NotBefore")
    not_on_or_after = NO_END if end is None else parse_time(end, "NotOnOrAfter")
    if now + CLOCK_SKEW < not_before:
        raise VerificationError(f"the assertion is not valid before {format_time(not_before)}")
    if now >= not_on_or_after:
        raise VerificationError(f"the assertion expired at {format_time(not_on_or_after)}")
    for condition in children(conditions):
        # SAML Core 2.5.1.5 and 2.5.1.6: these limit an assertion's use, not its validity.
        if condition.tag in (SAML + "OneTimeUse", SAML + "ProxyRestriction"):
            continue
        # SAML Core 2.5.1.1: a condition that is not understood makes the assertion unusable.
        if condition.tag != SAML + "AudienceRestriction":
            kind = excerpt(condition.get(XSI + "type") or local_name(condition.tag))
            raise VerificationError(f"the condition {kind} is not supported")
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


def _attributes(assertion: Element, decrypt: Decrypt) -> Iterator[tuple[str, Values]]:
    for statement in assertion.iterchildren(SAML + "AttributeStatement"):
        for element in statement.iterchildren(SAML + "Attribute", SAML + "EncryptedAttribute"):
            attribute = in_clear(element, "Attribute", decrypt)
            values = attribute.iterchildren(SAML + "AttributeValue")
            yield short_name(attribute.get("Name", "")), tuple(_value(v, decrypt) for v in values)


def _gathered(attributes: Iterable[tuple[str, Values]]) -> Mapping[str, Values]:
    by_name: dict[str, list[str | bytes]] = {}
    for name, values in attributes:
        by_name.setdefault(name, []).extend(values)
    return MappingProxyType({name: tuple(dict.fromkeys(v)) for name, v in by_name.items()})


def _value(element: Element, decrypt: Decrypt) -> str | bytes:
    """A NameID gives its text without its qualifiers: programs key accounts on that form."""
    if (hidden := optional(element, SAML + "EncryptedID")) is not None:
        return text_of(in_clear(hidden, "NameID", decrypt))
    binary = element.get(XSI + "type", "").rpartition(":")[2] == "base64Binary"
    return xmltree.base64_of(element) if binary else text_of(element)
