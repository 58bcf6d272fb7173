"""What is wrong with a site that loads, or soon will be. It writes nothing to the site."""

import os
from collections.abc import Iterator
from datetime import datetime, timedelta

from aa.base.errors import InputError
from aa.base.times import format_time
from aa.directory.check import check_directory
from aa.directory.settings import ContextMapping
from aa.requesters.feeds import Feed
from aa.site.site import Site
from aa.state import counters
from aa.state.errors import StateError

FAULT, WARNING = "fault", "warning"
Finding = tuple[str, str]

CERTIFICATE_NOTICE = timedelta(days=30)
# CRLs and metadata are renewed every few days, so a longer notice would always be showing.
RENEWAL_NOTICE = timedelta(days=2)


def examine(site: Site, now: datetime) -> Iterator[Finding]:
    yield from _files(site)
    yield from _keys(site, now)
    known = {requester.entity_id for requester in site.requesters.known()}
    yield from _metadata_files(site, now)
    for feed in site.requesters.feeds:
        yield from _feed(feed, now, known)
    yield from _policy(site, known)
    yield from _trust(site)
    yield from _trust_expiry(site, now)
    yield from check_directory(site.directory, site.policy.denials_by_source())
    yield from _store(site, now)


def _expiry(
    what: str, end: datetime | None, now: datetime, notice: timedelta, expired: str = FAULT
) -> Iterator[Finding]:
    if end is not None and end <= now:
        yield expired, f"{what} expired at {format_time(end)}; renew or remove it"
    elif end is not None and end <= now + notice:
        yield WARNING, f"{what} expires at {format_time(end)}; renew it"


def _files(site: Site) -> Iterator[Finding]:
    config = site.config
    secrets = [
        *(pair.key for _, pairs in config.keys for pair in pairs),
        *(settings.shared_key_file for settings in config.requesters.values()),
        config.directory.password_file,
        config.store.password_file,
        config.audit.subject_key_file,
    ]
    for path in filter(None, secrets):
        if path.stat().st_mode & 0o007:
            yield FAULT, f"{path}: anyone can read this secret; chmod 600 it"
    for path in (site.state_folder, config.audit.file):
        existing = next(p for p in (path, *path.absolute().parents) if p.exists())
        if not os.access(existing, os.W_OK):
            yield FAULT, f"{path}: cannot be written; give it to the user who runs `aa serve`"


def _keys(site: Site, now: datetime) -> Iterator[Finding]:
    for use, pairs in site.config.keys:
        for pair, credential in zip(pairs, getattr(site.keys, use), strict=True):
            end = credential.certificate.not_valid_after_utc
            # Only the key counts in metadata, so most requesters will not mind.
            yield from _expiry(f"{pair.certificate}: it", end, now, CERTIFICATE_NOTICE, WARNING)


def _metadata_files(site: Site, now: datetime) -> Iterator[Finding]:
    listing, config = site.requesters.files.value, site.config
    for problem in listing.problems:
        yield FAULT, problem
    for entity_id, requester in listing.requesters.items():
        yield from _expiry(f"metadata: {entity_id}", requester.valid_until, now, RENEWAL_NOTICE)
    if not (listing.requesters or config.listed_subjects or config.feed):
        yield WARNING, f"{site.folder / 'metadata'}: no requesters, so no third party can ask"


def _feed(feed: Feed, now: datetime, known: set[str]) -> Iterator[Finding]:
    url = feed.settings.url
    copy = None if feed.settings.mdq else feed.stored(feed.path())
    try:
        # MDQ has no entity by this name, but has to say so.
        copy, problems = feed.fetch("urn:aa:check" if feed.settings.mdq else None, now, copy)
    except InputError as error:
        yield WARNING if copy and not copy.expired(now) else FAULT, f"aa.toml: feed {error}"
    else:
        if problems:
            yield WARNING, f"{url}: left out {len(problems)} entities, such as {problems[0]}"
    if copy is not None:
        known.update(copy.requesters)
        yield from _expiry(f"{url}: the feed", copy.header.valid_until, now, RENEWAL_NOTICE)
        if copy.header.valid_until is None:
            yield WARNING, f"{url}: it has no validUntil, so an old copy would be believed for ever"


def _policy(site: Site, known: set[str]) -> Iterator[Finding]:
    config = site.config
    if not any(rule.releases for rule in site.policy.rules):
        yield WARNING, f"{site.folder / 'policy.toml'}: no rule releases anything"
    if any(feed.mdq for feed in config.feed):
        return
    named = [("aa.toml: requesters", entity_id) for entity_id in config.requesters]
    for rule in site.policy.rules:
        named += ((f"policy.toml: rule {rule.id!r}", e) for e in rule.settings.requesters or ())
    known = {"*", *known, *config.listed_subjects.values()}
    for where, entity_id in named:
        if entity_id not in known:
            yield WARNING, f"{where}: no metadata describes {entity_id}; check its spelling"


def _trust(site: Site) -> Iterator[Finding]:
    config, trust = site.config, site.trust
    folder = config.trust.folder
    needed = config.listed_subjects or any(rule.settings.self for rule in site.policy.rules)
    if needed and not trust.cas:
        yield WARNING, f"{folder}: no CAs, so no principal or listed service can authenticate"
    issuers = [name for m in config.mapping if isinstance(m, ContextMapping) for name in m.issuers]
    for name in {*config.ca_settings, *issuers} - trust.cas.keys():
        yield FAULT, f"aa.toml: the CA {name} is not in {folder}; `aa inspect` shows its subject"
    for name in trust.cas:
        if config.demands(name).crl and name not in trust.crls:
            yield FAULT, f"{folder}: a CRL from {name} is required; fetch it"
    for ca in trust.graph.installed.keys() - trust.graph.distance.keys():
        yield WARNING, f"{folder}: no installed key of {ca.issuer} leads from {ca} to an anchor"
    roots = dict.fromkeys(
        ca.subject for ca in trust.graph.anchors if ca.subject and ca.is_self_issued
    )
    for name in roots if len(roots) > 1 else ():
        if name not in trust.namespaces:
            yield WARNING, f"{folder}: {name} can sign other CAs' subjects; add a .namespaces file"


def _trust_expiry(site: Site, now: datetime) -> Iterator[Finding]:
    folder = site.config.trust.folder
    for name, cas in site.trust.cas.items():
        end = max(ca.not_after for ca in cas)
        yield from _expiry(f"{folder}: the CA {name}", end, now, CERTIFICATE_NOTICE, WARNING)
        if name in site.trust.crls:
            keys = [signer.key for signer in site.trust.named(name)]
            genuine = [crl for crl in site.trust.crls[name] if any(map(crl.signature.is_by, keys))]
            if not genuine:
                yield FAULT, f"{folder}: the CRL of {name} is not signed by it; fetch it again"
                continue
            newest = max(genuine, key=lambda crl: crl.this_update)
            yield from _expiry(
                f"{folder}: the CRL of {name}", newest.next_update, now, RENEWAL_NOTICE
            )


def _store(site: Site, now: datetime) -> Iterator[Finding]:
    try:
        if site.config.store.url:
            counters.probe(site.store, now)
    except StateError as failure:
        yield FAULT, f"aa.toml: store: {failure}; check url and password_file"
