"""A site: the folder that holds an authority's configuration, loaded and checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from cryptography.hazmat.primitives.asymmetric import rsa

from aa.base.errors import InputError
from aa.base.files import is_readable, naming, read_finished, read_secret
from aa.base.toml import read_table
from aa.base.watch import Watched, watch_file
from aa.directory.mapping.resolver import Resolver
from aa.pki.certificate import Certificate
from aa.pki.credentials import Credential, load_for_site, read_shared_key
from aa.pki.keys import key_bytes, load_key
from aa.pki.names.dn import DistinguishedName
from aa.pki.paths.trust import Trust
from aa.pki.paths.trust_files import read_trust_file, trust_files
from aa.pki.pem import file_certificates, ordered_chain, read_chain
from aa.pki.revocation.online import Online
from aa.pki.settings import Demands
from aa.pki.tokens.errors import TokenError
from aa.pki.tokens.key import SERVER_SECONDS, Token, TokenKey, need_extra
from aa.pki.tokens.uri import TokenUri
from aa.policy import pairwise
from aa.policy.assurance import Assurance
from aa.policy.attributes import Definitions
from aa.policy.rules import Policy, PolicySettings
from aa.policy.values import with_origins
from aa.requesters.feeds import Feed
from aa.requesters.registry import Registry
from aa.saml.security import signing
from aa.site.config import Config, RequesterSettings
from aa.site.derived_identifiers import DerivedIdentifiers
from aa.site.key_settings import KeyFiles
from aa.site.missing_secrets import MissingSecrets
from aa.site.stored_ids import StoredIds
from aa.site.tls_context import try_handshake
from aa.sources.columns import is_column
from aa.sources.registry import SourceRegistry
from aa.state.audit import AuditLog
from aa.state.counters import Store
from aa.state.redis import SharedStore
from aa.state.sqlite import EmbeddedStore


@dataclass(frozen=True, eq=False)
class Keys:
    signing: list[Credential]
    encryption: list[Credential]
    tls: list[Credential]


def read_config(folder: Path) -> Config:
    with naming(folder):
        if not (folder / "aa.toml").exists():
            raise InputError("not a site, because it has no aa.toml; `aa init` makes one")
    return read_table(folder / "aa.toml", Config)


def read_keys(config: Config, folder: Path, tls: list[Credential] | None = None) -> Keys:
    """No token is touched: the master loads a site too, and PKCS#11 does not survive a fork.

    `tls` is for a caller that has read those keys already.
    """

    def credential_of(pair: KeyFiles) -> Credential:
        if not isinstance(pair.key, TokenUri):
            return load_for_site(pair.certificate, pair.key, pair.password_file)
        uri = replace(pair.key, pin_file=pair.key.pin_file or pair.password_file)
        token = Token(uri, folder / "state", SERVER_SECONDS)
        chain = read_chain(pair.certificate)
        with naming(pair.certificate):
            return Credential(TokenKey(token, chain[0]), chain)

    def load(listed: list[KeyFiles]) -> list[Credential]:
        return list(map(credential_of, listed))

    keys = Keys(
        load(config.keys.signing), load(config.keys.encryption), tls or load(config.keys.tls)
    )
    for pair, credential in zip(config.keys.encryption, keys.encryption, strict=True):
        if not isinstance(credential.key, rsa.RSAPrivateKey):
            raise InputError(f"{pair.key}: an encryption key must be RSA")
    return keys


def _read_ocsp_signer(path: Path) -> Certificate:
    """Only the leaf of a file is the responder's certificate. Any others are its issuers."""
    with naming(path):
        signer = Certificate(ordered_chain(file_certificates(read_finished(path)))[0])
        key_bytes(load_key(signer.key))
        return signer


class Site:
    """Everything in `watched` can follow its files. aa.toml and other secrets are read once."""

    def __init__(
        self,
        folder: Path,
        *,
        serving: bool = False,
        previous: "Site | None" = None,
        missing: MissingSecrets | None = None,
    ) -> None:
        """Only a site that is `serving` keeps CRLs and indexes under state/.

        On a reload, it keeps what the `previous` one has learned about revocation.
        With `missing` it is for a dry run: it reads no private key, and notes there each other
        secret that it must do without.
        """
        self.folder = folder
        self.state_folder = folder / "state"
        self.config = config = read_config(folder)
        self.missing = missing or MissingSecrets()
        self._tls: list[Watched[Credential, Credential]] = []
        self.store: Store = EmbeddedStore(self.state_folder)
        if missing is None:
            self._read_secrets(serving)
        subject_key = config.audit.subject_key_file
        self.can_hash_subjects = not (missing and subject_key and not is_readable(subject_key))
        self.audit = AuditLog(config.audit.file, subject_key if self.can_hash_subjects else None)
        with naming(folder / "aa.toml"):
            read_salt = missing.salt_or_stand_in if missing else pairwise.read_salt
            self.definitions = Definitions(config.attributes, config.scope, read_salt)
            self.assurance = Assurance(config.assurance, config.ca_settings)
            why_unusable = missing.why_no_source if missing else None
            self.sources = SourceRegistry(config.source, config.entity_id, why_unusable)
            self._check_columns()

        self._policy = watch_file(folder / "policy.toml", self._read_policy)
        self._ocsp_signers = {
            ca.subject: list(map(_read_ocsp_signer, ca.ocsp_signer)) for ca in config.ca
        }
        self.trust_cache = self.state_folder / "trust"
        online = Online.open(
            self.state_folder / "revocation",
            crls=config.trust.fetch_crls,
            ocsp=config.trust.ocsp,
            writable=serving,
        )
        if previous is not None:
            online = online.having_learned(previous.trust.revocation.online)
        self._trust = Watched(
            config.trust.folder,
            partial(trust_files, crl_urls=config.trust.fetch_crls),
            partial(read_trust_file, cache=self.trust_cache if serving else None),
            partial(Trust, demands=self._demands, online=online),
            grants=lambda file: bool(file.cas),
        )
        limit = config.limits.metadata_bytes
        feeds = [Feed.configured(feed, limit, self.state_folder) for feed in config.feed]
        for feed in feeds if serving else ():
            feed.hasten_outdated()
        self.requesters = Registry(folder / "metadata", feeds, limit, self.store)
        self.directory = Resolver(
            config.directory,
            config.mapping,
            self.definitions.groups,
            self.state_folder / "directory" if serving else None,
            self._derived_identifiers,
            missing.why_no_directory(config.directory) if missing else None,
            config.max_age_hours,
        )
        self.watched: list[Watched[Any, Any]] = [
            self._policy,
            self._trust,
            self.requesters.files,
            *(copy for _, copy in self.requesters.aggregates),
            *self.directory.watched,
            *self._tls,
        ]

    def _read_secrets(self, serving: bool) -> None:
        config = self.config
        self._tls = [
            self._watch_tls(pair, served=serving and pair is config.keys.tls[0])
            for pair in config.keys.tls
        ]
        self._keys = read_keys(config, self.folder, [watched.value for watched in self._tls])
        if serving and any(isinstance(pair.key, TokenUri) for pair in config.keys.signing):
            need_extra()
        paths = {settings.shared_key_file for settings in config.requesters.values()}
        self._shared_keys = {path: read_shared_key(path) for path in paths if path}
        if (store := config.store).url:
            password = read_secret(store.password_file) if store.password_file else None
            self.store = SharedStore(store.url, password, store, config.entity_id)

    @property
    def keys(self) -> Keys:
        """The same object until a TLS certificate is renewed, so that caches can go by it."""
        tls = [watched.value for watched in self._tls]
        if tls != self._keys.tls:
            self._keys = replace(self._keys, tls=tls)
        return self._keys

    @property
    def policy(self) -> Policy:
        return self._policy.value

    @property
    def trust(self) -> Trust:
        return self._trust.value

    def shared_key(self, settings: RequesterSettings) -> bytes | None:
        return self._shared_keys[settings.shared_key_file] if settings.shared_key_file else None

    def probe_signing(self, index: int = 0) -> None:
        """A key can load, and the host's OpenSSL still refuse to use it."""
        try:
            signing.signature_over(b"", "probe", self.keys.signing[index], ())
        except TokenError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.config.keys.signing[index].key}: cannot sign: {error}"
            ) from None

    def _watch_tls(self, pair: KeyFiles, *, served: bool) -> Watched[Credential, Credential]:
        key = cast(Path, pair.key)  # KeySettings refuses a TLS key in a token.
        max_version = self.config.server.max_tls_version

        def read(certificate: Path) -> Credential:
            with naming(certificate):
                # Half a chain would load, and lack the issuers that clients need.
                read_finished(certificate)
            credential = load_for_site(certificate, key, pair.password_file)
            if served:
                with naming(certificate):
                    try_handshake(credential, max_version)
            return credential

        return watch_file(
            pair.certificate, read, companions=[key, *filter(None, [pair.password_file])]
        )

    def _derived_identifiers(
        self, name: str, requesters: Sequence[str], pairwise_only: bool
    ) -> DerivedIdentifiers | StoredIds:
        with naming(self.folder / "aa.toml"):
            definition = self.definitions.named(name)
            if pairwise_only and not definition.is_pairwise:
                raise InputError(f"mapping: {definition.id} is not defined with pairwise")
            if definition.is_pairwise and not requesters:
                raise InputError(f"mapping: {definition.id} is pairwise, so requesters is required")
            if [r.pairwise and r.pairwise.is_stored for r in definition.recipes] == [True]:
                return StoredIds(definition, self.sources.of(definition.sources[0]))
            return DerivedIdentifiers(definition, requesters, self.config)

    def _check_columns(self) -> None:
        for definition in self.definitions.configured:
            for recipe in with_origins(definition.recipes):
                is_stored_id = bool(recipe.pairwise and recipe.pairwise.is_stored)
                for column in filter(is_column, recipe.own_sources):
                    with naming(f"attributes.{definition.id}"):
                        self.sources.check_column(column, is_stored_id=is_stored_id)

    def _demands(self, ca: DistinguishedName) -> Demands:
        return self.config.demands(ca)._replace(ocsp_signers=self._ocsp_signers.get(ca, ()))

    def _read_policy(self, path: Path) -> Policy:
        settings = read_table(path, PolicySettings)
        with naming(path):
            for rule in settings.rule:
                self.assurance.check(f"rule {rule.id!r}", filter(None, [rule.minimum_assurance]))
            return Policy(settings, self.definitions)
