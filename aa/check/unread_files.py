"""Files in a site's folder that nothing reads, though their owner may think so."""

import re
from collections.abc import Iterator
from pathlib import Path

from aa.base.files import is_readable, visible_files
from aa.check.access import paths_in
from aa.check.findings import NOTE, WARNING, Finding
from aa.pki.paths.trust_files import ignored_files, trust_files
from aa.requesters.files import metadata_files
from aa.site.site import Site

_SHOWN = 5
_OWN = ("aa.toml", "policy.toml", "metadata", "state", "keys")
# A copy or a misspelling of one of the site's own files, or more settings.
_LOOKS_LIKE_OURS = re.compile(r"(?i)(aa|polic(y|ies)|people|metadata|trust)\b.*|.*\.(toml|ldif)")
# IGTF describes each CA in such a file. `aa` reads the second kind with fetch_crls.
_BESIDE_A_CA = (".info", ".crl_url")


def check_unread_files(site: Site) -> Iterator[Finding]:
    named = [*(site.folder / name for name in _OWN), *paths_in(site.config)]
    used = {place for path in named for place in (path.absolute(), *path.absolute().parents)}
    metadata, trust = site.folder / "metadata", site.config.trust.folder

    def unread(folder: Path, read: list[Path]) -> list[Path]:
        others = set(visible_files(folder) if is_readable(folder) else ()) - set(read)
        return sorted(p for p in others if p.absolute() not in used and not _is_readme(p))

    if paths := unread(metadata, metadata_files(metadata)):
        remedy = "only *.xml is; `aa metadata --requester` makes one from a certificate"
        yield WARNING, f"{metadata}: {_names(paths)} not read: {remedy}"
    reported = [*trust_files(trust), *ignored_files(trust)]
    if paths := [
        p for p in unread(trust, reported) if p.is_file() and p.suffix not in _BESIDE_A_CA
    ]:
        yield WARNING, f"{trust}: {_names(paths)} not read; check the ending of the name"
    others = unread(site.folder, [])
    if paths := [path for path in others if _LOOKS_LIKE_OURS.fullmatch(path.name)]:
        yield WARNING, f"{site.folder}: {_names(paths)} not read; check the name"
    others = [path for path in others if path not in paths]
    for folder, paths in (
        (site.folder, others),
        (site.folder / "keys", unread(site.folder / "keys", [])),
    ):
        if paths:
            yield NOTE, f"{folder}: {_names(paths)} not read, as aa.toml names no such file"


def _is_readme(path: Path) -> bool:
    return path.stem.upper() in ("README", "LICENSE")


def _names(paths: list[Path]) -> str:
    more = f" and {len(paths) - _SHOWN} more" if len(paths) > _SHOWN else ""
    verb = "is" if len(paths) == 1 else "are"
    return f"{', '.join(path.name for path in paths[:_SHOWN])}{more} {verb}"
