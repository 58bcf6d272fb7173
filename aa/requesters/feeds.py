"""Signed metadata from a federation: a whole aggregate, or single entities by MDQ."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

from pydantic import Field

from aa.base import xmltree
from aa.base.errors import InputError, VerificationError
from aa.base.files import naming
from aa.base.http import Download, download
from aa.base.progress import progress
from aa.base.times import format_time
from aa.base.toml import HttpUrl, OneOrMore, Positive, SitePath, Table
from aa.pki.keys import KeyBytes, key_in
from aa.pki.pem import file_certificates
from aa.requesters.feed_cache import Copy, Header, is_outdated, read_copy, write_copy
from aa.saml.metadata.entities import cache_seconds, valid_until
from aa.saml.metadata.requesters import read_requesters, saml1_services
from aa.saml.metadata.traits import GROUP, traits_of
from aa.saml.security.signature import uses_sha1, verify_in_place

MDQ_BYTES = 1024 * 1024
MDQ_SECONDS = 2
AGGREGATE_SECONDS = 600
LEAST_CACHE_SECONDS = 60

_ACCEPT = {"Accept": "application/samlmetadata+xml, */*;q=0.1"}


class FeedSettings(Table):
    url: HttpUrl
    certificate: Annotated[OneOrMore[SitePath], Field(min_length=1)]
    mdq: bool = False
    allow_sha1: bool = False
    refresh_seconds: Annotated[int, Field(gt=0, le=7 * 86400)] = 3600
    lookups_per_minute: Positive = 60


@dataclass(frozen=True)
class Feed:
    settings: FeedSettings
    keys: tuple[KeyBytes, ...]
    limit: int
    # Where its copies are kept.
    folder: Path

    @classmethod
    def configured(cls, settings: FeedSettings, limit: int, state_folder: Path) -> "Feed":
        keys: list[KeyBytes] = []
        for path in settings.certificate:
            with naming(path):
                keys += map(key_in, file_certificates(path.read_bytes()))
        folder = state_folder / "feeds" / _digest(settings.url.encode())
        return cls(settings, tuple(keys), limit, folder)

    def path(self, entity_id: str | None = None) -> Path:
        """The file for the copy of the aggregate, or of one entity."""
        return self.folder / f"{_digest(entity_id.encode()) if entity_id else 'all'}.jsonl"

    def stored(self, path: Path) -> Copy | None:
        """The copy in this file, if the settings would still accept its signature."""
        copy = read_copy(path)
        if copy is None or copy.header.signer not in map(_digest, self.keys):
            return None
        if copy.header.sha1 and not self.settings.allow_sha1:
            return None
        return copy

    def hasten_outdated(self) -> None:
        """Have the copies of an older format refreshed at once."""
        for path in self.folder.glob("*.jsonl"):
            with suppress(OSError):
                already_due = path.stat().st_mtime == 0
                if not already_due and is_outdated(path):
                    os.utime(path, (0, 0))

    def entity_url(self, entity_id: str) -> str:
        """Where an MDQ service describes the entity."""
        base = self.settings.url.rstrip("/").removesuffix("/entities")
        return f"{base}/entities/{quote(entity_id, safe='')}"

    def fetch(
        self, entity_id: str | None, now: datetime, known: Copy | None = None
    ) -> tuple[Copy | None, list[str]]:
        """Download and verify the aggregate, or one entity by MDQ.

        Returns the copy (`known` if it has not changed, None if MDQ has no such entity), and a
        message for each entity that was left out.
        """
        url, limit, seconds = self.settings.url, self.limit, AGGREGATE_SECONDS
        if entity_id is not None:
            url = self.entity_url(entity_id)
            limit, seconds = min(limit, MDQ_BYTES), MDQ_SECONDS
        conditions = {}
        if known and not known.expired(now) and not known.outdated:
            conditions = _conditional_headers(known.header)
        with naming(self.settings.url), progress(self.settings.url) as report:
            reply = download(url, _ACCEPT | conditions, limit, seconds, report)
            if reply.status == 304 and conditions:
                return known, []
            if reply.status == 404 and entity_id is not None:
                return None, []
            if reply.status != 200:
                raise InputError(f"the server answered HTTP {reply.status}")
            return self._verified(reply, entity_id, now, report)

    def refresh(self, entity_id: str | None, now: datetime) -> list[str]:
        """Bring the stored copy up to date, or raise InputError and leave it as it is."""
        path = self.path(entity_id)
        known = self.stored(path)
        copy, problems = self.fetch(entity_id, now, known)
        with naming(path):
            # Some services answer for any name, with a signed document that describes nobody.
            if copy is None or (entity_id and copy.is_empty):
                path.unlink(missing_ok=True)
            elif copy is known:
                due = self._due(copy.header, now)
                os.utime(path, (due, due))
            else:
                write_copy(path, copy, self._due(copy.header, now))
        return problems

    def _verified(
        self, reply: Download, entity_id: str | None, now: datetime, report: Callable[[str], None]
    ) -> tuple[Copy, list[str]]:
        report("parsing")
        root = xmltree.parse(reply.body)
        report("verifying its signature")
        try:
            signer = verify_in_place(root, self.keys, allow_sha1=self.settings.allow_sha1)
        except VerificationError as error:
            raise InputError(str(error)) from None
        expiry = valid_until(root)
        if expiry is not None and expiry <= now:
            raise InputError(f"it expired at {format_time(expiry)}")
        report("reading its entities")
        requesters, problems = read_requesters(root)
        if entity_id is not None:
            # An MDQ answer does not show which of the federation's groups the entity is in.
            requesters = [r.doubting(traits_of(unknown=[GROUP])) for r in requesters]
        header = Header(
            signer=_digest(signer),
            sha1=uses_sha1(root),
            valid_until=expiry,
            cache_seconds=cache_seconds(root),
            etag=reply.etag,
            last_modified=reply.last_modified,
            entity_id=entity_id,
        )

        def is_wanted(described: str) -> bool:
            """An MDQ answer counts only for the entity that was asked for."""
            return entity_id is None or described == entity_id

        copy = Copy(
            header,
            requesters={r.entity_id: r for r in requesters if is_wanted(r.entity_id)},
            left_out={name: cause for name, cause in problems if is_wanted(name)},
            saml1={name: cause for name, cause in saml1_services(root).items() if is_wanted(name)},
        )
        return copy, [str(problem) for problem in problems]

    def _due(self, header: Header, now: datetime) -> float:
        """When to refresh a copy that is fetched now, as a Unix time."""
        waits: list[float] = [self.settings.refresh_seconds]
        if header.cache_seconds is not None:
            waits.append(max(header.cache_seconds, LEAST_CACHE_SECONDS))
        if header.valid_until is not None:
            waits.append((header.valid_until - now).total_seconds() / 2)
        return now.timestamp() + max(1, min(waits))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _conditional_headers(header: Header) -> dict[str, str]:
    given = {"If-None-Match": header.etag, "If-Modified-Since": header.last_modified}
    return {name: value for name, value in given.items() if value}
