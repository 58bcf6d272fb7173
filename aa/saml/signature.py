"""Verifying enveloped XML signatures as SAML Core 5.4 profiles them."""

import copy
import hashlib
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import xmlsec
from lxml import etree
from xmlsec import constants

from aa.base.errors import InputError, VerificationError
from aa.base.text import excerpt
from aa.base.xmltree import (
    MAX_DEPTH,
    MAX_WIDTH,
    Element,
    base64_of,
    children,
    most_namespaces,
    one,
    optional,
    serialise,
    template,
)
from aa.pki.keys import KeyBytes, key_in
from aa.saml.elements import key_info_certificates
from aa.saml.uris import DS

_MORE = "http://www.w3.org/2001/04/xmldsig-more#"
_HASHES = ("sha256", "sha384", "sha512")
DIGESTS = {
    "http://www.w3.org/2001/04/xmlenc#sha256": "sha256",
    _MORE + "sha384": "sha384",
    "http://www.w3.org/2001/04/xmlenc#sha512": "sha512",
}
RSA_METHODS = {f"{_MORE}rsa-{name}": name for name in _HASHES}
ECDSA_METHODS = {f"{_MORE}ecdsa-{name}": name for name in _HASHES}
METHODS = RSA_METHODS | ECDSA_METHODS
# RFC 9231 2.3.10. We verify these, and do not sign with them.
_PSS_METHODS = {f"http://www.w3.org/2007/05/xmldsig-more#{name}-rsa-MGF1" for name in _HASHES}
# XML Encryption 1.1 has a name of its own for SHA-384, which xmlsec does not know.
_OTHER_SHA384 = "http://www.w3.org/2001/04/xmlenc#sha384"
_SHA1_DIGEST = DS[1:-1] + "sha1"
_SHA1_METHODS = (DS[1:-1] + "rsa-sha1", _MORE + "ecdsa-sha1")

ENVELOPED = "http://www.w3.org/2000/09/xmldsig#enveloped-signature"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
PREFIX_LIST = f"{{{EXCLUSIVE}}}InclusiveNamespaces"
_INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
_INCLUSIVE_1_1 = "http://www.w3.org/2006/12/xml-c14n11"
_CANONICALISATIONS = {
    *(EXCLUSIVE, EXCLUSIVE + "WithComments"),
    *(_INCLUSIVE, _INCLUSIVE + "#WithComments"),
    *(_INCLUSIVE_1_1, _INCLUSIVE_1_1 + "#WithComments"),
}
_XMLSEC_NAMES = {
    value.href: value
    for value in vars(constants).values()
    if isinstance(value, type(constants.TransformEnveloped))
}

# It is canonicalised before anything is known of its sender.
_MAX_SIGNED_INFO_NODES = 32
# So is the whole message, since xmlsec checks the digest first.
_MAX_NAMESPACE_STEPS = 4_000_000
# xmlsec splices the ID into an XPointer expression.
_PLAIN_ID = re.compile(r"[\w.:+/=-]*")
_bearers_of = etree.XPath("count(/descendant::*[@ID = $id or @Id = $id or @xml:id = $id])")


class _Shape(NamedTuple):
    canonicalisation: str
    method: str
    transforms: list[str]
    digest: str
    prefixes: list[str]
    signed_info_prefixes: list[str]


def is_signed(element: Element) -> bool:
    return optional(element, DS + "Signature") is not None


def uses_sha1(element: Element) -> bool:
    parts = one(one(element, DS + "Signature"), DS + "SignedInfo").iter("*")
    return any(part.get("Algorithm") in (_SHA1_DIGEST, *_SHA1_METHODS) for part in parts)


def verify(element: Element, keys: Sequence[KeyBytes], *, allow_sha1: bool = False) -> Element:
    """Return a new tree of just what one of `keys` signed. Read nothing else."""
    shape = _check_shape(element, allow_sha1=allow_sha1, whole_document=False)
    _check_cost(element.getroottree().getroot(), shape)
    if _signer(_copy_in_context(element), shape, keys) is None:
        raise VerificationError(f"the signature does not verify{_why_not(element, keys)}")
    return template(_covered(element, shape))


def _why_not(element: Element, keys: Sequence[KeyBytes]) -> str:
    hinted = _hinted(one(element, DS + "Signature"))
    if hinted is None:
        return " with any trusted key"
    if hinted in keys:
        return ": it names a trusted key, so the message was changed or wrongly signed"
    return " with any trusted key, and the one that it names is not among them"


def verify_in_place(root: Element, keys: Sequence[KeyBytes], *, allow_sha1: bool) -> KeyBytes:
    """The key that signed a document too large to copy, such as a feed.

    Its comments, and the parts of its Signature that nobody signed, are taken out of it.
    """
    key = _signer(root, _check_shape(root, allow_sha1=allow_sha1, whole_document=True), keys)
    if key is None:
        raise VerificationError("the signature does not verify with the pinned certificate")
    etree.strip_tags(root, etree.Comment)
    return key


def _check_shape(element: Element, *, allow_sha1: bool, whole_document: bool) -> _Shape:
    """Insist on one signature over this very element, with only plain transforms and strong
    algorithms, before any library acts on what the signature says."""
    try:
        signature = one(element, DS + "Signature")
        signed_info, value = (
            one(signature, DS + "SignedInfo"),
            one(signature, DS + "SignatureValue"),
        )
        reference = one(signed_info, DS + "Reference")
        transforms = children(one(reference, DS + "Transforms"))
        canonicalisation = one(signed_info, DS + "CanonicalizationMethod")
        shape = _Shape(
            canonicalisation.get("Algorithm", ""),
            one(signed_info, DS + "SignatureMethod").get("Algorithm", ""),
            [transform.get("Algorithm", "") for transform in transforms],
            one(reference, DS + "DigestMethod").get("Algorithm", ""),
            _prefixes(optional(transforms[-1], PREFIX_LIST)) if transforms else [],
            _prefixes(optional(canonicalisation, PREFIX_LIST)),
        )
    except InputError as error:
        raise VerificationError(str(error)) from None
    if sum(1 for _ in signed_info.iter()) > _MAX_SIGNED_INFO_NODES:
        raise VerificationError("the SignedInfo has parts that SAML does not allow")
    if children(value):
        raise VerificationError("the SignatureValue has markup inside it")
    if max(len(shape.prefixes), len(shape.signed_info_prefixes)) > MAX_WIDTH:
        raise VerificationError(f"a PrefixList is past the limit of {MAX_WIDTH} prefixes")
    if not (whole_document and reference.get("URI") == ""):
        _check_target(element, reference.get("URI"))
    _check_algorithms(shape, allow_sha1=allow_sha1)
    return shape


def _prefixes(prefix_list: Element | None) -> list[str]:
    """Split as xmlsec splits them."""
    return [] if prefix_list is None else prefix_list.get("PrefixList", "").split(" ")


def _check_target(element: Element, uri: str | None) -> None:
    own_id = element.get("ID")
    if not own_id or uri != f"#{own_id}":
        raise VerificationError("the signature covers another element")
    if not _PLAIN_ID.fullmatch(own_id):
        raise VerificationError("the signed element's ID is malformed")
    if _bearers_of(element, id=own_id) != 1:
        raise VerificationError("another element has the signed element's ID")


def _check_algorithms(shape: _Shape, *, allow_sha1: bool) -> None:
    first, rest = shape.transforms[:1], shape.transforms[1:]
    if first != [ENVELOPED] or len(rest) > 1 or not _CANONICALISATIONS.issuperset(rest):
        raise VerificationError("the signature has a transform that SAML does not allow")
    if shape.canonicalisation not in _CANONICALISATIONS:
        raise VerificationError("the signature has a canonicalisation that SAML does not allow")
    for algorithm, strong, weak in (
        (shape.method, shape.method in METHODS or shape.method in _PSS_METHODS, _SHA1_METHODS),
        (shape.digest, shape.digest in (*DIGESTS, _OTHER_SHA384), (_SHA1_DIGEST,)),
    ):
        if algorithm in weak:
            if not allow_sha1:
                raise VerificationError("the signature uses SHA-1, which needs allow_sha1")
        elif not strong:
            raise VerificationError(f"the algorithm {excerpt(algorithm)!r} is not accepted")


def _check_cost(root: Element, shape: _Shape) -> None:
    """At each element of the document, libxml2 searches the ancestors for each listed prefix, or
    in inclusive canonicalisation for each namespace in scope."""
    searches = len(shape.prefixes) + len(shape.signed_info_prefixes)
    inclusive = sum(
        EXCLUSIVE not in c14n for c14n in (shape.canonicalisation, shape.transforms[-1])
    )
    if searches or inclusive:
        namespaces = most_namespaces(root)
        steps = (searches + inclusive * namespaces) * (namespaces + MAX_DEPTH)
        if steps * sum(1 for _ in root.iter()) > _MAX_NAMESPACE_STEPS:
            raise VerificationError("the message has too many namespaces for its size")


def _copy_in_context(element: Element) -> Element:
    """Canonical forms can take namespaces and xml: attributes from an element's ancestors."""
    parent = element.getparent()
    if parent is None:
        return copy.copy(element)
    return _copy_in_context(parent)[parent.index(element)]


def _signer(element: Element, shape: _Shape, keys: Sequence[KeyBytes]) -> KeyBytes | None:
    """This changes the element's Signature."""
    signature = one(element, DS + "Signature")
    keys = _likeliest(signature, keys)
    # xmlsec would follow the references in an Object before it has checked anything.
    for part in children(signature):
        if part.tag not in (DS + "SignedInfo", DS + "SignatureValue"):
            signature.remove(part)
    for key in keys:
        try:
            if shape.digest == _OTHER_SHA384:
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


def _verify_in_two_steps(element: Element, shape: _Shape, key: KeyBytes) -> None:
    """xmlsec checks the SignatureValue, and we the digest."""
    if shape.method in _PSS_METHODS:
        raise VerificationError("the digest xmlenc#sha384 is not accepted with RSA-PSS")
    signature = one(element, DS + "Signature")
    info = one(signature, DS + "SignedInfo")
    comments = shape.canonicalisation.endswith("WithComments")
    signed = _canonical(_alone(info), shape.canonicalisation, shape.signed_info_prefixes, comments)
    context = xmlsec.SignatureContext()
    context.key = _xmlsec_key(key)
    value = base64_of(one(signature, DS + "SignatureValue"))
    context.verify_binary(signed, _XMLSEC_NAMES[shape.method], value)
    digest = base64_of(one(one(info, DS + "Reference"), DS + "DigestValue"))
    if hashlib.sha384(_covered(element, shape)).digest() != digest:
        raise InputError("the digest differs")


def _context(shape: _Shape, key: KeyBytes) -> xmlsec.SignatureContext:
    """One that can do only what `_check_shape` saw. It serves for one attempt."""
    context = xmlsec.SignatureContext()
    context.key = _xmlsec_key(key)
    context.enabled_reference_uris = (
        constants.TransformUriTypeEmpty | constants.TransformUriTypeSameDocument
    )
    for name in (*shape.transforms, shape.digest):
        context.enable_reference_transform(_XMLSEC_NAMES[name])
    # The binding has no names for PSS, so there `_check_shape` alone limits the method.
    if shape.method not in _PSS_METHODS:
        for name in (shape.canonicalisation, shape.method):
            context.enable_signature_transform(_XMLSEC_NAMES[name])
    return context


@lru_cache(maxsize=1024)
def _xmlsec_key(key: KeyBytes) -> xmlsec.Key:
    return xmlsec.Key.from_memory(key, constants.KeyDataFormatDer)


def _likeliest(signature: Element, keys: Sequence[KeyBytes]) -> Sequence[KeyBytes]:
    """Put first the trusted key that the signature hints at, to save failed attempts."""
    if len(keys) < 2:
        return keys
    hinted = _hinted(signature)
    return sorted(keys, key=lambda key: key != hinted)


def _hinted(signature: Element) -> KeyBytes | None:
    try:
        return next(map(key_in, key_info_certificates(signature)), None)
    except InputError:
        return None


def _covered(element: Element, shape: _Shape) -> bytes:
    """The element after the signature's own transforms, which xmlsec does not hand out.

    So it has no Signature, no unsigned namespace declaration, and no comment: a reference by ID
    leaves comments out whatever the transform (XML Signature 4.4.3.3).
    """
    alone = _alone(element)
    signature = one(alone, DS + "Signature")
    # The text after it is signed, and would go with it. A comment is left out, and its tail is not.
    gap = etree.Comment("")
    gap.tail = signature.tail
    alone.replace(signature, gap)
    return _canonical(alone, shape.transforms[-1], shape.prefixes, comments=False)


def _alone(element: Element) -> Element:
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
