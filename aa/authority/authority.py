"""What the server calls: the steps of a query, then its audit record, then the answer."""

import logging
from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

from aa.authority import lookup, steps
from aa.authority.audit import record_of, record_of_view
from aa.authority.issuance import refuse
from aa.authority.issuer import Peer
from aa.authority.lookup import LookUp, Told
from aa.authority.page.outcomes import Outcome
from aa.authority.page.view import View, view_for
from aa.authority.refusals import refusal_for
from aa.authority.trace import Trace
from aa.base.times import Clock, system_clock
from aa.base.xmltree import Element
from aa.pki.tokens.errors import TokenError
from aa.saml.query import request_id
from aa.saml.status import Fault, Refusal
from aa.site.site import Site
from aa.state.audit import Record
from aa.state.errors import StateError

T = TypeVar("T")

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
        site, trace, answers = self.site, Trace(self.clock()), request_id(request)
        try:
            response = steps.answer(request, peer, site, trace).response
        except Exception as error:
            response = _refusal(error, trace, answers, site)
        if failure := self._audit(trace, peer, answers, site):
            response = _refusal(failure, trace, answers, site)
        if isinstance(trace.refusal, Fault):
            raise trace.refusal
        return response

    def look_up(
        self, read: Callable[[], LookUp], peer: Peer, write: Callable[[Told], T]
    ) -> T | Refusal:
        """`read` and `write` may refuse too, so they run before the audit record is made."""
        site, trace = self.site, Trace(self.clock())
        result: T | Refusal
        try:
            result = write(lookup.answer(read(), peer, site, trace))
        except Exception as error:
            result = trace.refusal = refusal_for(error)
        failure = self._audit(trace, peer, None, site)
        return refusal_for(failure) if failure else result

    def view(self, peer: Peer, search: str, number: int) -> View:
        """The principal's page. A view is audited, but the metrics do not count it."""
        site, now, started = self.site, self.clock(), perf_counter()
        view = view_for(peer, search, number, site, now)
        try:
            site.audit.write(record_of_view(view, peer.address, now, perf_counter() - started))
        except StateError as failure:
            log.error("%s", failure)
            return View(Outcome.TRY_LATER)
        return view

    def audit_fault(self, fault: Fault, peer: Peer) -> None:
        """Record a message that held no request to answer."""
        self._audit(Trace(self.clock(), refusal=fault), peer, None, self.site)

    def _audit(
        self, trace: Trace, peer: Peer, answers: str | None, site: Site
    ) -> StateError | None:
        """Write the audit record, and return the failure if that cannot be done.

        Refusals need a record too, since UnknownPrincipal reveals who is not in the directory.
        """
        record = record_of(trace, peer.address, answers)
        try:
            site.audit.write(record)
        except StateError as failure:
            log.error("%s", failure)
            trace.refusal = refusal_for(failure)
            self._observe(record_of(trace, peer.address, answers))
            return failure
        self._observe(record)
        return None


def _refusal(error: Exception, trace: Trace, answers: str | None, site: Site) -> bytes:
    """The Response that refuses a query.

    Signing it can fail and change the status, so it is made before the audit record is written.
    """
    trace.refusal = refusal_for(error)
    if isinstance(trace.refusal, Fault):
        return b""
    try:
        return refuse(trace.refusal, answers, trace.verified, site, trace.now)
    except TokenError as failure:
        # We cannot sign. A requester that expects a signature would not believe any other
        # status, so it gets an unsigned Responder.
        trace.refusal = refusal_for(failure)
        return refuse(trace.refusal, answers, None, site, trace.now)
