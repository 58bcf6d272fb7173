"""Identifiers that differ for each requester, computed as Shibboleth's ComputedId does."""

import base64
import codecs
import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Literal

from aa.base.errors import InputError
from aa.base.files import naming, read_finished
from aa.base.toml import SitePath, Table

MIN_SALT_BYTES = 16


class PairwiseSettings(Table):
    salt_file: SitePath
    algorithm: Literal["sha1", "sha256"] = "sha1"
    # By default base32 for pairwise-id, which ignores case, and otherwise base64.
    encoding: Literal["base32", "base64"] | None = None


class Pairwise:
    def __init__(self, settings: PairwiseSettings, default_encoding: str) -> None:
        self._salt, self._algorithm = _read_salt(settings.salt_file), settings.algorithm
        base32 = (settings.encoding or default_encoding) == "base32"
        self._encode = base64.b32encode if base32 else base64.b64encode

    def of(self, requester: str, value: str) -> str:
        message = f"{requester}!{value}!".encode(errors="surrogateescape") + self._salt
        return self._encode(hashlib.new(self._algorithm, message).digest()).decode()


def _read_salt(path: Path) -> bytes:
    """A line of text however it was saved, or else the file's bytes as they are."""
    with naming(path):
        salt = read_finished(path)
        marked = salt.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        with suppress(UnicodeError):
            text = salt.decode("utf-16" if marked else "utf-8-sig").strip("\r\n")
            if text.isprintable():
                salt = text.encode()
            elif all(line.isprintable() for line in text.splitlines()) and min(text) >= "\n":
                raise InputError("the salt must be one line")
        if len(salt) < MIN_SALT_BYTES:
            raise InputError(f"a salt needs {MIN_SALT_BYTES} bytes; try `openssl rand -hex 32`")
    return salt
