"""Reading metadata: requesters for the authority, and authorities for the client."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import takewhile
from typing import NamedTuple

from aa.base.errors import InputError
from aa.base.text import excerpt
from aa.base.times import earliest, parse_duration, parse_time
from aa.base.xmltree import Element, local_name, text_of
from aa.pki.keys import KeyBytes
from aa.saml.elements import RequestedAttribute
from aa.saml.metadata_keys import EncryptionKey, read_keys
from aa.saml.uris import (
    ALG,
    CERTIFICATION,
    DS,
    ENTITY_CATEGORY,
    MD,
    MDATTR,
    MDRPI,
    PROTOCOL,
    RAC,
    SAML,
    SOAP_BINDING,
    X509QRY,
    XSI,
)

_TRUE = ("true", "1")
_LEADING = (DS + "Signature", MD + "Extensions")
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
    categories: tuple[str, ...] = ()
    registration_authority: str | None = None
    # What it is until each of its shorter-lived roles has expired, soonest first.
    before: tuple["Requester", ...] = ()

    def expired(self, now: datetime) -> bool:
        return self.valid_until is not None and self.valid_until <= now

    def at(self, now: datetime) -> "Requester":
        return next((earlier for earlier in self.before if not earlier.expired(now)), self)


@dataclass(frozen=True, slots=True)
class Authority:
    entity_id: str
    valid_until: datetime | None
    location: str
    self_location: str
    signing_keys: tuple[KeyBytes, ...]
    encryption_keys: tuple[EncryptionKey, ...]
    signature_algorithms: tuple[str, ...]
    certified: tuple[str, ...]
    honours_requested_context: bool


class LeftOut(NamedTuple):
    entity_id: str
    cause: str

    def __str__(self) -> str:
        return f"{excerpt(self.entity_id) or 'an entity'}: {self.cause}"


def read_requesters(root: Element) -> tuple[list[Requester], list[LeftOut]]:
    """An entity is left out if any description of it is: that one may have been the stricter."""
    requesters, problems = [], []
    for entity in _entities(root):
        try:
            if requester := _requester(entity):
                requesters.append(requester)
        except InputError as error:
            problems.append(LeftOut(entity.get("entityID", "").strip(), str(error)))
    distinct = list(dict.fromkeys(requesters))
    count = Counter(requester.entity_id for requester in distinct)
    problems += [
        LeftOut(name, "described twice, differently") for name, n in count.items() if n > 1
    ]
    left_out = {problem.entity_id for problem in problems}
    return [requester for requester in distinct if requester.entity_id not in left_out], problems


def saml1_services(root: Element) -> dict[str, str]:
    """The services that have no SAML 2.0 role, each with the cause to give."""
    causes = {}
    for entity in _entities(root):
        roles = entity.findall(MD + "SPSSODescriptor")
        roles += filter(_is_query_role, entity.iterchildren(MD + "RoleDescriptor"))
        if roles and not _requester_roles(entity):
            old = any(":SAML:1." in role.get("protocolSupportEnumeration", "") for role in roles)
            cause = "it supports SAML 1 only" if old else "it does not list the SAML 2.0 protocol"
            causes[entity.get("entityID", "").strip()] = cause
    return causes


def read_authorities(root: Element) -> list[Authority]:
    """The attribute authorities that answer SAML 2.0 over SOAP. A bad one spoils no others."""
    authorities, unreadable = [], set()
    for entity in _entities(root):
        for role in _roles(entity, "AttributeAuthorityDescriptor"):
            services = [
                service
                for service in role.iterchildren(MD + "AttributeService")
                if service.get("Binding") == SOAP_BINDING
            ]
            try:
                authorities += [_authority(entity, role, services)] if services else []
            except InputError:
                if entity is root:
                    raise
                unreadable.add(entity.get("entityID", "").strip())
    return [authority for authority in authorities if authority.entity_id not in unreadable]


def read_wishes(root: Element) -> dict[str, tuple[RequestedAttribute, ...]]:
    """What each service requests. One that only takes pushed assertions may have no keys."""
    return {
        _entity_id(entity): _requested(roles[0])
        for entity in _entities(root)
        if (roles := _requester_roles(entity))
    }


def valid_until(element: Element) -> datetime | None:
    """The earliest validUntil of the element and of everything round it."""
    texts = [e.get("validUntil") for e in (element, *element.iterancestors())]
    return earliest(*(parse_time(text, "validUntil") for text in texts if text is not None))


def cache_seconds(root: Element) -> float | None:
    """The shortest cacheDuration."""
    holders = root.iter(MD + "EntitiesDescriptor", MD + "EntityDescriptor")
    durations = (parse_duration(holder.get("cacheDuration", "")) for holder in holders)
    return min((seconds for seconds in durations if seconds is not None), default=None)


def _entities(element: Element) -> Iterator[Element]:
    _move_extensions_up(element)
    # Only children count: an entity inside a ds:Signature would not be signed.
    if element.tag == MD + "EntityDescriptor":
        yield element
    elif element.tag == MD + "EntitiesDescriptor":
        for child in element.iterchildren(MD + "EntityDescriptor", MD + "EntitiesDescriptor"):
            yield from _entities(child)
    else:
        raise InputError(f"not SAML 2.0 metadata: its root is {excerpt(local_name(element.tag))}")


def _move_extensions_up(holder: Element) -> None:
    """Extensions that are out of place may still hold a category that a denial tests."""
    in_place = set(takewhile(lambda child: child.tag in _LEADING, holder.iterchildren("*")))
    for extensions in holder.findall(MD + "Extensions"):
        if extensions not in in_place:
            holder.insert(0, extensions)


def _roles(entity: Element, tag: str) -> list[Element]:
    return [
        role
        for role in entity.iterchildren(MD + tag)
        if PROTOCOL in role.get("protocolSupportEnumeration", "").split()
    ]


def _is_query_role(role: Element) -> bool:
    """By the type's local name: exclusive canonicalisation leaves its prefix's binding unsigned."""
    return role.get(XSI + "type", "").strip().rpartition(":")[2] == "AttributeQueryDescriptorType"


def _entity_id(entity: Element) -> str:
    entity_id = entity.get("entityID", "").strip()
    if not entity_id:
        raise InputError("it has no entityID")
    return entity_id


def _requester_roles(entity: Element) -> list[Element]:
    query_roles = [role for role in _roles(entity, "RoleDescriptor") if _is_query_role(role)]
    return query_roles + _roles(entity, "SPSSODescriptor")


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
        entity_id=_entity_id(entity),
        valid_until=None if end == _NEVER else end,
        follows_profile=roles[0].tag == MD + "RoleDescriptor",
        signing_keys=signing,
        encryption_keys=encryption,
        signature_algorithms=_signature_algorithms(entity, roles[0]),
        requested=_requested(roles[0]),
        categories=_categories(entity),
        registration_authority=_registration_authority(entity),
    )


def _authority(entity: Element, role: Element, services: list[Element]) -> Authority:
    service, own = (
        next((s for s in services if s.get(X509QRY + flag) in _TRUE), services[0])
        for flag in ("supportsX509Query", "supportsX509SelfQuery")
    )
    signing, encryption, _ = read_keys([role])
    return Authority(
        entity_id=_entity_id(entity),
        valid_until=valid_until(role),
        location=service.get("Location", "").strip(),
        self_location=own.get("Location", "").strip(),
        signing_keys=signing,
        encryption_keys=encryption,
        signature_algorithms=_signature_algorithms(entity, role),
        certified=_entity_attribute(entity, CERTIFICATION),
        honours_requested_context=all(
            s.get(RAC + "supportsRequestedACComb") in _TRUE for s in (service, own)
        ),
    )


def _extensions(holder: Element, *tags: str) -> Iterator[Element]:
    # Extensions come before all else, so an aggregate's entities are never scanned.
    for child in holder.iterchildren("*"):
        if child.tag == MD + "Extensions":
            yield from child.iterchildren(*tags)
        if child.tag not in _LEADING:
            return


def _entity_attribute(entity: Element, name: str) -> tuple[str, ...]:
    return tuple(
        text_of(value).strip()
        for holder in (entity, *entity.iterancestors())
        for attributes in _extensions(holder, MDATTR + "EntityAttributes")
        for attribute in attributes.iterchildren(SAML + "Attribute")
        if attribute.get("Name", "").strip() == name
        for value in attribute.iterchildren(SAML + "AttributeValue")
    )


def _categories(entity: Element) -> tuple[str, ...]:
    """An assertion's categories can be neither believed unverified, nor ignored by a denial."""
    for holder in (entity, *entity.iterancestors()):
        for attributes in _extensions(holder, MDATTR + "EntityAttributes"):
            asserted = attributes.iterfind(f"{SAML}Assertion//{SAML}Attribute")
            if any(a.get("Name", "").strip() == ENTITY_CATEGORY for a in asserted):
                raise InputError("it has an entity category inside an Assertion")
    return _entity_attribute(entity, ENTITY_CATEGORY)


def _registration_authority(entity: Element) -> str | None:
    for holder in (entity, *entity.iterancestors()):
        infos = _extensions(holder, MDRPI + "RegistrationInfo")
        names = {info.get("registrationAuthority", "").strip() for info in infos}
        if len(names) > 1 or "" in names:
            raise InputError("its RegistrationInfo does not name one registrationAuthority")
        if names:
            return names.pop()
    return None


def _signature_algorithms(entity: Element, role: Element) -> tuple[str, ...]:
    tags = (ALG + "SigningMethod", ALG + "DigestMethod")
    methods = list(_extensions(role, *tags)) or _extensions(entity, *tags)
    return tuple(method.get("Algorithm", "") for method in methods)


def _requested(role: Element) -> tuple[RequestedAttribute, ...]:
    """What the default AttributeConsumingService asks for (SAML Metadata 2.2.3)."""
    rank = {"true": 0, "1": 0, "": 1}
    services = role.findall(MD + "AttributeConsumingService")
    if not services:
        return ()
    default = min(services, key=lambda service: rank.get(service.get("isDefault", "").strip(), 2))
    return tuple(map(RequestedAttribute.read, default.iterchildren(MD + "RequestedAttribute")))
