"""Where status comes from, and the notes on each source that outlive a process.

A note's modification time is when its source is next due to be refreshed.
"""

import hashlib
import json
import logging
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Literal, NamedTuple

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
# A status that was fetched the moment it was made may be a little ahead of our clock.
EARLY = timedelta(minutes=5)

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


class Notes:
    def __init__(self, folder: Path, *, writable: bool) -> None:
        self.folder, self.writable = folder, writable

    def path(self, source: Source) -> Path:
        return self.folder / f"{source.stem}.json"

    def of(self, source: Source) -> Note | None:
        return read_note(self.path(source))

    def all(self) -> list[Note]:
        return list(filter(None, map(read_note, sorted(self.folder.glob("*.json")))))

    def write(self, note: Note, due: float) -> None:
        kind, url, issuer, key = note.source
        fields = note._asdict() | {"format": FORMAT, "source": [kind, url, str(issuer), key.hex()]}
        try:
            if self.writable:
                replace_file(self.path(note.source), [json.dumps(fields).encode()], due)
        except OSError as error:
            log.error("cannot write in %s: %s", self.folder, error.strerror)


def read_note(path: Path) -> Note | None:
    """None if it is missing or damaged: the next query that needs the source writes another."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        fields = json.loads(path.read_bytes())
        kind, url, issuer, key = fields.pop("source")
        name = DistinguishedName(issuer, max_bytes=4 * len(issuer))
        if fields.pop("format") == FORMAT:
            return Note(Source(kind, url, name, bytes.fromhex(key)), **fields)
    return None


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
