"""Finding a requester: in the site's own files, then in feeds, then by MDQ."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path

from aa.base.times import format_time
from aa.base.watch import Watched, watch_file
from aa.requesters import files
from aa.requesters.errors import UnknownRequester
from aa.requesters.feeds import Feed
from aa.requesters.mdq import Mdq
from aa.saml.metadata import Requester
from aa.state.counters import Store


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

    def find(self, entity_id: str, now: datetime, *, look_up: bool = True) -> Requester:
        """Raises UnknownRequester unless current metadata describes it."""
        cause = "no metadata describes this requester"
        expired: list[Requester] = []
        for requester in self._descriptions(entity_id, now, look_up):
            if requester.valid_until is not None and requester.valid_until <= now:
                cause = f"the requester's metadata expired at {format_time(requester.valid_until)}"
                expired.append(requester)
            elif all(_keeps_traits(requester, earlier) for earlier in expired):
                return requester
            else:
                raise UnknownRequester(
                    f"{cause}, and the next feed lacks its categories or registration"
                )
        raise UnknownRequester(cause)

    def known(self) -> Iterator[Requester]:
        """Every requester of the files and the aggregates."""
        yield from self.files.value.requesters.values()
        for _, copy in self.aggregates:
            yield from copy.value.requesters.values() if copy.value else ()

    def _descriptions(self, entity_id: str, now: datetime, look_up: bool) -> Iterator[Requester]:
        # The operator's own files have the last word, even if they have expired or are unusable.
        listing = self.files.value
        if own := listing.requesters.get(entity_id):
            yield own
            return
        if entity_id in listing.left_out:
            raise UnknownRequester(
                "the requester's description in metadata/ was left out; run `aa check`"
            )
        for feed, watched in self.aggregates:
            if (copy := watched.value) is None:
                raise UnknownRequester(
                    f"{feed.settings.url} may describe this requester, but has no copy"
                )
            if requester := feed.description(copy, entity_id):
                yield requester
        yield from filter(None, (mdq.known(entity_id) for mdq in self._mdq))
        if look_up:
            yield from filter(None, (mdq.look_up(entity_id, now) for mdq in self._mdq))


def _keeps_traits(requester: Requester, earlier: Requester) -> bool:
    """Whether every denial that selected the earlier description selects this one too."""
    registered = earlier.registration_authority in (None, requester.registration_authority)
    return registered and set(earlier.categories) <= set(requester.categories)
