"""Requesters from the site's metadata folder."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from aa.base import xmltree
from aa.base.files import naming, read_finished, visible_files
from aa.saml.metadata import Requester, read_requesters


@dataclass(frozen=True, slots=True)
class Listing:
    """Requesters by entity ID; the IDs of those that were left out, and why they were."""

    requesters: dict[str, Requester]
    left_out: set[str]
    problems: list[str]


def metadata_files(folder: Path) -> list[Path]:
    return [path for path in visible_files(folder) if path.suffix.lower() == ".xml"]


def read_metadata_file(path: Path, limit: int) -> Listing:
    with naming(path):
        requesters, left_out = read_requesters(xmltree.parse(read_finished(path, limit)))
    return Listing(
        {requester.entity_id: requester for requester in requesters},
        {entity.entity_id for entity in left_out},
        [f"{path}: {entity}" for entity in left_out],
    )


def merge(listings: Iterable[Listing]) -> Listing:
    """A requester is left out if files differ on it or one leaves it out: either could be stale."""
    merged, clashes = Listing({}, set(), []), set()
    for listing in listings:
        merged.left_out.update(listing.left_out)
        merged.problems.extend(listing.problems)
        for entity_id, requester in listing.requesters.items():
            if merged.requesters.setdefault(entity_id, requester) != requester:
                clashes.add(entity_id)
    for entity_id in sorted(clashes):
        merged.left_out.add(entity_id)
        merged.problems.append(f"metadata: two files describe {entity_id} differently; keep one")
    for entity_id in merged.left_out:
        merged.requesters.pop(entity_id, None)
    return merged
