"""The audit record of a query, and of a view of the principal's page."""

from contextlib import suppress
from datetime import datetime
from time import perf_counter

from aa.authority.page.view import View
from aa.authority.trace import Trace
from aa.base.errors import InputError
from aa.base.text import excerpt
from aa.directory.mapping.claims import Identifier
from aa.pki.names.dn import DistinguishedName
from aa.state.audit import Record


def record_of(trace: Trace, address: str | None, request_id: str | None) -> Record:
    verified, principal, refusal = trace.verified, trace.principal, trace.refusal
    asked = trace.question.subjects[0].name if trace.question else None
    subject = principal.subject if principal else asked
    if subject is None and trace.chain and trace.chain.links:
        with suppress(InputError):  # The certificate was refused, maybe for its name.
            subject = trace.chain.links[0].certificate.name
    requester, authentication = _asker(trace)
    release, issued = (None, None) if refusal else (trace.release, trace.issued)
    return Record(
        time=trace.now,
        seconds=perf_counter() - trace.started,
        address=address,
        request_id=request_id,
        requester=requester,
        authentication=authentication,
        self_query=bool(verified and verified.holder),
        subject=audited_name(subject) if subject else None,
        subject_format=subject.format if isinstance(subject, Identifier) else None,
        reversed=trace.reversed,
        mapping=principal.mapping if principal else None,
        status=trace.status,
        cause=excerpt(refusal.cause, 1000) if refusal else None,
        assertion_id=issued.assertion_id if issued else None,
        released=[attribute.friendly_name for attribute in release.attributes] if release else (),
        rules=release.rules if release else (),
        entry=principal.entry_dn if principal else None,
        lookup=trace.looked_up_by,
    )


def record_of_view(view: View, address: str | None, now: datetime, seconds: float) -> Record:
    name = view.presented.name if view.presented else None
    shown = (a.friendly_name for release in view.releases for a in release.attributes)
    return Record(
        time=now,
        seconds=seconds,
        address=address,
        request_id=None,
        requester=excerpt(str(name), 1024) if name else None,
        authentication="tls" if view.accepted else None,
        self_query=view.accepted,
        subject=name if view.accepted else None,
        subject_format=None,
        reversed=False,
        mapping=view.mapping,
        status=f"Page/{view.outcome}",
        cause=excerpt(view.cause, 1000) if view.cause else None,
        assertion_id=None,
        released=list(dict.fromkeys(shown)),
        rules=list(dict.fromkeys(rule for release in view.releases for rule in release.rules)),
        entry=view.entry,
        services=[service.entity_id for service in view.services],
    )


def audited_name(name: DistinguishedName | Identifier) -> DistinguishedName | str:
    return name.value if isinstance(name, Identifier) else name


def _asker(trace: Trace) -> tuple[str | None, str | None]:
    """Who asked, and how they proved it. Without a proof the name is only their claim."""
    if trace.verified:
        return trace.verified.requester.entity_id, trace.verified.method
    if trace.sender:
        return trace.sender.requester.entity_id, "tls"
    claimed = trace.query.issuer.text.strip() if trace.query else trace.claimed_requester
    return (excerpt(claimed, 1024) if claimed is not None else None), None
