"""Reading the Response round the assertions."""

from aa.base.errors import StatusError, VerificationError
from aa.base.text import excerpt
from aa.base.xmltree import Element, one, optional
from aa.client.assertion import Decrypt, check_issuer, in_clear
from aa.client.signatures import Signed, by_own_signature, signed_part
from aa.saml.metadata.authorities import Authority
from aa.saml.security.signature import is_signed
from aa.saml.status import SUCCESS
from aa.saml.uris import SAML, SAMLP

_ASSERTIONS = (SAML + "Assertion", SAML + "EncryptedAssertion")


def assertions_in(
    response: Element,
    query_id: str,
    authority: Authority,
    decrypt: Decrypt,
    *,
    encrypted: bool,
    allow_sha1: bool,
) -> list[Signed]:
    """Every assertion in the authority's Success for this query, or an error if any is unsigned.

    If they must be `encrypted`, a plain one is refused.
    """
    if response.tag != SAMLP + "Response" or response.get("Version") != "2.0":
        raise VerificationError("the reply is not a SAML 2.0 Response")
    sealed = is_signed(response)
    covered = signed_part(response, authority, allow_sha1=allow_sha1) if sealed else response
    _check_success(covered, query_id, authority)
    if encrypted and covered.find(SAML + "Assertion") is not None:
        raise VerificationError("the assertion is not encrypted")
    found = []
    for sent, copy in zip(
        response.iterchildren(*_ASSERTIONS), covered.iterchildren(*_ASSERTIONS), strict=True
    ):
        # The Response's canonical form can lose namespaces that an assertion's signature needs.
        assertion = in_clear(sent, "Assertion", decrypt)
        if is_signed(assertion):
            found.append(by_own_signature(assertion, authority, allow_sha1=allow_sha1))
        elif sealed:
            # SAML Core 5.3. Only in the signed copy are the namespaces round a ciphertext signed.
            found.append(Signed(in_clear(copy, "Assertion", decrypt), b""))
        else:
            raise VerificationError("the assertion has no Signature, and neither has the Response")
    if not found and not sealed:
        raise VerificationError("the Response has no assertion and no Signature")
    return found


def _check_success(response: Element, query_id: str, authority: Authority) -> None:
    if response.get("InResponseTo") != query_id:
        raise VerificationError("the Response answers another query")
    if (issuer := optional(response, SAML + "Issuer")) is not None:
        check_issuer(issuer, authority)
    status = one(response, SAMLP + "Status")
    codes = tuple(code.get("Value", "") for code in status.iter(SAMLP + "StatusCode"))
    if codes[:1] != (SUCCESS,):
        raise StatusError(codes, excerpt(status.findtext(SAMLP + "StatusMessage") or "", 500))
