"""Judging a certificate chain by the site's CAs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from cryptography import x509

from aa.base.errors import InputError, LimitError, VerificationError
from aa.pki import proxies
from aa.pki.auth_context import AuthContext, usable_contexts
from aa.pki.certificate import Certificate, parse_certificate
from aa.pki.crls import Crl
from aa.pki.names import DistinguishedName
from aa.pki.namespaces import NamespaceRule, permits
from aa.pki.paths import Budget, CaGraph, Path
from aa.pki.revocation import Signer, Status, crl_issuers, crl_status
from aa.pki.trust_files import TrustFile
from aa.pki.validation import check_path

MAX_CHAIN = 16


class Demands(NamedTuple):
    """What the operator requires of one CA."""

    crl: bool
    context: bool
    policies: Sequence[str] = ()


@dataclass(frozen=True, slots=True)
class Identity:
    """A validated chain. Only `Trust` makes one."""

    # The certificate whose key was proved: the end entity's own, or a proxy.
    proved: Certificate
    end_entity: Certificate
    # The subjects from `proved` to `end_entity`.
    names: tuple[DistinguishedName, ...]
    issuer: DistinguishedName
    # Whether that CA is in the trust folder, and not just named so by a CA that is.
    issuer_installed: bool
    # The end entity's policy OIDs with those that the path maps them to, and its RFC 7773 contexts.
    policies: tuple[str, ...]
    contexts: tuple[AuthContext, ...]
    not_before: datetime
    not_after: datetime

    @property
    def subject(self) -> DistinguishedName:
        return self.names[-1]


class Link(NamedTuple):
    certificate: Certificate
    status: Status
    # Whether the operator insists on a status, and has not only supplied a CRL.
    required: bool = False


class Verdict(NamedTuple):
    """What came of the best path. Revocation is judged by itself, whatever else is wrong."""

    # From the end entity upwards, without the anchor.
    links: tuple[Link, ...] = ()
    anchor: Certificate | None = None
    # What is wrong apart from revocation.
    problem: str | None = None
    # Only if nothing at all is wrong.
    identity: Identity | None = None

    def first(self, state: str, *, required: bool = False) -> str | None:
        """What the first link in this state says."""
        for link in self.links:
            if link.status.state == state and link.required >= required:
                whose = "the certificate" if link is self.links[0] else f"the CA {link.certificate}"
                return f"{whose} is not accepted: {link.status.detail}"
        return None

    @property
    def cause(self) -> str | None:
        return self.first("revoked") or self.problem or self.first("unknown")

    @property
    def rank(self) -> int:
        """A revoked link decides unless another path is valid, or may be."""
        if self.first("revoked"):
            return 2
        return 3 if self.problem else 1 if self.first("unknown") else 0


@dataclass(frozen=True)
class _Search:
    presented: Sequence[Certificate]
    now: datetime
    budget: Budget = field(default_factory=Budget)
    # The CRL signers whose own paths are being judged.
    signers: tuple[Certificate, ...] = ()


class Trust:
    def __init__(
        self, files: Iterable[TrustFile], demands: Callable[[DistinguishedName], Demands]
    ) -> None:
        files = list(files)
        self.graph = CaGraph((ca for file in files for ca in file.cas), ())
        self.cas = self.graph.by_name
        self._crl_signers = [signer for file in files for signer in file.crl_signers]
        self.crls: dict[DistinguishedName, list[Crl]] = {}
        for crl in (crl for file in files for crl in file.crls):
            self.crls.setdefault(crl.issuer, []).append(crl)
        # Where a CA has both, .namespaces is the more exact.
        self.namespaces = _by_issuer(r for file in files for r in file.signing_policy)
        self.namespaces |= _by_issuer(r for file in files for r in file.namespaces)
        self._demands = demands

    def validate(self, chain: Sequence[bytes], now: datetime) -> Identity:
        verdict = self.judge(chain, now)
        if verdict.identity is None:
            raise VerificationError(verdict.cause)
        return verdict.identity

    def judge(self, chain: Sequence[bytes], now: datetime) -> Verdict:
        """The first DER certificate is the one to judge. The others may help to reach a CA.

        Raises VerificationError if not even its revocation can be judged.
        """
        if not chain:
            raise VerificationError("there is no certificate")
        if len(chain) > MAX_CHAIN:
            raise LimitError(f"the chain is longer than the limit of {MAX_CHAIN} certificates")
        try:
            leaf, *others = map(parse_certificate, chain)
            *delegated, end_entity = proxies.delegations(leaf, others)
            search = _Search(self.graph.vouched_for(others), now)
            verdict = _best(self._verdicts(end_entity, delegated, search))
            if verdict is None:
                link = self._link(end_entity, None, search)
                return Verdict((link,), problem=self._why_no_path(end_entity, others))
        except InputError as error:
            raise VerificationError(f"the certificate cannot be used: {error}") from None
        return verdict

    def named(self, name: DistinguishedName) -> list[Certificate]:
        """The installed certificates that could sign a CRL in this name."""
        return [*self.cas.get(name, ()), *(c for c in self._crl_signers if c.subject == name)]

    def _verdicts(
        self, end_entity: Certificate, delegated: list[Certificate], search: _Search
    ) -> Iterator[Verdict]:
        for path in self.graph.paths(end_entity, search.presented, search.budget):
            try:
                policies = self._check(path, delegated, search)
                identity, problem = self._identity(path, delegated, policies), None
            except InputError as error:
                identity, problem = None, f"the certificate cannot be used: {error}"
            verdict = Verdict(self._links(path, search), path[-1], problem)
            yield verdict if verdict.cause else verdict._replace(identity=identity)

    def _check(self, path: Path, delegated: list[Certificate], search: _Search) -> frozenset[str]:
        assert path[-1].subject is not None
        required = () if search.signers else self._demands(path[-1].subject).policies
        policies = check_path(path, delegated, self.graph.installed, required, search.now)
        rules = None
        for ca, certificate in pairwise(reversed(path)):
            name = certificate.issuer
            # A CA without rules of its own is held to those of the CA above it.
            rules = self.namespaces.get(name, rules)
            # Namespaces and settings go by name, so no CA may issue itself another's name.
            subject, signs = certificate.subject, certificate is not path[0] or search.signers
            if signs and subject == name:
                continue
            keys = [known.key for known in self.named(subject)] if signs and subject else []
            if keys and certificate.key not in keys:
                raise InputError(f"a CA in the chain poses as {subject}")
            if rules and not (subject and permits(rules, subject)):
                raise InputError(f"a subject in the chain is outside the namespace of {ca}")
        return policies

    def _identity(
        self, path: Path, delegated: list[Certificate], policies: frozenset[str]
    ) -> Identity:
        end_entity = path[0]
        own = [*delegated, end_entity]
        if end_entity.is_ca:
            raise InputError("a CA's certificate is nobody's identity")
        if end_entity.subject is None:
            raise InputError("its subject is empty")
        proxies.check_delegations(own)
        for unfit in filter(None, (c.why_not_for_authentication() for c in own)):
            raise InputError(unfit)
        contexts = usable_contexts(end_entity)
        if self._demands(end_entity.issuer).context and not contexts:
            raise InputError("it has no usable authentication context")
        return Identity(
            proved=own[0],
            end_entity=end_entity,
            names=tuple(certificate.subject for certificate in own if certificate.subject),
            issuer=end_entity.issuer,
            issuer_installed=end_entity.issuer in self.cas,
            policies=tuple(dict.fromkeys([*end_entity.policies, *sorted(policies)])),
            contexts=contexts,
            not_before=max(certificate.not_before for certificate in (*delegated, *path)),
            not_after=min(certificate.not_after for certificate in (*delegated, *path)),
        )

    def _links(self, path: Path, search: _Search) -> tuple[Link, ...]:
        return tuple(self._link(path[n], path[n + 1 :], search) for n in range(len(path) - 1))

    def _link(self, certificate: Certificate, above: Path | None, search: _Search) -> Link:
        required = self._demands(certificate.issuer).crl
        crls = [crl for name in crl_issuers(certificate) for crl in self.crls.get(name, ())]
        if not (crls or required):
            return Link(certificate, Status("unchecked", "its CA has no CRL here"))
        signer = partial(self._signer, above=above or (), search=search)
        status = crl_status(certificate, crls, signer, search.now)
        return Link(certificate, status, required or status.suspect)

    def _signer(self, crl: Crl, above: Path, search: _Search) -> Signer:
        """6.3.3 (f). `above` is the rest of the path, which is judged in any case."""
        on_path = [ca for ca in above if ca.subject == crl.issuer and crl.signature.is_by(ca.key)]
        if any(ca.may("crl_sign") for ca in on_path):
            return Signer.VALID
        presented = (c for c in search.presented if c.subject == crl.issuer)
        found = [c for c in (*self.named(crl.issuer), *presented) if crl.signature.is_by(c.key)]
        if above and any(_is_for_crls(c) and self._may_sign(c, above[-1], search) for c in found):
            return Signer.VALID
        return Signer.NAMED if found or on_path else Signer.UNKNOWN

    def _may_sign(self, signer: Certificate, anchor: Certificate, search: _Search) -> bool:
        # A CA's new key may well sign the very CRL that would list it.
        if signer in search.signers:
            return True
        search = replace(search, signers=(*search.signers, signer))
        for path in self.graph.paths(signer, search.presented, search.budget):
            if (path[-1].subject, path[-1].key) == (anchor.subject, anchor.key):
                try:
                    self._check(path, [], search)
                except InputError:
                    continue
                if not Verdict(self._links(path, search)).cause:
                    return True
        return False

    def _why_no_path(self, certificate: Certificate, others: Sequence[Certificate]) -> str:
        if proxies.is_legacy_proxy(certificate, others):
            why = "it is a legacy proxy, from before RFC 3820"
        elif certificate.is_self_issued:
            why = "it is self-signed"
        elif not certificate.signature.supported:
            why = "its signature algorithm is not supported"
        elif certificate.issuer not in self.cas:
            # That issuer may be a person, whom the log is not to name.
            why = "no path leads from its issuer to an installed CA"
        elif any(certificate.signature.is_by(ca.key) for ca in self.cas[certificate.issuer]):
            why = f"no path leads from {certificate.issuer} to a trust anchor"
        else:
            why = f"no installed key of {certificate.issuer} signed it"
        return f"the certificate is not trusted: {why}"


def _is_for_crls(signer: Certificate) -> bool:
    """An end entity must be given that use, as in the trust folder. A CA need only not lack it."""
    return signer.may("crl_sign") and (signer.is_ca or bool(signer.extension(x509.KeyUsage)))


def _best(verdicts: Iterable[Verdict]) -> Verdict | None:
    best = None
    for verdict in verdicts:
        if best is None or verdict.rank < best.rank:
            best = verdict
        # No other path can help a certificate that is itself revoked.
        if best.rank == 0 or (verdict.links and verdict.links[0].status.state == "revoked"):
            return verdict
    return best


def _by_issuer(rules: Iterable[NamespaceRule]) -> dict[DistinguishedName, list[NamespaceRule]]:
    grouped: dict[DistinguishedName, list[NamespaceRule]] = {}
    for rule in dict.fromkeys(rules):
        grouped.setdefault(rule.issuer, []).append(rule)
    return grouped
