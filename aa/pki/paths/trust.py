"""Judging a certificate chain by the site's CAs."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache, lru_cache, partial
from itertools import tee

from cryptography import x509

from aa.base.errors import InputError, LimitError, VerificationError
from aa.base.http import also_trusting
from aa.pki.auth_context import usable_contexts
from aa.pki.certificate import Certificate, parse_certificate
from aa.pki.names.dn import DistinguishedName
from aa.pki.paths import proxies
from aa.pki.paths.graph import Budget, CaGraph, Path
from aa.pki.paths.restrictions import Restrictions, check_purpose
from aa.pki.paths.trust_files import TrustFile
from aa.pki.paths.verdict import Identity, Link, Verdict, best_of
from aa.pki.revocation.checker import Checker
from aa.pki.revocation.crl.compact import Crl
from aa.pki.revocation.crl.gathering import CrlSources
from aa.pki.revocation.crl.statements import Signer
from aa.pki.revocation.inquiry import NEVER, Inquiry
from aa.pki.revocation.online import Online
from aa.pki.revocation.sources import Source
from aa.pki.settings import Demands

MAX_CHAIN = 16
# After this long, one validation starts no more fetches.
FETCH_SECONDS = 2
_REMEMBERED_PATHS = 256


@dataclass(frozen=True)
class _Search:
    presented: Sequence[Certificate]
    now: datetime
    or_server: bool
    fetch_until: float = field(default_factory=lambda: time.monotonic() + FETCH_SECONDS)
    budget: Budget = field(default_factory=Budget)
    # While a CRL signer is judged: whether it, and each one met on the way, may sign.
    signers: dict[Certificate, bool] = field(default_factory=dict)
    # Each CRL signer's paths are searched for once. These iterators stay at the first.
    signer_paths: dict[Certificate, Iterator[Path]] = field(default_factory=dict)


class Trust:
    def __init__(
        self,
        files: Iterable[TrustFile],
        demands: Callable[[DistinguishedName], Demands],
        online: Online,
    ) -> None:
        files = list(files)
        self.left_out = [item for file in files for item in file.left_out]
        cas = (ca for file in files for ca in file.cas)
        signers = [signer.subject for file in files for signer in file.crl_signers]
        self.graph = CaGraph(cas, [*signers, *(item.name for item in self.left_out)])
        self.cas = self.graph.by_name
        self._crl_signers = [signer for file in files for signer in file.crl_signers]
        self.crls: dict[DistinguishedName, list[Crl]] = {}
        for crl in (crl for file in files for crl in file.crls):
            self.crls.setdefault(crl.issuer, []).append(crl)
        self.restrictions = Restrictions(files, self.graph, self.keys, demands)
        self._valid_paths: dict[tuple[Path, bool], Identity] = {}
        self._configured = demands
        self.demands = lru_cache(maxsize=1024)(self._demands_of)
        self._crl_urls: dict[DistinguishedName, list[str]] = {}
        for name, url in dict.fromkeys(pair for file in files for pair in file.crl_urls):
            self._crl_urls.setdefault(name, []).append(url)
        # CRLs and OCSP answers are signed, so a web server of any installed CA may deliver them.
        tls = cache(lambda: also_trusting(ca.der for ca in self.graph.installed))
        self.revocation = Checker(
            online, CrlSources(online, self.crls, self.demands, self.keys, tls)
        )

    def _demands_of(self, ca: DistinguishedName) -> Demands:
        own = self._configured(ca)
        return own if own.crl_urls else own._replace(crl_urls=self._crl_urls.get(ca, ()))

    def crl_sources(self) -> list[Source]:
        """The CRL URLs that the operator has named. They are fetched before a query needs them."""
        return [Source("crl", url, ca) for ca in self.cas for url in self.demands(ca).crl_urls]

    def judge(self, chain: Sequence[bytes], now: datetime, *, or_server: bool = False) -> Verdict:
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
            search = _Search(self.graph.vouched_for(others), now, or_server)
            verdict = best_of(self._verdicts(end_entity, delegated, search))
            if verdict is None:
                link = self._link_without_path(end_entity, search)
                return Verdict((link,), problem=self._why_no_path(end_entity, others))
        except InputError as error:
            raise VerificationError(f"the certificate cannot be used: {error}") from None
        return verdict

    def keys(self, name: DistinguishedName) -> list[bytes]:
        return [certificate.key for certificate in self._named(name)]

    def _named(self, name: DistinguishedName) -> list[Certificate]:
        """The installed certificates that could sign a CRL in this name."""
        return [*self.cas.get(name, ()), *(c for c in self._crl_signers if c.subject == name)]

    def _verdicts(
        self, end_entity: Certificate, delegated: list[Certificate], search: _Search
    ) -> Iterator[Verdict]:
        for path in self.graph.paths(end_entity, search.presented, search.budget):
            try:
                identity, problem = self._validated(path, delegated, search), None
            except InputError as error:
                identity, problem = None, f"the certificate cannot be used: {error}"
            verdict = Verdict(self._links(path, search, valid=problem is None), path[-1], problem)
            if not verdict.cause:
                verdict = verdict._replace(identity=identity)
            yield verdict

    def _validated(self, path: Path, delegated: list[Certificate], search: _Search) -> Identity:
        """Raises InputError unless the path is valid, revocation apart.

        Only time can change that, so a returning visitor's path is not checked again.
        """
        if delegated:  # Anyone with a certificate can make up any number of proxies.
            return self._identity(path, delegated, self._check(path, delegated, search), search)
        known = self._valid_paths.get((path, search.or_server))
        if known and known.not_before <= search.now < known.not_after:
            return known
        identity = self._identity(path, [], self._check(path, [], search), search)
        if len(self._valid_paths) >= _REMEMBERED_PATHS:
            self._valid_paths.clear()
        self._valid_paths[path, search.or_server] = identity
        return identity

    def _check(self, path: Path, delegated: list[Certificate], search: _Search) -> frozenset[str]:
        return self.restrictions.check(
            path, delegated, search.now, for_crl_signer=bool(search.signers)
        )

    def _identity(
        self, path: Path, delegated: list[Certificate], policies: frozenset[str], search: _Search
    ) -> Identity:
        end_entity = path[0]
        own = [*delegated, end_entity]
        if end_entity.is_ca:
            raise InputError("a CA's certificate is nobody's identity")
        if end_entity.subject is None and not end_entity.extension(x509.SubjectAlternativeName):
            raise InputError("it has neither a subject nor an alternative name")
        proxies.check_delegations(own)
        for certificate in own:
            if unfit := certificate.why_not_for_authentication(or_server=search.or_server):
                raise InputError(unfit)
        check_purpose(path, delegated, or_server=search.or_server)
        contexts = usable_contexts(end_entity)
        if not contexts and self.restrictions.needs_context(path):
            raise InputError("it has no usable authentication context")
        return Identity(
            proved=own[0],
            end_entity=end_entity,
            names=tuple(certificate.name for certificate in own),
            issuer=end_entity.issuer,
            issuer_installed=end_entity.issuer in self.cas,
            cas=tuple(certificate.issuer for certificate in path[:-1]),
            policies=tuple(dict.fromkeys([*end_entity.policies, *sorted(policies)])),
            contexts=contexts,
            not_before=max(certificate.not_before for certificate in (*delegated, *path)),
            not_after=min(certificate.not_after for certificate in (*delegated, *path)),
        )

    def _links(self, path: Path, search: _Search, *, valid: bool) -> tuple[Link, ...]:
        """Each link's revocation status. Going top down, we fetch nothing below a revoked CA."""
        links: list[Link] = []
        final_status_of_ca = {}
        for depth in reversed(range(len(path) - 1)):
            find_signer = partial(self._signer, above=path[depth + 1 :], search=search)
            fetch_until = search.fetch_until if valid else NEVER
            inquiry = Inquiry(path[depth], path[depth + 1], find_signer, fetch_until, search.now)
            if depth:
                status, final_status_of_ca[depth] = self.revocation.early_status(inquiry)
            else:
                status = self.revocation.status(inquiry)
            links.insert(0, Link(path[depth], status))
            valid = valid and status.state in ("good", "unchecked")
        if valid:
            for depth, final_status in final_status_of_ca.items():
                links[depth] = Link(path[depth], final_status())
        return tuple(links)

    def _link_without_path(self, certificate: Certificate, search: _Search) -> Link:
        """The status of a certificate with no path: a stored CRL may still list it."""
        named = self.cas.get(certificate.issuer, ())
        ca = next((ca for ca in named if certificate.signature.is_by(ca.key)), None)
        find_signer = partial(self._signer, above=(), search=search)
        inquiry = Inquiry(certificate, ca, find_signer, NEVER, search.now)
        return Link(certificate, self.revocation.status(inquiry))

    def _signer(self, crl: Crl, above: Path, search: _Search) -> Signer | None:
        """The key that signed a CRL, and whether it was entitled to (RFC 5280 6.3.3 (f)).

        `above` is the path from the certificate's issuer to the anchor, which the caller validates.
        """
        on_path = [ca for ca in above if ca.subject == crl.issuer and crl.signature.is_by(ca.key)]
        if any(ca.may("crl_sign") for ca in on_path):
            return Signer(on_path[0].key, may_vouch=True)
        presented = (c for c in search.presented if c.subject == crl.issuer)
        found = [c for c in (*self._named(crl.issuer), *presented) if crl.signature.is_by(c.key)]
        if above and any(_is_for_crls(c) and self._may_sign(c, above[-1], search) for c in found):
            return Signer(found[0].key, may_vouch=True)
        others = found + on_path
        return Signer(others[0].key, may_vouch=False) if others else None

    def _may_sign(self, signer: Certificate, anchor: Certificate, search: _Search) -> bool:
        """A CA's keys sign the CRLs that would list each other, and themselves.

        So a signer counts as valid while it is judged. What is found of the others meanwhile is
        kept, or they would be judged in every order. It is not kept for the next question, since
        a CRL may have been fetched by then.
        """
        if not search.signers:
            search = replace(search, signers={})
        known = search.signers
        if signer not in known:
            known[signer] = True
            earlier = len(known)
            if not self._has_valid_path(signer, anchor, search):
                known[signer] = False
                # Those that were found valid meanwhile may owe that to this one's CRL.
                for other in list(known)[earlier:]:
                    if known[other]:
                        del known[other]
        return known[signer]

    def _has_valid_path(self, signer: Certificate, anchor: Certificate, search: _Search) -> bool:
        if signer not in search.signer_paths:
            search.signer_paths[signer] = self.graph.paths(signer, search.presented, search.budget)
        search.signer_paths[signer], paths = tee(search.signer_paths[signer])
        for path in paths:
            if (path[-1].subject, path[-1].key) == (anchor.subject, anchor.key):
                search.budget.spend()
                try:
                    self._check(path, [], search)
                except InputError:
                    continue
                if not Verdict(self._links(path, search, valid=True)).cause:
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
    """An end entity needs cRLSign in its key usage. A CA may also have no key usage at all."""
    return signer.may("crl_sign") and (signer.is_ca or bool(signer.extension(x509.KeyUsage)))
