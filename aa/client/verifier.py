"""What a service runs on an assertion that a principal pushes to it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import final

from aa.base import xmltree
from aa.base.errors import InputError, VerificationError
from aa.base.times import Clock, parse_time, system_clock
from aa.base.xmltree import Element, local_name, one
from aa.client.assertion import Assertion, check_assertion
from aa.client.authorities import Authorities, Metadata
from aa.client.metadata_sources import Signers
from aa.client.signatures import by_own_signature
from aa.pki.certificate import Certificate, certificate_of
from aa.pki.given import GivenCertificate, given_certificate
from aa.pki.names.dn import DistinguishedName, rdns_of, readings
from aa.pki.paths.proxies import is_proxy
from aa.policy.assurance_orders import Orders
from aa.saml.elements import NameID, key_info_certificates
from aa.saml.uris import HOLDER_OF_KEY, SAML, UNSPECIFIED_CLASS

MAX_ASSERTION_BYTES = 4 * 1024 * 1024


@final
class Verifier:
    """Checks holder-of-key assertions from the authorities in `metadata`."""

    def __init__(
        self,
        metadata: Metadata,
        *,
        metadata_certificate: Signers | None = None,
        entity_id: str | None = None,
        allow_sha1: bool = False,
        clock: Clock = system_clock,
    ) -> None:
        self._authorities = Authorities(
            metadata, metadata_certificate, clock, allow_sha1=allow_sha1
        )
        self._entity_id, self._allow_sha1, self._clock = entity_id, allow_sha1, clock

    def verify(
        self,
        assertion: bytes,
        certificate: GivenCertificate,
        *,
        require: str | None = None,
        order: Sequence[str] = (),
    ) -> Assertion:
        """`certificate` is the one whose key the presenter proved to you.

        The assertion must have the class `require`, or one after it in `order`, weakest first.
        """
        if order and require not in order:
            raise InputError("the required class must be in the order")
        if not isinstance(assertion, bytes | bytearray):
            raise InputError(f"the assertion must be bytes, not {type(assertion).__name__}")
        checked = self._check(bytes(assertion), _presented(certificate))
        if require not in (None, UNSPECIFIED_CLASS) and not Orders([order]).reach(
            checked.classes, require or ""
        ):
            raise VerificationError(f"the assertion's assurance does not meet {require}")
        return checked

    def _check(self, assertion: bytes, certificate: bytes) -> Assertion:
        now = self._clock()
        try:
            if len(assertion) > MAX_ASSERTION_BYTES:
                raise InputError(f"it is larger than the limit of {MAX_ASSERTION_BYTES} bytes")
            element = xmltree.parse_message(assertion)
            if element.tag != SAML + "Assertion":
                raise InputError("it is not a saml:Assertion")
            issuer = NameID.read(one(element, SAML + "Issuer")).text.strip()
            authority = self._authorities.get(issuer, now)
            signed = by_own_signature(element, authority, allow_sha1=self._allow_sha1)
            checked = check_assertion(signed, authority, self._entity_id, now, _cannot_decrypt)
            if checked.one_time_use:
                raise InputError("it is for OneTimeUse, and a verifier keeps no record of uses")
            if not checked.attributes:
                raise VerificationError("the assertion has no attributes")
            return check_holder(checked, signed.element, certificate_of(certificate), now)
        except InputError as error:
            raise VerificationError(f"the assertion cannot be checked: {error}") from None


def _presented(certificate: GivenCertificate) -> bytes:
    """Unreadable text or bytes are the visitor's fault. A wrong type or file is the program's."""
    try:
        return given_certificate(certificate)
    except InputError as error:
        if isinstance(certificate, str | bytes | bytearray | memoryview):
            raise VerificationError(f"the assertion cannot be checked: {error}") from None
        raise


def _cannot_decrypt(wrapper: Element) -> Element:
    raise InputError(f"it has an {local_name(wrapper.tag)}, and a verifier has no key")


def check_holder(
    assertion: Assertion, signed: Element, certificate: Certificate, now: datetime
) -> Assertion:
    """Section 4.4.3. The result's subject is in the certificate's order of RDNs."""
    confirmations = (
        data
        for confirmation in one(signed, SAML + "Subject").iterchildren(SAML + "SubjectConfirmation")
        if confirmation.get("Method") == HOLDER_OF_KEY
        for data in confirmation.iterchildren(SAML + "SubjectConfirmationData")
    )
    if not any(_confirms(data, certificate, now) for data in confirmations):
        raise VerificationError("the assertion is not bound to the presenter's certificate")
    if (
        assertion.not_before < certificate.not_before
        or assertion.not_on_or_after > certificate.not_after
    ):
        raise VerificationError("the assertion's validity is not within the certificate's")
    subject = assertion.subject
    for name in readings(subject) if isinstance(subject, DistinguishedName) else ():
        if _names_holder(name, certificate):
            return replace(assertion, subject=name)
    raise VerificationError("the assertion is not about the certificate's subject")


def _confirms(data: Element, certificate: Certificate, now: datetime) -> bool:
    start, end = data.get("NotBefore"), data.get("NotOnOrAfter")
    return (
        certificate.der in key_info_certificates(data)
        and (start is None or parse_time(start, "NotBefore") <= now)
        and (end is None or now < parse_time(end, "NotOnOrAfter"))
    )


def _names_holder(name: DistinguishedName, certificate: Certificate) -> bool:
    """A proxy's subject is its owner's, with one more CN for each delegation."""
    own = certificate.name
    added = rdns_of(own)[: -len(rdns_of(name))]
    delegated = is_proxy(certificate) and all([kind for kind, _ in rdn] == ["CN"] for rdn in added)
    return own == name or (own.ends_with(name) and delegated)
