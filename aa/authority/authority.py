"""The way of a query. Each step returns a value that the next one cannot do without."""

import logging
import traceback
from collections.abc import Callable

from aa.authority.assurance import weigh
from aa.authority.authentication import VerifiedQuery, authenticate, check_rate
from aa.authority.issuance import issue, refuse
from aa.authority.issuer import Peer
from aa.base.errors import InputError, LimitError
from aa.base.text import excerpt
from aa.base.times import Clock, system_clock
from aa.base.xmltree import Element
from aa.directory.mapping import Subject
from aa.pki.names import DistinguishedName, readings
from aa.policy.release import Facts, decide, release
from aa.saml.query import read_query, request_id
from aa.saml.status import BadRequest, Fault, Refusal, Unavailable, UnknownPrincipal
from aa.saml.uris import X509_SUBJECT
from aa.site.site import Site
from aa.state.audit import Record

log = logging.getLogger(__name__)


class Authority:
    def __init__(
        self,
        site: Site,
        clock: Clock = system_clock,
        observe: Callable[[Record], None] = lambda _: None,
    ) -> None:
        self.site, self.clock, self._observe = site, clock, observe

    def answer(self, request: Element, peer: Peer) -> bytes:
        """The Response to a SAML request. Raises Fault for what gets a SOAP fault instead."""
        site, now = self.site, self.clock()
        record = Record(now, peer.address, request_id=request_id(request))
        verified = None
        try:
            query = read_query(request, site.config.limits.requested_attributes)
            record.requester = excerpt(query.issuer.text.strip(), 1024)

            verified = authenticate(query, peer, site, now)
            record.requester, record.authentication = verified.requester.entity_id, verified.method
            record.self_query = verified.holder is not None
            check_rate(verified, site, now)

            subjects = subjects_of(verified, site)
            record.subject = subjects[0].name
            rules = site.policy.rules_for(None if verified.holder else verified.requester)
            principal = site.directory.resolve(subjects, rules.sources)
            record.found(principal.subject, principal.mapping)

            standing, until = weigh(principal, verified.holder, verified.method_classes, site, now)
            classes = standing.meet(verified.context)

            facts = Facts(principal.sources, standing, verified.requester.requested)
            decisions = decide(rules, facts, site.definitions)
            released = release(decisions, verified.attributes, site.definitions)
            record.released = [attribute.friendly_name for attribute in released.attributes]
            record.rules = released.rules

            response, record.assertion_id = issue(verified, until, released, classes, site, now)
            site.audit.write(record)
        except Exception as error:
            refusal = self._audit(record, error if isinstance(error, Refusal) else _defect(error))
            if isinstance(refusal, Fault):
                raise refusal from None
            return refuse(refusal, record.request_id, verified, site, now)
        self._observe(record)
        return response

    def audit_fault(self, fault: Fault, peer: Peer) -> None:
        """Record a message that held no request to answer."""
        self._audit(Record(self.clock(), peer.address), fault)

    def _audit(self, record: Record, refusal: Refusal) -> Refusal:
        """The refusal to send. Even who is in the directory is not told without a record."""
        record.refused(refusal)
        try:
            self.site.audit.write(record)
        except Unavailable as failure:
            log.error("%s", failure)
            record.refused(refusal := failure)
        self._observe(record)
        return refusal


def subjects_of(query: VerifiedQuery, site: Site) -> list[Subject]:
    """The names to look up, in order."""
    if query.name_id.format not in (None, X509_SUBJECT):
        raise UnknownPrincipal("the NameID is not an X509SubjectName")
    if query.holder:
        return [Subject(query.holder.subject, query.holder)]
    try:
        name = DistinguishedName(query.name_id.text, max_bytes=site.config.limits.dn_bytes)
    except LimitError as error:
        raise Fault(error) from None
    except InputError as error:
        raise BadRequest(error) from None
    return subjects_named(name, site)


def subjects_named(name: DistinguishedName, site: Site) -> list[Subject]:
    return [Subject(n) for n in (readings(name) if site.config.try_reversed_names else (name,))]


def _defect(error: Exception) -> Refusal:
    """A defect fails closed. The exception's own text stays out of the log: it may hold values."""
    trace = " < ".join(
        f"{frame.filename}:{frame.lineno}"
        for frame in traceback.extract_tb(error.__traceback__)[::-1]
    )
    log.error("internal error: %s at %s", type(error).__name__, trace)
    return Unavailable(f"internal error: {type(error).__name__}")
