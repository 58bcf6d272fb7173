"""The tables of aa.toml that describe the directory."""

import os
import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from aa.base.addresses import is_loopback
from aa.base.errors import InputError
from aa.base.files import read_secret
from aa.base.toml import OneOrMore, SitePath, Table, default, string
from aa.directory import filters
from aa.directory.embedded.matching import check_rules
from aa.directory.entries import Base
from aa.directory.ldap.connection import Endpoint
from aa.pki.client_tls import ClientTls
from aa.pki.names.dn import DistinguishedName

AttributeName = Annotated[str, Field(pattern=f"^{filters.ATTRIBUTE}$")]
# None stands for "", the whole of a global catalog.
Bases = OneOrMore[
    Annotated[Base | None, PlainValidator(lambda v: Base.written(v) if string(v) else None)]
]
FilterText = Annotated[filters.Filter, PlainValidator(lambda v: filters.parse_filter(string(v)))]
Template = Annotated[filters.Filter, PlainValidator(lambda v: filters.parse_template(string(v)))]


def _ldap_url(url: str) -> str:
    parts = urlsplit(url)
    extras = parts.path.strip("/") or parts.query or parts.username or parts.port == 0
    if parts.scheme not in ("ldap", "ldaps") or not parts.hostname or extras:
        raise ValueError("must be ldaps://HOST[:PORT] or ldap://HOST[:PORT]")
    return url


class DirectorySettings(ClientTls):
    type: Literal["active-directory"] | None = None
    ldif: SitePath = default("people.ldif")
    max_age_hours: Annotated[float, Field(gt=0)] | None = None
    url: OneOrMore[Annotated[str, AfterValidator(_ldap_url)]] = []
    base: Bases = []
    bind_dn: str | None = None
    password_env: str | None = None
    start_tls: bool | None = None
    timeout_seconds: Annotated[float, Field(gt=0, le=60)] = 2
    cache_seconds: Annotated[float, Field(ge=0, le=86400)] = 0
    filter: FilterText | None = None
    certificate_attribute: AttributeName = "userCertificate"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.url:
            if self.type:
                raise ValueError(
                    'type = "active-directory" needs a url: only a domain controller can tell '
                    "an account's nested and primary groups"
                )
            if unused := self.model_fields_set - {
                "ldif",
                "max_age_hours",
                "base",
                "filter",
                "certificate_attribute",
            }:
                raise ValueError(f"{', '.join(sorted(unused))} needs a url")
            check_rules(self.filter)
        elif not self.base:
            raise ValueError("a url needs a base, such as ou=people,dc=example,dc=org")
        elif "ldif" in self.model_fields_set:
            raise ValueError("give a url or an ldif file, not both")
        elif self.max_age_hours:
            raise ValueError("max_age_hours is for an ldif file, not a url")
        opens_only_the_key = self.key and not (self.bind_dn or self.key_password_file)
        passwords = [None if opens_only_the_key else self.password_file, self.password_env]
        if passwords.count(None) != (1 if self.bind_dn else 2):
            raise ValueError("bind_dn goes with exactly one of password_file and password_env")
        for parts in map(urlsplit, self.url):
            remote = parts.scheme == "ldap" and not is_loopback(parts.hostname or "")
            if remote and self.start_tls is False:
                raise ValueError("start_tls can be turned off only on loopback")
            if self.certificate and parts.scheme == "ldap" and not (remote or self.start_tls):
                raise ValueError("certificate needs TLS: use ldaps://, or set start_tls = true")
        return self

    @property
    def active_directory(self) -> bool:
        return self.type == "active-directory"

    @property
    def bases(self) -> list[Base | None]:
        return self.base or [None]

    def endpoints(self) -> list[Endpoint]:
        password = self._password() if self.bind_dn else None
        endpoints = []
        for url in self.url:
            parts = urlsplit(url)
            host, ldaps = parts.hostname or "", parts.scheme == "ldaps"
            start_tls = not ldaps and (self.start_tls or not is_loopback(host))
            endpoints.append(
                Endpoint(
                    url=url,
                    host=host,
                    port=parts.port or (636 if ldaps else 389),
                    ldaps=ldaps,
                    start_tls=start_tls,
                    tls=self.tls_context() if ldaps or start_tls else None,
                    timeout=self.timeout_seconds,
                    bind_dn=self.bind_dn,
                    password=password,
                    has_certificate=self.certificate is not None,
                )
            )
        return endpoints

    def _password(self) -> str | None:
        if self.password_file:
            return read_secret(self.password_file)
        # An empty password would turn the bind into an anonymous one without a word.
        if self.password_env and not os.environ.get(self.password_env):
            raise InputError(f"directory.password_env: ${self.password_env} is not set")
        return os.environ[self.password_env] if self.password_env else None


class GroupSettings(Table):
    """Without a filter, the groups are those in the entry's memberOf that lie under `base`."""

    base: Annotated[Bases, Field(min_length=1)]
    filter: Template | None = None
    name: AttributeName = "cn"

    @model_validator(mode="after")
    def _known_parts(self) -> Self:
        for _, part in filters.placeholders(self.filter or filters.ANYTHING):
            if not re.fullmatch(filters.ATTRIBUTE, part):
                raise ValueError(f"{{{part}}} is neither {{dn}} nor the name of an attribute")
        return self

    def covers(self, group: DistinguishedName) -> bool:
        return any(base is None or group.ends_with(base.name) for base in self.base)
