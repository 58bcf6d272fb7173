"""Gathering what OCSP responders say, and keeping their answers for no longer than those allow."""

import threading
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

from cachetools import LRUCache

from aa.base.errors import InputError, LimitError
from aa.base.http import TlsContext, download
from aa.base.times import format_time
from aa.pki.certificate import Certificate
from aa.pki.revocation import ocsp
from aa.pki.revocation.attempts import LATE_SECONDS, Round
from aa.pki.revocation.decision import ALL_REASONS, Origin, Statement, Status, Word
from aa.pki.revocation.inquiry import NEVER, Inquiry
from aa.pki.revocation.memory import OCSP_SERIES, Memory
from aa.pki.revocation.sources import Note, Notes, Source, SourceError

MAX_BYTES = 256 * 1024
# Some answers are valid for a week, but a responder knows of a revocation much sooner.
ASK_AGAIN = timedelta(minutes=10)

_HEADERS = {"Content-Type": "application/ocsp-request", "Accept": "application/ocsp-response"}


class Asking(NamedTuple):
    """Where to ask about a certificate, and whom to believe."""

    inquiry: Inquiry
    ca: Certificate
    urls: Sequence[str]
    configured_signers: Sequence[Certificate]
    # Given the inquiry and the delegate that signed an answer to it.
    status_of_delegate: Callable[[Inquiry, Certificate], Status]
    tls: TlsContext

    @property
    def about(self) -> tuple[object, ...]:
        certificate = self.inquiry.certificate
        # With the signers, so that an answer does not outlast a reload that drops its signer.
        return certificate.issuer, self.ca.key, certificate.serial, *self.configured_signers


class Heard(NamedTuple):
    statements: list[Statement]
    # Why no responder has vouched, for the operator.
    failure: str = ""
    # Each responder that was asked, with its failure if it had one.
    outcomes: Sequence[tuple[Source, SourceError | None]] = ()


def post(url: str, request: bytes, tls: TlsContext) -> bytes:
    try:
        reply = download(url, _HEADERS, MAX_BYTES, LATE_SECONDS, body=request, tls=tls)
    except InputError as error:
        raise SourceError(
            "invalid" if isinstance(error, LimitError) else "unreachable", error
        ) from None
    if reply.status != 200:
        raise SourceError("unreachable", f"the server answered HTTP {reply.status}")
    return reply.body


class Responders:
    """Revocations and holds go into the Memory. A worker keeps "good" answers for itself."""

    def __init__(self, notes: Notes, memory: Memory) -> None:
        self._notes, self._memory = notes, memory
        self._lock = threading.Lock()
        # The latest "good" about each certificate, and when a responder last gave one.
        self._goods: LRUCache[object, tuple[ocsp.Answer, datetime]] = LRUCache(16384)

    def gather(self, asking: Asking, recalled: Sequence[Statement], round_: Round) -> Heard:
        """What we have heard so far. It starts to ask every responder, and waits for none."""
        inquiry = asking.inquiry
        sources = [Source("ocsp", url, inquiry.certificate.issuer) for url in asking.urls]
        statements, is_recent = self._kept(asking)
        holds = [s for s in recalled if s.word is Word.HOLD and s.series == OCSP_SERIES]
        will_do = statements and is_recent and all(map(statements[0].is_later_than, holds))
        if will_do and not any(round_.has_asked((source, asking.about)) for source in sources):
            return Heard(statements)
        failure = "its OCSP responder is not one that we can ask"
        outcomes: list[tuple[Source, SourceError | None]] = []
        for source in sources if inquiry.is_validated else ():
            try:
                answer = round_.ask((source, asking.about), partial(self._ask, source.url, asking))
                statement = _statement(answer, asking)
            except SourceError as error:
                outcomes.append((source, error))
                failure = f"the OCSP responder {source.url}: {error}"
                continue
            outcomes.append((source, None))
            statements += filter(None, [statement])
            failure = "" if statement else "its OCSP responder does not know it"
        return Heard(statements, failure, outcomes)

    def _kept(self, asking: Asking) -> tuple[list[Statement], bool]:
        """Our "good" if it still counts, and whether it is too recent to ask again."""
        now = asking.inquiry.now
        with self._lock:
            answer, fetched = self._goods.get(asking.about, (None, now))
        if answer is None or not ocsp.is_current(answer, now):
            return [], False
        try:
            statement = _statement(answer, asking)
        except SourceError:  # Its delegate is no longer believed.
            return [], False
        return [statement] if statement else [], now < fetched + ASK_AGAIN

    def _ask(self, url: str, asking: Asking) -> ocsp.Answer:
        """It records the answer itself, because the query may have stopped waiting."""
        certificate, ca, now = asking.inquiry.certificate, asking.ca, asking.inquiry.now
        request = ocsp.request(certificate.raw_issuer, ca.key, certificate.serial)
        encoded = post(url, request, asking.tls)
        answer = ocsp.read_answer(encoded, certificate, ca, asking.configured_signers, now)
        if answer.word is not Word.GOOD:
            if statement := _statement(answer, asking):
                self._memory.remember(certificate, ca, [statement])
        elif answer.next_update is not None:
            with self._lock:
                kept, _ = self._goods.get(asking.about, (answer, now))
                is_older = answer.this_update < kept.this_update and ocsp.is_current(kept, now)
                self._goods[asking.about] = (kept if is_older else answer, now)
        return answer

    def note(self, heard: Heard, now: float, *, named: bool) -> None:
        """For `aa check` and the metrics, which other processes serve."""
        for source, error in heard.outcomes:
            if named:
                self._notes.record_use(source, (), now, named=True)
            before = self._notes.of(source)
            note = (before or Note(source)).failed(error, now) if error else Note(source)
            if before is None or before.reason != note.reason:
                self._notes.write(note, now)


def _statement(answer: ocsp.Answer, asking: Asking) -> Statement | None:
    """None for "unknown". Raises SourceError if the delegate that signed it is not believed."""
    if answer.word is None:
        return None
    is_good = answer.word is Word.GOOD
    if answer.delegate:
        # Bad news is taken at once, unless the delegate is already known to be revoked.
        inquiry = asking.inquiry if is_good else asking.inquiry._replace(fetch_until=NEVER)
        status = asking.status_of_delegate(inquiry, answer.delegate)
        if status.state == "revoked" or (is_good and status.state == "unknown"):
            raise SourceError("invalid", f"its delegate is not accepted: {status.detail}")
    edition = (int(answer.this_update.timestamp()), 0)
    if is_good:
        detail = f"by the OCSP answer of {format_time(answer.this_update)}"
        return Statement(Word.GOOD, Origin.OCSP, OCSP_SERIES, edition, detail, ALL_REASONS)
    detail = "it was revoked, as its OCSP responder says"
    return Statement(answer.word, Origin.OCSP, OCSP_SERIES, edition, detail)
