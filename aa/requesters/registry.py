"""Gathering what the site's own files, the aggregates and the MDQ services say of an entity."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path

from aa.base.errors import InputError
from aa.base.times import format_time
from aa.base.watch import Watched, watch_file
from aa.requesters import files
from aa.requesters.errors import LookUpFailed, UnknownRequester
from aa.requesters.feed_cache import Copy
from aa.requesters.feeds import Feed
from aa.requesters.mdq import Mdq
from aa.requesters.precedence import CannotTell, Describes, Lacks, Refuses, Statement, decide
from aa.saml.metadata.requesters import Requester
from aa.state.counters import Store

_UNKNOWN = "no metadata describes this requester"
_NOT_ASKED = (
    "no stored metadata describes this requester, and a query with neither a signature nor a"
    " TLS certificate is not looked up by MDQ"
)


class Registry:
    def __init__(self, folder: Path, feeds: Sequence[Feed], limit: int, store: Store) -> None:
        self.feeds = feeds
        self.files = Watched(
            folder,
            files.metadata_files,
            partial(files.read_metadata_file, limit=limit),
            files.merge,
        )
        self.aggregates = [
            (feed, watch_file(feed.path(), feed.stored)) for feed in feeds if not feed.settings.mdq
        ]
        self._mdq_services = [Mdq(feed, store) for feed in feeds if feed.settings.mdq]

    def find(self, entity_id: str, now: datetime, *, look_up: bool = True) -> Requester:
        """The requester that current metadata describes. Raises UnknownRequester otherwise."""
        decision = decide(self._statements(entity_id, now, look_up))
        if decision.requester is None:
            not_asked = self._mdq_services and not look_up
            raise UnknownRequester(decision.cause or (_NOT_ASKED if not_asked else _UNKNOWN))
        self._keep_misses(entity_id)
        return decision.requester

    def listed(self, entity_id: str, now: datetime, *, look_up: bool) -> Requester:
        """A service that aa.toml lists by subject. Any metadata on it counts for denials only."""
        decision = decide(self._statements(entity_id, now, look_up))
        self._keep_misses(entity_id)
        return Requester(entity_id, traits=decision.traits_for_denials)

    def preview(self, entity_id: str, now: datetime) -> Requester:
        """Like `find`, but it fetches whatever the server has not yet, and stores nothing."""
        decision = decide(self._previewed_statements(entity_id, now))
        if decision.requester is None:
            raise UnknownRequester(decision.cause or _UNKNOWN)
        return decision.requester

    def preview_listed(self, entity_id: str, now: datetime) -> Requester:
        """Like `listed`, but it fetches whatever the server has not yet, and stores nothing."""
        decision = decide(self._previewed_statements(entity_id, now))
        return Requester(entity_id, traits=decision.traits_for_denials)

    def known(self) -> Iterator[Requester]:
        """Every requester of the files and the aggregates."""
        yield from self.files.value.requesters.values()
        for _, copy in self.aggregates:
            if copy.value is not None:
                yield from copy.value.requesters.values()

    def _keep_misses(self, entity_id: str) -> None:
        for mdq in self._mdq_services:
            mdq.keep_miss(entity_id)

    def _statements(self, entity_id: str, now: datetime, look_up: bool) -> Iterator[Statement]:
        """What each source says, in the order in which they count."""
        yield from self._statements_of_files(entity_id, now)
        for feed, watched in self.aggregates:
            if watched.value is None:
                yield Refuses(f"{feed.settings.url} may describe this requester, but has no copy")
            else:
                yield _statement_of_copy(feed, watched.value, entity_id, now)
        for mdq in self._mdq_services:
            copy = mdq.stored(entity_id)
            try:
                if look_up and _needs_look_up(copy, entity_id, now):
                    copy = mdq.look_up(entity_id, now)
            except LookUpFailed as failure:
                yield CannotTell(f"the requester is unknown, and {failure}")
            else:
                yield _statement_of_copy(mdq.feed, copy, entity_id, now)

    def _previewed_statements(self, entity_id: str, now: datetime) -> Iterator[Statement]:
        yield from self._statements_of_files(entity_id, now)
        for feed, watched in self.aggregates:
            try:
                copy = watched.value or feed.fetch(None, now)[0]
            except InputError as error:
                yield Refuses(f"its look-up failed: {error}")
            else:
                yield _statement_of_copy(feed, copy, entity_id, now)
        for mdq in self._mdq_services:
            copy = mdq.stored(entity_id)
            try:
                if _needs_look_up(copy, entity_id, now):
                    copy, _ = mdq.feed.fetch(entity_id, now)
            except InputError as error:
                yield CannotTell(f"the requester is unknown, and its look-up failed: {error}")
            else:
                yield _statement_of_copy(mdq.feed, copy, entity_id, now)

    def _statements_of_files(self, entity_id: str, now: datetime) -> Iterator[Statement]:
        """The operator's own description has the last word, even if it has expired."""
        listing = self.files.value
        if requester := listing.requesters.get(entity_id):
            if requester.expired(now):
                yield Refuses(_why_expired(requester), requester.traits)
            else:
                yield _statement_of_unexpired(requester, now)
        elif cause := listing.left_out.get(entity_id):
            yield Refuses(f"the requester's description in metadata/ was left out: {cause}")
        elif cause := listing.saml1.get(entity_id):
            yield Lacks(f"the requester's metadata cannot be used: {cause}")
        if not listing.paths.issuperset(self.files.problems):
            # A file that has never been readable may describe anyone.
            yield CannotTell(cause=None)


def _statement_of_copy(feed: Feed, copy: Copy | None, entity_id: str, now: datetime) -> Statement:
    """`copy` is None if an MDQ service has no such entity."""
    if copy is None:
        return Lacks()
    if entity_id in copy.left_out:
        url, why = feed.settings.url, copy.left_out[entity_id]
        return Refuses(f"the requester's description in {url} was left out: {why}")
    if requester := copy.requesters.get(entity_id):
        if requester.expired(now):
            return CannotTell(_why_expired(requester), requester.traits)
        return _statement_of_unexpired(requester, now)
    if cause := copy.saml1.get(entity_id):
        return Lacks(f"the requester's metadata cannot be used: {cause}")
    return Lacks()


def _statement_of_unexpired(requester: Requester, now: datetime) -> Statement:
    current = requester.at(now)
    if not current.signing_keys:
        cause = "the requester's query role has no signing key that can be used"
        return Refuses(cause, current.traits)
    return Describes(current)


def _needs_look_up(copy: Copy | None, entity_id: str, now: datetime) -> bool:
    if copy is None:
        return True
    if requester := copy.requesters.get(entity_id):
        return requester.expired(now)
    return entity_id not in copy.left_out


def _why_expired(requester: Requester) -> str:
    end = requester.valid_until
    return f"the requester's metadata expired at {end and format_time(end)}"
