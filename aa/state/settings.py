"""The [store] and [audit] tables of aa.toml."""

from typing import Annotated, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, model_validator

from aa.base.toml import OneOrMore, SitePath, Table, Word, default
from aa.pki.client_tls import ClientTls


def _redis_url(url: str) -> str:
    parts = urlsplit(url)
    if (
        parts.scheme not in ("redis", "rediss")
        or not parts.hostname
        or parts.query
        or parts.port == 0
    ):
        raise ValueError("must be rediss://[USER@]HOST[:PORT][/DB], or redis://")
    if parts.password is not None:
        raise ValueError("put the password in password_file, so that it stays out of logs")
    return url


def host_and_port(address: str) -> tuple[str, int]:
    parts = urlsplit(f"//{address}")
    if not parts.hostname or not parts.port or parts.netloc != address or "@" in address:
        raise ValueError("must be HOST:PORT, such as s1.example.org:26379")
    return parts.hostname, parts.port


def _sentinel(address: str) -> str:
    host_and_port(address)
    return address


class StoreSettings(ClientTls):
    url: Annotated[Word, AfterValidator(_redis_url)] | None = None
    sentinels: OneOrMore[Annotated[Word, AfterValidator(_sentinel)]] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.password_file and not self.url) or (self.ca_file and not self.uses_tls):
            raise ValueError("password_file needs a url, and ca_file a rediss:// one")
        if self.certificate and not self.uses_tls:
            raise ValueError("certificate needs TLS: use a rediss:// url")
        if self.sentinels and (not self.url or urlsplit(self.url).port):
            raise ValueError("sentinels needs a url with no port: rediss://[USER@]GROUP[/DB]")
        if len(set(map(host_and_port, self.sentinels))) < len(self.sentinels):
            raise ValueError("sentinels lists one of them twice")
        return self

    @property
    def group(self) -> str:
        """The sentinels' name for the primary and its replicas. Its case matters."""
        return unquote(urlsplit(self.url or "").netloc.rpartition("@")[2])

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url or "").scheme == "rediss"


class AuditSettings(Table):
    file: SitePath = default("state/audit.jsonl")
    subject_key_file: SitePath | None = None
