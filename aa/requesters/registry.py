"""Finding a requester: in the site's own files, then in feeds, then by MDQ."""

from collections.abc import Callable, Iterator, Sequence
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
from aa.saml.metadata.requesters import Requester
from aa.saml.metadata.traits import CATEGORY, GROUP, OTHER_ATTRIBUTES, REGISTRAR, Traits, traits_of
from aa.state.counters import Store

# Whether a deny rule could select the requester, had it other traits.
Doubt = Callable[[Requester], bool]
# A feed, with its copy or the reason why it has none; a copy of None has no such entity.
_Answer = tuple[Feed, Copy | LookUpFailed | None]

# Every deny rule that selects by metadata applies to a requester with these.
_ANY_TRAITS = traits_of(unknown=(CATEGORY, GROUP, OTHER_ATTRIBUTES, REGISTRAR))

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
        self.aggregates = [(f, watch_file(f.path(), f.stored)) for f in feeds if not f.settings.mdq]
        self._mdq = [Mdq(feed, store) for feed in feeds if feed.settings.mdq]

    def find(
        self, entity_id: str, now: datetime, doubt: Doubt = lambda _: True, *, look_up: bool = True
    ) -> Requester:
        """Raises UnknownRequester unless current metadata describes it."""
        asked: list[Mdq] = []
        answers = self._answers(entity_id, now, look_up, asked)
        unknown = _NOT_ASKED if self._mdq and not look_up else _UNKNOWN
        requester = self._first(entity_id, now, doubt, answers, unknown)
        for mdq in asked[:-1] if look_up else ():
            mdq.passed_over(entity_id, now)
        return requester

    def preview(self, entity_id: str, now: datetime, doubt: Doubt) -> Requester:
        """Like `find`, but it fetches whatever the server has not yet, and stores nothing."""
        return self._first(entity_id, now, doubt, self._previews(entity_id, now), _UNKNOWN)

    def listed(
        self, entity_id: str, now: datetime, doubt: Doubt, *, look_up: bool = True
    ) -> Requester:
        """A service that aa.toml lists by subject. Its metadata, if any, counts for denials only.

        MDQ is asked only if its answer could bring the service under a deny rule.
        """
        look_up = look_up and doubt(Requester(entity_id))
        asked: list[Mdq] = []
        traits = self._possible_traits(
            entity_id, now, self._answers(entity_id, now, look_up, asked)
        )
        for mdq in asked if look_up else ():
            if not _settles(mdq.known(entity_id), entity_id, now):
                mdq.passed_over(entity_id, now)
        return Requester(entity_id, traits=traits)

    def preview_listed(self, entity_id: str, now: datetime, doubt: Doubt) -> Requester:
        """Like `listed`, but it fetches whatever the server has not yet, and stores nothing."""
        if not doubt(Requester(entity_id)):
            return self.listed(entity_id, now, doubt)
        traits = self._possible_traits(entity_id, now, self._previews(entity_id, now))
        return Requester(entity_id, traits=traits)

    def known(self) -> Iterator[Requester]:
        """Every requester of the files and the aggregates."""
        yield from self.files.value.requesters.values()
        for _, copy in self.aggregates:
            yield from copy.value.requesters.values() if copy.value else ()

    def _has_unread_file(self) -> bool:
        """Whether metadata/ has a file that has never been usable, and so may describe anyone."""
        return not self.files.value.paths.issuperset(self.files.problems)

    def _possible_traits(self, entity_id: str, now: datetime, answers: Iterator[_Answer]) -> Traits:
        """In doubt: the traits of each description, up to the first that is current."""
        listing, traits = self.files.value, Traits()
        if own := listing.requesters.get(entity_id):
            return traits.doubting(own.at(now).traits)
        if entity_id in listing.left_out or self._has_unread_file():
            return _ANY_TRAITS
        try:
            for feed, copy in answers:
                if isinstance(copy, LookUpFailed):
                    return _ANY_TRAITS
                if copy and (described := feed.description(copy, entity_id)):
                    traits = traits.doubting(described.at(now).traits)
                    if not described.expired(now):
                        break
        except UnknownRequester:
            return _ANY_TRAITS
        return traits

    def _first(
        self, entity_id: str, now: datetime, doubt: Doubt, answers: Iterator[_Answer], unknown: str
    ) -> Requester:
        # The operator's own files have the last word, even if they have expired or are unusable.
        listing = self.files.value
        if own := listing.requesters.get(entity_id):
            return _current(own, now)
        if why := listing.left_out.get(entity_id):
            raise UnknownRequester(f"the requester's description in metadata/ was left out: {why}")
        saml1, failure = listing.saml1.get(entity_id), None
        expired: list[Requester] = []
        for feed, copy in answers:
            if isinstance(copy, LookUpFailed):
                failure = failure or f"the requester is unknown, and {copy}"
            elif copy is None:
                continue
            elif (requester := feed.description(copy, entity_id)) is None:
                saml1 = saml1 or copy.saml1.get(entity_id)
            elif requester.expired(now):
                expired.append(requester)
            elif lost := next(
                (e for e in expired if e.traits.essential - requester.traits.held), None
            ):
                raise UnknownRequester(
                    f"{_expiry(lost)}, and the next feed lacks its categories or registration"
                )
            elif failure and doubt(requester):
                raise UnknownRequester(
                    f"{failure}; the next service cannot stand in, because a deny rule tests"
                    " something that its description does not give"
                )
            else:
                # Every denial that selected an expired description must select this one too.
                for earlier in expired:
                    requester = requester.doubting(earlier.traits)
                if self._has_unread_file():
                    requester = requester.doubting(_ANY_TRAITS)
                return _current(requester, now)
        unusable = saml1 and f"the requester's metadata cannot be used: {saml1}"
        cause = failure or unusable or unknown
        raise UnknownRequester(_expiry(expired[0]) if expired else cause)

    def _previews(self, entity_id: str, now: datetime) -> Iterator[_Answer]:
        stored = [(feed, watched.value) for feed, watched in self.aggregates]
        stored += [(mdq.feed, mdq.known(entity_id)) for mdq in self._mdq]
        return (_previewed(feed, copy, entity_id, now) for feed, copy in stored)

    def _answers(
        self, entity_id: str, now: datetime, look_up: bool, asked: list[Mdq]
    ) -> Iterator[_Answer]:
        for feed, watched in self.aggregates:
            if watched.value is None:
                raise UnknownRequester(
                    f"{feed.settings.url} may describe this requester, but has no copy"
                )
            yield feed, watched.value
        for mdq in self._mdq:
            asked.append(mdq)
            copy = mdq.known(entity_id)
            answer: Copy | LookUpFailed | None = copy
            if look_up and not _settles(copy, entity_id, now):
                try:
                    answer = mdq.look_up(entity_id, now)
                except LookUpFailed as failure:
                    # An expired description still shows what a later one has to keep.
                    answer = copy if copy and copy.requesters else failure
            yield mdq.feed, answer


def _settles(copy: Copy | None, entity_id: str, now: datetime) -> bool:
    """Whether an MDQ copy spares a look-up."""
    if copy is None:
        return False
    requester = copy.requesters.get(entity_id)
    return not requester.expired(now) if requester else entity_id in copy.left_out


def _previewed(feed: Feed, copy: Copy | None, entity_id: str, now: datetime) -> _Answer:
    mdq = feed.settings.mdq
    if _settles(copy, entity_id, now) if mdq else copy:
        return feed, copy
    try:
        return feed, feed.fetch(entity_id if mdq else None, now)[0]
    except InputError as error:
        failure = LookUpFailed(f"its look-up failed: {error}")
    if not mdq:
        raise UnknownRequester(str(failure))
    return feed, copy if copy and copy.requesters else failure


def _current(requester: Requester, now: datetime) -> Requester:
    if requester.expired(now):
        raise UnknownRequester(_expiry(requester))
    current = requester.at(now)
    if not current.signing_keys:
        raise UnknownRequester("the requester's query role has no signing key that can be used")
    return current


def _expiry(requester: Requester) -> str:
    end = requester.valid_until
    return f"the requester's metadata expired at {end and format_time(end)}"
