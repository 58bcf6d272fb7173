"""Validating a certificate chain against the site's CAs."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import pairwise, takewhile
from typing import NamedTuple

from cachetools import LRUCache
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.x509.oid import ExtendedKeyUsageOID, ExtensionOID
from OpenSSL import crypto

from aa.errors import InputError, LimitError, VerificationError
from aa.pki import auth_context
from aa.pki.auth_context import AuthContext, auth_contexts
from aa.pki.certificates import der_of, extensions_of, is_ca, key_in, load_certificate, policies_of
from aa.pki.names import DistinguishedName, issuer_of
from aa.pki.namespaces import NamespaceRule, permits
from aa.pki.proxies import PROXY_CERT_INFO, inherits_identity, is_proxy
from aa.pki.revocation import Crl, check_revocation
from aa.pki.trust_files import TrustFile, for_openssl

MAX_CHAIN = 16

_FLAGS = (
    crypto.X509StoreFlags.ALLOW_PROXY_CERTS
    | crypto.X509StoreFlags.PARTIAL_CHAIN
    # OpenSSL cannot be taught another extension, so `_check_certificate` does this instead.
    | crypto.X509StoreFlags.IGNORE_CRITICAL
)
_UNDERSTOOD = {
    ExtensionOID.BASIC_CONSTRAINTS,
    ExtensionOID.KEY_USAGE,
    ExtensionOID.EXTENDED_KEY_USAGE,
    ExtensionOID.SUBJECT_ALTERNATIVE_NAME,
    ExtensionOID.NAME_CONSTRAINTS,
    ExtensionOID.CERTIFICATE_POLICIES,
    ExtensionOID.CRL_DISTRIBUTION_POINTS,
    ExtensionOID.INHIBIT_ANY_POLICY,
    PROXY_CERT_INFO,
    auth_context.EXTENSION,
}
_CLIENT_USES = {ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE}


# A certificate to check for revocation, with its CA's CRLs and name.
_Link = tuple[x509.Certificate, list[Crl], DistinguishedName]


class Demands(NamedTuple):
    """What the operator requires of one CA."""

    crl: bool
    context: bool


@dataclass(frozen=True, slots=True)
class Identity:
    """A validated chain. Only `Trust.validate` makes one."""

    # The certificate whose key was proved: the end entity's own, or a proxy.
    proved: x509.Certificate
    end_entity: x509.Certificate
    # The subjects from `proved` to `end_entity`.
    names: tuple[DistinguishedName, ...]
    issuer: DistinguishedName
    # Whether that CA is in the trust folder, and not just named so by a CA that is.
    issuer_installed: bool
    # The end entity's certificate policy OIDs, and its RFC 7773 contexts.
    policies: tuple[str, ...]
    contexts: tuple[AuthContext, ...]
    not_before: datetime
    not_after: datetime

    @property
    def subject(self) -> DistinguishedName:
        return self.names[-1]


class Trust:
    def __init__(
        self, files: Iterable[TrustFile], demands: Callable[[DistinguishedName], Demands]
    ) -> None:
        files = list(files)
        self.cas: dict[DistinguishedName, list[x509.Certificate]] = {}
        self._installed = {ca.certificate: ca for file in files for ca in file.cas}
        for ca in self._installed.values():
            self.cas.setdefault(ca.name, []).append(ca.certificate)
        self.crls: dict[DistinguishedName, list[Crl]] = {}
        for crl in (crl for file in files for crl in file.crls):
            self.crls.setdefault(crl.issuer, []).append(crl)
        # Where a CA has both, .namespaces is the more exact.
        self.namespaces = _by_issuer(r for file in files for r in file.signing_policy)
        self.namespaces |= _by_issuer(r for file in files for r in file.namespaces)
        self._demands, self._lock = demands, threading.Lock()
        self._verdicts: LRUCache[tuple[bytes, ...], tuple[Identity, list[_Link]]] = LRUCache(256)
        self._crls_from = lru_cache(maxsize=256)(self._find_crls)

        # A CA whose own issuer is here is no anchor, so that its issuer's CRL counts too.
        self._anchors: list[crypto.X509] = []
        self._intermediates: list[crypto.X509] = []
        for ca in self._installed.values():
            if ca.issuer != ca.name and ca.issuer in self.cas:
                self._intermediates.append(ca.for_openssl)
            else:
                self._anchors.append(ca.for_openssl)

    def validate(self, chain: Sequence[bytes], now: datetime) -> Identity:
        """The first DER certificate is the one to judge. The others may help to reach a CA."""
        if len(chain) > MAX_CHAIN:
            raise LimitError(f"the chain is longer than the limit of {MAX_CHAIN} certificates")
        try:
            identity, links = self._examined(tuple(chain), now)
            for certificate, crls, ca in links:
                check_revocation(certificate, crls, ca, now)
        except InputError as error:
            raise VerificationError(f"the certificate cannot be used: {error}") from None
        return identity

    def _examined(self, chain: tuple[bytes, ...], now: datetime) -> tuple[Identity, list[_Link]]:
        """Apart from CRLs, a verdict holds for as long as every certificate in it is valid."""
        with self._lock:
            known = self._verdicts.get(chain)
        if known is None or not known[0].not_before <= now < known[0].not_after:
            known = self._identity(self._path(chain, now))
            with self._lock:
                self._verdicts[chain] = known
        return known

    def _path(self, chain: Sequence[bytes], now: datetime) -> list[x509.Certificate]:
        """OpenSSL checks signatures, times, CA constraints and the derivation of proxy names."""
        leaf, *others = map(for_openssl, chain)
        # A store cannot be reused: it keeps the first time that it is given.
        store = crypto.X509Store()
        store.set_flags(_FLAGS)
        store.set_time(now)
        for anchor in self._anchors:
            store.add_cert(anchor)
        context = crypto.X509StoreContext(store, leaf, self._intermediates + others)
        try:
            path = context.get_verified_chain()
        except crypto.X509StoreContextError as error:
            raise VerificationError(f"the certificate is not trusted: {error}") from None
        return [load_certificate(crypto.dump_certificate(crypto.FILETYPE_ASN1, c)) for c in path]

    def _identity(self, path: list[x509.Certificate]) -> tuple[Identity, list[_Link]]:
        proxies = list(takewhile(is_proxy, path))
        end_entity, *cas = path[len(proxies) :]
        if not cas or is_ca(end_entity):
            raise VerificationError("a CA's certificate is nobody's identity")
        if not all(map(inherits_identity, proxies)):
            raise VerificationError("an independent or restricted proxy is not its issuer")
        for certificate in path[:-1]:
            _check_certificate(certificate)
            # A forged signature gains nothing on a CA that the operator installed.
            if certificate not in self._installed:
                _check_digest(certificate)
        for certificate in (*proxies, end_entity):
            _check_client_use(certificate)
        links = list(self._checked_links([end_entity, *cas]))
        issuer, contexts = issuer_of(end_entity), auth_contexts(end_entity)
        if self._demands(issuer).context and not contexts:
            raise VerificationError("the certificate has no usable authentication context")
        identity = Identity(
            proved=path[0],
            end_entity=end_entity,
            names=tuple(map(DistinguishedName.from_certificate, (*proxies, end_entity))),
            issuer=issuer,
            issuer_installed=issuer in self.cas,
            policies=policies_of(end_entity),
            contexts=contexts,
            not_before=max(certificate.not_valid_before_utc for certificate in path),
            not_after=min(certificate.not_valid_after_utc for certificate in path),
        )
        return identity, links

    def _checked_links(self, path: list[x509.Certificate]) -> Iterator[_Link]:
        rules = None
        for ca, certificate in pairwise(reversed(path)):
            name = DistinguishedName.from_certificate(ca)
            # Namespaces and settings go by name, so no CA may issue itself another's name.
            if name in self.cas and all(ca.public_key() != c.public_key() for c in self.cas[name]):
                raise VerificationError(f"a CA in the chain poses as {name}")
            # OpenSSL chains names that we tell apart.
            if issuer_of(certificate) != name:
                raise VerificationError(f"a CA in the chain poses as {issuer_of(certificate)}")
            # A CA without rules of its own is held to those of the CA above it.
            rules = self.namespaces.get(name, rules)
            if rules and not permits(rules, DistinguishedName.from_certificate(certificate)):
                raise VerificationError(
                    f"a subject in the chain is outside the namespace of {name}"
                )
            if name in self.crls or self._demands(name).crl:
                yield certificate, self._crls_from(ca, name), name

    def _find_crls(self, ca: x509.Certificate, name: DistinguishedName) -> list[Crl]:
        return [crl for crl in self.crls.get(name, ()) if crl.is_from(ca)]


def _by_issuer(rules: Iterable[NamespaceRule]) -> dict[DistinguishedName, list[NamespaceRule]]:
    grouped: dict[DistinguishedName, list[NamespaceRule]] = {}
    for rule in dict.fromkeys(rules):
        grouped.setdefault(rule.issuer, []).append(rule)
    return grouped


def _check_certificate(certificate: x509.Certificate) -> None:
    key_in(der_of(certificate))
    auth_contexts(certificate)
    for oid, extension in extensions_of(certificate).items():
        if extension.critical and oid not in _UNDERSTOOD:
            raise InputError(f"its critical extension {oid.dotted_string} is not understood")


def _check_digest(certificate: x509.Certificate) -> None:
    try:
        digest = certificate.signature_hash_algorithm
    except UnsupportedAlgorithm:
        raise InputError("its signature algorithm is not supported") from None
    if digest is not None and digest.name in ("md5", "sha1"):
        raise InputError(f"it is signed with {digest.name.upper()}")


def _check_client_use(certificate: x509.Certificate) -> None:
    for extension in extensions_of(certificate).values():
        value = extension.value
        if isinstance(value, x509.KeyUsage) and not value.digital_signature:
            raise InputError("its key usage does not include digitalSignature")
        if isinstance(value, x509.ExtendedKeyUsage) and _CLIENT_USES.isdisjoint(value):
            raise InputError("its extended key usage does not include clientAuth")
