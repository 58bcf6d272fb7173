"""Requesters from the site's metadata folder."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from aa.base import xmltree
from aa.base.files import naming, read_finished, visible_files
from aa.saml.metadata.requesters import (
    LeftOut,
    Requester,
    join_descriptions,
    read_requesters,
    saml1_services,
)


@dataclass(frozen=True, slots=True)
class Listing:
    """By entity ID: the requesters, and why the other services are none."""

    requesters: dict[str, Requester]
    left_out: dict[str, str]
    # Unlike those that are left out, these may still be described elsewhere.
    saml1: dict[str, str]
    # The files that it was read from.
    paths: set[Path]

    @property
    def problems(self) -> list[str]:
        return [str(LeftOut(*item)) for item in self.left_out.items()]


def metadata_files(folder: Path) -> list[Path]:
    return [path for path in visible_files(folder) if path.suffix.lower() == ".xml"]


def read_metadata_file(path: Path, limit: int) -> Listing:
    with naming(path):
        root = xmltree.parse(read_finished(path, limit))
        requesters, left_out = read_requesters(root)
    return Listing(
        {requester.entity_id: requester for requester in requesters},
        {entity_id: f"{cause} ({path.name})" for entity_id, cause in left_out},
        {e: f"{cause} ({path.name})" for e, cause in saml1_services(root).items()},
        {path},
    )


def merge(listings: Iterable[Listing]) -> Listing:
    """A requester is left out if files differ on it or one leaves it out: either could be stale."""
    listings = list(listings)
    requesters, clashes = join_descriptions(r for one in listings for r in one.requesters.values())
    merged = Listing(requesters, {}, {}, set())
    for listing in listings:
        merged.left_out.update(listing.left_out)
        merged.saml1.update(listing.saml1)
        merged.paths.update(listing.paths)
    for entity_id in clashes:
        merged.left_out[entity_id] = "two files describe it differently; keep one"
    for entity_id in merged.left_out:
        merged.requesters.pop(entity_id, None)
    return merged
