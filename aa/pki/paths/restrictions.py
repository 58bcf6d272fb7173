"""What the site's CAs may vouch for, by their certificates, namespace files and [[ca]] tables."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from itertools import pairwise

from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa.base.errors import InputError
from aa.pki.certificate import Certificate
from aa.pki.names.dn import DistinguishedName
from aa.pki.paths.graph import CaGraph, Path
from aa.pki.paths.namespaces import NamespaceRule, permits
from aa.pki.paths.policies import meets_policies
from aa.pki.paths.trust_files import TrustFile
from aa.pki.paths.validation import check_path
from aa.pki.settings import Demands


class Restrictions:
    def __init__(
        self,
        files: Sequence[TrustFile],
        graph: CaGraph,
        keys: Callable[[DistinguishedName], list[bytes]],
        demands: Callable[[DistinguishedName], Demands],
    ) -> None:
        self._graph, self._keys, self._demands = graph, keys, demands
        self.namespaces = _namespaces(files, lambda _file, _rule: True)
        # What the files that are named after a CA say of it. No other file can add to that.
        owners = {(file.stem.lower(), file.cas[0].subject) for file in files if file.cas}
        self.own_namespaces = _namespaces(
            files, lambda file, rule: (file.stem.lower(), rule.issuer) in owners
        )

    def check(
        self, path: Path, delegated: list[Certificate], now: datetime, *, for_crl_signer: bool
    ) -> frozenset[str]:
        """Raise InputError unless the path is acceptable. Returns the policies it is valid for."""
        policies = check_path(path, delegated, self._graph.installed, now)
        if not for_crl_signer:
            self._check_required_policies(path)
        self._check_subjects(path, for_crl_signer)
        return policies

    def needs_context(self, path: Path) -> bool:
        """Whether the end entity's certificate must have an authentication context."""
        cas = [self._demands(certificate.issuer) for certificate in path[:-1]]
        by_its_issuer = bool(cas) and cas[0].context
        return by_its_issuer or any(ca.context_below for ca in cas)

    def _check_required_policies(self, path: Path) -> None:
        for certificate, ca in pairwise(path):
            required = self._demands(certificate.issuer).policies
            if required and not meets_policies(path, ca, required):
                raise InputError(
                    f"its path is valid for none of the policies in require_policies of {ca}"
                )

    def _check_subjects(self, path: Path, for_crl_signer: bool) -> None:
        rule_sets: list[list[NamespaceRule]] = []
        for ca, certificate in pairwise(reversed(path)):
            name = certificate.issuer
            # A CA without rules of its own is held to those of the CA above it.
            if name in self.namespaces:
                rule_sets = [self.namespaces[name]]
                if name in self.own_namespaces:
                    rule_sets.append(self.own_namespaces[name])
            # Namespaces and settings go by name, so no CA may issue itself another's name.
            subject = certificate.subject
            signs = certificate is not path[0] or for_crl_signer
            if signs and subject == name:
                continue
            keys = self._keys(subject) if signs and subject else []
            if keys and certificate.key not in keys:
                raise InputError(f"a CA in the chain poses as {subject}")
            if not all(subject and permits(rules, subject) for rules in rule_sets):
                raise InputError(f"a subject in the chain is outside the namespace of {ca}")


def check_purpose(path: Path, delegated: list[Certificate], *, or_server: bool) -> None:
    """A CA's extended key usage limits what is below it, as in OpenSSL. RFC 5280 is silent."""
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH]
    if or_server:
        purposes.append(ExtendedKeyUsageOID.SERVER_AUTH)
    for certificate in (*delegated, *path):
        purposes = [purpose for purpose in purposes if allows(certificate, purpose)]
        if not purposes:
            whose = f"the CA {certificate}" if certificate.is_ca else "its owner or a proxy"
            raise InputError(f"the extended key usage of {whose} does not include clientAuth")


def allows(certificate: Certificate, purpose: x509.ObjectIdentifier) -> bool:
    uses = certificate.extension(x509.ExtendedKeyUsage)
    return uses is None or purpose in uses or ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE in uses


def _namespaces(
    files: Sequence[TrustFile], counts: Callable[[TrustFile, NamespaceRule], bool]
) -> dict[DistinguishedName, list[NamespaceRule]]:
    """Where a CA has both kinds of file, .namespaces is the more exact."""
    coarse = _by_issuer(r for file in files for r in file.signing_policy if counts(file, r))
    return coarse | _by_issuer(r for file in files for r in file.namespaces if counts(file, r))


def _by_issuer(rules: Iterable[NamespaceRule]) -> dict[DistinguishedName, list[NamespaceRule]]:
    grouped: dict[DistinguishedName, list[NamespaceRule]] = {}
    for rule in dict.fromkeys(rules):
        grouped.setdefault(rule.issuer, []).append(rule)
    return grouped
