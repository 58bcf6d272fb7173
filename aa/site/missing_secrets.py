"""What a dry run must do without, in a site as it lies in version control."""

import os
from collections.abc import Iterable
from pathlib import Path

from aa.base.files import is_readable
from aa.directory.settings import DirectorySettings
from aa.policy.pairwise import PairwiseSettings, read_salt
from aa.sources.settings import SourceSettings


class MissingSecrets:
    def __init__(self, *, without_salts: bool = False) -> None:
        """Two sites can be compared only if both have their salts, or both do without."""
        self._without_salts = without_salts
        self.salts: set[Path] = set()
        # What cannot be worked out, and why.
        self.problems: list[str] = []

    def salt_or_stand_in(self, settings: PairwiseSettings) -> bytes:
        path = settings.salt_file
        if path is None:
            return b""
        if not is_readable(path):
            self._note(f"pairwise identifiers: {path} cannot be read")
        elif not self._without_salts:
            return read_salt(settings)
        self.salts.add(path)
        return f"a stand-in for {path.name}".encode()

    def why_no_directory(self, settings: DirectorySettings) -> str | None:
        secrets = (settings.password_file, settings.key_password_file, settings.key)
        files = (*secrets, settings.certificate, settings.ca_file)
        if cause := _lacking(files, settings.password_env):
            self._note(f"anything about people: {cause}")
        return cause and f"the directory was not asked, because {cause}"

    def why_no_source(self, name: str, settings: SourceSettings) -> str | None:
        files = (*settings.secret_files, settings.certificate, settings.ca_file)
        if cause := _lacking(files, settings.password_env):
            self._note(f"the values from source {name}: {cause}")
        return cause and f"it was not asked, because {cause}"

    def _note(self, problem: str) -> None:
        if problem not in self.problems:
            self.problems.append(problem)


def _lacking(files: Iterable[Path | None], variable: str | None) -> str | None:
    if path := next((path for path in files if path and not is_readable(path)), None):
        return f"{path} cannot be read"
    return f"${variable} is not set" if variable and not os.environ.get(variable) else None
