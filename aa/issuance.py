"""Turning a release or a refusal into a Response."""

from datetime import datetime, timedelta

from aa.authentication import VerifiedQuery
from aa.directory.resolver import Principal
from aa.policy.release import Release
from aa.saml import response, signature
from aa.saml.response import Validity
from aa.saml.status import SUCCESS, Refusal
from aa.site import Site
from aa.xmltree import Element


def issue(
    query: VerifiedQuery, principal: Principal, release: Release, site: Site, now: datetime
) -> tuple[Element, str]:
    """The Response, and the ID of the assertion in it."""
    requester, settings = query.requester, query.settings
    validity = _validity(principal, site, now)
    assertion, subject = response.start_assertion(site.config.entity_id, query.name_id, now)
    confirm = settings.subject_confirmation
    if not requester.follows_profile if confirm is None else confirm:
        response.add_sender_vouches(
            subject, requester.entity_id, query.id, validity.not_on_or_after
        )
    response.add_conditions(assertion, validity, requester.entity_id)
    response.add_attributes(assertion, release.attributes)
    _sign(assertion, query, site)

    answer = response.write_response(site.config.entity_id, query.id, (SUCCESS,), "", now)
    answer.append(assertion)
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


def _validity(principal: Principal, site: Site, now: datetime) -> Validity:
    start = now - timedelta(seconds=site.config.clock_skew_seconds)
    end = now + timedelta(seconds=site.config.assertion_seconds)
    if principal.certificates:
        end = min(end, max(c.not_valid_after_utc for c in principal.certificates))
    return Validity(start, end)
