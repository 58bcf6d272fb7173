"""Reading what metadata's Extensions say of an entity: its traits and its name."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from aa.base.errors import InputError
from aa.base.xmltree import Element, text_of
from aa.saml.metadata.traits import (
    CATEGORY,
    GROUP,
    OTHER_ATTRIBUTES,
    REGISTRAR,
    Trait,
    Traits,
    attribute_kind,
    traits_of,
)
from aa.saml.uris import DS, MD, MDATTR, MDRPI, MDUI, SAML, XML

_LEADING = (DS + "Signature", MD + "Extensions")
_NAME_CHARACTERS = 200


def move_extensions_up(holder: Element) -> None:
    """Extensions that are out of place may still hold a trait that a denial tests."""
    in_place = set(takewhile(lambda child: child.tag in _LEADING, holder.iterchildren("*")))
    for found in holder.findall(MD + "Extensions"):
        if found not in in_place:
            holder.insert(0, found)


def extensions(holder: Element, *tags: str) -> Iterator[Element]:
    # Extensions come before all else, so an aggregate's entities are never scanned.
    for child in holder.iterchildren("*"):
        if child.tag == MD + "Extensions":
            yield from child.iterchildren(*tags)
        if child.tag not in _LEADING:
            return


def entity_attribute(entity: Element, name: str) -> tuple[str, ...]:
    return tuple(
        text_of(value).strip()
        for attribute in _attributes(entity, SAML + "Attribute")
        if attribute.get("Name", "").strip() == name
        for value in attribute.iterchildren(SAML + "AttributeValue")
    )


def read_traits(entity: Element) -> Traits:
    groups = (holder.get("Name", "").strip() for holder in entity.iterancestors())
    held: set[Trait] = {(GROUP, name) for name in groups if name}
    doubted: set[Trait] = set()
    unknown: set[str] = set()
    # An assertion's attributes can be neither believed unverified, nor ignored by a denial.
    for path, found in ((SAML + "Attribute", held), (f"{SAML}Assertion//{SAML}Attribute", doubted)):
        for attribute in _attributes(entity, path):
            kind = attribute_kind(attribute.get("Name", "").strip())
            if kind == CATEGORY and found is doubted:
                raise InputError("it has an entity category inside an Assertion")
            for value in attribute.iterchildren(SAML + "AttributeValue"):
                if kind != CATEGORY and value.find("*") is not None:
                    unknown.add(kind)
                else:
                    found.add((kind, text_of(value).strip()))
    if next(_attributes(entity, f".//{SAML}EncryptedAttribute"), None) is not None:
        unknown |= {CATEGORY, OTHER_ATTRIBUTES}
    if registrar := _registration_authority(entity):
        held.add((REGISTRAR, registrar))
    return traits_of(held, doubted.union(_misplaced(entity)), unknown)


def display_name(entity: Element, roles: Sequence[Element]) -> str | None:
    for holders, path in (
        (roles, f"{MD}Extensions/{MDUI}UIInfo/{MDUI}DisplayName"),
        (roles, f"{MD}AttributeConsumingService/{MD}ServiceName"),
        ([entity], f"{MD}Organization/{MD}OrganizationDisplayName"),
    ):
        names = [name for holder in holders for name in holder.iterfind(path)]
        for name in sorted(names, key=lambda name: not _is_english(name)):
            if text := " ".join(text_of(name).split()):
                return text[:_NAME_CHARACTERS]
    return None


def _is_english(name: Element) -> bool:
    return name.get(XML + "lang", "").strip().lower().partition("-")[0] == "en"


def _attributes(entity: Element, path: str) -> Iterator[Element]:
    for holder in (entity, *entity.iterancestors()):
        for attributes in extensions(holder, MDATTR + "EntityAttributes"):
            yield from attributes.iterfind(path)


def _misplaced(entity: Element) -> Iterator[Trait]:
    """Real feeds put traits in a role's Extensions, where the specs give them no meaning."""
    for info in entity.iterfind(f"*/{MD}Extensions/{MDRPI}RegistrationInfo"):
        yield REGISTRAR, info.get("registrationAuthority", "").strip()
    for path in (f"*/{MD}Extensions//{SAML}Attribute", f"{MD}Extensions/{SAML}Attribute"):
        for attribute in entity.iterfind(path):
            kind = attribute_kind(attribute.get("Name", "").strip())
            for value in attribute.iterchildren(SAML + "AttributeValue"):
                yield kind, text_of(value).strip()


def _registration_authority(entity: Element) -> str | None:
    for holder in (entity, *entity.iterancestors()):
        infos = extensions(holder, MDRPI + "RegistrationInfo")
        names = {info.get("registrationAuthority", "").strip() for info in infos}
        if len(names) > 1 or "" in names:
            raise InputError("its RegistrationInfo does not name one registrationAuthority")
        if names:
            return names.pop()
    return None
