"""Identifiers that differ for each requester, computed as Shibboleth's ComputedId does."""

import base64
import hashlib
import json
import re
from typing import Literal, Self

from pydantic import model_validator

from aa.base.errors import InputError
from aa.base.files import naming, read_finished
from aa.base.toml import SitePath, Table
from aa.sources.settings import SourceName

MIN_SALT_BYTES = 16

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


class PairwiseSettings(Table):
    salt_file: SitePath | None = None
    # Instead of a salt: the source that holds the IDs.
    stored: SourceName | None = None
    encoded_salt: bool = False
    algorithm: Literal["sha1", "sha256"] = "sha1"
    # By default base32 for pairwise-id, which ignores case, and otherwise base64.
    encoding: Literal["base32", "base64"] | None = None

    @model_validator(mode="after")
    def _computed_or_stored(self) -> Self:
        if self.model_fields_set != {"stored"} if self.stored else self.salt_file is None:
            raise ValueError("give salt_file to compute IDs, or stored alone to read them")
        return self


class Pairwise:
    def __init__(self, settings: PairwiseSettings, default_encoding: str, salt: bytes) -> None:
        self.is_stored = settings.stored is not None
        self._salt, self._algorithm = salt, settings.algorithm
        self.salt_file, self._encoded_salt = settings.salt_file, settings.encoded_salt
        base32 = (settings.encoding or default_encoding) == "base32"
        self._encode = base64.b32encode if base32 else base64.b64encode

    @property
    def has_outer_spaces(self) -> bool:
        text = None if self._encoded_salt else _as_text(self._salt)
        return text is not None and text != text.strip()

    def of(self, requester: str, value: str) -> str:
        if self.is_stored:  # The value is the ID itself, from this requester's row.
            return value
        message = f"{requester}!{value}!".encode(errors="surrogateescape") + self._salt
        return self._encode(hashlib.new(self._algorithm, message).digest()).decode()


def read_salt(settings: PairwiseSettings) -> bytes:
    """A line of text however it was saved, or else the file's bytes as they are."""
    if settings.salt_file is None:
        return b""
    with naming(settings.salt_file):
        salt = read_finished(settings.salt_file)
        if (text := _as_text(salt)) is not None:
            # Shibboleth does not trim spaces from its salt either.
            lines = [line for line in re.split("[\r\n]", text) if line.strip()]
            if len(lines) > 1:
                raise InputError("the salt must be one line")
            salt = "".join(lines).encode()
        if settings.encoded_salt:
            try:
                salt = base64.b64decode(salt.strip(), validate=True)
            except ValueError:
                raise InputError("with encoded_salt, the salt must be base64") from None
        if len(salt) < MIN_SALT_BYTES:
            raise InputError(f"a salt needs {MIN_SALT_BYTES} bytes; try `openssl rand -hex 32`")
    return salt


def _as_text(raw: bytes) -> str | None:
    encoding = json.detect_encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        mostly_ascii = 4 * sum(byte < 0x80 for byte in raw) > 3 * len(raw)
        if mostly_ascii and not _CONTROL.search(raw.decode("latin-1")):
            raise InputError("the salt is text, but not UTF-8; save it as that") from None
        return None
    # Nearly any bytes are some UTF-16, so without a byte-order mark only ASCII counts.
    guessed = encoding.endswith(("-le", "-be"))
    return None if _CONTROL.search(text) or (guessed and not text.isascii()) else text
