"""The audit log: one line of JSON for each query."""

import errno
import fcntl
import json
import os
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from time import perf_counter

from aa.pki.names import DistinguishedName
from aa.saml.status import Refusal, Unavailable
from aa.text import excerpt

FORMAT = 1


@dataclass(slots=True)
class Record:
    """Filled in as the query goes its way; what it never reached stays empty."""

    time: datetime
    address: str | None
    started: float = field(default_factory=perf_counter)
    request_id: str | None = None
    # Until `authentication` is set, this is only what the query claims.
    requester: str | None = None
    authentication: str | None = None
    self_query: bool = False
    subject: DistinguishedName | None = None
    reversed: bool = False
    mapping: str | None = None
    assertion_id: str | None = None
    released: tuple[str, ...] = ()
    rules: tuple[str, ...] = ()
    status: str = "Success"
    cause: str | None = None

    def refused(self, refusal: Refusal) -> None:
        self.status = refusal.label
        self.cause = excerpt(refusal.cause, 1000)
        self.assertion_id, self.released, self.rules = None, (), ()


class AuditLog:
    """The file is opened for each line, so it can be renamed away at any moment."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def write(self, record: Record) -> None:
        line = {
            "format": FORMAT,
            "time": record.time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "address": record.address,
            "request_id": record.request_id,
            "assertion_id": record.assertion_id,
            "requester": record.requester,
            "authentication": record.authentication,
            "self_query": record.self_query,
            "subject": str(record.subject) if record.subject else None,
            "reversed": record.reversed,
            "mapping": record.mapping,
            "status": record.status,
            "cause": record.cause,
            "released": record.released,
            "rules": record.rules,
            "duration_ms": round((perf_counter() - record.started) * 1000, 2),
        }
        self.append(json.dumps(line).encode() + b"\n")

    def append(self, data: bytes) -> None:
        """All of `data`, or none of it."""
        try:
            descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                written = os.write(descriptor, data)
                if written < len(data):
                    os.ftruncate(descriptor, os.fstat(descriptor).st_size - written)
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            finally:
                os.close(descriptor)
        except OSError as error:
            raise Unavailable(f"cannot write {self._path}: {error.strerror}") from None
