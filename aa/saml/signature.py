"""Verifying enveloped XML signatures as SAML Core 5.4 profiles them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import ed25519
from lxml import etree
from signxml.algorithms import DigestAlgorithm, SignatureMethod
from signxml.exceptions import SignXMLException
from signxml.verifier import SignatureConfiguration, VerifyResult, XMLVerifier

from aa.base import xmltree
from aa.base.errors import InputError, VerificationError
from aa.base.text import excerpt
from aa.base.xmltree import Element, one, optional
from aa.pki.keys import KeyBytes, key_in, load_key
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
_SHA1 = (DS[1:-1] + "sha1", DS[1:-1] + "rsa-sha1", _MORE + "ecdsa-sha1")

# It is canonicalised before anything is known of its sender.
_MAX_SIGNED_INFO_NODES = 32

ENVELOPED = "http://www.w3.org/2000/09/xmldsig#enveloped-signature"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
_CANONICALISATIONS = (
    EXCLUSIVE,
    EXCLUSIVE + "WithComments",
    _INCLUSIVE,
    _INCLUSIVE + "#WithComments",
)


def is_signed(element: Element) -> bool:
    return optional(element, DS + "Signature") is not None


@dataclass(frozen=True, slots=True)
class _Shape:
    method: str
    digest: str
    uri: str | None


def check_shape(element: Element, *, allow_sha1: bool, whole_document: bool = False) -> _Shape:
    """Insist on one signature over this very element, with only plain transforms and strong
    algorithms, before any library acts on what the signature says."""
    try:
        signed_info = one(one(element, DS + "Signature"), DS + "SignedInfo")
        reference = one(signed_info, DS + "Reference")
        shape = _Shape(
            one(signed_info, DS + "SignatureMethod").get("Algorithm", ""),
            one(reference, DS + "DigestMethod").get("Algorithm", ""),
            reference.get("URI"),
        )
        canonicalisation = one(signed_info, DS + "CanonicalizationMethod").get("Algorithm")
        transforms = [t.get("Algorithm") for t in one(reference, DS + "Transforms").findall("*")]
    except InputError as error:
        raise VerificationError(str(error)) from None
    if sum(1 for _ in signed_info.iter()) > _MAX_SIGNED_INFO_NODES:
        raise VerificationError("the SignedInfo has parts that SAML does not allow")
    own_id = element.get("ID")
    if not (own_id and shape.uri == f"#{own_id}") and not (whole_document and shape.uri == ""):
        raise VerificationError("the signature covers another element")
    if transforms not in ([ENVELOPED], *([ENVELOPED, c14n] for c14n in _CANONICALISATIONS)):
        raise VerificationError("the signature has a transform that SAML does not allow")
    if canonicalisation not in _CANONICALISATIONS:
        raise VerificationError("the signature has a canonicalisation that SAML does not allow")
    for algorithm, strong in ((shape.method, METHODS), (shape.digest, DIGESTS)):
        if algorithm in _SHA1:
            if not allow_sha1:
                raise VerificationError("the signature uses SHA-1, which needs allow_sha1")
        elif algorithm not in strong:
            raise VerificationError(f"the algorithm {excerpt(algorithm)!r} is not accepted")
    return shape


def uses_sha1(element: Element) -> bool:
    algorithms = (part.get("Algorithm") for part in one(element, DS + "Signature").iter("*"))
    return any(algorithm in _SHA1 for algorithm in algorithms)


def verify(element: Element, keys: Sequence[KeyBytes], *, allow_sha1: bool = False) -> Element:
    """Return a new tree of just what one of `keys` signed. Read nothing else."""
    shape = check_shape(element, allow_sha1=allow_sha1)
    try:
        expected = SignatureConfiguration(
            location="./",
            signature_methods=frozenset({SignatureMethod(shape.method)}),
            digest_algorithms=frozenset({DigestAlgorithm(shape.digest)}),
            ignore_ambiguous_key_info=True,
            verification_time=_WRAPPER_TIME,
        )
    except ValueError:
        raise VerificationError("the signature mixes up its algorithms") from None
    data = xmltree.serialise(element)
    for key in _likeliest(element, keys):
        try:
            result = XMLVerifier().verify(
                data,
                x509_cert=_wrapped(key),
                parser=xmltree.parser(),
                id_attribute="ID",
                expect_config=expected,
            )
        except (SignXMLException, InvalidSignature, etree.LxmlError, ValueError, TypeError):
            continue
        signed = result.signed_xml if isinstance(result, VerifyResult) else None
        if signed is not None and (signed.tag, signed.get("ID")) == (
            element.tag,
            element.get("ID"),
        ):
            return signed
    raise VerificationError("the signature does not verify with any trusted key")


def _likeliest(element: Element, keys: Sequence[KeyBytes]) -> Sequence[KeyBytes]:
    """Put first the trusted key that the signature hints at, to save failed attempts."""
    if len(keys) < 2:
        return keys
    try:
        hinted = [key_in(der) for der in key_info_certificates(one(element, DS + "Signature"))[:1]]
    except InputError:
        return keys
    return sorted(keys, key=lambda key: key not in hinted)


_WRAPPER_TIME = datetime(2000, 1, 1, tzinfo=UTC)


@lru_cache(maxsize=256)
def _wrapped(key: KeyBytes) -> x509.Certificate:
    """signxml wants a certificate and checks its dates, but in metadata only the key counts."""
    nobody = x509.Name([])
    builder = x509.CertificateBuilder(nobody, nobody, load_key(key), 1)
    builder = builder.not_valid_before(_WRAPPER_TIME).not_valid_after(_WRAPPER_TIME)
    return builder.sign(ed25519.Ed25519PrivateKey.generate(), None)
