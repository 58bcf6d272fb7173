"""Turning a release or a refusal into a Response."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from aa.authority.authentication import VerifiedQuery
from aa.base.errors import InputError
from aa.base.text import printable
from aa.base.xmltree import guard_line_ends
from aa.pki.paths.verdict import Identity
from aa.policy.release import Release
from aa.saml import response
from aa.saml.response import Unsigned, Validity
from aa.saml.security import encryption, signing
from aa.saml.status import SUCCESS, Refusal, Unavailable
from aa.site.site import Site


class Grant(NamedTuple):
    """What an assertion may say."""

    release: Release
    # The assurance classes. Only the answer to a self-query states them.
    classes: Sequence[str]
    # The latest that the assertion may last, because a certificate then expires.
    until: datetime | None


class Issued(NamedTuple):
    response: bytes
    assertion_id: str


def issue(query: VerifiedQuery, grant: Grant, site: Site, now: datetime) -> Issued:
    release, classes = grant.release, grant.classes
    settings, entity_id = query.settings, site.config.entity_id
    validity = _validity(query, grant, site, now)
    if query.holder:
        parts = [
            response.subject(query.name_id, response.holder_of_key(query.holder.proved.der)),
            # No audience, because the principal chooses the services to push it to.
            response.conditions(validity, None),
            *(response.authn_statement(class_uri, now) for class_uri in classes),
        ]
    else:
        parts = [
            response.subject(query.name_id, _confirmation(query, validity)),
            response.conditions(validity, query.issuer),
        ]
    parts.append(
        response.attribute_statement(release.attributes, entity_id, query.requester.entity_id)
    )
    unsigned = response.assertion(entity_id, now, parts)
    assertion = _signed(unsigned, query, site)
    if query.key is not None or settings.encrypt_assertion:
        plain = guard_line_ends(assertion.encode())
        assertion = _encrypted(plain, query, site)
    answer = response.response(entity_id, query.id, (SUCCESS,), now, assertion=assertion)
    return Issued(_finished(answer, query, site), unsigned.id)


def refuse(
    refusal: Refusal, request_id: str | None, query: VerifiedQuery | None, site: Site, now: datetime
) -> bytes:
    entity_id, message = site.config.entity_id, printable(refusal.message)
    answer = response.response(entity_id, request_id, refusal.codes, now, message=message)
    return _finished(answer, query, site)


def _finished(answer: Unsigned, query: VerifiedQuery | None, site: Site) -> bytes:
    """The Response as bytes. Only an authenticated requester can make us sign it."""
    if query is not None and query.settings.sign_response:
        return guard_line_ends(_signed(answer, query, site).encode())
    return guard_line_ends((answer.head + answer.tail).encode())


def _signed(element: Unsigned, query: VerifiedQuery, site: Site) -> str:
    canonical = (element.head + element.tail).encode()
    accepted = query.requester.signature_algorithms
    signature = signing.signature_over(canonical, element.id, site.keys.signing[0], accepted)
    return element.head + signature + element.tail


def _confirmation(query: VerifiedQuery, validity: Validity) -> str:
    wanted = query.settings.subject_confirmation
    if wanted or (wanted is None and not query.requester.follows_profile):
        return response.sender_vouches(query.issuer, query.id, validity.not_on_or_after)
    return ""


def expiry(grant: Grant, holder: Identity | None, site: Site, now: datetime) -> datetime:
    """How long a third party may rely on an answer. `holder` is a certificate that it sent."""
    return _earliest(now + timedelta(seconds=site.config.assertion_seconds), grant, holder)


def _validity(query: VerifiedQuery, grant: Grant, site: Site, now: datetime) -> Validity:
    start = now - timedelta(seconds=site.config.clock_skew_seconds)
    if holder := query.holder:
        end = now + timedelta(seconds=site.config.self_assertion_seconds)
        return Validity(max(start, holder.not_before), _earliest(end, grant, holder))
    return Validity(start, expiry(grant, None, site, now))


def _earliest(end: datetime, grant: Grant, holder: Identity | None) -> datetime:
    """No answer outlives the certificates that it rests on."""
    return min(end, grant.until or end, holder.not_after if holder else end)


def _encrypted(assertion: bytes, query: VerifiedQuery, site: Site) -> str:
    keys = query.requester.encryption_keys
    seen = query.key.cipher if query.key else None
    if known := _key_in_common(query, site):
        listed = [algorithm for key in keys for algorithm in key.algorithms]
        return encryption.encrypt_with(assertion, "EncryptedAssertion", known, listed, seen)
    try:
        return encryption.encrypt_for(assertion, "EncryptedAssertion", keys, query.issuer, seen)[0]
    except InputError as error:
        raise Unavailable(f"the assertion cannot be encrypted: {error}") from None


def _key_in_common(query: VerifiedQuery, site: Site) -> bytes | None:
    """The symmetric key that the requester already has, if the reply is to use one.

    Section 3.6 of the X.509 profile has the reply reuse the query's key. Shibboleth's SP cannot
    read such a reply, so it gets a fresh key.
    """
    choice = query.settings.reply_key
    if choice == "fresh":
        return None
    if query.key is None:
        return site.shared_key(query.settings)
    reuse = choice == "query" or query.requester.follows_profile or not query.key.transported
    return query.key.secret if reuse else None
