"""What an authority's key signed."""

from typing import NamedTuple

from lxml import etree

from aa.base.errors import VerificationError
from aa.base.xmltree import Element, one, serialise
from aa.saml.metadata.authorities import Authority
from aa.saml.security import signature
from aa.saml.uris import DS


class Signed(NamedTuple):
    """An assertion as it was signed. `document` is empty if it has no signature of its own."""

    element: Element
    document: bytes


def signed_part(element: Element, authority: Authority, *, allow_sha1: bool) -> Element:
    if not allow_sha1 and signature.is_signed(element) and signature.uses_sha1(element):
        raise VerificationError("the signature uses SHA-1, which needs allow_sha1 (--allow-sha1)")
    return signature.verify(element, authority.signing_keys, allow_sha1=allow_sha1)


def by_own_signature(assertion: Element, authority: Authority, *, allow_sha1: bool) -> Signed:
    signed = signed_part(assertion, authority, allow_sha1=allow_sha1)
    return Signed(signed, _without_insertions(assertion))


def _without_insertions(element: Element) -> bytes:
    """A signature covers neither comments nor most of itself, so a presenter can write there."""
    for part in one(element, DS + "Signature").iter("*"):
        if part.tag == DS + "Object" or not str(part.tag).startswith("{http://www.w3.org/"):
            raise VerificationError("the assertion's signature carries something that is unsigned")
    etree.strip_elements(element, etree.Comment, with_tail=False)
    return serialise(element)
