"""aa explain"""

from datetime import datetime
from pathlib import Path
from typing import Any

import click

from aa.authority.assurance import weigh
from aa.authority.authority import subjects_named
from aa.authority.issuer import validated
from aa.base.times import system_clock
from aa.cli.options import context_option, json_option, name_or_certificates, site_argument
from aa.cli.output import print_json, print_report, print_rows
from aa.directory.mapping import Subject
from aa.pki.names import DistinguishedName, canonical
from aa.pki.pem import der_of
from aa.pki.proxies import owner_certificate
from aa.policy.assurance import Evidence, Standing
from aa.policy.release import Decision, Facts, decide, release
from aa.saml.metadata import Requester
from aa.saml.requested_context import RequestedContext
from aa.saml.status import Denied, Refusal
from aa.saml.uris import TLS_CLIENT
from aa.site.site import Site


@click.command()
@site_argument
@click.option("--requester", metavar="ID", help="The requester's entity ID.")
@click.option("--self", "is_self", is_flag=True, help="The subject itself asks.")
@click.option("--subject", required=True, metavar="DN|CERT", help="Whom it asks about.")
@context_option
@json_option
def explain(
    folder: Path,
    requester: str | None,
    is_self: bool,
    subject: str,
    context: RequestedContext | None,
    as_json: bool,
) -> None:
    """Show what a query would release, and why. Exits with 1 if it would be refused."""
    if is_self == (requester is not None):
        raise click.UsageError("Give either --requester or --self.")
    site = Site(folder)
    report: dict[str, Any] = {}
    decisions: list[Decision] = []
    try:
        _dry_run(site, requester, subject, context, report, decisions)
        report["status"] = "Success"
    except Refusal as refusal:
        report |= {"status": refusal.label, "cause": refusal.cause}
    if as_json:
        print_json(report | {"values": list(map(_as_json, decisions))})
    else:
        print_report(report, as_json=False)
        click.echo()
        print_rows(map(_as_row, decisions))
    if "cause" in report:
        raise SystemExit(1)


def _dry_run(
    site: Site,
    entity_id: str | None,
    subject: str,
    context: RequestedContext | None,
    report: dict[str, Any],
    decisions: list[Decision],
) -> None:
    """The authority's own steps, noting what each one finds before the next can refuse."""
    now = system_clock()
    given = name_or_certificates(subject)
    chain = given if isinstance(given, list) else []
    name = (
        DistinguishedName.from_certificate(owner_certificate(given))
        if isinstance(given, list)
        else given
    )
    report |= {"subject": str(name), "canonical": canonical(name)}
    requester = _requester(site, entity_id, now)
    subjects = subjects_named(name, site) if requester else [Subject(name)]
    if chain and requester is None:
        subjects = [Subject(name, validated(tuple(map(der_of, chain)), site, now))]
    rules = site.policy.rules_for(requester)
    report["rules"] = [rule.id for rule in rules.rules]
    principal = site.directory.resolve(subjects, rules.sources)
    report |= {
        "entry": principal.entry_dn,
        "mapping": principal.mapping,
        "reversed": principal.subject != name,
        "audited_as": site.audit.subject_text(principal.subject),
    }
    standing, _ = weigh(principal, subjects[0].identity, [TLS_CLIENT], site, now)
    report["classes"] = list(standing.classes)
    report["evidence"] = [_evidence(item, standing) for item in standing.evidence]
    standing.meet(context)
    decisions += decide(
        rules,
        Facts(principal.sources, standing, requester.requested if requester else ()),
        site.definitions,
    )
    release(decisions, (), site.definitions)


def _requester(site: Site, entity_id: str | None, now: datetime) -> Requester | None:
    if entity_id is None:
        return None
    if site.config.settings_for(entity_id).subject is not None:
        return Requester(entity_id)
    try:
        return site.requesters.find(entity_id, now, look_up=False)
    except Denied:
        # The server may not have fetched it yet, and a dry run stores nothing.
        for feed in site.requesters.feeds:
            if feed.settings.mdq or not feed.stored(feed.path()):
                copy, _ = feed.fetch(entity_id if feed.settings.mdq else None, now)
                if copy and entity_id in copy.requesters:
                    return copy.requesters[entity_id]
        raise


def _evidence(evidence: Evidence, standing: Standing) -> dict[str, object]:
    note = None
    if not evidence.believed:
        note = "not believed: not within the CA's ceiling"
    elif evidence.uri not in standing.classes:
        note = "not counted: another registered certificate is weaker"
    elif not standing.may_assert(evidence.uri):
        note = "not asserted: the authority is not certified for it"
    return {"class": evidence.uri, "from": evidence.source, "note": note}


def _as_json(decision: Decision) -> dict[str, object]:
    return {
        "attribute": decision.definition.id,
        "value": decision.value,
        "released": decision.released,
        "rule": decision.rule,
        "reason": decision.reason or None,
    }


def _as_row(decision: Decision) -> tuple[str, ...]:
    return (
        "released" if decision.released else "withheld",
        decision.definition.id,
        "(binary)" if decision.definition.binary else decision.value,
        f"rule {decision.rule}" + (f": {decision.reason}" if decision.reason else ""),
    )
