"""The server's TLS settings. They are here so that a key is tried before a worker gets it."""

from contextlib import suppress

from OpenSSL import SSL, crypto
from OpenSSL._util import lib

from aa.base.errors import InputError
from aa.pki.credentials import Credential, in_memory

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


def server_context(credential: Credential, max_version: str) -> SSL.Context:
    """It admits any client certificate, and has ticket keys of its own."""
    context = SSL.Context(SSL.TLS_SERVER_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    context.set_max_proto_version(_VERSIONS[max_version])
    context.set_cipher_list(_CIPHERS)
    context.set_options(SSL.OP_NO_RENEGOTIATION | SSL.OP_CIPHER_SERVER_PREFERENCE)
    context.set_mode(SSL.MODE_RELEASE_BUFFERS)
    _add_brainpool(context)
    _use_chain(context, credential.der_chain)
    context.use_privatekey(in_memory(credential))
    # The handshake still proves that the client holds the certificate's key.
    context.set_verify(SSL.VERIFY_PEER, lambda *_: True)
    context.set_session_id(b"aa")
    context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
    return context


def try_handshake(credential: Credential, max_version: str) -> None:
    """Raise InputError unless a client can connect. Some keys load, and then fit no cipher."""
    try:
        server = SSL.Connection(server_context(credential, max_version), None)
        client_context = SSL.Context(SSL.TLS_CLIENT_METHOD)
        _add_brainpool(client_context)
        client = SSL.Connection(client_context, None)
        server.set_accept_state()
        client.set_connect_state()
        for sender, receiver in [(client, server), (server, client)] * 3:
            with suppress(SSL.WantReadError):
                sender.do_handshake()
            with suppress(SSL.WantReadError):
                while True:
                    receiver.bio_write(sender.bio_read(65536))
        server.do_handshake()
    except (SSL.Error, crypto.Error) as error:
        raise InputError(f"TLS cannot be served with it: {_reason(error)}") from None


def _reason(error: Exception) -> str:
    """pyOpenSSL's errors hold a list of (library, function, reason)."""
    match error.args:
        case ([(_, _, reason), *_],):
            return str(reason)
    return str(error)


def _use_chain(context: SSL.Context, chain: tuple[bytes, ...]) -> None:
    """pyOpenSSL takes certificates that cryptography refuses only from a file.

    A read-only system has nowhere to write one, so this calls OpenSSL itself.
    """
    own, *issuers = (crypto.load_certificate(crypto.FILETYPE_ASN1, der) for der in chain)
    if not lib.SSL_CTX_use_certificate(context._context, own._x509):
        SSL._raise_current_error()
    for issuer in issuers:
        # The context frees the copy.
        if not lib.SSL_CTX_add_extra_chain_cert(context._context, lib.X509_dup(issuer._x509)):
            SSL._raise_current_error()


def _add_brainpool(context: SSL.Context) -> None:
    """TLS 1.2 takes a client's key only on a listed curve, and pyOpenSSL cannot list several."""
    raw = context._context
    if not (
        lib.SSL_CTX_set1_curves_list(raw, _GROUPS) and lib.SSL_CTX_set1_sigalgs_list(raw, _SCHEMES)
    ):
        raise SSL.Error("OpenSSL 3.5 or later, with the brainpool curves, is needed")
