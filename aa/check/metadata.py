"""What `aa check` finds in the metadata folder and the feeds."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from aa.base.errors import InputError
from aa.base.text import excerpt
from aa.base.times import format_time
from aa.check.findings import FAULT, NOTE, RENEWAL_NOTICE, WARNING, Finding, expiry
from aa.pki.keys import key_in
from aa.requesters.feed_cache import Copy
from aa.requesters.feeds import Feed
from aa.saml.metadata.requesters import Requester
from aa.saml.metadata.traits import GROUP
from aa.site.site import Site

_SHOWN = 3


class Described(NamedTuple):
    """What the metadata folder and the aggregates hold."""

    # Whether or not they can ask.
    entity_ids: set[str]
    # The description that counts, of each entity that has one.
    requesters: dict[str, Requester]


def check_metadata(site: Site, now: datetime) -> Generator[Finding, None, Described]:
    config, listing = site.config, site.requesters.files.value
    sources: list[tuple[str, dict[str, Requester], dict[str, str]]] = [
        ("metadata", listing.requesters, listing.saml1 | listing.left_out)
    ]
    for feed in site.requesters.feeds:
        if copy := (yield from _feed(feed, now)):
            sources.append((feed.settings.url, copy.requesters, copy.saml1 | copy.left_out))

    served = (rule.settings.requesters or () for rule in site.policy.rules if rule.releases)
    usable = {e for _, found, _ in sources for e, r in found.items() if not r.expired(now)}
    # An entity that another source makes usable is no fault, unless the folder overrides that.
    usable -= listing.left_out.keys() | listing.requesters.keys()
    own = set(config.requesters).union(*served) - usable
    for where, requesters, unusable in sources:
        yield from _entities(where, requesters, unusable, own, now)
    yield from _groups(site, (r for _, found, _ in sources for r in found.values()))

    described = {entity_id for _, found, rest in sources for entity_id in (*found, *rest)}
    current = any(not requester.expired(now) for requester in listing.requesters.values())
    if not (current or config.listed_subjects or config.feed):
        problem = f"{site.folder / 'metadata'}: no requesters, so no third party can ask"
        yield FAULT if listing.requesters or listing.left_out else WARNING, problem
    counting: dict[str, Requester] = {}
    for _, found, _ in sources:
        for entity_id, requester in found.items():
            earlier = counting.get(entity_id)
            if earlier is None:
                counting[entity_id] = requester
            elif earlier.expired(now) and entity_id not in listing.requesters:
                counting[entity_id] = requester.doubting(earlier.traits)
    yield from _keys_of_cas(site, counting.values())
    return Described(described, counting)


def _keys_of_cas(site: Site, requesters: Iterable[Requester]) -> Iterator[Finding]:
    cas = {}
    for ca in site.trust.graph.installed:
        with suppress(InputError):  # No requester can have a key that we cannot use.
            cas[key_in(ca.der)] = ca
    holders = defaultdict(list)
    for requester in requesters:
        keys = {*requester.signing_keys, *(each.key for each in requester.encryption_keys)}
        for key in keys & cas.keys():
            holders[cas[key]].append(requester.entity_id)
    for ca, entity_ids in holders.items():
        problem = f"its key is that of the CA {ca}; describe it with its own certificate"
        yield WARNING, f"metadata: {_some(entity_ids)}: {problem}"


def _groups(site: Site, requesters: Iterable[Requester]) -> Iterator[Finding]:
    held = {trait for requester in requesters for trait in requester.traits.held}
    by_mdq = [feed.settings.url for feed in site.requesters.feeds if feed.settings.mdq]
    for rule in site.policy.rules:
        if rule.implied:
            continue
        where, groups = f"policy.toml: rule {rule.id!r}", rule.settings.entity_groups or ()
        for group in groups:
            if (GROUP, group.strip()) not in held:
                yield WARNING, f"{where}: no requester is known to be in the group {excerpt(group)}"
        for url in by_mdq if groups and rule.denials else ():
            effect = f"so it denies as if every requester from {url} were in them"
            yield WARNING, f"{where}: MDQ does not tell an entity's groups, {effect}"


def _entities(
    where: str,
    requesters: dict[str, Requester],
    unusable: dict[str, str],
    own: set[str],
    now: datetime,
) -> Iterator[Finding]:
    """Only a requester that the site names is a fault: it cannot mend other people's."""
    causes = {e: cause for e, cause in unusable.items() if e not in requesters}
    soon, loaded = [], 0
    for entity_id, requester in requesters.items():
        end = requester.valid_until
        if end is not None and end <= now:
            causes[entity_id] = f"it expired at {format_time(end)}"
            continue
        loaded += 1
        if entity_id in own and where == "metadata":
            yield from expiry(f"{where}: {entity_id}", end, now, RENEWAL_NOTICE)
        elif where == "metadata" and end is not None and end <= now + RENEWAL_NOTICE:
            soon.append(entity_id)
    if loaded or causes:
        yield NOTE, f"{where}: {loaded} requester(s) loaded, {len(causes)} left out"
    others = defaultdict(list)
    for entity_id, cause in causes.items():
        if entity_id in own:
            yield FAULT, f"{where}: {entity_id}: {cause}"
        else:
            others[cause].append(entity_id)
    for cause, entity_ids in others.items():
        yield WARNING, f"{where}: left out {_some(entity_ids)}: {cause}"
    if soon:
        yield WARNING, f"{where}: {_some(soon)}: it expires within {RENEWAL_NOTICE.days} days"


def _some(entity_ids: Iterable[str]) -> str:
    names = [excerpt(entity_id) or "an entity" for entity_id in entity_ids]
    rest = len(names) - _SHOWN
    return ", ".join(names[:_SHOWN]) + (f" and {rest} more" if rest > 0 else "")


def _feed(feed: Feed, now: datetime) -> Generator[Finding, None, Copy | None]:
    url = feed.settings.url
    copy = None if feed.settings.mdq else feed.stored(feed.path())
    try:
        # MDQ has no entity by this name, but has to say so.
        copy, _ = feed.fetch("urn:aa:check" if feed.settings.mdq else None, now, copy)
    except InputError as error:
        yield WARNING if copy and not copy.expired(now) else FAULT, f"aa.toml: feed {error}"
    if copy is not None:
        yield from expiry(f"{url}: the feed", copy.header.valid_until, now, RENEWAL_NOTICE)
        if copy.header.valid_until is None:
            yield WARNING, f"{url}: it has no validUntil, so an old copy would be believed for ever"
    return copy
