"""TLS that admits any client certificate, so that the authority can judge it query by query.

Python's own `ssl` cannot do that, and requesters' certificates are mostly self-signed.
"""

from OpenSSL import SSL, crypto

from aa.pki.credentials import Credential

_CIPHERS = b"ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES+SHA256:ECDHE+AES+SHA384"


class Tls:
    def __init__(self, credential: Credential) -> None:
        self._credential = credential
        self._context = self._new_context()

    def _new_context(self) -> SSL.Context:
        context = SSL.Context(SSL.TLS_SERVER_METHOD)
        context.set_min_proto_version(SSL.TLS1_2_VERSION)
        context.set_cipher_list(_CIPHERS)
        context.set_options(SSL.OP_NO_RENEGOTIATION | SSL.OP_CIPHER_SERVER_PREFERENCE)
        context.set_mode(SSL.MODE_RELEASE_BUFFERS)
        context.use_certificate(self._credential.certificate)
        for issuer in self._credential.chain[1:]:
            context.add_extra_chain_cert(issuer)
        context.use_privatekey(self._credential.key)
        # The handshake still proves that the client holds the certificate's key.
        context.set_verify(SSL.VERIFY_PEER, lambda *_: True)
        context.set_session_id(b"aa")
        context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
        return context

    def accept(self) -> SSL.Connection:
        """A server-side session that reads from and writes to memory."""
        session = SSL.Connection(self._context, None)
        session.set_accept_state()
        return session

    def peer_chain(self, session: SSL.Connection) -> tuple[bytes, ...]:
        leaf = session.get_peer_certificate()
        return () if leaf is None else (_der(leaf),)


def _der(certificate: crypto.X509) -> bytes:
    return crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate)
