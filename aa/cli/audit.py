"""aa audit"""

import json
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import click

from aa.base.errors import Error, InputError
from aa.base.progress import progress
from aa.base.text import printable
from aa.base.times import system_clock
from aa.cli.options import (
    chain_in,
    json_option,
    name_or_certificates,
    password_option,
    site_argument,
)
from aa.directory.entries import TooManyEntries
from aa.directory.mapping.aliases import Name, aliases
from aa.pki.certificate import parse_certificate
from aa.pki.names.dn import readings
from aa.pki.paths.proxies import owner_certificate
from aa.site.missing_secrets import MissingSecrets
from aa.site.site import Site, read_config
from aa.state.audit import HASH_PREFIX, AuditLog
from aa.state.audit_files import blocks_of, files_by_log, lines_with, looks_whole, record_in
from aa.state.audit_order import in_order_of_time, instant
from aa.state.audit_search import Person

Signs = set[bytes]

_DAMAGED_LINES_NAMED = 10


def _since(_context: object, _option: object, text: str | None) -> datetime | None:
    """To the millisecond, as the log has it."""
    if text is None:
        return None
    try:
        time = instant(text)
    except (ValueError, OverflowError):
        raise click.BadParameter("write it as 2026-01-31 or 2026-01-31T14:00:00Z") from None
    return time.replace(microsecond=time.microsecond // 1000 * 1000)


def _is_before(record: dict[str, Any], since: datetime) -> bool:
    """A log collector may have rewritten the time. If it is unreadable, the record is shown."""
    try:
        return instant(record["time"]) < since
    except (ValueError, OverflowError):
        return False


@click.command()
@site_argument
@click.option("--subject", metavar="DN|CERT|ID", help="Only records about this person.")
@click.option("--requester", metavar="ID", help="Only this requester's queries.")
@click.option(
    "--since", metavar="TIME", callback=_since, help="Only from this date or time, in UTC."
)
@click.option(
    "--log",
    "other_logs",
    metavar="FILE",
    multiple=True,
    type=click.Path(path_type=Path),
    help="Also read another node's log, and its rotated files. Repeat it for each node.",
)
@password_option()
@json_option
def audit(
    folder: Path,
    subject: str | None,
    requester: str | None,
    since: datetime | None,
    other_logs: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Show who was told what, and when. Exits with 1 if the search was not whole."""
    settings = read_config(folder).audit
    log = AuditLog(settings.file, settings.subject_key_file)
    logs = [
        [file for file in files if file != settings.subject_key_file]
        for files in files_by_log(settings.file, other_logs)
    ]
    person, entries = _person(subject, folder, log) if subject is not None else (None, 0)
    shown, has_hashes, is_logged = 0, False, False
    left_out: Counter[str] = Counter()
    with progress("the audit log") as report:
        # Records on a terminal show the progress themselves, and would run into its line.
        reader = _Reader(logs, lambda text: None if shown and sys.stdout.isatty() else report(text))
        if person and person.learn_from(reader.lines(person.signs())):
            person.learn_from(reader.lines(person.signs()))
        for record in reader.records(_signs(person, requester, log)):
            has_hashes = has_hashes or str(record.get("subject")).startswith(HASH_PREFIX)
            is_theirs = person is None or person.is_in(record)
            is_logged |= is_theirs
            if since and _is_before(record, since):
                continue
            if requester not in (None, record.get("requester")):
                continue
            if is_theirs:
                if not shown and sys.stdout.isatty():
                    click.echo("\r\x1b[K", err=True, nl=False)
                shown += 1
                text = json.dumps(record) if as_json else _as_text(record, bool(other_logs))
                sys.stdout.write(text + "\n")
            elif person and person.shares_a_name_with(record):
                left_out[record["subject"]] += 1
    sys.stdout.flush()
    if person and left_out:
        _warn(
            f"{left_out.total():,} record(s) have a name of this person's but another entry, "
            "perhaps a former one; to see them, search for "
            + " or ".join(person.names_among(left_out))
        )
    lacks_key = person is not None and has_hashes and not log.has_key
    if lacks_key:
        _warn("some subjects are hashed, and cannot be searched without audit.subject_key_file")
    for problem in reader.problems():
        _warn(problem)
    click.echo(f"{shown:,} of {reader.count:,} line(s) in {sum(map(len, logs))} file(s)", err=True)
    if reader.unreadable or lacks_key or entries is None:
        raise SystemExit(1)
    if person and not entries:
        if not is_logged:
            raise InputError(
                "the subject names nobody: no mapping finds an entry by it, and no record has it; "
                "try the DN of the person's certificate or entry"
            )
        _warn("no mapping finds an entry by this name, so only the log links it to other names")


def _signs(person: Person | None, requester: str | None, log: AuditLog) -> Signs | None:
    """What a line must have to be worth parsing. None stands for every line."""
    if person:
        # Hashes that we have no key for are to be warned of.
        return person.signs() if log.has_key else {HASH_PREFIX.encode(), *person.signs()}
    if requester:
        return {json.dumps(requester).lower().encode()}
    return None


def _person(argument: str, folder: Path, log: AuditLog) -> tuple[Person, int | None]:
    """With the number of their entries, or None if the directory could not tell."""
    certificate = None
    if os.path.exists(argument):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        certificate = parse_certificate(owner_certificate(chain_in(Path(argument))))
    asked: list[Name] = [certificate.name] if certificate else _names_given(argument)
    try:
        site = Site(folder, missing=MissingSecrets())
        found = aliases(asked, certificate, site.directory, site.config.mapping, system_clock())
    except (Error, TooManyEntries) as error:
        cause = str(error) or "too many entries match"
        _warn(f"the directory cannot add this person's other names, so some may be missed: {cause}")
        return Person(log, asked, [], []), None
    if len(found.entries) > 1:
        _warn(f"{len(found.entries)} entries have this name, and the records of all are shown")
    return Person(log, asked, found.names, found.entries), len(found.entries)


def _names_given(argument: str) -> list[Name]:
    # An identifier in base64 can end in =, so text that is no DN is not an error.
    with suppress(InputError):
        if not isinstance(name := name_or_certificates(argument), list):
            return [*readings(name), argument] if argument.endswith("=") else [*readings(name)]
    if "=" in argument.rstrip("="):
        _warn("the subject is not a well-formed DN, so it is searched for as an identifier")
    return [argument]


class _Reader:
    """Goes through the files, and notes what it could not read."""

    def __init__(self, logs: list[list[Path]], report: Callable[[str], None]) -> None:
        self._logs, self._report = logs, report
        self.count = self._damaged = 0
        self._first_damaged: list[str] = []
        self.unreadable: dict[Path, str] = {}

    def lines(self, signs: Signs) -> Iterator[bytes]:
        for file in chain(*self._logs):
            for _, _, block in self._blocks(file, "linking names"):
                yield from (line for _, line in lines_with(block, signs))

    def records(self, signs: Signs | None) -> Iterator[dict[str, Any]]:
        logs = [self._records(files, signs) for files in self._logs]
        return in_order_of_time(logs) if len(logs) > 1 else logs[0]

    def _records(self, files: list[Path], signs: Signs | None) -> Iterator[dict[str, Any]]:
        for file in files:
            has_damage = has_records = False
            for first, count, block in self._blocks(file, "searching"):
                self.count += count
                lines: Iterator[tuple[int, bytes]]
                if signs is not None and looks_whole(block, count):
                    lines, has_records = lines_with(block, signs), True
                else:
                    lines = enumerate(block.split(b"\n"))
                for index, line in lines:
                    if (record := record_in(line)) is not None:
                        has_records = True
                        yield record
                    elif line.strip():
                        has_damage = True
                        self._note_damage(
                            f"{file}: line {first + index} is damaged, and was skipped"
                        )
            if has_damage and not has_records:
                self.unreadable.setdefault(file, "none of its lines is a record")

    def _note_damage(self, text: str) -> None:
        self._damaged += 1
        if self._damaged <= _DAMAGED_LINES_NAMED:
            self._first_damaged.append(text)

    def problems(self) -> Iterator[str]:
        yield from self._first_damaged
        if more := self._damaged - len(self._first_damaged):
            yield f"{more:,} more damaged line(s) were skipped"
        yield from (f"{file}: {cause}" for file, cause in self.unreadable.items())

    def _blocks(self, file: Path, stage: str) -> Iterator[tuple[int, int, bytes]]:
        """Each with the number of its first line, and how many lines it has."""
        done = 0
        try:
            for block in blocks_of(file):
                self._report(f"{stage} in {file.name}, line {done + 1:,}")
                count = block.count(b"\n")
                yield done + 1, count, block
                done += count
        except InputError as error:
            self.unreadable[file] = f"it cannot be read past line {done}: {error}"


def _as_text(record: dict[str, Any], with_node: bool) -> str:
    asker = "(the principal)" if record.get("self_query") else record.get("requester")
    released = record.get("released")
    told = ", ".join(map(str, released)) if isinstance(released, list) else ""
    if record.get("status") != "Success":
        told = f"{record.get('status')}: {told}" if told else f"refused: {record.get('status')}"
        if cause := record.get("cause"):
            told += f" ({cause})"
    node = [record.get("node")] if with_node else []
    cells = (record["time"], *node, asker, record.get("subject"), record.get("entry"), told)
    return "  ".join(printable(cell or "-") for cell in cells)


def _warn(text: str) -> None:
    click.echo(f"warning: {printable(text)}", err=True)
