"""What smart cards need of TLS."""

import socket

import pytest
from cryptography.hazmat.bindings.openssl.binding import Binding
from cryptography.hazmat.primitives.asymmetric import ec
from OpenSSL import SSL

from tests.support import pki
from tests.support.lab import CA, HOLDER, Lab
from tests.support.messages import USER, self_query, soap
from tests.support.tools import run, tool

CURVES = [ec.BrainpoolP256R1(), ec.BrainpoolP384R1(), ec.BrainpoolP512R1()]
MAIL = "test1@example.org"


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("capped"))
    lab.configure('server.max_tls_version = "1.2"')
    with lab.server():
        yield lab


def request():
    body = soap(self_query())
    head = "POST /aa HTTP/1.1\r\nHost: aa\r\nContent-Type: text/xml\r\nConnection: close\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n{body}"


def s_client(lab, credential, *options):
    certificate, key = pki.files(credential)
    command = ("s_client", "-connect", f"127.0.0.1:{lab.port}", "-quiet", *options)
    own = ("-cert", certificate, "-key", key)
    return run(tool("openssl"), *command, *own, input=request(), check=False).stdout


def test_a_card_without_pss_needs_tls_1_2(served, capped):
    pkcs1 = ("-client_sigalgs", "RSA+SHA256")
    assert MAIL in s_client(capped, HOLDER, *pkcs1)
    assert MAIL not in s_client(served, HOLDER, *pkcs1)
    assert MAIL in s_client(served, HOLDER, "-tls1_3")
    assert MAIL not in s_client(capped, HOLDER, "-tls1_3")


@pytest.mark.parametrize("curve", CURVES, ids=lambda curve: curve.name)
def test_a_brainpool_key_in_tls_1_2(capped, curve):
    holder = pki.issue(USER, CA, private=ec.generate_private_key(curve))
    assert MAIL in s_client(capped, holder, "-curves", f"P-256:{curve.name}")


@pytest.mark.parametrize("curve", CURVES, ids=lambda curve: curve.name)
def test_a_brainpool_key_in_tls_1_3(served, curve):
    """The system's OpenSSL may be older than 3.2, which brought RFC 8734."""
    holder = pki.issue(USER, CA, private=ec.generate_private_key(curve))
    context = SSL.Context(SSL.TLS_CLIENT_METHOD)
    context.set_min_proto_version(SSL.TLS1_3_VERSION)
    offered = f"rsa_pss_rsae_sha256:ecdsa_{curve.name}tls13_sha{curve.key_size}".encode()
    assert Binding.lib.SSL_CTX_set1_sigalgs_list(context._context, offered)
    context.use_certificate(holder.certificate)
    context.use_privatekey(holder.key)
    with socket.create_connection(("127.0.0.1", served.port)) as raw:
        session, reply = SSL.Connection(context, raw), b""
        session.set_connect_state()
        session.sendall(request().encode())
        while b"Envelope>" not in reply:
            reply += session.recv(65536)
    assert MAIL.encode() in reply
