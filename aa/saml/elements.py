"""The pieces that queries, assertions and metadata have in common."""

import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from aa.base.errors import InputError
from aa.base.xmltree import Element, add, base64_of, local_name, text_of, to_base64
from aa.saml.uris import DS, SAML, UNSPECIFIED_FORMAT, URI_FORMAT, X509_SUBJECT

# XML's white space, which may surround an indented NameID. Any other space is part of the name.
WHITE_SPACE = " \t\r\n"

_NAME_ATTRIBUTES = ("NameQualifier", "SPNameQualifier", "Format", "SPProvidedID")
_SUBJECT_FORMATS = (X509_SUBJECT, X509_SUBJECT.replace("X509", "x509"))


class NameID(NamedTuple):
    """A NameID or an Issuer, kept as it came so that it can be echoed."""

    text: str
    attributes: dict[str, str]

    @classmethod
    def read(cls, element: Element) -> "NameID":
        # Canonicalisation drops comments, so one can be slipped into a signed name, where
        # a careless reader stops at it.
        if len(element):
            raise InputError(f"{local_name(element.tag)} has a comment or markup inside it")
        return cls(element.text or "", {k: v for k, v in element.items() if k in _NAME_ATTRIBUTES})

    @classmethod
    def of_subject(cls, subject: object) -> "NameID":
        return cls(str(subject), {"Format": X509_SUBJECT})

    @property
    def format(self) -> str | None:
        written = self.attributes.get("Format", "").strip() or None
        return X509_SUBJECT if written in _SUBJECT_FORMATS else written

    def write(self, parent: Element, tag: str = "NameID") -> Element:
        return add(parent, SAML + tag, self.text, **self.attributes)


@dataclass(frozen=True, slots=True)
class RequestedAttribute:
    """An attribute that a query or a requester's metadata asks for; no values means any."""

    name: str
    name_format: str | None = URI_FORMAT
    values: tuple[str, ...] = ()
    # In metadata: isRequired.
    required: bool = False

    @classmethod
    def read(cls, element: Element, *, required: bool = False) -> "RequestedAttribute":
        name = element.get("Name", "").strip()
        if not name:
            raise InputError(f"a {local_name(element.tag)} has no Name")
        name_format = element.get("NameFormat", "").strip()
        values = []
        for value in element.iterchildren(SAML + "AttributeValue"):
            if value.find("*") is not None:
                raise InputError("an AttributeValue with elements in it is not supported")
            # pysaml2 asks for any value by sending an empty one.
            if text := text_of(value).strip():
                values.append(text)
        stated = None if name_format in ("", UNSPECIFIED_FORMAT) else name_format
        return cls(name, stated, tuple(values), required)

    def write(self, parent: Element, tag: str) -> None:
        element = add(parent, tag, Name=self.name)
        if self.name_format:
            element.set("NameFormat", self.name_format)
        for value in self.values:
            add(element, SAML + "AttributeValue", value)


def preferred(ours: Collection[str], accepted: Collection[str]) -> str:
    """Our first algorithm that the other side lists, or else simply our first."""
    for uri in ours:
        if uri in accepted:
            return uri
    return next(iter(ours))


def new_id() -> str:
    """160 random bits, as SAML Core 1.3.4 recommends."""
    return "_" + os.urandom(20).hex()


def add_key_info(parent: Element, certificates: Iterable[bytes]) -> None:
    data = add(add(parent, DS + "KeyInfo"), DS + "X509Data")
    for certificate in certificates:
        add(data, DS + "X509Certificate", to_base64(certificate))


def key_info_certificates(parent: Element) -> list[bytes]:
    path = f"{DS}KeyInfo/{DS}X509Data/{DS}X509Certificate"
    return [base64_of(certificate) for certificate in parent.iterfind(path)]
