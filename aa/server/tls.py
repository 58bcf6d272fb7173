"""TLS that admits any client certificate, so that the authority can judge it query by query.

Python's own `ssl` cannot do that, and requesters' certificates are mostly self-signed.
"""

import tempfile

from OpenSSL import SSL, crypto
from OpenSSL._util import lib

from aa.pki.credentials import Credential, in_memory
from aa.pki.paths.trust import MAX_CHAIN
from aa.pki.pem import pem_of

_CIPHERS = b"ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES+SHA256:ECDHE+AES+SHA384"
_GROUPS = b"DEFAULT:brainpoolP256r1:brainpoolP384r1:brainpoolP512r1"
# OpenSSL's own list lacks the brainpool schemes (RFC 8734), and cannot be added to.
_SCHEMES = ":".join(
    [
        *(f"ecdsa_secp{curve}r1_sha{n}" for curve, n in ((256, 256), (384, 384), (521, 512))),
        *(f"ecdsa_brainpoolP{n}r1tls13_sha{n}" for n in (256, 384, 512)),
        *("ed25519", "ed448"),
        *(
            f"rsa_{kind}_sha{n}"
            for kind in ("pss_pss", "pss_rsae", "pkcs1")
            for n in (256, 384, 512)
        ),
        *("ECDSA+SHA224", "RSA+SHA224"),
    ]
).encode()
_VERSIONS = {"1.2": SSL.TLS1_2_VERSION, "1.3": SSL.TLS1_3_VERSION}
_REMEMBERED_BYTES = 8 * 1024 * 1024


class Tls:
    """One worker's own, so that only it can resume the sessions that it began."""

    def __init__(self, credential: Credential, max_version: str = "1.3") -> None:
        self.credential = credential
        self._context = self._new_context()
        self._context.set_max_proto_version(_VERSIONS[max_version])
        self._issuers: dict[bytes, tuple[bytes, ...]] = {}
        self._remembered = 0

    def _new_context(self) -> SSL.Context:
        context = SSL.Context(SSL.TLS_SERVER_METHOD)
        context.set_min_proto_version(SSL.TLS1_2_VERSION)
        context.set_cipher_list(_CIPHERS)
        context.set_options(SSL.OP_NO_RENEGOTIATION | SSL.OP_CIPHER_SERVER_PREFERENCE)
        context.set_mode(SSL.MODE_RELEASE_BUFFERS)
        _add_brainpool(context)
        # Only from a file does pyOpenSSL take certificates that cryptography may refuse.
        with tempfile.NamedTemporaryFile() as file:
            file.write(b"".join(map(pem_of, self.credential.der_chain)))
            file.flush()
            context.use_certificate_chain_file(file.name)
        context.use_privatekey(in_memory(self.credential))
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
        """A session ticket holds only the client's own certificate, so the rest is kept here."""
        leaf = session.get_peer_certificate()
        if leaf is None:
            return ()
        own = _der(leaf)
        # One too many is kept, so that the authority can name the limit.
        issuers = tuple(map(_der, (session.get_peer_cert_chain() or ())[:MAX_CHAIN]))
        if issuers and issuers != self._issuers.get(own):
            self._remember(own, issuers)
        return (own, *(issuers or self._issuers.get(own, ())))

    def _remember(self, leaf: bytes, issuers: tuple[bytes, ...]) -> None:
        self._issuers[leaf] = issuers
        self._remembered += len(leaf) + sum(map(len, issuers))

    @property
    def full(self) -> bool:
        """Time for a new Tls. Its ticket keys are new too, so no ticket outlives its chain."""
        return self._remembered > _REMEMBERED_BYTES


def _add_brainpool(context: SSL.Context) -> None:
    """TLS 1.2 takes a client's key only on a listed curve, and pyOpenSSL cannot list several."""
    raw = context._context
    if not (
        lib.SSL_CTX_set1_curves_list(raw, _GROUPS) and lib.SSL_CTX_set1_sigalgs_list(raw, _SCHEMES)
    ):
        raise SSL.Error("OpenSSL 3.5 or later, with the brainpool curves, is needed")


def _der(certificate: crypto.X509) -> bytes:
    return crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate)
