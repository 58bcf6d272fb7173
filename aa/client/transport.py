"""HTTPS: SOAP to an authority whose TLS key is in its metadata, and fetching signed metadata."""

import os
import socket
import ssl
import tempfile
import time
from pathlib import Path
from typing import Any

import urllib3
from urllib3.connection import HTTPSConnection
from urllib3.exceptions import HTTPError, ProtocolError
from urllib3.util.ssltransport import SSLTransport

from aa.base import xmltree
from aa.base.errors import InputError, TransportError
from aa.base.files import write_private
from aa.base.http import add_anchors, read_reply
from aa.base.proxies import manager_for
from aa.base.text import excerpt
from aa.base.tls import client_context
from aa.base.xmltree import Element
from aa.pki.credentials import Credential, in_memory, key_pem
from aa.pki.keys import KeyBytes, key_in
from aa.pki.pem import pem_of, read_certificates
from aa.saml import envelope
from aa.saml.metadata.authorities import Authority
from aa.saml.status import Fault
from aa.saml.uris import SOAP, SOAP_ACTION

MAX_REPLY_BYTES = 16 * 1024 * 1024

_HEADERS = {
    "Content-Type": "text/xml; charset=utf-8",
    "SOAPAction": f'"{SOAP_ACTION}"',
    "Cache-Control": "no-cache, no-store",
    "Pragma": "no-cache",
}


class Disconnected(TransportError):
    """The connection broke before an answer began, as an idle one does when the server drops it."""


def tls_context(credential: Credential | None, ca_file: Path | None) -> ssl.SSLContext:
    context = client_context(system_cas=False)
    if ca_file is None:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    else:
        add_anchors(context, read_certificates(ca_file))
    if credential is not None:
        # `ssl` reads keys only from files, so this one is encrypted with a throwaway password.
        password = os.urandom(32).hex().encode()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "credential.pem")
            chain = b"".join(map(pem_of, credential.der_chain))
            write_private(path, key_pem(in_memory(credential), password) + chain)
            context.load_cert_chain(path, password=password)
    return context


class _UnknownKey(Exception):
    """Not an SSLError, which urllib3 would wrap in its own words."""


class _Connection(HTTPSConnection):
    def _connect_tls_proxy(self, hostname: str, sock: socket.socket) -> ssl.SSLSocket:
        """urllib3 would check an https proxy as it does the authority: against no CA at all."""
        return client_context(system_cas=True).wrap_socket(sock, server_hostname=hostname)


class _PinnedConnection(_Connection):
    def __init__(self, *arguments: Any, keys: tuple[KeyBytes, ...], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._keys = keys

    def connect(self) -> None:
        super().connect()
        if not self.is_verified and isinstance(self.sock, ssl.SSLSocket | SSLTransport):
            try:
                self.is_verified = key_in(self.sock.getpeercert(True) or b"") in self._keys
            except InputError:
                self.is_verified = False
        if not self.is_verified:
            self.close()
            raise _UnknownKey


class _SignedDocumentConnection(_Connection):
    def connect(self) -> None:
        super().connect()
        # The caller verifies the document's signature, so urllib3's warning would mislead.
        self.is_verified = True


def _https_url(location: str) -> urllib3.util.Url:
    try:
        url = urllib3.util.parse_url(location)
    except HTTPError:
        url = urllib3.util.Url()
    if url.scheme != "https" or not url.host:
        raise InputError(f"the endpoint {excerpt(location)!r} is not an https URL")
    return url


def _pool(
    url: urllib3.util.Url, context: ssl.SSLContext, timeout: float
) -> urllib3.HTTPConnectionPool:
    return manager_for(
        url.url,
        maxsize=16,
        timeout=urllib3.Timeout(total=timeout),
        retries=False,
        ssl_context=context,
        cert_reqs=context.verify_mode,
    ).connection_from_url(url.url)


def fetch_signed(location: str, limit: int, seconds: float) -> bytes:
    """Download a document whose signature the caller verifies.

    The server's TLS certificate is not judged: an authority's is usually self-signed, and is known
    only from the metadata that is being fetched.
    """
    url, deadline = _https_url(location), time.monotonic() + seconds
    headers = {"Accept": "application/samlmetadata+xml, */*;q=0.1", "Accept-Encoding": "gzip"}
    with _pool(url, tls_context(None, None), seconds) as pool:
        pool.ConnectionCls = _SignedDocumentConnection
        try:
            with pool.urlopen(
                "GET", url.request_uri, headers=headers, redirect=False, preload_content=False
            ) as reply:
                if reply.status != 200:
                    raise TransportError(f"{location}: the server answered HTTP {reply.status}")
                return read_reply(reply, limit, deadline)
        except (HTTPError, OSError) as error:
            raise TransportError(f"{location}: {error.__cause__ or error}") from None


class Transport:
    def __init__(self, authority: Authority, context: ssl.SSLContext, timeout: float) -> None:
        self._location, self._timeout = authority.location, timeout
        self.keys = authority.signing_keys
        url = _https_url(authority.location)
        self._target = url.request_uri
        self._pool = _pool(url, context, timeout)
        self._pool.conn_kw["keys"] = self.keys
        self._pool.ConnectionCls = _PinnedConnection

    def close(self) -> None:
        self._pool.close()

    def exchange(self, request: Element) -> Element:
        """The element in the reply's Body."""
        status, body = self._post(envelope.wrap(xmltree.serialise(request)))
        try:
            reply = envelope.unwrap(xmltree.parse(body))
        except (InputError, Fault):
            raise TransportError(f"{self._location}: HTTP {status} without a SOAP reply") from None
        if reply.tag == SOAP + "Fault" or status != 200:
            reason = excerpt(reply.findtext("faultstring") or "no reason given")
            raise TransportError(f"{self._location}: HTTP {status}, SOAP fault: {reason}")
        return reply

    def _post(self, message: bytes) -> tuple[int, bytes]:
        deadline = time.monotonic() + self._timeout
        try:
            reply = self._pool.urlopen(
                "POST", self._target, message, _HEADERS, redirect=False, preload_content=False
            )
        except _UnknownKey:
            raise TransportError(
                f"{self._location}: the server's TLS key is not in the authority's metadata; "
                "get its current metadata, or, if a CA issued the server's certificate, "
                "give that CA as tls_ca (--tls-ca)"
            ) from None
        except (HTTPError, OSError) as error:
            kind = Disconnected if isinstance(error, ProtocolError) else TransportError
            raise kind(f"{self._location}: {error.__cause__ or error}") from None
        try:
            return reply.status, read_reply(reply, MAX_REPLY_BYTES, deadline)
        except (HTTPError, OSError) as error:
            reply.close()
            raise TransportError(f"{self._location}: {error}") from None
        finally:
            reply.release_conn()
