"""Reading requesters from metadata."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import NamedTuple

from aa.base.errors import InputError
from aa.base.text import excerpt
from aa.base.xmltree import Element
from aa.pki.keys import KeyBytes
from aa.saml.elements import RequestedAttribute
from aa.saml.metadata.entities import (
    TRUE,
    entities_in,
    entity_id_of,
    roles_of,
    signature_algorithms_of,
    valid_until,
)
from aa.saml.metadata.extensions import (
    display_name,
    read_traits,
)
from aa.saml.metadata.keys import EncryptionKey, read_keys
from aa.saml.metadata.traits import NO_TRAITS, Traits
from aa.saml.uris import (
    MD,
    XSI,
)

_NEVER = datetime.max.replace(tzinfo=UTC)
_MAX_ROLE_ENDS = 8


@dataclass(frozen=True, slots=True)
class Requester:
    entity_id: str
    valid_until: datetime | None = None
    # Whether it has the profile's own descriptor (3.8.2), and not only an SPSSODescriptor.
    follows_profile: bool = True
    signing_keys: tuple[KeyBytes, ...] = ()
    encryption_keys: tuple[EncryptionKey, ...] = ()
    signature_algorithms: tuple[str, ...] = ()
    requested: tuple[RequestedAttribute, ...] = ()
    traits: Traits = field(default_factory=Traits)
    # For people to read, in the entity's own words.
    name: str | None = field(default=None, compare=False)
    # What it is until each of its shorter-lived roles has expired, soonest first.
    before: tuple["Requester", ...] = ()

    def expired(self, now: datetime) -> bool:
        return self.valid_until is not None and self.valid_until <= now

    def at(self, now: datetime) -> "Requester":
        """The description by the roles that have not expired at this time."""
        return next((earlier for earlier in self.before if not earlier.expired(now)), self)

    def doubting(self, traits: Traits) -> "Requester":
        """This description, with `traits` added for denials only."""
        if traits == NO_TRAITS:
            return self
        before = tuple(earlier.doubting(traits) for earlier in self.before)
        return replace(self, traits=self.traits.doubting(traits), before=before)

    def joined(self, other: "Requester") -> "Requester | None":
        """One description from two of an entity, or None if they clash."""
        return self._joined(other) if self._essence() == other._essence() else None

    def _essence(self) -> "Requester":
        return replace(
            self,
            requested=tuple(replace(wish, required=False) for wish in self.requested),
            traits=Traits(self.traits.essential),
            before=tuple(earlier._essence() for earlier in self.before),
        )

    def _joined(self, other: "Requester") -> "Requester":
        wishes = zip(self.requested, other.requested, strict=True)
        return replace(
            self,
            requested=tuple(theirs if ours.required else ours for ours, theirs in wishes),
            traits=self.traits.joined(other.traits),
            name=self.name or other.name,
            before=tuple(map(Requester._joined, self.before, other.before)),
        )


class LeftOut(NamedTuple):
    entity_id: str
    cause: str

    def __str__(self) -> str:
        return f"{excerpt(self.entity_id) or 'an entity'}: {self.cause}"


def read_requesters(root: Element) -> tuple[list[Requester], list[LeftOut]]:
    """An entity is left out if any description of it is: that one may have been the stricter."""
    requesters, problems = [], []
    for entity in entities_in(root):
        try:
            if requester := _requester(entity):
                requesters.append(requester)
        except InputError as error:
            problems.append(LeftOut(entity.get("entityID", "").strip(), str(error)))
    distinct, clashes = join_descriptions(requesters)
    problems += [LeftOut(entity_id, "described twice, differently") for entity_id in clashes]
    left_out = {problem.entity_id for problem in problems}
    return [r for entity_id, r in distinct.items() if entity_id not in left_out], problems


def join_descriptions(requesters: Iterable[Requester]) -> tuple[dict[str, Requester], list[str]]:
    """One description of each entity, and the IDs of those whose descriptions clash."""
    distinct: dict[str, Requester] = {}
    clashes = set()
    for requester in requesters:
        first = distinct.setdefault(requester.entity_id, requester)
        if joined := first if first is requester else first.joined(requester):
            distinct[requester.entity_id] = joined
        else:
            clashes.add(requester.entity_id)
    return distinct, sorted(clashes)


def saml1_services(root: Element) -> dict[str, str]:
    """The services that have no SAML 2.0 role, each with the cause to give."""
    causes = {}
    for entity in entities_in(root):
        roles = entity.findall(MD + "SPSSODescriptor")
        roles += filter(_is_query_role, entity.iterchildren(MD + "RoleDescriptor"))
        if roles and not _requester_roles(entity):
            old = any(":SAML:1." in role.get("protocolSupportEnumeration", "") for role in roles)
            cause = "it supports SAML 1 only" if old else "it does not list the SAML 2.0 protocol"
            causes[entity.get("entityID", "").strip()] = cause
    return causes


def read_requested_attributes(root: Element) -> dict[str, tuple[RequestedAttribute, ...]]:
    """What each service requests. One that only takes pushed assertions may have no keys."""
    return {
        entity_id_of(entity): _requested(roles[0])
        for entity in entities_in(root)
        if (roles := _requester_roles(entity))
    }


def _is_query_role(role: Element) -> bool:
    """By the type's local name: exclusive canonicalisation leaves its prefix's binding unsigned."""
    return role.get(XSI + "type", "").strip().rpartition(":")[2] == "AttributeQueryDescriptorType"


def _requester_roles(entity: Element) -> list[Element]:
    query_roles = [role for role in roles_of(entity, "RoleDescriptor") if _is_query_role(role)]
    return query_roles + roles_of(entity, "SPSSODescriptor")


def _requester(entity: Element) -> Requester | None:
    """A role counts until its own validUntil, and from then on is as if it were not there."""
    roles = [(role, valid_until(role) or _NEVER) for role in _requester_roles(entity)]
    if not roles:
        return None
    ends = sorted({end for _, end in roles})
    if len(ends) > _MAX_ROLE_ENDS:
        raise InputError(f"its roles expire at more than {_MAX_ROLE_ENDS} different times")
    periods = [
        _period(entity, [role for role, own_end in roles if own_end >= end], end) for end in ends
    ]
    while periods and not periods[-1].signing_keys:
        periods.pop()
    if not periods:
        unusable = read_keys(_key_holders([role for role, _ in roles])).unusable
        raise InputError(
            f"it has no signing key that can be used: {unusable[0]}"
            if unusable
            else "it has no signing key"
        )
    return replace(periods[-1], before=tuple(periods[:-1])) if periods[1:] else periods[0]


def _key_holders(roles: list[Element]) -> list[Element]:
    """A query role takes the SP role's keys only if it lists none of its own."""
    query_roles = [role for role in roles if role.tag == MD + "RoleDescriptor"]
    own = any(role.find(MD + "KeyDescriptor") is not None for role in query_roles)
    return query_roles if own else roles


def _period(entity: Element, roles: list[Element], end: datetime) -> Requester:
    signing, encryption, _ = read_keys(_key_holders(roles))
    return Requester(
        entity_id=entity_id_of(entity),
        valid_until=None if end == _NEVER else end,
        follows_profile=roles[0].tag == MD + "RoleDescriptor",
        signing_keys=signing,
        encryption_keys=encryption,
        signature_algorithms=signature_algorithms_of(entity, roles[0]),
        requested=_requested(roles[0]),
        traits=read_traits(entity),
        name=display_name(entity, roles),
    )


def _requested(role: Element) -> tuple[RequestedAttribute, ...]:
    """What the default AttributeConsumingService asks for (SAML Metadata 2.2.3)."""
    rank = {"true": 0, "1": 0, "": 1}
    services = role.findall(MD + "AttributeConsumingService")
    if not services:
        return ()
    default = min(services, key=lambda service: rank.get(service.get("isDefault", "").strip(), 2))
    return tuple(
        RequestedAttribute.read(wish, required=wish.get("isRequired", "").strip() in TRUE)
        for wish in default.iterchildren(MD + "RequestedAttribute")
    )
