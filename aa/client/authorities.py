"""The authorities that a requester trusts."""

import os
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from aa.base import xmltree
from aa.base.errors import InputError, VerificationError
from aa.base.files import naming, read_bytes
from aa.base.text import excerpt
from aa.base.times import format_time
from aa.saml.metadata.authorities import Authority, read_authorities

# A file name, or the document itself.
Document = str | os.PathLike[str] | bytes
Metadata = Document | Sequence[Document]

_MAX_BYTES = 256 * 1024 * 1024


def read_document(document: Document) -> xmltree.Element:
    if isinstance(document, bytes):
        return xmltree.parse(document)
    with naming(document):
        return xmltree.parse(read_bytes(Path(document), _MAX_BYTES))


class Authorities:
    def __init__(self, metadata: Metadata) -> None:
        self._by_id: dict[str, Authority] = {}
        for document in [metadata] if isinstance(metadata, str | os.PathLike | bytes) else metadata:
            root = read_document(document)
            with naming("metadata" if isinstance(document, bytes) else document):
                found = read_authorities(root)
                if not found:
                    raise InputError("it describes no SAML 2.0 attribute authority")
                for authority in found:
                    if self._by_id.setdefault(authority.entity_id, authority) != authority:
                        raise InputError(f"{authority.entity_id} is described twice, differently")

    def __contains__(self, entity_id: str) -> bool:
        return entity_id in self._by_id

    def only(self) -> str | None:
        return next(iter(self._by_id)) if len(self._by_id) == 1 else None

    def get(self, entity_id: str, now: datetime) -> Authority:
        authority = self._by_id.get(entity_id)
        if authority is None:
            raise VerificationError(f"the metadata does not describe {excerpt(entity_id)}")
        if authority.valid_until is not None and authority.valid_until <= now:
            expiry = format_time(authority.valid_until)
            raise VerificationError(f"the metadata of {entity_id} expired at {expiry}")
        return authority
