"""One certificate's status: gather what CRLs, OCSP and our memory say, and let `decide` decide."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from cryptography import x509

from aa.pki.certificate import Certificate
from aa.pki.revocation.attempts import Round
from aa.pki.revocation.crl.gathering import CrlFindings, CrlSources
from aa.pki.revocation.crl.statements import why_no_crl_vouches
from aa.pki.revocation.decision import Need, Statement, Status, Word, decide
from aa.pki.revocation.inquiry import Inquiry
from aa.pki.revocation.online import Online
from aa.pki.revocation.responders import Asking, Heard
from aa.pki.revocation.sources import MAX_URLS, Source, ocsp_urls, usable

# Once a CA has a status, its slower sources get this much of the time before those below are asked.
_SHARE_OF_A_GOOD_CA = 0.25


class Checker(NamedTuple):
    online: Online
    crls: CrlSources

    def status(self, inquiry: Inquiry, also: Sequence[Source] = ()) -> Status:
        """Copies that we already have of the CRL sources in `also` count too."""
        return self._status(inquiry, self._new_round(), also, share_if_good=1)

    def early_status(self, inquiry: Inquiry) -> tuple[Status, Callable[[], Status]]:
        """A CA's status soon enough to ask about those below it, and how to get its final one."""
        round_ = self._new_round()
        early = self._status(inquiry, round_, (), _SHARE_OF_A_GOOD_CA)

        def final() -> Status:
            return self._status(inquiry, round_, (), 1) if round_.resume() else early

        return early, final

    def _new_round(self) -> Round:
        return Round(self.online.attempts, patient=not self.online.notes.writable)

    def _status(
        self, inquiry: Inquiry, round_: Round, also: Sequence[Source], share_if_good: float
    ) -> Status:
        while True:
            status, by_crl, by_ocsp = self._status_so_far(inquiry, round_, also)
            if not round_.wait(inquiry.fetch_until, share_if_good if status.state == "good" else 1):
                break
        self.crls.keep_fresh(inquiry, by_crl)
        named = not self.crls.demands(inquiry.certificate.issuer).ocsp_url
        self.online.responders.note(by_ocsp, inquiry.now.timestamp(), named=named)
        return status

    def _status_so_far(
        self, inquiry: Inquiry, round_: Round, also: Sequence[Source]
    ) -> tuple[Status, CrlFindings, Heard]:
        certificate, ca, memory = inquiry.certificate, inquiry.ca, self.online.memory
        by_crl = self.crls.gather(inquiry, round_, also)
        by_ocsp, recalled = Heard([]), []
        if ca is not None:
            if adverse := _only_adverse(by_crl.genuine):
                memory.remember(certificate, ca, adverse)
            by_ocsp = self._ask_responders(inquiry, ca, by_crl, round_)
            # Last of all, since another query may have heard of a hold while this one waited.
            recalled = memory.recall(certificate, ca)
            if recalled:
                memory.remember(certificate, ca, by_crl.genuine + by_ocsp.statements)

        statements = by_crl.statements + by_ocsp.statements + recalled
        need = self._need(inquiry, by_crl)
        status = decide(statements, need, own_points_tried=by_crl.own_points_tried)

        if status.state == "unknown":
            status = Status("unknown", _why_unknown(inquiry, by_crl, by_ocsp))
        if status.state == "good" and self._responder_urls(inquiry) and not memory.can_be_shared():
            status = Status("unknown", "state/ is full or read-only, so a hold could not be shared")
        return status, by_crl, by_ocsp

    def _need(self, inquiry: Inquiry, by_crl: CrlFindings) -> Need:
        """Rule 3: a certificate needs a current "good" if any source is known for it."""
        certificate, online = inquiry.certificate, self.online
        demands = self.crls.demands(certificate.issuer)
        if demands.crl:
            return Need.GOOD_CRL
        if by_crl.signers:
            return Need.ANY_GOOD
        if (online.fetches_crls or online.asks_ocsp) and (
            demands.crl_urls
            or self._responder_urls(inquiry)
            or certificate.extension(x509.CRLDistributionPoints)
            or ocsp_urls(certificate)
        ):
            return Need.ANY_GOOD
        return Need.NOTHING

    def _responder_urls(self, inquiry: Inquiry) -> list[str]:
        if not self.online.asks_ocsp:
            return []
        own = ocsp_urls(inquiry.certificate)
        configured = self.crls.demands(inquiry.certificate.issuer).ocsp_url
        # A responder is no source about its own delegate, unless the delegate says that it is.
        if configured and (own or not inquiry.delegates):
            return [configured]
        return own

    def _ask_responders(
        self, inquiry: Inquiry, ca: Certificate, by_crl: CrlFindings, round_: Round
    ) -> Heard:
        urls = self._responder_urls(inquiry)
        if not urls:
            return Heard([])
        recalled = self.online.memory.recall(inquiry.certificate, ca)
        if any(statement.word is Word.REVOKED for statement in recalled + by_crl.statements):
            return Heard([])
        asking = Asking(
            inquiry,
            ca,
            list(filter(usable, urls))[:MAX_URLS],
            self.crls.demands(inquiry.certificate.issuer).ocsp_signers,
            self._status_of_delegate,
            self.crls.tls,
        )
        return self.online.responders.gather(asking, recalled, round_)

    def _status_of_delegate(self, inquiry: Inquiry, delegate: Certificate) -> Status:
        """Rule 5: a delegate is judged like any other certificate (RFC 6960 4.2.2.2.1)."""
        if not delegate.is_current(inquiry.now):
            return Status("unknown", "it has expired")
        if x509.OCSPNoCheck.oid in delegate.extensions:
            return Status("unchecked", "its CA has exempted it")
        if delegate in inquiry.delegates:
            return Status("unchecked", "this answer is about the delegate itself")
        about = inquiry._replace(certificate=delegate, delegates=(*inquiry.delegates, delegate))
        return self.status(about, also=self.crls.own_points(inquiry))


def _only_adverse(statements: list[Statement]) -> list[Statement]:
    return [statement for statement in statements if statement.word in (Word.REVOKED, Word.HOLD)]


def _why_unknown(inquiry: Inquiry, by_crl: CrlFindings, by_ocsp: Heard) -> str:
    if decide(by_crl.statements, Need.GOOD_CRL, own_points_tried=True).state == "good":
        why = "only another key of its CA vouches for it, and its own CRL is yet to be fetched"
    else:
        why = why_no_crl_vouches(inquiry.certificate, by_crl.signers, inquiry.now)
    return "; ".join(filter(None, [by_ocsp.failure, why, by_crl.failure]))
