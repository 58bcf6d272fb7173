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
    # The TCP balancer that passed the connection on, with a PROXY header.
    balancer: str | None = None


class Sender(NamedTuple):
    """Unless `by_tls`, it has proved nothing yet: that takes a signature by one of its keys."""

    requester: Requester
    settings: RequesterSettings
    by_tls: bool
    # The validated chain of a sender that is known by certificate, not by metadata.
    identity: Identity | None = None
    may_ask_about_others: bool = True


def identify(query: Query, peer: Peer, site: Site, now: datetime) -> Sender:
    """The sender of a SAML query: a service in metadata, a listed service, or a principal."""
    config, issuer = site.config, query.issuer
    if issuer.format not in (None, ENTITY, X509_SUBJECT):
        raise Denied("the Issuer is neither an entity ID nor an X509SubjectName")
    names = _issuer_names(issuer)
    for name in names:
        if listed := config.listed_subjects.get(name):
            return _listed_service(listed, _presented_chain(query, peer), peer, site, now)
    if issuer.format == X509_SUBJECT:
        if not names:
            raise Denied("the Issuer's Format is X509SubjectName, and it is no DN")
        return _principal(names, _presented_chain(query, peer), peer, site, now)
    entity_id = issuer.text.strip()
    if config.settings_for(entity_id).subject is not None:
        return _listed_service(entity_id, _presented_chain(query, peer), peer, site, now)
    return _service_in_metadata(entity_id, peer, site, now, signed=query.signed)


def identify_by_tls(entity_id: str, peer: Peer, site: Site, now: datetime) -> Sender:
    """A service that sends no XML, so that only its TLS key can authenticate it."""
    if not peer.chain:
        raise Denied(peer.unreadable or why_not_by_tls(peer))
    if site.config.settings_for(entity_id).subject is not None:
        return _listed_service(entity_id, tuple(dict.fromkeys(peer.chain)), peer, site, now)
    sender = _service_in_metadata(entity_id, peer, site, now, signed=False)
    if not sender.by_tls:
        raise Denied(why_not_by_tls(peer))
    return sender


def _service_in_metadata(
    entity_id: str, peer: Peer, site: Site, now: datetime, *, signed: bool
) -> Sender:
    # A sender with no key at all could prove nothing, so it must not cost an MDQ look-up.
    requester = site.requesters.find(entity_id, now, look_up=signed or bool(peer.chain))
    return Sender(requester, site.config.settings_for(entity_id), _tls_key_is_in(requester, peer))


def _listed_service(
    entity_id: str, chain: tuple[bytes, ...], peer: Peer, site: Site, now: datetime
) -> Sender:
    settings = site.config.settings_for(entity_id)
    identity = site.trust.judge(chain, now, or_server=settings.allow_server_certificate).accepted()
    if identity.subject != settings.subject:
        raise Denied("the certificate is not the Issuer's")
    look_up = site.policy.denies_by_metadata(entity_id)
    requester = _with_key(site.requesters.listed(entity_id, now, look_up=look_up), chain[0])
    return Sender(requester, settings, peer.chain[:1] == chain[:1], identity)


def _principal(
    names: tuple[DistinguishedName, ...],
    chain: tuple[bytes, ...],
    peer: Peer,
    site: Site,
    now: datetime,
) -> Sender:
    identity = site.trust.judge(chain, now).accepted()
    if set(names).isdisjoint(identity.names):
        raise Denied("the certificate is not the Issuer's")
    requester = _with_key(Requester(str(identity.subject)), chain[0])
    by_tls = peer.chain[:1] == chain[:1]
    return Sender(requester, site.config.self_query, by_tls, identity, may_ask_about_others=False)


def _with_key(requester: Requester, certificate: bytes) -> Requester:
    key = key_in(certificate)
    return replace(requester, signing_keys=(key,), encryption_keys=(EncryptionKey(key),))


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
