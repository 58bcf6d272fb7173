"""What `aa check` finds in the sources of revocation status."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from itertools import chain

from aa.base.findings import FAULT, RENEWAL_NOTICE, WARNING, Finding, expiry
from aa.base.times import format_time
from aa.pki.revocation import ocsp, responders
from aa.pki.revocation.sources import Source, SourceError
from aa.pki.trust import Trust
from aa.site.site import Site


def check_revocation(site: Site, now: datetime) -> Iterator[Finding]:
    yield from _required(site)
    yield from _crl_files(site, now)
    yield from _sources(site.trust, now)


def _required(site: Site) -> Iterator[Finding]:
    config, trust, folder = site.config, site.trust, site.config.trust.folder
    for name in trust.cas:
        if config.demands(name).crl and name not in trust.crls and not config.trust.fetch_crls:
            yield FAULT, f"{folder}: a CRL from {name} is required; fetch it, or set fetch_crls"


def _crl_files(site: Site, now: datetime) -> Iterator[Finding]:
    settings, trust = site.config.trust, site.trust
    for name, crls in trust.crls.items():
        keys, what = trust.keys(name), f"{settings.folder}: the CRL of {name}"
        genuine = [crl for crl in crls if any(map(crl.signature.is_by, keys))]
        complete = [crl for crl in genuine if crl.base is None and crl.is_understood]
        if complete:
            newest = max(complete, key=lambda crl: crl.this_update)
            level = WARNING if settings.fetch_crls else FAULT
            yield from expiry(what, newest.next_update, now, RENEWAL_NOTICE, level)
        elif genuine:
            yield FAULT, f"{what} is a delta, or has an unknown critical extension; add a plain one"
        elif keys:
            yield FAULT, f"{what} is not signed by it; fetch it again"


def _sources(trust: Trust, now: datetime) -> Iterator[Finding]:
    """The configured ones, and those that the server has met in certificates."""
    online = trust.revocation.online
    met = [note.source for note in online.notes.all()]
    named = [Source("ocsp", url, ca) for ca in trust.cas if (url := trust.demands(ca).ocsp_url)]

    def findings(source: Source) -> list[Finding]:
        if source.kind == "crl":
            return list(_crl_source(trust, source, now)) if online.crls else []
        return list(_responder(trust, source)) if online.responders else []

    with ThreadPoolExecutor(8) as threads:
        yield from chain(*threads.map(findings, dict.fromkeys(trust.crl_sources() + named + met)))


def _crl_source(trust: Trust, source: Source, now: datetime) -> Iterator[Finding]:
    try:
        trust.revocation.refresh(source, now)
    except SourceError as error:
        store = trust.revocation.online.crls
        copy = store.current(source, now) if store else None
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
            responders.post(source.url, ocsp.request(ca.raw_subject, ca.key, 1))
    except SourceError as error:
        yield FAULT, f"{what}: {error}"
    else:
        if note and note.error:
            yield WARNING, f"{what}: when it was last asked, {note.error}"
