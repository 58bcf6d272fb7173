"""Asking an attribute authority."""

import os
import re
import threading
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Self, final

from cachetools import LRUCache

from aa.base.errors import InputError, VerificationError
from aa.base.times import Clock, system_clock
from aa.base.xmltree import Element, one, serialise, template
from aa.client.assertion import Assertion, check_assertion, combined, nothing_asserted
from aa.client.authorities import Authorities, Metadata
from aa.client.discovery import Discovery, Suffixes
from aa.client.metadata_sources import Signers
from aa.client.requested_attributes import Attributes, as_requested, check_text
from aa.client.response import assertions_in
from aa.client.subject import Subject, name_or_certificate
from aa.client.transport import Disconnected, Transport, tls_context
from aa.client.verifier import check_holder
from aa.pki.certificate import certificate_of
from aa.pki.credentials import SHARED_KEY_SIZES, Credential
from aa.pki.keys import KeyBytes
from aa.pki.names.dn import DistinguishedName, may_be_root_first, readings
from aa.pki.paths.proxies import is_proxy, owner_certificate
from aa.pki.tokens.key import TokenKey
from aa.policy.assurance_orders import plainly_unmet
from aa.saml.elements import WHITE_SPACE, NameID, RequestedAttribute
from aa.saml.metadata.authorities import Authority
from aa.saml.query import write_query
from aa.saml.requested_context import RequestedContext
from aa.saml.security import encryption, signing
from aa.saml.uris import SAML, X509_SUBJECT, XENC

_CACHE_ENTRIES = 4096
_MAX_SECONDS = 30 * 86400


@dataclass(frozen=True, slots=True)
class _Question:
    authority: str
    # None in a self-query.
    requester: str | None
    subject: DistinguishedName | str
    # Whether the subject must not be read the other way round, though its comma form could be.
    fixed_order: bool
    attributes: tuple[RequestedAttribute, ...]
    context: RequestedContext | None
    # None for a DN.
    format: str | None = None

    @property
    def name_id(self) -> NameID:
        about = self.subject
        if isinstance(about, str):
            return NameID(about, {"Format": self.format or ""})
        return NameID.of_subject(about.slash_form() if self.fixed_order else about)


@dataclass(frozen=True, slots=True)
class _Kept:
    assertion: Assertion
    until: datetime
    # The keys that the metadata listed. An answer is not reused once its signer may be withdrawn.
    keys: tuple[KeyBytes, ...]


@final
class Client:
    """A requester, or a principal. It keeps its connections open, and threads can share it."""

    def __init__(
        self,
        metadata: Metadata,
        credential: Credential,
        *,
        metadata_certificate: Signers | None = None,
        entity_id: str | None = None,
        authority: str | None = None,
        by_subject: Suffixes | None = None,
        by_issuer: Suffixes | None = None,
        sign: bool = False,
        tls_authentication: bool = True,
        encrypt: bool = False,
        shared_key: bytes | None = None,
        decryption_credential: Credential | None = None,
        allow_sha1: bool = False,
        tls_ca: str | os.PathLike[str] | None = None,
        timeout: float = 10,
        cache_seconds: float = 0,
        clock: Clock = system_clock,
    ) -> None:
        if shared_key is not None and len(shared_key) not in SHARED_KEY_SIZES:
            raise InputError("a shared key must be 16, 24 or 32 bytes long")
        if not (0 < timeout <= _MAX_SECONDS and 0 <= cache_seconds <= _MAX_SECONDS):
            raise InputError(
                f"timeout and cache_seconds go from 0 to {_MAX_SECONDS}; a timeout is not 0"
            )
        if entity_id is not None:
            check_text(entity_id)
        if decryption_credential and isinstance(decryption_credential.key, TokenKey):
            raise InputError("a decryption key must be a file; a key in a token only signs")
        # `ssl` can use no key but a file's.
        tls_authentication = tls_authentication and not isinstance(credential.key, TokenKey)
        self._authorities = Authorities(
            metadata, metadata_certificate, clock, allow_sha1=allow_sha1
        )
        default = authority or self._authorities.only()
        self._discovery = Discovery(by_subject or {}, by_issuer or {}, default)
        for named in filter(
            None, (authority, *(by_subject or {}).values(), *(by_issuer or {}).values())
        ):
            if named not in self._authorities:
                raise InputError(f"the metadata does not describe the authority {named}")
        self._credential, self._entity_id = credential, entity_id
        self._decrypting = decryption_credential or credential
        self._encrypt, self._shared_key = encrypt, shared_key
        self._allow_sha1 = allow_sha1
        self._sign = sign or encrypt or not tls_authentication
        self._tls = tls_context(
            credential if tls_authentication else None, Path(tls_ca) if tls_ca else None
        )
        self._timeout, self._clock = timeout, clock
        self._cache_time = timedelta(seconds=cache_seconds)
        self._cache: LRUCache[_Question, _Kept] = LRUCache(_CACHE_ENTRIES)
        # By entity ID and URL.
        self._transports: dict[tuple[str, str], Transport] = {}
        self._lock = threading.Lock()

    def query(
        self,
        subject: Subject,
        attributes: Attributes = (),
        *,
        context: RequestedContext | None = None,
        format: str | None = None,
    ) -> Assertion:
        """Ask about someone who has proved the key of a certificate with this subject.

        With a `format`, the subject is the text of a NameID of that format, such as an eppn.
        """
        if self._entity_id is None:
            raise InputError("asking about someone else takes the requester's entity ID")
        if format in (None, X509_SUBJECT):
            return self._answer(self._question(self._entity_id, subject, attributes, context))
        if not (format and re.fullmatch(r"\S+:\S+", format)):
            raise InputError(
                "the format must be a whole URI, "
                "such as urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
            )
        if not isinstance(subject, str):
            raise InputError("with a format, the subject must be a string")
        check_text(subject, format)
        return self._answer(
            _Question(
                self._discovery.default("identifier"),
                self._entity_id,
                subject.strip(WHITE_SPACE),
                fixed_order=False,
                attributes=as_requested(attributes),
                context=context,
                format=format,
            )
        )

    def self_query(
        self, attributes: Attributes = (), *, context: RequestedContext | None = None
    ) -> Assertion:
        """Ask about the credential's owner, for a holder-of-key assertion to push to services."""
        owner = owner_certificate(self._credential.der_chain)
        return self._answer(self._question(None, owner, attributes, context))

    def close(self) -> None:
        with self._lock:
            while self._transports:
                self._transports.popitem()[1].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _question(
        self,
        requester: str | None,
        subject: Subject,
        attributes: Attributes,
        context: RequestedContext | None,
    ) -> _Question:
        given = name_or_certificate(subject)
        if isinstance(given, DistinguishedName):
            name, issuer = given, None
        elif is_proxy(given):
            raise InputError("that is a proxy; ask about the certificate of its owner")
        else:
            name, issuer = given.name, given.issuer
        authority = self._discovery.authority_for(name, issuer)
        fixed = requester is not None and len(readings(name)) == 1 and may_be_root_first(name)
        return _Question(authority, requester, name, fixed, as_requested(attributes), context)

    def _answer(self, question: _Question) -> Assertion:
        now = self._clock()
        authority = self._authorities.get(question.authority, now)
        if question.requester is None:
            authority = replace(authority, location=authority.self_location)
        # Extensions are optional, so another authority would answer as if it had been met.
        if question.context and not authority.honours_requested_context:
            raise InputError(f"{authority.entity_id} does not advertise supportsRequestedACComb")
        with self._lock:
            cached = self._cache.get(question)
        if cached is not None and now < cached.until and cached.keys == authority.signing_keys:
            return cached.assertion
        try:
            assertion = self._ask(question, authority)
        except Disconnected:
            assertion = self._ask(question, authority)
        if self._cache_time and not assertion.one_time_use:
            with self._lock:
                expiry = min(now + self._cache_time, assertion.not_on_or_after)
                self._cache[question] = _Kept(assertion, expiry, authority.signing_keys)
        return assertion

    def _ask(self, question: _Question, authority: Authority) -> Assertion:
        name_id = question.name_id
        issuer = NameID(question.requester, {}) if question.requester else name_id
        query = write_query(
            issuer,
            name_id,
            question.attributes,
            question.context,
            authority.location,
            self._clock(),
        )
        key = self._hide_subject(query, authority) if self._encrypt else self._shared_key
        if self._sign:
            signing.sign(query, self._credential, authority.signature_algorithms)
        response = self._transport(authority).exchange(query)
        try:
            return self._read(response, query.attrib["ID"], question, authority, key)
        except InputError as error:
            raise VerificationError(f"the answer is malformed: {error}") from None

    def _read(
        self,
        response: Element,
        query_id: str,
        question: _Question,
        authority: Authority,
        key: bytes | None,
    ) -> Assertion:
        def decrypt(wrapper: Element) -> Element:
            in_token = isinstance(self._decrypting.key, TokenKey)
            if in_token and wrapper.find(f".//{XENC}EncryptedKey") is not None:
                raise VerificationError(
                    "the answer is encrypted for a private key, and a key in a token only signs; "
                    "encrypt the query and have the authority reply with the query's key, "
                    "or give a decryption key in a file"
                )
            return encryption.decrypt(wrapper, [self._decrypting], key, None).element

        now = self._clock()
        signed = assertions_in(
            response,
            query_id,
            authority,
            decrypt,
            encrypted=self._encrypt,
            allow_sha1=self._allow_sha1,
        )
        checked = [
            check_assertion(s, authority, question.requester, now, decrypt, question.format)
            for s in signed
        ]
        if any(each.subject != question.subject for each in checked):
            raise VerificationError("the assertion is about another subject")
        # SAML Core 3.3.4: an authority with nothing to say answers Success without an assertion.
        assertion = (
            combined(checked)
            if checked
            else nothing_asserted(response.attrib["ID"], authority.entity_id, question.subject)
        )
        if question.requester is None:
            if not assertion.xml:
                raise VerificationError(
                    "the answer cannot be pushed: it is not one assertion with its own signature"
                )
            certificate = certificate_of(self._credential.der_chain[0])
            check_holder(assertion, signed[0].element, certificate, now)
            if question.context and plainly_unmet(question.context, assertion.classes):
                raise VerificationError("the assertion does not meet the requested context")
        return assertion

    def _hide_subject(self, query: Element, authority: Authority) -> bytes:
        """Encrypt the NameID in place, and return the key."""
        subject = one(query, SAML + "Subject")
        plain = serialise(subject[0])
        if key := self._shared_key:
            hidden = encryption.encrypt_with(plain, "EncryptedID", key)
        else:
            keys = authority.encryption_keys
            hidden, key = encryption.encrypt_for(plain, "EncryptedID", keys, authority.entity_id)
        subject.replace(subject[0], template(hidden))
        return key

    def _transport(self, authority: Authority) -> Transport:
        endpoint = (authority.entity_id, authority.location)
        with self._lock:
            transport = self._transports.get(endpoint)
            if transport is None or transport.keys != authority.signing_keys:
                # Another thread may be using the old pool, which closes itself once it is let go.
                transport = Transport(authority, self._tls, self._timeout)
                self._transports[endpoint] = transport
            return transport
