"""What `aa check` finds in the trust folder."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from cryptography.x509.oid import ExtendedKeyUsageOID

from aa.base.errors import InputError
from aa.check.findings import CERTIFICATE_NOTICE, FAULT, WARNING, Finding, expiry
from aa.check.revocation import check_revocation
from aa.pki.certificate import Certificate
from aa.pki.content import check_content
from aa.pki.names.dn import DistinguishedName
from aa.pki.paths.graph import Budget, CaGraph, TooManyPaths
from aa.pki.paths.policies import meets_policies, path_policies
from aa.pki.paths.restrictions import allows
from aa.pki.paths.trust_files import ignored_files
from aa.site.site import Site


def check_trust(site: Site, now: datetime) -> Iterator[Finding]:
    for problem in trust_left_out(site):
        yield WARNING, problem
    yield from _settings(site)
    yield from _cas(site, now)
    yield from _purposes(site)
    yield from _namespaces(site)
    yield from _tables(site)
    yield from check_revocation(site, now)


def trust_left_out(site: Site) -> Iterator[str]:
    for item in site.trust.left_out:
        yield f"{item.problem}, so it is left out"
    for ca, cause in site.trust.graph.unfit_anchors.items():
        yield f"{site.config.trust.folder}: {ca}: {cause}, so it is left out"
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
        if ca in graph.unfit_anchors:
            continue
        if ca not in graph.distance:
            yield WARNING, f"{folder}: no installed key of {ca.issuer} leads from {ca} to an anchor"
        elif graph.distance[ca]:
            try:
                check_content(ca)
                _check_policy_constraints(graph, ca)
            except InputError as error:
                yield WARNING, f"{folder}: no path can go through {ca}: {error}"
    roots = dict.fromkeys(ca.subject for ca in graph.anchors if ca.subject and ca.is_self_issued)
    for name in roots if len(roots) > 1 else ():
        if name not in trust.restrictions.namespaces:
            yield WARNING, f"{folder}: {name} can sign other CAs' subjects; add a .namespaces file"
    for name, cas in trust.cas.items():
        end = max(ca.not_after for ca in cas)
        yield from expiry(f"{folder}: the CA {name}", end, now, CERTIFICATE_NOTICE, WARNING)


def _check_policy_constraints(graph: CaGraph, ca: Certificate) -> None:
    """Raises InputError if they fail on every path from this CA."""
    failure = None
    with suppress(TooManyPaths):
        for path in graph.paths(ca, (), Budget()):
            try:
                path_policies(path)
            except InputError as error:
                failure = error
            else:
                return
        if failure:
            raise failure


def _purposes(site: Site) -> Iterator[Finding]:
    for ca in site.trust.graph.distance:
        if not allows(ca, ExtendedKeyUsageOID.CLIENT_AUTH):
            problem = (
                f"the extended key usage of {ca} lacks clientAuth, so its certificates are refused"
            )
            if allows(ca, ExtendedKeyUsageOID.SERVER_AUTH):
                problem += ", except for a requester with allow_server_certificate"
            yield WARNING, f"{site.config.trust.folder}: {problem}"


def _namespaces(site: Site) -> Iterator[Finding]:
    restrictions = site.trust.restrictions
    for name, own in restrictions.own_namespaces.items():
        for rule in restrictions.namespaces[name]:
            if rule.permit and not any(r.permit and r.covers(rule.literal) for r in own):
                problem = f"another file lets {name} sign {rule.literal}, but its own file decides"
                yield WARNING, f"{site.config.trust.folder}: {problem}; move the rule there"


def _tables(site: Site) -> Iterator[Finding]:
    """What a [[ca]] table does, or fails to do, to the installed CAs below its own."""
    for name, table in site.config.ca_settings.items():
        below = _below(site.trust.graph, name)
        for sub in dict.fromkeys(ca.name for ca in below):
            for problem in _unreached(site, name, sub):
                yield WARNING, f"aa.toml: ca {name}: {problem}"
        paths = [
            (ca, parent)
            for ca in below
            for parent in site.trust.cas.get(name, ())
            if ca.issuer == name
        ]
        required = table.require_policies
        if required and paths and not any(meets_policies(p, p[1], required) for p in paths):
            problem = "no CA below it has one of its require_policies; `aa inspect` shows theirs"
            yield WARNING, f"aa.toml: ca {name}: {problem}"


def _unreached(site: Site, name: DistinguishedName, sub: DistinguishedName) -> Iterator[str]:
    config, orders = site.config, site.assurance.orders
    table, own = config.ca_settings[name], config.ca_settings.get(sub)
    if table.require_crl and not config.demands(sub).crl and not (own and own.require_crl is False):
        yield f"require_crl does not reach what {sub} issues; set it in a table for that CA"
    if (
        table.require_context
        and not config.trust.require_context
        and not (own and own.require_context)
    ):
        yield f"require_context also holds for what {sub} issues; set it in a table for that CA too"
    limits, own_limits = table.floor + table.ceiling, own.floor + own.ceiling if own else []
    if limits and not own_limits:
        yield f"what {sub} issues has no assurance; give that CA a table with a floor or a ceiling"
    elif table.ceiling and not all(orders.reach(limits, uri) for uri in own_limits):
        yield f"its ceiling also limits {sub}, whose own table allows more; lower that one"


def _below(graph: CaGraph, name: DistinguishedName) -> list[Certificate]:
    """The installed CAs of other names that a path can go through on its way to this one."""
    found: list[Certificate] = []
    for issuer in (names := [name]):
        for ca, distance in graph.distance.items():
            if distance and ca.issuer == issuer and ca.subject != name:
                found.append(ca)
                if ca.name not in names:
                    names.append(ca.name)
    return found
