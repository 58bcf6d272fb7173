"""Which services are listed, and what each would be told about one entry."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from enum import StrEnum, auto
from typing import NamedTuple

from aa.authority import lookup, steps
from aa.authority.dry_run import requester_named
from aa.authority.page.withholding import Visitor
from aa.authority.question import Question, identifier_named, subjects_named
from aa.authority.trace import Trace
from aa.base.errors import InputError
from aa.directory.derived import sources_of
from aa.directory.errors import NoUniqueEntry
from aa.directory.mapping.claims import Asked, Identifier
from aa.pki.names.dn import DistinguishedName
from aa.policy.errors import NoRule, NothingLeft
from aa.policy.release import Release, release
from aa.policy.rules import RuleSet
from aa.requesters.errors import UnknownRequester
from aa.saml.metadata.requesters import Requester
from aa.saml.status import BadRequest, UnknownPrincipal
from aa.site.site import Site

PAGE_SIZE = 20
# Each identifier that is tried costs a search.
_MAX_IDENTIFIERS = 4


class Silence(StrEnum):
    """Why a service would be told nothing, or nothing that the visitor may read."""

    CANNOT_ASK = auto()
    NO_RULE = auto()
    NOTHING_LEFT = auto()
    # No entry, several, or someone else's: which of them is not the visitor's to know.
    NOT_FOUND = auto()
    NO_GOOD_CERTIFICATE = auto()
    WITHHELD = auto()


class Answer(NamedTuple):
    told: Release | Silence
    # If the DN does not lead to the entry, what the service would have to ask by.
    identifier: bool = False
    # Whether the service would be told more than `told`, which the visitor may not read.
    withheld: bool = False

    def reads_like(self, other: "Answer") -> bool:
        """Whether the visitor would see no difference. Which rules released is never shown."""
        if isinstance(self.told, Release) and isinstance(other.told, Release):
            same_values = self.told.attributes == other.told.attributes
            return same_values and self._replace(told=other.told) == other
        return self == other


class Service(NamedTuple):
    entity_id: str
    name: str | None
    by_name: Answer
    # Only if the service may look the visitor up by certificate, and that makes a difference.
    by_certificate: Answer | None = None

    @property
    def answers(self) -> list[Answer]:
        return [answer for answer in (self.by_name, self.by_certificate) if answer]


class Listing(NamedTuple):
    """One page of the services that match a search, as entity IDs with their names."""

    names: Sequence[tuple[str, str | None]]
    matches: int
    number: int
    pages: int


def listing(site: Site, search: str, number: int) -> Listing:
    names: dict[str, str | None] = dict.fromkeys(site.config.listed_subjects.values())
    for requester in site.requesters.known():
        names.setdefault(requester.entity_id, requester.name)
    words = set(search.casefold().split())
    texts = ((f"{name or ''} {key}".lstrip().casefold(), key) for key, name in names.items())
    matches = sorted(pair for pair in texts if all(word in pair[0] for word in words))
    pages = max(1, -(-len(matches) // PAGE_SIZE))
    number = min(max(number, 1), pages)
    shown = matches[(number - 1) * PAGE_SIZE : number * PAGE_SIZE]
    return Listing([(key, names[key]) for _, key in shown], len(matches), number, pages)


def identifier_sources(site: Site) -> tuple[str, ...]:
    """What the visitor's own entry must come with, for `answers`."""
    indexes = (index for mapping in site.directory.identifiers for index in mapping.indexes)
    return tuple(source for index in indexes for source in sources_of(*index))


def answers(
    listed: Listing, name: DistinguishedName, visitor: Visitor, site: Site, now: datetime
) -> list[Service]:
    services: dict[str, Service] = {}
    asking: list[tuple[Requester, RuleSet]] = []
    for entity_id, label in listed.names:
        try:
            requester = requester_named(site, entity_id, now, fetch=False)
            asking.append((requester, steps.rules_about(Question(requester, ()), site)))
        except UnknownRequester:
            services[entity_id] = Service(entity_id, label, Answer(Silence.CANNOT_ASK))
        except NoRule:
            services[entity_id] = Service(entity_id, label, Answer(Silence.NO_RULE))
    needed = {s for _, rules in asking for s in visitor.with_own_denials(rules).sources}
    third_party = _ThirdParty(name, visitor, tuple(sorted(needed)), site, now)
    services |= {asker.entity_id: third_party.service(asker, rules) for asker, rules in asking}
    return [services[entity_id] for entity_id, _ in listed.names]


class _ThirdParty:
    """Asks as services do, and searches once for all that ask alike."""

    def __init__(
        self,
        name: DistinguishedName,
        visitor: Visitor,
        sources: tuple[str, ...],
        site: Site,
        now: datetime,
    ) -> None:
        self._name, self._sources, self._site, self._now = name, sources, site, now
        self._visitor, self._own = visitor, visitor.principal
        self._found: dict[object, steps.Found | Silence] = {}

    def service(self, requester: Requester, rules: RuleSet) -> Service:
        service = Service(requester.entity_id, requester.name, self._by_name(requester, rules))
        if lookup.is_allowed(requester.entity_id, self._site):
            # A look-up by certificate is the visitor's own question, under the service's rules.
            question = self._visitor.question._replace(requester=requester)
            answer = self._answer(question, rules, self._look_up(question))
            if not answer.reads_like(service.by_name):
                return service._replace(by_certificate=answer)
        return service

    def _by_name(self, requester: Requester, rules: RuleSet) -> Answer:
        question = Question(requester, subjects_named(self._name, self._site))
        found = self._look_up(question)
        if isinstance(found, Silence):
            for identifier in list(self._identifiers(requester))[:_MAX_IDENTIFIERS]:
                other = Question(requester, [identifier])
                if not isinstance(result := self._look_up(other), Silence):
                    question, found = other, result
                    break
        return self._answer(question, rules, found)

    def _answer(self, question: Question, rules: RuleSet, found: steps.Found | Silence) -> Answer:
        if isinstance(found, Silence):
            return Answer(found)
        told, withheld = self._shown(question, rules, found)
        return Answer(told, isinstance(question.subjects[0], Identifier), withheld)

    def _shown(
        self, question: Question, rules: RuleSet, found: steps.Found
    ) -> tuple[Release | Silence, bool]:
        """The part of the answer that the visitor may read, and whether there is more."""
        trace = Trace(self._now)
        try:
            steps.grant(question, rules, found, self._site, trace)
        except NothingLeft:
            return Silence.NOTHING_LEFT, False
        readable = self._visitor.may_read(question, rules, found)
        told = [decision for decision in trace.decisions if decision.released]
        shown = [d for d in told if (d.definition, d.value) in readable]
        if not shown:
            return Silence.WITHHELD, True
        return release(shown, (), rules, self._site.definitions), len(shown) < len(told)

    def _identifiers(self, requester: Requester) -> Iterator[Identifier]:
        asker = requester.entity_id
        for mapping in self._site.directory.identifiers:
            for text in mapping.identifiers_of(self._own, asker) if mapping.serves(asker) else ():
                with suppress(BadRequest, InputError):
                    yield identifier_named(mapping.formats[0], text, asker, self._site)

    def _look_up(self, question: Question) -> steps.Found | Silence:
        key = self._key(question.subjects[0])
        if key not in self._found:
            trace = Trace(self._now)
            found: steps.Found | Silence
            try:
                found = steps.look_up(question, self._sources, self._site, trace)
            except NoUniqueEntry:
                found = Silence.NOT_FOUND
            except UnknownPrincipal:
                found = Silence.NO_GOOD_CERTIFICATE
            # A name alone can lead to another entry than the certificate did.
            own = trace.principal and trace.principal.entry_dn == self._own.entry_dn
            self._found[key] = found if own else Silence.NOT_FOUND
        return self._found[key]

    def _key(self, asked: Asked) -> object:
        if not isinstance(asked, Identifier):
            return asked.name, asked.identity is not None
        mappings = self._site.directory.identifiers
        return asked.format, asked.value, *(mapping.takes(asked) for mapping in mappings)
