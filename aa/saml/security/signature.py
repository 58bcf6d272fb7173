"""Verifying enveloped XML signatures as SAML Core 5.4 profiles them."""

import copy
import hashlib
from collections.abc import Sequence
from functools import lru_cache

import xmlsec
from lxml import etree
from xmlsec import constants

from aa.base.errors import InputError, VerificationError
from aa.base.xmltree import (
    Element,
    base64_of,
    children,
    one,
    optional,
    serialise,
    template,
)
from aa.pki.keys import KeyBytes, key_in
from aa.saml.elements import key_info_certificates
from aa.saml.security.algorithms import (
    EXCLUSIVE,
    OTHER_SHA384,
    PSS_METHODS,
    SHA1_DIGEST,
    SHA1_METHODS,
)
from aa.saml.security.shape import (
    Shape,
    check_cost,
    check_shape,
)
from aa.saml.uris import DS

_XMLSEC_NAMES = {
    value.href: value
    for value in vars(constants).values()
    if isinstance(value, type(constants.TransformEnveloped))
}


def is_signed(element: Element) -> bool:
    return optional(element, DS + "Signature") is not None


def uses_sha1(element: Element) -> bool:
    parts = one(one(element, DS + "Signature"), DS + "SignedInfo").iter("*")
    return any(part.get("Algorithm") in (SHA1_DIGEST, *SHA1_METHODS) for part in parts)


def verify(element: Element, keys: Sequence[KeyBytes], *, allow_sha1: bool = False) -> Element:
    """A new tree of just what one of `keys` signed. Callers must read that, not `element`."""
    shape = check_shape(element, allow_sha1=allow_sha1, whole_document=False)
    check_cost(element.getroottree().getroot(), shape)
    if _signer(_copy_in_context(element), shape, keys) is None:
        raise VerificationError(f"the signature does not verify{_why_not(element, keys)}")
    return template(_signed_bytes(element, shape))


def _why_not(element: Element, keys: Sequence[KeyBytes]) -> str:
    hinted = _key_in_key_info(one(element, DS + "Signature"))
    if hinted is None:
        return " with any trusted key"
    if hinted in keys:
        return ": it names a trusted key, so the message was changed or wrongly signed"
    return " with any trusted key, and the one that it names is not among them"


def verify_in_place(root: Element, keys: Sequence[KeyBytes], *, allow_sha1: bool) -> KeyBytes:
    """The key that signed a document too large to copy, such as a feed.

    Its comments, and the parts of its Signature that nobody signed, are taken out of it.
    """
    key = _signer(root, check_shape(root, allow_sha1=allow_sha1, whole_document=True), keys)
    if key is None:
        raise VerificationError("the signature does not verify with the pinned certificate")
    etree.strip_tags(root, etree.Comment)
    return key


def _copy_in_context(element: Element) -> Element:
    """Canonical forms can take namespaces and xml: attributes from an element's ancestors."""
    parent = element.getparent()
    if parent is None:
        return copy.copy(element)
    return _copy_in_context(parent)[parent.index(element)]


def _signer(element: Element, shape: Shape, keys: Sequence[KeyBytes]) -> KeyBytes | None:
    """The key that signed the element, if any. Unsigned parts are removed from its Signature."""
    signature = one(element, DS + "Signature")
    keys = _likeliest_first(signature, keys)
    # xmlsec would follow the references in an Object before it has checked anything.
    for part in children(signature):
        if part.tag not in (DS + "SignedInfo", DS + "SignatureValue"):
            signature.remove(part)
    for key in keys:
        try:
            if shape.digest == OTHER_SHA384:
                _verify_in_two_steps(element, shape, key)
            else:
                context = _context(shape, key)
                if element.get("ID"):
                    context.register_id(element, "ID")
                context.verify(signature)
        except (xmlsec.Error, etree.C14NError, InputError):
            continue
        return key
    return None


def _verify_in_two_steps(element: Element, shape: Shape, key: KeyBytes) -> None:
    """For a digest URI that xmlsec lacks: xmlsec checks the SignatureValue, and we the digest."""
    if shape.method in PSS_METHODS:
        raise VerificationError("the digest xmlenc#sha384 is not accepted with RSA-PSS")
    signature = one(element, DS + "Signature")
    info = one(signature, DS + "SignedInfo")
    comments = shape.canonicalisation.endswith("WithComments")
    signed = _canonical(
        _as_document(info), shape.canonicalisation, shape.signed_info_prefixes, comments
    )
    context = xmlsec.SignatureContext()
    context.key = _xmlsec_key(key)
    value = base64_of(one(signature, DS + "SignatureValue"))
    context.verify_binary(signed, _XMLSEC_NAMES[shape.method], value)
    digest = base64_of(one(one(info, DS + "Reference"), DS + "DigestValue"))
    if hashlib.sha384(_signed_bytes(element, shape)).digest() != digest:
        raise InputError("the digest differs")


def _context(shape: Shape, key: KeyBytes) -> xmlsec.SignatureContext:
    """An xmlsec context, good for one attempt, limited to the algorithms in `shape`."""
    context = xmlsec.SignatureContext()
    context.key = _xmlsec_key(key)
    context.enabled_reference_uris = (
        constants.TransformUriTypeEmpty | constants.TransformUriTypeSameDocument
    )
    for name in (*shape.transforms, shape.digest):
        context.enable_reference_transform(_XMLSEC_NAMES[name])
    # The binding has no names for PSS, so there `check_shape` alone limits the method.
    if shape.method not in PSS_METHODS:
        for name in (shape.canonicalisation, shape.method):
            context.enable_signature_transform(_XMLSEC_NAMES[name])
    return context


@lru_cache(maxsize=1024)
def _xmlsec_key(key: KeyBytes) -> xmlsec.Key:
    return xmlsec.Key.from_memory(key, constants.KeyDataFormatDer)


def _likeliest_first(signature: Element, keys: Sequence[KeyBytes]) -> Sequence[KeyBytes]:
    """Put first the trusted key that the signature hints at, to save failed attempts."""
    if len(keys) < 2:
        return keys
    hinted = _key_in_key_info(signature)
    return sorted(keys, key=lambda key: key != hinted)


def _key_in_key_info(signature: Element) -> KeyBytes | None:
    try:
        return next(map(key_in, key_info_certificates(signature)), None)
    except InputError:
        return None


def _signed_bytes(element: Element, shape: Shape) -> bytes:
    """The element after the signature's own transforms, which xmlsec does not hand out.

    So it has no Signature, no unsigned namespace declaration, and no comment: a reference by ID
    leaves comments out whatever the transform (XML Signature 4.4.3.3).
    """
    alone = _as_document(element)
    signature = one(alone, DS + "Signature")
    # lxml removes the text after an element along with it, but that text is signed. An empty
    # comment keeps the text in place, and canonicalisation drops the comment.
    gap = etree.Comment("")
    gap.tail = signature.tail
    alone.replace(signature, gap)
    return _canonical(alone, shape.transforms[-1], shape.prefixes, comments=False)


def _as_document(element: Element) -> Element:
    """lxml gets default namespaces wrong when it canonicalises less than a whole document."""
    return template(serialise(element))


def _canonical(root: Element, algorithm: str, prefixes: list[str], comments: bool) -> bytes:
    exclusive = EXCLUSIVE in algorithm
    listed = [prefix for prefix in prefixes if prefix and exclusive]
    return etree.tostring(
        root,
        method="c14n",
        exclusive=exclusive,
        with_comments=comments,
        inclusive_ns_prefixes=listed,
    )
