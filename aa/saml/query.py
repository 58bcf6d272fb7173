"""Reading and writing an AttributeQuery."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from aa.base.errors import InputError, LimitError
from aa.base.text import excerpt
from aa.base.times import format_time, parse_time
from aa.base.xmltree import Element, add, children, local_name, template
from aa.saml.elements import NameID, RequestedAttribute, new_id
from aa.saml.requested_context import (
    RequestedContext,
    read_requested_context,
    write_requested_context,
)
from aa.saml.status import BadRequest, Fault, Unsupported, VersionMismatch
from aa.saml.uris import DS, SAML, SAMLP, declare

# Wider than xs:ID, because VOMS and ESGF send bare UUIDs.
_ID = re.compile(r"[\w.:-]{1,256}")
_ISSUER, _SUBJECT = SAML + "Issuer", SAML + "Subject"
_SIGNATURE, _EXTENSIONS = DS + "Signature", SAMLP + "Extensions"
_PARTS = (_ISSUER, _SUBJECT, _SIGNATURE, _EXTENSIONS)
_SKELETON = f"<samlp:AttributeQuery {declare(samlp=SAMLP, saml=SAML)}/>"


class Query(NamedTuple):
    """An AttributeQuery as it was sent. Its sender has not been authenticated yet."""

    element: Element
    id: str
    instant: datetime
    destination: str | None
    issuer: NameID
    signed: bool
    # A NameID, or the EncryptedID element.
    subject: NameID | Element
    attributes: tuple[RequestedAttribute, ...]
    context: RequestedContext | None


def request_id(element: Element) -> str | None:
    """The ID to answer to, if the request has a usable one."""
    value = element.get("ID", "")
    return value if _ID.fullmatch(value) else None


def read_query(element: Element, max_attributes: int) -> Query:
    if element.get("Version") != "2.0":
        raise VersionMismatch("only SAML Version 2.0 is supported")
    if element.tag != SAMLP + "AttributeQuery":
        raise Unsupported(f"{excerpt(local_name(element.tag))} is not supported")
    try:
        return _read(element, max_attributes)
    except LimitError as error:
        raise Fault(error) from None
    except InputError as error:
        raise BadRequest(error) from None


def _read(element: Element, max_attributes: int) -> Query:
    query_id = request_id(element)
    if query_id is None:
        raise InputError("the ID is missing or malformed")
    parts: dict[object, Element] = {}
    attributes = []
    for child in children(element):
        tag = child.tag
        if tag == SAML + "Attribute":
            attributes.append(child)
        elif tag not in _PARTS:
            raise InputError(f"{excerpt(str(tag))} does not belong in an AttributeQuery")
        elif tag in parts:
            raise InputError(f"the query has more than one {local_name(tag)}")
        else:
            parts[tag] = child
    for required in (_ISSUER, _SUBJECT):
        if required not in parts:
            raise InputError(f"the query has no {local_name(required)}")
    issuer = NameID.read(parts[_ISSUER])
    if not issuer.text.strip():
        raise InputError("the Issuer is empty")
    return Query(
        element=element,
        id=query_id,
        instant=parse_time(element.get("IssueInstant"), "IssueInstant"),
        destination=element.get("Destination"),
        issuer=issuer,
        signed=_SIGNATURE in parts,
        subject=_read_subject(parts[_SUBJECT]),
        attributes=_read_attributes(attributes, max_attributes) if attributes else (),
        context=read_requested_context(parts[_EXTENSIONS]) if _EXTENSIONS in parts else None,
    )


def _read_subject(subject: Element) -> NameID | Element:
    parts = children(subject)
    tags = [part.tag for part in parts]
    if SAML + "SubjectConfirmation" in tags:
        raise InputError("the Subject of a query must not have a SubjectConfirmation")
    if tags == [SAML + "NameID"]:
        return NameID.read(parts[0])
    if tags == [SAML + "EncryptedID"]:
        return parts[0]
    raise InputError("the Subject must have exactly one NameID or EncryptedID")


def _read_attributes(elements: list[Element], limit: int) -> tuple[RequestedAttribute, ...]:
    if len(elements) > limit:
        raise LimitError(f"more than the limit of {limit} requested attributes")
    attributes = tuple(map(RequestedAttribute.read, elements))
    formats: dict[str, list[str | None]] = {}
    for attribute in attributes:
        seen = formats.setdefault(attribute.name, [])
        # An attribute without a NameFormat stands for that name in every format.
        if seen and (
            attribute.name_format is None or None in seen or attribute.name_format in seen
        ):
            raise InputError(f"the attribute {excerpt(attribute.name)} is asked for twice")
        seen.append(attribute.name_format)
    return attributes


def write_query(
    issuer: NameID,
    subject: NameID,
    attributes: Iterable[RequestedAttribute],
    context: RequestedContext | None,
    destination: str,
    now: datetime,
) -> Element:
    query = template(_SKELETON)
    query.attrib.update(
        {
            "ID": new_id(),
            "Version": "2.0",
            "IssueInstant": format_time(now),
            "Destination": destination,
        }
    )
    issuer.write(query, "Issuer")
    if context is not None:
        write_requested_context(add(query, SAMLP + "Extensions"), context)
    subject.write(add(query, SAML + "Subject"))
    for attribute in attributes:
        attribute.write(query, SAML + "Attribute")
    return query
