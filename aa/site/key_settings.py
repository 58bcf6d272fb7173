"""The [keys] table of aa.toml."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from aa.base.toml import OneOrMore, Table, site_path, string
from aa.pki.tokens.uri import TokenUri, is_token_uri, parse_uri


def _key(value: object, info: ValidationInfo) -> Path | TokenUri:
    if not is_token_uri(value):
        return site_path(value, info)
    uri = parse_uri(string(value), Path(info.context or ""))
    if not uri.token.keys() & {"token", "serial"}:
        raise ValueError("name the token with token= or serial=, so that no other gets its PIN")
    return uri


def _certificate(value: object, info: ValidationInfo) -> Path:
    if is_token_uri(value):
        raise ValueError("must be a file, so that the site loads while the token is away")
    return site_path(value, info)


class KeyFiles(Table):
    key: Annotated[Path | TokenUri, PlainValidator(_key)]
    certificate: Annotated[Path, PlainValidator(_certificate)]
    # False for a key that requesters may still use, but should stop using.
    publish: bool = True


def _key_files(stem: str) -> Any:
    return {"key": f"keys/{stem}.key", "certificate": f"keys/{stem}.crt"}


class KeySettings(Table):
    """The first key of each list signs or serves. Every encryption key decrypts."""

    signing: Annotated[OneOrMore[KeyFiles], Field(min_length=1)] = _key_files("signing")
    encryption: OneOrMore[KeyFiles] = _key_files("encryption")
    tls: Annotated[OneOrMore[KeyFiles], Field(min_length=1)] = _key_files("tls")

    @model_validator(mode="after")
    def _only_signing_in_tokens(self) -> Self:
        for use, pairs in (("tls", self.tls), ("encryption", self.encryption)):
            if any(isinstance(pair.key, TokenUri) for pair in pairs):
                raise ValueError(f"{use} keys must be files; only signing keys can be in a token")
        return self
