"""Requesters from the site's metadata folder."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from aa import xmltree
from aa.files import naming, read_finished
from aa.saml.metadata import Requester, read_requesters


@dataclass(frozen=True, slots=True)
class Listing:
    """Requesters by entity ID, and why others were left out."""

    requesters: dict[str, Requester]
    problems: list[str]


def metadata_files(folder: Path) -> list[Path]:
    """Hidden files are editors' scratch copies."""
    paths = folder.glob("*.[xX][mM][lL]")
    return sorted(path for path in paths if not path.name.startswith("."))


def read_metadata_file(path: Path, limit: int) -> Listing:
    with naming(path):
        requesters, problems = read_requesters(xmltree.parse(read_finished(path, limit)))
    return Listing({r.entity_id: r for r in requesters}, [f"{path}: {p}" for p in problems])


def merge(listings: Iterable[Listing]) -> Listing:
    """A requester that two files describe differently is left out: either could be stale."""
    merged, clashes = Listing({}, []), set()
    for listing in listings:
        merged.problems.extend(listing.problems)
        for entity_id, requester in listing.requesters.items():
            if merged.requesters.setdefault(entity_id, requester) != requester:
                clashes.add(entity_id)
    for entity_id in sorted(clashes):
        del merged.requesters[entity_id]
        merged.problems.append(f"metadata: two files describe {entity_id} differently; keep one")
    return merged
