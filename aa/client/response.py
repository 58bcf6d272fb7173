"""Reading the Response round an assertion."""

from aa.base.errors import StatusError, VerificationError
from aa.base.text import excerpt
from aa.base.xmltree import Element, one, optional
from aa.client.assertion import check_issuer
from aa.pki.credentials import Credential
from aa.saml import encryption, signature
from aa.saml.metadata import Authority
from aa.saml.status import SUCCESS
from aa.saml.uris import SAML, SAMLP


def check_response(response: Element, query_id: str, authority: Authority) -> None:
    """Raise unless this is the authority's Success for this query."""
    if response.tag != SAMLP + "Response" or response.get("Version") != "2.0":
        raise VerificationError("the reply is not a SAML 2.0 Response")
    if signature.is_signed(response):
        # An enveloped signature covers all else in the Response. Its canonical form is not read
        # because that can lose namespaces which the assertion's own signature needs.
        signature.verify(response, authority.signing_keys)
    if response.get("InResponseTo") != query_id:
        raise VerificationError("the Response answers another query")
    if (issuer := optional(response, SAML + "Issuer")) is not None:
        check_issuer(issuer, authority)
    status = one(response, SAMLP + "Status")
    codes = tuple(code.get("Value", "") for code in status.iter(SAMLP + "StatusCode"))
    if codes[:1] != (SUCCESS,):
        raise StatusError(codes, excerpt(status.findtext(SAMLP + "StatusMessage") or "", 500))


def assertion_in(
    response: Element, credential: Credential, key: bytes | None, *, required: bool
) -> Element:
    """The one assertion, decrypted. If encryption is `required`, a plain one is refused."""
    encrypted = optional(response, SAML + "EncryptedAssertion")
    if encrypted is None and not required:
        return one(response, SAML + "Assertion")
    if encrypted is None or response.find(SAML + "Assertion") is not None:
        raise VerificationError("the assertion is not encrypted")
    element = encryption.decrypt(encrypted, [credential], key, None).element
    if element.tag != SAML + "Assertion":
        raise VerificationError("what was encrypted is not an assertion")
    return element
