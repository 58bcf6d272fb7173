"""Turning a release or a refusal into a Response."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from aa.authentication import VerifiedQuery
from aa.directory.resolver import Principal
from aa.errors import InputError
from aa.policy.release import Release
from aa.saml import encryption, response, signature
from aa.saml.response import Validity
from aa.saml.status import SUCCESS, Refusal, Unavailable
from aa.site import Site
from aa.xmltree import Element


def issue(
    query: VerifiedQuery,
    principal: Principal,
    release: Release,
    classes: Sequence[str],
    site: Site,
    now: datetime,
) -> tuple[Element, str]:
    """The Response, and the ID of the assertion in it. Only a holder's states the `classes`."""
    requester, settings = query.requester, query.settings
    validity = _validity(query, principal, site, now)
    assertion, subject = response.start_assertion(site.config.entity_id, query.name_id, now)
    if query.holder:
        response.add_holder_of_key(subject, query.holder.proved)
        # No audience, because the principal chooses the services to push it to.
        response.add_conditions(assertion, validity, None)
        for class_uri in classes:
            response.add_authn_statement(assertion, class_uri, now)
    else:
        confirm = settings.subject_confirmation
        if not requester.follows_profile if confirm is None else confirm:
            response.add_sender_vouches(subject, query.issuer, query.id, validity.not_on_or_after)
        response.add_conditions(assertion, validity, query.issuer)
    response.add_attributes(assertion, release.attributes)
    _sign(assertion, query, site)

    answer = response.write_response(site.config.entity_id, query.id, (SUCCESS,), "", now)
    hidden = query.key is not None or settings.encrypt_assertion
    answer.append(_encrypted(assertion, query, site) if hidden else assertion)
    if settings.sign_response:
        _sign(answer, query, site)
    return answer, assertion.attrib["ID"]


def refuse(
    refusal: Refusal, request_id: str | None, query: VerifiedQuery | None, site: Site, now: datetime
) -> Element:
    """Without a verified query, no private-key operation is spent."""
    answer = response.write_response(
        site.config.entity_id, request_id, refusal.codes, refusal.message, now
    )
    if query is not None and query.settings.sign_response:
        _sign(answer, query, site)
    return answer


def _sign(element: Element, query: VerifiedQuery, site: Site) -> None:
    signature.sign(element, site.keys.signing[0], query.requester.signature_algorithms)


def _validity(query: VerifiedQuery, principal: Principal, site: Site, now: datetime) -> Validity:
    config = site.config
    start = now - timedelta(seconds=config.clock_skew_seconds)
    if holder := query.holder:
        start = max(start, holder.not_before)
        end = min(now + timedelta(seconds=config.self_assertion_seconds), holder.not_after)
    else:
        end = now + timedelta(seconds=config.assertion_seconds)
    if principal.certificates:
        end = min(end, max(c.not_valid_after_utc for c in principal.certificates))
    return Validity(start, end)


def _encrypted(assertion: Element, query: VerifiedQuery, site: Site) -> Element:
    keys = query.requester.encryption_keys
    if known := _key_in_common(query, site):
        return encryption.encrypt_with(assertion, known, keys[0].algorithms if keys else ())
    try:
        return encryption.encrypt_for(assertion, keys, query.issuer)[0]
    except InputError as error:
        raise Unavailable(f"the assertion cannot be encrypted: {error}") from None


def _key_in_common(query: VerifiedQuery, site: Site) -> bytes | None:
    """Section 3.6 has the reply reuse the query's key, which Shibboleth's SP cannot read."""
    choice = query.settings.reply_key
    if choice == "fresh":
        return None
    if query.key is None:
        return site.shared_key(query.settings)
    reuse = choice == "query" or query.requester.follows_profile or not query.key.transported
    return query.key.secret if reuse else None
