"""Making enveloped XML signatures."""

import hashlib
from collections.abc import Collection
from functools import lru_cache

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils
from lxml import etree

from aa.pki.certificates import der_of
from aa.pki.credentials import Credential
from aa.saml.elements import preferred
from aa.saml.signature import DIGESTS, ECDSA_METHODS, ENVELOPED, EXCLUSIVE, RSA_METHODS
from aa.saml.uris import DS, SAML, declare
from aa.xmltree import Element, quote, template, to_base64

_HASHES = {"sha256": hashes.SHA256(), "sha384": hashes.SHA384(), "sha512": hashes.SHA512()}
_PADDING = padding.PKCS1v15()
_DS = declare(ds=DS)


def canonical_form(element: Element) -> bytes:
    """Exclusive canonicalisation would drop the xs of xsi:type="xs:string" unless told not to."""
    return etree.tostring(
        element, method="c14n", exclusive=True, with_comments=False, inclusive_ns_prefixes=["xs"]
    )


def sign(element: Element, credential: Credential, accepted: tuple[str, ...] = ()) -> None:
    made = signature_over(canonical_form(element), element.attrib["ID"], credential, accepted)
    element.insert(1 if element[0].tag == SAML + "Issuer" else 0, template(made))


def signature_over(
    canonical: bytes, element_id: str, credential: Credential, accepted: tuple[str, ...]
) -> str:
    """A ds:Signature, itself in canonical form, to put inside the element.

    It uses SHA-256 unless the algorithms `accepted` by the reader rule that out.
    """
    method, digest, algorithm, key_info = _plan(credential, accepted)
    info = (
        f'<ds:CanonicalizationMethod Algorithm="{EXCLUSIVE}"></ds:CanonicalizationMethod>'
        f'<ds:SignatureMethod Algorithm="{method}"></ds:SignatureMethod>'
        f"<ds:Reference URI={quote('#' + element_id)}><ds:Transforms>"
        f'<ds:Transform Algorithm="{ENVELOPED}"></ds:Transform>'
        f'<ds:Transform Algorithm="{EXCLUSIVE}">'
        f'<ec:InclusiveNamespaces xmlns:ec="{EXCLUSIVE}" PrefixList="xs"></ec:InclusiveNamespaces>'
        f'</ds:Transform></ds:Transforms><ds:DigestMethod Algorithm="{digest}"></ds:DigestMethod>'
        f"<ds:DigestValue>{to_base64(getattr(hashlib, DIGESTS[digest])(canonical).digest())}"
        "</ds:DigestValue></ds:Reference></ds:SignedInfo>"
    )
    key, data = credential.key, f"<ds:SignedInfo {_DS}>{info}".encode()
    if isinstance(key, rsa.RSAPrivateKey):
        value = key.sign(data, _PADDING, algorithm)
    else:
        r, s = utils.decode_dss_signature(key.sign(data, ec.ECDSA(algorithm)))
        size = (key.key_size + 7) // 8
        value = r.to_bytes(size) + s.to_bytes(size)
    return (
        f"<ds:Signature {_DS}><ds:SignedInfo>{info}"
        f"<ds:SignatureValue>{to_base64(value)}</ds:SignatureValue>{key_info}</ds:Signature>"
    )


@lru_cache(maxsize=256)
def _plan(
    credential: Credential, accepted: Collection[str]
) -> tuple[str, str, hashes.HashAlgorithm, str]:
    methods = RSA_METHODS if isinstance(credential.key, rsa.RSAPrivateKey) else ECDSA_METHODS
    method = preferred(methods, accepted)
    certificates = "".join(
        f"<ds:X509Certificate>{to_base64(der_of(certificate))}</ds:X509Certificate>"
        for certificate in credential.chain
    )
    key_info = f"<ds:KeyInfo><ds:X509Data>{certificates}</ds:X509Data></ds:KeyInfo>"
    return method, preferred(DIGESTS, accepted), _HASHES[methods[method]], key_info
