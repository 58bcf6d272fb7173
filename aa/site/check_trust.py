"""What `aa check` finds in the trust folder."""

from collections.abc import Iterator
from datetime import datetime

from aa.base.errors import InputError
from aa.base.findings import CERTIFICATE_NOTICE, FAULT, WARNING, Finding, expiry
from aa.pki.trust_files import ignored_files
from aa.pki.validation import check_content
from aa.site.check_revocation import check_revocation
from aa.site.site import Site


def check_trust(site: Site, now: datetime) -> Iterator[Finding]:
    for problem in trust_left_out(site):
        yield WARNING, problem
    yield from _settings(site)
    yield from _cas(site, now)
    yield from check_revocation(site, now)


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
        if name not in trust.restrictions.namespaces:
            yield WARNING, f"{folder}: {name} can sign other CAs' subjects; add a .namespaces file"
    for name, cas in trust.cas.items():
        end = max(ca.not_after for ca in cas)
        yield from expiry(f"{folder}: the CA {name}", end, now, CERTIFICATE_NOTICE, WARNING)
