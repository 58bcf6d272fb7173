"""Authenticating a query: who sent it, and that it is fresh, meant for us and no replay."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple
from urllib.parse import urlsplit

from aa.authority.issuer import Peer, Sender, identify, why_not_by_tls
from aa.base.errors import InputError
from aa.base.text import excerpt
from aa.directory.mapping.claims import Identifier, identifier_value
from aa.pki.names.dn import DistinguishedName, canonical, readings
from aa.pki.paths.verdict import Identity
from aa.saml.elements import NameID, RequestedAttribute
from aa.saml.metadata.requesters import Requester
from aa.saml.query import Query, read_query
from aa.saml.requested_context import RequestedContext
from aa.saml.security import encryption, signature
from aa.saml.status import Denied, TooMany
from aa.saml.uris import SAML, TLS_CLIENT, X509_SUBJECT, XML_DSIG
from aa.site.config import MAX_CLOCK_SKEW_SECONDS, RequesterSettings
from aa.site.site import Site
from aa.state import counters


@dataclass(frozen=True, slots=True)
class QueryKey:
    """The key that the NameID was encrypted with."""

    secret: bytes = field(repr=False)
    transported: bool
    cipher: str


class VerifiedQuery(NamedTuple):
    """A query that has passed every check. Only `authenticate` makes one."""

    id: str
    # As it was sent, which for a listed service need not be its entity ID.
    issuer: str
    requester: Requester
    settings: RequesterSettings
    # The principal, if it asks about itself.
    holder: Identity | None
    by_tls: bool
    signed: bool
    name_id: NameID
    key: QueryKey | None
    attributes: tuple[RequestedAttribute, ...]
    context: RequestedContext | None

    @property
    def method_classes(self) -> list[str]:
        """The SAML authentication context classes for how the sender proved its key."""
        used = {TLS_CLIENT: self.by_tls, XML_DSIG: self.signed}
        return [uri for uri, is_used in used.items() if is_used]

    @property
    def method(self) -> str:
        """How the sender proved its key, in the audit record's words."""
        if self.by_tls and self.signed:
            return "tls+signature"
        return "tls" if self.by_tls else "signature"


def authenticate(query: Query, peer: Peer, site: Site, now: datetime) -> VerifiedQuery:
    if peer.unreadable and not query.signed:
        raise Denied(peer.unreadable)
    sender = identify(query, peer, site, now)
    signed = query.signed
    if signed:
        query = _signed_part(query, sender, site)
    elif not sender.by_tls:
        raise Denied(f"the query is not signed, and {why_not_by_tls(peer)}")
    _check_freshness(query, site, now)
    _check_destination(query, site)
    if signed:
        _check_replay(query, sender, site, now)

    name_id, key = _name_id(query, signed, sender, site)
    holder = sender.identity if _is_self_query(query.issuer, name_id, sender) else None
    settings = site.config.self_query if holder else sender.settings
    if holder is None and not sender.may_ask_about_others:
        raise Denied("a principal may ask only about itself, and the NameID is not the Issuer's DN")
    if holder and (unfit := holder.end_entity.why_not_for_authentication()):
        raise Denied(f"the certificate cannot make a self-query: {unfit}")
    if settings.require_signed_query and not signed:
        raise Denied("this requester must sign its queries")
    if settings.require_encrypted_name_id and key is None:
        raise Denied("this requester must encrypt the NameID")
    return VerifiedQuery(
        id=query.id,
        issuer=query.issuer.text.strip(),
        requester=sender.requester,
        settings=settings,
        holder=holder,
        by_tls=sender.by_tls,
        signed=signed,
        name_id=name_id,
        key=key,
        attributes=query.attributes,
        context=query.context,
    )


def check_rate(query: VerifiedQuery, site: Site, now: datetime) -> None:
    if query.holder:
        count_query(f"self {canonical(query.holder.subject)}", query.settings, site, now)
    else:
        count_query(f"requester {query.requester.entity_id}", query.settings, site, now)


def count_query(who: str, settings: RequesterSettings, site: Site, now: datetime) -> None:
    """Call it after authentication, so that nobody can use up another's quota."""
    limit = settings.queries_per_minute
    if limit and not counters.within_rate(site.store, who, limit, now):
        raise TooMany(f"past the limit of {limit} queries per minute")


def _signed_part(query: Query, sender: Sender, site: Site) -> Query:
    """The query read again from what the signature covers, so that nothing unsigned is used."""
    keys, allow_sha1 = sender.requester.signing_keys, sender.settings.allow_sha1
    signed = signature.verify(query.element, keys, allow_sha1=allow_sha1)
    believed = read_query(signed, site.config.limits.requested_attributes)
    if believed.issuer != query.issuer:
        raise Denied("the signed Issuer is not the one that was looked up")
    return believed


def _check_freshness(query: Query, site: Site, now: datetime) -> None:
    age = (now - query.instant).total_seconds()
    if abs(age) > site.config.clock_skew_seconds:
        raise Denied(f"IssueInstant is {abs(age):.0f} s in the {'past' if age > 0 else 'future'}")


def _check_destination(query: Query, site: Site) -> None:
    def parts(url: str) -> tuple[object, ...]:
        split = urlsplit(url.strip())
        return split.scheme, split.username, split.hostname, split.port or 443, split[2:]

    # The Backend Attribute Exchange profile puts our entity ID there.
    if query.destination in (None, site.config.url, site.config.entity_id):
        return
    try:
        if parts(query.destination or "") == parts(site.config.url):
            return
    except ValueError:
        pass
    raise Denied(f"the Destination is {excerpt(query.destination or '')!r}, not {site.config.url}")


def _check_replay(query: Query, sender: Sender, site: Site, now: datetime) -> None:
    """Refuse a signed query whose ID we have seen, unless TLS has authenticated its sender too.

    A query over authenticated TLS is still recorded, so that nobody else can send a copy of it.
    """
    # The ID is kept for as long as the query could still be fresh. Its IssueInstant may be up to
    # one skew ahead of now, and the operator may yet raise the skew to its maximum.
    expires = now.timestamp() + site.config.clock_skew_seconds + MAX_CLOCK_SKEW_SECONDS + 60
    seen = counters.count(site.store, f"query {query.id} {query.issuer.text.strip()}", now, expires)
    if seen > 1 and not sender.by_tls:
        raise Denied("the query is a replay, or reuses an ID")


def _name_id(
    query: Query, signed: bool, sender: Sender, site: Site
) -> tuple[NameID, QueryKey | None]:
    if isinstance(query.subject, NameID):
        return query.subject, None
    if not signed:
        raise Denied("a query with an EncryptedID must be signed")
    shared = site.shared_key(sender.settings)
    try:
        found = encryption.decrypt(
            query.subject, site.keys.encryption, shared, site.config.entity_id
        )
        name_id = NameID.read(found.element)
        # Every fault in the plain text must get the same refusal. Otherwise an attacker could
        # learn about it by altering the cipher text. So the NameID is checked here already.
        if found.element.tag == SAML + "NameID" and _can_be_looked_up(name_id, sender, site):
            return name_id, QueryKey(found.key, found.transported, found.cipher)
    except encryption.Undecryptable as failure:
        if failure.cause:
            raise Denied(f"the EncryptedID cannot be decrypted: {failure.cause}") from None
    except InputError:
        pass
    raise Denied("the EncryptedID does not decrypt to a NameID that a mapping takes")


def _can_be_looked_up(name_id: NameID, sender: Sender, site: Site) -> bool:
    """Whether a mapping takes this NameID. Raises InputError if its text is malformed."""
    limit = site.config.limits.dn_bytes
    if site.config.takes_as_dn(name_id.format):
        DistinguishedName(name_id.text, max_bytes=limit)
        return True
    value = identifier_value(name_id.text, limit)
    asked = Identifier(name_id.format or "", value, sender.requester.entity_id)
    return sender.may_ask_about_others and any(m.takes(asked) for m in site.directory.identifiers)


def _is_self_query(issuer: NameID, name_id: NameID, sender: Sender) -> bool:
    """Whether the NameID is the Issuer's own DN (X.509 profile, 4.4).

    `identify` has already checked that the Issuer names the validated certificate.
    """
    if sender.identity is None or issuer.format != X509_SUBJECT:
        return False
    try:
        asked, asking = DistinguishedName(name_id.text), DistinguishedName(issuer.text)
    except InputError:
        return False
    return asked == asking and any(name in sender.identity.names for name in readings(asked))
