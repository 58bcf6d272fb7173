"""Whom a query's Issuer names, and which keys speak for it."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from aa.base.errors import InputError
from aa.base.xmltree import one
from aa.pki.keys import key_in
from aa.pki.names.dn import DistinguishedName, readings
from aa.pki.paths.trust import MAX_CHAIN
from aa.pki.paths.verdict import Identity
from aa.pki.pem import leaf_first
from aa.saml.elements import NameID, key_info_certificates
from aa.saml.metadata.keys import EncryptionKey
from aa.saml.metadata.requesters import Requester
from aa.saml.query import Query
from aa.saml.status import Denied
from aa.saml.uris import DS, ENTITY, X509_SUBJECT
from aa.site.config import RequesterSettings
from aa.site.site import Site


class Peer(NamedTuple):
    """The other end of the connection, and the DER chain whose first key it proved by TLS."""

    address: str | None = None
    chain: tuple[bytes, ...] = ()
    # Why there is no chain, if a reverse proxy forwarded one that cannot be used.
    unreadable: str | None = None


class Sender(NamedTuple):
    """Unless `by_tls`, it has proved nothing yet: that takes a signature by one of its keys."""

    requester: Requester
    settings: RequesterSettings
    by_tls: bool
    # The validated chain of a sender that is known by certificate, not by metadata.
    identity: Identity | None = None
    may_ask_about_others: bool = True


def identify(query: Query, peer: Peer, site: Site, now: datetime) -> Sender:
    config, issuer = site.config, query.issuer
    if issuer.format not in (None, ENTITY, X509_SUBJECT):
        raise Denied("the Issuer is neither an entity ID nor an X509SubjectName")
    entity_id = issuer.text.strip()
    names = _issuer_names(issuer)
    listed = next(filter(None, map(config.listed_subjects.get, names)), None)
    if listed is None and issuer.format != X509_SUBJECT:
        settings = config.settings_for(entity_id)
        if settings.subject is None:
            requester = site.requesters.find(
                entity_id,
                now,
                look_up=query.signed or bool(peer.chain),
            )
            return Sender(requester, settings, _tls_key_is_in(requester, peer))
        listed = entity_id

    if listed is None and not names:
        raise Denied("the Issuer's Format is X509SubjectName, and it is no DN")
    chain = _presented_chain(query, peer)
    settings = config.settings_for(listed) if listed else config.self_query
    identity = site.trust.judge(chain, now, or_server=settings.allow_server_certificate).accepted()
    if not (identity.subject == settings.subject if listed else set(names) & set(identity.names)):
        raise Denied("the certificate is not the Issuer's")
    key = key_in(chain[0])
    if listed:
        look_up = site.policy.denies_by_metadata(listed)
        requester = site.requesters.listed(listed, now, look_up=look_up)
    else:
        requester = Requester(str(identity.subject))
    requester = replace(requester, signing_keys=(key,), encryption_keys=(EncryptionKey(key),))
    return Sender(requester, settings, peer.chain[:1] == chain[:1], identity, listed is not None)


def _issuer_names(issuer: NameID) -> tuple[DistinguishedName, ...]:
    if "=" in issuer.text:
        with suppress(InputError):
            return readings(DistinguishedName(issuer.text))
    return ()


def _tls_key_is_in(requester: Requester, peer: Peer) -> bool:
    try:
        return bool(peer.chain) and key_in(peer.chain[0]) in requester.signing_keys
    except InputError:
        return False


def why_not_by_tls(peer: Peer) -> str:
    """For a requester that metadata describes, and that TLS has not authenticated."""
    if not peer.chain:
        return "no TLS certificate was presented"
    try:
        key_in(peer.chain[0])
    except InputError as error:
        return f"the TLS certificate cannot be used: {error}"
    return "the TLS certificate's key is not a signing key in the requester's metadata"


def _presented_chain(query: Query, peer: Peer) -> tuple[bytes, ...]:
    """The signer's chain if the signature carries one, and otherwise the connection's."""
    try:
        carried = (
            key_info_certificates(one(query.element, DS + "Signature")) if query.signed else []
        )
        chain = leaf_first(carried) if len(carried) <= MAX_CHAIN else tuple(carried)
    except InputError as error:
        raise Denied(f"the signature's certificates cannot be used: {error}") from None
    if not chain or chain[:1] == peer.chain[:1]:
        chain = tuple(dict.fromkeys(peer.chain + chain))
    if not chain:
        raise Denied(peer.unreadable or "no certificate was presented")
    return chain
