"""What a signature must look like before any library sees it (SAML Core 5.4)."""

import re
from collections.abc import Container
from typing import NamedTuple

from lxml import etree

from aa.base.errors import InputError, VerificationError
from aa.base.text import excerpt
from aa.base.xmltree import MAX_DEPTH, MAX_WIDTH, Element, children, most_namespaces, one, optional
from aa.saml.security.algorithms import (
    CANONICALISATIONS,
    DIGESTS,
    ENVELOPED,
    EXCLUSIVE,
    METHODS,
    OTHER_SHA384,
    PREFIX_LIST,
    PSS_METHODS,
    SHA1_DIGEST,
    SHA1_METHODS,
)
from aa.saml.uris import DS

# SignedInfo is canonicalised before its sender is authenticated, so its size is limited.
_MAX_SIGNED_INFO_NODES = 32
# The whole message is canonicalised that early too, since xmlsec checks the digest first.
_MAX_NAMESPACE_STEPS = 4_000_000
# xmlsec splices the ID into an XPointer expression.
_PLAIN_ID = re.compile(r"[\w.:+/=-]*")
_count_elements_with_id = etree.XPath(
    "count(/descendant::*[@ID = $id or @Id = $id or @xml:id = $id])"
)


class Shape(NamedTuple):
    canonicalisation: str
    method: str
    transforms: list[str]
    digest: str
    prefixes: list[str]
    signed_info_prefixes: list[str]


def check_shape(element: Element, *, allow_sha1: bool, whole_document: bool) -> Shape:
    """Insist on one signature over this very element, with only plain transforms and strong
    algorithms, before any library acts on what the signature says."""
    try:
        signature = one(element, DS + "Signature")
        signed_info = one(signature, DS + "SignedInfo")
        value = one(signature, DS + "SignatureValue")
        reference = one(signed_info, DS + "Reference")
        transforms = children(one(reference, DS + "Transforms"))
        canonicalisation = one(signed_info, DS + "CanonicalizationMethod")
        shape = Shape(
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
    if _count_elements_with_id(element, id=own_id) != 1:
        raise VerificationError("another element has the signed element's ID")


def _check_algorithms(shape: Shape, *, allow_sha1: bool) -> None:
    first, rest = shape.transforms[:1], shape.transforms[1:]
    if first != [ENVELOPED] or len(rest) > 1 or not CANONICALISATIONS.issuperset(rest):
        raise VerificationError("the signature has a transform that SAML does not allow")
    if shape.canonicalisation not in CANONICALISATIONS:
        raise VerificationError("the signature has a canonicalisation that SAML does not allow")
    _check_algorithm(shape.method, {*METHODS, *PSS_METHODS}, SHA1_METHODS, allow_sha1)
    _check_algorithm(shape.digest, {*DIGESTS, OTHER_SHA384}, [SHA1_DIGEST], allow_sha1)


def _check_algorithm(
    algorithm: str, strong: Container[str], sha1: Container[str], allow_sha1: bool
) -> None:
    if algorithm in sha1:
        if not allow_sha1:
            raise VerificationError("the signature uses SHA-1, which needs allow_sha1")
    elif algorithm not in strong:
        raise VerificationError(f"the algorithm {excerpt(algorithm)!r} is not accepted")


def check_cost(root: Element, shape: Shape) -> None:
    """Refuse a message that would take too long to canonicalise.

    At each element of the document, libxml2 searches the ancestors for each listed prefix, or
    in inclusive canonicalisation for each namespace in scope.
    """
    searches = len(shape.prefixes) + len(shape.signed_info_prefixes)
    inclusive = sum(
        EXCLUSIVE not in c14n for c14n in (shape.canonicalisation, shape.transforms[-1])
    )
    if searches or inclusive:
        namespaces = most_namespaces(root)
        steps = (searches + inclusive * namespaces) * (namespaces + MAX_DEPTH)
        if steps * sum(1 for _ in root.iter()) > _MAX_NAMESPACE_STEPS:
            raise VerificationError("the message has too many namespaces for its size")
