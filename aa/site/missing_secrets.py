"""What a dry run must do without, in a site as it lies in version control."""

import os
from pathlib import Path

from aa.base.files import is_readable
from aa.directory.settings import DirectorySettings
from aa.policy.pairwise import PairwiseSettings, read_salt


class MissingSecrets:
    def __init__(self, *, without_salts: bool = False) -> None:
        """Two sites can be compared only if both have their salts, or both do without."""
        self._without_salts = without_salts
        self.salts: set[Path] = set()
        # What cannot be worked out, and why.
        self.problems: list[str] = []

    def salt_or_stand_in(self, settings: PairwiseSettings) -> bytes:
        path = settings.salt_file
        if not is_readable(path):
            self._note(f"pairwise identifiers: {path} cannot be read")
        elif not self._without_salts:
            return read_salt(settings)
        self.salts.add(path)
        return f"a stand-in for {path.name}".encode()

    def why_no_directory(self, settings: DirectorySettings) -> str | None:
        files = (settings.password_file, settings.key_password_file, settings.key)
        lacking = [
            f"{path} cannot be read"
            for path in (*files, settings.certificate, settings.ca_file)
            if path and not is_readable(path)
        ]
        if settings.password_env and not os.environ.get(settings.password_env):
            lacking.append(f"${settings.password_env} is not set")
        if not lacking:
            return None
        self._note(f"anything about people: {lacking[0]}")
        return f"the directory was not asked, because {lacking[0]}"

    def _note(self, problem: str) -> None:
        if problem not in self.problems:
            self.problems.append(problem)
