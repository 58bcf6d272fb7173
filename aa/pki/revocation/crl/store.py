"""The CRLs that we fetch, kept in compact form under state/ for all processes to map."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from aa.base import waiting
from aa.base.errors import InputError, LimitError
from aa.base.files import replace_file
from aa.base.http import TlsContext, download
from aa.base.times import format_time
from aa.pki.pem import objects_in
from aa.pki.revocation.attempts import LATE_SECONDS
from aa.pki.revocation.crl.compact import QUICK_BYTES, Crl, compact_crl, map_crl
from aa.pki.revocation.crl.statements import is_stale
from aa.pki.revocation.sources import EARLY, FORMAT, Note, Notes, Pending, Source, SourceError

MAX_BYTES = 256 * 1024 * 1024
MAX_SECONDS = 300
REFRESH_SECONDS = 3600
RETRY_SECONDS = 60
# Long enough for another process to write a CRL of MAX_BYTES.
LOCK_SECONDS = 10


class Believed(NamedTuple):
    """Whom a fetch believes."""

    # One of these must have signed the CRL.
    keys: Collection[bytes]
    tls: TlsContext


class CrlStore:
    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        # Instead of files, for a command that must not write to the site.
        self._unsaved: dict[Source, Crl] = {}
        self._path = lru_cache(maxsize=4096)(self._path_of)
        # One version of each: a replaced file takes up the disk for as long as it is mapped.
        self._mapper = lru_cache(maxsize=512)(lambda _: lru_cache(maxsize=1)(_map_version))

    def stored(self, source: Source) -> Crl | None:
        """As with a file in the trust folder, its signature and times are yet to be checked."""
        try:
            status = (path := self._path(source)).stat()
            return self._unsaved.get(source) or self._mapper(path)(
                path, status.st_ino, status.st_ctime_ns
            )
        except (OSError, ValueError):
            return self._unsaved.get(source)

    def current(self, source: Source, now: datetime) -> Crl | None:
        crl = self.stored(source)
        return crl if crl and not is_stale(crl, now) else None

    def replace(self, source: Source, copy: Crl | None, believed: Believed, now: datetime) -> None:
        """For a query that cannot use this copy. Whatever takes long is left to the server."""
        if self._notes.writable:
            self._fetch_quickly(source, believed, now)
        else:  # No server is behind this command to fetch the large ones.
            self.refresh(source, believed, now)
        if copy and (new := self.stored(source)) and new.signature.digest == copy.signature.digest:
            raise SourceError("stale", "it has no later CRL yet")

    def remove_expired_without_note(self, now: datetime) -> None:
        for path in self._notes.folder.glob(f"*.crl-{FORMAT}"):
            with suppress(OSError, ValueError), self._locked():
                if not path.with_suffix(".json").exists() and is_stale(map_crl(path), now):
                    path.unlink()

    def _fetch_quickly(self, source: Source, believed: Believed, now: datetime) -> None:
        note = self._notes.of(source) or Note(source)
        try:
            self._fetch(note, believed, now, QUICK_BYTES, LATE_SECONDS)
        except LimitError:
            self._notes.make_due(source, now.timestamp())
            pending = "it is large, and is being fetched in the background"
            raise Pending("stale", note.error or pending) from None
        except SourceError:
            self._notes.make_due(source, now.timestamp())
            raise

    def refresh(self, source: Source, believed: Believed, now: datetime) -> None:
        """Bring the copy up to date, or raise SourceError and leave it as it is."""
        note = self._notes.of(source) or Note(source)
        try:
            try:
                self._fetch(note, believed, now, MAX_BYTES, MAX_SECONDS)
            except LimitError as error:
                raise SourceError("invalid", error) from None
        except SourceError as error:
            due = _due(self.stored(source), now, RETRY_SECONDS)
            self._notes.write(note.failed(error, now.timestamp()), due)
            raise

    def _fetch(
        self, note: Note, believed: Believed, now: datetime, limit: int, seconds: float
    ) -> None:
        source, known = note.source, self._genuine(note.source, believed.keys)
        conditions = {"If-None-Match": note.etag, "If-Modified-Since": note.last_modified}
        headers = {name: value for name, value in conditions.items() if value and known}
        try:
            reply = download(source.url, headers, limit, seconds, tls=believed.tls)
        except LimitError:
            raise
        except InputError as error:
            raise SourceError("unreachable", error) from None
        if reply.status == 200:
            known = self._take(source, reply.body, believed.keys, now)
            note = Note(source, reply.etag, reply.last_modified)
        elif not (reply.status == 304 and headers):
            raise SourceError("unreachable", f"the server answered HTTP {reply.status}")
        if known and known.next_update is not None and known.next_update <= now:
            raise SourceError("stale", f"its CRL expired at {format_time(known.next_update)}")
        self._notes.write(Note(*note[:3]), _due(known, now, REFRESH_SECONDS))

    def _take(self, source: Source, body: bytes, keys: Collection[bytes], now: datetime) -> Crl:
        try:
            [encoded] = objects_in(body)
            crl = Crl(compact := compact_crl(encoded))
        except ValueError:
            raise SourceError("invalid", "it did not give one readable CRL") from None
        if crl.issuer != source.issuer or not any(map(crl.signature.is_by, keys)):
            raise SourceError("invalid", f"its CRL is not signed by {source.issuer}")
        if crl.this_update > now + EARLY:
            raise SourceError("invalid", f"its CRL is dated {format_time(crl.this_update)}")
        try:
            with self._locked():
                if (known := self._genuine(source, keys)) and crl.edition < known.edition:
                    raise SourceError("stale", "its CRL is older than the one that we have")
                if known and known.base is None and crl.base is not None:
                    raise SourceError("invalid", "it gave a delta in place of a complete CRL")
                if self._notes.writable:
                    replace_file(self._path(source), [compact])
                else:
                    self._unsaved[source] = crl
        except TimeoutError as error:
            # The source has not failed, so this must not pass for an outage.
            raise Pending("stale", f"its CRL cannot be stored yet: {error.strerror}") from None
        except OSError as error:
            raise SourceError("stale", f"its CRL cannot be stored: {error.strerror}") from None
        return crl

    def _genuine(self, source: Source, keys: Collection[bytes]) -> Crl | None:
        """A copy whose key has left the trust folder must not keep a usable CRL out."""
        crl = self.stored(source)
        return crl if crl and any(map(crl.signature.is_by, keys)) else None

    @contextmanager
    def _locked(self) -> Iterator[None]:
        if not self._notes.writable:
            yield
            return
        self._notes.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (self._notes.folder / "lock").open("w") as lock:
            waiting.lock_file(lock.fileno(), LOCK_SECONDS)
            yield

    def _path_of(self, source: Source) -> Path:
        return self._notes.folder / f"{source.stem}.crl-{FORMAT}"


def _map_version(path: Path, *_version: int) -> Crl:
    return map_crl(path)


def _due(crl: Crl | None, now: datetime, longest: float) -> float:
    """At half of the time that is left, so that there is time to try again."""
    if crl is None or crl.next_update is None or crl.next_update <= now:
        return now.timestamp() + longest
    return now.timestamp() + min(max((crl.next_update - now).total_seconds() / 2, 1), longest)
