"""Reading files as people save them."""

import codecs
import fcntl
import os
import signal
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from aa.base.errors import InputError, LimitError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Unfinished(InputError):
    """The file may be usable once its writer has closed it."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file or setting in front of whatever goes wrong with it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from error
    except InputError as error:
        raise type(error)(f"{source}: {error}") from error


def visible_files(folder: Path) -> list[Path]:
    """Hidden files are editors' scratch copies. A missing folder has no files."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except FileNotFoundError:
        # A link to a volume that is not mounted: its files exist, and may be CRLs.
        if folder.is_symlink():
            raise
        return []


def is_volume_folder(name: str) -> bool:
    """Kubernetes keeps a ConfigMap's or a Secret's files in a folder such as `..2026_01_02_…`.

    The visible names are links into it by way of `..data`, which it swaps for each update.
    """
    return name.startswith("..") and name != ".."


def is_readable(path: Path) -> bool:
    return os.access(path, os.R_OK)


def read_bytes(path: Path, limit: int) -> bytes:
    _check_size(path, limit)
    return path.read_bytes()


def read_finished(path: Path, limit: int | None = None) -> bytes:
    """For a site's files: half a policy can be valid and lack its deny rules.

    Linux refuses a read lease on a file that is open for writing, and a new writer waits for the
    lease to end. Only the file's owner or CAP_LEASE gets one; otherwise there is no telling.
    """
    with path.open("rb") as file:
        try:
            # A writer that came along would otherwise send us SIGIO, which is fatal.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            raise Unfinished("it is still open for writing") from None
        except (OSError, AttributeError):
            pass
        _check_size(path, limit)
        return file.read()


def _check_size(path: Path, limit: int | None) -> None:
    if limit is not None and path.stat().st_size > limit:
        raise LimitError(f"larger than the limit of {limit} bytes")


def marked_encoding(data: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of unmarked UTF-16 or -32."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) > 3 and data[1:3] == b"\0\0" and (data[0] == 0) != (data[3] == 0):
        return "utf-32-be" if data[0] == 0 else "utf-32-le"
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def decode(data: bytes) -> str:
    """Text with LF line ends. An undeclared code page would be a guess, so it is an error."""
    encoding = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        name = encoding.removesuffix("-sig").upper()
        raise InputError(f"line {line} is not valid {name}; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    return decode(read_finished(path))


def read_secret(path: Path) -> str:
    with naming(path):
        lines = decode(path.read_bytes()).split("\n")
        secret = "\n".join(line for line in lines if line.strip())
        if not secret:
            raise InputError("the file is empty; it must hold the secret")
        return secret


def write_private(path: Path, data: bytes) -> None:
    """Write a file that only its owner can read."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    with os.fdopen(descriptor, "wb") as file:
        file.write(data)


def replace_file(
    path: Path,
    parts: Iterable[bytes],
    modified: float | None = None,
    *,
    like: os.stat_result | None = None,
) -> None:
    """Readers see the old content or the new, never a part, even after a power cut.

    Only its owner can read the file, unless it is to have the mode and the owner of `like`.
    """
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, scratch = tempfile.mkstemp(dir=path.parent, prefix=".")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.writelines(parts)
            file.flush()
            if like:
                os.fchmod(descriptor, stat.S_IMODE(like.st_mode))
                os.fchown(descriptor, -1 if os.geteuid() else like.st_uid, like.st_gid)
            os.fsync(descriptor)
        if modified is not None:
            os.utime(scratch, (modified, modified))
        Path(scratch).replace(path)
    finally:
        Path(scratch).unlink(missing_ok=True)
