"""What is wrong with a site that loads, or soon will be. It writes nothing to the site,
except what keeps a token from getting a wrong PIN twice.
"""

import os
from collections.abc import Iterator
from datetime import datetime

from aa.base.errors import InputError
from aa.base.files import is_volume_folder
from aa.check.access import check_access
from aa.check.attributes import check_attributes, check_salts
from aa.check.directory import DirectoryCheck, guarded
from aa.check.findings import CERTIFICATE_NOTICE, FAULT, WARNING, Finding, expiry
from aa.check.identifiers import check_identifiers
from aa.check.lookups import check_lookups
from aa.check.metadata import check_metadata
from aa.check.patterns import check_patterns, check_patterns_by_samples
from aa.check.replicas import check_differences, merged, working_servers
from aa.check.restrictions import check_selectors, check_settings
from aa.check.servers import check_indexes, check_servers
from aa.check.sources import check_sources
from aa.check.stored_names import check_stored_names
from aa.check.tls import check_tls
from aa.check.trust import check_trust
from aa.check.unread_files import check_unread_files
from aa.directory.mapping.resolver import Resolver
from aa.pki.certificate import parse_certificate
from aa.pki.tokens.uri import TokenUri
from aa.site.site import Site
from aa.state import counters
from aa.state.errors import StateError
from aa.state.redis import SharedStore
from aa.state.sqlite import EmbeddedStore


def examine(site: Site, now: datetime) -> Iterator[Finding]:
    yield from _files(site)
    yield from check_unread_files(site)
    yield from check_salts(site)
    yield from check_access(site, now)
    yield from _keys(site, now)
    yield from check_tls(site)
    described = yield from check_metadata(site, now)
    if not any(rule.releases for rule in site.policy.rules):
        yield WARNING, f"{site.folder / 'policy.toml'}: no rule releases anything"
    yield from check_selectors(site, described, now)
    yield from check_patterns(site)
    yield from check_settings(site)
    yield from check_lookups(site)
    yield from check_trust(site, now)
    if (yield from check_servers(site.directory)):
        yield from guarded("aa.toml: directory", _directory(site, now))
    yield from _store(site, now)
    yield from _answering(site)


def _files(site: Site) -> Iterator[Finding]:
    config = site.config
    keys = [pair.key for _, pairs in config.keys for pair in pairs]
    secrets = [
        *(key for key in keys if not isinstance(key, TokenUri)),
        *{
            key.pin_file
            for key in keys
            if isinstance(key, TokenUri) and key.pin_file and key.pin_file.exists()
        },
        *(settings.shared_key_file for settings in config.requesters.values()),
        config.directory.password_file,
        config.directory.key,
        config.directory.key_password_file,
        config.store.key_password_file,
        *(pair.password_file for _, pairs in config.keys for pair in pairs),
        config.store.password_file,
        config.store.key,
        config.audit.subject_key_file,
        *(
            path
            for each in (*config.source.values(), config.importing)
            if each
            for path in each.secret_files
        ),
        *{
            p.pairwise.salt_file
            for parts in config.attributes.values()
            for p in parts
            if p.pairwise
        },
    ]
    for path in dict.fromkeys(filter(None, secrets)):
        if not path.exists() or not path.stat().st_mode & 0o007:
            continue
        if any(map(is_volume_folder, path.resolve().parts)):
            # Only the pod sees the volume, and chmod cannot change it.
            advice = "give its volume defaultMode 0440, and the pod an fsGroup"
            yield WARNING, f"{path}: anyone in the pod can read this secret; {advice}"
        else:
            yield FAULT, f"{path}: anyone can read this secret; chmod 600 it"
    for problem in unwritable_state(site):
        yield FAULT, problem


def unwritable_state(site: Site) -> Iterator[str]:
    """A folder in state/ may be left from a run as another user, such as root."""
    state = site.state_folder
    folders = (state / name for name in ("directory", "feeds", "revocation", "trust"))
    for path in (state, site.config.audit.file, *filter(os.path.exists, folders)):
        existing = next(p for p in (path, *path.absolute().parents) if os.access(p, os.F_OK))
        if not os.access(existing, os.W_OK):
            yield f"{path}: cannot be written; give it to the user who runs `aa serve`"


def _keys(site: Site, now: datetime) -> Iterator[Finding]:
    for use, pairs in site.config.keys:
        for pair, credential in zip(pairs, getattr(site.keys, use), strict=True):
            end = parse_certificate(credential.der_chain[0]).not_after
            # Only the key counts in metadata, so most requesters will not mind.
            yield from expiry(f"{pair.certificate}: it", end, now, CERTIFICATE_NOTICE, WARNING)


def _directory(site: Site, now: datetime) -> Iterator[Finding]:
    servers = working_servers(site.directory)
    if len(servers) > 1:
        found = {
            url: list(guarded("aa.toml: directory", _searches(site, server, now)))
            for url, server in servers.items()
        }
        yield from merged(found)
        yield from check_differences(site, servers)
    else:
        yield from _searches(site, next(iter(servers.values()), site.directory), now)
    yield from check_indexes(site.directory)
    yield from check_stored_names(site.directory, now)


def _searches(site: Site, directory: Resolver, now: datetime) -> Iterator[Finding]:
    check = DirectoryCheck(directory, now)
    yield from check.searches(site.policy.denials_by_source())
    yield from check_identifiers(site, directory, now)
    yield from check_attributes(site, check)
    yield from check_sources(site, check, now)
    yield from check_patterns_by_samples(site, check)


def _store(site: Site, now: datetime) -> Iterator[Finding]:
    if isinstance(site.store, SharedStore) and site.store.sentinels:
        for problem in site.store.sentinels.problems():
            yield FAULT, f"aa.toml: store.sentinels: {problem}"
        if len(site.config.store.sentinels) < 3:
            yield WARNING, "aa.toml: store.sentinels: list three or more, so that one may fail"
    try:
        if isinstance(site.store, EmbeddedStore):
            site.store.rehearse()
        else:
            counters.probe(site.store, now)
    except StateError as failure:
        if site.config.store.url:
            yield FAULT, f"aa.toml: store: {failure}; check url and password_file"
        else:
            yield FAULT, f"{failure}; give it to the user who runs `aa serve`, or remove it"


def _answering(site: Site) -> Iterator[Finding]:
    audit = site.config.audit.file
    for index in range(len(site.keys.signing)):
        try:
            site.probe_signing(index)
        except InputError as error:
            yield WARNING if index else FAULT, str(error)
    try:
        # Opening a pipe would wait for its reader, and closing it would end the reader's input.
        if os.access(audit, os.W_OK) and not audit.is_fifo():
            site.audit.probe()
    except StateError as failure:
        yield FAULT, f"aa.toml: audit: {failure}"
