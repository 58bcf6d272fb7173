"""Making enveloped XML signatures."""

import hashlib
from collections.abc import Callable, Collection
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from lxml import etree
from signxml.signer import SignatureReference, XMLSigner

from aa.base.xmltree import Element, quote, template, to_base64
from aa.pki.credentials import Credential, PrivateKey, sign_ecdsa
from aa.saml.elements import preferred
from aa.saml.security.algorithms import (
    DIGESTS,
    ECDSA_METHODS,
    ENVELOPED,
    EXCLUSIVE,
    PREFIX_LIST,
    RSA_METHODS,
)
from aa.saml.uris import DS, SAML, declare

_HASHES = {"sha256": hashes.SHA256(), "sha384": hashes.SHA384(), "sha512": hashes.SHA512()}
_DS = declare(ds=DS)


def sign(element: Element, credential: Credential, accepted: tuple[str, ...] = ()) -> None:
    """Put a ds:Signature into a tree, with the algorithms that `signature_over` would choose."""
    plan = _plan(credential, accepted)
    signer = XMLSigner(
        signature_algorithm=plan.method_uri,
        digest_algorithm=plan.digest_uri,
        c14n_algorithm=EXCLUSIVE,
    )
    signer.signature_annotators.append(_state_prefix_list)
    reference = SignatureReference("#" + element.attrib["ID"], inclusive_ns_prefixes=["xs"])
    signed_copy = signer.sign(
        element,
        key=cast(PrivateKey, credential.key),  # signxml uses only what a TokenKey has too.
        key_info=template(f"<ds:Signature {_DS}>{plan.key_info}</ds:Signature>")[0],
        reference_uri=[reference],
        id_attribute="ID",
    )
    element.insert(1 if element[0].tag == SAML + "Issuer" else 0, signed_copy[-1])


def _state_prefix_list(signature: Element, **_: object) -> None:
    """signxml applies the prefix list of an enveloped signature, but does not write it down."""
    *_others, transform = signature.iter(DS + "Transform")
    if not len(transform):
        etree.SubElement(transform, PREFIX_LIST, {"PrefixList": "xs"}, {"ec": EXCLUSIVE})


def signature_over(
    canonical: bytes, element_id: str, credential: Credential, accepted: tuple[str, ...]
) -> str:
    """A ds:Signature, itself in canonical form, to put inside the element.

    It uses SHA-256 unless the algorithms `accepted` by the reader rule that out.
    """
    methods, transforms, digest, sign, key_info, _, _ = _plan(credential, accepted)
    info = (
        f"{methods}<ds:Reference URI={quote('#' + element_id)}>{transforms}"
        f"<ds:DigestValue>{to_base64(digest(canonical).digest())}</ds:DigestValue>"
        "</ds:Reference></ds:SignedInfo>"
    )
    value = sign(f"<ds:SignedInfo {_DS}>{info}".encode())
    return (
        f"<ds:Signature {_DS}><ds:SignedInfo>{info}"
        f"<ds:SignatureValue>{to_base64(value)}</ds:SignatureValue>{key_info}</ds:Signature>"
    )


class _Plan(NamedTuple):
    """What all of one key's signatures for one kind of reader have in common."""

    methods: str
    transforms: str
    digest: Callable[[bytes], Any]
    sign: Callable[[bytes], bytes]
    key_info: str
    method_uri: str
    digest_uri: str


@lru_cache(maxsize=256)
def _plan(credential: Credential, accepted: Collection[str]) -> _Plan:
    key: Any = credential.key
    is_rsa = isinstance(key.public_key(), rsa.RSAPublicKey)
    methods = RSA_METHODS if is_rsa else ECDSA_METHODS
    method, digest = preferred(methods, accepted), preferred(DIGESTS, accepted)
    algorithm = _HASHES[methods[method]]
    certificates = "".join(
        f"<ds:X509Certificate>{to_base64(certificate)}</ds:X509Certificate>"
        for certificate in credential.der_chain
    )
    return _Plan(
        methods=f'<ds:CanonicalizationMethod Algorithm="{EXCLUSIVE}"></ds:CanonicalizationMethod>'
        f'<ds:SignatureMethod Algorithm="{method}"></ds:SignatureMethod>',
        transforms=f'<ds:Transforms><ds:Transform Algorithm="{ENVELOPED}"></ds:Transform>'
        f'<ds:Transform Algorithm="{EXCLUSIVE}">'
        f'<ec:InclusiveNamespaces xmlns:ec="{EXCLUSIVE}" PrefixList="xs"></ec:InclusiveNamespaces>'
        f'</ds:Transform></ds:Transforms><ds:DigestMethod Algorithm="{digest}"></ds:DigestMethod>',
        digest=getattr(hashlib, DIGESTS[digest]),
        sign=partial(key.sign, padding=padding.PKCS1v15(), algorithm=algorithm)
        if is_rsa
        else partial(sign_ecdsa, key, ec.ECDSA(algorithm)),
        key_info=f"<ds:KeyInfo><ds:X509Data>{certificates}</ds:X509Data></ds:KeyInfo>",
        method_uri=method,
        digest_uri=digest,
    )
