"""Writing the people as LDIF, in place of the old file, unless too many of those are gone."""

import base64
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from aa.base.errors import InputError
from aa.base.files import naming, read_text, replace_file
from aa.base.progress import bar
from aa.directory.embedded.directory import DISABLED
from aa.directory.embedded.ldif import read_record, records
from aa.directory.entries import description
from aa.directory.settings import DirectorySettings
from aa.importing.people import People, Report
from aa.pki.names.dn import canonical_of
from aa.pki.names.syntax import comma_value
from aa.pki.pem import certificates_in

_HEAD = b"# Written by `aa import`, which overwrites any change.\nversion: 1\n"
# RFC 2849's SAFE-STRING, without control codes, and with no space at the end.
_PLAIN = re.compile(rb"[!-9;=-~](?:[ -~]*[!-~])?")
_DN_LINE = re.compile(rb"^dn::? .*", re.MULTILINE | re.IGNORECASE)


class Summary(NamedTuple):
    people: int
    disabled: int
    added: int
    removed: int
    empty_columns: list[str]


def write_people(
    people: People, key: str, directory: DirectorySettings, report: Report, *, allow_shrink: bool
) -> Summary:
    base = next((base.text for base in directory.base if base), "ou=people")
    names = {value: _dn(key, value, base) for value in people.values}
    now = set(map(canonical_of, names.values()))
    if len(now) < len(names):
        raise InputError(f"two values of {key} differ only in case or spacing; choose another key")
    path = directory.ldif.resolve()
    report("comparing with the old file")
    before = _names_in(path, is_required=not allow_shrink)
    removed = len(before - now)
    if removed > max(1, len(before) / 10) and not allow_shrink:
        raise InputError(
            f"{removed:,} of {len(before):,} people are gone; if that is right, give --allow-shrink"
        )
    certificates = description(directory.certificate_attribute)

    def entries() -> Iterator[bytes]:
        yield _HEAD
        for number, (value, pairs) in enumerate(people.values.items()):
            lines = [b"\n", _line("dn", names[value].encode())]
            for name, held in dict.fromkeys(pairs):
                is_certificate = description(name) == certificates
                lines.append(_line(people.names[name], _der(held) if is_certificate else held))
            yield b"".join(lines)
            if number % 1000 == 0:
                report(f"writing {bar(number, len(names))}")

    with naming(path):
        replace_file(path, entries(), like=path.stat() if path.exists() else None)
    filled = {name for pairs in people.values.values() for name, _ in pairs} | {DISABLED.lower()}
    mark = (DISABLED.lower(), b"TRUE")
    disabled = sum(mark in pairs for pairs in people.values.values())
    empty = [written for name, written in people.names.items() if name not in filled]
    return Summary(len(now), disabled, len(now - before), removed, empty)


def _dn(key: str, value: bytes, base: str) -> str:
    try:
        dn = f"{key}={comma_value(value.decode())},{base}"
        canonical_of(dn)
    except (UnicodeError, InputError):
        raise InputError(f"a value of {key} cannot be part of a DN; choose another key") from None
    return dn


def _line(name: str, value: bytes) -> bytes:
    if _PLAIN.fullmatch(value):
        return b"%s: %s\n" % (name.encode(), value)
    return b"%s:: %s\n" % (name.encode(), base64.b64encode(value))


def _der(value: bytes) -> bytes:
    """JSON has a certificate as PEM or base64. One that cannot be read counts as expired."""
    with suppress(InputError):
        return certificates_in(value)[0]
    return value


def _names_in(path: Path, *, is_required: bool) -> set[str]:
    if not path.exists():
        return set()
    try:
        lines = (_DN_LINE.search(record) for _, record in records(read_text(path)))
        entries = (read_record(line[0]) for line in lines if line)
        return {canonical_of(entry.dn) for entry in entries if entry}
    except InputError as error:
        if is_required:
            raise InputError(f"{path}: {error}; to replace it, give --allow-shrink") from None
        return set()
