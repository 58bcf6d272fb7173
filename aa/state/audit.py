"""The audit log: one line of JSON for each query."""

import errno
import hmac
import json
import os
import resource
import socket
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from aa.base import waiting
from aa.base.errors import InputError
from aa.base.files import read_secret
from aa.base.times import format_time
from aa.pki.names.dn import DistinguishedName, canonical, canonical_of
from aa.pki.names.stringprep import fold
from aa.state.errors import StateError

FORMAT = 1
HASH_PREFIX = "hmac-sha256:"

# What a probe takes a line to need.
_LINE_BYTES = 4096

_to_json = json.JSONEncoder(check_circular=False).encode


class Record(NamedTuple):
    """What a query never reached is empty."""

    time: datetime
    seconds: float
    address: str | None
    request_id: str | None
    # Without `authentication`, this is only what the query claims.
    requester: str | None
    authentication: str | None
    self_query: bool
    subject: DistinguishedName | str | None
    # None for a DN.
    subject_format: str | None
    reversed: bool
    mapping: str | None
    status: str
    cause: str | None
    assertion_id: str | None
    released: Sequence[str]
    rules: Sequence[str]
    # Only for a view of the principal's page: the requesters whose answers it showed.
    services: Sequence[str] | None = None
    # Only for a look-up: "subject" or "certificate".
    lookup: str | None = None
    # The DN of the entry that was found, as the directory gave it.
    entry: str | None = None


class AuditLog:
    """The file is opened for each line, so it can be renamed away at any moment."""

    def __init__(self, path: Path, key_file: Path | None) -> None:
        self._path, self._node = str(path), socket.gethostname()
        self._key = read_secret(key_file).encode() if key_file else None
        if self._key is not None and len(self._key) < 16:
            raise InputError(f"{key_file}: too short for a key; try `openssl rand -hex 32`")

    @property
    def has_key(self) -> bool:
        return self._key is not None

    def subject_text(self, subject: DistinguishedName | str) -> str:
        """With a key, a hash that is the same for every spelling of the name."""
        if not self._key:
            return str(subject)
        return self.hashed(fold(subject) if isinstance(subject, str) else canonical(subject))

    def hashed(self, text: str) -> str:
        encoded = text.encode(errors="surrogatepass")
        return HASH_PREFIX + hmac.digest(self._key or b"", encoded, "sha256").hex()

    def _entry_text(self, entry: str) -> str:
        if not self._key:
            return entry
        try:
            return self.hashed(canonical_of(entry))
        except InputError:  # A directory may have a name that we cannot read.
            return self.hashed(fold(entry))

    def _requester_text(self, record: Record) -> str | None:
        """A principal is its own requester, and an Issuer that proved nothing may name one."""
        requester = record.requester
        if not (self._key and requester) or (record.authentication and not record.self_query):
            return requester
        try:
            return self.subject_text(DistinguishedName(requester))
        except InputError:
            return self.hashed(requester) if "=" in requester else requester

    def probe(self) -> None:
        self.append(b"")
        with suppress(OSError):
            disk = os.statvfs(self._path)
            if disk.f_blocks and not (disk.f_bavail if os.geteuid() else disk.f_bfree):
                raise StateError(f"the disk of {self._path} is full")
            limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
            if 0 <= limit < Path(self._path).stat().st_size + _LINE_BYTES:
                raise StateError(f"{self._path} has reached the limit on a file's size")

    def write(self, record: Record) -> None:
        line = {
            "format": FORMAT,
            "time": f"{format_time(record.time)[:-1]}.{record.time.microsecond // 1000:03}Z",
            "node": self._node,
            "address": record.address,
            "request_id": record.request_id,
            "assertion_id": record.assertion_id,
            "requester": self._requester_text(record),
            "authentication": record.authentication,
            "self_query": record.self_query,
            "subject": self.subject_text(record.subject) if record.subject else None,
            # `aa audit` expects this right after the subject.
            "entry": self._entry_text(record.entry) if record.entry else None,
            "reversed": record.reversed,
            "mapping": record.mapping,
            "status": record.status,
            "cause": record.cause,
            "released": record.released,
            "rules": record.rules,
            "duration_ms": int(record.seconds * 100_000) / 100,
        }
        if record.subject_format:
            line["subject_format"] = record.subject_format
        if record.services is not None:
            line["services"] = record.services
        if record.lookup:
            line["lookup"] = record.lookup
        self.append(_to_json(line).encode() + b"\n")

    def append(self, data: bytes) -> None:
        """All of `data`, or none of it."""
        try:
            descriptor = self._open()
            try:
                waiting.lock_file(descriptor)
                written = os.write(descriptor, data)
                if written < len(data):
                    os.ftruncate(descriptor, os.fstat(descriptor).st_size - written)
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            finally:
                os.close(descriptor)
        except OSError as error:
            raise StateError(f"cannot write {self._path}: {error.strerror}") from None

    def _open(self) -> int:
        try:
            return os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
        except OSError as error:
            # Under systemd, /dev/stdout is a socket, which cannot be opened by its name.
            for inherited in (1, 2) if error.errno == errno.ENXIO else ():
                if os.path.samestat(os.stat(self._path), os.fstat(inherited)):  # noqa: PTH116
                    return os.dup(inherited)
            raise
