"""What the site's CAs may vouch for, by their certificates, namespace files and [[ca]] tables."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from itertools import pairwise

from aa.base.errors import InputError
from aa.pki.certificate import Certificate
from aa.pki.names import DistinguishedName
from aa.pki.namespaces import NamespaceRule, permits
from aa.pki.paths import CaGraph, Path
from aa.pki.settings import Demands
from aa.pki.trust_files import TrustFile
from aa.pki.validation import check_path


class Restrictions:
    def __init__(
        self,
        files: Sequence[TrustFile],
        graph: CaGraph,
        keys: Callable[[DistinguishedName], list[bytes]],
        demands: Callable[[DistinguishedName], Demands],
    ) -> None:
        self._graph, self._keys, self._demands = graph, keys, demands
        # Where a CA has both, .namespaces is the more exact.
        self.namespaces = _by_issuer(r for file in files for r in file.signing_policy)
        self.namespaces |= _by_issuer(r for file in files for r in file.namespaces)

    def check(
        self, path: Path, delegated: list[Certificate], now: datetime, *, for_crl_signer: bool
    ) -> frozenset[str]:
        assert path[-1].subject is not None
        required = () if for_crl_signer else self._demands(path[-1].subject).policies
        policies = check_path(path, delegated, self._graph.installed, required, now)
        rules = None
        for ca, certificate in pairwise(reversed(path)):
            name = certificate.issuer
            # A CA without rules of its own is held to those of the CA above it.
            rules = self.namespaces.get(name, rules)
            # Namespaces and settings go by name, so no CA may issue itself another's name.
            subject, signs = certificate.subject, certificate is not path[0] or for_crl_signer
            if signs and subject == name:
                continue
            keys = self._keys(subject) if signs and subject else []
            if keys and certificate.key not in keys:
                raise InputError(f"a CA in the chain poses as {subject}")
            if rules and not (subject and permits(rules, subject)):
                raise InputError(f"a subject in the chain is outside the namespace of {ca}")
        return policies


def _by_issuer(rules: Iterable[NamespaceRule]) -> dict[DistinguishedName, list[NamespaceRule]]:
    grouped: dict[DistinguishedName, list[NamespaceRule]] = {}
    for rule in dict.fromkeys(rules):
        grouped.setdefault(rule.issuer, []).append(rule)
    return grouped
