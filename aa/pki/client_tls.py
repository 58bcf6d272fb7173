"""TLS towards the servers that a site relies on: its directory and its replay store."""

import os
import re
import ssl
from pathlib import Path
from typing import Annotated, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from aa.base.errors import InputError
from aa.base.files import naming
from aa.base.http import add_anchors
from aa.base.tls import client_context
from aa.base.toml import SitePath, Table, site_path
from aa.pki.credentials import Credential, in_memory, key_pem, load_for_site
from aa.pki.pem import pem_of, read_certificates
from aa.pki.tokens.uri import is_token_uri

# ldap3 and redis-py pass on only the text of a socket's error.
_ALERT = re.compile(r"alert ([a-z ]*certificate[a-z ]*|unknown ca|access denied|handshake failure)")
_HUNG_UP = re.compile(r"reset by peer|broken pipe|EOF occurred|closed|terminated", re.IGNORECASE)


def _file(value: object, info: ValidationInfo) -> Path:
    if is_token_uri(value):
        raise ValueError("must be a file; only signing keys can be in a token")
    return site_path(value, info)


_File = Annotated[Path, PlainValidator(_file)]


class ClientTls(Table):
    """The keys that [directory] and [store] have in common."""

    ca_file: SitePath | None = None
    certificate: _File | None = None
    key: _File | None = None
    # The account's password. It opens an encrypted key too, unless that has one of its own.
    password_file: SitePath | None = None
    key_password_file: SitePath | None = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.certificate is None) != (self.key is None):
            raise ValueError(
                "certificate and key go together; if one file holds both, name it twice"
            )
        if self.key_password_file and not self.key:
            raise ValueError("key_password_file needs a key")
        return self

    def credential(self) -> Credential | None:
        if self.certificate is None or self.key is None:
            return None
        password_file = self.key_password_file or self.password_file
        return load_for_site(self.certificate, self.key, password_file, "key_password_file")

    def tls_context(self) -> ssl.SSLContext:
        context = client_context(system_cas=self.ca_file is None)
        if self.ca_file is not None:
            authorities = read_certificates(self.ca_file)
            with naming(self.ca_file):
                add_anchors(context, authorities)
        if credential := self.credential():
            with naming(self.certificate):
                _present(context, credential)
        return context


def turned_away(error: Exception, *, has_certificate: bool) -> str | None:
    """The cause and the remedy, if a new connection failed as it does over a client certificate.

    Some servers send an alert. Others, such as OpenLDAP with GnuTLS, only hang up.
    """
    if alert := _ALERT.search(str(error)):
        what = f'the server said "{alert[1].strip()}"'
    elif _HUNG_UP.search(str(error)):
        what = "the server hung up"
    else:
        return None
    if has_certificate:
        return f"TLS failed: {what}; check that our certificate is valid, and that it trusts the CA"
    return f"TLS failed: {what}; if it wants a client certificate, set certificate and key"


def _present(context: ssl.SSLContext, credential: Credential) -> None:
    """`ssl` reads a key only as PEM and by a path, and there may be no folder to write to."""
    with os.fdopen(os.memfd_create("credential"), "wb") as file:
        file.write(key_pem(in_memory(credential)) + b"".join(map(pem_of, credential.der_chain)))
        file.flush()
        try:
            context.load_cert_chain(f"/proc/self/fd/{file.fileno()}")
        except ssl.SSLError as error:
            reason = (error.reason or str(error)).lower().replace("_", " ")
            raise InputError(f"OpenSSL will not use it for TLS: {reason}") from None
        except OSError as error:
            raise InputError(f"it is loaded through /proc/self/fd: {error.strerror}") from None
