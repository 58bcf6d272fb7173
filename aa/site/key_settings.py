"""The [keys] table of aa.toml."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from aa.base.errors import InputError
from aa.base.files import read_secret
from aa.base.toml import OneOrMore, SitePath, Table, site_path, string
from aa.pki.keys import KeyBytes, key_in
from aa.pki.pem import ordered_chain, read_certificates, says_ca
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
    # For an encrypted key, a PKCS#12 file, or a token's PIN.
    password_file: SitePath | None = None
    # False for a key that requesters may still use, but should stop using.
    publish: bool = True

    @model_validator(mode="after")
    def _one_pin(self) -> Self:
        if isinstance(self.key, TokenUri) and self.key.pin_file and self.password_file:
            raise ValueError("give the PIN's file in pin-source or in password_file, not both")
        return self

    def certified_key(self) -> KeyBytes | None:
        """The public key, for work that needs no private one. None if that cannot be read."""
        try:
            password = read_secret(self.password_file) if self.password_file else None
        except InputError:
            password = None
        try:
            certificates = read_certificates(self.certificate, password)
            # A renewed certificate may stand beside the old one.
            if len(keys := {key_in(der) for der in certificates if not says_ca(der)}) == 1:
                return keys.pop()
            if len(keys := set(map(key_in, certificates))) == 1:
                return keys.pop()
            return key_in(ordered_chain(certificates)[0])
        except InputError:
            return None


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
