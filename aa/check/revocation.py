"""What `aa check` finds in the sources of revocation status."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from itertools import chain

from aa.base.times import format_time
from aa.check.findings import CERTIFICATE_NOTICE, FAULT, RENEWAL_NOTICE, WARNING, Finding, expiry
from aa.pki.paths.trust import Trust
from aa.pki.revocation import ocsp, responders
from aa.pki.revocation.crl.compact import Crl
from aa.pki.revocation.crl.statements import is_stale
from aa.pki.revocation.sources import Source, SourceError
from aa.site.site import Site


def check_revocation(site: Site, now: datetime) -> Iterator[Finding]:
    yield from _required(site)
    yield from _crl_files(site, now)
    yield from _sources(site.trust, now)
    yield from _ocsp_signers(site, now)


def _required(site: Site) -> Iterator[Finding]:
    config, trust, folder = site.config, site.trust, site.config.trust.folder
    for name in trust.cas:
        if config.demands(name).crl and name not in trust.crls and not config.trust.fetch_crls:
            yield FAULT, f"{folder}: a CRL from {name} is required; fetch it, or set fetch_crls"


def _crl_files(site: Site, now: datetime) -> Iterator[Finding]:
    settings, trust = site.config.trust, site.trust
    level = WARNING if settings.fetch_crls else FAULT
    for name, crls in trust.crls.items():
        keys, what = dict.fromkeys(trust.keys(name)), f"{settings.folder}: the CRL of {name}"
        by_key = {key: [crl for crl in crls if crl.signature.is_by(key)] for key in keys}
        genuine = [crl for signed in by_key.values() for crl in signed]
        if not keys:
            yield (
                WARNING,
                f"{what} has no CA here, so third parties are refused about that CA's registered "
                "certificates; install the CA, or remove the CRL",
            )
        elif not genuine:
            yield FAULT, f"{what} is not signed by it; fetch it again"
        elif not any(crl.base is None and crl.is_understood for crl in genuine):
            yield FAULT, f"{what} is a delta, or has an unknown critical extension; add a plain one"
        else:
            newest = [crl for signed in by_key.values() for crl in _newest_of_each_scope(signed)]
            # Another key's or scope's CRL may still vouch.
            own_level = level if all(is_stale(crl, now) for crl in newest) else WARNING
            for crl in newest:
                yield from expiry(what, crl.next_update, now, RENEWAL_NOTICE, own_level)
                if not crl.is_understood:
                    yield own_level, f"{what} has an unknown critical extension; add a later one"


def _newest_of_each_scope(crls: list[Crl]) -> list[Crl]:
    """Only those count, however long an earlier edition lasts."""
    in_order = sorted(crls, key=lambda crl: (crl.edition, crl.base is None))
    return list({crl.scope and crl.scope.public_bytes(): crl for crl in in_order}.values())


def _ocsp_signers(site: Site, now: datetime) -> Iterator[Finding]:
    for ca in site.config.ca:
        signers = site.trust.demands(ca.subject).ocsp_signers
        for path, signer in zip(ca.ocsp_signer, signers, strict=True):
            yield from expiry(f"{path}: the ocsp_signer", signer.not_after, now, CERTIFICATE_NOTICE)


def _sources(trust: Trust, now: datetime) -> Iterator[Finding]:
    """The configured ones, and those that the server has met in certificates."""
    online = trust.revocation.online
    met = [note.source for note in trust.revocation.crls.fetcher.notes_in_use(now)]
    named = [Source("ocsp", url, ca) for ca in trust.cas if (url := trust.demands(ca).ocsp_url)]

    def findings(source: Source) -> list[Finding]:
        if not online.uses(source):
            return []
        return list(
            _crl_source(trust, source, now) if source.kind == "crl" else _responder(trust, source)
        )

    with ThreadPoolExecutor(8) as threads:
        yield from chain(*threads.map(findings, dict.fromkeys(trust.crl_sources() + named + met)))


def _crl_source(trust: Trust, source: Source, now: datetime) -> Iterator[Finding]:
    try:
        trust.revocation.crls.refresh(source, now)
    except SourceError as error:
        copy = trust.revocation.online.crls.current(source, now)
        problem = f"the CRL of {source.issuer}: {source.url}: {error}"
        if copy and copy.next_update:
            yield WARNING, f"{problem}; our copy serves until {format_time(copy.next_update)}"
        else:
            yield FAULT, f"{problem}; there is no current copy"


def _responder(trust: Trust, source: Source) -> Iterator[Finding]:
    """We have no subject's certificate to ask about, so any reply shows only that it is there."""
    what = f"the OCSP responder of {source.issuer}: {source.url}"
    note = trust.revocation.online.notes.of(source)
    try:
        for ca in trust.cas.get(source.issuer, [])[:1]:
            responders.post(
                source.url, ocsp.request(ca.raw_subject, ca.key, 1), trust.revocation.crls.tls
            )
    except SourceError as error:
        yield FAULT, f"{what}: {error}"
    else:
        if note and note.error:
            yield WARNING, f"{what}: when it was last asked, {note.error}"
