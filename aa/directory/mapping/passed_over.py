"""Why entries that exist did not count. Only `aa explain` asks: no requester may learn this."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from aa.directory.entries import Base, Entry, Search, TooManyEntries
from aa.directory.errors import DirectoryError, NoUniqueEntry
from aa.directory.ldap.active_directory import why_inactive
from aa.directory.mapping.claims import ISSUER_ATTRIBUTE, Asked, Claim
from aa.directory.mapping.comparison import Wanted, WantedKeys, attributes_compared, claim_of
from aa.directory.mapping.indexer import Indexer
from aa.directory.mapping.people import LEFT_OUT, OTHER_ISSUER, People
from aa.directory.mapping.resolver import Resolver

# An entry's DN, or None if the search for such entries failed; and the reason.
Reason = tuple[str | None, str]


def passed_over(directory: Resolver, readings: Sequence[Asked], now: datetime) -> list[Reason]:
    """For a subject that found no single entry: the mappings again, with nobody left out."""
    reasons: list[Reason] = []
    try:
        people = directory.people((ISSUER_ATTRIBUTE, "objectSid"), now)
        everyone = people._replace(enabled=None)
        reasons += _reasons(directory, readings, people, everyone)
        if not reasons and (outside := _beyond_the_bases(directory, everyone)):
            reasons += _reasons(directory, readings, people, outside)
    except DirectoryError as failure:
        reasons.append((None, f"could not look further: {failure}"))
    return list(dict.fromkeys(reasons))


def _beyond_the_bases(directory: Resolver, people: People) -> People | None:
    if None in people.bases:
        return None
    if directory.ldap is None:
        return people._replace(bases=[None])
    names = directory.ldap.root_values("namingContexts")
    contexts = (Base.of(Entry(name.decode(errors="replace"), {})) for name in names if name)
    roots = [c for c in contexts if any(b and b.name.ends_with(c.name) for b in people.bases)]
    indexes = Indexer(people.indexes, directory.ldap, roots).indexes
    return people._replace(bases=roots, indexes=indexes) if roots else None


def _reasons(
    directory: Resolver, readings: Sequence[Asked], people: People, wider: People
) -> Iterator[Reason]:
    for subject in readings:
        for mapping in directory.mappings:
            wanted = mapping.wanted(subject, wider.now)
            if wanted is None:
                continue
            try:
                entries = wider.candidates(wanted).entries
            except TooManyEntries as error:
                yield from ((entry.dn, "it is one of too many that match") for entry in error.first)
                continue
            claims = [claim_of(entry, wanted, wider.now) for entry in entries]
            for entry, claim in zip(entries, claims, strict=True):
                if claim is None:
                    reasons = list(_unclaimed(entry, wanted))
                else:
                    reasons = list(_against(claim, subject, directory, people))
                    if not reasons and sum(map(bool, claims)) > 1:
                        reasons = ["it is one of several that match"]
                yield from ((entry.dn, reason) for reason in reasons)


def _against(claim: Claim, subject: Asked, directory: Resolver, people: People) -> Iterator[str]:
    entry = claim.entry
    if claim.unusable:
        yield claim.unusable
    if not any(base is None or entry.name.ends_with(base.name) for base in people.bases):
        yield "it is outside directory.base"
    if people.enabled and not people.backend.search(
        Search(Base.of(entry), people.enabled, (), 1, subtree=False)
    ):
        yield LEFT_OUT
    if subject.identity and not claim.allows(subject.identity):
        yield OTHER_ISSUER
    try:
        if people.active_directory and (reason := why_inactive(entry, people.now)):
            yield reason
        directory.check_sid(entry, subject)
    except (DirectoryError, NoUniqueEntry) as objection:
        yield str(objection)


def _unclaimed(entry: Entry, wanted: Wanted) -> Iterator[str]:
    for attribute in attributes_compared(wanted):
        options = [options for options, _ in entry.variants(attribute)]
        if any("prior" in held for held in options):
            yield f"its {attribute} is marked prior"
        elif isinstance(wanted, WantedKeys) and wanted.holds.syntax == "certificate":
            yield "its certificate is not for authentication"
        elif options:
            yield f"the server takes its {attribute} for a match, but it differs"
