"""Gathering what the CRLs in the trust folder, and those that we fetch, say about a certificate."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import chain
from typing import NamedTuple

from cryptography import x509

from aa.base.http import TlsContext
from aa.pki.certificate import Certificate
from aa.pki.names.dn import DistinguishedName
from aa.pki.revocation.crl.compact import Crl
from aa.pki.revocation.crl.scope import crl_issuers, reasons_covered
from aa.pki.revocation.crl.statements import Signer, crl_statements
from aa.pki.revocation.crl.store import Believed
from aa.pki.revocation.decision import ALL_REASONS, Need, Statement, Word, decide
from aa.pki.revocation.inquiry import Inquiry
from aa.pki.revocation.online import Online
from aa.pki.revocation.sources import MAX_URLS, Pending, Source, SourceError, crl_urls, usable
from aa.pki.settings import Demands

# The sources that have been tried for one certificate, each with its failure if it had one.
_Outcomes = dict[Source, SourceError | None]


class CrlFindings(NamedTuple):
    # Every CRL that we have of the certificate's CRL issuers.
    signers: dict[Crl, Signer | None]
    statements: list[Statement]
    # Those of the statements whose signers may vouch. Only they are remembered.
    genuine: list[Statement]
    own_points_tried: bool = False
    # Why any fetch failed, for the operator.
    failure: str = ""

    def leave_nothing_to_fetch(self) -> bool:
        if any(statement.word is Word.REVOKED for statement in self.statements):
            return True
        return decide(self.statements, Need.GOOD_CRL, own_points_tried=False).state == "good"

    def vouching_for_nothing(self) -> "CrlFindings":
        return self._replace(
            statements=[statement._replace(rules_out=frozenset()) for statement in self.statements]
        )


class CrlSources(NamedTuple):
    online: Online
    files: Mapping[DistinguishedName, Sequence[Crl]]
    demands: Callable[[DistinguishedName], Demands]
    # The keys in the trust folder that could sign a CRL in a name.
    keys: Callable[[DistinguishedName], list[bytes]]
    tls: TlsContext

    def gather(self, inquiry: Inquiry, also: Sequence[Source] = ()) -> CrlFindings:
        """Copies that we already have of the sources in `also` count too."""
        if not self.online.fetches_crls:
            return self._read(inquiry, [])._replace(own_points_tried=True)
        issuer, own = inquiry.certificate.issuer, self.own_points(inquiry)
        sources = [Source("crl", url, issuer) for url in self.demands(issuer).crl_urls] + own
        read = partial(self._read, inquiry, [*sources, *also])
        outcomes: _Outcomes = {}
        found = self._fetch_complete(sources, inquiry, read, outcomes)
        deltas = self._deltas(inquiry.certificate, sources)
        awaited = [self._fetch_delta(mirrors, inquiry, found, outcomes) for mirrors in deltas]
        if any(delta in outcomes for mirrors in deltas for delta in mirrors):
            # A new delta may add to a later complete CRL than ours.
            found = self._fetch_complete(sources, inquiry, read, outcomes)
        if any(awaited):
            found = found.vouching_for_nothing()
        if inquiry.is_validated:
            self._keep_fresh(sources, deltas, inquiry, found)
        tried = {source for source, error in outcomes.items() if self._is_over(source, error)}
        failures = [f"{source.url}: {error}" for source, error in outcomes.items() if error]
        return found._replace(own_points_tried=tried.issuperset(own), failure="; ".join(failures))

    def own_points(self, inquiry: Inquiry) -> list[Source]:
        """The certificate's distribution points that we can fetch."""
        issuer, ca = inquiry.certificate.issuer, inquiry.ca
        named = crl_urls(inquiry.certificate.extension(x509.CRLDistributionPoints), issuer)
        points = []
        for url, name in [pair for pair in named if usable(pair[0])][:MAX_URLS]:
            only_presented = ca and name == issuer and ca.key not in self.keys(name)
            points.append(Source("crl", url, name, ca.key if ca and only_presented else b""))
        return points

    def refresh(self, source: Source, now: datetime) -> None:
        self.online.crls.refresh(source, self._believed(source), now)

    def _fetch_complete(
        self,
        sources: list[Source],
        inquiry: Inquiry,
        read: Callable[[], CrlFindings],
        outcomes: _Outcomes,
    ) -> CrlFindings:
        """Each source that has not failed, until one settles the matter."""
        found = read()
        for source in sources:
            if found.leave_nothing_to_fetch():
                break
            if outcomes.get(source) is None:
                outcomes[source] = self._try(source, inquiry, found)
                found = read()
        return found

    def _fetch_delta(
        self, mirrors: list[Source], inquiry: Inquiry, found: CrlFindings, outcomes: _Outcomes
    ) -> bool:
        """From the first mirror that has it. Returns whether it is still on its way."""
        if any(self.online.crls.current(mirror, inquiry.now) for mirror in mirrors):
            return False
        for mirror in mirrors:
            if mirror not in outcomes:
                outcomes[mirror] = self._try(mirror, inquiry, found)
            if outcomes[mirror] is None:
                return False
        return not all(self._is_over(mirror, outcomes[mirror]) for mirror in mirrors)

    def _try(self, source: Source, inquiry: Inquiry, found: CrlFindings) -> SourceError | None:
        try:
            self._fetch(source, inquiry, found)
        except SourceError as error:
            return error
        return None

    def _fetch(self, source: Source, inquiry: Inquiry, found: CrlFindings) -> None:
        store, now = self.online.crls, inquiry.now
        copy = store.current(source, now)
        if copy and not _is_superseded(copy, found.signers):
            return
        if not inquiry.has_time_to_fetch():
            why = "there was no time to fetch it"
            raise Pending("stale", why if inquiry.is_validated else "it was not fetched")
        if self.online.notes.writable:
            fetch = partial(store.fetch_quickly, source, self._believed(source), now)
            self.online.attempts.run(source, None, fetch)
        else:  # No server is behind this command to fetch the large ones.
            self.refresh(source, now)

    def _is_over(self, source: Source, error: SourceError | None) -> bool:
        """Whether the source has answered or failed. A large or slow one may have done neither."""
        if not isinstance(error, Pending):
            return True
        note = self.online.notes.of(source)
        return note is not None and note.error is not None

    def _keep_fresh(
        self,
        sources: list[Source],
        deltas: list[list[Source]],
        inquiry: Inquiry,
        found: CrlFindings,
    ) -> None:
        """Also where a file or an old copy has answered, or no newer CRL would ever be seen."""
        store, certificate = self.online.crls, inquiry.certificate

        def is_its_own(crl: Crl | None) -> bool:
            signer = found.signers.get(crl) if crl else None
            if crl is None or signer is None:
                return False
            covers = reasons_covered(crl, certificate) == ALL_REASONS
            return covers and certificate.signature.is_by(signer.key)

        # Only the issuing key's CRL for this certificate makes the other sources mere mirrors.
        has_its_own = any(is_its_own(store.stored(source)) for source in sources)
        wanted = [source for source in sources if store.stored(source) or not has_its_own]
        for mirrors in deltas:
            wanted += list(filter(store.stored, mirrors)) or mirrors
        for source in wanted:
            store.keep_fresh(source, inquiry.now)

    def _read(self, inquiry: Inquiry, sources: list[Source]) -> CrlFindings:
        certificate = inquiry.certificate
        crls = [crl for name in crl_issuers(certificate) for crl in self.files.get(name, ())]
        if sources:
            sources = list(dict.fromkeys(chain(sources, *self._deltas(certificate, sources))))
            crls += filter(None, map(self.online.crls.stored, sources))
        signers = {crl: inquiry.find_signer(crl) for crl in crls}
        said = list(crl_statements(certificate, signers, inquiry.now))
        genuine = [statement for statement, signer in said if signer.may_vouch]
        return CrlFindings(signers, [statement for statement, _ in said], genuine)

    def _deltas(self, certificate: Certificate, sources: list[Source]) -> list[list[Source]]:
        """The mirrors of each delta that the certificate, or a complete CRL of its CA, names."""
        found = []
        for source in sources:
            crl = self.online.crls.stored(source)
            for points in (certificate.extension(x509.FreshestCRL), crl and crl.delta_points):
                urls = [url for url, _ in crl_urls(points or (), source.issuer) if usable(url)]
                mirrors = [source._replace(url=url) for url in urls[:MAX_URLS]]
                if mirrors and mirrors not in found:
                    found.append(mirrors)
        return found

    def _believed(self, source: Source) -> Believed:
        return Believed([*self.keys(source.issuer), *filter(None, [source.key])], self.tls)


def _is_superseded(copy: Crl, signers: dict[Crl, Signer | None]) -> bool:
    """Whether a delta, or another source, shows that the CA has issued a later complete CRL."""
    return any(
        other.this_update > copy.this_update
        and (other.base is None or other.base > (copy.number or 0))
        for other, signer in signers.items()
        if (other.scope, signer) == (copy.scope, signers.get(copy))
    )
