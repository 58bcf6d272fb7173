"""The signature on a metadata feed, checked in place because a feed can be very large."""

import re
from collections.abc import Sequence

import xmlsec

from aa.base.errors import VerificationError
from aa.base.xmltree import Element, children, one
from aa.pki.keys import KeyBytes
from aa.saml.signature import check_shape
from aa.saml.uris import DS


def verify_in_place(root: Element, keys: Sequence[KeyBytes], *, allow_sha1: bool) -> KeyBytes:
    """The key that signed the document. What the signature does not cover is taken out of it."""
    check_shape(root, allow_sha1=allow_sha1, whole_document=True)
    signature = one(root, DS + "Signature")
    # xmlsec would follow the references in an Object before it has checked anything.
    for part in children(signature):
        if part.tag not in (DS + "SignedInfo", DS + "SignatureValue"):
            signature.remove(part)
    if not re.fullmatch(r"[\w.-]*", root.get("ID", "")):
        raise VerificationError("the document's ID is malformed")
    for key in keys:
        context = xmlsec.SignatureContext()
        context.key = xmlsec.Key.from_memory(key, xmlsec.constants.KeyDataFormatDer)
        try:
            if root.get("ID"):
                context.register_id(root, "ID")
            context.verify(signature)
        except xmlsec.Error:
            continue
        return key
    raise VerificationError("the signature does not verify with the pinned certificate")
