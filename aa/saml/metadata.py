"""Reading metadata: requesters for the authority, and authorities for the client."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric import rsa

from aa.base.errors import InputError
from aa.base.text import excerpt
from aa.base.times import earliest, parse_duration, parse_time
from aa.base.xmltree import Element, base64_of, local_name, one, text_of
from aa.pki.keys import KeyBytes, key_bytes, key_in, load_key
from aa.pki.pem import leaf_first
from aa.saml.elements import RequestedAttribute, key_info_certificates
from aa.saml.uris import (
    ALG,
    CERTIFICATION,
    DS,
    DS11,
    ENTITY_CATEGORY,
    MD,
    MDATTR,
    MDRPI,
    PROTOCOL,
    QUERY,
    RAC,
    SAML,
    SOAP_BINDING,
    X509QRY,
    XSI,
)

_TRUE = ("true", "1")
_LEADING = (DS + "Signature", MD + "Extensions")


@dataclass(frozen=True, slots=True)
class EncryptionKey:
    key: KeyBytes
    algorithms: tuple[str, ...] = ()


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
    """The shortest cacheDuration. One entity cannot bring a whole aggregate's below a minute."""
    durations = (
        seconds if holder is root else max(seconds, 60)
        for holder in root.iter(MD + "EntitiesDescriptor", MD + "EntityDescriptor")
        if (seconds := parse_duration(holder.get("cacheDuration", ""))) is not None
    )
    return min(durations, default=None)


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
    prefix, _, name = role.get(XSI + "type", "").strip().rpartition(":")
    return name == "AttributeQueryDescriptorType" and role.nsmap.get(prefix or None) == QUERY[1:-1]


def _entity_id(entity: Element) -> str:
    entity_id = entity.get("entityID", "").strip()
    if not entity_id:
        raise InputError("it has no entityID")
    return entity_id


def _requester_roles(entity: Element) -> list[Element]:
    query_roles = [role for role in _roles(entity, "RoleDescriptor") if _is_query_role(role)]
    return query_roles + _roles(entity, "SPSSODescriptor")


def _requester(entity: Element) -> Requester | None:
    roles = _requester_roles(entity)
    if not roles:
        return None
    signing, encryption = _keys(roles)
    if not signing:
        raise InputError("it has no signing key that is RSA of 2048 bits or more, or ECDSA")
    return Requester(
        entity_id=_entity_id(entity),
        valid_until=earliest(*map(valid_until, roles)),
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
    signing, encryption = _keys([role])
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


def _keys(roles: list[Element]) -> tuple[tuple[KeyBytes, ...], tuple[EncryptionKey, ...]]:
    signing, encryption = [], []
    for descriptor in (d for role in roles for d in role.iterchildren(MD + "KeyDescriptor")):
        try:
            key = _key(descriptor)
        except ValueError:
            continue  # A weak key beside a good one is normal during a rollover.
        use = descriptor.get("use")
        if use in (None, "signing"):
            signing.append(key)
        if use in (None, "encryption"):
            methods = descriptor.iterchildren(MD + "EncryptionMethod")
            encryption.append(EncryptionKey(key, tuple(m.get("Algorithm", "") for m in methods)))
    return tuple(dict.fromkeys(signing)), tuple(encryption)


def _key(descriptor: Element) -> KeyBytes:
    # Any other certificates are its issuers, whose keys are not the entity's.
    if certificates := key_info_certificates(descriptor):
        return key_in(leaf_first(certificates)[0])
    info = one(descriptor, DS + "KeyInfo")
    if (encoded := info.find(DS11 + "DEREncodedKeyValue")) is not None:
        return key_bytes(load_key(base64_of(encoded)))
    numbers = one(one(info, DS + "KeyValue"), DS + "RSAKeyValue")
    e, n = (int.from_bytes(base64_of(one(numbers, DS + part))) for part in ("Exponent", "Modulus"))
    return key_bytes(rsa.RSAPublicNumbers(e, n).public_key())
