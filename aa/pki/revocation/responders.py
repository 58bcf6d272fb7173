"""Asking OCSP responders, and keeping their answers for no longer than those say."""

import hashlib
import logging
import threading
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from cachetools import LRUCache

from aa.base.errors import InputError, LimitError
from aa.base.files import replace_file
from aa.base.http import download
from aa.base.times import format_time
from aa.pki.certificate import Certificate
from aa.pki.names import canonical
from aa.pki.revocation import ocsp
from aa.pki.revocation.attempts import SECONDS, Attempts
from aa.pki.revocation.crl_status import Status
from aa.pki.revocation.sources import Note, Notes, Source, SourceError

log = logging.getLogger(__name__)

MAX_BYTES = 256 * 1024
# Some answers are valid for a week, but a responder knows of a revocation much sooner.
ASK_AGAIN = timedelta(minutes=10)

_HEADERS = {"Content-Type": "application/ocsp-request", "Accept": "application/ocsp-response"}
_REVOKED = Status("revoked", "it was revoked, as its OCSP responder says")


def post(url: str, request: bytes) -> bytes:
    try:
        reply = download(url, _HEADERS, MAX_BYTES, SECONDS, body=request)
    except InputError as error:
        raise SourceError(
            "invalid" if isinstance(error, LimitError) else "unreachable", error
        ) from None
    if reply.status != 200:
        raise SourceError("unreachable", f"the server answered HTTP {reply.status}")
    return reply.body


class Responders:
    def __init__(self, notes: Notes, attempts: Attempts) -> None:
        self._notes, self._attempts, self._lock = notes, attempts, threading.Lock()
        # Each with the time when it was fetched.
        self._answers: LRUCache[object, tuple[ocsp.Answer, datetime]] = LRUCache(16384)

    def status(
        self,
        certificate: Certificate,
        ca: Certificate,
        urls: Sequence[str],
        is_revoked: Callable[[Certificate], bool],
        now: datetime,
    ) -> Status:
        """With no `urls`, only an answer that we have counts."""
        about = (certificate.issuer, ca.key, certificate.serial)
        with self._lock:
            known, fetched = self._answers.get(about, (None, now))
        if (known and known.final) or self._mark(certificate, ca).exists():
            return _REVOKED
        fresh = known and known.next_update and now < min(known.next_update, fetched + ASK_AGAIN)
        failure = "its OCSP responder is not one that we can ask"
        for url in () if fresh else urls:
            source = Source("ocsp", url, certificate.issuer)
            ask = partial(self._ask, url, certificate, ca, is_revoked, now)
            try:
                answer = self._attempts.run(source, about, ask)
                self._keep(about, answer, now)
            except SourceError as error:
                self._note(source, error, now)
                failure = f"the OCSP responder {url}: {error}"
                continue
            self._note(source, None, now)
            return _status(answer)
        with self._lock:  # Another query may have heard of a hold meanwhile.
            known, _ = self._answers.get(about, (None, now))
        if known and (
            known.state == "revoked" or (known.next_update and ocsp.is_current(known, now))
        ):
            return _status(known)
        return Status("unknown", failure)

    def _ask(
        self,
        url: str,
        certificate: Certificate,
        ca: Certificate,
        is_revoked: Callable[[Certificate], bool],
        now: datetime,
    ) -> ocsp.Answer:
        encoded = post(url, ocsp.request(certificate.raw_issuer, ca.key, certificate.serial))
        answer = ocsp.read_answer(encoded, certificate, ca, is_revoked, now)
        if answer.final and self._notes.writable:
            try:
                replace_file(self._mark(certificate, ca), [])
            except OSError as error:
                log.error("cannot write in %s: %s", self._notes.folder, error.strerror)
        return answer

    def _mark(self, certificate: Certificate, ca: Certificate) -> Path:
        """A file that tells the other workers, and the next server, that it is revoked."""
        name = f"{certificate.serial:x} {ca.key.hex()} {canonical(certificate.issuer)}"
        return self._notes.folder / "revoked" / hashlib.sha256(name.encode()).hexdigest()

    def _keep(self, about: object, answer: ocsp.Answer, now: datetime) -> None:
        """Neither an old "good" that someone plays back nor an "unknown" ends a hold."""
        with self._lock:
            known, _ = self._answers.get(about, (None, now))
            if known and answer.state != "revoked":
                if answer.this_update < known.this_update:
                    raise SourceError("stale", "its answer is older than the one that we have")
                lifts = answer.state == "good" and answer.this_update > known.this_update
                if known.state == "revoked" and not lifts:
                    raise SourceError("stale", "its answer does not end an earlier hold")
            self._answers[about] = (answer, now)

    def _note(self, source: Source, error: SourceError | None, now: datetime) -> None:
        """For `aa check` and the metrics, which other processes serve."""
        before = self._notes.of(source)
        note = (before or Note(source)).failed(error, now.timestamp()) if error else Note(source)
        if before is None or before.reason != note.reason:
            self._notes.write(note, now.timestamp())


def _status(answer: ocsp.Answer) -> Status:
    if answer.state == "good":
        return Status("good", f"by the OCSP answer of {format_time(answer.this_update)}")
    if answer.state == "revoked":
        return _REVOKED
    return Status("unknown", "its OCSP responder does not know it")
