"""aa check"""

import os
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import click

from aa.cli.common import json_option, print_json, site_argument
from aa.directory.settings import ContextMapping
from aa.errors import InputError
from aa.pki.names import issuer_of
from aa.saml.status import Unavailable
from aa.site import Site
from aa.text import printable
from aa.times import format_time, system_clock

FAULT, WARNING = "fault", "warning"
Finding = tuple[str, str]


@click.command()
@site_argument
@json_option
def check(folder: Path, as_json: bool) -> None:
    """Validate a site and try its directory. Exits with 1 if there is a fault."""
    try:
        findings = list(examine(Site(folder), system_clock()))
    except InputError as error:
        findings = [(FAULT, str(error))]
    faults = [text for level, text in findings if level == FAULT]
    warnings = [text for level, text in findings if level == WARNING]
    if as_json:
        print_json({"ok": not faults, "faults": faults, "warnings": warnings})
    else:
        for level, text in findings:
            click.echo(f"{level}: {printable(text)}")
        click.echo(f"{printable(folder)}: {len(faults)} fault(s), {len(warnings)} warning(s)")
    if faults:
        raise SystemExit(1)


def examine(site: Site, now: datetime) -> Iterator[Finding]:
    yield from _files(site)
    yield from _requesters(site, now)
    yield from _policy(site)
    yield from _trust(site)
    yield from _directory(site)


def _files(site: Site) -> Iterator[Finding]:
    config = site.config
    secrets = [pair.key for _, pairs in config.keys for pair in pairs]
    shared = [settings.shared_key_file for settings in config.requesters.values()]
    for path in filter(None, (*secrets, *shared, config.directory.password_file)):
        if path.stat().st_mode & 0o007:
            yield FAULT, f"{path}: anyone can read this secret; chmod 600 it"
    for path in (site.state_folder, config.audit.file):
        existing = next(p for p in (path, *path.absolute().parents) if p.exists())
        if not os.access(existing, os.W_OK):
            yield FAULT, f"{path}: cannot be written; give it to the user who runs `aa serve`"


def _requesters(site: Site, now: datetime) -> Iterator[Finding]:
    for problem in site.listing.problems:
        yield FAULT, problem
    for requester in site.listing.requesters.values():
        if requester.valid_until and requester.valid_until <= now:
            expiry = format_time(requester.valid_until)
            yield FAULT, f"metadata: {requester.entity_id} expired at {expiry}; renew or remove it"
    if not (site.listing.requesters or site.config.listed_subjects):
        yield WARNING, f"{site.folder / 'metadata'}: no requesters, so no third party can ask"


def _policy(site: Site) -> Iterator[Finding]:
    if not any(rule.releases for rule in site.policy.rules):
        yield WARNING, f"{site.folder / 'policy.toml'}: no rule releases anything"
    named = [
        *(("aa.toml: requesters", entity_id) for entity_id in site.config.requesters),
        *(
            (f"policy.toml: rule {rule.id!r}", entity_id)
            for rule in site.policy.rules
            for entity_id in rule.settings.requesters or ()
        ),
    ]
    known = {"*", *site.listing.requesters, *site.config.listed_subjects.values()}
    for where, entity_id in named:
        if entity_id not in known:
            yield WARNING, f"{where}: no metadata describes {entity_id}; check its spelling"


def _trust(site: Site) -> Iterator[Finding]:
    config, trust = site.config, site.trust
    folder = config.trust.folder
    if not trust.cas and (
        config.listed_subjects or any(r.settings.self for r in site.policy.rules)
    ):
        yield WARNING, f"{folder}: no CAs, so no principal or listed service can authenticate"
    issuers = [name for m in config.mapping if isinstance(m, ContextMapping) for name in m.issuers]
    for name in {*config.ca_settings, *issuers} - trust.cas.keys():
        yield FAULT, f"aa.toml: the CA {name} is not in {folder}; `aa inspect` shows a CA's subject"
    for name in trust.cas:
        if config.demands(name).crl and name not in trust.crls:
            yield FAULT, f"{folder}: a CRL from {name} is required; fetch it"
    roots = [name for name, cas in trust.cas.items() if issuer_of(cas[0]) == name]
    for name in roots if len(roots) > 1 else ():
        if name not in trust.namespaces:
            yield WARNING, f"{folder}: {name} can sign other CAs' subjects; add a .namespaces file"


def _directory(site: Site) -> Iterator[Finding]:
    try:
        site.directory.probe()
    except Unavailable as failure:
        yield FAULT, f"aa.toml: directory: {failure}; check url, ca_file, bind_dn and base"
