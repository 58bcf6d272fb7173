"""The [source.NAME] and [import] tables of aa.toml."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, Field, PrivateAttr, ValidationInfo, model_validator

from aa.base.addresses import is_loopback
from aa.base.errors import InputError
from aa.base.files import read_secret
from aa.base.toml import SitePath, Table, Text, Word
from aa.directory.settings import AttributeName
from aa.pki.client_tls import ClientTls
from aa.sources.columns import NAME
from aa.sources.http.url_template import UrlTemplate
from aa.sources.sql.placeholders import check_placeholders

SourceName = Annotated[str, Field(pattern=f"^{NAME}$")]

_SQL, _HTTP = ("postgresql", "mysql", "mariadb", "sqlite"), ("https", "http")
_ONLY_FOR_SQL = {"query", "type"}
_ONLY_FOR_HTTP = {"rows", "columns", "token_file", "oauth", "user", "not_found"}
_NOT_FOR_SQLITE = {"password_file", "password_env", "ca_file", "certificate"}


def _url(url: str) -> str:
    parts = urlsplit(url)
    if parts.password is not None:
        raise ValueError("put the password in password_file, so that it stays out of logs")
    if parts.scheme in _HTTP:
        if not parts.hostname or parts.username is not None or parts.port == 0 or parts.fragment:
            raise ValueError("must be https://HOST[:PORT]/PATH")
        if parts.scheme == "http" and not is_loopback(parts.hostname):
            raise ValueError("must be https, except on loopback")
    elif parts.scheme == "sqlite":
        if not url.startswith("sqlite:///") or not parts.path.strip("/") or parts.query:
            raise ValueError("must be sqlite:///FILE, with a fourth slash for an absolute path")
    elif parts.scheme in _SQL:
        whole = parts.hostname and parts.username and parts.path.strip("/") and parts.port != 0
        if not whole or parts.query:
            raise ValueError(f"must be {parts.scheme}://USER@HOST[:PORT]/DATABASE")
    else:
        raise ValueError(f"must begin with one of {', '.join((*_SQL, 'https'))}")
    return url


def _token_url(url: str) -> str:
    if urlsplit(url).scheme not in _HTTP:
        raise ValueError("must be an https URL")
    return _url(url)


class OAuthSettings(Table):
    """OAuth 2 client credentials (RFC 6749 section 4.4)."""

    token_url: Annotated[Word, AfterValidator(_token_url)]
    client_id: Text
    secret_file: SitePath
    scope: Text | None = None


class ServerSettings(Table):
    """How to reach a database or a web service, and what to ask it."""

    url: Annotated[Text, AfterValidator(_url)]
    password_file: SitePath | None = None
    password_env: str | None = None
    ca_file: SitePath | None = None
    certificate: SitePath | None = None
    key_password_file: SitePath | None = None
    timeout_seconds: Annotated[float, Field(gt=0, le=600)] = 2
    query: Text | None = None
    user: Text | None = None
    token_file: SitePath | None = None
    oauth: OAuthSettings | None = None
    rows: Text | None = None
    columns: dict[SourceName, Text] = {}
    _folder: Path = PrivateAttr(Path())

    @model_validator(mode="after")
    def _fits_the_url(self, info: ValidationInfo) -> Self:
        self._folder = Path(info.context or "")
        unfit = _ONLY_FOR_SQL if self.is_http else _ONLY_FOR_HTTP
        if self.scheme == "sqlite":
            unfit = unfit | _NOT_FOR_SQLITE
        elif self.scheme == "http":
            unfit = unfit | {"ca_file", "certificate"}
        if unused := unfit & self.model_fields_set:
            raise ValueError(f"{', '.join(sorted(unused))} has no use with a {self.scheme} url")
        if self.scheme == "sqlite" and '"' in (self.query or ""):
            raise ValueError("query: SQLite takes a misspelt name in double quotes for text; use `")
        if self.password_file and self.password_env:
            raise ValueError("give password_file or password_env, not both")
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("a certificate and its key go together")
        if self.is_http:
            if sum(map(bool, (self.user, self.token_file, self.oauth))) > 1:
                raise ValueError("give only one of user, token_file and oauth")
            has_password = bool(self.password_file or self.password_env)
            if bool(self.user) != has_password and (self.user or not self.certificate):
                raise ValueError("user goes with password_file or password_env")
            if not self.columns or len(set(map(str.lower, self.columns))) < len(self.columns):
                raise ValueError('columns is required, each name once: { name = "displayName" }')
        return self

    @property
    def private_key(self) -> Path | None:
        raise NotImplementedError

    @property
    def scheme(self) -> str:
        return urlsplit(self.url).scheme

    @property
    def is_http(self) -> bool:
        return self.scheme in _HTTP

    @property
    def sqlite_file(self) -> Path | None:
        if self.scheme != "sqlite":
            return None
        return self._folder / unquote(self.url.removeprefix("sqlite:///"))

    @property
    def tls(self) -> ClientTls:
        return ClientTls.model_construct(
            ca_file=self.ca_file,
            certificate=self.certificate,
            key=self.private_key,
            key_password_file=self.key_password_file or self.password_file,
        )

    @property
    def secret_files(self) -> list[Path]:
        own = (self.password_file, self.key_password_file, self.private_key, self.token_file)
        return [path for path in (*own, self.oauth.secret_file if self.oauth else None) if path]

    def password(self) -> str | None:
        if self.password_env and not os.environ.get(self.password_env):
            raise InputError(f"password_env: ${self.password_env} is not set")
        if self.password_env:
            return os.environ[self.password_env]
        return read_secret(self.password_file) if self.password_file else None


class SourceSettings(ServerSettings):
    type: Literal["shibpid"] | None = None
    key: SitePath | None = None
    by: AttributeName | None = None
    requester_column: SourceName | None = None
    cache_seconds: Annotated[float, Field(ge=0, le=86400)] = 0
    not_found: Literal["no rows"] | None = None

    @model_validator(mode="after")
    def _says_what_to_ask(self) -> Self:
        if self.type == "shibpid":
            if unused := {"by", "query", "requester_column"} & self.model_fields_set:
                raise ValueError(f"{', '.join(sorted(unused))} has no use with type shibpid")
        elif self.by is None:
            raise ValueError('by is required: the attribute of the entry to ask by, such as "uid"')
        elif self.is_http:
            UrlTemplate(self.url, self.by)
            if self.rows is None:
                raise ValueError('rows is required; write "@" if the answer itself is the list')
        elif self.query is None:
            raise ValueError(f"query is required, with :{self.by} for the person")
        else:
            check_placeholders(self.query, self.by, is_mysql=self.scheme in ("mysql", "mariadb"))
        return self

    @property
    def private_key(self) -> Path | None:
        return self.key


class ImportSettings(ServerSettings):
    # Rows with one value of this column are one person.
    key: AttributeName
    certificate_key: SitePath | None = None
    timeout_seconds: Annotated[float, Field(gt=0, le=600)] = 60

    @model_validator(mode="after")
    def _says_what_to_ask(self) -> Self:
        if not self.is_http:
            if self.query is None:
                raise ValueError("query is required, with columns that are named as attributes")
            check_placeholders(self.query, None, is_mysql=self.scheme in ("mysql", "mariadb"))
        return self

    @property
    def private_key(self) -> Path | None:
        return self.certificate_key
