"""Walking metadata: its entities, their roles, and how long each holds."""

from collections.abc import Iterator
from datetime import datetime

from aa.base.errors import InputError
from aa.base.text import excerpt
from aa.base.times import earliest, parse_duration, parse_time
from aa.base.xmltree import Element, local_name
from aa.saml.metadata.extensions import extensions, move_extensions_up
from aa.saml.uris import ALG, MD, PROTOCOL

TRUE = ("true", "1")


def valid_until(element: Element) -> datetime | None:
    """The earliest validUntil of the element and of everything round it."""
    texts = [e.get("validUntil") for e in (element, *element.iterancestors())]
    return earliest(*(parse_time(text, "validUntil") for text in texts if text is not None))


def cache_seconds(root: Element) -> float | None:
    """The shortest cacheDuration."""
    holders = root.iter(MD + "EntitiesDescriptor", MD + "EntityDescriptor")
    durations = (parse_duration(holder.get("cacheDuration", "")) for holder in holders)
    return min((seconds for seconds in durations if seconds is not None), default=None)


def entities_in(element: Element) -> Iterator[Element]:
    move_extensions_up(element)
    # Only children count: an entity inside a ds:Signature would not be signed.
    if element.tag == MD + "EntityDescriptor":
        yield element
    elif element.tag == MD + "EntitiesDescriptor":
        for child in element.iterchildren(MD + "EntityDescriptor", MD + "EntitiesDescriptor"):
            yield from entities_in(child)
    else:
        raise InputError(f"not SAML 2.0 metadata: its root is {excerpt(local_name(element.tag))}")


def roles_of(entity: Element, tag: str) -> list[Element]:
    return [
        role
        for role in entity.iterchildren(MD + tag)
        if PROTOCOL in role.get("protocolSupportEnumeration", "").split()
    ]


def entity_id_of(entity: Element) -> str:
    entity_id = entity.get("entityID", "").strip()
    if not entity_id:
        raise InputError("it has no entityID")
    return entity_id


def signature_algorithms_of(entity: Element, role: Element) -> tuple[str, ...]:
    tags = (ALG + "SigningMethod", ALG + "DigestMethod")
    methods = list(extensions(role, *tags)) or extensions(entity, *tags)
    return tuple(method.get("Algorithm", "") for method in methods)
