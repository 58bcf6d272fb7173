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
from aa.pki.pem import certificates_in
from aa.requesters.errors import UnknownRequester
from aa.requesters.feed_cache import Copy, Header, is_outdated, read_copy, write_copy
from aa.saml.metadata.entities import cache_seconds, valid_until
from aa.saml.metadata.requesters import Requester, read_requesters, saml1_services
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
                keys += map(key_in, certificates_in(path.read_bytes()))
        folder = state_folder / "feeds" / _digest(settings.url.encode())
        return cls(settings, tuple(keys), limit, folder)

    def path(self, entity_id: str | None = None) -> Path:
        """The copy of the aggregate, or of one entity."""
        return self.folder / f"{_digest(entity_id.encode()) if entity_id else 'all'}.jsonl"

    def stored(self, path: Path) -> Copy | None:
        """A copy counts only while the settings would still accept its signature."""
        copy = read_copy(path)
        if copy is None or copy.header.signer not in map(_digest, self.keys):
            return None
        return copy if self.settings.allow_sha1 or not copy.header.sha1 else None

    def hasten_outdated(self) -> None:
        """Make the copies of an older format due now."""
        for path in self.folder.glob("*.jsonl"):
            with suppress(OSError):
                if path.stat().st_mtime and is_outdated(path):
                    os.utime(path, (0, 0))

    def description(self, copy: Copy, entity_id: str) -> Requester | None:
        """No later feed may stand in for this one: its keys and traits can differ."""
        if entity_id in copy.left_out:
            raise UnknownRequester(
                f"the requester's description in {self.settings.url} was left out: "
                f"{copy.left_out[entity_id]}"
            )
        return copy.requesters.get(entity_id)

    def fetch(
        self, entity_id: str | None, now: datetime, known: Copy | None = None
    ) -> tuple[Copy | None, list[str]]:
        """The current copy, or None if MDQ has no such entity; and the entities left out."""
        url, limit, seconds = self.settings.url, self.limit, AGGREGATE_SECONDS
        if entity_id is not None:
            url = (
                f"{url.rstrip('/').removesuffix('/entities')}/entities/{quote(entity_id, safe='')}"
            )
            limit, seconds = min(limit, MDQ_BYTES), MDQ_SECONDS
        whole = known and not (known.expired(now) or known.outdated)
        conditions = _conditions(known.header) if known and whole else {}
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
            if copy is None or (entity_id and not (copy.requesters or copy.left_out or copy.saml1)):
                path.unlink(missing_ok=True)
            elif copy is known:
                os.utime(path, (due := self._due(copy.header, now), due))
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
        wanted = {r.entity_id: r for r in requesters if entity_id in (None, r.entity_id)}
        left_out, saml1 = (
            {e: cause for e, cause in causes if entity_id in (None, e)}
            for causes in (problems, saml1_services(root).items())
        )
        return Copy(header, wanted, left_out, saml1), list(map(str, problems))

    def _due(self, header: Header, now: datetime) -> float:
        waits: list[float] = [self.settings.refresh_seconds]
        if header.cache_seconds is not None:
            waits.append(max(header.cache_seconds, LEAST_CACHE_SECONDS))
        if header.valid_until is not None:
            waits.append((header.valid_until - now).total_seconds() / 2)
        return now.timestamp() + max(1, min(waits))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _conditions(header: Header) -> dict[str, str]:
    given = {"If-None-Match": header.etag, "If-Modified-Since": header.last_modified}
    return {name: value for name, value in given.items() if value}
