"""Where status comes from, and the notes on each source that outlive a process.

A note's modification time is when its source is next due to be refreshed. Queries record their use
of a source in a file of the same name in used/, so that they never write over a refresh's note.
"""

import hashlib
import json
import logging
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal, NamedTuple

from cryptography import x509
from cryptography.x509.oid import AuthorityInformationAccessOID

from aa.base.errors import InputError
from aa.base.files import replace_file
from aa.base.http import is_http_url
from aa.pki.certificate import Certificate
from aa.pki.names.dn import DistinguishedName, canonical

log = logging.getLogger(__name__)

FORMAT = 1
MAX_URLS = 4
_MAX_MIRRORS = 16
_MAX_RECORDED = 4096
# How exactly the time of a source's last use is kept.
_USE_SECONDS = 3600
# A status that was fetched the moment it was made may be a little ahead of our clock.
EARLY = timedelta(minutes=5)

_DAMAGED = (OSError, ValueError, KeyError, TypeError, AttributeError)

Reason = Literal["unreachable", "invalid", "stale"]


class SourceError(InputError):
    def __init__(self, reason: Reason, message: object) -> None:
        super().__init__(str(message))
        self.reason = reason


class Pending(SourceError):
    """The source has neither answered nor failed yet."""


class Source(NamedTuple):
    kind: Literal["crl", "ocsp"]
    url: str
    issuer: DistinguishedName
    # The CA's key, if the trust folder does not have it.
    key: bytes = b""

    @property
    def stem(self) -> str:
        """Another CA that names the same URL gets a copy of its own, and cannot spoil this one."""
        parts = (self.kind, self.url, canonical(self.issuer), self.key.hex())
        return f"{self.kind}-{hashlib.sha256(' '.join(parts).encode()).hexdigest()}"


class Note(NamedTuple):
    source: Source
    # For a conditional request.
    etag: str | None = None
    last_modified: str | None = None
    # Why the last attempt failed, and since when they all have.
    reason: Reason | None = None
    error: str | None = None
    failing_since: float | None = None

    def failed(self, error: SourceError, now: float) -> "Note":
        since = self.failing_since or now
        return self._replace(reason=error.reason, error=str(error), failing_since=since)


class Use(NamedTuple):
    """When a query last needed a source."""

    time: float
    # Whether a certificate or a CRL named it. Otherwise only the operator did.
    named: bool
    # The other places that have the same certificates' status.
    mirrors: list[Source]


class Notes:
    def __init__(self, folder: Path, *, writable: bool) -> None:
        self.folder, self.writable = folder, writable
        self._uses = folder / "used"
        self._recorded: dict[object, float] = {}

    def path(self, source: Source) -> Path:
        return self.folder / f"{source.stem}.json"

    def of(self, source: Source) -> Note | None:
        return read_note(self.path(source))

    def all(self) -> list[Note]:
        return list(filter(None, map(read_note, sorted(self.folder.glob("*.json")))))

    def write(self, note: Note, due: float) -> None:
        fields = note._asdict() | {"format": FORMAT, "source": _fields_of(note.source)}
        self._save(self.path(note.source), fields, due)

    def add(self, source: Source) -> None:
        """The server refreshes the sources that have a note. A new one is due since time 0."""
        if not self.path(source).exists():
            self.write(Note(source), due=0)

    def has_been_tried(self, source: Source) -> bool:
        try:
            return self.path(source).stat().st_mtime > 0
        except OSError:
            return False

    def is_failing(self, source: Source) -> bool:
        note = self.of(source)
        return note is not None and note.reason is not None

    def make_due(self, source: Source, now: float) -> None:
        """One that is failing is due within a minute as it is."""
        self.add(source)
        if self.writable and self.has_been_tried(source) and not self.is_failing(source):
            with suppress(OSError):
                os.utime(self.path(source), (now, now))

    def remove(self, source: Source) -> None:
        self.path(source).unlink(missing_ok=True)
        (self._uses / source.stem).unlink(missing_ok=True)

    def last_use(self, source: Source) -> Use | None:
        with suppress(*_DAMAGED):
            time, named, mirrors = json.loads((self._uses / source.stem).read_bytes())
            return Use(float(time), bool(named), list(map(_source_of, mirrors)))
        return None

    def record_use(
        self, source: Source, mirrors: Sequence[Source], now: float, *, named: bool
    ) -> None:
        key = (source, named, *mirrors)
        if abs(now - self._recorded.get(key, 0)) < _USE_SECONDS:
            return
        if len(self._recorded) >= _MAX_RECORDED:
            self._recorded.clear()
        self._recorded[key] = now
        before = self.last_use(source) or Use(now, named, [])
        known = list(dict.fromkeys([*mirrors, *before.mirrors]))[:_MAX_MIRRORS]
        fields = [max(now, before.time), named or before.named, list(map(_fields_of, known))]
        self._save(self._uses / source.stem, fields, now)

    def adopt_older_state(self, configured: Sequence[Source], now: float) -> None:
        """Earlier versions kept no record of use. Whatever worked for them gets its week."""
        if not self._uses.exists():
            for note in self.all():
                has_worked = not note.reason or any(self.folder.glob(f"{note.source.stem}.crl-*"))
                if has_worked and note.source not in configured:
                    self.record_use(note.source, (), now, named=True)

    def _save(self, path: Path, fields: object, modified: float) -> None:
        try:
            if self.writable:
                replace_file(path, [json.dumps(fields).encode()], modified)
                self._uses.mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            log.error("cannot write in %s: %s", self.folder, error.strerror)


def read_note(path: Path) -> Note | None:
    """None if it is missing or damaged: the next query that needs the source writes another."""
    with suppress(*_DAMAGED):
        fields = json.loads(path.read_bytes())
        source = _source_of(fields.pop("source"))
        if fields.pop("format") == FORMAT:
            return Note(source, **fields)
    return None


def _fields_of(source: Source) -> list[str]:
    return [source.kind, source.url, str(source.issuer), source.key.hex()]


def _source_of(fields: Any) -> Source:
    kind, url, issuer, key = fields
    name = DistinguishedName(issuer, max_bytes=4 * len(issuer))
    return Source(kind, url, name, bytes.fromhex(key))


def crl_urls(
    points: Iterable[x509.DistributionPoint] | None, ca: DistinguishedName
) -> list[tuple[str, DistinguishedName]]:
    """Each URL of any scheme, with the issuer of the CRL there."""
    found = []
    for point in points or ():
        issuers = (n.value for n in point.crl_issuer or () if isinstance(n, x509.DirectoryName))
        issuer = next((DistinguishedName.from_der(name.public_bytes()) for name in issuers), ca)
        found += [(url, issuer) for url in _urls(point.full_name or ())]
    return found


def ocsp_urls(certificate: Certificate) -> list[str]:
    access = certificate.extension(x509.AuthorityInformationAccess) or ()
    wanted = AuthorityInformationAccessOID.OCSP
    return _urls(item.access_location for item in access if item.access_method == wanted)


def usable(url: str) -> bool:
    return len(url) <= 2048 and is_http_url(url)


def _urls(names: Iterable[x509.GeneralName]) -> list[str]:
    return [name.value for name in names if isinstance(name, x509.UniformResourceIdentifier)]
