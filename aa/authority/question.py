"""An authenticated query, reduced to what the deciding steps need."""

from collections.abc import Sequence
from typing import NamedTuple

from aa.authority.authentication import VerifiedQuery
from aa.base.errors import InputError, LimitError
from aa.base.text import excerpt
from aa.directory.mapping.claims import Asked, Identifier, Subject, identifier_value
from aa.pki.names.dn import DistinguishedName, has_known_part, readings
from aa.pki.paths.verdict import Identity
from aa.saml.elements import NameID, RequestedAttribute
from aa.saml.metadata.requesters import Requester
from aa.saml.requested_context import RequestedContext
from aa.saml.status import BadRequest, Denied, Unsupported
from aa.saml.uris import UNSPECIFIED_NAME
from aa.site.site import Site


class Question(NamedTuple):
    # None if the subject itself asks.
    requester: Requester | None
    # The names to look up, in order.
    subjects: Sequence[Asked]
    # The assurance classes of how the asker authenticated.
    methods: Sequence[str] = ()
    attributes: Sequence[RequestedAttribute] = ()
    context: RequestedContext | None = None

    @property
    def holder(self) -> Identity | None:
        """The subject's validated certificate, if the question comes with one."""
        return self.subjects[0].identity


def question_in(query: VerifiedQuery, site: Site) -> Question:
    requester = None if query.holder else query.requester
    subjects = _subjects(query, site)
    return Question(requester, subjects, query.method_classes, query.attributes, query.context)


def subjects_named(name: DistinguishedName, site: Site) -> list[Subject]:
    """The DN as it was written, and then reversed if a client may have written it root first."""
    names = readings(name) if site.config.try_reversed_names else [name]
    return [Subject(each) for each in names]


def identifier_named(kind: str, text: str, requester: str, site: Site) -> Identifier:
    if kind not in site.config.identifier_formats:
        raise Unsupported(f"the NameID's Format is {excerpt(kind)}, which no mapping takes")
    try:
        return Identifier(kind, identifier_value(text, site.config.limits.dn_bytes), requester)
    except LimitError:
        raise
    except InputError as error:
        raise BadRequest(error) from None


def _subjects(query: VerifiedQuery, site: Site) -> Sequence[Asked]:
    if query.holder is None:
        return subjects_in(query.name_id, query.requester.entity_id, site)
    kind = query.name_id.format
    if kind and not site.config.takes_as_dn(kind):
        raise Unsupported(f"the NameID's Format is {excerpt(kind)}, in a self-query")
    return [Subject(query.holder.subject, query.holder)]


def subjects_in(name_id: NameID, requester: str, site: Site) -> Sequence[Asked]:
    """Whom a third party asks about."""
    kind = name_id.format
    if kind and not site.config.takes_as_dn(kind):
        asked = identifier_named(kind, name_id.text, requester, site)
        if any(m.is_pairwise and m.takes(asked) for m in site.directory.identifiers):
            _check_qualifiers(name_id, requester, site)
        return [asked]
    is_guess = not kind or kind == UNSPECIFIED_NAME
    no_dn = f"the NameID's Format is {'unspecified' if kind else 'missing'}, and it is no DN"
    try:
        name = DistinguishedName(name_id.text, max_bytes=site.config.limits.dn_bytes)
    except LimitError:
        raise
    except InputError as error:
        raise (Unsupported(no_dn) if is_guess else BadRequest(error)) from None
    if is_guess and not has_known_part(name):
        raise Unsupported(no_dn)
    return subjects_named(name, site)


def _check_qualifiers(name_id: NameID, requester: str, site: Site) -> None:
    """We cannot tell whether anybody has an ID that is another issuer's or another service's."""
    for qualifier, own in (
        ("NameQualifier", site.config.entity_id),
        ("SPNameQualifier", requester),
    ):
        if name_id.attributes.get(qualifier, "").strip() not in ("", own):
            raise Denied(f"the persistent NameID's {qualifier} is not {own}")
