"""Gathering what the CRLs in the trust folder, and those that we fetch, say about a certificate."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from itertools import chain
from typing import NamedTuple

from cryptography import x509

from aa.base.http import TlsContext
from aa.pki.certificate import Certificate
from aa.pki.names.dn import DistinguishedName
from aa.pki.revocation.attempts import Round
from aa.pki.revocation.crl.compact import Crl
from aa.pki.revocation.crl.fetching import Fetcher
from aa.pki.revocation.crl.scope import crl_issuers, reasons_covered
from aa.pki.revocation.crl.statements import Signer, crl_statements
from aa.pki.revocation.decision import ALL_REASONS, Need, Statement, Word, decide
from aa.pki.revocation.inquiry import Inquiry
from aa.pki.revocation.online import Online
from aa.pki.revocation.sources import MAX_URLS, Pending, Source, SourceError, crl_urls, usable
from aa.pki.settings import Demands


class CrlFindings(NamedTuple):
    # Every CRL that we have of the certificate's CRL issuers.
    signers: dict[Crl, Signer | None]
    statements: list[Statement]
    # Those of the statements whose signers may vouch. Only they are remembered.
    genuine: list[Statement]
    own_points_tried: bool = False
    # Why any fetch failed, for the operator.
    failure: str = ""

    def are_final(self) -> bool:
        return any(statement.word is Word.REVOKED for statement in self.statements)

    def vouch_by_issuing_key(self) -> bool:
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

    @property
    def fetcher(self) -> Fetcher:
        return Fetcher(self.online, self.demands, self.keys, self.tls)

    def gather(self, inquiry: Inquiry, round_: Round, also: Sequence[Source] = ()) -> CrlFindings:
        """What we have now. It starts to fetch what is lacking, and waits for nothing.

        Copies that we already have of the sources in `also` count too.
        """
        if not self.online.fetches_crls:
            return self._read(inquiry, [])._replace(own_points_tried=True)
        fetcher, notes, own = self.fetcher, self.online.notes, self.own_points(inquiry)
        sources = self._sources(inquiry, own)
        found = self._read(inquiry, [*sources, *also])
        if found.are_final():
            return found

        def lacking(among: list[Source]) -> list[Source]:
            return [s for s in among if not fetcher.is_usable(s, found.signers, inquiry.now)]

        def needed(mirrors: list[Source], *, is_covered: bool) -> list[Source]:
            """Spare mirrors are left alone, until one whose copy we go by is failing."""
            unusable = lacking(mirrors)
            in_use = (source for source in mirrors if source not in unusable)
            is_spare = unusable and is_covered and not any(map(notes.is_failing, in_use))
            return [] if is_spare else unusable

        deltas = self._deltas(inquiry.certificate, sources)
        wanted = needed(sources, is_covered=found.vouch_by_issuing_key())
        # Without these, the copies that we have may well be out of date.
        essential = list(filter(fetcher.is_neglected, chain(sources, *deltas)))
        for mirrors in deltas:
            is_covered = lacking(mirrors) != mirrors
            (wanted if is_covered else essential).extend(needed(mirrors, is_covered=is_covered))
        errors = {s: fetcher.fetch(s, inquiry, round_) for s in dict.fromkeys(wanted + essential)}
        under_way = {source for source, error in errors.items() if self._is_coming(source, error)}
        if under_way.intersection(essential):
            found = found.vouching_for_nothing()
        tried = under_way.isdisjoint(own) and errors.keys() >= set(lacking(own))
        failures = [f"{source.url}: {error}" for source, error in errors.items() if error]
        return found._replace(own_points_tried=tried, failure="; ".join(failures))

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
        self.fetcher.refresh(source, now)

    def _sources(self, inquiry: Inquiry, own: list[Source]) -> list[Source]:
        issuer = inquiry.certificate.issuer
        return [Source("crl", url, issuer) for url in self.demands(issuer).crl_urls] + own

    def _is_coming(self, source: Source, error: SourceError | None) -> bool:
        """Whether the source has neither answered nor failed, as a large or slow one may."""
        return isinstance(error, Pending) and not self.online.notes.is_failing(source)

    def keep_fresh(self, inquiry: Inquiry, found: CrlFindings) -> None:
        """Also where a file or an old copy has answered, or no newer CRL would ever be seen."""
        if not (self.online.fetches_crls and inquiry.is_validated):
            return
        store, certificate = self.online.crls, inquiry.certificate
        own = self.own_points(inquiry)
        sources = self._sources(inquiry, own)

        def is_its_own(crl: Crl | None) -> bool:
            signer = found.signers.get(crl) if crl else None
            if crl is None or signer is None:
                return False
            covers = reasons_covered(crl, certificate) == ALL_REASONS
            return covers and certificate.signature.is_by(signer.key)

        # Only the issuing key's CRL for this certificate makes the other sources mere mirrors.
        has_its_own = any(is_its_own(store.stored(source)) for source in sources)
        wanted = [source for source in sources if store.stored(source) or not has_its_own]
        for source in wanted:
            spare = [other for other in own if other not in wanted]
            self.fetcher.keep_fresh(source, spare, inquiry.now, named=source in own)
        for mirrors in self._deltas(certificate, sources):
            wanted = list(filter(store.stored, mirrors)) or mirrors
            for source in wanted:
                spare = [other for other in mirrors if other not in wanted]
                self.fetcher.keep_fresh(source, spare, inquiry.now, named=True)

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
