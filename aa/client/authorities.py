"""The authorities that a requester trusts."""

import os
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from aa.base.errors import InputError, VerificationError
from aa.base.text import excerpt
from aa.base.times import Clock, format_time
from aa.client.metadata_sources import Described, Document, File, Fixed, Signers, Url, is_url
from aa.saml.metadata.authorities import Authority

Metadata = Document | Sequence[Document]


class Authorities:
    """What the metadata says at present. Threads can share it."""

    def __init__(
        self, metadata: Metadata, signers: Signers | None, clock: Clock, *, allow_sha1: bool
    ) -> None:
        documents: list[Document]
        if isinstance(metadata, str | bytes) or not isinstance(metadata, Iterable):
            documents = [metadata]
        else:
            documents = list(metadata)
        if signers is not None and not any(map(is_url, documents)):
            raise InputError(
                "metadata_certificate (--metadata-cert) is for a URL; a file is trusted as it is"
            )
        self._sources = [_source(each, signers, clock, allow_sha1) for each in documents]
        # A query's destination is chosen among these, so an added authority never changes it.
        self._at_start: Described = {}
        for source in self._sources:
            described = source.current()
            if not described:
                raise InputError(f"{source.name}: it describes no SAML 2.0 attribute authority")
            for entity_id, authority in described.items():
                if self._at_start.setdefault(entity_id, authority) != authority:
                    raise InputError(f"{source.name}: {entity_id} is described twice, differently")

    def __contains__(self, entity_id: str) -> bool:
        return entity_id in self._at_start

    def only(self) -> str | None:
        return next(iter(self._at_start)) if len(self._at_start) == 1 else None

    def get(self, entity_id: str, now: datetime) -> Authority:
        copies = [source.current() for source in self._sources]
        found = {described[entity_id] for described in copies if entity_id in described}
        if not found:
            raise VerificationError(f"the metadata does not describe {excerpt(entity_id)}")
        if len(found) > 1:
            raise VerificationError(f"{entity_id} is described twice, differently")
        [authority] = found
        if authority.valid_until is not None and authority.valid_until <= now:
            expiry = format_time(authority.valid_until)
            raise VerificationError(f"the metadata of {entity_id} expired at {expiry}")
        return authority


def _source(
    document: Document, signers: Signers | None, clock: Clock, allow_sha1: bool
) -> Fixed | File | Url:
    if isinstance(document, str) and is_url(document):
        if signers is None:
            raise InputError(
                "metadata at a URL needs the certificate that signs it: "
                "give metadata_certificate (--metadata-cert)"
            )
        return Url(document, signers, clock, allow_sha1=allow_sha1)
    # Not Path.is_file, which raises on a name that is too long.
    if isinstance(document, str | os.PathLike) and os.path.isfile(document):  # noqa: PTH113
        return File(Path(document), clock)
    return Fixed(document)
