"""Enveloped XML signatures as SAML Core 5.4 profiles them."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa, utils
from lxml import etree
from signxml.algorithms import DigestAlgorithm, SignatureMethod
from signxml.exceptions import SignXMLException
from signxml.verifier import SignatureConfiguration, VerifyResult, XMLVerifier

from aa import xmltree
from aa.errors import InputError, VerificationError
from aa.pki.certificates import KeyBytes, der_of, key_in, load_key
from aa.pki.credentials import Credential
from aa.saml.elements import key_info_certificates, preferred
from aa.saml.uris import DS, SAML, declare
from aa.text import excerpt
from aa.xmltree import Element, one, optional, to_base64

_MORE = "http://www.w3.org/2001/04/xmldsig-more#"
_HASHES = {"sha256": hashes.SHA256(), "sha384": hashes.SHA384(), "sha512": hashes.SHA512()}
DIGESTS = {
    "http://www.w3.org/2001/04/xmlenc#sha256": "sha256",
    _MORE + "sha384": "sha384",
    "http://www.w3.org/2001/04/xmlenc#sha512": "sha512",
}
_RSA_METHODS = {f"{_MORE}rsa-{name}": name for name in _HASHES}
_ECDSA_METHODS = {f"{_MORE}ecdsa-{name}": name for name in _HASHES}
METHODS = _RSA_METHODS | _ECDSA_METHODS
_SHA1 = (DS[1:-1] + "sha1", DS[1:-1] + "rsa-sha1", _MORE + "ecdsa-sha1")

_ENVELOPED = "http://www.w3.org/2000/09/xmldsig#enveloped-signature"
_EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
_CANONICALISATIONS = (
    _EXCLUSIVE,
    _EXCLUSIVE + "WithComments",
    _INCLUSIVE,
    _INCLUSIVE + "#WithComments",
)


def sign(element: Element, credential: Credential, accepted: Collection[str] = ()) -> None:
    """Sign in place, with SHA-256 unless the algorithms `accepted` by the reader rule it out."""
    key = credential.key
    methods = _RSA_METHODS if isinstance(key, rsa.RSAPrivateKey) else _ECDSA_METHODS
    method, digest = preferred(methods, accepted), preferred(DIGESTS, accepted)
    signature = xmltree.template(_skeleton(credential, method, digest))
    signed_info, signature_value = signature[0], signature[1]
    reference = signed_info[2]

    # Exclusive canonicalisation would drop the xs of xsi:type="xs:string" unless told not to.
    content = etree.tostring(
        element, method="c14n", exclusive=True, with_comments=False, inclusive_ns_prefixes=["xs"]
    )
    reference.set("URI", "#" + element.attrib["ID"])
    reference[2].text = to_base64(hashlib.new(DIGESTS[digest], content).digest())

    data = etree.tostring(signed_info, method="c14n", exclusive=True)
    algorithm = _HASHES[methods[method]]
    if isinstance(key, rsa.RSAPrivateKey):
        value = key.sign(data, padding.PKCS1v15(), algorithm)
    else:
        r, s = utils.decode_dss_signature(key.sign(data, ec.ECDSA(algorithm)))
        size = (key.key_size + 7) // 8
        value = r.to_bytes(size) + s.to_bytes(size)
    signature_value.text = to_base64(value)
    element.insert(1 if element[0].tag == SAML + "Issuer" else 0, signature)


@lru_cache(maxsize=32)
def _skeleton(credential: Credential, method: str, digest: str) -> str:
    certificates = "".join(
        f"<ds:X509Certificate>{to_base64(der_of(certificate))}</ds:X509Certificate>"
        for certificate in credential.chain
    )
    return (
        f"<ds:Signature {declare(ds=DS)}><ds:SignedInfo>"
        f'<ds:CanonicalizationMethod Algorithm="{_EXCLUSIVE}"/>'
        f'<ds:SignatureMethod Algorithm="{method}"/>'
        f'<ds:Reference><ds:Transforms><ds:Transform Algorithm="{_ENVELOPED}"/>'
        f'<ds:Transform Algorithm="{_EXCLUSIVE}">'
        f'<ec:InclusiveNamespaces xmlns:ec="{_EXCLUSIVE}" PrefixList="xs"/>'
        f'</ds:Transform></ds:Transforms><ds:DigestMethod Algorithm="{digest}"/>'
        "<ds:DigestValue/></ds:Reference></ds:SignedInfo><ds:SignatureValue/>"
        f"<ds:KeyInfo><ds:X509Data>{certificates}</ds:X509Data></ds:KeyInfo></ds:Signature>"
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
    own_id = element.get("ID")
    if not (own_id and shape.uri == f"#{own_id}") and not (whole_document and shape.uri == ""):
        raise VerificationError("the signature covers another element")
    if transforms not in ([_ENVELOPED], *([_ENVELOPED, c14n] for c14n in _CANONICALISATIONS)):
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
