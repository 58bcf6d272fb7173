"""The self-query that the page's button makes for its visitor."""

from aa.authority.authority import Authority
from aa.authority.issuer import Peer
from aa.authority.page.outcomes import presented_by
from aa.base.xmltree import parse, serialise
from aa.saml.elements import NameID
from aa.saml.query import write_query
from aa.saml.uris import SAML
from aa.site.config import Config


def can_download(config: Config) -> bool:
    """A browser proves its key by TLS, but neither signs nor decrypts XML with it."""
    own = config.self_query
    return not (own.require_signed_query or own.require_encrypted_name_id or own.encrypt_assertion)


def own_assertion(authority: Authority, peer: Peer) -> bytes | None:
    """None if it is refused. Raises Fault as `Authority.answer` does."""
    config, presented = authority.site.config, presented_by(peer)
    if presented is None or not can_download(config):
        return None
    name = NameID.of_subject(presented.name)
    query = write_query(name, name, (), None, config.url, authority.clock())
    assertion = parse(authority.answer(query, peer)).find(SAML + "Assertion")
    return None if assertion is None else serialise(assertion)
