"""Who is asking, and whether this very query may be believed."""

import hashlib
from dataclasses import dataclass, replace
from datetime import datetime
from urllib.parse import urlsplit

from aa.config import MAX_CLOCK_SKEW_SECONDS, RequesterSettings
from aa.errors import InputError, VerificationError
from aa.pki.certificates import key_in
from aa.saml import signature
from aa.saml.elements import NameID, RequestedAttribute
from aa.saml.metadata import Requester
from aa.saml.query import Query, read_query
from aa.saml.status import Denied
from aa.saml.uris import ENTITY
from aa.site import Site
from aa.text import excerpt


@dataclass(frozen=True, slots=True)
class Peer:
    """The other end of the connection, and the DER chain whose first key it proved by TLS."""

    address: str | None = None
    chain: tuple[bytes, ...] = ()


@dataclass(frozen=True, slots=True)
class VerifiedQuery:
    """Only `authenticate` makes one."""

    id: str
    requester: Requester
    settings: RequesterSettings
    by_tls: bool
    signed: bool
    name_id: NameID
    attributes: tuple[RequestedAttribute, ...]

    @property
    def method(self) -> str:
        return "+".join(["tls"] * self.by_tls + ["signature"] * self.signed)


def authenticate(query: Query, peer: Peer, site: Site, now: datetime) -> VerifiedQuery:
    if query.issuer.format not in (None, ENTITY):
        raise Denied("the Issuer is not an entity ID")
    requester = site.requester(query.issuer.text.strip(), now)
    settings = site.config.settings_for(requester.entity_id)
    by_tls = _proved_by_tls(peer, requester)
    if query.signed:
        query = _signed_part(query, requester, settings, site)
    elif not by_tls:
        raise Denied("the query is not signed, and no TLS key of the requester was presented")
    _check_freshness(query, site, now)
    _check_destination(query, site)
    if query.signed:
        _check_replay(query, requester.entity_id, by_tls, site, now)
    return VerifiedQuery(
        query.id, requester, settings, by_tls, query.signed, query.name_id, query.attributes
    )


def _proved_by_tls(peer: Peer, requester: Requester) -> bool:
    try:
        return bool(peer.chain) and key_in(peer.chain[0]) in requester.signing_keys
    except InputError:
        return False


def _signed_part(
    query: Query, requester: Requester, settings: RequesterSettings, site: Site
) -> Query:
    try:
        signed = signature.verify(
            query.element, requester.signing_keys, allow_sha1=settings.allow_sha1
        )
    except VerificationError as error:
        raise Denied(error) from None
    believed = read_query(signed, site.config.limits.requested_attributes)
    if believed.issuer != query.issuer:
        raise Denied("the signed Issuer is not the one that was looked up")
    return replace(believed, signed=True)


def _check_freshness(query: Query, site: Site, now: datetime) -> None:
    age = (now - query.instant).total_seconds()
    if abs(age) > site.config.clock_skew_seconds:
        raise Denied(f"IssueInstant is {abs(age):.0f} s in the {'past' if age > 0 else 'future'}")


def _check_destination(query: Query, site: Site) -> None:
    def parts(url: str) -> tuple[object, ...]:
        split = urlsplit(url.strip())
        return split.scheme, split.username, split.hostname, split.port or 443, split[2:]

    if query.destination in (None, site.config.url):
        return
    try:
        if parts(query.destination or "") == parts(site.config.url):
            return
    except ValueError:
        pass
    raise Denied(f"the Destination is {excerpt(query.destination or '')!r}, not {site.config.url}")


def _check_replay(query: Query, sender: str, by_tls: bool, site: Site, now: datetime) -> None:
    """A signed query that came over authenticated TLS may be repeated there, but is remembered
    too, so that a copy of it is no use to anyone else."""
    key = hashlib.sha256(f"query {query.id} {sender}".encode()).digest()
    # The longest skew, so that raising the setting cannot bring a forgotten query back to life.
    expires = int(query.instant.timestamp()) + MAX_CLOCK_SKEW_SECONDS + 60
    if site.store.count(key, int(now.timestamp()), expires) > 1 and not by_tls:
        raise Denied("the query is a replay")
