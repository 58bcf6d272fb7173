"""The revocations and holds that any worker has heard of, kept for all workers and for restarts.

Each statement is an empty file in state/revocation/, so that workers need no lock:

    revoked/CERTIFICATE
    held/CERTIFICATE/WORD.SERIES.TIME.NUMBER    a hold, or the "good" that ended it
"""

import hashlib
import logging
import os
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from aa.base import waiting
from aa.base.errors import VerificationError
from aa.base.files import replace_file
from aa.pki.certificate import Certificate
from aa.pki.names.dn import canonical
from aa.pki.revocation.decision import Origin, Statement, Word

log = logging.getLogger(__name__)

OCSP_SERIES = "ocsp"

_REVOKED = Statement(Word.REVOKED, Origin.OCSP, "", (0, 0), "it was revoked, as its CA has told us")


class Memory:
    def __init__(self, folder: Path, *, writable: bool) -> None:
        self._folder, self._writable = folder, writable
        # What this process has heard and could not write, or must not.
        self._unsaved: dict[str, set[Statement]] = {}

    def recall(self, certificate: Certificate, ca: Certificate) -> list[Statement]:
        """A recalled "good" ends a hold, but never vouches."""
        name = _name(certificate, ca)
        recalled = list(self._unsaved.get(name, ()))
        try:
            if _is_there(f"{self._folder}/revoked/{name}"):
                recalled.append(_REVOKED)
            recalled += map(_statement_named, _files_in(f"{self._folder}/held/{name}"))
        except (OSError, ValueError) as error:
            raise VerificationError(f"the record of revocations cannot be read: {error}") from None
        return recalled

    def remember(
        self, certificate: Certificate, ca: Certificate, heard: Iterable[Statement]
    ) -> None:
        for statement in sorted(heard, key=lambda statement: statement.edition):
            known = self.recall(certificate, ca)
            if _is_news(statement, known):
                self._save(_name(certificate, ca), statement._replace(rules_out=frozenset()), known)

    def can_be_shared(self) -> bool:
        """Whether another worker that heard of a hold could have recorded it for us."""
        if not self._writable:  # A command has no workers.
            return True
        for kind in ("revoked", "held"):
            folder = f"{self._folder}/{kind}"
            while not os.access(folder, os.F_OK):
                folder = str(Path(folder).parent)
            if not (os.access(folder, os.W_OK | os.X_OK) and os.statvfs(folder).f_bavail):
                return False
        return True

    def _save(self, name: str, statement: Statement, known: list[Statement]) -> None:
        try:
            if self._writable:
                waiting.in_thread(lambda: self._write(name, statement, known))
                return
        except OSError as error:
            log.error("cannot write in %s: %s", self._folder, error.strerror)
        self._unsaved[name] = {statement, *self._unsaved.get(name, ())}

    def _write(self, name: str, statement: Statement, known: list[Statement]) -> None:
        if statement.word is Word.REVOKED:
            replace_file(self._folder / "revoked" / name, [])
            return
        folder = self._folder / "held" / name
        replace_file(folder / _file_name(statement), [])
        for older in known:
            if older.word is statement.word and statement.is_later_than(older):
                (folder / _file_name(older)).unlink(missing_ok=True)


def _is_news(statement: Statement, known: list[Statement]) -> bool:
    """Only a revocation, a series' latest hold, and the first "good" after it are kept."""
    if any(other.word is Word.REVOKED for other in known):
        return False
    series = [other for other in known if other.series == statement.series]
    holds = [other for other in series if other.word is Word.HOLD]
    if statement.word is Word.GOOD:
        goods = [other for other in series if other.word is Word.GOOD]
        standing = [hold for hold in holds if not any(g.is_later_than(hold) for g in goods)]
        return any(map(statement.is_later_than, standing))
    if statement.word is Word.HOLD:
        return all(map(statement.is_later_than, holds))
    return statement.word is Word.REVOKED


@lru_cache(maxsize=256)
def _name(certificate: Certificate, ca: Certificate) -> str:
    name = f"{certificate.serial:x} {ca.key.hex()} {canonical(certificate.issuer)}"
    return hashlib.sha256(name.encode()).hexdigest()


def _file_name(statement: Statement) -> str:
    time, number = statement.edition
    return f"{statement.word}.{statement.series}.{time}.{number}"


def _statement_named(file_name: str) -> Statement:
    word, series, time, number = file_name.split(".")
    origin = Origin.OCSP if series == OCSP_SERIES else Origin.CRL_BY_OTHER_KEY
    detail = "it was revoked by its CA, which has put it on hold"
    return Statement(Word(word), origin, series, (int(time), int(number)), detail)


def _is_there(path: str) -> bool:
    """Unlike Path.exists, it raises an error where it cannot tell."""
    try:
        os.lstat(path)
    except FileNotFoundError:
        return False
    return True


def _files_in(folder: str) -> list[str]:
    try:
        # A hidden file is one that is still being written.
        return [name for name in os.listdir(folder) if not name.startswith(".")]  # noqa: PTH208
    except FileNotFoundError:
        return []
