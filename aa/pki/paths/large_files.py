"""Large files of the trust folder, read once for all of a server's processes.

A million CRL entries take seconds of Python, which would hold up a worker's queries, and a hundred
megabytes that it would keep. So a process of its own leaves their compact form under state/.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from aa.base import waiting
from aa.base.errors import InputError
from aa.base.files import Unfinished, read_finished
from aa.pki.pem import kind_of, objects_in
from aa.pki.revocation.crl.compact import Crl, compact_crl, map_crl

FORMAT = 1

_SECONDS = 600
# Long enough for another process to read a large file. A caller that gives up tries again.
_LOCK_SECONDS = 20


def read_large(path: Path, cache: Path) -> list[bytes | Crl]:
    """Its certificates as DER, and its CRLs."""
    status = path.stat()
    folder = cache / _folder_name(path)
    stamp = (FORMAT, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    version = folder / _digest(repr(stamp))
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        try:
            waiting.lock_file(lock.fileno(), _LOCK_SECONDS)
        except TimeoutError as error:
            raise Unfinished(f"{lock.name}: {error.strerror}") from None
        if not version.exists():
            _build(path, version)
        return [
            map_crl(part) if part.suffix else part.read_bytes()
            for part in sorted(version.iterdir())
        ]


def forget_others(paths: list[Path], cache: Path) -> None:
    kept = {_folder_name(path) for path in paths}
    for folder in cache.glob("*"):
        if folder.name not in kept:
            shutil.rmtree(folder, ignore_errors=True)


def _folder_name(path: Path) -> str:
    """By the file's own name: the target of a link may be a new one with each update."""
    return _digest(str(path.parent.resolve() / path.name))


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:32]


def _build(path: Path, version: Path) -> None:
    # A process that has an older version mapped keeps it for as long as it needs.
    for older in version.parent.glob("*/"):
        shutil.rmtree(older, ignore_errors=True)
    command = [sys.executable, "-P", "-m", __name__, str(path), str(version)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        done = subprocess.run(command, capture_output=True, timeout=_SECONDS, env=environment)
    except subprocess.TimeoutExpired:
        raise InputError(f"it could not be read within {_SECONDS} s") from None
    # Not by its exit status, which gunicorn may have collected.
    if not version.exists():
        kind, _, message = done.stdout.decode(errors="replace").partition(" ")
        raise (InputError if kind == InputError.__name__ else Unfinished)(
            message or "its reader failed"
        )


def _main(path: Path, version: Path) -> None:
    os.nice(10)
    scratch = version.with_name("scratch")
    try:
        scratch.mkdir()
        for number, encoded in enumerate(objects_in(read_finished(path))):
            name, content = (
                (".crl", compact_crl(encoded)) if kind_of(encoded) == "crl" else ("", encoded)
            )
            with (scratch / f"{number:06}{name}").open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        scratch.rename(version)
    except (InputError, OSError) as error:
        print(type(error).__name__, error, end="")


if __name__ == "__main__":
    _main(*map(Path, sys.argv[1:]))
