"""What `aa check` finds in the trust folder, and in the sources of revocation status."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from itertools import chain

from aa.base.errors import InputError
from aa.base.findings import CERTIFICATE_NOTICE, FAULT, RENEWAL_NOTICE, WARNING, Finding, expiry
from aa.base.times import format_time
from aa.pki.revocation import ocsp, responders
from aa.pki.revocation.sources import Source, SourceError
from aa.pki.trust import Trust
from aa.pki.trust_files import ignored_files
from aa.pki.validation import check_content
from aa.site.site import Site


def check_trust(site: Site, now: datetime) -> Iterator[Finding]:
    for problem in trust_left_out(site):
        yield WARNING, problem
    yield from _settings(site)
    yield from _cas(site, now)
    yield from _crl_files(site, now)
    yield from _sources(site.trust, now)


def trust_left_out(site: Site) -> Iterator[str]:
    for item in site.trust.left_out:
        yield f"{item.problem}, so it is left out"
    for path in ignored_files(site.config.trust.folder):
        yield f"{path}: it is not read; to use it, put it in the folder as *.pem, *.p7b or *.crl"


def _settings(site: Site) -> Iterator[Finding]:
    config, trust = site.config, site.trust
    folder = config.trust.folder
    needed = config.listed_subjects or any(rule.settings.self for rule in site.policy.rules)
    if needed and not trust.cas:
        yield WARNING, f"{folder}: no CAs, so no principal or listed service can authenticate"
    issuers = [name for mapping in config.mapping for name in getattr(mapping, "issuers", ())]
    for name in {*config.ca_settings, *issuers} - trust.cas.keys():
        yield FAULT, f"aa.toml: the CA {name} is not in {folder}; `aa inspect` shows its subject"
    for name in trust.cas:
        if config.demands(name).crl and name not in trust.crls and not config.trust.fetch_crls:
            yield FAULT, f"{folder}: a CRL from {name} is required; fetch it, or set fetch_crls"


def _cas(site: Site, now: datetime) -> Iterator[Finding]:
    folder, trust, graph = site.config.trust.folder, site.trust, site.trust.graph
    for ca in graph.installed:
        if ca not in graph.distance:
            yield WARNING, f"{folder}: no installed key of {ca.issuer} leads from {ca} to an anchor"
        elif graph.distance[ca]:
            try:
                check_content(ca)
            except InputError as error:
                yield WARNING, f"{folder}: no path can go through {ca}: {error}"
    roots = dict.fromkeys(ca.subject for ca in graph.anchors if ca.subject and ca.is_self_issued)
    for name in roots if len(roots) > 1 else ():
        if name not in trust.namespaces:
            yield WARNING, f"{folder}: {name} can sign other CAs' subjects; add a .namespaces file"
    for name, cas in trust.cas.items():
        end = max(ca.not_after for ca in cas)
        yield from expiry(f"{folder}: the CA {name}", end, now, CERTIFICATE_NOTICE, WARNING)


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
