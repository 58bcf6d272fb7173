"""aa explain"""

from pathlib import Path

import click

from aa.authority.audit import audited_name
from aa.authority.dry_run import dry_run, is_conclusive, too_large_for, unknown_definitions
from aa.authority.registered_certificates import Registered
from aa.authority.trace import Trace
from aa.base.times import system_clock
from aa.cli.options import (
    context_option,
    format_option,
    json_option,
    name_or_certificates,
    password_option,
    site_argument,
)
from aa.cli.output import print_json, print_report, print_rows
from aa.directory.filters import as_text
from aa.directory.mapping.claims import Identifier
from aa.directory.mapping.near_names import near_names
from aa.directory.mapping.passed_over import passed_over
from aa.directory.recording import Sent
from aa.pki.certificate import parse_certificate
from aa.pki.names.dn import DistinguishedName, canonical
from aa.pki.paths.proxies import owner_certificate
from aa.pki.paths.verdict import Verdict
from aa.policy.assurance import Evidence, Standing
from aa.policy.release import Decision
from aa.saml.requested_context import RequestedContext
from aa.saml.status import Denied, NothingToRelease, Unavailable, UnknownPrincipal
from aa.site.missing_secrets import MissingSecrets
from aa.site.site import Site

_UNKNOWN = "(not worked out)"
_MAX_RULES = 10


@click.command()
@site_argument
@click.option("--requester", metavar="ID", help="The requester's entity ID.")
@click.option("--self", "is_self", is_flag=True, help="The subject itself asks.")
@click.option("--subject", required=True, metavar="DN|CERT", help="Whom it asks about.")
@click.option(
    "--lookup", "is_lookup", is_flag=True, help="The requester asks at /attributes or /jwt."
)
@click.option("--parameters", default="", metavar="QUERY", help="Such as require=isMemberOf:staff.")
@format_option
@context_option
@password_option()
@json_option
def explain(
    folder: Path,
    requester: str | None,
    is_self: bool,
    subject: str,
    is_lookup: bool,
    parameters: str,
    name_format: str | None,
    context: RequestedContext | None,
    as_json: bool,
) -> None:
    """Show what a query would release, and why. Exits with 1 if it would be refused."""
    if is_self == (requester is not None):
        raise click.UsageError("Give either --requester or --self.")
    if is_self and name_format:
        raise click.UsageError("--format is for a third party's query.")
    if is_lookup and (is_self or context):
        raise click.UsageError("--lookup goes with --requester, and takes no context.")
    if parameters and not is_lookup:
        raise click.UsageError("--parameters goes with --lookup.")
    site = Site(folder, missing=MissingSecrets())
    name: DistinguishedName | Identifier
    chain: list[bytes] = []
    if name_format and not site.config.takes_as_dn(name_format):
        name = Identifier(name_format, subject)
        report: dict[str, object] = {"subject": subject, "format": name_format}
    else:
        given = name_or_certificates(subject)
        chain = given if isinstance(given, list) else []
        name = (
            parse_certificate(owner_certificate(given)).name if isinstance(given, list) else given
        )
        report = {"subject": str(name), "canonical": canonical(name)}
    trace = dry_run(
        site,
        requester,
        name,
        chain,
        context,
        system_clock(),
        is_lookup=is_lookup,
        parameters=parameters,
    )
    report |= _report(trace, site)
    if routes := too_large_for(trace, site):
        report["too_large_for"] = routes
    unknown = unknown_definitions(site)
    decisions = [
        d._replace(value=_UNKNOWN) if d.definition in unknown else d for d in trace.decisions
    ]
    if site.missing.problems:
        report["not_worked_out"] = site.missing.problems
    is_known = is_conclusive(trace, site, parameters)
    if not is_known:
        report["status"] = "unknown"
    if as_json:
        print_json(report | {"values": list(map(_as_json, decisions))})
    else:
        print_report(report, as_json=False)
        click.echo()
        print_rows(map(_as_row, decisions))
    if trace.refusal or not is_known:
        # A defect says nothing of what the site would answer either.
        is_defect = trace.refusal and trace.refusal.cause.startswith("internal error")
        raise SystemExit(2 if is_defect or not is_known else 1)


def _report(trace: Trace, site: Site) -> dict[str, object]:
    report: dict[str, object] = {}
    if trace.chain:
        report |= _path(trace.chain)
    if trace.rules:
        report["rules"] = [rule.id for rule in trace.rules.rules]
    if isinstance(trace.refusal, Denied | NothingToRelease) and (
        others := _other_rules(trace, site)
    ):
        report["rules_for_others"] = others
    if trace.searches:
        report["searches"] = list(map(_search, trace.searches))
    if trace.calls:
        report["calls"] = [
            {"source": call.source, "by": call.value, "rows": call.rows, "failure": call.failure}
            for call in trace.calls
        ]
    is_refused_for_its_entry = isinstance(trace.refusal, UnknownPrincipal | Unavailable)
    if (
        trace.question
        and not trace.principal
        and is_refused_for_its_entry
        and site.directory.is_available
    ):
        reasons = passed_over(site.directory, trace.question.subjects, trace.now)
        report["passed_over"] = [{"entry": dn, "because": reason} for dn, reason in reasons]
        asked = trace.question.subjects[0].name
        if not reasons and isinstance(asked, DistinguishedName):
            report["near_names"] = [n._asdict() for n in near_names(site.directory, asked)]
    if principal := trace.principal:
        report["entry"], report["mapping"] = principal.entry_dn, principal.mapping
        report["reversed"] = trace.reversed
        if site.can_hash_subjects:
            report["audited_as"] = site.audit.subject_text(audited_name(principal.subject))
    if trace.registered:
        report["registered"] = list(map(_registered, trace.registered))
    if trace.weight:
        standing = trace.weight.standing
        report["classes"] = list(standing.classes)
        report["evidence"] = [_evidence(item, standing) for item in standing.evidence]
    report["status"] = trace.status
    if trace.refusal:
        report["cause"] = trace.refusal.cause
    return report


def _other_rules(trace: Trace, site: Site) -> list[dict[str, str]]:
    """Why the first few release rules do not select this requester."""
    asker = trace.question and trace.question.requester
    if not asker:
        return []
    rules = (r for r in site.policy.rules if r.releases and r.settings.selects_third_parties)
    reasons = ((rule.id, rule.selector.why_not(asker.entity_id, asker.traits)) for rule in rules)
    return [{"rule": name, "because": why} for name, why in reasons if why][:_MAX_RULES]


def _search(sent: Sent) -> dict[str, object]:
    search = sent.search
    return {
        "base": search.base.text if search.base else "",
        "scope": "subtree" if search.subtree else "base",
        "filter": as_text(search.filter),
        "attributes": " ".join(dict.fromkeys(search.attributes)) or None,
        "found": len(sent.found),
        "failure": sent.failure,
    }


def _registered(item: Registered) -> dict[str, object]:
    serial = f"{item.certificate.serial:x}" if item.certificate else None
    return {"serial": serial, "note": item.cause} | (_path(item.verdict) if item.verdict else {})


def _path(verdict: Verdict) -> dict[str, object]:
    links = [
        {
            "subject": str(c),
            "issuer": str(c.issuer),
            "revocation": status.state,
            "because": status.detail,
        }
        for c, status in verdict.links
    ]
    return {"path": links, "anchor": str(verdict.anchor) if verdict.anchor else None}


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
