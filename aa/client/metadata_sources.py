"""Where a requester's metadata comes from: bytes, a file that is followed, or a URL."""

import logging
import os
import re
import threading
import time
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from aa.base import xmltree
from aa.base.errors import InputError, TransportError, VerificationError
from aa.base.files import naming, read_bytes
from aa.base.times import Clock, format_time
from aa.base.watch import watch_file
from aa.client.transport import fetch_signed
from aa.pki.given import GivenCertificate, given_chains
from aa.pki.keys import KeyBytes, key_in
from aa.saml.metadata.authorities import Authority, read_authorities
from aa.saml.metadata.entities import cache_seconds, valid_until
from aa.saml.security.signature import is_signed, verify_in_place

# A file name, or the document itself.
Document = str | os.PathLike[str] | bytes
Signers = GivenCertificate | Sequence[GivenCertificate]
# By entity ID.
Described = dict[str, Authority]

MAX_BYTES = 256 * 1024 * 1024
FETCH_SECONDS = 30
REFRESH_SECONDS = 3600
RETRY_SECONDS = 60

_log = logging.getLogger("aa")


def is_url(document: object) -> bool:
    return isinstance(document, str) and bool(re.match(r"https?://", document, re.IGNORECASE))


def read_document(document: Document) -> xmltree.Element:
    if isinstance(document, bytes):
        return xmltree.parse(document)
    if not isinstance(document, str | os.PathLike):
        raise InputError(f"metadata must be a file name or bytes, not {type(document).__name__}")
    with naming(document):
        return xmltree.parse(read_bytes(Path(document), MAX_BYTES))


class Fixed:
    """Bytes, or a pipe, which can be read only once."""

    def __init__(self, document: Document) -> None:
        self.name = "metadata" if isinstance(document, bytes) else str(document)
        root = read_document(document)
        with naming(self.name):
            self._described = _described_in(root)

    def current(self) -> Described:
        return self._described


class File:
    """It is looked at on each use, so no thread is needed and a forked process follows it too."""

    def __init__(self, path: Path, clock: Clock) -> None:
        self.name, self._clock = str(path), clock
        self._lock = threading.Lock()
        self._has_copy = False
        self._watched = watch_file(path.absolute(), self._read)
        self._has_copy = True

    def current(self) -> Described:
        with self._lock:
            # The first call notes a change, and the second reads the file if it has settled.
            if self._watched.refresh() + self._watched.refresh():
                for problem in self._watched.problems.values():
                    _log.warning("%s; the last good copy is kept", problem)
            return self._watched.value

    def _read(self, path: Path) -> Described:
        root = read_document(path)
        with naming(path):
            if self._has_copy:
                _check_unexpired(root, self._clock())
            return _described_in(root)


class Url:
    """Signed metadata. The first call that finds it due fetches it, and the others go on."""

    def __init__(self, url: str, signers: Signers, clock: Clock, *, allow_sha1: bool) -> None:
        self.name, self._clock, self._allow_sha1 = url, clock, allow_sha1
        self._signers = Path(signers).absolute() if isinstance(signers, os.PathLike) else signers
        self._lock = threading.Lock()
        self._due = 0.0  # By time.monotonic.
        self._fetch()

    def current(self) -> Described:
        expired = self._expiry <= self._clock()
        # With an expired copy there is nothing to go on with, so wait for the thread that fetches.
        if self._lock.acquire(blocking=expired):
            try:
                self._refresh_if_due()
            finally:
                self._lock.release()
        return self._described

    def _refresh_if_due(self) -> None:
        if time.monotonic() < self._due:
            return
        try:
            self._fetch()
        except (InputError, TransportError, VerificationError) as error:
            self._due = time.monotonic() + RETRY_SECONDS
            _log.warning("%s; the last good copy is kept", error)

    def _fetch(self) -> None:
        keys = self._keys()
        with naming(self.name):
            root = xmltree.parse(fetch_signed(self.name, MAX_BYTES, FETCH_SECONDS))
            self._verify(root, keys)
            now, expiry = self._clock(), valid_until(root)
            if expiry is None:
                raise InputError("it has no validUntil, so an old copy could be replayed for ever")
            _check_unexpired(root, now)
            self._described, self._expiry = _described_in(root), expiry
        waits = [REFRESH_SECONDS, (expiry - now).total_seconds() / 2]
        if (asked := cache_seconds(root)) is not None:
            waits.append(max(asked, RETRY_SECONDS))
        self._due = time.monotonic() + min(waits)

    def _keys(self) -> list[KeyBytes]:
        """Read for each fetch, so that a new signer can be added to a file without a restart."""
        with naming("metadata_certificate"):
            return [key_in(der) for der in given_chains(self._signers)]

    def _verify(self, root: xmltree.Element, keys: list[KeyBytes]) -> None:
        if not is_signed(root):
            raise VerificationError(
                f"{self.name}: the metadata is not signed; ask its operator to sign it "
                "(`sign = true` under [metadata]), or get it as a file"
            )
        try:
            verify_in_place(root, keys, allow_sha1=self._allow_sha1)
        except VerificationError as error:
            raise VerificationError(f"{self.name}: {error}") from None


def _check_unexpired(root: xmltree.Element, now: datetime) -> None:
    expiry = valid_until(root)
    if expiry is not None and expiry <= now:
        raise InputError(f"it expired at {format_time(expiry)}")


def _described_in(root: xmltree.Element) -> Described:
    described: Described = {}
    for authority in read_authorities(root):
        if described.setdefault(authority.entity_id, authority) != authority:
            raise InputError(f"{authority.entity_id} is described twice, differently")
    return described
