"""One certificate's status, from the trust folder's CRLs, fetched CRLs and OCSP together."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cryptography import x509

from aa.pki.certificate import Certificate
from aa.pki.names import DistinguishedName
from aa.pki.revocation.attempts import Attempts
from aa.pki.revocation.crl_status import Signer, Status, crl_issuers, crl_status
from aa.pki.revocation.crl_store import CrlStore
from aa.pki.revocation.crls import Crl
from aa.pki.revocation.responders import Responders
from aa.pki.revocation.sources import (
    MAX_URLS,
    Notes,
    Source,
    SourceError,
    crl_urls,
    ocsp_urls,
    usable,
)
from aa.pki.settings import Demands


class Online(NamedTuple):
    """What a site keeps while its trust folder changes. None stands for a switch that is off."""

    notes: Notes
    attempts: Attempts
    crls: CrlStore | None
    responders: Responders | None

    @classmethod
    def open(cls, folder: Path, *, crls: bool, ocsp: bool, writable: bool) -> "Online":
        notes, attempts = Notes(folder, writable=writable), Attempts()
        store = CrlStore(notes) if crls else None
        return cls(notes, attempts, store, Responders(notes, attempts) if ocsp else None)


class Link(NamedTuple):
    certificate: Certificate
    status: Status
    # Whether the operator insists on a status, and has not only supplied a CRL.
    required: bool = False


class Checker(NamedTuple):
    online: Online
    files: Mapping[DistinguishedName, Sequence[Crl]]
    demands: Callable[[DistinguishedName], Demands]
    # The keys in the trust folder that could sign a CRL in a name.
    keys: Callable[[DistinguishedName], list[bytes]]

    def link(
        self,
        certificate: Certificate,
        ca: Certificate | None,
        signer: Callable[[Crl], Signer],
        may_fetch: bool,
        now: datetime,
    ) -> Link:
        """Only a certificate that has been validated may make us fetch."""
        demands, online = self.demands(certificate.issuer), self.online
        named = demands.crl_urls or demands.ocsp_url or _names_a_source(certificate)
        required = demands.crl or bool(named and (online.crls or online.responders))
        by_crl = self._by_crl(certificate, ca, signer, may_fetch, now)
        required |= by_crl.suspect
        if by_crl.state == "unchecked" and required:
            by_crl = Status("unknown", by_crl.detail)
        urls = [demands.ocsp_url] if demands.ocsp_url else ocsp_urls(certificate)
        if by_crl.state == "revoked" or not (online.responders and urls and ca):
            return Link(certificate, by_crl, required)

        def is_revoked(responder: Certificate) -> bool:
            crls = self._crls(responder, list(self._sources(certificate, ca)))
            return crl_status(responder, crls, lambda _: Signer.NAMED, now).state == "revoked"

        urls = list(filter(usable, urls))[:MAX_URLS] if may_fetch else []
        by_ocsp = online.responders.status(certificate, ca, urls, is_revoked, now)
        return Link(certificate, _together(by_crl, by_ocsp, demands.crl), required)

    def refresh(self, source: Source, now: datetime) -> None:
        assert self.online.crls is not None
        self.online.crls.refresh(source, self._keys(source), now)

    def _by_crl(
        self,
        certificate: Certificate,
        ca: Certificate | None,
        signer: Callable[[Crl], Signer],
        may_fetch: bool,
        now: datetime,
    ) -> Status:
        def status() -> Status:
            if crls := self._crls(certificate, sources):
                return crl_status(certificate, crls, signer, now)
            whose = "its issuer" if certificate.is_self_issued else certificate.issuer
            return Status("unchecked", f"there is no CRL from {whose}")

        sources, failure = list(self._sources(certificate, ca)), ""
        found = status()
        for source in sources if may_fetch else ():
            if found.state in ("good", "revoked"):
                break
            try:
                self._fetch(source, now)
            except SourceError as error:
                failure = f"; {source.url}: {error}"
            found = status()
        if (
            found.state == "good"
            and may_fetch
            and (deltas := self._missing_deltas(certificate, sources))
        ):
            # The complete CRL is current, and stands by itself if its delta cannot be had.
            with suppress(SourceError):
                self._fetch(deltas[0], now)
            found = status()
        if may_fetch and (store := self.online.crls):
            # Also where a file or an old copy has answered, or no newer CRL would ever be seen.
            for group in (sources, self._deltas(certificate, sources)):
                for source in list(filter(store.stored, group)) or group:
                    store.keep_fresh(source, now)
        return (
            found
            if found.state in ("good", "revoked")
            else found._replace(detail=found.detail + failure)
        )

    def _fetch(self, source: Source, now: datetime) -> None:
        store = self.online.crls
        assert store is not None
        if store.current(source, now):  # It does not help, and nor would the same one again.
            return
        if self.online.notes.writable:
            fetch = partial(store.fetch_quickly, source, self._keys(source), now)
            self.online.attempts.run(source, None, fetch)
        else:  # No server is behind this command to fetch the large ones.
            self.refresh(source, now)

    def _keys(self, source: Source) -> list[bytes]:
        return [*self.keys(source.issuer), *filter(None, [source.key])]

    def _sources(self, certificate: Certificate, ca: Certificate | None) -> Iterator[Source]:
        if self.online.crls is None:
            return
        issuer = certificate.issuer
        yield from (Source("crl", url, issuer) for url in self.demands(issuer).crl_urls)
        named = crl_urls(certificate.extension(x509.CRLDistributionPoints), issuer)
        for url, name in [pair for pair in named if usable(pair[0])][:MAX_URLS]:
            presented = ca and name == issuer and ca.key not in self.keys(name)
            yield Source("crl", url, name, ca.key if ca and presented else b"")

    def _deltas(self, certificate: Certificate, sources: list[Source]) -> list[Source]:
        """Named by the certificate, or by a complete CRL that its CA signed."""
        found = []
        for source in sources:
            crl = self.online.crls and self.online.crls.stored(source)
            points = [
                *(certificate.extension(x509.FreshestCRL) or ()),
                *(crl.delta_points if crl else ()),
            ]
            urls = [url for url, _ in crl_urls(points, source.issuer) if usable(url)]
            found += [source._replace(url=url) for url in urls[:MAX_URLS]]
        return found

    def _missing_deltas(self, certificate: Certificate, sources: list[Source]) -> list[Source]:
        deltas = self._deltas(certificate, sources)
        return [] if self._stored(deltas) else deltas

    def _crls(self, certificate: Certificate, sources: list[Source]) -> list[Crl]:
        own = [crl for name in crl_issuers(certificate) for crl in self.files.get(name, ())]
        return own + self._stored(sources + self._deltas(certificate, sources))

    def _stored(self, sources: list[Source]) -> list[Crl]:
        store = self.online.crls
        return list(filter(None, map(store.stored, dict.fromkeys(sources)))) if store else []


def _names_a_source(certificate: Certificate) -> bool:
    return bool(certificate.extension(x509.CRLDistributionPoints) or ocsp_urls(certificate))


def _together(by_crl: Status, by_ocsp: Status, crl_required: bool) -> Status:
    if by_ocsp.state == "revoked" or (by_ocsp.state == "good" and not crl_required):
        return by_ocsp
    if by_crl.state == "good" or by_ocsp.state == "good":
        return by_crl
    return Status("unknown", f"{by_ocsp.detail}; {by_crl.detail}")
