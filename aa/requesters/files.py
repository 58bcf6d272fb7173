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
    """The services in one or more metadata files, by entity ID."""

    requesters: dict[str, Requester]
    # Why a service's description cannot be used.
    left_out: dict[str, str]
    # The same for services without a SAML 2.0 role, which another source may still describe.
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
        {entity_id: f"{cause} ({path.name})" for entity_id, cause in saml1_services(root).items()},
        {path},
    )


def merge(listings: Iterable[Listing]) -> Listing:
    """One listing for all the files.

    A requester is left out if two files differ on it, or if any file leaves it out, because we
    cannot tell which file is out of date.
    """
    listings = list(listings)
    descriptions = (requester for listing in listings for requester in listing.requesters.values())
    requesters, clashes = join_descriptions(descriptions)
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
