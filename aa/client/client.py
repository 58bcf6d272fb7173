"""Asking an attribute authority."""

import os
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Self, final

from cryptography import x509

from aa.client.assertion import Assertion, check_assertion, check_issuer
from aa.client.authorities import Authorities, Metadata
from aa.client.transport import Disconnected, Transport, tls_context
from aa.errors import InputError, StatusError, VerificationError
from aa.pki.credentials import Credential
from aa.pki.names import DistinguishedName
from aa.policy.standard import saml_name
from aa.saml import signature
from aa.saml.elements import NameID, RequestedAttribute
from aa.saml.metadata import Authority
from aa.saml.query import write_query
from aa.saml.status import SUCCESS
from aa.saml.uris import BASIC_FORMAT, SAML, SAMLP, URI_FORMAT
from aa.text import excerpt
from aa.times import Clock, system_clock
from aa.xmltree import Element, can_carry, one, optional

# Names, or names with the only values wanted.
Attributes = Iterable[str] | Mapping[str, Iterable[str]]


@final
class Client:
    """A requester. It keeps its connections open, and threads can share it."""

    def __init__(
        self,
        metadata: Metadata,
        credential: Credential,
        *,
        entity_id: str,
        authority: str | None = None,
        sign: bool = False,
        tls_authentication: bool = True,
        tls_ca: str | os.PathLike[str] | None = None,
        timeout: float = 10,
        clock: Clock = system_clock,
    ) -> None:
        self._authorities = Authorities(metadata)
        self._default = authority or self._authorities.only()
        self._credential, self._entity_id = credential, entity_id
        self._sign = sign or not tls_authentication
        self._tls = tls_context(
            credential if tls_authentication else None, Path(tls_ca) if tls_ca else None
        )
        self._timeout, self._clock = timeout, clock
        self._transports: dict[str, Transport] = {}
        self._lock = threading.Lock()

    def query(
        self, subject: DistinguishedName | str | x509.Certificate, attributes: Attributes = ()
    ) -> Assertion:
        """Ask about someone who has proved the key of a certificate with this subject."""
        if isinstance(subject, x509.Certificate):
            subject = DistinguishedName.from_certificate(subject)
        name = DistinguishedName(subject) if isinstance(subject, str) else subject
        if self._default is None:
            raise InputError("the metadata describes several authorities; name one")
        authority = self._authorities.get(self._default, self._clock())
        requested = requested_attributes(attributes)
        try:
            return self._ask(authority, name, requested)
        except Disconnected:
            return self._ask(authority, name, requested)

    def close(self) -> None:
        with self._lock:
            while self._transports:
                self._transports.popitem()[1].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(
        self,
        authority: Authority,
        subject: DistinguishedName,
        requested: tuple[RequestedAttribute, ...],
    ) -> Assertion:
        issuer = NameID(self._entity_id, {})
        name_id = NameID.of_subject(subject)
        query = write_query(issuer, name_id, requested, authority.location, self._clock())
        if self._sign:
            signature.sign(query, self._credential, authority.signature_algorithms)
        response = self._transport(authority).exchange(query)
        try:
            response = check_response(response, query.attrib["ID"], authority)
            element = one(response, SAML + "Assertion")
            assertion, _ = check_assertion(element, authority, issuer.text, self._clock())
        except InputError as error:
            raise VerificationError(f"the answer is malformed: {error}") from None
        if assertion.subject != subject:
            raise VerificationError("the assertion is about another subject")
        return assertion

    def _transport(self, authority: Authority) -> Transport:
        with self._lock:
            if authority.entity_id not in self._transports:
                transport = Transport(authority, self._tls, self._timeout)
                self._transports[authority.entity_id] = transport
            return self._transports[authority.entity_id]


def requested_attributes(attributes: Attributes) -> tuple[RequestedAttribute, ...]:
    """A standard attribute's LDAP name stands for its SAML name."""
    if not isinstance(attributes, Mapping):
        attributes = dict.fromkeys([attributes] if isinstance(attributes, str) else attributes, ())
    requested = {}
    for given, values in attributes.items():
        name, listed = saml_name(given), (values,) if isinstance(values, str) else tuple(values)
        if not all(map(can_carry, (name, *listed))):
            raise InputError("an attribute's name or value has a character that XML cannot carry")
        requested[name] = RequestedAttribute(
            name, URI_FORMAT if ":" in name else BASIC_FORMAT, listed
        )
    return tuple(requested.values())


def check_response(response: Element, query_id: str, authority: Authority) -> Element:
    """The Response, once it is known to be this authority's Success for this query."""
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
    return response
