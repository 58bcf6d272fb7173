"""The algorithms of XML Signature that we know, by their URIs."""

from aa.saml.uris import DS, DS_MORE

_HASHES = ("sha256", "sha384", "sha512")
DIGESTS = {
    "http://www.w3.org/2001/04/xmlenc#sha256": "sha256",
    DS_MORE + "sha384": "sha384",
    "http://www.w3.org/2001/04/xmlenc#sha512": "sha512",
}
RSA_METHODS = {f"{DS_MORE}rsa-{name}": name for name in _HASHES}
ECDSA_METHODS = {f"{DS_MORE}ecdsa-{name}": name for name in _HASHES}
METHODS = RSA_METHODS | ECDSA_METHODS
# RFC 9231 2.3.10. We verify these, and do not sign with them.
PSS_METHODS = {f"http://www.w3.org/2007/05/xmldsig-more#{name}-rsa-MGF1" for name in _HASHES}
# XML Encryption 1.1 has a name of its own for SHA-384, which xmlsec does not know.
OTHER_SHA384 = "http://www.w3.org/2001/04/xmlenc#sha384"
SHA1_DIGEST = DS[1:-1] + "sha1"
SHA1_METHODS = (DS[1:-1] + "rsa-sha1", DS_MORE + "ecdsa-sha1")

ENVELOPED = "http://www.w3.org/2000/09/xmldsig#enveloped-signature"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
PREFIX_LIST = f"{{{EXCLUSIVE}}}InclusiveNamespaces"
_INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
_INCLUSIVE_1_1 = "http://www.w3.org/2006/12/xml-c14n11"
CANONICALISATIONS = {
    *(EXCLUSIVE, EXCLUSIVE + "WithComments"),
    *(_INCLUSIVE, _INCLUSIVE + "#WithComments"),
    *(_INCLUSIVE_1_1, _INCLUSIVE_1_1 + "#WithComments"),
}
