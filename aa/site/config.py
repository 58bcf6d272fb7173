"""aa.toml."""

import re
from functools import cached_property
from ipaddress import ip_network
from typing import TYPE_CHECKING, Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    create_model,
    model_validator,
)

from aa.base.addresses import Network, is_loopback
from aa.base.toml import (
    FILES,
    HttpUrl,
    Oid,
    OneOrMore,
    Positive,
    SitePath,
    Table,
    Text,
    Word,
    default,
    string,
)
from aa.directory.mapping.settings import IdentifierMapping, MappingSettings, PairwiseMapping
from aa.directory.settings import DirectorySettings
from aa.pki.names.dn import MAX_BYTES, DistinguishedName
from aa.pki.settings import Demands, Name, TrustSettings
from aa.policy.assurance import AssuranceSettings, Bounds
from aa.policy.attribute_settings import AttributeSettings
from aa.policy.rules import PolicySettings
from aa.requesters.feeds import FeedSettings
from aa.saml.uris import UNSPECIFIED_NAME, X509_SUBJECT
from aa.site.key_settings import KeySettings
from aa.sources.settings import ImportSettings, SourceName, SourceSettings
from aa.state.settings import AuditSettings, StoreSettings

DEFAULT_PATH = "/aa"
ROUTES = ("/metadata", "/healthz", "/readyz", "/metrics")
PRINCIPAL_PAGE = "/me"
LOOKUPS = "/attributes"
MAX_CLOCK_SKEW_SECONDS = 900
IMPORTED_MAX_AGE_HOURS = 48
# No index is refreshed meanwhile. TimeoutStopSec in conf/aa.service allows for this.
MAX_DRAIN_SECONDS = 30

_THIRD_PARTY_ONLY = {
    "subject",
    "subject_confirmation",
    "shared_key_file",
    "lookups",
    "subject_header",
}
_DEMANDS_THAT_NEED_SAML = ("require_signed_query", "require_encrypted_name_id", "encrypt_assertion")


def endpoint_url(url: str) -> str:
    parts = urlsplit(url)
    extras = parts.query or parts.fragment or parts.username or parts.port == 0 or "%" in url
    if parts.scheme != "https" or not parts.hostname or extras or not url.isascii():
        raise ValueError("must be https://HOST[:PORT][/PATH]")
    if parts.path in ROUTES:
        raise ValueError(f"the path {parts.path} is taken")
    return url if parts.path.strip("/") else url.rstrip("/") + DEFAULT_PATH


def _listen_address(address: str) -> str:
    parts = urlsplit(f"//{address}")
    if not parts.hostname or not parts.port:
        raise ValueError("must be HOST:PORT, such as 0.0.0.0:8443 or [::1]:8443")
    return address


def _uri(value: str) -> str:
    if not urlsplit(value).scheme:
        raise ValueError("must be a URI, such as https://aa.example.org/saml")
    return value


def _header_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
        raise ValueError("must be a header's name alone, such as X-Client-Certificate")
    return name


Uri = Annotated[Word, AfterValidator(_uri)]
_HeaderName = Annotated[str, AfterValidator(_header_name)]
_Network = Annotated[Network, PlainValidator(lambda value: ip_network(string(value)))]


class ServerSettings(Table):
    listen: Annotated[str, AfterValidator(_listen_address)] | None = None
    proxies: OneOrMore[_Network] = []
    proxy_protocol: OneOrMore[_Network] = []
    certificate_header: _HeaderName = "X-Client-Certificate"
    metrics_from: OneOrMore[_Network] = []
    max_tls_version: Literal["1.2", "1.3"] = "1.3"
    principal_page: bool = False
    drain_seconds: Annotated[int, Field(ge=0, le=MAX_DRAIN_SECONDS)] = 0


class RequesterSettings(Table):
    """Where a choice is None, the requester's metadata makes it."""

    subject: Name | None = None
    subject_confirmation: bool | None = None
    sign_response: bool = False
    allow_sha1: bool = False
    require_signed_query: bool = False
    require_encrypted_name_id: bool = False
    encrypt_assertion: bool = False
    reply_key: Literal["query", "fresh"] | None = None
    shared_key_file: SitePath | None = None
    queries_per_minute: Positive | None = None
    allow_server_certificate: bool = False
    lookups: bool = False
    subject_header: _HeaderName = "X-Subject-Certificate"

    @property
    def demand_that_needs_saml(self) -> str | None:
        """A key that is on, and that a look-up could not meet."""
        return next((key for key in _DEMANDS_THAT_NEED_SAML if getattr(self, key)), None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.allow_server_certificate and self.subject is None:
            raise ValueError("allow_server_certificate is for a requester that has a subject")
        return self


class CaSettings(Bounds):
    subject: Name
    require_crl: bool | None = None
    require_context: bool | None = None
    require_policies: OneOrMore[Oid] = []
    crl_url: OneOrMore[HttpUrl] = []
    ocsp_url: HttpUrl | None = None
    ocsp_signer: OneOrMore[SitePath] = []


class Organization(Table):
    name: Text
    display_name: Text | None = None
    url: Uri


class Contact(Table):
    type: Literal["technical", "support", "administrative", "billing", "other"] = "technical"
    name: Text | None = None
    email: Word


class MetadataSettings(Table):
    sign: bool = False
    valid_days: Annotated[int, Field(gt=0, le=3660)] | None = None
    organization: Organization | None = None
    contacts: OneOrMore[Contact] = []


class Limits(Table):
    request_bytes: Positive = 256 * 1024
    requested_attributes: Positive = 256
    dn_bytes: Positive = MAX_BYTES
    metadata_bytes: Positive = 256 * 1024 * 1024


if TYPE_CHECKING:
    _WithImport = Table
else:  # No class can name a field so, since it is a keyword.
    _WithImport = create_model("Table", __base__=Table, **{"import": (ImportSettings | None, None)})


class Config(_WithImport):
    format: Literal[1] = 1
    entity_id: Uri
    url: Annotated[Word, AfterValidator(endpoint_url)]
    scope: OneOrMore[Word] = []
    clock_skew_seconds: Annotated[int, Field(gt=0, le=MAX_CLOCK_SKEW_SECONDS)] = 180
    assertion_seconds: Annotated[int, Field(gt=0, le=30 * 86400)] = 1800
    self_assertion_seconds: Annotated[int, Field(gt=0, le=30 * 86400)] = 12 * 3600
    try_reversed_names: bool = True
    keys: KeySettings = default({})
    server: ServerSettings = default({})
    directory: DirectorySettings = default({})
    mapping: Annotated[list[MappingSettings], Field(min_length=1)] = default(
        [{"type": "attribute"}]
    )
    attributes: dict[
        Annotated[str, Field(pattern=r"^[A-Za-z][\w-]*$")],
        Annotated[OneOrMore[AttributeSettings], Field(min_length=1)],
    ] = {}
    source: dict[SourceName, SourceSettings] = {}
    requesters: dict[str, RequesterSettings] = {}
    self_query: RequesterSettings = default({})
    trust: TrustSettings = default({})
    ca: list[CaSettings] = []
    assurance: AssuranceSettings = default({})
    metadata: MetadataSettings = default({})
    feed: list[FeedSettings] = []
    store: StoreSettings = default({})
    limits: Limits = default({})
    audit: AuditSettings = default({})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        common = self.requesters.get("*", RequesterSettings())
        if common.subject or common.shared_key_file:
            raise ValueError('requesters."*": a subject or a shared key belongs to one requester')
        if unfit := self.self_query.model_fields_set & _THIRD_PARTY_ONLY:
            raise ValueError(f"self_query: {', '.join(sorted(unfit))} is for third parties only")
        if self.server.principal_page and self.path == PRINCIPAL_PAGE:
            raise ValueError(f"server: principal_page needs {PRINCIPAL_PAGE}, the path of url")
        if self.has_lookups and self.path == LOOKUPS:
            raise ValueError(f"requesters: lookups needs {LOOKUPS}, the path of url")
        own_header = self.server.certificate_header.lower().removesuffix("-chain")
        for key, settings in self.requester_settings.items():
            # A proxy's own certificate would otherwise pass for its visitor's.
            if (
                settings.lookups
                and settings.subject_header.lower().removesuffix("-chain") == own_header
            ):
                raise ValueError(
                    f'requesters."{key}": subject_header must not be server.certificate_header'
                )
        if len(self.listed_subjects) < sum(bool(s.subject) for s in self.requesters.values()):
            raise ValueError("requesters: two of them have the same subject")
        if self.importing and self.directory.url:
            raise ValueError("import: it writes the embedded directory, so remove directory.url")
        if len({feed.url for feed in self.feed}) < len(self.feed):
            raise ValueError("feed: two tables have the same url")
        if not (self.keys.signing[0].publish and self.keys.tls[0].publish):
            raise ValueError("keys: the signing key and the TLS key in use must be published")
        if len(self.ca_settings) < len(self.ca):
            raise ValueError("ca: two tables have the same subject")
        for ca in self.ca:
            if (ca.crl_url and not self.trust.fetch_crls) or (ca.ocsp_url and not self.trust.ocsp):
                raise ValueError("ca: crl_url needs trust.fetch_crls, and ocsp_url trust.ocsp")
            if ca.ocsp_signer and not self.trust.ocsp:
                raise ValueError("ca: ocsp_signer needs trust.ocsp")
        return self

    @property
    def importing(self) -> ImportSettings | None:
        settings: ImportSettings | None = getattr(self, "import")
        return settings

    @property
    def max_age_hours(self) -> float | None:
        """Of the embedded directory's file."""
        return self.directory.max_age_hours or (IMPORTED_MAX_AGE_HOURS if self.importing else None)

    @cached_property
    def listed_subjects(self) -> dict[DistinguishedName, str]:
        """The requesters that are known by certificate subject, not by metadata."""
        return {s.subject: key for key, s in self.requesters.items() if s.subject}

    @cached_property
    def ca_settings(self) -> dict[DistinguishedName, CaSettings]:
        return {ca.subject: ca for ca in self.ca}

    @cached_property
    def identifier_formats(self) -> list[str]:
        """The NameID formats that are taken besides X509SubjectName."""
        listed = (
            m.formats for m in self.mapping if isinstance(m, IdentifierMapping | PairwiseMapping)
        )
        return list(dict.fromkeys(kind for formats in listed for kind in formats))

    def takes_as_dn(self, name_format: str | None) -> bool:
        unspecified = name_format == UNSPECIFIED_NAME and name_format not in self.identifier_formats
        return unspecified or name_format in (None, X509_SUBJECT)

    def demands(self, ca: DistinguishedName) -> Demands:
        own = self.ca_settings.get(ca)
        crl, context = (own.require_crl, own.require_context) if own else (None, None)
        return Demands(
            crl=self.trust.require_crl if crl is None else crl,
            context=self.trust.require_context if context is None else context,
            # Where [trust] demands a context of every CA, only the issuer's own table can waive it.
            context_below=bool(context) and not self.trust.require_context,
            policies=own.require_policies if own else (),
            crl_urls=own.crl_url if own else (),
            ocsp_url=own.ocsp_url if own else None,
        )

    @cached_property
    def requester_settings(self) -> dict[str, RequesterSettings]:
        """Each requester's settings, on top of those under "*"."""
        common = self.requesters.get("*", RequesterSettings())
        return {"*": common} | {
            key: common.model_copy(update={k: getattr(own, k) for k in own.model_fields_set})
            for key, own in self.requesters.items()
        }

    @cached_property
    def has_lookups(self) -> bool:
        return any(settings.lookups for settings in self.requesters.values())

    def settings_for(self, entity_id: str) -> RequesterSettings:
        return self.requester_settings.get(entity_id) or self.requester_settings["*"]

    @cached_property
    def path(self) -> str:
        return urlsplit(self.url).path

    @property
    def listen(self) -> tuple[str, int]:
        """The host is empty for every interface."""
        if self.server.listen:
            given = urlsplit(f"//{self.server.listen}")
            return given.hostname or "", given.port or 0
        url = urlsplit(self.url)
        host = "127.0.0.1" if url.hostname == "localhost" else url.hostname or ""
        return host if is_loopback(host) else "", url.port or 443


FILES.update({"aa.toml": Config, "policy.toml": PolicySettings})
