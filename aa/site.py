"""A site: the folder that holds an authority's configuration, loaded and checked."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import rsa

from aa.config import Config, KeyFiles, RequesterSettings
from aa.directory.resolver import Resolver
from aa.errors import InputError
from aa.files import naming
from aa.pki.credentials import Credential, read_shared_key
from aa.pki.trust import Trust
from aa.pki.trust_files import read_trust_file, trust_files
from aa.policy.assurance import Assurance
from aa.policy.attributes import Definitions
from aa.policy.rules import Policy, PolicySettings
from aa.requesters import files
from aa.saml.metadata import Requester
from aa.saml.status import Denied
from aa.schema import read_table
from aa.state.audit import AuditLog
from aa.state.store import EmbeddedStore
from aa.times import format_time


@dataclass(frozen=True)
class Keys:
    signing: list[Credential]
    encryption: list[Credential]
    tls: list[Credential]


def read_config(folder: Path) -> Config:
    if not (folder / "aa.toml").exists():
        raise InputError(f"{folder} is not a site: it has no aa.toml. `aa init` makes one.")
    return read_table(folder / "aa.toml", Config)


def read_keys(config: Config) -> Keys:
    def load(listed: list[KeyFiles]) -> list[Credential]:
        return [Credential.load(pair.certificate, pair.key) for pair in listed]

    keys = Keys(load(config.keys.signing), load(config.keys.encryption), load(config.keys.tls))
    for pair, credential in zip(config.keys.encryption, keys.encryption, strict=True):
        if not isinstance(credential.key, rsa.RSAPrivateKey):
            raise InputError(f"{pair.key}: an encryption key must be RSA")
    return keys


class Site:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state_folder = folder / "state"
        self.config = config = read_config(folder)
        self.keys = read_keys(config)
        paths = {settings.shared_key_file for settings in config.requesters.values()}
        self._shared_keys = {path: read_shared_key(path) for path in paths if path}
        self.trust = Trust(map(read_trust_file, trust_files(config.trust.folder)), config.demands)
        with naming(folder / "aa.toml"):
            self.definitions = Definitions(config.attributes)
            self.assurance = Assurance(config.assurance, config.ca_settings)
        self.policy = self._read_policy(folder / "policy.toml")
        self.listing = files.merge(
            files.read_metadata_file(path, config.limits.metadata_bytes)
            for path in files.metadata_files(folder / "metadata")
        )
        self.directory = Resolver(config.directory, config.mapping, self.definitions.groups)
        self.store = EmbeddedStore(self.state_folder)
        self.audit = AuditLog(config.audit.file)

    def _read_policy(self, path: Path) -> Policy:
        settings = read_table(path, PolicySettings)
        with naming(path):
            for rule in settings.rule:
                self.assurance.check(f"rule {rule.id!r}", filter(None, [rule.minimum_assurance]))
            return Policy(settings, self.definitions)

    def shared_key(self, settings: RequesterSettings) -> bytes | None:
        return self._shared_keys[settings.shared_key_file] if settings.shared_key_file else None

    def requester(self, entity_id: str, now: datetime) -> Requester:
        requester = self.listing.requesters.get(entity_id)
        if requester is None:
            raise Denied("no metadata describes this requester")
        if requester.valid_until is not None and requester.valid_until <= now:
            raise Denied(
                f"the requester's metadata expired at {format_time(requester.valid_until)}"
            )
        return requester
